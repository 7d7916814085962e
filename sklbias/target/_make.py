"""Building a target from columns."""

from typing import Any

import numpy as np

from sklbias._typing import Array
from sklbias.target._cohort import pack_target


def make_target(
    *,
    time: Any = None,
    event: Any = None,
    entry: Any = None,
    follow_up: Any = None,
    event_value: Any = None,
) -> Array:
    """Build the target ``y`` from columns."""
    entry = None if entry is None else np.asarray(entry, dtype=float)
    time = entry + np.asarray(follow_up) if time is None else np.asarray(time, dtype=float)
    event = np.ones(len(time)) if event is None else np.asarray(event)
    return pack_target(time, event == (1 if event_value is None else event_value), entry)
