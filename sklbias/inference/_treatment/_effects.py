"""The four treatment effects, each as the treated population's average of a score."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from sklbias._checks import check_choice, check_fraction, check_number
from sklbias._typing import Array
from sklbias._warnings import ExtrapolationWarning, warn
from sklbias.inference._treatment._control_arm import Law
from sklbias.inference._treatment._treated_arm import TreatedArm
from sklbias.numerics._quadrature import gauss_legendre
from sklbias.numerics._ties import count_up_to


@dataclass(frozen=True)
class Effect:
    """Each treated time's score under a control law, the range, and the value under no effect."""

    score: Callable[[Law], Array]
    bounds: tuple[float, float]
    null_value: float


def check_effect(effect: Any, at: Any) -> None:
    """Refuse an unknown effect, or an ``at`` that does not suit it."""
    check_choice("effect", effect, EFFECTS)
    meaning = {"probability": "a time", "roc": "a false-positive rate"}.get(effect)
    if meaning is None:
        if at is not None:
            raise ValueError(f'at is only for effect="probability" or "roc", not {effect!r}.')
    elif at is None:
        raise ValueError(f"effect={effect!r} needs at=, {meaning}.")
    elif effect == "roc":
        check_fraction("at", at)
    else:
        check_number("at", at, at_least=0)


def _mean(treated: TreatedArm, fitted: Law, at: None) -> Effect:
    if not treated.beyond:
        return Effect(lambda law: treated.times - law.mean(), (-np.inf, np.inf), 0.0)
    # The area under the control curve up to the same time, with nodes crowded towards 0.
    last = _restrict(treated, "Both means are restricted to that time.")
    nodes, weights = gauss_legendre(128)
    log_times, widths = np.log(last * nodes**3), 3 * last * nodes**2 * weights

    def score(law: Law) -> Array:
        return treated.times - widths @ np.exp(law.log_survival(log_times))

    return Effect(score, (-np.inf, np.inf), 0.0)


def _restrict(treated: TreatedArm, consequence: str) -> float:
    """The last time, with a warning if the treated who outlive it are enough to matter."""
    if treated.beyond > 0.02:
        warn(
            f"About {treated.beyond:.0%} of the treated population outlives its last time, "
            f"{treated.times[-1]:g}. {consequence}",
            ExtrapolationWarning,
        )
    return float(treated.times[-1])


def _probability(treated: TreatedArm, fitted: Law, at: float) -> Effect:
    outlives = _outliving(treated, at, f"at={at:g}")
    log_time = np.log([float(at)])
    return Effect(lambda law: np.exp(law.log_survival(log_time)) - outlives, (-1.0, 1.0), 0.0)


def _superiority(treated: TreatedArm, fitted: Law, at: None) -> Effect:
    log_times, tied = np.log(treated.times), np.zeros(len(treated.times))
    _restrict(treated, "A pair who both outlive it counts as a tie.")
    tied[-1] = treated.beyond / treated.masses[-1]

    def score(law: Law) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            shorter = -np.expm1(law.log_survival(log_times))
        return shorter + tied * (1 - shorter) / 2

    return Effect(score, (0.0, 1.0), 0.5)


def _roc(treated: TreatedArm, fitted: Law, at: float) -> Effect:
    """The share of the treated who outlive the control arm's upper ``at`` quantile.

    The share is a step function of that cut-off. Its value at the estimate is kept, and its change
    with the cut-off is smoothed by a normal kernel in log time, with Silverman's bandwidth.
    """
    cut, log_times = fitted.log_quantile(1 - at), np.log(treated.times)
    outlives = _outliving(treated, np.exp(cut), f"at={at:g}, the cut-off {np.exp(cut):g}")
    spread = np.sqrt(treated.masses @ (log_times - treated.masses @ log_times) ** 2)
    bandwidth = 0.9 * spread * (treated.masses**2 @ (1 / treated.counts)) ** 0.2
    rough = outlives - ndtr((log_times - cut) / bandwidth)

    def score(law: Law) -> Array:
        return rough + ndtr((log_times - law.log_quantile(1 - at)) / bandwidth)

    return Effect(score, (0.0, 1.0), float(at))


def _outliving(treated: TreatedArm, time: float, what: str) -> Array:
    passed = count_up_to(treated.times, np.asarray(float(time)))
    if not 0 < passed < len(treated.times):
        raise ValueError(
            f"With {what}, the treated arm's events, from {treated.times[0]:g} to "
            f"{treated.times[-1]:g}, all lie on one side, so its uncertainty cannot be measured. "
            "Choose another value of at, or use survival_interval on each arm."
        )
    return 1.0 * (np.arange(len(treated.times)) >= passed)


EFFECTS: dict[str, Callable[[TreatedArm, Law, Any], Effect]] = {
    "mean": _mean,
    "probability": _probability,
    "superiority": _superiority,
    "roc": _roc,
}
