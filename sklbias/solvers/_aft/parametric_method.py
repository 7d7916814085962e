"""Maximum likelihood for lognormal and Weibull times."""

from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._error_laws import ERROR_LAWS
from sklbias.fits._log_linear import SEPARATED
from sklbias.fits._settings import Settings
from sklbias.numerics._design import Design
from sklbias.solvers._aft.method import EXACT
from sklbias.solvers._aft.pilot import fit_pilot
from sklbias.solvers._spline.curves import Curves
from sklbias.solvers._spline.fit import Solution
from sklbias.solvers._spline.location_scale import LEAST_SCALE, LocationScale, fit_location_scale
from sklbias.solvers._spline.method import SmoothFit, why_short


class Parametric(SmoothFit):
    """The smooth likelihood, with errors from the law that ``method`` names as its baseline."""

    acts_on = "time"
    takes_strata = False
    exact_entries = True
    has_knots = False
    harmed_by_rounding: ClassVar[tuple[str, ...]] = ("entry", "logs")
    published = ("coef", "intercept", "scale", "log_likelihood")
    undetermined = (
        "The data do not determine the location and the scale of the times: the fit is as good, or "
        "better, in a limit. That happens with next to no events, or when nobody enters early "
        "enough to show how many are lost before the first entries."
    )

    @classmethod
    def family_for(cls, cohort: Cohort, settings: Settings) -> LocationScale:
        return LocationScale(ERROR_LAWS[settings.method])

    @property
    def family(self) -> LocationScale:
        return LocationScale(ERROR_LAWS[self.method])

    @property
    def intercept(self) -> float:
        location = self.curves.baselines[0].state()[0] + self.curves.thetas[0][0]
        return float(location - self.center @ self.coef)

    @property
    def scale(self) -> float:
        return float(np.exp(self.curves.thetas[0][1]))

    @staticmethod
    def require_information(cohort: Cohort, settings: Settings) -> None:
        cohort.require_positive_times("LBAcceleratedFailureTime")
        SmoothFit.require_information(cohort, settings)

    @classmethod
    def search(
        cls,
        family: LocationScale,
        cohort: Cohort,
        design: Design,
        features: Array,
        strata: Array | None,
        settings: Settings,
        start: Self | None,
    ) -> tuple[Solution, str]:
        # Where entry is modelled a censored time tells much, and there may be no events at all.
        pilot = fit_pilot(design, cohort, all_rows=cohort.sampling.favours_long)
        scale = max(pilot.residual.max() / 4, 1) * pilot.spread
        # Censoring puts the location later. That saves steps with the skewed errors of a Weibull.
        later = np.average(~cohort.event, weights=cohort.weight) * (settings.method == "weibull")
        guesses = [(pilot.slopes, pilot.intercept + later * scale / 2, scale)]
        if pilot.exact:
            guesses = [(pilot.slopes, pilot.intercept, LEAST_SCALE)]
            fit = fit_location_scale(family.law, cohort, design.matrix, guesses, np.inf, 1)
            return replace(fit, search=replace(fit.search, converged=False)), EXACT
        if start is not None:
            location = start.intercept + design.center @ start.coef
            guesses.insert(0, (design.reduce(start.coef), location, start.scale))
        fit = fit_location_scale(
            family.law, cohort, design.matrix, guesses, settings.tol, settings.max_iter
        )
        if not why_short(fit, settings.max_iter):
            return fit, ""
        return fit, SEPARATED if design.rank else cls.undetermined

    @classmethod
    def migrate(cls, old: dict[str, Any], settings: Settings) -> dict[str, Any]:
        baseline = LocationScale(ERROR_LAWS[settings.method], old["location"])
        curves = Curves([baseline], [np.array([0, np.log(old["scale"])])])
        return old | {"baselines": curves.state(), "parameter_covariance": np.zeros((0, 0))}

    def informed(self, X: Array, cohort: Cohort) -> Self:
        """Formats 1 and 2 kept too little of the covariance, so it is found again."""
        self.require_estimate()
        return (
            self if self.parameter_covariance.size else self.solve(X, cohort, self.settings, self)
        )
