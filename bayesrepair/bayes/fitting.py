"""From a fleet, a process and priors to a PyMC model or a posterior."""

import math
import sys
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.errors import unknown
from bayesrepair._common.limits import check_size
from bayesrepair._common.notes import warn
from bayesrepair.bayes.agreement import agreements
from bayesrepair.bayes.compat import load
from bayesrepair.bayes.diagnostics import MAX_PARETO_K, MIN_ESS, Diagnostics, diagnose, warn_of
from bayesrepair.bayes.draws import free_columns
from bayesrepair.bayes.exact import engine as exact
from bayesrepair.bayes.laplace import engine as laplace
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.bayes.resolve import GivenPriors, bind_with_priors
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.binding import bind
from bayesrepair.processes.process import Process

if TYPE_CHECKING:
    import pymc as pm

ENGINES: tuple[str, ...] = ("nuts", "exact", "laplace")


def build(fleet: Fleet, process: Process | None = None, *, priors: GivenPriors = None) -> "pm.Model":
    """Return the plain PyMC model, to sample or to extend.

    Its variables have the parameters' names. The observed variable `failures` is each unit's count, and
    its log-probability is that unit's whole log-likelihood. The arguments are those of `fit`.
    """
    from bayesrepair.bayes.builders.graph import make_graph

    model, resolved = bind_with_priors(process, fleet, priors)
    with load("pytensor").config.change_flags(floatX="float64"):  # the data can overflow single precision
        return make_graph(model, resolved, "user").model


def fit(
    fleet: Fleet,
    process: Process | None = None,
    *,
    priors: GivenPriors = None,
    engine: str = "nuts",
    draws: int = 1000,
    chains: int = 4,
    seed: int | None = None,
    tune: int | None = None,
    target_accept: float | None = None,
    progress: bool | None = None,
) -> Posterior:
    """Sample the posterior of a process, given a fleet's history.

    Parameters
    ----------
    fleet : Fleet
        The repair history.
    process : Process, optional
        By default, the power law.
    priors : mapping or "reference", optional
        Priors by parameter name, in the fleet's time unit. The others keep their defaults.
    engine : {"nuts", "exact", "laplace"}
        NUTS on the PyMC model; independent draws from a quadrature, where the model allows; or, for
        `Drifting`, a quick approximation that is corrected by importance sampling.
    draws, chains : int
        Draws in each chain, and the number of chains.
    seed : int, optional
        The same seed gives the same draws. Without one, a seed is chosen and kept as `Posterior.seed`.
    tune : int, optional
        NUTS's warm-up steps in each chain.
    target_accept : float, optional
        Raise it towards 1 if NUTS diverges.
    progress : bool, optional
        Whether NUTS shows its progress. By default it does on a terminal.

    Warns
    -----
    DiagnosticsWarning
        If R-hat, the effective size, a divergence or Pareto k puts the draws in doubt.
    AnalysisWarning
        If the data conflict with a prior from `priors_from`.

    Examples
    --------
    >>> import bayesrepair as br
    >>> post = br.fit(br.datasets.load("crow_three"), engine="exact", seed=1)
    >>> print(f"beta is about {post.summary().loc['beta', 'median']:.1f}")
    beta is about 1.4
    """
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    model, resolved = bind_with_priors(process, fleet, priors)
    draws, chains = require.whole("draws", draws, 10), require.whole("chains", chains)
    reported = model.reported
    width = sum(math.prod(reported.shape_of(item)) for item in reported.values())
    check_size(float(width) * draws * chains, "This posterior", "Ask for fewer draws, or fit fewer systems.")
    seed = require.seed(seed)
    rng = require.generator(seed)
    statistics: dict[str, np.ndarray] = {}
    diagnostics = Diagnostics(np.nan, draws * chains, 0)
    if engine == "exact":
        sampled = exact.sample(model, resolved, draws * chains, rng)
    elif engine == "laplace":
        sampled, diagnostics = laplace.sample(model, resolved, draws * chains, rng)
    else:
        from bayesrepair.bayes import nuts

        settings: dict[str, float] = {}
        if tune is not None:
            settings["tune"] = require.whole("tune", tune, 10)
        if target_accept is not None:
            settings["target_accept"] = require.probability("target_accept", target_accept)
        if progress is None:
            progress = bool(sys.stderr and sys.stderr.isatty())
        sampled, statistics = nuts.sample(model, resolved, draws, chains, rng, progress=progress, **settings)
    complete = model.complete(sampled)
    values = {name: complete[name].reshape(chains, draws, *complete[name].shape[1:]) for name in reported}
    if statistics:
        diagnostics = diagnose(list(free_columns(values, resolved).values()), statistics["diverging"])
    warn_of(diagnostics)
    for item in agreements(model, resolved, complete):
        if item.conflict:
            warn(item.sentence)
    return Posterior(fleet, model.process, resolved, engine, seed, diagnostics, values, statistics)


def quickest_fit(fleet: Fleet, process: Process, engine: str | None, **options: Any) -> Posterior:
    """Fit by the given engine, or else by the quickest that will do. The caller silences the warnings."""
    run = partial(fit, fleet, process, progress=False, **options)
    if engine:
        return run(engine=engine)
    with suppress(exact.NoQuadrature):
        return run(engine="exact")
    if laplace.applies(bind(process, fleet)):
        post = run(engine="laplace")
        # With few draws asked for, NUTS would be as short of effective ones.
        enough = min(MIN_ESS, math.prod(post._fitted.shape) / 2)
        if (post.diagnostics.pareto_k or 0) <= MAX_PARETO_K and post.diagnostics.ess >= enough:
            return post
    return run(engine="nuts")
