"""Competing causes, each with its own spline and proportional hazards.

A row that ends in cause ``k`` contributes ``log h_k(Y) + log S(Y)``, with ``S = exp(-sum H_k)``.
The chance of recruitment is an integral of that ``S``, which ties the causes together.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._competing import CompetingSmooth
from sklbias.fits._settings import Settings
from sklbias.sampling._base import weight_of_one
from sklbias.sampling._onsets import OnsetRate
from sklbias.solvers._competing.causes import CompetingFit, reworded
from sklbias.solvers._evidence.misfit import baseline_misfit
from sklbias.solvers._spline.chance import cells
from sklbias.solvers._spline.fit import Solution
from sklbias.solvers._spline.hazards import ProportionalHazards
from sklbias.solvers._spline.method import SmoothFit
from sklbias.solvers._spline.rows import Rows
from sklbias.solvers._spline.survival import LogTerm, SurvivalBaseline

# A cause with fewer events in a stratum is tied to its start by a normal prior of this spread,
# as a stratum with so few events is. With none, its hazard would otherwise fall for ever.
_FEW_EVENTS, _ANCHOR_SPREAD = 3, 2.0
# The cells of two scores this far apart serve those between, as each's are fine over twice that.
_SCORE_GAP = 3.0


@dataclass(frozen=True)
class Causes:
    """The family: it makes the baselines of the causes with these labels."""

    labels: Array
    n_known = 0
    knots_follow_score = False

    @property
    def n_scores(self) -> int:
        return len(self.labels)

    def place(self, rows: Rows, score: Array, df: Any) -> "CompetingHazards":
        parts, anchors = [], []
        for k, own in enumerate(_by_cause(rows, self.n_scores, share_entries=True)):
            parts.append(ProportionalHazards.place(own, score[[k]], df))
            is_rare = own.weight @ own.event < _FEW_EVENTS * weight_of_one(own.weight)
            start = parts[k].start(own, score[[k]])
            anchors.append(start if is_rare and self.n_scores > 1 else start + np.nan)
        return CompetingHazards(parts, np.concatenate(anchors), self.labels)

    def restore(self, state: Array) -> "CompetingHazards":
        sizes, rest = state[: self.n_scores].astype(np.intp), state[self.n_scores :]
        *knots, anchor = np.split(rest, np.cumsum(sizes))
        return CompetingHazards([*map(ProportionalHazards.restore, knots)], anchor, self.labels)


def _by_cause(rows: Rows, n_causes: int, *, share_entries: bool = False) -> Iterator[Rows]:
    """The rows with the events of each cause, and if asked only its share of what entries tell."""
    for k in range(n_causes):
        own = rows if rows.cause is None else replace(rows, event=rows.event * (rows.cause == k))
        if share_entries and rows.prevalent is not None and rows.event.any():
            share = rows.weight @ own.event / (rows.weight @ rows.event)
            own = replace(own, prevalent=rows.prevalent * share)
        yield own


@dataclass(frozen=True, eq=False)
class CompetingHazards(SurvivalBaseline):
    """``theta`` is that of each cause in turn. ``anchor`` is NaN where it is tied to nothing."""

    parts: Sequence[ProportionalHazards]
    anchor: Array
    labels: Array

    @property
    def n_scores(self) -> int:  # type: ignore[override]
        return len(self.parts)

    @property
    def df(self) -> int:
        return max(part.df for part in self.parts)

    @cached_property
    def _runs(self) -> list[slice]:
        ends = np.cumsum([0, *(1 + part.df for part in self.parts)])
        return [slice(*ends[k : k + 2]) for k in range(self.n_scores)]

    def _each(self, theta: Array) -> Iterator[tuple[slice, ProportionalHazards, Array]]:
        """For each cause: its row of the scores, its baseline and its parameters."""
        for k, (part, run) in enumerate(zip(self.parts, self._runs, strict=True)):
            yield slice(k, k + 1), part, theta[run]

    def _blocks(self, each: Sequence[Array]) -> Array:
        """A block-diagonal matrix in ``theta``, many times faster than SciPy makes one."""
        result = np.zeros((len(self.anchor), len(self.anchor)))
        for run, block in zip(self._runs, each, strict=True):
            result[run, run] = block
        return result

    def state(self) -> Array:
        states = [part.state() for part in self.parts]
        return np.concatenate([list(map(len, states)), *states, self.anchor])

    def start(self, rows: Rows, score: Array) -> Array:
        each = enumerate(_by_cause(rows, self.n_scores, share_entries=True))
        return np.concatenate([self.parts[k].start(own, score[[k]]) for k, own in each])

    def penalty(self, theta: Array) -> tuple[float, Array, Array]:
        each = [part.penalty(own) for _, part, own in self._each(theta)]
        values, gradients, hessians = zip(*each, strict=True)
        precision = np.isfinite(self.anchor) / _ANCHOR_SPREAD**2
        distance = theta - np.nan_to_num(self.anchor)
        return (
            sum(values) + precision @ distance**2 / 2,
            np.concatenate(gradients) + precision * distance,
            self._blocks(hessians) + np.diag(precision),
        )

    def drops_at_once(self, theta: Array) -> bool:
        return any(part.drops_at_once(own) for _, part, own in self._each(theta))

    def distributions(self, theta: Array, score: Array) -> CompetingSmooth:
        parts = [part.distributions(own, score[k]) for k, part, own in self._each(theta)]
        return CompetingSmooth(parts, self.labels)

    def edges(self, theta: Array, score: Array, log_start: float) -> Array:
        each = [part.edges(own, score[k], log_start) for k, part, own in self._each(theta)]
        # Once any cause has left nobody, a steeper one would only overflow.
        return np.minimum(np.hstack(each), np.min([own.max(axis=1) for own in each], 0)[:, None])

    def log_chances(self, theta: Array, onsets: OnsetRate, score: Array) -> LogTerm:
        """The engine's integral, on cells that all the columns of ``score`` share.

        A score only multiplies its cause's terms. So the splines are evaluated once, and not for
        each column, which keeps three or more causes about as quick as two.
        """
        if self.n_scores == 1:
            return super().log_chances(theta, onsets, score)
        low, high = score.min(axis=1), score.max(axis=1)
        some = np.linspace(low, high, 2 + int((high - low).max() / _SCORE_GAP), axis=1)
        opening = np.log(onsets.window[0]) if onsets.window[0] > 0 else -np.inf
        (points,), (logs,) = cells(np.unique(self.edges(theta, some, opening))[None], onsets)
        zero, risk = np.zeros((1, len(points))), np.exp(score)
        terms = [part.log_survival(own, points, zero) for _, part, own in self._each(theta)]
        log_rate, basis = onsets.log_rate(np.exp(points))
        logs = risk.T @ np.array([term.value for term in terms]) + (logs + log_rate)
        peak = logs.max(axis=1, keepdims=True)
        share = np.exp(np.maximum(logs - peak, -300))
        total = share.sum(axis=1, keepdims=True)
        share /= total

        # Each derivative of the integrand's log is a row of ``each`` times a row of ``factors``.
        n, each = self.n_scores, np.vstack([self._sum(terms).gradient, basis])
        sizes = [*(1 + part.df for part in self.parts), len(basis)]
        owner = np.r_[:n, np.repeat(np.arange(n + 1), sizes)]
        factors = np.vstack([risk, np.ones(len(share))])
        mean = factors[owner] * (each @ share.T)
        mixed = risk[:, None] * factors[owner] * ((each[:n, None] * each) @ share.T)
        mixed += ((owner == np.arange(n)[:, None])[..., None] - mean[:n, None]) * mean

        def hessian(weight: Array) -> Array:
            pairs, rest = (factors[:, None] * factors * weight) @ share, each[n:]
            by_owner = [rest[owner[n:] == k] @ (rest * pairs[k, owner[n:]]).T for k in range(n + 1)]
            result = np.vstack(by_owner)
            own = self._blocks([term.hessian(pairs[k, n]) for k, term in enumerate(terms)])
            result[: len(own), : len(own)] += own
            return result - (mean[n:] * weight) @ mean[n:].T

        return LogTerm((peak + np.log(total))[:, 0], mean, mixed, hessian)

    def log_survival(self, theta: Array, log_time: Array, score: Array) -> LogTerm:
        each = self._each(theta)
        return self._sum([part.log_survival(own, log_time, score[k]) for k, part, own in each])

    def observe(self, theta: Array, rows: Rows, score: Array) -> LogTerm:
        each = zip(self._each(theta), _by_cause(rows, self.n_scores), strict=True)
        return self._sum([part.observe(own, seen, score[k]) for (k, part, own), seen in each])

    def _sum(self, terms: list[LogTerm]) -> LogTerm:
        """Each cause's term depends on its own score and parameters alone."""
        n_causes = len(terms)
        gradient = np.vstack([*(t.gradient[:1] for t in terms), *(t.gradient[1:] for t in terms)])
        mixed = np.zeros((n_causes, *gradient.shape))
        for k, (term, run) in enumerate(zip(terms, self._runs, strict=True)):
            mixed[k, k], mixed[k, n_causes:][run] = term.mixed[0, 0], term.mixed[0, 1:]
        return LogTerm(
            np.sum([term.value for term in terms], axis=0),
            gradient,
            mixed,
            lambda weight: self._blocks([term.hessian(weight) for term in terms]),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class JointHazards(CompetingFit, SmoothFit):
    """All the causes in one smooth likelihood."""

    published = (*SmoothFit.published, "causes")

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        cls.causes_of(cohort, settings, start)
        fit = super().solve(X, cohort, settings, start)
        return replace(fit, trouble=reworded(fit.trouble))

    @classmethod
    def family_for(cls, cohort: Cohort, settings: Settings) -> Causes:
        return Causes(cls.causes_of(cohort, settings, None))

    @property
    def family(self) -> Causes:
        return Causes(self.causes)

    @staticmethod
    def link_spreads(family: Any) -> Array:
        return np.ones(family.n_scores)

    @classmethod
    def of(
        cls,
        family: Any,
        fit: Solution,
        cohort: Cohort,
        coef: Array,
        settings: Settings,
        **fields: Any,
    ) -> Self:
        made = super().of(family, fit, cohort, coef, settings, causes=family.labels, **fields)
        return replace(made, coef=coef)

    def score(self, features: Array) -> Array:
        limit = self.largest_effect
        return np.clip(self.scores(features, self.coef.T), -limit, limit)

    def has_shape_of(self, X: Array, cohort: Cohort) -> bool:
        def is_off(cause: int) -> bool:
            return baseline_misfit(
                cohort.of_cause(cause), lambda rows: self.distributions(X[rows]).of_cause(cause)
            ).is_clear

        return not any(map(is_off, range(len(self.causes))))
