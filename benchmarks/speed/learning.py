"""Boosting and the elastic net against their peers, all on one thread."""

from functools import partial

import numpy as np
from scipy import sparse
from sksurv.ensemble import GradientBoostingSurvivalAnalysis
from sksurv.linear_model import CoxnetSurvivalAnalysis
from sksurv.util import Surv
from threadpoolctl import threadpool_limits

from benchmarks.speed.report import memory_row, row
from benchmarks.speed.timing import in_turn, isolated, seconds
from benchmarks.validation import hazards_design
from benchmarks.validation import learning_design as design
from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBGradientBoosting,
    LBProportionalHazards,
    make_target,
)

TREES, FEW_TREES = 100, 10
ALPHA = 0.05
PENALISED = {
    "Cox": LBProportionalHazards(),
    "spline Cox": LBProportionalHazards(method="spline"),
    "Weibull AFT": LBAcceleratedFailureTime("weibull"),
    "spline AFT": LBAcceleratedFailureTime("spline"),
    "density ratio": DensityRatioRegressor("log"),
    "spline density ratio": DensityRatioRegressor("log", "spline"),
}


def on_one_thread(call, repeats=3):
    import lightgbm  # noqa: F401  # only the libraries that are loaded can be limited

    with threadpool_limits(1):
        return seconds(call, repeats)


def curved_cohort(n, growth=0.0):
    """Drawn in parts, so that the simulation does not set the peak of memory."""
    rng, size = np.random.default_rng(0), min(n, 10_000)
    parts = [design.cohort(rng, size, 20, design.curved, growth) for _ in range(n // size)]
    return np.vstack([X for X, _ in parts]), np.concatenate([y for _, y in parts])


def boosting(X, y, n_trees, sampling="length-biased", **options):
    model = LBGradientBoosting(sampling, max_iter=n_trees, early_stopping=False, **options)
    return on_one_thread(lambda: model.fit(X, y))


def against_lightgbm(sampling):
    """Ours on 100,000 rows and on a tenth of them, and LightGBM on the 100,000."""
    import lightgbm

    X, y = curved_cohort(100_000, growth=0.3 * (sampling == "prevalent"))
    leaves = LBGradientBoosting().max_leaf_nodes
    options = {"objective": "poisson", "num_leaves": leaves, "verbosity": -1}

    def peer():
        exposure = np.log(y["time"] - y["entry"])
        lightgbm.train(options, lightgbm.Dataset(X, y["event"], init_score=exposure), TREES)

    ours = [boosting(X[:n], y[:n], TREES, sampling) for n in (100_000, 10_000)]
    return *ours, on_one_thread(peer)


def free_against_lightgbm():
    """Both on 100,000 customers with 20 columns, followed for up to 12 of 71 months."""
    rng = np.random.default_rng(0)
    parts = [hazards_design.customers(rng, 25_000, n_noise=18) for _ in range(10)]
    X, y = (np.concatenate(each)[:100_000] for each in zip(*parts, strict=True))
    leaves = LBGradientBoosting().max_leaf_nodes
    ours = boosting(X, y, TREES, "left-truncated", hazards="free")
    return ours, on_one_thread(lambda: hazards_design.poisson_trees(X, y, TREES, num_leaves=leaves))


def free_on_many_cells():
    """Nine subjects in ten are at risk in all 60 intervals. More trees take no more memory."""
    rng, n = np.random.default_rng(0), 100_000
    time = rng.integers(1, 600, n)
    y = make_target(time=np.minimum(time, 60), event=time <= 60)
    model = LBGradientBoosting("unbiased", hazards="free", max_iter=FEW_TREES, random_state=0)
    model.fit(rng.normal(size=(n, 20)), y)


def against_scikit_survival():
    X, y = curved_cohort(10_000)
    peer = GradientBoostingSurvivalAnalysis(n_estimators=FEW_TREES, max_depth=3)
    plain = Surv.from_arrays(y["event"], y["time"])
    ours = boosting(X, y, FEW_TREES, max_depth=3, max_leaf_nodes=8)
    return ours, on_one_thread(lambda: peer.fit(X, plain), 1)


def lasso(name, alpha):
    return PENALISED[name].set_params(alpha=alpha, l1_ratio=1.0)


def wide_alpha(name):
    """The likelihood of AFT has a maximum on 5,000 columns only under a stronger penalty."""
    return 0.13 if "AFT" in name else ALPHA


def against_coxnet():
    """Each model's time, and last that of Coxnet for a single alpha."""
    X, y = design.cohort(np.random.default_rng(0), 500, 5000, design.linear)
    peer, plain = CoxnetSurvivalAnalysis(alphas=[ALPHA], l1_ratio=1.0), y[["event", "time"]]
    calls = [partial(lasso(name, wide_alpha(name)).fit, X, y) for name in PENALISED]
    with threadpool_limits(1):
        return in_turn([*calls, partial(peer.fit, X, plain)], 9)


def sparse_fit(name):
    """Of the 20 entries in a row, five have effects, and the rest fall in any of the columns."""
    rng, (n, p) = np.random.default_rng(0), (100_000, 50_000)
    effects, y = design.cohort(rng, n, 5, design.linear)
    columns = np.c_[np.tile(np.arange(5), (n, 1)), rng.integers(5, p, (n, 15))]
    values = np.c_[effects, np.ones((n, 15))]
    X = sparse.csr_array((values.ravel(), columns.ravel(), 20 * np.arange(n + 1)), (n, p))
    model = lasso(name, 2e-4)
    return on_one_thread(lambda: model.fit(X, y), 1), np.count_nonzero(model.coef_)


def learning():
    for sampling in ("length-biased", "prevalent"):
        (ours, tenth, peer), memory = isolated(against_lightgbm, sampling)
        work = f"Boosting, {sampling}, {TREES} trees, 100,000 rows by 20"
        row(work, ours, memory, "LightGBM's Poisson", peer, 2)
        row("The same", ours, memory, "10,000 rows", tenth, 12)
    ours, peer = isolated(free_against_lightgbm)[0]
    work = f"Free hazards, {TREES} trees, 100,000 subjects by 20"
    row(work, ours, None, "LightGBM's Poisson, with its expansion", peer, 1.5, 1.1)
    work = "Free hazards, 100,000 subjects by 20, 60 intervals"
    memory_row(work, isolated(free_on_many_cells)[1], 2)
    ours, peer = isolated(against_scikit_survival)[0]
    work = f"Boosting, {FEW_TREES} trees, 10,000 rows by 20"
    row(work, ours, None, "1/30 of scikit-survival's", peer / 30, 1)
    (*times, peer), _ = isolated(against_coxnet)
    for name, time in zip(PENALISED, times, strict=True):
        work = f"Lasso, {name}, `alpha={wide_alpha(name)}`, 500 rows by 5,000"
        row(work, time, None, f"Coxnet, `alpha={ALPHA}`", peer, 5)
    for name in PENALISED:
        (time, kept), memory = isolated(sparse_fit, name)
        work = f"Lasso, {name}, 100,000 rows by 50,000 sparse ({kept:,} kept, {time:.1f} s)"
        memory_row(work, memory, 1.5)
