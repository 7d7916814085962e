"""How many more years can a Channing House resident expect, at each age?

Residents had to live long enough to move in, so the cohort overstates longevity. The script prints
the corrected mean residual life beside the uncorrected one, and saves the curve with its 95% band
as mean_residual_life.png in the current directory.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from sklbias.datasets import load_channing_house
from sklbias.inference import mean_interval, mean_residual_life_interval

ORIGIN = 65
_, y = load_channing_house(origin=ORIGIN)

mean = mean_interval(y, sampling="left-truncated")
print(
    f"Life expectancy at {ORIGIN}: {mean.estimate:.1f} years ({mean.low:.1f} to {mean.high:.1f}).\n"
)

years = np.arange(0, 28.5, 0.5)
pointwise = mean_residual_life_interval(y, years, sampling="left-truncated")
band = mean_residual_life_interval(
    y, years, sampling="left-truncated", simultaneous=True, random_state=0
)
ignored = mean_residual_life_interval(y, years, sampling="unbiased")

columns = {
    "years left": band.estimate,
    "low": pointwise.low,
    "high": pointwise.high,
    "band low": band.low,
    "band high": band.high,
    "bias ignored": ignored.estimate,
}
ages = pd.Index(ORIGIN + years, name="age")
print(pd.DataFrame(columns, index=ages).iloc[::10].round(1).to_string())

_, ax = plt.subplots(layout="constrained")
ax.fill_between(
    ages, band.low, band.high, color="C0", alpha=0.15, label="95% band, all ages at once"
)
ax.fill_between(ages, pointwise.low, pointwise.high, color="C0", alpha=0.3, label="95% intervals")
ax.plot(ages, band.estimate, color="C0", label="Corrected")
ax.plot(ages, ignored.estimate, "--", color="C1", label="Bias ignored")
ax.set(xlabel="Age", ylabel="Expected further years of life", ylim=(0, None))
ax.legend()
plt.savefig("mean_residual_life.png", dpi=150)
