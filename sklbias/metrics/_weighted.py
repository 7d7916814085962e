"""Scorers to which a search hands ``sample_weight``, with metadata routing or without."""

from collections.abc import Callable
from functools import partial
from inspect import signature
from typing import Any, TypeVar

from sklearn.utils.metadata_routing import MetadataRequest

_Scorer = TypeVar("_Scorer", bound=Callable[..., float])


def takes_weights(scorer: _Scorer) -> _Scorer:
    """Give a callable the two hooks by which scikit-learn learns that it takes weights."""
    owner = getattr(getattr(scorer, "func", scorer), "__name__", "scorer")
    routing = partial(_request_weights, owner)
    vars(scorer).update(_accept_sample_weight=_accepts, get_metadata_routing=routing)
    return scorer


def _accepts() -> bool:
    return True


def _request_weights(owner: str) -> MetadataRequest:
    request = MetadataRequest(owner=owner)
    request.score.add_request(param="sample_weight", alias=True)
    return request


def make_scorer(metric: Callable[..., float], **options: Any) -> Callable[..., float]:
    """Fix the options of a scorer, for use as ``scoring=``.

    Use it in place of :func:`functools.partial`, which hides from scikit-learn that the scorer
    takes ``sample_weight``.

    Parameters
    ----------
    metric : callable
        A scorer of this module, or any ``metric(model, X, y, sample_weight=None, **options)``.
    **options
        Such as ``times``, ``horizons`` or ``given_entry``.

    Returns
    -------
    callable
        A scorer, called as ``scorer(model, X, y, sample_weight=None)``.

    See Also
    --------
    log_likelihood_score : The default scorer.

    Examples
    --------
    >>> from sklearn.model_selection import cross_val_score
    >>> from sklbias import LengthBiasedNPMLE
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.metrics import make_scorer, neg_prognosis_brier_score
    >>> X, y = load_channing_house()
    >>> scorer = make_scorer(neg_prognosis_brier_score, horizons=[2, 5])
    >>> cross_val_score(LengthBiasedNPMLE("left-truncated"), X, y, scoring=scorer).shape
    (5,)
    """
    try:
        bound = signature(metric).bind(None, None, None, sample_weight=None, **options)
        if next(iter(bound.arguments)) == "y":
            raise TypeError("it takes predictions, not a model")
    except TypeError as error:
        raise ValueError(
            "metric must be callable as metric(model, X, y, sample_weight=..., **options), as "
            f"neg_integrated_brier_score is; but {error}."
        ) from None
    return takes_weights(partial(metric, **options))
