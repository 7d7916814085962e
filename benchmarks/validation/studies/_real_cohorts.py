"""Cohorts as they come: baselines that are not Weibull, changing onsets, rounding and mixtures.

Subjects are drawn from the population and kept if they outlive their entry, so nothing here
shares a formula with the estimators.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import stats

from sklbias import make_target

# Each has a median of about 1 to 2, and gamma shapes so that the density ratio has closed forms.
BASELINES = {
    "gamma": [(1.0, 2.0, 1.0)],
    "exponential": [(1.0, 1.0, 2.0)],
    # A share of early deaths, which no Weibull and no gamma fits.
    "mixture": [(0.3, 2.0, 0.3), (0.7, 4.0, 0.65)],
}
COEFFICIENTS = {"cox": (0.5, -0.5), "aft": (0.3, -0.3), "ratio": (0.25, -0.25)}
ONSETS = {
    "steady": lambda a: np.ones_like(a),
    "growing": lambda a: np.exp(-0.2 * a),
    "surging": lambda a: np.exp(-0.4 * a),
    "hump": lambda a: (1 + 3 * np.exp(-((a - 2) ** 2) / 1.5)) / 4,
}
_GRID = np.r_[0, np.geomspace(1e-6, 80, 4000)]
_LONGEST_ENTRY = 40


def _survival(baseline, times):
    return sum(share * stats.gamma.sf(times, a, scale=s) for share, a, s in BASELINES[baseline])


@cache
def _log_hazards(baseline):
    return -np.log(np.maximum(_survival(baseline, _GRID), 1e-300))


@dataclass(frozen=True)
class Design:
    """`censored` is the share of rows; 1 means no follow-up. `step` rounds, in medians.

    `dependence` adds `dependence * a * x[0]` to the log of the rate of onsets.
    """

    model: str = "cox"
    baseline: str = "gamma"
    onsets: str = "steady"
    censored: float = 0.6
    n: int = 400
    incident: float = 0.0
    step: float = 0.0
    effect: float = 1.0
    dependence: float = 0.0

    @property
    def coef(self):
        return self.effect * np.array(COEFFICIENTS[self.model])

    @property
    def median(self):
        """At covariates of 0."""
        return float(np.interp(np.log(2), _log_hazards(self.baseline), _GRID))

    def population(self, rng, size):
        X = np.c_[rng.integers(0, 2, size) - 0.5, rng.uniform(-1, 1, size)]
        score = X @ self.coef
        if self.model == "ratio":
            share, shape, scale = np.array(BASELINES[self.baseline]).T
            factor = 1 / (1 - scale * score[:, None])
            odds = np.cumsum(share * factor**shape, axis=1)
            part = (odds < rng.random((size, 1)) * odds[:, -1:]).sum(axis=1)
            return X, rng.gamma(shape[part], (scale * factor)[np.arange(size), part])
        met = rng.exponential(size=size) * np.exp(-score * (self.model == "cox"))
        times = np.interp(met, _log_hazards(self.baseline), _GRID)
        return X, times * np.exp(score * (self.model == "aft"))

    def recruit(self, rng, n):
        """Covariates, entries and whole times, with the incident rows last."""
        n_incident = round(self.incident * n)
        parts, count = [], 0
        while count < n - n_incident:
            X, time = self.population(rng, 20 * n)
            entry = rng.uniform(0, _LONGEST_ENTRY, len(time))
            rate = ONSETS[self.onsets](entry) * np.exp(self.dependence * entry * (X[:, 0] - 0.5))
            keep = (time > entry) & (rng.random(len(time)) < rate)
            parts.append(np.c_[X, entry, time][keep])
            count += keep.sum()
        X, time = self.population(rng, n_incident)
        rows = np.r_[np.concatenate(parts)[: n - n_incident], np.c_[X, np.zeros(n_incident), time]]
        return rows[:, :2], rows[:, 2], rows[:, 3]

    def draw(self, rng):
        """`X` and `y`. Follow-up lasts between half and one and a half times a set length."""
        X, entry, time = self.recruit(rng, self.n)
        incident = entry == 0 if self.incident else None
        end = entry + _follow_up(self) * rng.uniform(0.5, 1.5, self.n)
        event, time = time <= end, np.minimum(time, end)
        if step := self.step * self.median:
            entry, time = step * np.round(entry / step), step * np.maximum(np.round(time / step), 1)
        return X, make_target(time=time, event=event, entry=entry, incident=incident)


@cache
def _follow_up(design):
    if design.censored == 1:
        return 0.0
    rng = np.random.default_rng(0)
    _, entry, time = design.recruit(rng, 10_000)
    return np.quantile((time - entry) / rng.uniform(0.5, 1.5, len(time)), 1 - design.censored)
