"""Numerical derivatives, to hold analytic ones against."""

import numpy as np


def by_point(function, point, step=1e-6):
    """Central differences, with one row for each entry of `point`."""
    nudges = step * np.eye(len(point))
    return np.array([function(point + to) - function(point - to) for to in nudges]) / (2 * step)


def by_weight(function, cohort, step=1e-5):
    """The derivative of a function of the cohort in the weight of each row."""
    return by_point(lambda weight: function(cohort.with_weight(weight)), cohort.weight, step)
