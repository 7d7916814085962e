"""``log N``, with ``N`` the integral of ``S(a) h(a)``, for lognormal and Weibull times.

Derivatives are in a row's location, the scale, and the parameters of the rate ``h``. As for the
smooth baselines, ``N`` is integrated at a few locations and interpolated between them.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from sklbias._typing import Array
from sklbias.distributions._error_laws import ErrorLaw
from sklbias.numerics._interpolation import interpolate
from sklbias.sampling._onsets import OnsetRate

_NODES, _WEIGHTS = (leggauss(5)[0] + 1) / 2, leggauss(5)[1] / 2
# A cell ends wherever this much hazard has been met since the window of onsets opened.
_HAZARDS = np.exp(np.r_[-20, -16, -13, -10, -8, -6, -4.5, -3.5, np.arange(-2.7, 4.6, 0.45)])
_LARGEST_LOG = 700


class Chances(NamedTuple):
    """Of shapes (n,), (n, D) and (n, D, D)."""

    value: Array
    slope: Array
    bend: Array


def log_chances(law: ErrorLaw, onsets: OnsetRate, location: Array, scale: float) -> Chances:
    """At any finite locations."""
    size = 2 + len(onsets.parameters)
    if onsets.is_steady:
        value, slope, bend = law.log_mean(scale)
        return Chances(
            location + value,
            np.broadcast_to([1.0, slope], (len(location), 2)),
            np.broadcast_to(np.diag([0.0, bend]), (len(location), 2, 2)),
        )
    table = interpolate(lambda at: _integrate(law, onsets, at, scale), location, min(scale, 1.0))
    return Chances(
        table[:, 0], table[:, 1 : 1 + size], table[:, 1 + size :].reshape(-1, size, size)
    )


def _integrate(law: ErrorLaw, onsets: OnsetRate, location: Array, scale: float) -> Array:
    """The value, the gradient and the flattened Hessian, side by side."""
    logs, widths = _quadrature(law, onsets, location, scale)
    times, z = np.exp(logs).ravel(), np.minimum((logs - location[:, None]) / scale, 200)
    height, slope, bend = law.log_survival(z)
    basis = onsets.basis(times)
    with np.errstate(divide="ignore"):
        rate = basis @ onsets.parameters if basis.size else np.log(onsets.rate(times))
        height = height + np.log(widths) + rate.reshape(z.shape)
    peak = height.max(axis=1, keepdims=True)
    share = np.exp(height - peak)
    total = share.sum(axis=1, keepdims=True)
    share /= total

    slope, bend = np.where(share > 0, [slope / scale, bend / scale**2], 0)
    each = np.dstack([-slope, -slope * z, basis.reshape(*z.shape, -1)])
    mean = share[:, None] @ each
    each -= mean
    hessian = (each * share[..., None]).transpose(0, 2, 1) @ each
    mixed = bend * z + slope / scale
    own = np.array([[bend, mixed], [mixed, z * (mixed + slope / scale)]])
    hessian[:, :2, :2] += np.einsum("ijkn,kn->kij", own, share)
    return np.hstack([peak + np.log(total), mean[:, 0], hessian.reshape(len(z), -1)])


def _quadrature(
    law: ErrorLaw, onsets: OnsetRate, location: Array, scale: float
) -> tuple[Array, Array]:
    """Log times and their weights, a row for each location, on cells that suit ``S`` and ``h``."""
    with np.errstate(divide="ignore"):
        low, high = np.log(onsets.window)
    before = law.cumulative_hazard((low - location[:, None]) / scale)
    own = location[:, None] + scale * law.invert(before + _HAZARDS)
    fixed = np.log(onsets.edges[onsets.edges > 0])
    if len(onsets.parameters):
        fixed = np.r_[fixed[::3], fixed[-1], np.log(onsets.cuts)]
    edges = np.sort(np.hstack([own, np.tile(fixed, (len(own), 1))]), axis=1)
    edges = edges.clip(max(low, -_LARGEST_LOG), min(high, _LARGEST_LOG))
    widths = np.diff(edges)[..., None]
    logs = (edges[:, :-1, None] + widths * _NODES).reshape(len(own), -1)
    weights = (widths * _WEIGHTS).reshape(logs.shape) * np.exp(logs)
    # Before the first edge the curve is flat, and time itself is the variable.
    first = edges[:, :1]
    early = np.exp(first) * _WEIGHTS * np.isinf(low)
    return np.hstack([first + np.log(_NODES), logs]), np.hstack([early, weights])
