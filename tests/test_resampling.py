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


@pytest.mark.parametrize(
    ("first", "each", "verbose", "warns"), [(2, 2, False, 1), (2, 2, True, 0), (50, 0.1, False, 0)]
)
def test_a_long_run_says_so_as_it_starts(monkeypatch, first, each, verbose, warns):
    spent, said = [], []
    monkeypatch.setattr("sklbias._resampling.perf_counter", lambda: sum(spent))
    monkeypatch.setattr("sklbias._resampling.warn", lambda text: said.append((len(spent), text)))

    def task(rng):
        spent.append(each if spent else first)
        return rng.random()

    found = run_resamples(
        task, n_resamples=123, random_state=0, n_jobs=None, verbose=verbose, shortcut="Or this."
    )
    entropy = np.random.default_rng(0).integers(2**63)
    assert_array_equal(
        found.values, [np.random.default_rng([entropy, k]).random() for k in range(123)]
    )
    assert len(said) == warns
    for done, text in said:
        assert done == 3
        assert all(
            word in text for word in ("4 min", "n_jobs", "n_resamples", "verbose", "Or this")
        )
