"""The bundled cohorts. ``data/README.md`` gives their credits and licences."""

from importlib.resources import files

import numpy as np
import pandas as pd

from sklbias._checks import check_number
from sklbias._typing import Array
from sklbias.cohort import make_target


def load_channing_house(origin: float = 65) -> tuple[pd.DataFrame, Array]:
    """Load the residents of a retirement centre in Palo Alto, 1964 to 1975 (Hyde 1980).

    Only those who lived long enough to move in were seen. Counted from age 65 the cohort is
    approximately length-biased; counted from birth it is only left-truncated.

    Parameters
    ----------
    origin : float, default=65
        The age, in years, from which time is counted. Residents who entered before it are left
        out, as are five whose recorded exit is not after their entry.

    Returns
    -------
    X : DataFrame
        The column ``sex``: ``"Female"`` or ``"Male"``.
    y : structured array
        Deaths, with ``time`` and ``entry`` in years since ``origin``.

    Examples
    --------
    >>> from sklbias.datasets import load_channing_house
    >>> X, y = load_channing_house()
    >>> len(y), int(y["event"].sum())
    (445, 171)
    """
    check_number("origin", origin, at_least=0)
    data, months = _read("channing_house"), 12 * origin
    data = data[(data["entry"] >= months) & (data["entry"] < data["exit"])].reset_index(drop=True)
    if data.empty:
        raise ValueError(f"No resident entered at or after origin={origin!r}, an age in years.")
    time, entry = (data["exit"] - months) / 12, (data["entry"] - months) / 12
    return data[["sex"]].copy(), make_target(time=time, event=data["cens"], entry=entry)


def load_leukemia() -> tuple[pd.DataFrame, Array]:
    """Load 33 patients followed from a diagnosis of leukemia to death (Feigl and Zelen 1965).

    Nobody is censored or truncated: fit with ``sampling="unbiased"``.

    Returns
    -------
    X : DataFrame
        ``log10_wbc``, the log of the white blood count, and ``ag``, a marker in the bone marrow
        (1 positive, 2 negative).
    y : structured array
        Deaths, with ``time`` in weeks.

    Examples
    --------
    >>> from sklbias.datasets import load_leukemia
    >>> X, y = load_leukemia()
    >>> list(X.columns), y.dtype.names
    (['log10_wbc', 'ag'], ('event', 'time'))
    """
    data = _read("leukemia")
    marker = np.where(data["ag"] == "present", 1, 2)
    X = pd.DataFrame({"log10_wbc": np.log10(data["wbc"]), "ag": marker})
    return X, make_target(time=data["time"])


def load_myeloma() -> tuple[pd.DataFrame, Array]:
    """Load 3,882 patients with multiple myeloma seen at the Mayo Clinic, 1947 to 1996.

    Those diagnosed there enter at 0 and the others on referral, so the cohort is not
    length-biased: fit with ``sampling="left-truncated"``.

    Returns
    -------
    X : DataFrame
        ``year``, the calendar year of entry.
    y : structured array
        Deaths, with ``time`` and ``entry`` in days since diagnosis.

    Examples
    --------
    >>> from sklbias.datasets import load_myeloma
    >>> X, y = load_myeloma()
    >>> X.shape
    (3882, 1)
    """
    data = _read("myeloma")
    y = make_target(time=data["futime"], event=data["death"], entry=data["entry"])
    return data[["year"]] + 1900, y


def _read(name: str) -> pd.DataFrame:
    with (files("sklbias.datasets") / "data" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)
