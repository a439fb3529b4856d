"""Draws from the approximations, weighted and resampled into draws from the posterior."""

import numpy as np
from scipy import special

from bayesrepair._common.errors import DataError
from bayesrepair.bayes import compat
from bayesrepair.bayes.diagnostics import Diagnostics
from bayesrepair.bayes.laplace.approximation import Nodes, approximate
from bayesrepair.bayes.laplace.density import DriftDensity
from bayesrepair.bayes.laplace.guide import Guide
from bayesrepair.bayes.laplace.shear import Shear
from bayesrepair.bayes.level import Level
from bayesrepair.bayes.resolve import Priors
from bayesrepair.processes.draws import Params
from bayesrepair.processes.intensity import IntensityModel
from bayesrepair.processes.model import Model
from bayesrepair.processes.terms.drifting import Drift

_FREEDOM = 30.0  # of the proposals' t distribution: a bin with few failures has a long lower tail
_FLATTER = 0.8  # the power of the nodes' masses, so that one which is underrated still gets proposals
_LEAST_BATCH, _MOST_BATCHES = 8000, 6


def applies(model: Model) -> bool:
    """Say whether this engine can fit a model: one with a drift, and no other term or pooling."""
    if not isinstance(model, IntensityModel) or model.pooling.vary:
        return False
    return [type(term) for term in model.terms] == [Drift]


def _around(
    shear: Shear, guide: Guide, h: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Return a point x for each h near one node, and its log density but for the node's own volume."""
    density, n = shear.density, len(shear.density.trend)
    z = rng.standard_normal((len(h), density.size)) / np.sqrt(rng.chisquare(_FREEDOM, (len(h), 1)) / _FREEDOM)
    trend = guide.mode[:n] + z[:, :n] @ guide.trend_root
    factor = 1 / (guide.from_data + 1 / density.variance(h) @ guide.from_prior)
    y = factor * (guide.mean + trend @ guide.slopes) + np.sqrt(factor) * (z[:, n:] @ guide.root)
    x, (intercept, slopes, moves) = np.hstack([trend, y @ guide.basis]), shear.about(guide)
    x[:, n:] += (shear.at(x) - intercept - x @ slopes) @ moves
    tail = (_FREEDOM + density.size) * np.log1p((z**2).sum(axis=1) / _FREEDOM)
    return x, -(tail + np.log(factor).sum(axis=1)) / 2


def _propose(shear: Shear, nodes: Nodes, size: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Return points x and h, their log importance weights, and the log of the exposure at each."""
    density, chance, parts = shear.density, special.softmax(_FLATTER * nodes.log_mass), []
    counts = rng.multinomial(size, chance)
    for node in np.flatnonzero(counts).tolist():
        h = nodes.h[node] + nodes.step * rng.uniform(-0.5, 0.5, (counts[node], len(nodes.step)))
        x, proposal = _around(shear, nodes.guide(density, node), h, rng)
        parts.append((x, h, proposal + np.log(chance[node]) - np.linalg.slogdet(nodes.root[node])[1]))
    x, h, proposal = map(np.concatenate, zip(*parts, strict=True))
    log_density, log_total = density.exact(x, h)
    return [x, h, log_density - proposal, log_total]


def _draws(
    density: DriftDensity, x: np.ndarray, h: np.ndarray, log_total: np.ndarray, rng: np.random.Generator
) -> Params:
    """Turn points into draws, with the level and with the walk in every bin."""
    drift, walk, sizes = density.drift, density.walk, x[:, len(density.trend) :]
    p = density.trend.params(x) | density.spreads.params(h)
    level = Level.of(density.model, density.priors, p | {"log_factor": sizes @ walk.waves}, log_total)
    value = level.draw(rng)
    p = drift.extended(p, walk, sizes, rng)
    if walk != drift.walk(from_new=True):  # `m_ref` takes in bins that have only now been drawn
        level = Level.of(density.model, density.priors, p, density.model.totals(p, density.d)[1])
    return p | level.spelled(value)


def sample(model: Model, priors: Priors, size: int, rng: np.random.Generator) -> tuple[Params, Diagnostics]:
    """Return posterior draws, in random order, and how far they can be trusted."""
    if not (isinstance(model, IntensityModel) and applies(model)):
        raise DataError(
            f'The laplace engine is for Drifting alone. Use engine="nuts" for the {model.title} process.'
        )
    density, batches = DriftDensity(model, priors), []
    nodes, shear = approximate(density), Shear(density)
    reaches_all = nodes.whole and not density.trend.sharp_t(model.fleet.n_failures)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_BATCHES):
            batches.append(_propose(shear, nodes, max(2 * size, _LEAST_BATCH), rng))
            x, h, log_weight, log_total = map(np.concatenate, zip(*batches, strict=True))
            weight, pareto_k = compat.smoothed_weights(log_weight)
            pareto_k = pareto_k if reaches_all else np.inf  # what no proposal reaches has an infinite weight
            found = Diagnostics(np.nan, 1 / (weight @ weight), 0, pareto_k)
            if found.ok and found.ess >= size:
                break
        # Evenly spaced points repeat fewer proposals than independent ones would.
        chosen = np.searchsorted(weight.cumsum()[:-1], (rng.permutation(size) + rng.random()) / size)
        p = _draws(density, x[chosen], h[chosen], log_total[chosen], rng)
    # The error of resampling comes on top of that of the weights.
    return p, Diagnostics(np.nan, 1 / (1 / found.ess + 1 / size), 0, pareto_k)
