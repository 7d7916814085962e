"""Resampling and searching on a Dask cluster that these tests start, on loopback."""

import _thread
import multiprocessing
import signal
import threading
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster, get_client
from joblib import parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.model_selection import GridSearchCV

from sklbias import DensityRatioRegressor, LBCompetingRisks, LengthBiasedNPMLE
from sklbias.datasets import make_competing_cohort, make_prevalent_cohort
from sklbias.inference import bootstrap, goodness_of_fit_test, mean_interval
from sklbias.model_selection import cross_val_predict_survival

X, Y = make_prevalent_cohort(150, random_state=0)
LOCAL = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}


@pytest.fixture(scope="module")
def client():
    with LocalCluster(2, threads_per_worker=1, **LOCAL) as cluster, Client(cluster) as client:
        yield client


def everything(n_jobs):
    model = DensityRatioRegressor().fit(X, Y)
    options = {"n_resamples": 9, "random_state": 0, "n_jobs": n_jobs}
    search = GridSearchCV(model, {"link": ["identity", "log"]}, cv=2, n_jobs=n_jobs).fit(X, Y)
    return [
        bootstrap(model, X, Y, **options).distribution,
        goodness_of_fit_test(model, X, Y, **options).pvalue,
        mean_interval(Y, method="bootstrap", **options).low,
        cross_val_predict_survival(model, X, Y, [1, 2], cv=2, n_jobs=n_jobs),
        search.cv_results_["mean_test_score"],
    ]


@pytest.mark.filterwarnings("ignore:n_resamples=9 is too few")
def test_results_equal_those_of_a_local_run(client):
    with parallel_config(backend="dask"):
        remote = everything(-1)
    local = everything(None)
    for ours, theirs in zip(local[:3], remote[:3], strict=True):
        assert_array_equal(ours, theirs)
    for ours, theirs in zip(local[3:], remote[3:], strict=True):
        assert_allclose(ours, theirs, rtol=1e-12)


def test_the_data_reach_each_worker_once(client):
    class Traveller:
        """A statistic that is given a new mark whenever it is unpickled."""

        mark = 0.0

        def __call__(self, model):
            if np.random.default_rng().random() < 0.2:
                get_client().amm.run_once()  # drops the idle copies of whatever was scattered
            return self.mark

        def __getstate__(self):
            return {"packed": True}

        def __setstate__(self, state):
            self.mark = np.random.default_rng().uniform(1, 2)

    with parallel_config(backend="dask"):
        result = bootstrap(
            LengthBiasedNPMLE().fit(X, Y), X, Y, Traveller(), n_resamples=64, n_jobs=-1
        )
    assert result.distribution.min() >= 1
    assert len(np.unique(result.distribution)) <= 2
    left = client.run(lambda dask_worker: [name for name in dask_worker.plugins if "sklb" in name])
    assert not any(left.values())


def interrupt_a_bootstrap(folder):
    """Press Ctrl-C once a worker has begun, and return a count of the refits so far."""

    def statistic(model):
        (folder / str(time.time_ns())).touch()
        time.sleep(0.02)
        return model.mean_

    def count():
        return len(list(folder.iterdir()))

    def press():
        deadline = time.monotonic() + 120
        while count() < 2 and time.monotonic() < deadline:
            time.sleep(0.01)
        _thread.interrupt_main()

    model = LengthBiasedNPMLE().fit(X, Y)
    # A shell starts a background job with interrupts ignored.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=press, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        bootstrap(model, X, Y, statistic, n_resamples=100_000, n_jobs=2)
    signal.signal(signal.SIGINT, before or signal.default_int_handler)
    return count


def settles(count):
    for _ in range(60):
        before = count()
        time.sleep(0.5)
        if count() == before:
            return True
    return False


def test_an_interrupt_stops_the_work_on_the_cluster(client, tmp_path):
    with parallel_config(backend="dask"):
        count = interrupt_a_bootstrap(tmp_path)
    assert settles(count)
    assert count() < 500
    assert client.submit(abs, -1).result(timeout=30) == 1


def test_an_interrupt_leaves_no_local_worker(tmp_path):
    assert settles(interrupt_a_bootstrap(tmp_path))
    assert not [child for child in multiprocessing.active_children() if "Loky" in child.name]


@pytest.mark.filterwarnings("ignore:n_resamples=4 is too few")
@pytest.mark.parametrize("sampling", ["length-biased", "left-truncated"])
def test_a_bootstrap_of_competing_causes(client, sampling):
    X, y = make_competing_cohort(200, random_state=0)
    model, options = LBCompetingRisks(sampling).fit(X, y), {"n_resamples": 4, "random_state": 0}
    with parallel_config(backend="dask"):
        remote = bootstrap(model, X, y, n_jobs=-1, **options).distribution
    assert_allclose(remote, bootstrap(model, X, y, **options).distribution, rtol=1e-9)
    assert np.ptp(remote, axis=0).all()
