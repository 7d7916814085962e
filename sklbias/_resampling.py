"""Running a random task many times, with the same draws on any number of workers."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from sklearn import config_context, get_config
from threadpoolctl import ThreadpoolController

from sklbias._checks import check_number, check_size
from sklbias._typing import Array, Seed
from sklbias._warnings import refitting, warn

_BATCHES_PER_WORKER = 64
# Dask finishes the batches that it has been handed even after an interrupt, so they stay short.
_LONGEST_BATCH = 32


@dataclass(frozen=True)
class Resamples:
    """The results of the resamples that succeeded, one a row, and the count of the others."""

    values: Array
    n_failed: int


@dataclass(eq=False)
class _Job:
    """All that a worker needs, as one object, which Dask sends to each worker once."""

    task: Callable[[np.random.Generator], Any]
    entropy: int
    sklearn_config: dict[str, Any]

    def __sizeof__(self) -> int:
        # joblib scatters an argument only if it looks large, and cannot see inside the task.
        return 2**20


def run_resamples(
    task: Callable[[np.random.Generator], Any],
    *,
    n_resamples: int,
    random_state: Seed,
    n_jobs: int | None,
    verbose: bool | int,
    n_values: int = 1,
) -> Resamples:
    """Call ``task(rng)``, which returns about ``n_values`` numbers, once a resample.

    A resample fails if the task raises a ``ValueError``, does not converge, or returns a value
    that is not finite. Failures are counted, and reported in one warning that gives their cause.
    """
    check_number("n_resamples", n_resamples, at_least=2, integer=True)
    # Each result is an array of its own until they are stacked, which costs about 20 numbers more.
    check_size(n_resamples, n_values + 20, "The draws", "Use fewer resamples, or ask for less.")
    job = _Job(task, int(make_rng(random_state).integers(2**63)), get_config())
    n_batches = min(n_resamples, _BATCHES_PER_WORKER * effective_n_jobs(n_jobs))
    n_batches = max(n_batches, -(-n_resamples // _LONGEST_BATCH))
    batches = Parallel(n_jobs=n_jobs, return_as="generator", batch_size=1)(
        delayed(_run_batch)(job, int(batch[0]), int(batch[-1]) + 1)
        for batch in np.array_split(np.arange(n_resamples), n_batches)
    )
    from tqdm import tqdm

    outcomes: list[Array | str] = []
    with tqdm(total=n_resamples, disable=not verbose, unit="resample") as progress:
        for batch in batches:
            outcomes += batch
            progress.update(len(batch))
    return _collect(outcomes)


def make_rng(random_state: Seed) -> np.random.Generator:
    """Turn any of the usual kinds of ``random_state`` into a generator."""
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**31 - 1))
    if random_state is not None and not isinstance(random_state, np.random.Generator):
        check_number("random_state", random_state, at_least=0, integer=True)
    return np.random.default_rng(random_state)


def resample_counts(rng: np.random.Generator, weight: Array, strata: Array | None = None) -> Array:
    """Draw how often each row is in one bootstrap sample, counting weights as repeated rows."""
    if strata is None:
        return _multinomial(rng, weight)
    counts = np.zeros(len(weight))
    order = np.argsort(strata, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        counts[rows] = _multinomial(rng, weight[rows])
    return counts


def _multinomial(rng: np.random.Generator, weight: Array) -> Array:
    total = weight.sum()
    if total == 0:
        return np.zeros(len(weight))
    if total > 2**62:
        raise ValueError(f"The weights count {total:.3g} subjects, too many to resample.")
    return rng.multinomial(max(round(total), 1), weight / total).astype(float)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def _run_batch(job: _Job, start: int, stop: int) -> list[Array | str]:
    # One BLAS thread everywhere: no oversubscription, and the same rounding on every backend.
    with _thread_pools().limit(limits=1), config_context(**job.sklearn_config), refitting():
        return [_run_one(job, number) for number in range(start, stop)]


def _run_one(job: _Job, number: int) -> Array | str:
    try:
        value = np.asarray(job.task(np.random.default_rng([job.entropy, number])), dtype=float)
    except (ValueError, FloatingPointError) as error:
        return str(error)
    return value if np.isfinite(value).all() else "The statistic was not finite."


def _collect(outcomes: list[Array | str]) -> Resamples:
    causes = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    values = [outcome for outcome in outcomes if not isinstance(outcome, str)]
    shapes = Counter(value.shape for value in values)
    if len(shapes) > 1:
        usual = shapes.most_common(1)[0][0]
        causes["The statistic changed shape."] = len(values) - shapes[usual]
        values = [value for value in values if value.shape == usual]
    if causes:
        report = (
            f"{causes.total()} of {len(outcomes)} resamples failed and are left out. "
            f"The commonest cause: {causes.most_common(1)[0][0]}"
        )
        if len(values) < 2:
            raise ValueError(report)
        warn(report)
    return Resamples(np.array(values), causes.total())
