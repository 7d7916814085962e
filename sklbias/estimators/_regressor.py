"""What the estimators with coefficients share: the choice of a method, and of a penalty."""

from dataclasses import replace
from typing import Any, Self

from sklbias._checks import check_choice, check_df, check_number
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._base import SurvivalEstimator
from sklbias.estimators._penalty import read_penalty_factor
from sklbias.estimators._selectors import GuardedCoefficients
from sklbias.fits._settings import Settings
from sklbias.sampling._choice import Need, check_method


class SurvivalRegressor(SurvivalEstimator):
    """Keys of ``_methods`` with no space are values of ``method``; the others are variants."""

    method: str
    df: Any
    alpha: float
    l1_ratio: float
    penalty_factor: Any = None
    coef_ = GuardedCoefficients()
    method_: str
    _has_automatic_method = True

    @property
    def penalty(self) -> str | None:
        """The kind of penalty, by which ``SelectFromModel`` keeps all of a lasso's columns."""
        return {0.0: "l2", 1.0: "l1"}.get(self.l1_ratio, "elasticnet") if self.alpha else None

    @classmethod
    def _needs(cls) -> dict[str, Need]:
        return {name: kind.need for name, kind in cls._methods.items() if " " not in name}

    def _check_parameters(self) -> None:
        super()._check_parameters()
        check_choice(
            "method", self.method, [*self._needs(), *["auto"] * self._has_automatic_method]
        )
        check_df(self.df)
        check_number("alpha", self.alpha, at_least=0)
        check_number("l1_ratio", self.l1_ratio, at_least=0)
        if self.l1_ratio > 1:
            raise ValueError(f"l1_ratio must lie between 0 and 1; got {self.l1_ratio!r}.")

    def _settings(self) -> Settings:
        columns = getattr(self, "n_features_in_", 0), getattr(self, "feature_names_in_", None)
        factors = read_penalty_factor(self.penalty_factor, *columns, self._strata_columns)
        return replace(super()._settings(), penalty_factor=factors)

    def __sklbias_method__(self, cohort: Cohort) -> str:
        """The method that would fit a cohort, which a search may ask before any fit."""
        return self._automatic_method(cohort) if self.method == "auto" else self.method

    def _choose_method(self, cohort: Cohort) -> str:
        name = self.__sklbias_method__(cohort)
        if name in self._needs():
            check_method(name, self._needs(), cohort.sampling, cohort)
        return self._penalised_method(name) if self.alpha else name

    def _automatic_method(self, cohort: Cohort) -> str:
        """What ``method="auto"`` stands for."""
        return next(iter(self._methods))

    def _penalised_method(self, name: str) -> str:
        if f"penalised {name}" not in self._methods:
            others = [other for other in self._needs() if f"penalised {other}" in self._methods]
            raise ValueError(
                f"method={name!r} takes no elastic net. Use one of {', '.join(map(repr, others))}."
            )
        return f"penalised {name}"

    def _publish(self) -> None:
        super()._publish()
        self.method_ = self._fit.method


class LogLinearRegressor(SurvivalRegressor):
    """A model in which ``exp(x @ coef)`` multiplies the time or the hazard."""

    def fit(self, X: Any, y: Any, sample_weight: Any = None, censoring_groups: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            Covariates.
        y : array-like of shape (n_samples,)
            The result of :func:`~sklbias.make_target`, a scikit-survival target, a data frame
            with columns ``time``, ``event`` and ``entry``, or uncensored times.
        sample_weight : array-like of shape (n_samples,), optional
            How many subjects each row stands for.
        censoring_groups : array-like of shape (n_samples,), optional
            Labels of groups, such as sites or arms, within which to estimate the distribution of
            the time from entry to censoring. By default it is the same for everyone. Methods that
            do not estimate it allow for such differences already, and warn that they
            ignore the labels. These are not strata.

        Returns
        -------
        self
            The fitted estimator.
        """
        return self._validate_and_fit(X, y, sample_weight, censoring_groups)
