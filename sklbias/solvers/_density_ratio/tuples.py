"""What the sums over pairs and over triples of rows have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from sklbias._typing import Array

#: Told how many more tuples have been summed.
Progress = Callable[[int], object]


@dataclass(frozen=True, eq=False)
class Tuples(ABC):
    """The tuples of one stratum, whose log-likelihoods are added up over the subjects.

    ``link`` has a row for each link. Row ``a`` could have had the time of row ``b`` if
    ``entered[a] <= reached[b]``, or if ``entered`` is None.
    """

    size: ClassVar[int]
    X: Array
    link: Array
    weight: Array
    reached: Array
    entered: Array | None

    def _effects(self, beta: Array) -> Array:
        return beta.reshape(len(self.link), self.X.shape[1]) @ self.X.T

    @abstractmethod
    def derivatives(self, beta: Array, progress: Progress) -> tuple[float, Array, Array]:
        """The sum, its gradient, and an information good enough for Newton's method."""

    @abstractmethod
    def by_subject(self, beta: Array, with_own: bool) -> tuple[Array, Array, Array | None]:
        """The information, and the score of the tuples that one subject of each row is in.

        Last comes the information of those tuples, if ``with_own``.
        """
