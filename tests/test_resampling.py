"""Seeds and joblib backends."""

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_array_equal
from sklearn import config_context, get_config

from sklbias._resampling import run_resamples
from sklbias.datasets import make_prevalent_cohort
from sklbias.model_selection import EventStratifiedKFold


def draws(n_jobs=None, random_state=0):
    return run_resamples(
        lambda rng: [rng.random(), get_config()["working_memory"]],
        n_resamples=6,
        random_state=random_state,
        n_jobs=n_jobs,
        verbose=False,
    ).values


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("backend", ["multiprocessing", "threading"])
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_any_backend_gives_the_same_draws_under_the_callers_settings(backend, n_jobs):
    with config_context(working_memory=77):
        expected = draws()
        with parallel_config(backend=backend):
            assert_array_equal(draws(n_jobs), expected)
    assert (expected[:, 1] == 77).all()


@pytest.mark.parametrize(
    "draw",
    [
        lambda: draws(random_state=None),
        lambda: make_prevalent_cohort(20)[0],
        lambda: next(EventStratifiedKFold(shuffle=True).split(None, np.arange(1.0, 99)))[1],
    ],
)
def test_the_global_seed_fixes_a_random_state_of_none(draw):
    np.random.seed(0)  # noqa: NPY002
    first, second = draw(), draw()
    np.random.seed(0)  # noqa: NPY002
    assert_array_equal(draw(), first)
    assert not np.array_equal(first, second)
