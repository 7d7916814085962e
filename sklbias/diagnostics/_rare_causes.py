"""Whether each competing cause has the events that its part of the model needs."""

from collections.abc import Iterator

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._messages import show
from sklbias.fits._findings import Finding
from sklbias.fits._fit import Fit
from sklbias.sampling._base import weight_of_one
from sklbias.solvers._competing.causes import CompetingFit

# The lower end of the usual rule of five to ten events for each coefficient of a Cox model.
_EVENTS_EACH = 5


def check_rare_causes(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    """Find the causes with very few events, or with none in some stratum."""
    if not isinstance(fit, CompetingFit) or cohort.cause is None or len(fit.causes) < 2:
        return
    features, strata = fit.split(X)
    weight, n_features = cohort.weight / weight_of_one(cohort.weight), features.shape[1]
    for k, label in enumerate(fit.causes.tolist()):
        own = cohort.cause == k
        if (count := weight[own].sum()) < _EVENTS_EACH * max(n_features, 1):
            estimates = (
                f"incidence and its {n_features} coefficient(s)" if n_features else "incidence"
            )
            yield Finding(
                "extrapolation",
                f"The cause {show(label)} has only {count:.3g} event(s), too few for its "
                f"{estimates}: the estimates may be far out, and the intervals too short. Merge "
                "it with another cause, which may also be a misspelling of it.",
            )
        elif strata is not None and len(lacking := np.setdiff1d(strata, strata[own])):
            others = f" or in {len(lacking) - 1:,} others" if len(lacking) > 1 else ""
            yield Finding(
                "extrapolation",
                f"The cause {show(label)} has no event in the stratum "
                f"{fit.settings.stratum(lacking[0])!r}{others}. Its incidence there is predicted "
                "as 0 or next to it, whatever the true risk, though the coefficients are sound. "
                "Merge strata, or make their column a covariate.",
            )
