"""The elastic net on Cox's partial likelihood."""

from typing import Self

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.fits._settings import Settings
from sklbias.solvers._cox.baseline import StepHazards, cox_rows
from sklbias.solvers._cox.risk_sets import RiskSets
from sklbias.solvers._cox.rows import CoxRows
from sklbias.solvers._elastic_net.fit import Net
from sklbias.solvers._elastic_net.loss import RowDerivatives
from sklbias.solvers._elastic_net.method import Penalised, net_fields


class PenalisedPartial(Penalised, StepHazards):
    """Under length bias, the loss is the one whose gradient is the weighted equation."""

    @classmethod
    def fit_net(
        cls, net: Net, cohort: Cohort, strata: Array | None, start: Array, settings: Settings
    ) -> Self:
        rows = cox_rows(cohort, strata, settings)
        found = net.fit(lambda score: partial_terms(rows, score), start)
        return cls.of(rows, net.scores(found.coef), **net_fields(net, found, settings))


def partial_terms(rows: CoxRows, score: Array) -> RowDerivatives:
    """Minus the log partial likelihood, and its derivatives in the cohort's log risks."""
    sets = RiskSets(rows, score[rows.rows])

    def hessian(columns: Array) -> Array:
        return rows.in_cohort(sets.information_times(columns[rows.rows]))

    gradient = rows.in_cohort(sets.expected - rows.event_weight)
    return RowDerivatives(-sets.log_likelihood(), gradient, rows.in_cohort(sets.expected), hessian)
