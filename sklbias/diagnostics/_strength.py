"""How many standard errors a fit's effects are worth, roughly, whatever the model."""

import numpy as np
from scipy import sparse

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._fit import Fit
from sklbias.solvers._evidence.rows import spread_rows

#: A bias of this many standard errors takes a 95% interval down to 93%.
HARMFUL_BIAS = 0.42
_ROWS = 200


def strength(X: Array, cohort: Cohort, fit: Fit) -> float:
    """The spread of the rows' log hazards, times the root of the number of events.

    A bias that is a share of every effect is about that share of this, in standard errors. Where
    entry is modelled, a censored row is worth a third of an event.
    """
    features, strata = fit.split(X[spread_rows(len(cohort), _ROWS)])
    if strata is not None:  # baselines differ too, so all the rows are given the commonest
        codes = np.full((len(strata), 1), float(np.bincount(strata).argmax()))
        is_sparse = sparse.issparse(features)
        features = sparse.hstack([features, codes], "csr") if is_sparse else np.c_[features, codes]
    hazards = fit.distributions(features).cumulative_hazard(np.quantile(cohort.time, [0.5]))
    spread = np.std(np.log(np.clip(hazards, 1e-6, 1e6)))
    worth = np.where(cohort.event, 1, cohort.sampling.prevalent(cohort) / 3)
    return float(spread * np.sqrt(cohort.weight @ worth))
