"""Running a random task many times, with the same draws on any number of workers."""

from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache, partial
from itertools import pairwise
from operator import call
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from joblib import effective_n_jobs, wrap_non_picklable_objects
from joblib.parallel import MultiprocessingBackend, get_active_backend
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import ThreadpoolController

from sklbias._checks import check_number, check_size
from sklbias._typing import Array, Seed
from sklbias._warnings import refitting, warn

_BATCHES_PER_WORKER = 64
# Dask finishes the batches that it has been handed even after an interrupt, so they stay short.
_LONGEST_BATCH = 32
# The first batch tells how long the rest will take. The median of three ignores a slow start.
_FIRST_BATCH = 3
_LONG_SECONDS = 60
_NOT_FINITE = "The statistic was not finite."
Task = Callable[[np.random.Generator], Any]
_thread_pools = cache(ThreadpoolController)


class Resampling(NamedTuple):
    """The user's options, in the order that :func:`run_resamples` takes them."""

    n_resamples: int
    random_state: Seed
    n_jobs: int | None
    verbose: bool


@dataclass(frozen=True)
class Resamples:
    """The results of the resamples that succeeded, one a row, and the count of the others."""

    values: Array
    n_failed: int

    def spread(self, confidence_level: float) -> Array:
        """The standard error, and the lower and upper percentile limits, stacked."""
        tail = (1 - confidence_level) / 2
        limits = np.quantile(self.values, [tail, 1 - tail], axis=0, method="weibull")
        return np.stack([self.values.std(axis=0, ddof=1), *limits])


def resampled_pvalue(statistic: float, null: Array) -> float:
    """Count the statistic as one of the resamples under the null, so that this is never 0."""
    return float((1 + np.sum(null >= statistic * (1 - 1e-9))) / (1 + len(null)))


def _run_batch(task: Task, entropy: int, start: int, stop: int) -> tuple[list[Any], list[float]]:
    """The value of each of these resamples, or why it failed, and the clock around each."""
    outcomes: list[Array | str] = []
    # One BLAS thread everywhere: no oversubscription, and the same rounding on every backend.
    with _thread_pools().limit(limits=1), refitting():
        clock = [perf_counter()]
        for number in range(start, stop):
            try:
                value = np.asarray(task(np.random.default_rng([entropy, number])), float)
                outcomes.append(value if np.isfinite(value).all() else _NOT_FINITE)
            except (ValueError, FloatingPointError) as error:
                outcomes.append(str(error))
            clock.append(perf_counter())
    return outcomes, clock


def run_resamples(
    task: Task,
    n_resamples: int,
    random_state: Seed,
    n_jobs: int | None,
    verbose: bool | int,
    *,
    n_values: int = 1,
    shortcut: str = "",
) -> Resamples:
    """Call ``task(rng)``, which returns about ``n_values`` numbers, once a resample.

    A resample fails if the task raises a ``ValueError``, does not converge, or returns a value
    that is not finite. Failures are counted, and reported in one warning that gives their cause.
    A long run with no progress bar warns as it starts, and names any ``shortcut``, a sentence.
    """
    check_number("n_resamples", n_resamples, at_least=2, integer=True)
    # Each result is an array of its own until they are stacked, which costs about 20 numbers more.
    check_size(n_resamples, n_values + 20, "The draws", "Use fewer resamples, or ask for less.")
    from tqdm import tqdm

    job = partial(_run_batch, task, int(make_rng(random_state).integers(2**63)))
    n_workers, backend = effective_n_jobs(n_jobs), get_active_backend()[0]
    return_as = "generator" if backend.supports_return_generator else "list"
    outcomes: list[Array | str] = []
    with (
        _sent_to_workers(job, backend) if n_workers > 1 else nullcontext(job) as run,
        tqdm(total=n_resamples, disable=not verbose, unit="resample") as progress,
    ):
        for batch, clock in Parallel(n_jobs=n_jobs, return_as=return_as, batch_size=1)(
            delayed(call)(run, start, stop)
            for start, stop in pairwise(_batch_edges(n_resamples, n_workers))
        ):
            # A backend that returns a list has finished by now.
            if not outcomes and not verbose and return_as == "generator":
                each = float(np.median(np.diff(clock)))
                _warn_if_long(each * (n_resamples - len(batch)) / n_workers, n_resamples, shortcut)
            outcomes += batch
            progress.update(len(batch))
    return _collect(outcomes)


def _batch_edges(n_resamples: int, n_workers: int) -> list[int]:
    size = min(-(-n_resamples // (_BATCHES_PER_WORKER * n_workers)), _LONGEST_BATCH)
    # With few resamples a worker, the others would wait for a first batch of several.
    first = _FIRST_BATCH if n_resamples >= _FIRST_BATCH * n_workers else 1
    return [0, *range(first, n_resamples, size), n_resamples]


def _warn_if_long(seconds: float, n_resamples: int, shortcut: str) -> None:
    if seconds > _LONG_SECONDS:
        warn(
            f"These {n_resamples:,} resamples will take about {seconds / 60:,.0f} min. n_jobs=-1 "
            "uses every core, a lower n_resamples is quicker but noisier, and verbose=True shows "
            f"the progress. {shortcut}".rstrip()
        )


def _sent_to_workers(job: Callable[..., Any], backend: Any) -> AbstractContextManager[Any]:
    """Stand in for the job in a form that suits the backend."""
    if hasattr(getattr(backend, "client", None), "register_plugin"):
        from sklbias._dask import kept_on_workers

        return kept_on_workers(job, backend.client)
    if isinstance(backend, MultiprocessingBackend):  # Its plain pickle takes no lambda or closure.
        return nullcontext(wrap_non_picklable_objects(job, keep_wrapper=False))
    return nullcontext(job)


def make_rng(random_state: Seed) -> np.random.Generator:
    """Turn any of the usual kinds of ``random_state`` into a generator.

    As in scikit-learn, None draws on NumPy's global state, which ``numpy.random.seed`` fixes.
    """
    if random_state is None:
        return np.random.default_rng(check_random_state(None).randint(2**31 - 1, size=4))
    if isinstance(random_state, np.random.RandomState):
        random_state = int(random_state.randint(2**31 - 1))
    if not isinstance(random_state, np.random.Generator):
        check_number("random_state", random_state, at_least=0, integer=True)
    return np.random.default_rng(random_state)


def resample_counts(rng: np.random.Generator, weight: Array, strata: Array | None = None) -> Array:
    """Draw how often each row is in one bootstrap sample, counting weights as repeated rows."""
    if (total := weight.sum()) > 2**62:
        raise ValueError(f"The weights count {total:.3g} subjects, too many to resample.")
    if strata is None:
        return rng.multinomial(max(round(total), 1), weight / total) * 1.0 if total else 0 * weight
    counts, order = np.zeros(len(weight)), np.argsort(strata, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        counts[rows] = resample_counts(rng, weight[rows])
    return counts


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
