"""A drifting level has too many dimensions for a quadrature."""

import numpy as np

from bayesrepair.bayes.exact.engine import NoQuadrature, draw
from bayesrepair.bayes.resolve import Priors
from bayesrepair.processes.draws import Params
from bayesrepair.processes.terms.drifting import DriftingModel


@draw.register
def _(model: DriftingModel, priors: Priors, size: int, rng: np.random.Generator) -> Params:
    raise NoQuadrature('a drifting level has a value in every bin of age (its quick engine is "laplace")')
