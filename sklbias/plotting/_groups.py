"""A cohort cut into groups, and the nonparametric curve of each on one grid of times."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sklbias._checks import check_choice
from sklbias._typing import Array
from sklbias._warnings import editing_warnings
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._validate import as_cohort, as_labels, check_aligned, informative_rows
from sklbias.diagnostics._sampling_warnings import warn_about_sampling
from sklbias.inference import IntervalResult, survival_interval
from sklbias.inference._empirical._options import as_one_time
from sklbias.numerics._ties import count_up_to
from sklbias.plotting._curves import limits
from sklbias.plotting._times import (
    N_STEPS,
    data_start,
    reached,
    smooth_times,
    step_times,
    user_times,
)
from sklbias.sampling._choice import UNBIASED
from sklbias.solvers._npmle.fit import is_survey
from sklbias.solvers._npmle.population import observed_survival

_MOST_GROUPS = 20
# Empirical likelihood takes a time in proportion to the distinct times plus the first of these,
# for each interval. Work of the second's size takes a second or two.
_OVERHEAD, _MOST_WORK = 2000, 2e6


@dataclass(frozen=True)
class Group:
    """The user's ``rows`` that share a label: ``everyone``, and the informative ``cohort``."""

    label: str | None
    rows: Array
    everyone: Cohort
    given: float | None

    def __post_init__(self) -> None:
        if self.end <= (-np.inf if self.given is None else self.given):
            raise ValueError(
                f"Nobody was seen to outlive given={self.given:g}. The last time is {self.end:g}, "
                "counted from onset."
            )

    @cached_property
    def cohort(self) -> Cohort:
        return informative_rows(self.everyone)

    @property
    def start(self) -> float:
        return max(data_start(self.cohort), -np.inf if self.given is None else self.given)

    @property
    def end(self) -> float:
        return float(self.cohort.unique_times[-1])


@contextmanager
def naming(label: str | None) -> Iterator[None]:
    """Say which group an error or a warning is about."""
    if label is None:
        yield
        return
    with editing_warnings(lambda message, _: f"In the group {label!r}: {message}"):
        try:
            yield
        except ValueError as error:
            raise ValueError(f"In the group {label!r}: {error}") from error


def split_groups(
    y: Any, sampling: Any, sample_weight: Any, groups: Any, given: Any, clusters: Any
) -> list[Group]:
    """Validate a target and its labels. Each group's sampling is prepared for its own rows."""
    check_aligned(y=y, groups=groups, clusters=clusters, sample_weight=sample_weight)
    cohort = as_cohort(y, sampling, sample_weight)
    if clusters is not None:
        cohort = replace(cohort, clusters=as_labels(clusters, "clusters", len(cohort))[0])
    given = None if given is None else as_one_time(given, "given")
    if groups is None:
        return [Group(None, np.arange(len(cohort)), cohort, given)]
    codes, labels = as_labels(groups, "groups", len(cohort))
    present = np.unique(codes[cohort.weight > 0])
    if len(present) > _MOST_GROUPS:
        raise ValueError(
            f"groups has {len(present):,} labels, and at most {_MOST_GROUPS} curves can be told "
            "apart. Cut a continuous column into a few bands, as pandas.qcut does."
        )
    # An ordered categorical, such as pandas.cut gives, is drawn in its own order.
    if getattr(getattr(groups, "dtype", None), "ordered", False):
        first = np.unique(codes, return_index=True)[1][present]
        present = present[np.argsort(np.asarray(getattr(groups, "cat", groups).codes)[first])]
    result = []
    for code in present:
        rows, label = np.flatnonzero(codes == code), str(labels[code])
        with naming(label):
            own = cohort.take(rows)
            members = as_cohort(own.to_target(), sampling, own.weight)
            result.append(Group(label, rows, replace(members, clusters=own.clusters), given))
    return result


def group_names(groups: list[Group], name: str | None, alone: str) -> list[str]:
    """The legend's entries: the labels, after any ``name``, or else the name of the one curve."""
    if groups[0].label is None:
        return [alone if name is None else name]
    return [f"{group.label}" if name is None else f"{name}: {group.label}" for group in groups]


def are_smooth(groups: list[Group]) -> bool:
    """Whether the curves are splines, as they are with no follow-up."""
    return all(is_survey(group.cohort) for group in groups)


def on_grid(groups: list[Group], times: Any, own_times: list[Array]) -> tuple[Array, Array]:
    """The user's times, or all the groups' own, and where each group's curve is drawn."""
    starts = np.array([[group.start] for group in groups])
    if times is not None:
        times = user_times(times, starts.min())
        return times, reached(times, starts)
    times = np.unique(np.concatenate(own_times))
    return times, np.array([(times >= own[0]) & (times <= own[-1]) for own in own_times])


def survival_times(groups: list[Group], times: Any, n_times: int) -> tuple[Array, Array]:
    """As :func:`on_grid`, for curves that are drawn to their last time."""
    if are_smooth(groups):
        return on_grid(groups, times, [smooth_times(group.start, group.end) for group in groups])
    return on_grid(groups, times, [step_times(g.cohort, g.start, n_times) for g in groups])


def choose_method(method: str, groups: list[Group], drawn: Array) -> str:
    """Turn ``"auto"`` to ``"normal"`` where empirical likelihood would be slow."""
    check_choice("method", method, ("auto", "empirical-likelihood", "normal", "bootstrap"))
    sizes = np.array([len(group.cohort.unique_times) for group in groups])
    work = np.minimum(drawn.sum(axis=1), sizes) @ (sizes + _OVERHEAD)
    return "normal" if method == "auto" and work > _MOST_WORK else method


def group_curves(
    interval: Callable[..., IntervalResult],
    groups: list[Group],
    times: Array,
    drawn: Array,
    *,
    steps: bool,
    **options: Any,
) -> dict[str, Any]:
    """The arguments of a display, from a one-sample ``interval`` of each group.

    A curve that ``steps`` is computed once between each two of its group's times.
    """
    if (level := options["confidence_level"]) is None:
        options |= {"method": "normal", "simultaneous": False, "confidence_level": 0.95}
    curves, method = np.full((3, *drawn.shape), np.nan), None
    for k, group in enumerate(groups):
        cohort, points = group.cohort, times[drawn[k]]
        if not len(points):
            continue
        place = np.arange(len(points))
        if steps and len(groups) > 1:
            passed = count_up_to(cohort.unique_times, points)
            is_new = (np.diff(passed, prepend=-1) > 0) | np.isin(passed, [passed[0], passed[-1]])
            is_new |= points <= _before_first_event(group)
            points, place = points[is_new], np.cumsum(is_new) - 1
        options |= {"sampling": cohort.sampling.argument, "given": group.given}
        options |= {"clusters": cohort.clusters, "sample_weight": cohort.weight}
        with naming(group.label):
            result = interval(cohort.to_target(), points, **options)
        curves[:, k, drawn[k]] = np.array([result.estimate, result.low, result.high])[:, place]
        method = result.method
    whole = options.get("simultaneous", False)
    return {"estimate": curves[0]} | limits(curves[1], curves[2], level, method, whole)


def survival_curves(
    groups: list[Group], times: Any, method: str, n_quick: int = N_STEPS, **options: Any
) -> dict[str, Any]:
    """The arguments of a display of each group's survival; quick limits get ``n_quick`` times.

    A curve is of those who reach its start, so a chosen time there has no interval. On the default
    grid the start's values are drawn up to the first event, and have the limits just before that.
    """
    grid, drawn = survival_times(groups, times, N_STEPS)
    if (chosen := choose_method(method, groups, drawn)) != method:
        grid, drawn = survival_times(groups, times, n_quick)
    steps = not are_smooth(groups)
    common = {"times": grid, "steps": steps, "ylabel": name_survival(groups[0].given)}
    if options["confidence_level"] is None and not any(g.cohort.sampling.has_entry for g in groups):
        for group in groups:  # the times may even be negative, which no interval allows
            warn_about_sampling(group.cohort)
        return common | {"estimate": np.where(drawn, kaplan_meier(groups, grid), np.nan)}
    options |= {"steps": steps, "method": chosen}
    if not steps or options["confidence_level"] is None:
        return common | group_curves(survival_interval, groups, grid, drawn, **options)
    early = np.array([_before_first_event(group) for group in groups])
    points = grid if times is not None else np.union1d(grid, early)
    asked, shown = (points == early[:, None]) & (times is None), np.isin(points, grid)
    asked[:, shown] |= drawn
    curves = group_curves(survival_interval, groups, points, asked, **options)
    for group, time, estimate, low in zip(
        groups, early, curves["estimate"], curves["low"], strict=True
    ):
        if times is None:
            low[estimate >= 1 - 1e-12] = low[points == time]
        else:
            low[reached(-points, -group.start) & (estimate >= 1 - 1e-12)] = 1
    curves |= {name: curves[name][:, shown] for name in ("estimate", "low", "high")}
    return common | curves


def _before_first_event(group: Group) -> float:
    cohort = group.cohort
    first = cohort.time[cohort.event & (cohort.time > group.start)].min(initial=group.end)
    return float(first - 1e-6 * (first - group.start))


def kaplan_meier(groups: list[Group], times: Array) -> Array:
    """Each group's curve, had all its rows been followed from onset."""
    curves = []
    for group in groups:
        rows = group.everyone.under(UNBIASED)
        kept = (rows.weight > 0) & (rows.time > (-np.inf if group.given is None else group.given))
        curves.append(observed_survival(rows.take(kept), times))
    return np.array(curves)


def name_survival(given: Any) -> str:
    """Say on an axis whose survival it is."""
    if given is None:
        return "Share of the population surviving"
    if np.ptp(given) > 0:
        return "Share surviving, from each curve's start"
    return f"Share surviving, of those alive at {np.max(given):g}"
