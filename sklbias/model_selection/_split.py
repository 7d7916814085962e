"""Folds that share out the events evenly."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.model_selection import BaseCrossValidator

from sklbias._checks import check_number
from sklbias._resampling import make_rng
from sklbias._typing import Array, Seed
from sklbias._warnings import warn
from sklbias.cohort._validate import as_cohort


class EventStratifiedKFold(BaseCrossValidator):
    """K folds, whose sizes and numbers of events each differ by at most one.

    The events, cause by cause, and then the censored rows, are dealt out in turn like cards. So
    even without shuffling, a table that is sorted by time or by group is spread over all the folds.

    Parameters
    ----------
    n_splits : int, default=5
        The number of folds.
    shuffle : bool, default=False
        Shuffle the rows before dealing them.
    random_state : int, Generator or RandomState, optional
        The seed of the shuffle.

    See Also
    --------
    sklearn.model_selection.GroupKFold : For subjects with several rows.

    Examples
    --------
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.model_selection import EventStratifiedKFold
    >>> X, y = load_channing_house()
    >>> [int(y["event"][test].sum()) for _, test in EventStratifiedKFold().split(X, y)]
    [35, 34, 34, 34, 34]
    """

    def __init__(
        self, n_splits: int = 5, *, shuffle: bool = False, random_state: Seed = None
    ) -> None:
        check_number("n_splits", n_splits, at_least=2, integer=True)
        if not isinstance(shuffle, bool | np.bool_):
            raise ValueError(f"shuffle must be True or False; got {shuffle!r}.")
        if random_state is not None and not shuffle:
            raise ValueError("random_state has no effect unless shuffle=True.")
        self.n_splits = n_splits
        self.shuffle = shuffle
        self.random_state = random_state

    def get_n_splits(self, X: Any = None, y: Any = None, groups: Any = None) -> int:
        """Return the number of folds.

        Parameters
        ----------
        X, y, groups : object, optional
            Ignored.

        Returns
        -------
        int
            ``n_splits``.
        """
        return self.n_splits

    def split(self, X: Any, y: Any = None, groups: Any = None) -> Iterator[tuple[Array, Array]]:
        """Yield the positions of the training rows and of the test rows of each fold.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features) or None
            Only its length is read.
        y : array-like of shape (n_samples,)
            In any form that ``fit`` takes.
        groups : None
            Ignored.

        Yields
        ------
        train, test : ndarray
            Positions of rows.
        """
        if y is None:
            raise ValueError("EventStratifiedKFold needs y to find the events: call split(X, y).")
        if groups is not None:
            warn("EventStratifiedKFold ignores groups. To keep them together, use GroupKFold.")
        rows = as_cohort(y, "unbiased")
        n_rows, suit = len(rows), ~rows.event if rows.cause is None else -rows.cause
        if X is not None and (given := X.shape[0] if hasattr(X, "shape") else len(X)) != n_rows:
            raise ValueError(f"X has {given} rows and y has {n_rows}.")
        if self.n_splits > n_rows:
            raise ValueError(f"n_splits={self.n_splits} is more than the {n_rows} rows.")
        deck = (
            make_rng(self.random_state).permutation(n_rows) if self.shuffle else np.arange(n_rows)
        )
        fold = np.empty(n_rows, dtype=np.intp)
        fold[deck[np.argsort(suit[deck], kind="stable")]] = np.arange(n_rows) % self.n_splits
        for number in range(self.n_splits):
            yield np.flatnonzero(fold != number), np.flatnonzero(fold == number)
