"""Descriptions of how failures arise: mean functions, likelihoods and simulation."""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach(__name__, submodules=["priors"])
