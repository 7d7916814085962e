"""Onsets came at a steady rate."""

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Distributions
from sklbias.sampling._base import Draw, Recruits, Sampling
from sklbias.sampling._onsets import OnsetRate


class LengthBiased(OnsetRate):
    """Subjects are recruited in proportion to their time, and enter anywhere along it."""

    name = argument = "length-biased"
    uniform_entry = is_steady = True

    def prepare(self, rows: Recruits) -> Sampling:
        prepared = super().prepare(rows)
        if not isinstance(prepared, LengthBiased):
            return prepared
        return prepared._with(uniform_entry=rows.incident is None)

    def rate(self, times: Array) -> Array:
        return np.ones(np.shape(times))

    def length(self, times: Array) -> Array:
        return times

    def chance(self, predicted: Distributions, rows: Recruits) -> Array:
        return predicted.mean()

    def sampled_survival(self, predicted: Distributions, times: Array) -> Array:
        return predicted.length_biased_survival(times)

    def draw(self, predicted: Distributions, rows: Recruits, rng: np.random.Generator) -> Draw:
        size = len(predicted)
        time = predicted.quantile_at(rng.random(size), length_biased=True)
        entry = time * rng.random(size)
        if rows.incident is not None:
            time = np.where(rows.incident, predicted.quantile_at(rng.random(size)), time)
            entry[rows.incident] = 0
        return Draw(entry, time, np.zeros(size, dtype=bool))
