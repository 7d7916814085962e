"""What the fits to competing causes share."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.cohort._messages import show, show_all
from sklbias.fits._fit import Fit
from sklbias.fits._log_linear import SEPARATED
from sklbias.fits._settings import Settings

_UNDETERMINED = (
    "The data do not determine the coefficients{of}: the fit is as good, or better, with some of "
    "them infinite. That happens when a level has no event of a cause, or a cause has too few "
    "events for the columns. Merge rare causes or levels, or drop columns."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class CompetingFit(Fit):
    """``coef`` has a row for each of the labels in ``causes``."""

    takes_strata = True

    causes: Array

    def blocks(self) -> tuple[str, list[Any]]:
        return "cause", self.causes.tolist()

    def coef_of(self, refit: Fit, cohort: Cohort) -> Array:
        _require_same(self, len(refit.coef))
        return refit.coef

    @classmethod
    def causes_of(cls, cohort: Cohort, settings: Settings, start: Self | None) -> Array:
        """The labels, each of which has events. A cohort that names none has one cause, 1."""
        if cohort.cause is None or cohort.causes is None:
            causes = np.array([1])
        else:
            settings.require_events(cohort.event)
            causes = cohort.causes
            if len(lost := np.delete(causes, cohort.cause[cohort.event])):
                raise ValueError(
                    f"The cause {show(lost[0])} has no event among the rows that have weight and "
                    "are ever at risk. Drop its rows, or merge it with another cause."
                )
        if start is not None:
            _require_same(start, len(causes))
        return causes


def _require_same(fit: CompetingFit, n_causes: int) -> None:
    if n_causes != len(fit.causes):
        raise ValueError(
            f"A resample has events of only {n_causes} of the causes "
            f"{show_all(fit.causes)}. Merge the rare ones."
        )


def reworded(trouble: str, label: Any = None) -> str:
    """The usual advice on separation names a penalty, which these models do not have."""
    of = "" if label is None else f" of the cause {show(label)}"
    return _UNDETERMINED.format(of=of) if trouble == SEPARATED else trouble
