"""A doubt about a fit, as the checks state it and the user reads it."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self

from sklearn.exceptions import ConvergenceWarning

from sklbias._warnings import (
    EntryWarning,
    ExtrapolationWarning,
    MisfitWarning,
    SklbiasWarning,
    StationarityWarning,
    warn,
)

Kind = Literal["stationarity", "entry", "misfit", "extrapolation", "convergence", "data"]
_CATEGORIES: dict[Kind, type[Warning]] = {
    "stationarity": StationarityWarning,
    "entry": EntryWarning,
    "misfit": MisfitWarning,
    "extrapolation": ExtrapolationWarning,
    "convergence": ConvergenceWarning,
    "data": SklbiasWarning,
}
_MARK = re.compile(r"<feature (\d+)>")


def feature(position: int) -> str:
    """What stands for a feature's name in a finding's text. Strata do not count as features."""
    return f"<feature {position}>"


@dataclass(frozen=True, repr=False)
class Finding:
    """One reason to doubt a fit, as ``findings_`` holds it and ``fit`` warns of it.

    Attributes
    ----------
    kind : str
        ``"stationarity"``, ``"entry"``, ``"misfit"``, ``"extrapolation"``, ``"convergence"``, or
        ``"data"`` for a doubt about the input.
    message : str
        What is wrong, how much it matters, and what to run instead.
    features : tuple of str
        The columns that the message names.
    pvalue : float or None
        That of the test behind the finding, if there is one.
    """

    kind: Kind
    text: str
    pvalue: float | None = None
    names: tuple[str, ...] = ()

    @property
    def _positions(self) -> list[int]:
        return list(dict.fromkeys(map(int, _MARK.findall(self.text))))

    @property
    def features(self) -> tuple[str, ...]:
        return self.names or tuple(f"x{position}" for position in self._positions)

    @property
    def message(self) -> str:
        names = dict(zip(self._positions, self.features, strict=True))
        return _MARK.sub(lambda mark: f"'{names[int(mark[1])]}'", self.text)

    def named(self, names: Sequence[str]) -> Self:
        """The same finding, in terms of these names of all the features."""
        return replace(self, names=tuple(str(names[position]) for position in self._positions))

    def __repr__(self) -> str:
        pvalue = None if self.pvalue is None else float(f"{self.pvalue:.2g}")
        return (
            f"Finding(kind={self.kind!r}, message={self.message!r}, features={self.features}, "
            f"pvalue={pvalue})"
        )


def report(findings: Iterable[Finding]) -> None:
    """Warn once for each finding."""
    for finding in findings:
        warn(finding.message, _CATEGORIES[finding.kind])
