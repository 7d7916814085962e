"""What every analysis warns of before it starts."""

from collections.abc import Iterator

from sklbias._typing import Array
from sklbias._warnings import is_refitting
from sklbias.cohort._cohort import Cohort
from sklbias.diagnostics._risk_sets import thin_risk_sets
from sklbias.diagnostics._stationarity import stationarity_findings
from sklbias.fits._findings import Finding, report
from sklbias.fits._fit import Fit
from sklbias.solvers._npmle.fit import is_survey


def warn_about_sampling(cohort: Cohort, *, risk_sets: bool = True) -> None:
    """Warn of informative rows that contradict their sampling, or leave the curve undetermined.

    ``risk_sets`` says that the answer is the whole of a curve that steps at the rows' times.
    """
    if is_refitting():
        return
    report(cohort_findings(cohort))
    if risk_sets:
        report(thin_risk_sets(cohort))


def check_cohort(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    yield from cohort_findings(cohort)
    # Censoring groups are easily taken for strata.
    if cohort.groups is not None and not fit.estimates_censoring(cohort):
        yield Finding(
            "data",
            "censoring_groups has no effect on this fit, which never estimates the distribution of "
            "censoring and is valid however that differs between groups. It does not stratify: "
            + (
                "to give groups their own baselines, name their column of X in strata=."
                if fit.takes_strata and X.shape[1]
                else "to let survival differ between groups, make them a column of X."
            ),
        )


def cohort_findings(cohort: Cohort) -> Iterator[Finding]:
    """What is doubtful about informative rows, whatever is fitted to them."""
    yield from stationarity_findings(cohort)
    if not cohort.event.any() and not is_survey(cohort):
        yield Finding(
            "data",
            "y has no events, so it sets no upper limit on survival, whatever the estimate. "
            "Check their coding: True or 1 must mean that the event was observed.",
        )
    if cohort.weight.sum() < len(cohort) / 4:
        yield Finding(
            "data",
            f"Weights count as repeated rows, so these {len(cohort):,} rows stand for only "
            f"{cohort.weight.sum():.3g} subjects in every interval, test and penalty. If the "
            "weights are relative, scale them to a mean of 1.",
        )
