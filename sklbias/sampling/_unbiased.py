"""Everyone was followed from onset."""

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Distributions
from sklbias.sampling._base import Draw, Recruits, Sampling, draw_after


class Unbiased(Sampling):
    """All subjects have the same chance, and any entry times are ignored."""

    name = argument = "unbiased"
    has_entry = False

    def chance(self, predicted: Distributions, rows: Recruits) -> Array:
        return np.ones(len(predicted))

    def draw(self, predicted: Distributions, rows: Recruits, rng: np.random.Generator) -> Draw:
        return draw_after(predicted, None, rng)
