"""Nothing is assumed of the entry times."""

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Distributions
from sklbias.sampling._base import Draw, Recruits, Sampling, draw_after, require_entry


class LeftTruncated(Sampling):
    """Each row is conditioned on outliving its own entry, which may depend on its covariates."""

    name = argument = "left-truncated"
    delays_risk = True

    def prepare(self, rows: Recruits) -> Sampling:
        self.risk_starts(rows)
        return self

    def risk_starts(self, rows: Recruits) -> Array:
        return require_entry(rows, repr(self), 'sampling="length-biased" needs none.')

    def chance(self, predicted: Distributions, rows: Recruits) -> Array:
        return predicted.survival_at(self.risk_starts(rows))

    def draw(self, predicted: Distributions, rows: Recruits, rng: np.random.Generator) -> Draw:
        return draw_after(predicted, self.risk_starts(rows), rng)
