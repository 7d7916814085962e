"""How results and tables are shown."""

import pickle
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from sklbias._printing import Printable, captioned


@dataclass(frozen=True, repr=False)
class Result(Printable):
    estimate: object
    pvalue: object
    method: str = "a<b"
    absent: object = None
    draws: object = field(default=1, repr=False)


def test_a_result_is_rounded_and_leaves_out_what_is_hidden():
    assert repr(Result(np.float64(1 / 3), 1 / 7)) == (
        "Result(estimate=0.333333, pvalue=0.1429, method='a<b')"
    )
    assert "pvalue<1e-16" in repr(Result(1.0, 0.0))
    assert "estimate=[[1, 0],\n              [0, 1]],\n" in repr(Result(np.eye(2), None))


def test_a_notebook_gets_escaped_tables():
    html = Result(np.array([1 / 3, 2]), np.array([0.5, 0.0]))._repr_html_()
    assert all(part in html for part in ("a&lt;b", "<td>0.3333</td>", "<td>&lt;1e-16</td>"))


def test_a_captioned_table_keeps_its_exact_values():
    frame = pd.DataFrame({"coef": [1 / 3, np.nan], "tiny": [1e-7 / 3, 1], "p_value": [0, 1 / 7]})
    table = pickle.loads(pickle.dumps(captioned(frame, "Two <rows>")))
    pd.testing.assert_frame_equal(table, frame)
    words = " ".join(repr(table).split())
    assert words == "Two <rows> coef tiny p_value 0 0.3333 3.333e-08 <1e-16 1 NaN 1 0.1429"
    assert "<p>Two &lt;rows&gt;</p>" in table._repr_html_()
    assert repr(table.round(2)) == repr(frame.round(2))
