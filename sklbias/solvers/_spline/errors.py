"""Standard errors of fitted curves, by the delta method."""

import numpy as np

from sklbias._typing import Array
from sklbias.sampling._choice import UNBIASED
from sklbias.solvers._spline.baseline import scores_of
from sklbias.solvers._spline.curves import Curves
from sklbias.solvers._spline.rows import Rows

_BLOCK = 2**16


def survival_std_error(
    curves: Curves,
    coef: Array,
    covariance: Array,
    features: Array,
    strata: Array | None,
    times: Array,
    given: Array | None,
) -> Array:
    """Of ``S(t) / S(given)``, whose log is the log-likelihood of a row censored at ``t``."""
    errors = np.zeros((len(features), times.shape[-1]))
    times = np.broadcast_to(times, errors.shape)
    starts = np.zeros(len(features)) if given is None else np.maximum(given, 0)
    asked = (times > starts[:, None]) & np.isfinite(times)
    bounds, n_scores = coef.size + curves.bounds, len(coef)
    for code, (baseline, theta) in enumerate(zip(curves.baselines, curves.thetas, strict=True)):
        own = np.r_[: coef.size, bounds[code] : bounds[code + 1]]
        pairs = np.argwhere(asked if strata is None else asked & (strata == code)[:, None])
        for first in range(0, len(pairs), _BLOCK):
            row, column = pairs[first : first + _BLOCK].T
            columns, zeros = features[row].T, np.zeros(len(row))
            with np.errstate(all="ignore"):
                log_start = None if given is None else np.log(starts[row])
                rows = Rows(np.log(times[row, column]), zeros, zeros, log_start)
                for block, terms in baseline.terms(theta, UNBIASED, rows, scores_of(coef, columns)):
                    in_coef = terms.gradient[:n_scores, None] * columns[: coef.shape[1], block]
                    gradient = np.vstack([*in_coef, terms.gradient[n_scores:]])
                    variance = np.sum(gradient * (covariance[np.ix_(own, own)] @ gradient), axis=0)
                    error = np.exp(terms.value) * np.sqrt(variance)
                    errors[row[block], column[block]] = np.where(np.isfinite(error), error, 0)
    return errors
