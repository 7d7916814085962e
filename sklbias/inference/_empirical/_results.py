"""What the interval functions return."""

from dataclasses import dataclass

import numpy as np

from sklbias._typing import Array


@dataclass(frozen=True, repr=False, eq=False)
class IntervalResult:
    """An estimate with its confidence limits: numbers, or arrays if several were asked for.

    Attributes
    ----------
    estimate, low, high : float or ndarray
        A limit that the data do not bound is the end of the quantity's range, possibly infinite.
    pvalue : float, ndarray or None
        The two-sided p-value for ``null_value``, if one was given.
    confidence_level : float
    method : {"empirical-likelihood", "bootstrap"}
    simultaneous : bool
        Whether the limits hold, and the p-values are adjusted, for all the times at once.

    Examples
    --------
    >>> from sklbias.inference import mean_interval
    >>> mean_interval([1.0, 2.0, 2.0, 3.0, 5.0, 8.0], sampling="unbiased")
    IntervalResult(estimate=3.5, low=2.05377, high=5.66362, confidence_level=0.95,
                   method='empirical-likelihood')
    """

    estimate: float | Array
    low: float | Array
    high: float | Array
    pvalue: float | Array | None
    confidence_level: float
    method: str
    simultaneous: bool = False

    def __repr__(self) -> str:
        return _describe(self)


@dataclass(frozen=True, repr=False, eq=False)
class TreatmentEffectResult:
    """A treatment effect with its confidence limits.

    Attributes
    ----------
    estimate, low, high : float
    pvalue : float
        The two-sided p-value for the effect's value when the arms are alike.
    control_params : dict
        The maximum likelihood fit to the control arm: ``scale`` and, unless the family is
        exponential, ``shape``, as in ``scipy.stats``.
    effect, family : str
    at : float or None
    confidence_level : float
    method : {"empirical-likelihood", "normal"}

    Examples
    --------
    >>> from sklbias.inference import treatment_effect
    >>> result = treatment_effect([2.0, 3.0, 6.0, 6.0], [1.0, 2.0, 3.0], family="exponential")
    >>> round(result.estimate, 3), round(result.control_params["scale"], 3)
    (1.429, 2.0)
    """

    estimate: float
    low: float
    high: float
    pvalue: float
    control_params: dict[str, float]
    effect: str
    at: float | None
    family: str
    confidence_level: float
    method: str

    def __repr__(self) -> str:
        return _describe(self)


def _describe(result: object) -> str:
    """List the fields that are set, to six digits; one a line if any is an array."""
    fields = {name: x for name, x in vars(result).items() if x is not None and x is not False}
    name = type(result).__name__
    if not any(isinstance(x, np.ndarray) for x in fields.values()):
        return f"{name}({', '.join(f'{key}={_show(x)}' for key, x in fields.items())})"
    lines = "".join(f"    {key}={_show(x, len(key) + 5)},\n" for key, x in fields.items())
    return f"{name}(\n{lines})"


def _show(value: object, indent: int = 0) -> str:
    if isinstance(value, np.ndarray):
        return np.array2string(
            value, 100, separator=", ", prefix=" " * indent, formatter={"float_kind": _show}
        )
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {_show(x)}" for key, x in value.items()) + "}"
    return f"{value:.6g}" if isinstance(value, float) else repr(value)
