"""The package's warnings, and their treatment inside a resample."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sklearn.exceptions import ConvergenceWarning

#: Takes the message and category of a warning to its new message, or to None to drop it.
Edit = Callable[[str, type[Warning]], str | None]

# Context variables, because warnings.catch_warnings is not safe on threads, such as Dask's.
_REFITTING = ContextVar("refitting", default=False)
_EDITS: ContextVar[tuple[Edit, ...]] = ContextVar("edits", default=())


class SklbiasWarning(UserWarning):
    """The base of the package's warnings.

    Those that ``fit`` gives are also kept in the model's ``findings_``. A fit that finds no
    estimate gives scikit-learn's ``ConvergenceWarning`` instead.

    See Also
    --------
    StationarityWarning, EntryWarning, MisfitWarning, ExtrapolationWarning : Its kinds.

    Examples
    --------
    >>> import warnings
    >>> from sklbias import SklbiasWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", SklbiasWarning)
    """


class StationarityWarning(SklbiasWarning):
    """Onsets did not come at the rate that the ``sampling`` assumes.

    Fit with ``sampling="left-truncated"``, which assumes nothing of entry.

    See Also
    --------
    sklbias.inference.compare_samplings : What each assumption buys, and its test.

    Examples
    --------
    >>> import warnings
    >>> from sklbias import StationarityWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", StationarityWarning)
    """


class EntryWarning(SklbiasWarning):
    """Entry depends on the covariates, or on survival, in a way that the ``sampling`` rules out.

    Fit with ``sampling="left-truncated"``, under which entry may depend on any covariate.

    See Also
    --------
    sklbias.inference.compare_samplings : What each assumption buys, and its test.

    Examples
    --------
    >>> import warnings
    >>> from sklbias import EntryWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", EntryWarning)
    """


class MisfitWarning(SklbiasWarning):
    """The model's shape is not the data's: its baseline, proportionality, rounding or strata.

    See Also
    --------
    sklbias.model_selection.cross_val_check : A test of the model on held-out rows.

    Examples
    --------
    >>> import warnings
    >>> from sklbias import MisfitWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", MisfitWarning)
    """


class ExtrapolationWarning(SklbiasWarning):
    """The answer rests on times or rows that the data hardly reach.

    See Also
    --------
    predict_distribution : Predictions from a later start, or up to a horizon.

    Examples
    --------
    >>> import warnings
    >>> from sklbias import ExtrapolationWarning
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ExtrapolationWarning)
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


@contextmanager
def editing_warnings(edit: Edit) -> Iterator[None]:
    """Pass the package's warnings through ``edit``, before any outer one."""
    token = _EDITS.set((edit, *_EDITS.get()))
    try:
        yield
    finally:
        _EDITS.reset(token)


def warn(message: str, category: type[Warning] = SklbiasWarning) -> None:
    """Warn the user, unless :func:`refitting` is in force."""
    if is_refitting():
        if issubclass(category, ConvergenceWarning):
            raise ValueError(message)
        return
    for edit in _EDITS.get():
        if (edited := edit(message, category)) is None:
            return
        message = edited
    warnings.warn(message, category, stacklevel=_frames_to_caller())


def _frames_to_caller() -> int:
    """The stack level of the first frame outside this package: the user's own line."""
    frame, level = inspect.currentframe(), 0
    ours = ("sklbias.", "contextlib")
    while frame is not None and frame.f_globals.get("__name__", "").startswith(ours):
        frame, level = frame.f_back, level + 1
    return level
