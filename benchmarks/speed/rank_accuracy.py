"""How far the smoothed rank estimate is from the root of the exact, O(n^2) equation.

python -m benchmarks.speed.rank_accuracy
"""

from functools import partial

import numpy as np

from sklbias import LBAcceleratedFailureTime
from sklbias.cohort._validate import as_cohort
from sklbias.datasets import make_prevalent_cohort
from tests.solvers.aft.rank_twin import rank_equation, step_root

COEF = np.array([0.5, -0.5, 0.25, -0.25, 0.0])


def distances(seed, errors, n=2000, coef=COEF, method="rank", sampling="length-biased"):
    """For one cohort, in standard errors. The exact search starts from the truth, not from ours."""
    X, y = make_prevalent_cohort(
        n,
        model="aft",
        coef=coef,
        errors=errors,
        censoring=0.35,
        sampling=sampling,
        random_state=seed,
    )
    model, cohort = LBAcceleratedFailureTime(method, sampling).fit(X, y), as_cohort(y, sampling)
    std_error = np.sqrt(np.diag(model.__sklbias_fit__().fit.covariance(X, cohort)))
    exact = step_root(partial(rank_equation, X=X, cohort=cohort, method=method), coef, std_error)
    return np.abs(model.coef_ - exact) / std_error


def rank_error():
    """The largest distance over five coefficients and three cohorts of 2,000 rows."""
    shapes = ["normal", "extreme-value", "uniform"]
    return float(max(distances(seed, errors).max() for seed, errors in enumerate(shapes)))


if __name__ == "__main__":
    print(f"{rank_error():.3f} standard errors")
