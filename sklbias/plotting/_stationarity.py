"""The times before entry against the times after it."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np

from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort, informative_rows
from sklbias.inference import stationarity_test
from sklbias.inference._checking._stationarity import prevalent_rows
from sklbias.numerics._ties import tie_groups
from sklbias.plotting._canvas import (
    axes_or_new,
    draw_curve,
    format_pvalue,
    next_style,
    pyplot,
    show_legend,
)
from sklbias.sampling._choice import UNBIASED
from sklbias.solvers._npmle.population import observed_survival

_MOST_TIMES = 2000


@dataclass(eq=False, repr=False)
class StationarityDisplay:
    """The distributions of the time from onset to entry and of the time from entry to the event.

    Under length bias they are the same (Asgharian, Wolfson and Zhang 2006). Make one with
    :meth:`from_target`. The parameters are kept as attributes.

    Parameters
    ----------
    times : array-like of shape (n_times,)
        The durations at which the curves are given.
    entry_survival, residual_survival : array-like of shape (n_times,)
        The share of the cohort whose time before entry, or after it, is longer than each time.
        The second is NaN past the longest follow-up, unless it has reached 0.
    pvalue : float, optional
        That of the rank test.
    n_incident : float, default=0
        How many subjects were followed from onset, and are in neither curve.

    Attributes
    ----------
    ax_, figure_ : matplotlib axes and figure
        Where it is drawn.
    lines_ : list of matplotlib lines
        The two curves.

    See Also
    --------
    sklbias.inference.stationarity_test : The rank test, and others.
    OnsetRateDisplay : How the rate of onsets changed.

    Examples
    --------
    >>> from sklbias.datasets import load_channing_house
    >>> from sklbias.plotting import StationarityDisplay
    >>> StationarityDisplay.from_target(load_channing_house()[1]).pvalue > 0.05
    True
    """

    times: Any
    entry_survival: Any
    residual_survival: Any
    _: KW_ONLY
    pvalue: float | None = None
    n_incident: float = 0

    def __post_init__(self) -> None:
        columns = self.times, self.entry_survival, self.residual_survival
        self.times, self.entry_survival, self.residual_survival = map(np.asarray, columns)

    def plot(self, ax: Any = None) -> Self:
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        self
            The display.
        """
        self.ax_ = ax = axes_or_new(ax)
        self.figure_ = ax.figure
        curves = {"Onset to entry": self.entry_survival, "Entry to event": self.residual_survival}
        self.lines_ = [
            draw_curve(ax, self.times, curve, drawstyle="steps-post", label=name, **next_style(ax))
            for name, curve in curves.items()
        ]
        ax.set(xlabel="Duration", ylabel="Share of the cohort lasting longer", ylim=(-0.02, 1.02))
        notes = [] if self.pvalue is None else [f"Rank test: {format_pvalue(self.pvalue)}"]
        if self.n_incident:
            notes.append(f"Without {self.n_incident:,.0f} incident cases")
        show_legend(ax, title="\n".join(notes) or None, alignment="left")
        return self

    @classmethod
    def from_target(
        cls, y: Any, *, clusters: Any = None, sample_weight: Any = None, ax: Any = None
    ) -> Self:
        """Draw the empirical curve of the entry times and the Kaplan-Meier curve of the rest.

        Parameters
        ----------
        y : array-like of shape (n_samples,)
            A target with entry times and follow-up. Incident rows are left out.
        clusters, sample_weight : array-like of shape (n_samples,), optional
            As in :func:`~sklbias.inference.stationarity_test`.
        ax : matplotlib axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        StationarityDisplay
            Already drawn.
        """
        pyplot()
        everyone = informative_rows(as_cohort(y, "length-biased", sample_weight))
        cohort = prevalent_rows(everyone, "StationarityDisplay")
        entry = cohort.require_entry("StationarityDisplay")
        durations = np.r_[0, entry, np.maximum(cohort.time - entry, 0)]
        times, index = tie_groups(durations, np.r_[0, entry, cohort.time])
        before, after = times[index[1:]].reshape(2, -1)
        if len(times) > _MOST_TIMES:
            times = np.linspace(0, times[-1], _MOST_TIMES)
        entries, residuals = (
            observed_survival(Cohort(duration, event, None, cohort.weight, UNBIASED), times)
            for duration, event in ((before, np.ones_like(cohort.event)), (after, cohort.event))
        )
        residuals[(times > after.max()) & (residuals > 0)] = np.nan
        pvalue = stationarity_test(y, clusters=clusters, sample_weight=sample_weight).pvalue
        n_incident = 0 if everyone.incident is None else float(everyone.weight @ everyone.incident)
        return cls(times, entries, residuals, pvalue=pvalue, n_incident=n_incident).plot(ax)
