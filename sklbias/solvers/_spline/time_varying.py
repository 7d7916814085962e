"""Cox's model with some coefficients that are smooth functions of time.

The log hazard is the baseline's plus ``x @ coef + z @ g(log t)``. Here ``z`` holds the chosen
columns, whitened, and ``g`` has a natural cubic spline for each, with mean 0 over the events.
``theta`` holds the baseline's parameters and then the splines' coefficients, column by column,
which all strata share.

By parts, ``log S`` is that of proportional hazards with the score that holds at the row's own
time, plus one integral: see :mod:`sklbias.distributions._time_varying`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag, rq

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._time_varying import TimeBasis, TimeVaryingDistributions
from sklbias.fits._settings import Settings
from sklbias.numerics._design import Design, find_whitening
from sklbias.sampling._base import weight_of_one
from sklbias.solvers._spline.fit import Solution
from sklbias.solvers._spline.hazards import ProportionalHazards
from sklbias.solvers._spline.knots import place_knots
from sklbias.solvers._spline.method import SmoothFit
from sklbias.solvers._spline.rows import Rows, read_rows
from sklbias.solvers._spline.survival import LogTerm, SurvivalBaseline

# A coefficient is a straight line in log time, and gains a degree of freedom at each of these
# numbers of events. That leaves each at least 20, and keeps the bias well under the noise.
_SIZES = (40, 150, 2000)
# No row's log hazard ratio may change by more than this, past which the integral is inaccurate.
_WIDEST = 20.0
# Up to this change, one set of cells serves the integral of S at all of a row's hazard ratios.
_NARROW = 3.0
_UNBOUNDED = (
    "The data do not determine how the time_varying effects change: the fit is better with a "
    "hazard ratio of 0 or infinity at some times. That happens when a level has no early or no "
    "late events, or a column has a far outlier. Merge rare levels, transform that column, or "
    "leave it out of time_varying."
)


@dataclass(frozen=True, eq=False)
class VaryingEffects:
    """The family. ``z`` is ``(features[:, columns] - center) @ whitening``.

    ``reach`` is the largest norm of a training row's ``z``.
    """

    n_scores = 1
    knots_follow_score = False

    knots: Array
    mean: Array
    columns: Array
    center: Array
    whitening: Array
    reach: float

    @property
    def n_known(self) -> int:
        return int(self.whitening.shape[1])

    def known(self, features: Array) -> Array:
        return (features[:, self.columns] - self.center) @ self.whitening

    def place(self, rows: Rows, score: Array, df: Any) -> "VaryingHazards":
        return VaryingHazards(ProportionalHazards.place(rows, score[:1], df), self)

    def restore(self, state: Array) -> "VaryingHazards":
        return VaryingHazards(ProportionalHazards.restore(state), self)


@dataclass(frozen=True, eq=False)
class VaryingHazards(SurvivalBaseline):
    """A ``plain`` baseline, which is that of a row with average ``z``, and the effects on it."""

    plain: ProportionalHazards
    family: VaryingEffects

    @property
    def n_known(self) -> int:  # type: ignore[override]
        return self.family.n_known

    @property
    def df(self) -> int:
        return self.plain.df

    @cached_property
    def basis(self) -> TimeBasis:
        return TimeBasis(self.family.knots, self.family.mean, self.plain.basis.knots)

    @property
    def n_shared(self) -> int:  # type: ignore[override]
        return self.n_known * len(self.family.mean)

    def parts(self, theta: Array) -> tuple[Array, Array]:
        """The baseline's parameters, and a row of spline coefficients for each of ``z``."""
        return theta[: -self.n_shared], theta[-self.n_shared :].reshape(self.n_known, -1)

    def swing(self, theta: Array) -> float:
        """A bound on how far the log hazard ratio changes over time, for a ``z`` of norm 1."""
        curves = self.parts(theta)[1] @ self.basis.at_nodes[0]
        return float(np.linalg.norm(np.ptp(curves, axis=1)))

    def state(self) -> Array:
        return self.plain.state()

    def start(self, rows: Rows, score: Array) -> Array:
        return np.pad(self.plain.start(rows, score[:1]), (0, self.n_shared))

    def penalty(self, theta: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = self.plain.penalty(self.parts(theta)[0])
        if not self.swing(theta) * self.family.reach < _WIDEST:
            value = np.inf
        return value, np.pad(gradient, (0, self.n_shared)), np.pad(hessian, (0, self.n_shared))

    def drops_at_once(self, theta: Array) -> bool:
        return self.plain.drops_at_once(self.parts(theta)[0])

    def distributions(self, theta: Array, score: Array) -> TimeVaryingDistributions:
        own, changes = self.parts(theta)
        baseline = self.plain.distributions(own, np.zeros((1, 1)))
        return TimeVaryingDistributions(baseline, self.basis, score[0], score[1:].T @ changes)

    def edges(self, theta: Array, score: Array, log_start: float) -> Array:
        own, changes = self.parts(theta)
        logs = score[:1].T + score[1:].T @ changes @ self.basis.at_nodes[0]
        bounds = [logs.min(axis=1), logs.max(axis=1)]
        bounds = bounds[: 1 + (np.max(bounds[1] - bounds[0]) > _NARROW)]
        edges = [self.plain.edges(own, bound[None], log_start) for bound in bounds]
        return np.hstack([*edges, np.tile(self.family.knots, (len(logs), 1))])

    def log_survival(self, theta: Array, log_time: Array, score: Array) -> LogTerm:
        return self._observe(theta, log_time, score, None)

    def observe(self, theta: Array, rows: Rows, score: Array) -> LogTerm:
        return self._observe(theta, rows.log_time, score, rows)

    def _observe(self, theta: Array, log_time: Array, score: Array, rows: Rows | None) -> LogTerm:
        """Proportional hazards at each point's current score, and the integral."""
        (own, changes), integral = self.parts(theta), self._integral(theta, log_time, score)
        in_changes = (score[1:, None] * self.basis(log_time)).reshape(self.n_shared, -1)
        current = score[:1] + changes.ravel() @ in_changes
        value, gradient, (mixed,), plain_hessian = (
            self.plain.log_survival(own, log_time, current)
            if rows is None
            else self.plain.observe(own, rows, current)
        )

        def hessian(weight: Array) -> Array:
            crossed, twice = (mixed[1:] * weight) @ in_changes.T, in_changes * (mixed[0] * weight)
            blocks = [[plain_hessian(weight), crossed], [crossed.T, twice @ in_changes.T]]
            return np.block(blocks) + integral.hessian(weight)

        return LogTerm(
            value + integral.value,
            np.vstack([gradient, in_changes * gradient[0]]) + integral.gradient,
            np.vstack([mixed, in_changes * mixed[0]]) + integral.mixed,
            hessian,
        )

    def _integral(self, theta: Array, log_time: Array, score: Array) -> LogTerm:
        """Of ``H0 * exp(score + z @ g) * (z @ g')``, which is needed once for a run of points."""
        (own, changes), basis, run = self.parts(theta), self.basis, _run_length(score)
        (values, slopes), known = basis.at_nodes, score[1:, ::run]
        at_nodes = self.plain.log_survival(own, basis.nodes, np.zeros((1, len(basis.nodes))))
        # H0 is its own derivative in the score, so this holds it and then its gradient in theta.
        plain = -at_nodes.gradient
        by_rate = np.vstack([plain, plain[0] * values])
        by_ratio = np.vstack([0 * plain, plain[0] * slopes])
        # These have a row for each run, and a column for each node.
        ratios = score[:, ::run].T @ np.vstack([np.ones(len(basis.nodes)), changes @ values])
        ratios, rates = np.exp(ratios, out=ratios), np.dot(known.T, changes @ slopes)
        weights = basis.weights(log_time).reshape(len(ratios), run, -1)
        if run == 1:
            ratios *= weights[:, 0]
        rates *= ratios
        if run == 1:
            sums = by_rate @ rates.T + by_ratio @ ratios.T
        else:
            integrands = rates[..., None] * by_rate.T + ratios[..., None] * by_ratio.T
            sums = (weights @ integrands).reshape(len(log_time), -1).T
        gradient = np.vstack([sums[: len(plain)], *(score[1:, None] * sums[len(plain) :])])

        def hessian(weight: Array) -> Array:
            size = len(known)
            powers = np.vstack([np.ones(len(ratios)), known, *(known[:, None] * known)])
            if run == 1:
                of_rates, of_ratios = (powers * weight @ each for each in (rates, ratios))
            else:
                summed = (weight.reshape(-1, 1, run) @ weights)[:, 0]
                of_rates, of_ratios = (powers @ (each * summed) for each in (rates, ratios))
            once, twice = slice(1, 1 + size), slice(1 + size, None)
            crossed = of_rates[once, None] * values + of_ratios[once, None] * slopes
            crossed = plain[1:] @ crossed.reshape(self.n_shared, -1).T
            # Half of the second derivative in the splines, whose other half is its transpose.
            half = of_rates[twice, None] * values / 2 + of_ratios[twice, None] * slopes
            half = (half @ (plain[0] * values).T).reshape(size, size, len(values), -1)
            half = half.transpose(0, 2, 1, 3).reshape(self.n_shared, -1)
            return np.block([[-at_nodes.hessian(of_rates[0]), crossed], [crossed.T, half + half.T]])

        return LogTerm(gradient[0], gradient, gradient[None], hessian)


def _run_length(score: Array) -> int:
    """How often each column is repeated, as it is for the points of one integral of ``S``."""
    changes = np.flatnonzero((score[:, 1:] != score[:, :-1]).any(axis=0))
    return int(np.gcd.reduce(changes + 1, initial=score.shape[1]))


@dataclass(frozen=True, eq=False, kw_only=True)
class SplineVarying(SmoothFit):
    """The extra fields are those of :class:`VaryingEffects`."""

    time_knots: Array
    time_mean: Array
    time_whitening: Array
    reach: float

    @classmethod
    def family_for(cls, cohort: Cohort, settings: Settings) -> VaryingEffects:
        """With its knots, and as yet no covariates."""
        events = read_rows(cohort).take(np.flatnonzero(cohort.event))
        if (n_times := int(np.count_nonzero(cohort.event_counts))) < 2:
            raise ValueError(
                "time_varying needs events at two or more distinct times, to see an effect change; "
                f"y has them at {n_times}. Leave it out."
            )
        n_events = events.weight.sum() / weight_of_one(cohort.weight)
        size = min(1 + int(np.searchsorted(_SIZES, n_events * (1 + 1e-9))), n_times // 2)
        knots, none = place_knots(events.log_time, events.weight, size), np.zeros(0)
        mean = np.average(TimeBasis(knots, np.zeros(size), none)(events.log_time), 1, events.weight)
        return VaryingEffects(knots, mean, np.asarray(settings.time_varying), none, none, 0.0)

    @property
    def family(self) -> VaryingEffects:
        columns = np.asarray(self.settings.time_varying)
        covariates = columns, self.center[columns], self.time_whitening, self.reach
        return VaryingEffects(self.time_knots, self.time_mean, *covariates)

    @classmethod
    def search(
        cls,
        family: Any,
        cohort: Cohort,
        design: Design,
        features: Array,
        strata: Array | None,
        settings: Settings,
        start: Self | None,
    ) -> tuple[Solution, str]:
        found = find_whitening(chosen := features[:, family.columns], cohort.weight)
        if not found.rank:
            raise ValueError(
                "The columns in time_varying are the same in every row, so they have no effect "
                "that could change. Leave them out."
            )
        # A triangular whitening keeps a column of few values so, and N is then needed at few rows.
        order = np.argsort([len(np.unique(column)) for column in chosen.T], kind="stable")
        whitening = rq(found.basis[order], mode="economic")[0][np.argsort(order)]
        family = replace(family, center=found.center, whitening=whitening)
        family = replace(family, reach=float(np.linalg.norm(family.known(features), axis=1).max()))
        fit, cause = super().search(family, cohort, design, features, strata, settings, start)
        baseline: Any = fit.curves.baselines[0]
        is_wide = baseline.swing(fit.curves.thetas[0]) * family.reach > _WIDEST / 2
        return fit, _UNBOUNDED if is_wide and not fit.search.converged else cause

    @classmethod
    def of(cls, family: Any, fit: Solution, *others: Any, **fields: Any) -> Self:
        own = fit.curves.baselines[0].family  # type: ignore[attr-defined]
        fields |= {"time_knots": own.knots, "time_mean": own.mean, "time_whitening": own.whitening}
        return super().of(own, fit, *others, reach=own.reach, **fields)

    @staticmethod
    def with_known(family: Any, white: Array, features: Array) -> Array:
        return np.hstack([white, family.known(features)])

    def whitened(self, X: Array) -> tuple[Array, Array | None]:
        features, strata = self.split(X)
        return np.hstack(
            [(features - self.center) @ self.white_basis, self._known(features)]
        ), strata

    def score(self, features: Array) -> Array:
        return np.column_stack([self.effect(features), self._known(features)])

    @property
    def _baseline(self) -> VaryingHazards:
        return self.curves.baselines[0]  # type: ignore[return-value]

    def _known(self, features: Array) -> Array:
        """``z``, cut off as all effects are if a new row lies absurdly far out."""
        known, swing = self.family.known(features), self._baseline.swing(self.curves.thetas[0])
        return known / np.maximum(np.linalg.norm(known, axis=1) * swing / _WIDEST, 1)[:, None]

    def time_terms(self) -> tuple[Array, Array]:
        changes = self.time_whitening @ self._baseline.parts(self.curves.thetas[0])[1]
        return np.repeat(self.family.columns, len(self.time_mean)), changes.ravel()

    def time_basis(self, times: Array) -> Array:
        functions = self._baseline.basis(np.log(np.maximum(times, np.finfo(float).tiny)))
        return np.tile(functions.T, len(self.time_whitening))

    def identified(self, features: Array, cohort: Cohort) -> tuple[Array, Array]:
        (flat, scale), columns = super().identified(features, cohort), self.family.columns
        own = find_whitening(features[:, columns], cohort.weight).null_space
        own = np.kron(own, np.eye(len(self.time_mean)))
        return block_diag(flat, own), np.append(scale, scale[self.time_terms()[0]])

    def coef_jacobian(self) -> Array:
        """With further rows, for the values of :meth:`time_terms`."""
        of_coef, own = (
            super().coef_jacobian(),
            np.kron(self.time_whitening, np.eye(len(self.time_mean))),
        )
        stop = self.white_coef.size + self.curves.bounds[-1]
        return np.vstack(
            [of_coef, np.pad(own, ((0, 0), (stop - own.shape[1], of_coef.shape[1] - stop)))]
        )
