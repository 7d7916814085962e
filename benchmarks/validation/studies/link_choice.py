"""How often a grid search with the default score finds the true link."""

import numpy as np
from sklearn.model_selection import GridSearchCV

from benchmarks.validation.harness import table
from sklbias import DensityRatioRegressor
from sklbias.datasets import make_prevalent_cohort

LINKS = ["identity", "log"]


def search(rng, link, size):
    X, y = make_prevalent_cohort(400, coef=(size, -size), link=link, random_state=rng)
    found = GridSearchCV(DensityRatioRegressor(), {"link": LINKS}, refit=False).fit(X, y)
    scores = [found.cv_results_[f"split{fold}_test_score"] for fold in range(5)]
    return found.best_params_["link"] == link, np.sum(~np.isfinite(scores))


def run(runner):
    rows, shares = [], []
    for size in (2, 0.5):
        results = [runner.replicate("link choice", 20, search, link, size) for link in LINKS]
        found = [f"{each[:, 0].sum():.0f} of {len(each)}" for each in results]
        rows.append([f"{size}, -{size}", *found, f"{np.sum(results, axis=(0, 1))[1]:.0f}"])
        shares.append(np.mean(results, axis=(0, 1))[0])
    runner.headline(
        "A search finds the true link of two",
        {"strong effects": f"{shares[0]:.0%}", "weak effects": f"{shares[1]:.0%}"},
    )
    return f"""\
## Choosing the link

A five-fold `GridSearchCV` between `"identity"` and `"log"`, with the default score, on cohorts of
400 rows from `make_prevalent_cohort`, 30% censored. The weaker the effects, the less the links
differ, and the less the choice matters.

{table(["Coefficients", "Identity found", "Log found", "Scores that were not finite"], rows)}
"""
