"""What every way of recruiting must answer."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from sklbias._typing import Array
from sklbias.distributions._base import Distributions


class Recruits(Protocol):
    """The columns of a cohort that a sampling reads. ``incident`` is None if no row is."""

    @property
    def time(self) -> Array: ...
    @property
    def event(self) -> Array: ...
    @property
    def entry(self) -> Array | None: ...
    @property
    def weight(self) -> Array: ...
    @property
    def incident(self) -> Array | None: ...


class Draw(NamedTuple):
    """New subjects. Those marked ``beyond`` outlive their time, the end of a fitted curve."""

    entry: Array | None
    time: Array
    beyond: Array


class Sampling(ABC):
    """A subject is recruited in proportion to ``length(T)``, if it outlives its ``risk_starts``.

    A row's likelihood is divided by ``chance``, the mean of that over ``T``.
    """

    name = "custom"
    # What the sampling offers. Code elsewhere asks these, and never which sampling it has.
    #: Subjects enter after onset, so that times are positive and entry times mean something.
    has_entry = True
    #: A row is at risk only after its entry, on which the likelihood conditions.
    delays_risk = False
    #: ``length`` varies. A censored row may then end at its own time, as in Vardi's likelihood.
    favours_long = False
    #: Every entry is uniform over its subject's time, which the papers' equations rest on.
    uniform_entry = False
    #: The rate of onsets is assumed to be constant.
    is_steady = False
    #: What the rate of onsets has to be fitted in. They are of order 1, and 0 is a steady rate.
    parameters: Array = np.zeros(0)

    @property
    def argument(self) -> Any:
        """The value of ``sampling=`` that asks for this one."""
        return self

    def __repr__(self) -> str:
        return f'sampling="{self.name}"'

    def __eq__(self, other: object) -> bool:
        """A sampling equals the argument that asks for it, whatever has been fitted."""
        mine = self.argument
        theirs = other.argument if isinstance(other, Sampling) else other
        if isinstance(mine, Sampling):
            return type(mine) is type(theirs) and repr(mine) == repr(theirs)
        return bool(mine == theirs)

    def __hash__(self) -> int:
        return hash(self.name)

    def prepare(self, rows: Recruits) -> "Sampling":
        """The sampling of these rows, or a ``ValueError`` if it cannot have produced them."""
        return self

    def state(self) -> Array:
        """All that was prepared and fitted, as one plain array."""
        return np.zeros(0)

    def restore(self, state: Array) -> "Sampling":
        """The inverse of :meth:`state`."""
        return self

    def fitted_attributes(self) -> dict[str, float]:
        """What an estimator shows of the fitted rate of onsets."""
        return {}

    def fitted_errors(self, covariance: Array) -> dict[str, float]:
        """Their standard errors, from the covariance of ``parameters``."""
        return {}

    @property
    def onsets(self) -> Any:
        """The ``OnsetRate`` of the entry times, which only a sampling that ``favours_long`` has."""
        raise TypeError(f"{self!r} does not model the entry times.")

    @property
    def fits_rate(self) -> bool:
        """Whether the rate of onsets is estimated."""
        return len(self.parameters) > 0

    @property
    def has_known_rate(self) -> bool:
        """Whether the rate of onsets is given, so that entry times can stand in for events."""
        return self.favours_long and not self.fits_rate

    def at(self, parameters: Array) -> Self:
        """The same sampling with other parameters."""
        return self

    @property
    def cuts(self) -> Array:
        """The times at which ``length`` has a corner, for any quadrature to respect."""
        return np.zeros(0)

    def prevalent(self, rows: Recruits) -> Array:
        """Which rows were recruited in proportion to their ``length``."""
        if self.favours_long and rows.incident is not None:
            return ~rows.incident
        return np.full(len(rows.time), self.favours_long)

    def entry_basis(self, rows: Recruits) -> Array:
        """The derivative of :meth:`log_entry_rates` in the parameters, of shape ``(n, k)``."""
        return np.zeros((len(rows.time), 0))

    def log_entry_rates(self, rows: Recruits) -> Array:
        """Each row's ``log h(A)``, which is 0 where entry is not modelled."""
        return np.zeros(len(rows.time))

    def length(self, times: Array) -> Array:
        """The relative chance that a subject with each of these times is recruited."""
        return np.ones(np.shape(times))

    def risk_starts(self, rows: Recruits) -> Array | None:
        """The time that each row is conditioned on outliving; None if there is none."""
        return None

    def first_seen(self, rows: Recruits) -> Array | None:
        """The time before which each row says nothing of a step curve; None if there is none."""
        return self.risk_starts(rows)

    @abstractmethod
    def chance(self, predicted: Distributions, rows: Recruits) -> Array:
        """``N(x)``, the relative chance of each row's covariates being recruited."""

    def population_weights(self, predicted: Distributions, rows: Recruits) -> Array:
        """The share of the population that each row stands for."""
        weight = rows.weight / np.maximum(self.chance(predicted, rows), 1e-300)
        return weight / weight.sum()

    def sampled_survival(self, predicted: Distributions, times: Array) -> Array:
        """``P(T > t)`` with the masses multiplied by ``length``."""
        return predicted.survival(times)

    @abstractmethod
    def draw(self, predicted: Distributions, rows: Recruits, rng: np.random.Generator) -> Draw:
        """Recruit one new subject like each row."""


def draw_after(predicted: Distributions, entry: Array | None, rng: np.random.Generator) -> Draw:
    """Draw each row's time, given that it outlives its entry."""
    reached = np.ones(len(predicted)) if entry is None else predicted.survival_at(entry)
    level = reached * rng.random(len(predicted))
    time = predicted.quantile_at(1 - level)
    return Draw(entry, time, predicted.survival_at(time) > level + 1e-9)


def require_entry(rows: Recruits, who: str, instead: str = "") -> Array:
    """Return the entry times, or say that ``who`` needs them and what to use ``instead``."""
    if rows.entry is None:
        raise ValueError(
            f"{who} needs entry times, and y has none. Give them with "
            f"make_target(time=..., event=..., entry=...). {instead}".rstrip()
        )
    return rows.entry


def has_follow_up(rows: Recruits) -> bool:
    """Whether anyone is seen after entry. A survey of durations so far has nobody who is."""
    if rows.entry is None:
        return True
    return bool(np.any((rows.time > rows.entry * (1 + 1e-12)) & (rows.weight > 0)))


def weight_of_one(weight: Array) -> float:
    """The weight that counts as one subject in choosing how flexible a fit may be.

    That is 1, unless the weights are fractions far from it. Those are a survey's, on any scale.
    """
    positive = weight[weight > 0]
    if len(positive) == 0 or 1 / 3 < positive.mean() < 3 or np.all(positive == np.round(positive)):
        return 1.0
    return float(positive.mean())
