"""One partial likelihood for each cause, with the other causes taken as censoring.

That is the whole likelihood when nothing is assumed of entry, as it then splits by cause.

The baselines do not split where causes tie, since whoever ends in one is no longer at risk of
another. So Efron's (1977) steps run over the ``d`` events of all causes, and cause ``k`` has its
share of each:

    jump_k = (d_k / d) * sum over j < d of  1 / (R_k - (j / d) * E_k),

where ``R_k`` sums that cause's risks over the risk set, and ``E_k`` over the ``d`` events.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy import linalg, sparse

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.distributions._competing import CompetingProductLimit, CompetingSteps
from sklbias.distributions._stratified import by_stratum
from sklbias.fits._fit import Linearisation
from sklbias.fits._settings import Settings
from sklbias.fits._tiny import merged_if_tiny
from sklbias.numerics._design import gram
from sklbias.sampling._choice import Need
from sklbias.solvers._competing.causes import CompetingFit, reworded
from sklbias.solvers._cox.curve_errors import bins_through, shares_of_bins
from sklbias.solvers._cox.influence import Influence
from sklbias.solvers._cox.method import Partial

_OWN_FIELDS = [each.name for each in fields(Partial) if each.name not in ("settings", "sampling")]


@dataclass(frozen=True, eq=False, kw_only=True)
class CauseSpecificHazards(CompetingFit):
    """``by_cause`` holds the fields of each cause's :class:`Partial` fit."""

    need = Need(lambda sampling: not sampling.favours_long)
    published = ("coef", "causes")

    by_cause: list[dict[str, Any]]

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        causes = cls.causes_of(cohort, settings, start)
        X, cohort = merged_if_tiny(X, cohort)
        if not settings.split(X)[0].shape[1]:
            # Each jump is then the share of those at risk who end in its cause.
            settings = replace(settings, ties="breslow")
        parts = [
            Partial.solve(X, cohort.of_cause(k), settings, start.parts[k] if start else None)
            for k in range(len(causes))
        ]
        if settings.ties == "efron" and _causes_tie(cohort):
            parts = [
                part.among_causes(X, cohort.of_cause(k), cohort.event)
                for k, part in enumerate(parts)
            ]
        troubles = map(reworded, (part.trouble for part in parts), causes.tolist())
        return cls(
            settings=settings,
            sampling=cohort.sampling,
            n_iter=max(part.n_iter for part in parts),
            coef=np.array([part.coef for part in parts]),
            trouble=next(filter(None, troubles), ""),
            causes=causes,
            by_cause=[{name: getattr(part, name) for name in _OWN_FIELDS} for part in parts],
        )

    @cached_property
    def parts(self) -> list[Partial]:
        shared: dict[str, Any] = {"settings": self.settings, "sampling": self.sampling}
        return [Partial(**shared, **own) for own in self.by_cause]

    def distributions(self, X: Array) -> Distributions:
        return self._joined([part.distributions for part in self.parts], X)

    def _joined(self, predictors: Sequence[Callable[[Array], Any]], X: Array) -> Distributions:
        features, strata = self.split(X)
        join = (CompetingSteps if features.shape[1] else CompetingProductLimit).of
        return by_stratum(
            strata, lambda _, rows: join([predict(X[rows]) for predict in predictors], self.causes)
        )

    def _each(self, cohort: Cohort) -> list[tuple[Partial, Cohort]]:
        self.require_estimate()
        return [(part, cohort.of_cause(k)) for k, part in enumerate(self.parts)]

    def covariance(self, X: Array, cohort: Cohort) -> Array:
        return linalg.block_diag(*(part.covariance(X, own) for part, own in self._each(cohort)))

    def influence(self, X: Array, cohort: Cohort) -> Array:
        return np.hstack([part.influence(X, own) for part, own in self._each(cohort)])

    def linearise(self, X: Array, cohort: Cohort, times: Array) -> Linearisation | None:
        """The numbers are those of each cause in turn."""
        each, by_tie = [], []
        for part, own in self._each(cohort):
            whitening, of_cause = part.influence_of(X, own, cohort.event)
            bins = bins_through(of_cause.rows.times, of_cause.rows.bounds, times)
            if (linear := part.linearise_in(bins, whitening, of_cause)) is None:
                return None
            each.append(linear)
            by_tie.append(_errors_by_tie(of_cause, bins, whitening.rank))
        ends = np.cumsum([len(linear.covariance) for linear in each])[:-1]

        def distributions(step: Array, X_new: Array) -> Distributions:
            pairs = zip(each, np.split(step, ends), strict=True)
            return self._joined([partial(one.distributions, own) for one, own in pairs], X_new)

        influence = np.hstack([linear.influence for linear in each])
        covariance = linalg.block_diag(*(linear.covariance for linear in each))
        # The error that a tie adds is common to its causes.
        covariance += np.block(
            [[(one.T @ other).toarray() * (one is not other) for other in by_tie] for one in by_tie]
        )
        return Linearisation(
            influence,
            # Tied events of a product-limit curve are multinomial, which the sandwich allows for.
            covariance if self.coef.size else gram(influence, cohort.weight),
            linalg.block_diag(*(linear.coef for linear in each)),
            distributions,
            lambda step: cohort.sampling,
        )

    def profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float]:
        profiles: list[Any] = [part.profile(X, own) for part, own in self._each(cohort)]

        def profile(positions: Array, values: Array) -> float:
            cause, column = np.divmod(positions, self.coef.shape[1])
            return sum(
                own(column[cause == k], values[cause == k]) for k, own in enumerate(profiles)
            )

        return profile


def _causes_tie(cohort: Cohort) -> bool:
    """Whether any time has events of two causes."""
    if cohort.cause is None:
        return False
    index, cause = cohort.time_index[cohort.event], cohort.cause[cohort.event]
    one_of_them = np.empty(len(cohort.unique_times), dtype=cause.dtype)
    one_of_them[index] = cause
    return bool((one_of_them[index] != cause).any())


def _errors_by_tie(influence: Influence, bins: Array, rank: int) -> sparse.csr_array:
    """How each tie moves a cause's numbers. A tie has the row of its first event in the cohort."""
    sets = influence.jump_sets
    rows, ties = sets.rows, sets.rows.ties
    first = rows.rows[ties.rows[np.searchsorted(ties.which, np.arange(len(ties.times)))]]
    errors = shares_of_bins(sets.log_jumps(), bins)[ties.times] * influence.tie_errors
    shape = len(rows.cohort), rank + bins[-1] + 1
    return sparse.csr_array((errors, (first, rank + bins[ties.times])), shape)
