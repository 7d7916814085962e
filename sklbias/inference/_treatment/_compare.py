"""Comparing a prevalent treated arm with a parametric control arm."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sklbias._checks import check_choice, check_fraction
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort, informative_rows
from sklbias.inference._clusters import warn_of_survey_weights
from sklbias.inference._empirical._population import checked_cohort
from sklbias.inference._empirical._results import TreatmentEffectResult
from sklbias.inference._treatment._control_arm import FAMILIES, ControlArm
from sklbias.inference._treatment._effects import EFFECTS, check_effect
from sklbias.inference._treatment._treated_arm import weigh_events
from sklbias.inference._treatment._two_arms import EmpiricalEffect, NormalEffect
from sklbias.sampling._choice import LEFT_TRUNCATED, UNBIASED, as_sampling
from sklbias.solvers._npmle.fit import is_survey

_METHODS = {"empirical-likelihood": EmpiricalEffect, "normal": NormalEffect}


def treatment_effect(
    y_treated: Any,
    y_control: Any,
    *,
    effect: str = "mean",
    at: float | None = None,
    family: str = "weibull",
    method: str = "empirical-likelihood",
    sampling: Any = "length-biased",
    confidence_level: float = 0.95,
    sample_weight: tuple[Any, Any] | None = None,
) -> TreatmentEffectResult:
    """Compare the population behind a prevalent cohort with a control arm (Li, Wu and Zhou).

    The treated arm's distribution is left free, and the control arm's belongs to ``family``. Both
    may be censored. The comparison is not adjusted for covariates.

    Parameters
    ----------
    y_treated : array-like of shape (n_treated,)
        A target. Under length bias it needs entry times only if some rows are censored.
    y_control : array-like of shape (n_control,)
        A target, followed from onset; if it has entry times, it is left-truncated at them.
    effect : {"mean", "probability", "superiority", "roc"}, default="mean"
        ``"mean"`` is the treated mean less the control mean, and ``"probability"`` the same
        difference in ``P(T <= at)``. ``"superiority"`` is ``P(treated > control)``. ``"roc"`` is
        the share of the treated who outlive the time that a share ``at`` of the controls outlive.
    at : float, optional
        A time for ``"probability"``, or a false-positive rate for ``"roc"``.
    family : {"exponential", "weibull", "gamma", "lognormal"}, default="weibull"
        The distribution of the control arm.
    method : {"empirical-likelihood", "normal"}, default="empirical-likelihood"
        Both give the same estimate. If the treated arm is prevalent, both move the limit on the
        side of short times out a little, as it may have missed some.
    sampling : str or callable, default="length-biased"
        How the treated arm was sampled, as for :class:`~sklbias.LengthBiasedNPMLE`; it may have
        incident rows. Without length bias its curve may end above 0. Both means are then
        restricted to its last time, and a pair who both outlive that counts as a tie.
    confidence_level : float, default=0.95
        The chance that the limits hold the truth.
    sample_weight : pair of array-like or None, optional
        How many subjects each row stands for, as ``(treated, control)``. Subjects are taken to be
        independent: there is no allowance for clusters or survey weights.

    Returns
    -------
    TreatmentEffectResult
        ``pvalue`` tests the value that the effect has when the arms are alike: 0 for the two
        differences, 0.5 for ``"superiority"`` and ``at`` for ``"roc"``.

    See Also
    --------
    standardized_survival : A comparison that is adjusted for covariates.
    logrank_test : A test with no family for either arm.

    References
    ----------
    Li, T., Wu, M. and Zhou, Y. A unified semi-empirical likelihood ratio confidence interval for
    treatment effects in the two sample problem with length-biased data.

    Examples
    --------
    >>> import numpy as np
    >>> from sklbias.inference import treatment_effect
    >>> rng = np.random.default_rng(0)
    >>> treated = rng.gamma(3, 2, 400)  # a length-biased sample of a population with mean 4
    >>> result = treatment_effect(treated, rng.exponential(3, 400), family="exponential")
    >>> result.low < 4 - 3 < result.high, result.pvalue < 0.05
    (True, True)
    """
    check_effect(effect, at)
    check_choice("family", family, FAMILIES)
    check_choice("method", method, _METHODS)
    as_sampling(sampling)
    check_fraction("confidence_level", confidence_level)
    weights = (None, None) if sample_weight is None else sample_weight
    if not isinstance(weights, tuple | list) or len(weights) != 2 or any(map(np.isscalar, weights)):
        raise ValueError(
            "sample_weight must be a pair, (treated weights, control weights); either may be None."
        )
    with _naming("y_treated"):
        cohort = checked_cohort(y_treated, sampling, weights[0], or_zero=False)
        if is_survey(cohort):
            raise ValueError(
                "A treatment effect needs follow-up, and entry equals time in every row. Fit "
                "LengthBiasedSpline to this arm, and compare its intervals with the controls'."
            )
        warn_of_survey_weights(cohort.weight)
        favours_survivors = cohort.sampling.has_entry
        treated = weigh_events(cohort) if cohort.event.any() else None
        if treated is None or len(treated.times) < 2:
            raise ValueError(
                "Events at two different times are needed, with the estimated survival above 0 "
                "between them."
            )
    with _naming("y_control"):
        cohort = _control_cohort(y_control, weights[1])
    warn_of_survey_weights(cohort.weight)
    control = ControlArm(cohort, family)

    fitted = control.law(control.point)
    target = EFFECTS[effect](treated, fitted, at)
    with np.errstate(over="ignore", invalid="ignore"):
        profile = _METHODS[method](treated, control, target.score, target.bounds)
    if not 1e-12 * abs(profile.estimate) < profile.std_error < np.inf:
        raise ValueError(
            f"The effect is estimated as {profile.estimate:g} with a standard error of "
            f"{profile.std_error:g}, so no interval can be given: the arms do not overlap, or "
            f"family={family!r} is far from the control arm. Are both in the same unit of time?"
        )
    low, high, pvalue = profile.widened(favours_survivors, target.null_value, confidence_level)
    return TreatmentEffectResult(
        profile.estimate,
        low,
        high,
        pvalue,
        fitted.parameters(),
        effect,
        None if at is None else float(at),
        family,
        float(confidence_level),
        method,
    )


def _control_cohort(y: Any, weight: Any) -> Cohort:
    as_cohort(y, "unbiased", weight).require_positive_times("A parametric family")
    # Read as length-biased, a target keeps its entry times if it has any, and needs none.
    cohort = as_cohort(y, "length-biased", weight)
    return informative_rows(cohort.under(UNBIASED if cohort.entry is None else LEFT_TRUNCATED))


@contextmanager
def _naming(arm: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{arm}: {error}") from None
