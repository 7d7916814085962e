"""The elastic net on accelerated failure times with lognormal or Weibull errors."""

from sklbias._typing import Array
from sklbias.cohort._cohort import Cohort
from sklbias.estimators._methods._parametric import UNDETERMINED, Parametric
from sklbias.estimators._methods._penalised.base import Penalised
from sklbias.sampling._base import Sampling
from sklbias.solvers._aft.parametric import ParametricProfile
from sklbias.solvers._elastic_net.fit import Net


class PenalisedParametric(Penalised, Parametric):
    """The intercept, the scale and any rate of onsets are not penalised."""

    def fit_net(self, net: Net, cohort: Cohort, strata: Array | None, start: Array) -> Sampling:
        self.require_information(cohort)
        total = ParametricProfile(self.law, cohort)
        self.model.coef_ = self.solve(net, total, start)
        if not total.fit.search.converged and not self.model._trouble:
            self.report(UNDETERMINED, False)
        return self.store(total.fit)
