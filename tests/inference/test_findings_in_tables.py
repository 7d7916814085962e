"""A model's findings, under its table."""

import pickle

import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklbias import LBProportionalHazards
from sklbias.datasets import make_prevalent_cohort
from sklbias.fits._findings import Finding, feature
from sklbias.inference import summary


def test_summary_prints_the_findings_with_the_names_that_a_pipeline_hid(monkeypatch):
    def check(X, cohort, fit):
        yield Finding("entry", f"{feature(1)} drifts with entry.")

    monkeypatch.setattr("sklbias.diagnostics._checks.CHECKS", (check,))
    rows, y = make_prevalent_cohort(100, model="cox", random_state=0)
    X = pd.DataFrame(rows, columns=["arm", "dose<5"])
    with pytest.warns(UserWarning, match="'x1' drifts"):
        model = make_pipeline(StandardScaler(), LBProportionalHazards()).fit(X, y)
    table = pickle.loads(pickle.dumps(summary(model, X, y)))
    assert repr(table).splitlines()[-1] == "Finding (entry): 'dose<5' drifts with entry."
    assert "dose&lt;5&#x27; drifts" in table._repr_html_().split("</table>")[1]
    assert table.shape == (2, 5)
    assert "drifts" not in repr(table[["coef"]])
