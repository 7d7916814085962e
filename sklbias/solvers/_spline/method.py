"""A smooth baseline, fitted by the full likelihood."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np
from scipy import linalg
from scipy.special import chdtrc

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.distributions._base import Distributions
from sklbias.fits._fit import Linearisation
from sklbias.fits._log_linear import SEPARATED, LogLinear
from sklbias.fits._settings import Settings
from sklbias.fits._tiny import merged_if_tiny
from sklbias.numerics._design import Design, whiten
from sklbias.numerics._leverage import cluster_leverage
from sklbias.sampling._base import weight_of_one
from sklbias.solvers._evidence.misfit import baseline_misfit
from sklbias.solvers._spline.baseline import Family, scores_of
from sklbias.solvers._spline.curves import Curves
from sklbias.solvers._spline.fit import Solution, fit_spline, whole_cohort
from sklbias.solvers._spline.knots import Flexible
from sklbias.solvers._spline.likelihood import Likelihood
from sklbias.solvers._spline.rows import as_run
from sklbias.solvers._spline.survival import SurvivalBaseline

UNDETERMINED = (
    "The data do not determine a smooth baseline: the fit is as good, or better, in a limit. That "
    "happens with next to no events, when the events are all tied or all come last, or when the "
    "covariates fit the times exactly, which fewer columns or alpha > 0 would mend."
)
# No parameter of the engine is this large at a real maximum.
_FAR = 10
# The flexible baselines that are tried in turn: about 12 and 24 knots for 500 events.
_DENSITIES = (1.5, 3.0)
# One that leaves the verdict of the check as it was must raise the likelihood at this level.
_LEVEL = 0.1


def _empty() -> Array:
    return np.zeros((0, 0))


@dataclass(frozen=True, eq=False, kw_only=True)
class SmoothFit(LogLinear):
    """``baselines`` is the state of the :class:`Curves`, and ``links`` that of any links.

    ``passed_check`` means that the baseline was checked against the rows, and fits them.

    For inference it also keeps the engine's coefficients, ``white_coef``, the ``white_basis``
    that takes them to the user's columns, and the covariance of the engine's whole vector.
    """

    takes_strata = True
    harmed_by_rounding: ClassVar[tuple[str, ...]] = ("direction", "first step")
    #: Whether entries are taken as recorded, even where the times come in coarse steps.
    exact_entries: ClassVar[bool] = False
    has_knots: ClassVar[bool] = True
    undetermined: ClassVar[str] = UNDETERMINED
    published: ClassVar[tuple[str, ...]] = ("coef", "df", "log_likelihood")

    baselines: Array
    log_likelihood: float
    links: Array | None = None
    passed_check: bool = False
    white_basis: Array = field(default_factory=_empty)
    white_coef: Array = field(default_factory=_empty)
    parameter_covariance: Array = field(default_factory=_empty)

    @classmethod
    def family_for(cls, cohort: Cohort, settings: Settings) -> Family:
        """The model, as it is to be fitted to a cohort: by default a ``family`` that is fixed."""
        return cast(Family, cls.family)

    @property
    @abstractmethod
    def family(self) -> Family:
        """The model as fitted."""

    @cached_property
    def curves(self) -> Curves:
        return Curves.restore(self.family, self.baselines)

    @property
    def df(self) -> int:
        return self.curves.df

    @staticmethod
    def link_spreads(family: Family) -> Array:
        """What each score is multiplied by, beside ``(x - center) @ coef``."""
        return np.ones(1)

    @staticmethod
    def with_known(family: Any, white: Array, features: Array) -> Array:
        """The white features, and then a column for each of the family's known scores."""
        return white

    def score(self, features: Array) -> Array:
        """Of shape (n,), or (n, n_links)."""
        return self.effect(features)

    def distributions(self, X: Array) -> Distributions:
        features, strata = self.split(X)
        return self.curves.distributions(self.score(features), strata)

    @classmethod
    def solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        return cls.with_enough_df(
            lambda each: cls._solve(X, cohort, each, start), X, cohort, settings
        )

    @classmethod
    def with_enough_df(
        cls, solve: Callable[[Settings], Self], X: Array, cohort: Cohort, settings: Settings
    ) -> Self:
        """Solve, and with ``df="auto"`` do so again with more knots while the baseline misfits."""
        fit = solve(settings)
        if settings.df != "auto" or not cls.has_knots or fit.trouble:
            return fit
        fits = fit.has_shape_of(X, cohort)
        # A curve that drops at once may be too stiff to follow a high early hazard.
        for density in _DENSITIES if not fits or fit.drops_at_once else ():
            if not fit.is_worth_refitting(X, cohort, df := Flexible(density, cohort.step)):
                break
            other = solve(replace(settings, df=df))
            if other.trouble or (added := other.curves.bounds[-1] - fit.curves.bounds[-1]) <= 0:
                break
            gain = (other.log_likelihood - fit.log_likelihood) / weight_of_one(cohort.weight)
            now_fits = other.has_shape_of(X, cohort)
            # What more knots do not mend, such as a wrong sampling, is not worth their noise.
            if now_fits < fits or (now_fits == fits and not chdtrc(added, 2 * gain) < _LEVEL):
                break
            fit, fits = other, now_fits
            if fits:
                break
        return replace(fit, settings=settings, passed_check=fits)

    def is_worth_refitting(self, X: Array, cohort: Cohort, df: Flexible) -> bool:
        """A method whose fits are slow may first look whether these knots could help."""
        return True

    def has_shape_of(self, X: Array, cohort: Cohort) -> bool:
        """Whether the training rows show no clear misfit of the baseline."""
        costly = self.acts_on == "density"
        return not baseline_misfit(
            cohort, lambda rows: self.distributions(X[as_run(rows)]), costly
        ).is_clear

    @property
    def drops_at_once(self) -> bool:
        """Whether only the penalty keeps some curve from losing everyone at onset."""
        pairs = zip(self.curves.baselines, self.curves.thetas, strict=True)
        return any(baseline.drops_at_once(theta) for baseline, theta in pairs)

    @classmethod
    def _solve(cls, X: Array, cohort: Cohort, settings: Settings, start: Self | None) -> Self:
        cls.require_information(cohort, settings)
        X, cohort = merged_if_tiny(X, cohort)
        (features, strata), family = settings.split(X), cls.family_for(cohort, settings)
        design = whiten(features, cohort.weight)
        fit, cause = cls.search(family, cohort, design, features, strata, settings, start)
        covariance, rate = fit.covariance(), slice(fit.likelihood.bounds[-1], None)
        return cls.of(
            family,
            fit,
            cohort,
            fit.coef @ design.basis.T,
            settings,
            n_iter=fit.search.n_iter,
            trouble=settings.trouble(cause, fit.search.converged),
            center=design.center,
            white_basis=design.basis,
            white_coef=fit.coef,
            parameter_covariance=covariance,
            rate_covariance=covariance[rate, rate] if fit.search.converged else None,
        )

    @classmethod
    def search(
        cls,
        family: Any,
        cohort: Cohort,
        design: Design,
        features: Array,
        strata: Array | None,
        settings: Settings,
        start: Self | None,
    ) -> tuple[Solution, str]:
        """The maximum, and why it is none if that is known. Knots must not depend on a start."""
        fit = fit_spline(
            family,
            cohort,
            cls.with_known(family, design.matrix, features),
            strata,
            n_strata=settings.n_strata,
            df=settings.df,
            tol=settings.tol,
            max_iter=settings.max_iter,
        )
        return fit, why_short(fit, settings.max_iter)

    @staticmethod
    def require_information(cohort: Cohort, settings: Settings) -> None:
        """Entry times can stand in for events, if the rate of onsets is known."""
        if not cohort.sampling.has_known_rate:
            settings.require_events(cohort.event)

    @classmethod
    def of(
        cls,
        family: Any,
        fit: Solution,
        cohort: Cohort,
        coef: Array,
        settings: Settings,
        **fields: Any,
    ) -> Self:
        """With the baselines of a search. ``coef`` has a row for each score."""
        curves, coef = fit.curves, coef / cls.link_spreads(family)[:, None]
        return cls(
            settings=settings,
            sampling=fit.sampling,
            coef=coef if isinstance(settings.link, tuple | list) else coef[0],
            baselines=curves.state(),
            links=family.links.state() if hasattr(family, "links") else None,
            log_likelihood=fit.log_likelihood(cohort),
            **fields,
        )

    @classmethod
    def migrate(cls, old: dict[str, Any], settings: Settings) -> dict[str, Any]:
        return {"center": np.zeros(0), "baselines": old["curves"]} | old

    def whitened(self, X: Array) -> tuple[Array, Array | None]:
        """The features as the likelihood takes them, and the strata."""
        features, strata = self.split(X)
        white = (features - self.center) @ self.white_basis
        return self.with_known(self.family, white, features), strata

    def informed(self, X: Array, cohort: Cohort) -> Self:
        """This fit to the training rows, with all that inference needs."""
        self.require_estimate()
        return self

    def likelihood(self, X: Array, cohort: Cohort) -> tuple[Likelihood, Array]:
        """That of the training rows, and the vector at which it is greatest."""
        features, strata = self.whitened(X)
        parts = whole_cohort(cohort, features, self.exact_entries).split(
            strata, self.settings.n_strata
        )
        likelihood = Likelihood(parts, self.curves, self.sampling)
        return likelihood, likelihood.pack(self.white_coef)

    def coef_jacobian(self) -> Array:
        """The derivative of ``coef_.ravel()`` in the engine's vector."""
        jacobian = np.kron(np.diag(1 / self.link_spreads(self.family)), self.white_basis)
        return np.pad(jacobian, ((0, 0), (0, len(self.parameter_covariance) - len(jacobian.T))))

    def covariance(self, X: Array, cohort: Cohort) -> Array:
        fit = self.informed(X, cohort)
        return fit.coef_jacobian() @ fit.parameter_covariance @ fit.coef_jacobian().T

    def linearise(self, X: Array, cohort: Cohort, times: Array) -> Linearisation:
        fit = self.informed(X, cohort)
        likelihood, point = fit.likelihood(X, cohort)
        covariance = fit.parameter_covariance

        def distributions(step: Array, X: Array) -> Distributions:
            features, strata = fit.whitened(X)
            score = scores_of(likelihood.coef_at(point + step), features.T).T
            return likelihood.curves_at(point + step).distributions(score, strata)

        influence = likelihood.row_gradients(point) @ covariance
        # Weibull and lognormal times keep the plain sandwich, as in R's survreg.
        is_plain = fit.df == 1 and isinstance(fit.curves.baselines[0], SurvivalBaseline)
        if cohort.clusters is not None and (size := fit.white_coef.size) and not is_plain:
            # The fit leans towards each cluster, which hides this share of its variance.
            leverage = cluster_leverage(
                influence[:, :size], covariance[:size, :size], cohort.weight, cohort.clusters
            )
            influence /= np.sqrt(1 - np.minimum(leverage, 0.75))[:, None]
        return Linearisation(
            influence,
            covariance,
            fit.coef_jacobian(),
            distributions,
            lambda step: likelihood.sampling_at(point + step),
        )

    def identified(self, features: Array, cohort: Cohort) -> tuple[Array, Array]:
        """The combinations of the coefficients that the rows leave free, and each one's scale."""
        flat = np.kron(np.eye(len(self.white_coef)), whiten(features, cohort.weight).null_space)
        spread = np.sqrt(np.average((features - self.center) ** 2, 0, cohort.weight))
        return flat, np.kron(self.link_spreads(self.family), np.where(spread > 0, spread, 1))

    def profile(self, X: Array, cohort: Cohort) -> Callable[[Array, Array], float]:
        """``log_likelihood_``, less the drop in the penalised likelihood. The knots stay put."""
        fit = self.informed(X, cohort)
        likelihood, point = fit.likelihood(X, cohort)
        jacobian, top = fit.coef_jacobian(), likelihood.objective(point)[0]
        flat, scale = fit.identified(fit.split(X)[0], cohort)

        def profile(columns: Array, values: Array) -> float:
            # Only the combinations that no flat direction of X can satisfy are constraints.
            axes, sizes, _ = np.linalg.svd(np.c_[flat[columns], np.zeros(len(columns))])
            binding = axes[:, np.count_nonzero(sizes > 1e-5) :].T * scale[columns]
            if len(binding) == 0:
                return fit.log_likelihood
            fixed, wanted = binding @ jacobian[columns], binding @ values
            response = fit.parameter_covariance @ fixed.T
            shortfall = wanted - fixed @ point
            starts = [
                point + way @ np.linalg.solve(fixed @ way, shortfall) for way in (response, fixed.T)
            ]
            found = likelihood.maximise(
                max(starts, key=lambda start: likelihood.objective(start)[0]),
                tol=max(fit.settings.tol, 1e-7),
                max_iter=fit.settings.max_iter,
                directions=linalg.null_space(fixed),
            )
            return fit.log_likelihood + (found.value - top) * likelihood.total_weight

        return profile

    def survival_std_error(
        self, X: Array, cohort: Cohort, X_new: Array, times: Array, given: Array | None = None
    ) -> Array:
        fit = self.informed(X, cohort)
        coef, covariance = fit.white_coef, fit.parameter_covariance
        return fit.curves.std_error(coef, covariance, *fit.whitened(X_new), times, given)


def why_short(fit: Solution, max_iter: int) -> str:
    """Why a search stopped short, unless it may only have run out of steps."""
    search = fit.search
    ran_away = np.abs(search.point).max() > _FAR
    if search.converged or (search.n_iter == max_iter and not (search.unbounded or ran_away)):
        return ""
    if np.abs(fit.coef).max(initial=0) > _FAR:
        return SEPARATED
    flattest = np.linalg.eigh(search.information)[1][:, 0]
    return SEPARATED if np.linalg.norm(flattest[: fit.coef.size]) > 0.05 else UNDETERMINED
