"""Priors, PyMC models, the two engines and the posterior."""

from bayesrepair.processes import priors as priors
