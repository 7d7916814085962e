"""The package's warnings, and their treatment inside a resample."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sklearn.exceptions import ConvergenceWarning

# A context variable, because warnings.catch_warnings is not safe on Dask's worker threads.
_REFITTING = ContextVar("refitting", default=False)


class StationarityWarning(UserWarning):
    """The entry times contradict the ``sampling``, which is most often ``"length-biased"``.

    Fit with ``sampling="prevalent"``, which estimates the rate of onsets, or with
    ``sampling="left-truncated"``, which assumes nothing of entry.

    Examples
    --------
    >>> import warnings
    >>> from sklbias import StationarityWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", StationarityWarning)
    """


@contextmanager
def refitting() -> Iterator[None]:
    """Silence warnings about the data, and turn a failure to converge into a ``ValueError``."""
    token = _REFITTING.set(True)
    try:
        yield
    finally:
        _REFITTING.reset(token)


def is_refitting() -> bool:
    """Tell whether this is a resample, so that a check that only warns can be skipped."""
    return _REFITTING.get()


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn the user, unless :func:`refitting` is in force."""
    if not is_refitting():
        warnings.warn(message, category, stacklevel=_frames_to_caller())
    elif issubclass(category, ConvergenceWarning):
        raise ValueError(message)


def _frames_to_caller() -> int:
    """The stack level of the first frame outside this package: the user's own line."""
    frame, level = inspect.currentframe(), 0
    ours = ("sklbias.", "contextlib")
    while frame is not None and frame.f_globals.get("__name__", "").startswith(ours):
        frame, level = frame.f_back, level + 1
    return level
