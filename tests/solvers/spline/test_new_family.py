"""A new baseline family is one file, such as this one: Gompertz's proportional hazards."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec

from sklbias import LBProportionalHazards, make_target
from sklbias.distributions._smooth import SmoothDistributions
from sklbias.inference import summary, survival_prediction_interval
from sklbias.solvers._spline.method import SmoothFit
from sklbias.solvers._spline.survival import LogTerm, SurvivalBaseline
from tests.solvers.differences import by_point
from tests.solvers.spline.cohorts import SAMPLINGS, recent


@dataclass(frozen=True, eq=False)
class GompertzTimes(SmoothDistributions):
    risk: np.ndarray
    growth: float

    def __len__(self):
        return len(self.risk)

    def take(self, rows):
        return replace(self, risk=self.risk[rows])

    def cumulative_hazard(self, times):
        return self.risk[:, None] * np.expm1(np.clip(self.growth * times, 0, 600))

    def hazard(self, times):
        return self.growth * (self.cumulative_hazard(times) + self.risk[:, None]) * (times >= 0)


class Gompertz(SurvivalBaseline):
    """``H(t) = exp(score + theta[0]) * expm1(exp(theta[1]) * t)``."""

    df = 1

    def place(self, rows, score, df):
        return self

    def state(self):
        return np.zeros(0)

    def restore(self, state):
        return self

    def start(self, rows, score):
        return np.array([-1, -rows.log_time.max()])

    def distributions(self, theta, score):
        return GompertzTimes(np.exp(theta[0] + score[0]), np.exp(theta[1]))

    def edges(self, theta, score, log_start):
        met = np.expm1(np.exp(theta[1] + log_start))
        later = np.geomspace(1e-6, 40, 25) * np.exp(-theta[0] - score.T)
        return np.log(np.log1p(met + later)) - theta[1]

    def log_survival(self, theta, log_time, score, event=0):
        risk, age = np.exp(theta[0] + score[0]), np.exp(theta[1] + log_time)
        met, by_age = risk * np.expm1(age), risk * np.exp(age) * age
        twice = np.array([[-met, -by_age], [-by_age, event * age - by_age * (1 + age)]])
        return LogTerm(
            event * (theta.sum() + score[0] + age) - met,
            np.array([event - met, event - met, event * (1 + age) - by_age]),
            -np.array([[met, met, by_age]]),
            lambda weight: twice @ weight,
        )

    def observe(self, theta, rows, score):
        return self.log_survival(theta, rows.log_time, score, rows.event)


class GompertzFit(SmoothFit):
    family = Gompertz()


class GompertzRegressor(LBProportionalHazards):
    _methods = {"spline": GompertzFit}  # noqa: RUF012


def recruit(sampling, n=300):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(20 * n, 1))
    time = np.log1p(rng.exponential(size=20 * n) / np.exp(0.5 * x[:, 0] - 1.5))
    entry = rng.uniform(0, 5, 20 * n) * (sampling != "unbiased")
    rate = recent(entry) / 2 if sampling is recent else 1
    rows = np.flatnonzero((time > entry) & (rng.random(20 * n) < rate))[:n]
    time, entry, end = time[rows], entry[rows], entry[rows] + 2
    return x[rows], make_target(time=np.minimum(time, end), event=time <= end, entry=entry)


def slow_rows(parameters, sampling, X, y):
    """Each row's log-likelihood as it is written, by SciPy's quadrature."""
    risk, growth = np.exp(X[:, 0] * parameters[0] + parameters[1]), np.exp(parameters[2])
    rows = y["event"] * (np.log(risk * growth) + growth * y["time"])
    rows = rows - risk * np.expm1(growth * y["time"])
    if not sampling.favours_long:
        return rows + risk * np.expm1(growth * y["entry"])
    onsets = sampling.at(parameters[3:])

    def integrand(entry):
        return np.exp(-risk * np.expm1(growth * entry)) * onsets.rate(np.array([entry]))

    chance = quad_vec(integrand, 0, 8, epsrel=1e-7, points=onsets.cuts)[0]
    return rows + np.log(onsets.rate(y["entry"]) / chance)


@pytest.mark.parametrize("sampling", SAMPLINGS)
def test_it_gets_fits_errors_clusters_and_scores(sampling):
    X, y = recruit(sampling)
    model = GompertzRegressor(sampling, method="spline").fit(X, y)
    fit, table = model.__sklbias_fit__().fit, summary(model, X, y)
    assert abs(model.coef_[0] - 0.5) < 3 * table["std_error"].iloc[0]

    point = np.r_[model.coef_, fit.curves.flat(), fit.sampling.parameters]
    centred = X - X.mean()
    assert model.log_likelihood_ == pytest.approx(
        slow_rows(point, fit.sampling, centred, y).sum(), abs=1e-3
    )
    scores = by_point(lambda at: slow_rows(at, fit.sampling, centred, y), point)
    assert_allclose(scores.mean(axis=1), 0, atol=1e-4)
    # The model holds, so the scores' variance is the information, up to the noise of 300 rows.
    outer = np.sqrt(np.linalg.inv(scores @ scores.T)[0, 0])
    assert table["std_error"].iloc[0] == pytest.approx(outer, rel=0.15)

    alone, twice = np.arange(len(y)), np.arange(2 * len(y)) // 2
    doubled = GompertzRegressor(sampling, method="spline").fit(X[twice], y[twice])
    assert_allclose(
        summary(doubled, X[twice], y[twice], clusters=twice)["std_error"],
        summary(model, X, y, clusters=alone)["std_error"],
        rtol=0.02,
    )
    curve = survival_prediction_interval(model, X, y, [[0.0]], [1.5])
    assert abs(curve.estimate - np.exp(-np.exp(-1.5) * np.expm1(1.5))) < 3 * curve.std_error
    assert model.score(X, y) > model.score(X[::-1], y)
