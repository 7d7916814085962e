"""Whether the data determine the power of an estimated link."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._findings import Finding
from sklbias.fits._fit import Fit
from sklbias.solvers._link.calibration import davies_pvalue, path_length
from sklbias.solvers._link.method import EstimatedPower
from sklbias.solvers._link.profile import power_grid

# With no effect, one fit in a hundred then escapes the finding.
_LEVEL = 0.01
# No path is this long, so an effect that passes with it needs no measurement of its own.
_LONGEST_PATH = 20.0


def check_link(X: Array, cohort: Cohort, fit: Fit) -> Iterator[Finding]:
    """A power that is not identified, or that lies at the edge of its range."""
    if not isinstance(fit, EstimatedPower) or fit.trouble:
        return
    if len(failed := fit.failed_powers):
        nearest = failed[np.abs(failed - fit.power).argmin()]
        yield Finding(
            "convergence",
            f"The model has no estimate at the power {nearest:.2f}, so link_power_ = "
            f"{fit.power:.2f} is only the best of those that could be fitted. Fix the link, as "
            'with link="log", or try the other of method="full" and "spline".',
        )
        return
    (low, high), test = power_grid(cohort, 2), (fit.no_effect_ratio, fit.rank)
    pvalue = davies_pvalue(*test, _LONGEST_PATH) if fit.rank else 1.0
    if fit.rank and pvalue > _LEVEL:
        pvalue = davies_pvalue(*test, path_length(cohort, fit.split(X)[1]))
    if pvalue > _LEVEL or 2 * fit.fall < chdtri(1, 0.05):
        cause = (
            f"the covariates show no clear effect (p = {pvalue:.2g})"
            if pvalue > _LEVEL
            else f"every power from {low:g} to {high:g} fits about as well"
        )
        yield Finding(
            "data",
            f"The link is not identified: {cause}. So link_power_ = {fit.power:.2f} is mostly "
            'chance. Choose a link by what it means, such as link="log".',
            pvalue if pvalue > _LEVEL else None,
        )
    elif np.isclose(fit.power, [low, high]).any():
        end = "longest" if fit.power > low else "shortest"
        yield Finding(
            "misfit",
            f"The likelihood is greatest at the edge of the powers that were searched, {low:g} to "
            f"{high:g}. So link_power_ is only a bound: the effect may be confined to the {end} "
            "times, or a few of those may decide the fit. See link_profile, and try "
            'link=("identity", "log") or another model.',
        )
