"""Running replications in parallel, and printing their results with Monte Carlo error."""

import warnings
import zlib
from dataclasses import dataclass, field
from unittest.mock import patch

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits

from sklbias.diagnostics import _checks


@dataclass(frozen=True)
class Runner:
    """Runs the replications of a study; `scale` multiplies their number."""

    scale: float = 1.0
    n_jobs: int = -1
    checks: bool = True
    headlines: list = field(default_factory=list)

    def headline(self, what, measured):
        """Note a result for the manual, with its figures computed from this run.

        A row holds one figure, or one range. A dict gives several rows, with a label for each.
        """
        if not isinstance(measured, dict):
            self.headlines.append((what, measured))
            return
        for k, (label, figure) in enumerate(measured.items()):
            self.headlines.append((f"… {label}" if k else f"{what}: {label}", figure))

    def count(self, replications):
        return max(4, round(replications * self.scale))

    def replicate(self, name, replications, function, *args):
        """Stack `function(rng, *args)` over the replications. `name` and `args` fix the seeds."""
        seed = zlib.crc32(f"{name}{args!r}".encode())
        batches = np.array_split(np.arange(self.count(replications)), 16)
        results = Parallel(n_jobs=self.n_jobs)(
            delayed(_run_batch)(function, args, seed, batch, self.checks) for batch in batches
        )
        return np.array([row for batch in results for row in batch], dtype=float)


def _run_batch(function, args, seed, numbers, checks):
    listed = _checks.CHECKS if checks else (_checks.check_convergence,)
    with threadpool_limits(1), warnings.catch_warnings(), patch.object(_checks, "CHECKS", listed):
        warnings.simplefilter("ignore", UserWarning)
        return [function(np.random.default_rng([seed, number]), *args) for number in numbers]


def percent(hits):
    """A share, in percent, with its standard error."""
    share = np.mean(hits)
    return f"{100 * share:.1f} ± {100 * np.sqrt(share * (1 - share) / len(hits)):.1f}"


def judged(hits, low, high=100):
    """As `percent`, and marked if it lies outside the range that it should be in."""
    return percent(hits) + ("" if low <= round(100 * np.mean(hits), 1) <= high else ", missed")


def span(values, digits=1):
    """The least and the greatest of some figures."""
    least, greatest = f"{np.min(values):.{digits}f}", f"{np.max(values):.{digits}f}"
    return least if least == greatest else f"{least} to {greatest}"


def mean(values, digits=3):
    """A mean with its standard error."""
    error = np.std(values, ddof=1) / np.sqrt(len(values))
    return f"{np.mean(values):.{digits}f} ± {error:.{digits}f}"


def spread(values, digits=3):
    """A standard deviation with its standard error."""
    deviation = np.std(values, ddof=1)
    error = np.std((values - np.mean(values)) ** 2) / (2 * deviation * np.sqrt(len(values)))
    return f"{deviation:.{digits}f} ± {error:.{digits}f}"


def table(header, rows):
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)
