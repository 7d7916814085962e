"""The lines around a table of effects: what was fitted, to whom, and what is in doubt."""

from collections.abc import Iterable

import pandas as pd

from sklbias.fits._findings import Finding
from sklbias.inference._training import Training

_INTERVALS = {"wald": "Wald", "profile": "profile likelihood", "bootstrap": "bootstrap percentile"}
_RATIOS = {"hazard": "the hazard ratio", "time": "the time ratio", "density": "exp(coef)"}


def caption(training: Training, table: pd.DataFrame) -> str:
    """Three lines, for a table whose ``attrs`` say how its intervals were found."""
    fit, cohort, attrs = training.fit.fit, training.cohort, table.attrs
    settings = fit.settings
    rows = [f"{len(cohort):,} rows", f"{cohort.event.sum():,} events"]
    text = f"{100 * attrs['confidence_level']:g}% {_INTERVALS[attrs['method']]} intervals"
    if (cohort.weight != 1).any():
        rows.append(f"total weight {cohort.weight.sum():,.7g}")
    if cohort.incident is not None:
        rows.append(f"{cohort.incident.sum():,} rows followed from onset")
    if settings.strata is not None:
        rows.append(f"{settings.n_strata:,} strata")
    if training.clusters is not None:
        rows.append(f"{training.clusters.max() + 1:,} clusters")
        text += ", by cluster"
    if left_out := len(training.rows) - len(cohort):
        rows.append(f"{left_out:,} more left out (no weight, or never at risk)")
    if fit.penalised:
        text += f" of the shrunken estimate (alpha={settings.alpha:g}), not of the true effect"
    if attrs["n_failed"]:
        text += f"; {attrs['n_failed']:,} refits failed"
    if "ratio" in table:
        text += f"; ratio is {_RATIOS[fit.acts_on]}"
    model = f'{settings.estimator}, method="{fit.method}", {fit.sampling!r}'
    return "\n".join([model, ", ".join(rows), text])


def notes_of(findings: Iterable[Finding]) -> list[str]:
    """The lines beneath a table."""
    return [f"Finding ({finding.kind}): {finding.message}" for finding in findings]
