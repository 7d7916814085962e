"""A density ratio's baseline for times whose tail is lighter than a gamma's, such as Weibull times.

The usual baseline bends away from a gamma only as far as its penalty lets it. With a few hundred
such times that biases the curves by a standard error, which is too little for the check of the
baseline to see. A term in ``t**2`` mends it, and a score test says when one is needed.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg
from scipy.special import chdtrc

from sklbias._typing import Array
from sklbias.solvers._spline.curves import Curves
from sklbias.solvers._spline.likelihood import Likelihood
from sklbias.solvers._spline.ratio import DensityRatio, TiltedSpline
from sklbias.solvers._spline.rows import Rows

#: A value of ``df``: the knots of ``"auto"``, and the square.
SQUARED = "auto, with a square"
# The square follows its tangent from this multiple of the last knot, so that it cannot put a spike
# of mass at the horizon. The spread of its prior is wide, and only keeps the search finite.
_STRAIGHT_FROM, _SPREAD = 1.25, 20.0


class SquaredSpline(TiltedSpline):
    """The last entry of ``theta`` multiplies the square of the time over the last knot's."""

    @classmethod
    def of(cls, plain: Any) -> "SquaredSpline":
        return cls(plain.links, plain.basis, plain.edges, plain.new_links)

    def features(self, points: Array) -> Array:
        time = np.exp(points - self.basis.knots[-1])
        inside = np.minimum(time, _STRAIGHT_FROM)
        return np.vstack([super().features(points), inside * (2 * time - inside)])

    def start(self, rows: Rows, score: Array) -> Array:
        return np.append(super().start(rows, score), 0)

    @cached_property
    def _roughness(self) -> Array:
        return linalg.block_diag(super()._roughness, _SPREAD**-2)


@dataclass(frozen=True)
class SquaredRatio(DensityRatio):
    """The family of :class:`SquaredSpline`."""

    def place(self, rows: Rows, score: Array, df: Any) -> TiltedSpline:
        return SquaredSpline.of(super().place(rows, score, "auto"))

    def restore(self, state: Array) -> TiltedSpline:
        return SquaredSpline.of(super().restore(state))


def square_pvalue(likelihood: Likelihood, coef: Array) -> float:
    """The score test, at the maximum of a plain likelihood, against a square in each stratum."""
    curves = likelihood.curves
    wider = Curves(
        [SquaredSpline.of(each) for each in curves.baselines],
        [np.append(theta, 0) for theta in curves.thetas],
    )
    likelihood = replace(likelihood, curves=wider)
    value, gradient, information = likelihood.objective(likelihood.pack(coef))
    if not np.isfinite(value):
        return 1.0
    step = np.linalg.lstsq(information, gradient, rcond=None)[0]
    statistic = gradient @ step * likelihood.total_weight / likelihood.unit
    # A heavier tail is left to the knots: a rising square would have no finite integral.
    is_lighter = step[likelihood.bounds[1:] - 1].sum() < 0
    return float(chdtrc(len(curves.thetas), statistic)) if is_lighter and statistic > 0 else 1.0
