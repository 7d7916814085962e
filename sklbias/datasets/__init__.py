"""Real and simulated cohorts."""

from sklbias.datasets._population import Population
from sklbias.datasets._real import load_channing_house, load_leukemia, load_myeloma, load_senators
from sklbias.datasets._simulate import make_prevalent_cohort

__all__ = [
    "Population",
    "load_channing_house",
    "load_leukemia",
    "load_myeloma",
    "load_senators",
    "make_prevalent_cohort",
]
