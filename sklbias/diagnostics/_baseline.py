"""Whether a smooth or parametric baseline has the shape of the data."""

from collections.abc import Iterator

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._findings import Finding
from sklbias.fits._fit import Fit
from sklbias.solvers._boosting.free import FreeHazards
from sklbias.solvers._evidence.misfit import Misfit, baseline_misfit

# What leaves the baseline free, by the estimator or else by what its covariates multiply.
_FREE = {
    "LBGradientBoosting": 'hazards="free"',
    "LengthBiasedSpline": "LengthBiasedNPMLE",
    "hazard": 'method="partial"',
    "time": 'method="rank"',
    "density": 'method="full"',
}


def check_baseline(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    # Free hazards have a baseline for each interval of time, which cannot be off.
    if fit.trouble or isinstance(fit, FreeHazards):
        return
    if getattr(fit, "passed_check", False):  # the search over df ran this very test
        return
    if not (first := fit.distributions(X[[cohort.event.argmax()]])).smooth:
        return
    if first.causes is None:
        costly = fit.acts_on == "density"
        misfits = {"": baseline_misfit(cohort, lambda rows: fit.distributions(X[rows]), costly)}
    else:
        misfits = {
            f" of the cause {str(label)!r}": _of_cause(X, cohort, fit, code)
            for code, label in enumerate(first.causes)
        }
    which, misfit = min(misfits.items(), key=lambda each: (not each[1].is_clear, each[1].pvalue))
    if misfit.is_clear:
        yield Finding(
            "misfit",
            f"The baseline does not have the shape of the data: from time {misfit.start:.3g} to "
            f"{misfit.stop:.3g} there are {misfit.observed:,.0f} events{which}, where the fit "
            f"expects {misfit.expected:,.0f}. The chance of surviving that stretch is off by about "
            f"{misfit.gap:.2f}, which no interval allows for. {_remedy(cohort, fit)}",
            misfit.pvalue,
        )


def _of_cause(X: Array, cohort: Cohort, fit: Fit, code: int) -> Misfit:
    return baseline_misfit(
        cohort.of_cause(code), lambda rows: fit.distributions(X[rows]).of_cause(code)
    )


def _remedy(cohort: Cohort, fit: Fit) -> str:
    free = _FREE.get(fit.settings.estimator, _FREE[fit.acts_on])
    if cohort.sampling.favours_long and cohort.entry is not None:
        return f'A wrong sampling does this too, so use sampling="left-truncated" with {free}.'
    if fit.method not in ("spline", "boosting"):
        more = 'method="spline"'
    else:
        more = "" if fit.settings.df == "auto" else 'df="auto"'
    if cohort.sampling.favours_long:  # the free methods take only some rates of onsets
        return f"Use {more}." if more else "Check the sampling, which this cohort cannot test."
    return f"Use {more and f'{more}, or '}{free}, which assumes no shape."
