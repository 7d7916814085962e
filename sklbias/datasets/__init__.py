"""Real and simulated cohorts."""

from sklbias.datasets._competing import CompetingPopulation, make_competing_cohort
from sklbias.datasets._population import Population
from sklbias.datasets._real import (
    load_channing_house,
    load_leukemia,
    load_mgus,
    load_myeloma,
    load_senators,
)
from sklbias.datasets._simulate import make_prevalent_cohort

__all__ = [
    "CompetingPopulation",
    "Population",
    "load_channing_house",
    "load_leukemia",
    "load_mgus",
    "load_myeloma",
    "load_senators",
    "make_competing_cohort",
    "make_prevalent_cohort",
]
