"""A test of each column alone, for scikit-learn's univariate selectors."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import chdtrc
from sklearn.utils.validation import check_array

from sklbias._typing import Array
from sklbias.cohort._validate import check_aligned
from sklbias.metrics._held_out import followed_rows
from sklbias.numerics._sums import Spans
from sklbias.solvers._npmle.product_limit import step_hazards, survivors

# Columns are made dense in blocks of about this many numbers.
_BLOCK = 2**21


def log_rank_scores(X: Any, y: Any) -> tuple[Array, Array]:
    """Test each column alone for an effect on the hazard: a ``score_func`` for ``SelectKBest``.

    This is the score test of Cox's model, which for a 0/1 column is the log-rank test. Rows are at
    risk from their entry, so it holds under any sampling. scikit-learn's own functions cannot read
    a survival target.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        Numbers, with none missing.
    y : array-like of shape (n_samples,)
        From :func:`~sklbias.make_target`. Without entry times, all rows were followed from onset.

    Returns
    -------
    statistic : ndarray of shape (n_features,)
        Chi-squared on one degree of freedom; 0 for a constant column.
    pvalue : ndarray of shape (n_features,)
        Not corrected for the number of columns.

    See Also
    --------
    sklbias.inference.logrank_test : For groups, with strata, weights and clusters.

    Examples
    --------
    >>> from sklearn.feature_selection import SelectKBest
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.metrics import log_rank_scores
    >>> X, y = make_prevalent_cohort(300, model="cox", coef=(0, 2, 0), random_state=0)
    >>> SelectKBest(log_rank_scores, k=1).fit(X, y).get_support()
    array([False,  True, False])
    """
    check_aligned(X=X, y=y)
    X = check_array(X, "csc", dtype=np.float64, input_name="X")
    everyone = followed_rows(y, None, "log_rank_scores")
    if X.shape[0] != len(everyone):
        raise ValueError(f"X has {X.shape[0]} rows and y has {len(everyone)}.")
    cohort = everyone.take(everyone.informative)
    events, others = cohort.event_counts, survivors(cohort)
    spans = Spans(cohort.first_at_risk, cohort.time_index + 1, len(events))
    hazard, at_risk = step_hazards(events, others), np.maximum(events + others, 1)
    # The hypergeometric variance of tied events, for each row at risk.
    spread = hazard * others / np.maximum(at_risk - 1, 1)
    residual, exposure = cohort.event - spans.while_at_risk(hazard), spans.while_at_risk(spread)
    statistic, width = np.zeros(X.shape[1]), max(_BLOCK // len(everyone), 1)
    for first in range(0, X.shape[1], width):
        block = X[:, first : first + width]
        block = (block.toarray() if sparse.issparse(block) else block)[everyone.informative]
        block = block - np.median(block, axis=0)
        total = exposure @ block**2
        variance = total - (spread / at_risk) @ spans.at_risk(block) ** 2
        variance[variance <= 1e-12 * total] = np.inf
        statistic[first : first + width] = (residual @ block) ** 2 / variance
    return statistic, chdtrc(1, statistic)
