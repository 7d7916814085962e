"""Whether a predicted mean says more of the times after follow-up than of those within it."""

from collections.abc import Iterator

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Distributions
from sklbias.fits._findings import Finding
from sklbias.solvers._evidence.rows import spread_rows

# So many rows, evenly spread, are looked at: enough to tell a share to a few percent.
_ROWS = 200
# Under any strong effect a few extreme rows outlive a sound study, and those alone are no alarm.
_FEW = 0.05


def means_beyond_the_data(
    predicted: Distributions, last: float, given: Array | None = None
) -> Iterator[Finding]:
    """Doubt means of which most lies after ``last``, the last time of the training rows.

    A step curve's mean stops at its end. With a constant hazard, the share of the whole mean that
    it then lacks is the share still alive.
    """
    rows = spread_rows(len(predicted), _ROWS)
    some, start = predicted.take(rows), None if given is None else given[rows]
    prognosis = some.given(start)
    with np.errstate(all="ignore"):
        if some.smooth:
            lived = np.zeros(len(rows)) if start is None else start
            within = prognosis.mean(np.maximum(last, lived)) - lived
            share = 1 - within / (prognosis.mean() - lived)
        else:
            share = prognosis.survival(some.end()[:, None])[:, 0] * ~prognosis.unanswered()
    if (doubtful := share > 0.5).mean() <= _FEW:
        return
    whose = "the mean" if len(predicted) == 1 else f"the means of {doubtful.mean():.0%} of the rows"
    typical = np.median(share[doubtful])
    problem = (
        f"About {typical:.0%} of {whose} lies past the last time in the data, {last:g}, where the "
        "curve is extrapolated"
        if some.smooth
        else f"The curves behind {whose} end with about {typical:.0%} still alive, and a mean "
        "stops where its curve does, so it is far too short"
    )
    yield Finding(
        "extrapolation",
        f"{problem}. Report a restricted mean, predict_distribution(model, X).mean(horizon), or "
        "survival at a time within the data.",
    )
