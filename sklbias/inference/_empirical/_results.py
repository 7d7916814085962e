"""What the interval functions return."""

from dataclasses import dataclass

from sklbias._printing import Printable
from sklbias._typing import Array


@dataclass(frozen=True, repr=False, eq=False)
class IntervalResult(Printable):
    """An estimate with its confidence limits: numbers, or arrays if several were asked for.

    Attributes
    ----------
    estimate, low, high : float or ndarray
        A limit that the data do not bound is the end of the quantity's range, possibly infinite.
        So is the estimate of a quantile that the curve never reaches.
    pvalue : float, ndarray or None
        The two-sided p-value for ``null_value``, if one was given.
    confidence_level : float
        That of the limits.
    method : {"empirical-likelihood", "normal", "bootstrap"}
        How they were found.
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


@dataclass(frozen=True, repr=False, eq=False)
class TreatmentEffectResult(Printable):
    """A treatment effect with its confidence limits.

    Attributes
    ----------
    estimate, low, high : float
        The effect and its limits.
    pvalue : float
        The two-sided p-value for the effect's value when the arms are alike.
    control_params : dict
        The maximum likelihood fit to the control arm: ``scale`` and, unless the family is
        exponential, ``shape``, as in ``scipy.stats``.
    effect, family : str
        The effect that was estimated, and the family of the control arm.
    at : float or None
        The time, or the false-positive rate, at which the effect was taken.
    confidence_level : float
        That of the limits.
    method : {"empirical-likelihood", "normal"}
        How they were found.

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
