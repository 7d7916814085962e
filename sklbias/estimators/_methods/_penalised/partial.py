"""The elastic net on Cox's partial likelihood."""

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._methods._partial import StepHazards
from sklbias.estimators._methods._penalised.base import Penalised
from sklbias.sampling._base import Sampling
from sklbias.solvers._cox.risk_sets import RiskSets
from sklbias.solvers._cox.rows import CoxRows
from sklbias.solvers._elastic_net.fit import Net
from sklbias.solvers._elastic_net.loss import RowTerms


class PenalisedPartial(Penalised, StepHazards):
    """Under length bias, the loss is the one whose gradient is the weighted equation."""

    def fit_net(self, net: Net, cohort: Cohort, strata: Array | None, start: Array) -> Sampling:
        rows = self.cox_rows(cohort, strata)
        self.model.coef_ = self.solve(net, lambda score: _partial_terms(rows, score), start)
        self.keep_baseline(rows, net.scores(self.model.coef_))
        return cohort.sampling


def _partial_terms(rows: CoxRows, score: Array) -> RowTerms:
    sets = RiskSets(rows, score[rows.rows])

    def hessian(columns: Array) -> Array:
        own = columns[rows.rows]
        return rows.in_cohort(sets.expected[:, None] * own - sets.charge_means(sets.means(own)))

    gradient = rows.in_cohort(sets.expected - rows.event_weight)
    return RowTerms(-sets.log_likelihood(), gradient, rows.in_cohort(sets.expected), hessian)
