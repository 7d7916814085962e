"""Ning, Qin and Shen's (2014, section 4) advice on which estimating equation to use."""

import numpy as np

from sklbias.solvers._aft.normality import normality_pvalue
from sklbias.solvers._aft.pilot import Pilot

# Between the 30% that the paper calls moderate and the 50% that it calls heavy.
_HEAVY_CENSORING = 0.4 + 1e-9
_LEVEL = 0.05


def choose_method(pilot: Pilot) -> str:
    """Least squares if the errors look normal, else ranks; inverse weights if many are censored."""
    cohort = pilot.cohort
    if cohort.sampling.delays_risk:
        return "rank"
    if cohort.sampling.has_entry and cohort.entry is None and not cohort.event.all():
        return "buckley-james"  # the others need entry times
    censored = np.average(~cohort.event, weights=cohort.weight)
    heavy = cohort.sampling.has_entry and censored > _HEAVY_CENSORING
    if normality_pvalue(pilot) > _LEVEL:
        return "least-squares" if heavy else "buckley-james"
    return "weighted-rank" if heavy else "rank"
