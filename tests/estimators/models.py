"""The estimators that the sweeping tests range over."""

from functools import partial

import numpy as np

from sklbias import (
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
    LengthBiasedNPMLE,
    LengthBiasedSpline,
)

CLASSES = [
    LengthBiasedNPMLE,
    DensityRatioRegressor,
    LBAcceleratedFailureTime,
    LBProportionalHazards,
]
REGRESSORS = CLASSES[1:]
SPLINES = [LengthBiasedSpline, *(partial(each, method="spline") for each in REGRESSORS)]


def predictions(model, X, unit=1.0):
    """Means, quantiles and curves side by side, with times in multiples of `unit`."""
    curves = model.predict_survival_function(X, unit * np.array([0.6, 1.1, 2.3]), return_array=True)
    return np.c_[model.predict(X) / unit, model.predict_quantile(X, [0.37]) / unit, curves]


# The methods of Ning, Qin and Shen, with the samplings that each is defined for.
AFT_SAMPLINGS = dict.fromkeys(
    ["rank", "buckley-james", "lognormal", "weibull", "auto"],
    ("length-biased", "left-truncated", "unbiased"),
) | {"weighted-rank": ("length-biased",), "least-squares": ("length-biased", "unbiased")}
