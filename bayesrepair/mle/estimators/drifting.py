"""A drifting level has no classical estimate."""

from bayesrepair._common.errors import EstimationError
from bayesrepair.mle.estimate import Estimate, maximum
from bayesrepair.processes.draws import Params
from bayesrepair.processes.terms.drifting import DriftingModel


@maximum.register
def _(model: DriftingModel, fixed: Params) -> Estimate:
    raise EstimationError(
        f"The {model.title} process has no maximum-likelihood estimate: the likeliest walk follows every "
        "accident of the record. Fit it with bayesrepair.fit(), and check that with predictive_check()."
    )
