"""``N``, the integral of ``S(a | score) h(a)``, for the models of the cumulative hazard.

Each score gets its own Gauss-Legendre cells, cut where it has met set amounts of hazard. So the
integral is as accurate for a wild trial point as for the estimate.
"""

from typing import TYPE_CHECKING

import numpy as np
from numpy.polynomial.legendre import leggauss

from sklbias._typing import Array
from sklbias.distributions._spline_basis import RisingSpline
from sklbias.sampling._onsets import OnsetRate

if TYPE_CHECKING:
    from sklbias.solvers._spline.hazards import LogCumulative

_NODES, _WEIGHTS = (leggauss(6)[0] + 1) / 2, leggauss(6)[1] / 2
# Logs of the hazard met since the window opened.
_LEVELS = np.array([-14, -10, -7, -4.5, -2.7, -1.3, -0.1, 0.9, 1.7, 2.4, 3.0, 3.5])
# A shape of 1 / 6 takes its mean from as far out as the last of these.
_HEAVY_LEVELS = np.r_[_LEVELS[:5], -2, np.arange(-1.3, 4.4, 0.5)]
_LARGEST_LOG = 700


def log_chances(
    model: "LogCumulative", spline: RisingSpline, onsets: OnsetRate, scores: Array
) -> tuple[Array, Array, Array]:
    """``log N`` at ``K`` scores, its gradient (K, D), and its Hessian (K, D, D)."""
    points, weights = _quadrature(model, spline, onsets, scores)
    shape, times = points.shape, np.exp(points).ravel()
    jet = model.jet(spline, points.ravel(), np.repeat(scores, shape[1]))
    cumulative = np.exp(np.minimum(jet.value, 200))
    if len(onsets.parameters):
        basis = onsets.basis(times).T
        logs = onsets.parameters @ basis - cumulative
    else:
        basis = np.empty((0, len(times)))
        with np.errstate(divide="ignore"):
            logs = np.log(onsets.rate(times)) - cumulative
    logs = logs.reshape(shape) + weights
    peak = logs.max(axis=1, keepdims=True)
    share = np.exp(np.maximum(logs - peak, -600))
    total = share.sum(axis=1, keepdims=True)
    share /= total
    # Where nobody is left the hazard is irrelevant, and might overflow once squared.
    cumulative *= share.ravel() > 1e-200

    def by_score(values: Array) -> Array:
        return values.reshape(-1, *shape).transpose(1, 0, 2)

    size, slopes = len(jet.gradient), np.arange(2, len(jet.gradient))
    each = by_score(np.vstack([-cumulative * jet.gradient, basis]))
    mean = each @ share[:, :, None]
    each -= mean
    hessian = (each * share[:, None]) @ each.transpose(0, 2, 1)
    gradient, pull = by_score(jet.gradient), share * cumulative.reshape(shape)
    hessian[:, :size, :size] -= (gradient * pull[:, None]) @ gradient.transpose(0, 2, 1)
    hessian[:, slopes, slopes] += mean[:, 2:size, 0]
    if jet.bend is not None:
        bend = (by_score(jet.bend) @ pull[:, :, None])[..., 0]
        hessian[:, 0, :size] -= bend
        hessian[:, 1:size, 0] -= bend[:, 1:]
    return (peak + np.log(total))[:, 0], mean[..., 0], hessian


def _quadrature(
    model: "LogCumulative", spline: RisingSpline, onsets: OnsetRate, scores: Array
) -> tuple[Array, Array]:
    """Log times, and the logs of their weights in an integral over time, a row for each score."""
    location = scores[:, None] * model.knots_follow_score
    log_risk = scores[:, None] - location
    low, high = onsets.window
    levels = (_LEVELS if spline.slopes.min() > 0.6 else _HEAVY_LEVELS) - log_risk
    if low > 0:
        levels = np.logaddexp(levels[:, 3:], spline(np.log(low) - location))
    fixed = _log_edges(onsets)
    edges = np.concatenate(
        [
            spline.roughly_invert(levels) + location,
            spline.basis.knots[: -1 if model.df == 1 else None] + location,
            np.broadcast_to(fixed, (len(scores), len(fixed))),
        ],
        axis=1,
    )
    limits = np.log(low) if low > 0 else -_LARGEST_LOG, min(np.log(high), _LARGEST_LOG)
    edges = np.clip(np.sort(edges, axis=1), *limits)
    widths = np.diff(edges, axis=1)[..., None]
    points = (edges[:, :-1, None] + widths * _NODES).reshape(len(scores), -1)
    weights = np.log(np.maximum(widths * _WEIGHTS, 1e-300)).reshape(points.shape) + points
    weights[np.repeat(widths[..., 0] == 0, len(_NODES), axis=1)] = -np.inf
    if low > 0:
        return points, weights
    # Before the first edge the curve is flat, and time itself is the variable.
    first = edges[:, :1]
    return np.hstack([first + np.log(_NODES), points]), np.hstack(
        [first + np.log(_WEIGHTS), weights]
    )


def _log_edges(onsets: OnsetRate) -> Array:
    """Where the rate needs a new cell. One that is fitted is smooth, and needs few."""
    if onsets.is_steady:
        return np.zeros(0)
    edges = onsets.edges
    if len(onsets.parameters):
        edges = np.concatenate([edges[7:-3:8], onsets.cuts])
    elif len(onsets.cuts) == 0 and np.ptp(onsets.rate(edges[1:])) == 0:
        return np.zeros(0)
    return np.log(edges[edges > 0])
