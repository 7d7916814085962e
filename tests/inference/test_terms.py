"""From a column's original name to the features that it became."""

import numpy as np
import pandas as pd
import pytest
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    PolynomialFeatures,
    SplineTransformer,
    StandardScaler,
)

from sklbias import LBProportionalHazards
from sklbias.inference import likelihood_ratio_test, wald_test
from sklbias.inference._coefficients import Coefficients
from sklbias.inference._training import training_data

RNG = np.random.default_rng(0)
X = pd.DataFrame(
    {
        "age": RNG.uniform(1, 2, 90),
        "age_group": RNG.choice(["age", "b", "c"], 90),
        "dose": RNG.uniform(1, 2, 90),
    }
)
NUMBERS = X[["age", "dose"]]
y = RNG.exponential(size=90)


def fitted(*steps, X=X):
    return make_pipeline(*steps, LBProportionalHazards("unbiased")).fit(X, y)


def terms(*steps, X=X):
    model = fitted(*steps, X=X)
    return Coefficients.of(model, training_data(model, X, y, None)).terms.by_term()


@pytest.mark.parametrize("output", ["default", "pandas"])
@pytest.mark.parametrize("verbose", [True, False])
def test_a_factor_and_a_spline_are_tested_whole(verbose, output):
    columns = make_column_transformer(
        (OneHotEncoder(drop="first", sparse_output=False), ["age_group"]),
        (make_pipeline(SimpleImputer(), SplineTransformer(2, 3, include_bias=False)), ["age"]),
        remainder="passthrough",
        verbose_feature_names_out=verbose,
    ).set_output(transform=output)
    assert terms(columns, StandardScaler()) == {"age_group": [0, 1], "age": [2, 3, 4], "dose": [5]}
    model = fitted(columns)
    for test in (wald_test, likelihood_ratio_test):
        assert test(model, X, y, features="age") == test(model, X, y, features=[2, 3, 4])
    assert wald_test(model, X, y, features=["age_group", "dose"]).df == 3


def test_interactions_are_terms_of_their_own_and_go_with_their_columns():
    squares = make_column_transformer((PolynomialFeatures(include_bias=False), [0, 2]))
    assert terms(squares) == {"age": [0, 2], "dose": [1, 4], "age:dose": [3]}
    assert wald_test(fitted(squares), X, y, features="age").df == 3


def test_a_fitted_name_comes_before_a_column_of_the_same_name():
    model = fitted(PolynomialFeatures(include_bias=False), X=NUMBERS)
    with pytest.warns(UserWarning, match=r"names one fitted feature.*'age\^2'"):
        assert wald_test(model, NUMBERS, y, features="age").df == 1


def test_unions_nameless_steps_and_arrays():
    logs = make_column_transformer((FunctionTransformer(np.log), ["dose"]), ("passthrough", [0]))
    assert terms(logs) == {"dose": [0], "age": [1]}
    union = make_union("passthrough", FunctionTransformer(np.log, feature_names_out="one-to-one"))
    assert terms(union, X=NUMBERS.to_numpy()) == {"x0": [0, 2], "x1": [1, 3]}


def test_columns_that_are_mixed_or_dropped_are_refused():
    mixed = make_column_transformer((PCA(), ["age", "dose"]))
    assert terms(mixed) == {"pca__pca0": [0], "pca__pca1": [1]}
    for column, cause in [("age", "cannot be told"), ("age_group", "drops it"), ("ag", "Nor is")]:
        with pytest.raises(ValueError, match=cause):
            wald_test(fitted(mixed), X, y, features=column)
