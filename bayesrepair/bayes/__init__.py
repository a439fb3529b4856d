"""Priors, PyMC models, the three engines and the posterior."""

from bayesrepair.processes import priors as priors
