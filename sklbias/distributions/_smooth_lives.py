"""Residual life at each row's own time, for many rows that differ in one number.

It is smooth in that score and in log time, and so is read from a table. Rows for which the table
is too coarse are integrated one by one, so that the relative error stays below about 1e-5.
"""

from collections.abc import Callable

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._smooth import SmoothDistributions
from sklbias.distributions._spline_nodes import panels
from sklbias.numerics._sums import tail_sums

_FEWEST_ROWS, _CELLS = 2000, 2048
_WIDEST_RANGE, _TOLERANCE = 1e4, 1e-5


def tabulated_lives(
    family: Callable[[Array], SmoothDistributions], scores: Array, unit: float, times: Array
) -> Array:
    """``family(scores).life_after(times)``, where a ``unit`` of score changes a life e-fold."""
    result = np.full(times.shape, np.nan)
    if times.size >= _FEWEST_ROWS and (last := times.max()) > 0:
        first = min(max(times.min(), last / _WIDEST_RANGE), last / 2)
        logs = np.linspace(np.log(first), np.log(last), 2 * _CELLS + 1)
        position = (np.log(np.maximum(times, first)) - logs[0]) / (logs[2] - logs[0])
        for panel in panels(scores, unit):
            if len(panel.rows) * times.shape[1] < _FEWEST_ROWS / 8:
                continue
            nodes = family(panel.nodes)
            table = _log_lives(nodes, logs)
            rises, at_onset = np.diff(table, axis=0), np.log(_integrated(nodes, 0.0))
            for rows, weights in panel.blocks():
                for column, own in enumerate(position[rows].T):
                    cell = np.minimum(own.astype(np.intp), _CELLS - 1)
                    found = np.einsum("ij,ji->i", table.take(cell, axis=0), weights)
                    found += np.einsum("ij,ji->i", rises.take(cell, axis=0), weights) * (own - cell)
                    if len(early := np.flatnonzero(times[rows, column] < first)):
                        is_zero = times[rows[early], column] == 0
                        found[early] = np.where(is_zero, at_onset @ weights[:, early], np.nan)
                    result[rows, column] = np.exp(found)
    rows, columns = np.nonzero(np.isnan(result))
    result[rows, columns] = _integrated(family(scores[rows]), times[rows, columns])
    return result


def _integrated(predicted: SmoothDistributions, start: Array | float) -> Array:
    size = len(predicted)
    return predicted.life_between(start + np.zeros(size), np.full(size, np.inf))


def _log_lives(nodes: SmoothDistributions, logs: Array) -> Array:
    """By Simpson's rule, a row for every other log time; NaN where that is not accurate."""
    times = np.exp(logs)
    hazard = np.minimum(nodes.cumulative_hazard(times), 600).T
    survival = np.exp(-hazard)
    heights = survival * times[:, None]
    cells = (heights[:-2:2] + 4 * heights[1::2] + heights[2::2]) * ((logs[1] - logs[0]) / 3)
    beyond = survival[-1] * _integrated(nodes, times[-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        table = np.log(tail_sums(np.vstack([cells, beyond]))) + hazard[::2]
        bend = np.pad(np.abs(np.diff(table, 2, axis=0)).max(axis=1), 1, "edge")
    steep = np.pad(np.diff(hazard[::2], axis=0).max(axis=1), (0, 1), "edge") > 0.25
    table[steep | (hazard[::2].max(axis=1) > 500) | ~(bend < 8 * _TOLERANCE)] = np.nan
    return table
