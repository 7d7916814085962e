"""What the checks of a cohort share: which rows they read, and which of those go together."""

import numpy as np

from sklbias._typing import Array
from sklbias.numerics._ties import tie_groups

_GOLDEN = (5**0.5 - 1) / 2
# With this many distinct values, or this share of the rows, ties are seldom the work of rounding.
_MANY_VALUES, _FEW_VALUES, _DISTINCT_SHARE = 200, 30, 0.2


def scattered(size: int) -> Array:
    """Numbers between 0 and 1, of which any run is evenly spread. A check draws none at random."""
    return np.arange(1, size + 1) * _GOLDEN % 1


def spread_rows(n_rows: int, most: int) -> Array:
    """At most about ``most`` positions, evenly spread, in no period that a layout could share."""
    if n_rows <= most:
        return np.arange(n_rows)
    return np.unique(((np.arange(most) + scattered(most)) * (n_rows / most)).astype(np.intp))


def entry_units(entry: Array) -> Array:
    """Codes of the rows that count as one draw of an entry, since ``fit`` is told of no clusters.

    Rows that enter at the very same time are taken to belong together, as two eyes or the copies
    of a row do. If they do not, a test loses only a little power.
    """
    values, codes = tie_groups(entry)
    enough = np.clip(_DISTINCT_SHARE * len(entry), _FEW_VALUES, _MANY_VALUES)
    return codes if len(values) >= enough else np.arange(len(entry))
