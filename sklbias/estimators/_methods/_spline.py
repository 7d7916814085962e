"""The models that have a smooth baseline."""

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._methods._spline_base import UNDETERMINED, Spline
from sklbias.sampling._base import Sampling
from sklbias.solvers._spline.baseline import Family
from sklbias.solvers._spline.fit import SplineFit
from sklbias.solvers._spline.hazards import AcceleratedTimes, ProportionalHazards
from sklbias.solvers._spline.links import Links
from sklbias.solvers._spline.ratio import DensityRatio
from sklbias.solvers._spline.rows import read_rows

__all__ = ["UNDETERMINED", "Spline", "SplineCurve", "SplineHazards", "SplineRatio", "SplineTimes"]


class SplineHazards(Spline):
    """Proportional hazards."""

    def family(self, cohort: Cohort | None = None) -> Family:
        return ProportionalHazards


class SplineCurve(SplineHazards):
    """One population."""

    def set_coef(self, coef: Array) -> None:
        pass

    def score(self, features: Array) -> Array:
        return np.zeros(len(features))

    def store(self, fit: SplineFit, cohort: Cohort) -> Sampling:
        self.model.mean_ = float(fit.curves.distributions(np.zeros(1)).mean()[0])
        return super().store(fit, cohort)


class SplineTimes(Spline):
    """Accelerated failure times."""

    takes_strata = False

    def family(self, cohort: Cohort | None = None) -> Family:
        return AcceleratedTimes

    def store(self, fit: SplineFit, cohort: Cohort) -> Sampling:
        """The intercept is the mean of ``log T``, by the trapezoid rule over ``log H``."""
        model, curves = self.model, fit.curves
        spline = AcceleratedTimes.restore(curves.baselines[0].state()).spline(curves.thetas[0])
        levels = np.linspace(-30, 4, 681)
        mean = np.average(spline.invert(levels), weights=np.exp(levels - np.exp(levels)))
        model.intercept_ = float(mean - model._center @ model.coef_)
        return super().store(fit, cohort)


class SplineRatio(Spline):
    """The model also keeps ``_fitted_link``, and ``_links``, how that is scaled and extended."""

    def family(self, cohort: Cohort | None = None) -> Family:
        model = self.model
        if cohort is None:
            return DensityRatio(self._links)
        links, sampling = Links.of_rows(model.link, read_rows(cohort)), cohort.sampling
        model._fitted_link, model._links = model.link, links.state()
        return DensityRatio(links, tuple(sampling.onsets.cuts) if sampling.favours_long else ())

    @property
    def _links(self) -> Links:
        return Links.restore(self.model._fitted_link, self.model._links)

    def link_spreads(self) -> Array:
        return self._links.in_user_units()[1]

    def shaped(self, coef: Array) -> Array:
        return coef if isinstance(self.model._fitted_link, tuple | list) else coef[0]

    def score(self, features: Array) -> Array:
        model = self.model
        coef = np.atleast_2d(model.coef_).T * self.link_spreads()
        if isinstance(features, np.ndarray):
            return (features - model._center) @ coef
        return features @ coef - model._center @ coef

    def tilt_intercept(self, X: Array) -> Array:
        """Against the density at features of 0, in each row's own stratum."""
        (features, strata), curves = self.split(X), self.curves
        score, (center, spread) = self.score(features), self._links.in_user_units()
        origin = self.score(np.zeros((1, features.shape[1])))
        result = (origin - score) @ (center / spread)
        for code, (baseline, theta) in enumerate(zip(curves.baselines, curves.thetas, strict=True)):
            rows = slice(None) if strata is None else strata == code
            tilted = baseline.distributions(theta, np.vstack([origin, score[rows]]).T)
            totals = tilted.log_total()  # type: ignore[attr-defined]
            result[rows] += totals[0] - totals[1:]
        return result
