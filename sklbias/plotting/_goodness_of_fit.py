"""A model's curve for each group, against the group's own."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.inference._training import Training, training_data
from sklbias.plotting._canvas import add_key, literal, name_ranked_group, pyplot, show_legend
from sklbias.plotting._curves import CurveDisplay
from sklbias.plotting._groups import Group, name_survival, split_groups, survival_curves
from sklbias.plotting._times import spread_rows, step_times
from sklbias.solvers._npmle.population import average_survival, risk_groups

_OBSERVED: dict[str, Any] = {"linestyle": "-", "linewidth": 1.1}
_CROWDED_SHADE = 0.1
_FITTED: dict[str, Any] = {"linestyle": "--", "linewidth": 1.8}


@dataclass(eq=False, repr=False)
class GoodnessOfFitDisplay(CurveDisplay):
    """The population's survival in each group: nonparametric, and as a model has it.

    A fitted curve that leaves its group's interval for long shows where the model is wrong;
    :func:`~sklbias.inference.goodness_of_fit_test` gives a p-value. Both curves rest on the
    sampling, so this does not check that. Make one with :meth:`from_estimator`. The parameters are
    kept as attributes.

    Parameters
    ----------
    times : array-like of shape (n_times,)
        Counted from onset.
    estimate, fitted : array-like of shape (n_groups, n_times)
        The nonparametric curves, and the model's. NaN outside a group's data.
    low, high : array-like of shape (n_groups, n_times), optional
        The limits of ``estimate``.
    names : list of str, optional
        The name of each curve in the legend.
    interval_name : str, default="Interval"
        What the legend calls the shading.
    method : str, optional
        How the limits were found.
    steps : bool, default=True
        Whether ``estimate`` is of step curves. With no follow-up, it is each group's own spline.
    ylabel : str, optional
        The title of the vertical axis.

    Attributes
    ----------
    ax_ : matplotlib axes, or an ndarray of them
        Where it is drawn.
    figure_ : matplotlib figure
        The figure of ``ax_``.
    lines_, fitted_lines_, bands_ : list of matplotlib artists
        For each group, its own curve, the model's, and the shaded interval.

    See Also
    --------
    sklbias.inference.goodness_of_fit_test : A p-value for the same comparison.
    ModelCheckDisplay : Checks on rows that the model has not seen.

    Examples
    --------
    >>> from sklbias import LBProportionalHazards
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.plotting import GoodnessOfFitDisplay
    >>> X, y = make_prevalent_cohort(400, model="cox", random_state=0)
    >>> model = LBProportionalHazards().fit(X, y)
    >>> display = GoodnessOfFitDisplay.from_estimator(model, X, y, groups=X[:, 0], times=[1])
    >>> bool(((display.low < display.fitted) & (display.fitted < display.high)).all())
    True
    """

    fitted: Any
    _: KW_ONLY
    steps: bool = True
    ylabel: str = name_survival(None)

    def plot(self, ax: Any = None) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib axes, or a sequence of one for each group, optional
            By default, those of a new figure.

        Returns
        -------
        self
            The display.
        """
        if np.ndim(ax):
            return self._plot_apart(np.ravel(np.array(ax, dtype=object)))
        self._draw(ax, self.ylabel, steps=self.steps, **_OBSERVED)
        ax = self.ax_
        for band in self.bands_ if len(self.bands_) > 2 else ():
            band.set_alpha(_CROWDED_SHADE)
        self.fitted_lines_ = [
            ax.plot(self.times, curve, color=line.get_color(), **_FITTED)[0]
            for line, curve in zip(self.lines_, self.fitted, strict=True)
        ]
        add_key(ax, "Nonparametric" if self.steps else "The group's own spline", **_OBSERVED)
        add_key(ax, "Model", **_FITTED)
        ax.set_ylim(-0.02, 1.02)
        show_legend(ax)
        return self

    def _plot_apart(self, axes: Array) -> Self:
        if len(axes) != len(self.names):
            raise ValueError(
                f"ax must be one matplotlib Axes, or one for each of {len(self.names)} groups; got "
                f"{len(axes)}."
            )
        self.ax_, self.figure_ = axes, axes[0].figure
        self.lines_, self.fitted_lines_, self.bands_ = [], [], []
        for k, ax in enumerate(axes):
            rows = {name: getattr(self, name, None) for name in (*self._by_curve, "names")}
            own = {name: values[k : k + 1] for name, values in rows.items() if values is not None}
            panel = replace(self, **own).plot(ax)
            self.lines_ += panel.lines_
            self.fitted_lines_ += panel.fitted_lines_
            self.bands_ += panel.bands_
            panel.lines_[0].set_label(None)
            ax.set_title(literal(self.names[k]))
            ax.label_outer()
            if k:
                ax.get_legend().remove()
        ends = np.array([ax.get_xlim() for ax in axes])
        pyplot().setp(axes, xlim=(ends.min(), ends.max()))
        show_legend(axes[0], fontsize="small")
        return self

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        X: Any,
        y: Any,
        *,
        groups: Any = None,
        times: Any = None,
        given: float | None = None,
        confidence_level: float | None = 0.95,
        method: str = "auto",
        names: Sequence[str] | None = None,
        clusters: Any = None,
        sample_weight: Any = None,
        ax: Any = None,
    ) -> Self:
        """Draw each group's nonparametric curve, and the average of its rows' fitted curves.

        The average is over the group's population, with the sampling of its covariates undone.
        Both curves are of those who reach the group's first entry.

        Parameters
        ----------
        model : fitted estimator, pipeline or search
            One that ends in a sklbias estimator.
        X, y : array-like
            Its training data.
        groups : array-like of shape (n_samples,), optional
            Labels that depend on the covariates, never on the outcome. By default the rows are cut
            into quarters (thirds, with few events) by predicted mean time.
        times, given, confidence_level, method : optional
            As in :meth:`SurvivalCurveDisplay.from_target`. One early event can pull a whole
            nonparametric curve down; ``given`` starts after it.
        names : list of str, optional
            The name of each group in the legend.
        clusters : array-like of shape (n_samples,), optional
            Labels of rows that are not independent, for which the intervals allow.
        sample_weight : array-like of shape (n_samples,), optional
            The weights given to ``fit``.
        ax : matplotlib axes, or a sequence of one for each group, optional
            Curves that lie close together are easier to read apart.

        Returns
        -------
        GoodnessOfFitDisplay
            Already drawn.
        """
        pyplot()
        training = training_data(model, X, y, sample_weight, clusters)
        if groups is None:
            groups = _ranked_groups(training)
        sampling = training.fit.sampling.argument
        parts = split_groups(y, sampling, sample_weight, groups, given, clusters)
        curves = survival_curves(parts, times, method, confidence_level=confidence_level)
        fitted = [_fitted_curve(training, part, curves["times"]) for part in parts]
        curves["fitted"] = np.where(np.isnan(curves["estimate"]), np.nan, fitted)
        names = [str(part.label) for part in parts] if names is None else names
        return cls(names=names, **curves).plot(ax)


def _ranked_groups(training: Training) -> Array:
    """A label for each of the user's rows. Those that took no part in the fit join the first."""
    codes = np.zeros(len(training.rows), dtype=np.intp)
    mean = training.fit.distributions(training.X).mean()
    codes[training.rows] = risk_groups(training.cohort, mean)
    n_groups = int(codes.max()) + 1
    return np.array([name_ranked_group(k + 1, n_groups) for k in range(n_groups)])[codes]


def _fitted_curve(training: Training, group: Group, times: Array) -> Array:
    """The model's survival of the group's population, among those who outlive its start."""
    rows = (np.cumsum(training.rows) - 1)[group.rows[training.rows[group.rows]]]
    rows = rows[spread_rows(len(rows))]
    cohort = replace(training.cohort.take(rows), sampling=training.fit.sampling)
    predicted, start = training.fit.distributions(training.X[rows]), group.start
    is_conditional = start > 0 or group.given is not None
    prognosis = predicted.given(np.full(len(rows), start) if is_conditional else None)
    if cohort.sampling.delays_risk:
        # Those at risk stand for the population still alive, so the curve is a chain of steps.
        links = np.union1d(times, step_times(group.cohort, start))
        chain = average_survival(cohort, links, prognosis.survival(links), np.ones(len(rows)))
        return chain[np.searchsorted(links, times)]
    weight = cohort.sampling.population_weights(predicted, cohort)
    if is_conditional:
        hazard = np.minimum(predicted.cumulative_hazard(np.array([start]))[:, 0], 1e300)
        weight = weight * np.exp(hazard.min() - hazard)
    return np.average(prognosis.survival(times), axis=0, weights=weight)
