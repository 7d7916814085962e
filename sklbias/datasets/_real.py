"""The bundled cohorts. ``data/README.md`` gives their credits and licences."""

from importlib.resources import files
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sklbias._checks import check_number
from sklbias._typing import Array
from sklbias.cohort import make_target, make_target_from_dates
from sklbias.cohort._dates import as_date

_SENATE_RECORDS_END = pd.Timestamp("2013-10-01")


def load_channing_house(origin: float = 65) -> tuple[pd.DataFrame, Array]:
    """Load the residents of a retirement centre in Palo Alto, 1964 to 1975 (Hyde 1980).

    Only those who lived long enough to move in were seen. The cohort is not length-biased, from
    any origin: entries would then thin out with age, but a third as many came at 65 to 68 as at
    71 to 74. Fit with ``sampling="left-truncated"``.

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

    See Also
    --------
    load_myeloma : A larger cohort with delayed entry.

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

    See Also
    --------
    load_channing_house : A cohort with delayed entry.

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


def load_mgus() -> tuple[pd.DataFrame, Array]:
    """Load 1,371 Mayo Clinic patients with a monoclonal gammopathy, and two competing causes.

    Each was followed from diagnosis until the condition progressed to a plasma cell malignancy, or
    until death without that. Time is age, so that each enters at diagnosis: fit with
    ``sampling="left-truncated"``. Few were seen young, so predict from an age such as ``given=60``.
    Thirteen patients with no haemoglobin are left out.

    Returns
    -------
    X : DataFrame
        ``sex``, which is ``"Female"`` or ``"Male"``, and ``hgb``, the haemoglobin at diagnosis.
    y : structured array
        With ``time`` and ``entry`` as ages in years, and ``cause`` as ``"progression"`` or
        ``"death"``.

    See Also
    --------
    make_competing_cohort : A simulated cohort with competing causes.

    Examples
    --------
    >>> from sklbias.datasets import load_mgus
    >>> X, y = load_mgus()
    >>> len(y), int((y["cause"] == "progression").sum())
    (1371, 114)
    """
    data = _read("mgus").dropna(subset="hgb").reset_index(drop=True)
    progressed, died = data["pstat"] == 1, data["death"] == 1
    y = make_target(
        entry=data["age"],
        follow_up=data["ptime"].where(progressed, data["futime"]) / 12,
        cause=np.select([progressed, died], ["progression", "death"], ""),
    )
    sex = data["sex"].map({"F": "Female", "M": "Male"})
    return pd.DataFrame({"sex": sex, "hgb": data["hgb"]}), y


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

    See Also
    --------
    load_channing_house : A smaller cohort with delayed entry, on the scale of age.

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


def load_senators(census: Any = "1975-01-01", *, return_truth: bool = False) -> tuple[Any, ...]:
    """Load the Canadian senators who were sitting on one day, followed until they left.

    This is a real prevalent cohort whose answer is known, as every term from 1867 to 2013 is on
    record. A census finds long terms more often than short ones.

    Parameters
    ----------
    census : date, str or int, default="1975-01-01"
        The day of enrolment, from 23 October 1867 to 30 September 2013. A year means 1 January.
    return_truth : bool, default=False
        Whether to return the terms of the population as well.

    Returns
    -------
    X : DataFrame
        ``year``, the calendar year of appointment. It all but fixes ``entry``, so only
        ``sampling="left-truncated"`` can take it as a covariate.
    y : structured array
        Departures for any reason, with ``time`` and ``entry`` in years since appointment. Those
        still sitting on 1 October 2013 are censored.
    truth : structured array
        Only if ``return_truth``: the terms of all who were appointed in the 40 years up to the
        census. None is censored for a census up to 1975; for a later one, estimate their mean
        with ``sampling="unbiased"``.

    See Also
    --------
    make_prevalent_cohort : A simulated cohort whose answer is known.

    Examples
    --------
    >>> from sklbias import LengthBiasedNPMLE
    >>> from sklbias.datasets import load_senators
    >>> X, y, truth = load_senators(census="1975-01-01", return_truth=True)
    >>> corrected = LengthBiasedNPMLE().fit(None, y).mean_
    >>> print(f"{y['time'].mean():.1f} {corrected:.1f} {truth['time'].mean():.1f}")
    21.5 16.6 15.7
    """
    is_year = isinstance(census, Integral) or (isinstance(census, str) and len(census) == 4)
    day = pd.Timestamp(as_date(f"{census}-01-01" if is_year else census, "census")).normalize()
    data = _read("senators").apply(pd.to_datetime)
    start, event = data["appointed"], data["left"].notna()
    end = data["left"].fillna(_SENATE_RECORDS_END)
    sitting = (start <= day) & (day < end)
    if not sitting.any():
        raise ValueError(f"census must be from 1867-10-23 to 2013-09-30; got {census!r}.")
    X = pd.DataFrame({"year": start[sitting].dt.year.to_numpy(dtype=int)})
    y = make_target_from_dates(
        onset=start[sitting], enrolment=day, exit=end[sitting], event=event[sitting]
    )
    if not return_truth:
        return X, y
    recent = (start <= day) & (start > day - pd.DateOffset(years=40))
    return X, y, make_target(time=(end - start)[recent].dt.days / 365.25, event=event[recent])


def _read(name: str) -> pd.DataFrame:
    with (files("sklbias.datasets") / "data" / f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)
