"""Rounding does not pass for a hazard that depends on entry."""

import numpy as np
from scipy.special import chdtri

from sklbias import LengthBiasedNPMLE, make_target
from sklbias.cohort._validate import as_cohort
from sklbias.diagnostics._entry_tests import truncation_pvalue


def statistic(seed, n=3000):
    """Exponential times, so that entry says nothing, followed for two to six steps."""
    rng = np.random.default_rng(seed)
    entry, left, stay = rng.exponential(10, n), rng.exponential(10, n), rng.uniform(2, 6, n)
    time = np.maximum(np.round(entry + np.minimum(left, stay)), 1)
    y = make_target(time=time, event=left <= stay, entry=np.round(entry))
    fit = LengthBiasedNPMLE("unbiased").fit(None, y).__sklbias_fit__().fit
    return chdtri(1, truncation_pvalue(fit, np.empty((n, 0)), as_cohort(y, "prevalent")))


def test_the_statistic_has_the_mean_of_a_chi_squared():
    assert 0.4 < np.mean([statistic(seed) for seed in range(25)]) < 2
