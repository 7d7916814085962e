"""From the ``sampling`` argument to its class, and which kinds of method accept which."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from sklbias.sampling._base import Recruits, Sampling, has_follow_up
from sklbias.sampling._known import KnownRate
from sklbias.sampling._left_truncated import LeftTruncated
from sklbias.sampling._length_biased import LengthBiased
from sklbias.sampling._prevalent import Prevalent
from sklbias.sampling._trend import Trend
from sklbias.sampling._unbiased import Unbiased

LENGTH_BIASED, TREND, PREVALENT = LengthBiased(), Trend(), Prevalent()
LEFT_TRUNCATED, UNBIASED = LeftTruncated(), Unbiased()
# From the strongest assumption about entry to the weakest.
NESTED = (LENGTH_BIASED, TREND, PREVALENT, LEFT_TRUNCATED)
SAMPLINGS = {sampling.name: sampling for sampling in (*NESTED, UNBIASED)}


def as_sampling(argument: Any) -> Sampling:
    """Validate the ``sampling`` argument."""
    if isinstance(argument, Sampling):
        return argument
    if callable(argument):
        return KnownRate(argument)
    if isinstance(argument, str) and argument in SAMPLINGS:
        return SAMPLINGS[argument]
    raise ValueError(
        f"sampling must be one of {', '.join(map(repr, SAMPLINGS))}, or a callable that gives the "
        f"rate of onsets; got {argument!r}."
    )


@dataclass(frozen=True)
class Need:
    """What a kind of method asks of a sampling, and whether it can do without follow-up."""

    accepts: Callable[[Sampling], bool]
    follow_up: bool = True

    def is_met(self, sampling: Sampling, rows: Recruits | None = None) -> bool:
        # Events with no entry to speak of are whole times, however they were recorded.
        blind = rows is not None and not rows.event.all() and not has_follow_up(rows)
        return self.accepts(sampling) and not (self.follow_up and blind)


#: Any sampling has a likelihood.
LIKELIHOOD = Need(lambda sampling: True, follow_up=False)
#: Risk sets, as observed or as expected under a uniform entry.
RISK_SETS = Need(lambda sampling: sampling.uniform_entry or not sampling.favours_long)
#: The chance of observing an event, from the distribution of censoring alone.
EVENT_CHANCES = Need(lambda sampling: sampling.uniform_entry or not sampling.has_entry)
UNIFORM_ENTRY = Need(lambda sampling: sampling.uniform_entry)


def check_method(
    method: str, needs: Mapping[str, Need], sampling: Sampling, rows: Recruits | None = None
) -> None:
    """Refuse a method that cannot take the sampling or the rows, naming those that can."""
    if needs[method].is_met(sampling, rows):
        return
    if needs[method].accepts(sampling):
        cause = "needs follow-up, and entry equals time in every row"
    elif rows is not None and rows.incident is not None:
        cause = f"is not valid with sampling={sampling.argument!r} and incident rows"
    else:
        cause = f"is not valid with sampling={sampling.argument!r}"
    others = [name for name, need in needs.items() if need.is_met(sampling, rows)]
    raise ValueError(f"method={method!r} {cause}. Use one of {', '.join(map(repr, others))}.")
