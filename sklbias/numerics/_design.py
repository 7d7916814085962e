"""Covariates in coordinates where every solver is well conditioned."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse

from sklbias._checks import MAX_ARRAY_BYTES, check_size
from sklbias._typing import Array

_RANK_TOLERANCE = 1e-7
# How many matrices of columns by columns a fit holds at once.
_SQUARES = 8
_PENALISE = "Set alpha > 0 and l1_ratio > 0 for a penalised fit, which needs none, or drop columns."


@dataclass(frozen=True)
class Whitening:
    """A map to centred, uncorrelated covariates of unit variance that span the columns of ``X``.

    Those are ``(X - center) @ basis``, so coefficients ``b`` on them are ``basis @ b`` in the
    user's units. Where ``X`` is rank deficient, that is the solution of least norm.

    Attributes
    ----------
    center
        The mean of the rows; with strata, a row for each, and all the above holds within them.
    null_space
        Orthonormal combinations of the standardised columns that do not vary over the rows.
    """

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
        """Return the whitened coefficients that are nearest to ``coef``, for a warm start."""
        scale = np.linalg.norm(self.basis, axis=1)
        scale[scale == 0] = 1
        return np.linalg.lstsq(self.basis / scale[:, None], (coef.T / scale).T, rcond=None)[0]

    def apply(
        self, X: Any, strata: Array | None = None, rows: Array | None = None, order: Any = "C"
    ) -> Array:
        """Whiten the rows of ``X``, or those at the positions ``rows``, with no other copy."""
        size = X.shape[0] if rows is None else len(rows)
        check_size(size, self.rank, "A dense copy of X", _PENALISE)
        matrix = np.empty((size, self.rank), order=order)
        for block, centered in _centered(X, self.center, strata, rows):
            matrix[block] = centered @ self.basis
        return matrix


@dataclass(frozen=True)
class Design(Whitening):
    """A whitening, with the ``matrix`` that it makes of the rows."""

    matrix: Array


def whiten(X: Any, weight: Array, strata: Array | None = None) -> Design:
    """Whiten the columns of ``X``, in the same way whatever their origins and units."""
    found = find_whitening(X, weight, strata)
    return Design(found.center, found.basis, found.null_space, found.apply(X, strata))


def find_whitening(X: Any, weight: Array, strata: Array | None = None) -> Whitening:
    """As :func:`whiten`, but make nothing of the size of ``X``, which may be sparse."""
    refuse_wide(X.shape[1])
    share = weight / weight.sum()
    overall = center = share @ X
    given, shift, between = X, np.zeros(X.shape[1]), np.zeros(X.shape[1])
    if is_thin(X):
        X, shift = center_full_columns(X, overall)
        center = share @ X
    if strata is not None:
        center = _stratum_means(X, share, strata)
        between = np.bincount(strata, share) @ (center + shift - overall) ** 2
    covariance = _covariance(X, share, center, strata)
    scale = np.sqrt(np.maximum(np.diag(covariance), 0))
    constant = (scale <= 1e-12 * np.abs(overall)) | (scale**2 <= _RANK_TOLERANCE**2 * between)
    scale[constant] = 1

    factor = ~constant / scale
    variance, axes = np.linalg.eigh(covariance * factor * factor[:, None])
    spread = np.sqrt(np.maximum(variance, 0))
    keep = variance > 1e-6
    if not keep.all():
        # Squaring has lost the small directions, and with them the rank.
        small = axes[:, ~keep]
        spread[~keep], turn = _spread_along(small * factor[:, None], X, share, center, strata)
        axes[:, ~keep] = small @ turn
        keep = spread > np.maximum(_RANK_TOLERANCE, _single_rounding(given) * factor @ np.abs(axes))
    basis = axes[:, keep] / spread[keep] / scale[:, None]
    if keep.all():
        basis = basis @ axes.T  # the symmetric root does not depend on the order or sign of axes
    else:
        flat = np.linalg.qr(axes[:, ~keep] / scale[:, None])[0]
        basis -= flat @ (flat.T @ basis)
        basis[constant] = 0
    return Whitening(center + shift, basis, axes[:, ~keep])


def refuse_wide(n_columns: int) -> None:
    """Refuse, before any is made, matrices of columns by columns that would not fit in memory."""
    if (n_bytes := _SQUARES * 8 * int(n_columns) ** 2) > MAX_ARRAY_BYTES:
        raise ValueError(
            f"X has {n_columns:,} columns, and this fit would need matrices of that many squared "
            f"({n_bytes / 2**30:,.1f} GiB), over the limit of {MAX_ARRAY_BYTES / 2**30:g} GiB. "
            + _PENALISE
        )


def split_fixed(X: Any, weight: Array, columns: Array, values: Array) -> tuple[Any, Array]:
    """The columns that are not held at ``values``, and the centred offset of those that are."""
    offset = X[:, columns] @ values
    others = np.delete(np.arange(X.shape[1]), columns)
    return X[:, others], offset - np.average(offset, weights=weight)


def is_thin(X: Any) -> bool:
    """Whether ``X`` is sparse, and empty enough that sparse products are the faster."""
    return bool(sparse.issparse(X) and X.shape[1] >= 16 and X.nnz < 0.1 * X.shape[0] * X.shape[1])


def center_full_columns(X: Any, center: Array) -> tuple[sparse.csr_array, Array]:
    """Centre the columns of a sparse ``X`` that are mostly filled; return what was subtracted.

    Sums of squares of the result lose nothing to a far origin, such as a calendar year's.
    """
    X = sparse.csr_array(X)
    shift = center * (np.bincount(X.indices, minlength=X.shape[1]) > X.shape[0] / 2)
    if shift.any():
        X = X - sparse.csr_array(np.ones((X.shape[0], 1))) @ sparse.csr_array(shift[None])
    return X, shift


def row_blocks(n_rows: int, n_columns: int) -> Iterator[slice]:
    """Slices of rows that stay in the cache."""
    step = max(2**16 // max(n_columns, 1), 1024)
    return (slice(start, start + step) for start in range(0, n_rows, step))


def gram(matrix: Any, weight: Array) -> Array:
    """``matrix.T @ diag(weight) @ matrix``, for weights of at least 0."""
    if sparse.issparse(matrix):
        return (matrix.T @ (sparse.diags_array(weight) @ matrix)).toarray()
    total, root = np.zeros((matrix.shape[1],) * 2), np.sqrt(np.maximum(weight, 0))
    for block in row_blocks(*matrix.shape):
        scaled = matrix[block].T * root[block]
        total += scaled @ scaled.T
    return total


def _centered(
    X: Any, center: Array, strata: Array | None, rows: Array | None = None
) -> Iterator[tuple[slice, Array]]:
    """Yield blocks of rows, dense and centred."""
    for block in row_blocks(X.shape[0] if rows is None else len(rows), X.shape[1]):
        chosen = block if rows is None else rows[block]
        if sparse.issparse(X):
            part = X[chosen].toarray()
        else:  # take is the faster, but would copy the whole of a strided array
            part = X.take(chosen, axis=0) if rows is not None and X.flags.carray else X[chosen]
        yield block, part - (center if strata is None else center[strata[chosen]])


def _stratum_means(X: Any, share: Array, strata: Array) -> Array:
    within = share / np.maximum(np.bincount(strata, share), np.finfo(float).tiny)[strata]
    means = sparse.csr_array((within, (strata, np.arange(len(strata))))) @ X
    return means.toarray() if sparse.issparse(means) else means


def _covariance(X: Any, share: Array, center: Array, strata: Array | None) -> Array:
    if is_thin(X):
        sizes = np.ones(1) if strata is None else np.bincount(strata, share)
        squares = gram(X, share)
        covariance = squares - gram(np.atleast_2d(center), sizes)
        lost = np.diag(covariance) <= 1e-12 * np.diag(squares)
        covariance[lost] = covariance[:, lost] = 0
        return covariance
    covariance = np.zeros((X.shape[1],) * 2)
    for block, centered in _centered(X, center, strata):
        centered *= np.sqrt(share[block, None])
        covariance += centered.T @ centered
    return covariance


def _spread_along(
    directions: Array, X: Any, share: Array, center: Array, strata: Array | None
) -> tuple[Array, Array]:
    """The singular values and right singular vectors of the centred ``X @ directions``."""
    triangle = np.zeros((0, directions.shape[1]))
    if is_thin(X):
        X, center, directions = X @ directions, center @ directions, np.eye(triangle.shape[1])
    for block, centered in _centered(X, center, strata):
        along = centered @ directions * np.sqrt(share[block, None])
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, along]), mode="r"))
    _, spread, transposed = linalg.svd(triangle, lapack_driver="gesvd")
    return np.pad(spread, (0, triangle.shape[1] - len(spread))), transposed.T


def _single_rounding(X: Any) -> Array:
    """The rounding error of each column that has been through float32, and 0 for the others."""
    # By column: whether any value is not single, whether any is fractional, and the largest.
    found = np.zeros((3, X.shape[1]))

    def traits(values: Array) -> list[Array]:
        with np.errstate(over="ignore"):
            return [values.astype(np.float32) != values, np.round(values) != values, np.abs(values)]

    if sparse.issparse(X):
        X = sparse.csr_array(X)
        for most, trait in zip(found, traits(X.data), strict=True):
            np.maximum.at(most, X.indices, trait.astype(float))
    else:
        for block in row_blocks(*X.shape):
            found = np.maximum(found, [trait.max(axis=0) for trait in traits(X[block])])
    return (1 - found[0]) * found[1] * found[2] * 2.0**-24
