"""A bootstrap and a grid search on a Dask cluster. Needs `pip install ".[dask]"`.

The cluster here is on this machine. For a real one, use `Client("tcp://scheduler:8786")`.
"""

import numpy as np
from distributed import Client, LocalCluster
from joblib import parallel_config
from sklearn.model_selection import GridSearchCV

from sklbias import DensityRatioRegressor
from sklbias.datasets import make_prevalent_cohort
from sklbias.inference import bootstrap


def main():
    X, y = make_prevalent_cohort(1000, coef=(2, -2), random_state=0)
    search = GridSearchCV(DensityRatioRegressor(), {"link": ["identity", "log"]}, n_jobs=-1)
    cluster = LocalCluster(2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, Client(cluster), parallel_config(backend="dask"):
        search.fit(X, y)
        remote = bootstrap(search, X, y, n_resamples=100, random_state=0, n_jobs=-1)
    local = bootstrap(search, X, y, n_resamples=100, random_state=0)

    print("Chosen:", search.best_params_)
    print("Coefficients:", remote.estimate.round(2), "+/-", remote.standard_error.round(2))
    print("The same draws as a local run:", np.array_equal(remote.distribution, local.distribution))


if __name__ == "__main__":
    main()
