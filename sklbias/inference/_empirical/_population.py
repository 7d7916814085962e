"""One cohort's population, as the NPMLE and the likelihood about it describe it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from sklbias._checks import check_size
from sklbias._typing import Array
from sklbias._warnings import ExtrapolationWarning, warn
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort, informative_rows
from sklbias.diagnostics._risk_sets import thin_risk_sets
from sklbias.diagnostics._sampling_warnings import warn_about_sampling
from sklbias.diagnostics._sparse_start import sparse_start
from sklbias.fits._findings import report
from sklbias.inference._clusters import independent_parts
from sklbias.inference._empirical._constrained_product_limit import ProductLimitLikelihood
from sklbias.inference._empirical._constrained_vardi import VardiLikelihood
from sklbias.inference._empirical._normal import Crossing, LogCumulativeHazard, LogSurvival, Wald
from sklbias.inference._empirical._quantile_limits import Quantile, just_before
from sklbias.inference._empirical._ratio_limits import Evidence, Flat, Functional, Stretched
from sklbias.numerics._sums import tail_sums
from sklbias.numerics._ties import TIE_TOLERANCE, count_up_to
from sklbias.solvers._npmle.fit import fit_npmle
from sklbias.solvers._npmle.population import first_entry

_FEW_SUBJECTS, _MOST_CLUSTERED_STEPS = 5, 200


def checked_cohort(y: Any, sampling: Any, sample_weight: Any, *, or_zero: bool = True) -> Cohort:
    """Validate a target, with the warnings that fitting it would give."""
    cohort = as_cohort(y, sampling, sample_weight)
    cohort.require_positive_times("An interval", or_zero=or_zero)
    cohort = informative_rows(cohort)
    warn_about_sampling(cohort)
    return cohort


class FittedPopulation:
    """Those who outlive ``given``, from informative rows with any ``clusters`` as codes.

    Under a product-limit curve, every row must outlive ``given``: the others say nothing of them.
    """

    def __init__(
        self, cohort: Cohort, given: float | None = None, clusters: Array | None = None
    ) -> None:
        self.cohort, self.given, self.clusters = cohort, given, clusters
        #: The time up to which the curve is 1 by definition.
        self.start = given or 0.0
        self._fit = fit_npmle(cohort)
        if self._fit.trouble:
            warn(self._fit.trouble, ConvergenceWarning)
        fitted = self._fit.distributions(np.empty((1, 0)))
        self.distribution = fitted.given(None if given is None else np.array([given]))
        if self.distribution.unanswered()[0]:
            raise ValueError(f"No row outlives given={given:g}.")

    def reweighted(self, weight: Array) -> "FittedPopulation":
        """The population of a resample, whose rate of onsets starts from this one's."""
        cohort = replace(self.cohort, weight=weight, sampling=self._fit.sampling)
        return FittedPopulation(cohort.take(weight > 0), self.given)

    @cached_property
    def _first_entry(self) -> float:
        return first_entry(self.cohort)

    def _is_unseen(self, times: Array) -> Array:
        """Mark the times from before anyone could enter, of which the data say nothing."""
        return (times > self.start * (1 + TIE_TOLERANCE)) & (times <= self._first_entry)

    @cached_property
    def likelihood(self) -> VardiLikelihood | ProductLimitLikelihood:
        if self.cohort.sampling.favours_long:
            return VardiLikelihood(self.cohort, self._fit, self.start)
        return ProductLimitLikelihood(self.cohort, self.start)

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """The times after ``given``, and the curve's value from each on."""
        times = self.cohort.unique_times
        if self.given is not None:
            times = times[count_up_to(times, np.asarray(self.given)) :]
        return times, self.distribution.survival(times)[0]

    # The profile likelihood of each quantity.

    def survival(self, time: float) -> Functional:
        if self._is_unseen(np.asarray(time)):
            return Flat(1.0, (0.0, 1.0), self.likelihood.size)
        return self._calibrated(self.likelihood.survival(time))

    def residual_life(self, time: float) -> Functional:
        return self._calibrated(self.likelihood.residual_life(time))

    def mean(self, horizon: float) -> Evidence:
        if horizon <= self.start:
            return Flat(horizon, (horizon, horizon), self.likelihood.size)
        if horizon < self.cohort.unique_times[-1]:
            # With no event before the horizon, the worst case is that all who miss it die at once.
            reaching = self.survival(just_before(horizon))
            if reaching.estimate >= 1 - 1e-13:
                return Stretched(reaching, self.start, horizon - self.start)
        return self._calibrated(self.likelihood.mean(horizon))

    def quantile(self, q: float) -> Quantile:
        estimate = float(self.distribution.quantile(np.array([q]))[0, 0])
        truncated = self.cohort.sampling.delays_risk or self._first_entry > 0
        return Quantile(self.survival, *self._steps, 1 - q, estimate, self.start, truncated)

    def covariance(self, functionals: Iterator[Any], count: int) -> Array:
        """Of the estimates of ``count`` profiled quantities."""
        size = len(self.cohort.unique_times if self.clusters is None else self.cohort)
        check_size(size, 4 * count, "The band's covariances", "Pass fewer times.")
        if self.clusters is not None:
            parts = np.array([self._parts(functional) for functional in functionals])
            return parts @ parts.T
        pairs = np.array([(one.gradient, one.response) for one in functionals])
        return pairs[:, 0] @ pairs[:, 1].T

    def _parts(self, functional: Functional) -> Array:
        influence = self.likelihood.influence(functional)[:, None]
        return independent_parts(influence, self.cohort.weight, self.clusters)[:, 0]

    def _calibrated(self, functional: Functional) -> Functional:
        if self.clusters is not None and functional.std_error > 0:
            functional.set_variance(float(np.sum(self._parts(functional) ** 2)))
        return functional

    # The normal approximation to each.

    def normal_survival(self, times: Array) -> Iterator[Evidence]:
        steps, curve = self._steps
        n_positive = np.count_nonzero(curve)
        last = steps[n_positive - 1] if n_positive else just_before(float(steps[0]))
        points = np.minimum(times, last)
        is_open = self._is_unseen(times) | (self.distribution.survival(times)[0] == 0)
        is_open |= count_up_to(steps, times, strictly=True) == len(steps)
        estimates = self.distribution.survival(points)[0].tolist()
        return map(self._scale, estimates, self._log_std_errors(points).tolist(), is_open.tolist())

    def normal_residual_life(self, times: Array) -> Iterator[Evidence]:
        std_errors = np.sqrt(self.likelihood.residual_life_variances(times))
        std_errors = self._clustered(times, std_errors, lambda t: self.residual_life(t).std_error)
        estimates = self.distribution.mean_residual_life(times)[0]
        for time, estimate, error in zip(times, estimates, std_errors, strict=True):
            yield Wald(estimate, error, (0, np.inf)) if error else self.residual_life(time)

    def normal_mean(self, horizons: Array) -> Iterator[Evidence]:
        for horizon in horizons:
            mean, bounds = self.mean(horizon), (min(self.start, horizon), horizon)
            if isinstance(mean, Functional) and mean.std_error > 0:
                time, share = self._one_more_event
                error = float(np.hypot(mean.std_error, share * (mean.estimate - time)))
                # A restricted mean is symmetric in the log of the time lost.
                ends = -np.inf, horizon if mean.estimate < horizon else np.inf
                mean = Wald(mean.estimate, error, bounds, ends)
            yield mean

    def normal_quantile(self, levels: Array) -> Iterator[Evidence]:
        times, curve = self._steps
        std_errors = np.zeros(len(times))
        std_errors[curve > 0] = self._log_std_errors(times[curve > 0])
        return (Crossing(times, curve, std_errors, 1 - q, self._scale) for q in levels)

    @property
    def _scale(self) -> type[LogSurvival]:
        """R's for the curves that R has, and otherwise one that also holds early in the curve."""
        return LogCumulativeHazard if self.cohort.sampling.favours_long else LogSurvival

    @cached_property
    def _one_more_event(self) -> tuple[float, float]:
        if self.clusters is None and isinstance(self.likelihood, VardiLikelihood):
            return self.likelihood.one_more_event()
        return self.start, 0.0

    def _log_std_errors(self, times: Array) -> Array:
        def of_log(time: float) -> float:
            survival = self.survival(time)
            return survival.std_error / survival.estimate if survival.estimate else 0.0

        variances = self.likelihood.log_survival_variances(times)
        variances += (variances > 0) * self._one_more_event[1] ** 2
        return self._clustered(times, np.sqrt(variances), of_log)

    def _clustered(self, times: Array, plain: Array, exact: Callable[[float], float]) -> Array:
        """Errors that allow for any clusters. Each ``exact`` one is a pass over the cohort."""
        if self.clusters is None or not plain.any():
            return plain
        # Clusters scale the errors by a factor that changes slowly along the curve.
        knots, first = np.unique(times[plain > 0], return_index=True)
        count = min(len(knots), _MOST_CLUSTERED_STEPS)
        used = np.linspace(0, len(knots) - 1, count).round().astype(np.intp)
        factors = np.array([exact(time) for time in knots[used]]) / plain[plain > 0][first[used]]
        return plain * np.interp(times, knots[used], factors)

    # What makes an interval untrustworthy.

    def warn_of_weak_links(self, since: float = -np.inf, until: float = np.inf) -> None:
        """Warn if the curve between two times hangs on a thin or broken risk set."""
        cohort, since = self.cohort, max(since, self.given or -np.inf)
        if count_up_to(cohort.unique_times, np.asarray(since)) < len(cohort.unique_times):
            thin = list(thin_risk_sets(cohort, until, estimate=self._fit, given=since))
            report(thin or sparse_start(cohort, since, until))

    def warn_of_thin_tail(self, times: Array) -> None:
        """Warn if a mean is taken over so few subjects that no interval for it can be trusted."""
        cohort = self.cohort
        outliving = np.append(tail_sums(cohort.event_counts + cohort.censored_counts), 0)
        times = np.maximum(times, -np.inf if self.given is None else self.given)
        thin = outliving[count_up_to(cohort.unique_times, times)] < _FEW_SUBJECTS
        if outliving[0] < _FEW_SUBJECTS and times.min() <= 0:
            warn(
                f"y counts as only {outliving[0]:g} subjects (weights count as repeated rows), too "
                "few for the interval to hold its level.",
                ExtrapolationWarning,
            )
        elif thin.any():
            warn(
                f"Fewer than {_FEW_SUBJECTS} subjects were seen to outlive time "
                f"{times[thin].min():g}, too few for the intervals from there on to hold their "
                "level. Ask for earlier times.",
                ExtrapolationWarning,
            )

    def warn_of_short_follow_up(self, horizon: float) -> None:
        """Warn if a mean is restricted to an earlier time than was asked for."""
        times, curve = self._steps
        if curve[-1] > 0 and times[-1] * (1 + 1e-9) < horizon < np.inf:
            warn(
                f"horizon={horizon:g} is past the last time, {times[-1]:g}, which {curve[-1]:.1%} "
                "outlive. The mean is restricted to that time instead.",
                ExtrapolationWarning,
            )
