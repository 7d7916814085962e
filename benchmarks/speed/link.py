"""The cost of estimating the link, against that of searching for it."""

from functools import partial

from sklearn.model_selection import GridSearchCV

from benchmarks.speed.report import row
from benchmarks.speed.timing import isolated, seconds
from benchmarks.speed.workloads import cohort
from sklbias import DensityRatioRegressor


def estimate_and_search(method, n):
    X, y = cohort(n)
    links = {"link": ["identity", "sqrt", "log"]}
    search = GridSearchCV(DensityRatioRegressor(method=method), links)
    models = DensityRatioRegressor("auto", method), search
    return [seconds(partial(model.fit, X, y), 5 if n < 10_000 else 2) for model in models]


def link():
    for method in ("full", "spline"):
        for n in (2000, 100_000):
            (estimate, search), memory = isolated(estimate_and_search, method, n)
            work = f'`link="auto"`, `method="{method}"`, {n:,} rows'
            row(work, estimate, memory, "Five-fold search over three links", search, 0.5, 0.25)
