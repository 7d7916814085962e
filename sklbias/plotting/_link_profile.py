"""The profile likelihood of the link's power."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklbias.inference._link_profile import NAMED_POWERS, LinkProfileResult, link_profile
from sklbias.plotting._canvas import (
    GUIDE,
    SHADE,
    axes_or_new,
    format_pvalue,
    next_style,
    pyplot,
    show_legend,
)


@dataclass(eq=False, repr=False)
class LinkProfileDisplay:
    """How well each Box-Cox power fits as the link of a density ratio model.

    Powers at which the curve is above the dashed line are in the confidence interval. A curve that
    is above it everywhere says that the data cannot tell links apart. Make one with
    :meth:`from_estimator`.

    Parameters
    ----------
    profile : LinkProfileResult
        The result of :func:`~sklbias.inference.link_profile`.

    Attributes
    ----------
    ax_, figure_ : matplotlib axes and figure
        Where it is drawn.
    line_ : matplotlib line
        The log-likelihood, less its maximum.

    See Also
    --------
    sklbias.inference.link_profile : The numbers.

    Examples
    --------
    >>> from sklbias import DensityRatioRegressor
    >>> from sklbias.datasets import make_prevalent_cohort
    >>> from sklbias.plotting import LinkProfileDisplay
    >>> X, y = make_prevalent_cohort(800, coef=(3, -3), link="log", random_state=0)
    >>> model = DensityRatioRegressor(link="auto").fit(X, y)
    >>> LinkProfileDisplay.from_estimator(model, X, y).profile.estimate == model.link_power_
    True
    """

    profile: LinkProfileResult

    def plot(self, ax: Any = None, **line_style: Any) -> Self:
        """Draw the display.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw; by default, a new figure.
        **line_style
            Passed to matplotlib's ``plot``, for the curve.

        Returns
        -------
        self
            With the attributes that hold what was drawn.
        """
        profile, ax = self.profile, axes_or_new(ax)
        self.ax_, self.figure_ = ax, ax.figure
        drop, cutoff = profile.log_likelihood - profile.maximum, profile.cutoff - profile.maximum
        label = f"Estimate {profile.estimate:.2f}"
        style = next_style(ax) | {"label": label}
        style |= pyplot().matplotlib.cbook.normalize_kwargs(line_style, pyplot().Line2D)
        self.line_ = ax.plot(profile.powers, drop, **style)[0]
        colour, level = self.line_.get_color(), f"{100 * profile.confidence_level:g}%"
        label = f"{level} interval, {profile.low:.2f} to {profile.high:.2f}"
        ax.axvspan(profile.low, profile.high, color=colour, label=label, **SHADE)
        ax.axhline(cutoff, **GUIDE)
        ax.plot(profile.estimate, 0, "o", color=colour)

        named = {name: pvalue for name, pvalue in profile.pvalues.items() if not np.isnan(pvalue)}
        powers = [NAMED_POWERS[name] for name in named]
        ax.secondary_xaxis("top").set_ticks(
            powers,
            [f"{name}\n{format_pvalue(pvalue)}" for name, pvalue in named.items()],
            fontsize="x-small",
        )
        for power in powers:
            ax.axvline(power, color="0.8", linewidth=0.8, zorder=0)
        # Far from the maximum the curve may fall by thousands, which would flatten the interval.
        ax.set_ylim(5 * cutoff, -cutoff / 2)
        ax.set(xlabel="Box-Cox power of the link", ylabel="Log-likelihood, less its maximum")
        show_legend(ax)
        return self

    @classmethod
    def from_estimator(
        cls,
        model: Any,
        X: Any,
        y: Any,
        *,
        powers: Any = None,
        confidence_level: float = 0.95,
        clusters: Any = None,
        sample_weight: Any = None,
        ax: Any = None,
        **line_style: Any,
    ) -> Self:
        """Profile a fitted density ratio model, and draw the result.

        Parameters
        ----------
        model : fitted estimator, pipeline or search
            As in :func:`~sklbias.inference.link_profile`.
        X, y : array-like
            The training data.
        powers : array-like of shape (n_powers,), optional
            Where to evaluate the curve.
        confidence_level : float, default=0.95
            That of the interval.
        clusters : array-like of shape (n_samples,), optional
            Labels of groups of rows that are not independent.
        sample_weight : array-like of shape (n_samples,), optional
            The weights that the model was fitted with.
        ax : matplotlib axes, optional
            Where to draw; by default, a new figure.
        **line_style
            Passed to matplotlib's ``plot``, for the curve.

        Returns
        -------
        LinkProfileDisplay
            Already drawn.
        """
        pyplot()
        options = {"confidence_level": confidence_level, "sample_weight": sample_weight}
        profile = link_profile(model, X, y, powers=powers, clusters=clusters, **options)
        return cls(profile).plot(ax, **line_style)
