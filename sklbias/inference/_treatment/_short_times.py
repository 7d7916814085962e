"""An allowance for short times that a prevalent arm happened to miss.

Short times are rarely recruited, so each carries a large weight. An arm that misses them has too
high a mean and too small a variance at once. As Fay and Feuer (1997) do for weighted counts, the
limit on that side is moved out by what one more of the heaviest events would do: here the earliest.
"""

from dataclasses import dataclass

import numpy as np

from sklbias.inference._empirical._ratio_limits import Profile


@dataclass(frozen=True)
class Widened:
    """A profile whose side in the direction of ``shift`` is moved out by that much."""

    profile: Profile
    shift: float

    def limits(self, threshold: float) -> tuple[float, float]:
        (low, high), (least, most) = self.profile.limits(threshold), self.profile.bounds
        return max(low + min(self.shift, 0), least), min(high + max(self.shift, 0), most)

    def deviance(self, value: float) -> float:
        free = np.clip(value - self.profile.estimate, min(self.shift, 0), max(self.shift, 0))
        return self.profile.deviance(value - float(free))
