"""Covariates in coordinates where every solver is well conditioned."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from sklbias._typing import Array

_RANK_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Design:
    """Centred, uncorrelated covariates of unit variance that span the columns of ``X``.

    ``matrix = (X - center) @ basis``, so coefficients ``b`` on ``matrix`` are ``basis @ b`` in the
    user's units. Where ``X`` is rank deficient, that is the solution of least norm.

    Attributes
    ----------
    null_space
        Orthonormal combinations of the standardised columns that do not vary over the rows.
    """

    matrix: Array
    center: Array
    basis: Array
    null_space: Array

    @property
    def rank(self) -> int:
        return int(self.basis.shape[1])

    @property
    def identified(self) -> Array:
        """Whether the data determine each column's coefficient."""
        return np.linalg.norm(self.null_space, axis=1) < 1e-5

    def reduce(self, coef: Array) -> Array:
        """Return the coefficients on ``matrix`` that are nearest to ``coef``, for a warm start."""
        scale = np.linalg.norm(self.basis, axis=1)
        scale[scale == 0] = 1
        return np.linalg.lstsq(self.basis / scale[:, None], (coef.T / scale).T, rcond=None)[0]


def whiten(X: Array, weight: Array) -> Design:
    """Whiten the columns of ``X``, in the same way whatever their origins and units."""
    share = weight / weight.sum()
    center = share @ X
    centered = X - center
    root = centered * np.sqrt(share)[:, None]
    covariance = root.T @ root
    scale = np.sqrt(np.diag(covariance))
    constant = scale <= 1e-12 * np.abs(center)
    scale[constant] = 1

    spread, axes = _principal_axes(root, covariance, ~constant / scale)
    keep = spread > _RANK_TOLERANCE
    if spread.min(initial=1) < 1e-3:
        keep &= spread > _single_rounding(X) * ~constant / scale @ np.abs(axes)
    basis = axes[:, keep] / spread[keep] / scale[:, None]
    if keep.all():
        basis = basis @ axes.T  # the symmetric root does not depend on the order or sign of axes
    else:
        flat = np.linalg.qr(axes[:, ~keep] / scale[:, None])[0]
        basis -= flat @ (flat.T @ basis)
        basis[constant] = 0
    return Design(centered @ basis, center, basis, axes[:, ~keep])


def _single_rounding(X: Array) -> Array:
    """The rounding error of each column that has been through float32, and 0 for the others."""
    with np.errstate(over="ignore"):
        rounded = (X.astype(np.float32) == X).all(axis=0) & (np.round(X) != X).any(axis=0)
    return rounded * np.abs(X).max(axis=0) * 2.0**-24


def _principal_axes(root: Array, covariance: Array, factor: Array) -> tuple[Array, Array]:
    """Of ``root * factor``, given the Gram matrix of ``root``."""
    variance, axes = np.linalg.eigh(covariance * factor * factor[:, None])
    if variance.min(initial=1) > 1e-6:
        return np.sqrt(variance), axes
    # Squaring has lost the small directions, and with them the rank.
    _, spread, transposed = linalg.svd(np.linalg.qr(root * factor, mode="r"), lapack_driver="gesvd")
    return np.pad(spread, (0, root.shape[1] - len(spread))), transposed.T


def hold_fixed(X: Array, weight: Array, columns: Array, values: Array) -> tuple[Design, Array]:
    """For a profile likelihood: the design of the other columns, and the centred offset."""
    offset = X[:, columns] @ values
    return whiten(np.delete(X, columns, axis=1), weight), offset - np.average(
        offset, weights=weight
    )
