"""Hazards that need not be proportional: the trees split on time as well as on the features.

In interval ``k`` the hazard is ``h = baseline[k] * exp(trees(x, k))``. A subject who is at risk
there for a time ``e`` has the Poisson log-likelihood ``event * log(h) - h * e``. An event is known
only to within the last step ``s`` of ``e``, which adds ``log(expm1(h * s) / (h * s))``; for times
in steps the two make the chance of ending in a step, ``1 - exp(-h)``. Episodes start at entry, so
left truncation is exact. The baseline is refitted before each tree.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse
from scipy.special import exprel

from sklbias._checks import MAX_ARRAY_BYTES, check_size
from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.distributions._intervals import HazardTable, RateTable, StepTable
from sklbias.fits._settings import Settings
from sklbias.numerics._design import row_blocks
from sklbias.sampling._base import weight_of_one
from sklbias.sampling._choice import Need
from sklbias.solvers._boosting.cells import Episodes, TimeGrid, with_time
from sklbias.solvers._boosting.rounds import TreeFit, TreeLoss, boost
from sklbias.solvers._boosting.trees import BINNED_ROWS, Trees, contributions, predict_score

# The baseline is drawn towards the overall rate by this many events, as Jeffreys' prior would add,
# so that a step with no event, or no survivor, keeps a finite log hazard. The steps share them, or
# they would add up along the curve. Intervals hold many events each; only one with none needs them.
_PRIOR_EVENTS = 0.5
# The peak memory of a cell, as measured, beside a byte for each dense feature.
_CELL_BYTES = 100


@dataclass(frozen=True, eq=False, kw_only=True)
class FreeHazards(TreeFit):
    """``times`` and ``in_steps`` are those of a :class:`TimeGrid`."""

    need = Need(lambda sampling: not sampling.favours_long)
    published = (*TreeFit.published, "df")

    times: Array
    in_steps: bool
    baseline: Array
    log_likelihood: float

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        cohort.require_positive_times(settings.estimator, or_zero=True)
        settings.require_events(cohort.event)
        loss, fields = boost(PoissonLoss, X, cohort, settings)
        baseline, log_likelihood = loss.final_baseline()
        fields |= vars(loss.grid) | {"baseline": baseline, "log_likelihood": log_likelihood}
        return cls(settings=settings, sampling=cohort.sampling, **fields)

    @property
    def df(self) -> int:
        return len(self.times)

    def distributions(self, X: Array) -> Distributions:
        check_size(X.shape[0], self.df, "The hazards", "Pass fewer rows at a time.")
        hazards = partial(_hazards, self.trees, self.baseline, self.filled(X).copy())
        table = HazardTable(hazards, (X.shape[0], self.df))
        return (StepTable if self.in_steps else RateTable)(self.times, table, np.arange(X.shape[0]))

    def contributions(self, X: Array, time: Array | None) -> Array:
        """The features' shares of the log hazard, then that of the time, then the base value."""
        if time is None:
            raise ValueError(
                'With hazards="free" the contributions change with time. Pass time=, one number '
                "or one for each row, counted from onset."
            )
        interval, logs = TimeGrid(self.times, self.in_steps).interval(time), np.log(self.baseline)
        found = contributions(self.trees, with_time(self.filled(X), interval))
        of_time = found[:, -3] + found[:, -2] + logs[interval] - logs.mean()
        return np.column_stack([found[:, :-3], of_time, found[:, -1] + logs.mean()])


def _hazards(trees: str, baseline: Array, X: Any, rows: Array, intervals: Array) -> Array:
    hazards = baseline[intervals]
    for block in row_blocks(len(rows), 1 + X.size // X.shape[0] // 16):
        hazards[block] *= np.exp(predict_score(trees, with_time(X[rows[block]], intervals[block])))
    return hazards


class PoissonLoss(TreeLoss):
    """The likelihood of the cells. A subject's cells are all held out, or none."""

    def __init__(
        self, X: Any, cohort: Cohort, held_out: Array, settings: Settings, options: dict[str, Any]
    ) -> None:
        self.grid = grid = TimeGrid.of(cohort, settings.df)
        _refuse_events_at_onset(cohort, grid)
        _refuse_too_many_cells(X, cohort, grid)
        masks = [~held_out, held_out][: 1 + held_out.any()]
        self._parts = [Episodes(X, cohort, np.flatnonzero(mask), grid) for mask in masks]
        self._prior = _PRIOR_EVENTS * weight_of_one(cohort.weight)
        self._baseline = np.zeros(len(grid.times))

        # The bins come from these rows, among which each interval is common enough to get its own.
        size = max(min(len(cohort), BINNED_ROWS), 3 * len(grid.times))
        rows = np.linspace(0, len(cohort), size, endpoint=False).astype(np.intp)
        sample = with_time(X[rows], np.arange(size) % len(grid.times))
        per_subject = len(self._parts[0]) / masks[0].sum()
        options = _for_cells(options, X.shape[1], len(grid.times), per_subject)
        parts = [part[:] if sparse.issparse(X) else part for part in self._parts]
        self.trees = Trees(parts, len(cohort), options, sample)
        self.keep()

    def __call__(self, n_trees: int) -> tuple[float, Array, Array]:
        cells, score = self._parts[0], self.trees.scores[0]
        expected = _risks(cells, score)
        totals = cells.by_interval(expected)
        for _ in range(1 if n_trees else 5):
            self._baseline = self._refitted(self._baseline, [cells], [score], totals)
        value, observed = _event_terms(cells, score, self._baseline)
        expected *= self._baseline[cells.interval]
        hessian, gradient = expected.astype(np.float32), expected.astype(np.float32)
        gradient[cells.events] -= observed
        return (totals @ self._baseline - value) / cells.total_weight, gradient, hessian

    def validate(self) -> float:
        cells, score = self._parts[1], self.trees.scores[1]
        expected = cells.by_interval(_risks(cells, score)) @ self._baseline
        return (_event_terms(cells, score, self._baseline)[0] - expected) / cells.total_weight

    def keep(self) -> None:
        self._best = self.trees.scores, self._baseline

    def final_baseline(self) -> tuple[Array, float]:
        """The baseline that is best for all the rows at the best trees, and their likelihood."""
        scores, baseline = self._best
        pairs = list(zip(self._parts, scores, strict=True))
        totals = np.sum([cells.by_interval(_risks(cells, score)) for cells, score in pairs], axis=0)
        for _ in range(100):
            baseline, last = self._refitted(baseline, self._parts, scores, totals), baseline
            if np.allclose(baseline, last, rtol=1e-9, atol=0):
                break
        value = sum(_event_terms(cells, score, baseline)[0] for cells, score in pairs)
        return baseline, float(value - totals @ baseline)

    def _refitted(
        self, baseline: Array, parts: list[Episodes], scores: list[Array], totals: Array
    ) -> Array:
        """One step of the EM algorithm: the events of each interval, over its total risk."""
        observed = np.zeros(len(baseline))
        for cells, score in zip(parts, scores, strict=True):
            counts = _observed(cells, score, baseline)
            observed += np.bincount(cells.interval[cells.events], counts, len(baseline))
        share = 1 / len(baseline) if self.grid.in_steps else observed * totals == 0
        prior = self._prior * share
        return (observed + prior) / (totals + prior * totals.sum() / observed.sum())


def _risks(cells: Episodes, score: Array) -> Array:
    """Each cell's expected events at a baseline of 1."""
    risks = np.exp(score)
    risks *= cells.exposure
    return risks


def _observed(cells: Episodes, score: Array, baseline: Array) -> Array:
    """The mean of a Poisson count in each event's last step, given that it is not 0, weighted."""
    hazard = baseline[cells.interval[cells.events]] * np.exp(score[cells.events])
    return cells.event_weight / exprel(-hazard * cells.last_step)


def _event_terms(cells: Episodes, score: Array, baseline: Array) -> tuple[float, Array]:
    """What the events add to the log-likelihood, and its derivative in their scores."""
    hazard = baseline[cells.interval[cells.events]] * np.exp(score[cells.events])
    met = hazard * cells.last_step
    chance = exprel(-met)
    return cells.event_weight @ (np.log(hazard * chance) + met), cells.event_weight / chance


def _for_cells(
    options: dict[str, Any], n_columns: int, n_intervals: int, per_subject: float
) -> dict[str, Any]:
    """Extend the options to the columns of time, which are under no constraint."""
    time, least = [n_columns, n_columns + 1], round(options["min_data_in_leaf"] * per_subject)
    changes = {
        # Faster on so many rows. The number of threads can then change the last digits of a sum.
        "force_col_wise": False,
        "force_row_wise": True,
        "min_data_in_leaf": least,
        "min_data_per_group": least,
        "categorical_feature": [*options["categorical_feature"], time[1]],
        "max_bin_by_feature": [options["max_bin"]] * n_columns + [n_intervals + 2] * 2,
    }
    if signs := options.get("monotone_constraints"):
        changes["monotone_constraints"] = [*signs, 0, 0]
    if sets := options.get("interaction_constraints"):
        changes["interaction_constraints"] = [members + time for members in sets]
    return options | changes


def _refuse_events_at_onset(cohort: Cohort, grid: TimeGrid) -> None:
    """A rate gives no chance to an event that takes no time. Only a step can hold one."""
    if not grid.in_steps and (count := np.count_nonzero(cohort.event & (cohort.time == 0))):
        raise ValueError(
            f'hazards="free" fits these times as rates in intervals, which cannot hold an event at '
            f"time 0, and {count:,} of the rows have one. If 0 means within the first day or other "
            "unit, add 1 to every time, so that each is the end of its unit."
        )


def _refuse_too_many_cells(X: Any, cohort: Cohort, grid: TimeGrid) -> None:
    first, last = grid.spans(cohort)
    n_cells = int(np.sum(last - first + 1))
    # Sparse rows are repeated in full, and copied twice on their way to LightGBM.
    features = 36 * (2 + X.size / X.shape[0]) if sparse.issparse(X) else X.shape[1]
    if (n_bytes := n_cells * (_CELL_BYTES + features)) > MAX_ARRAY_BYTES:
        raise ValueError(
            f'hazards="free" would make {n_cells:,} rows, one for each subject and each of '
            f"{len(grid.times)} intervals at risk ({n_bytes / 2**30:,.1f} GiB), over the limit of "
            f"{MAX_ARRAY_BYTES / 2**30:g} GiB. Ask for fewer intervals with df=, fit a sample of "
            'the subjects, or use hazards="proportional".'
        )
