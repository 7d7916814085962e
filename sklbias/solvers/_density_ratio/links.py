"""The link: the functions of time whose coefficients the covariates shift."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
from scipy.special import boxcox

from sklbias._typing import Array

NAMED: dict[str, Callable[[Array], Array]] = {
    "identity": lambda times: times,
    "log": np.log,
    "sqrt": np.sqrt,
}


def link_parts(link: Any) -> tuple[Any, ...]:
    """Validate ``link`` and return its one or more functions."""
    parts = tuple(link) if isinstance(link, tuple | list) else (link,)
    if not parts or not all(_is_link(part) for part in parts):
        raise ValueError(
            "link must be 'auto', 'identity', 'log', 'sqrt', a Box-Cox power, a callable, "
            f"or a tuple of fixed links; got {link!r}."
        )
    return parts


def evaluate_link(link: Any, times: Array) -> tuple[Array, Array]:
    """Return ``values`` of shape (n_times, n_links), and the constants that they lack."""
    with np.errstate(all="ignore"):
        values, constants = zip(*(_evaluate(part, times) for part in link_parts(link)), strict=True)
    stacked = np.column_stack(values)
    bad = ~np.isfinite(stacked).all(axis=1)
    if bad.any():
        raise ValueError(
            f"link={link!r} is not finite at the time {times[bad][0]:g}. Use a link that is "
            "defined at every time, such as 'identity'."
        )
    return stacked, np.array(constants)


def _is_link(part: Any) -> bool:
    if isinstance(part, str):
        return part in NAMED
    if isinstance(part, Real):
        return not isinstance(part, bool) and bool(np.isfinite(float(part)))
    return callable(part)


def _evaluate(part: Any, times: Array) -> tuple[Array, float]:
    if isinstance(part, Real):
        # (t**power - 1) / power would lose every digit to the 1 when t**power is tiny.
        power, unit = float(part), np.abs(times).max() or 1.0
        middle = max(np.median(times), 1e-6 * unit)
        return middle**power * boxcox(times / middle, power), boxcox(middle, power)
    function = NAMED[part] if isinstance(part, str) else part
    try:
        values = np.asarray(function(times.copy()), dtype=float)
    except TypeError as error:
        raise ValueError(
            f"A callable link must take an array, as np.log1p does; {part!r} raised: {error}"
        ) from error
    if values.shape != times.shape:
        raise ValueError(
            f"A callable link must return one number for each time; got shape {values.shape} for "
            f"{len(times)} times. Give several links as a tuple."
        )
    return values, 0.0
