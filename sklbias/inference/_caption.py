"""The lines above a table of coefficients: what was fitted, to whom, and what its columns mean."""

import pandas as pd

from sklbias.estimators import LBAcceleratedFailureTime, LBProportionalHazards
from sklbias.inference._training import Training

_INTERVALS = {"wald": "Wald", "profile": "profile likelihood", "bootstrap": "bootstrap percentile"}
_RATIOS = {LBProportionalHazards: "the hazard ratio", LBAcceleratedFailureTime: "the time ratio"}


def caption(training: Training, table: pd.DataFrame) -> str:
    """Three lines, for a table whose ``attrs`` say how its intervals were found."""
    fit = training.fit
    model = f'{type(fit.estimator).__name__}, method="{fit.method}", {fit.sampling!r}'
    return "\n".join([model, _rows(training), _columns(training, table)])


def _rows(training: Training) -> str:
    cohort, strata = training.cohort, getattr(training.estimator, "strata_", None)
    parts = [f"{len(cohort):,} rows", f"{cohort.event.sum():,} events"]
    if (cohort.weight != 1).any():
        parts.append(f"total weight {cohort.weight.sum():,.7g}")
    if cohort.incident is not None:
        parts.append(f"{cohort.incident.sum():,} rows followed from onset")
    if strata is not None:
        parts.append(f"{len(strata):,} strata")
    if training.clusters is not None:
        parts.append(f"{training.clusters.max() + 1:,} clusters")
    if left_out := len(training.rows) - len(cohort):
        parts.append(f"{left_out:,} more left out (no weight, or never at risk)")
    return ", ".join(parts)


def _columns(training: Training, table: pd.DataFrame) -> str:
    attrs, estimator = table.attrs, training.estimator
    text = f"{100 * attrs['confidence_level']:g}% {_INTERVALS[attrs['method']]} intervals"
    if training.clusters is not None:
        text += ", by cluster"
    if training.fit.penalised:
        text += f" of the shrunken estimate (alpha={estimator.alpha:g}), not of the true effect"
    if attrs["n_failed"]:
        text += f"; {attrs['n_failed']:,} refits failed"
    if "ratio" in table:
        names = [name for kind, name in _RATIOS.items() if isinstance(estimator, kind)]
        text += f"; ratio is {names[0] if names else 'exp(coef)'}"
    return text
