"""A `Guide` for a drift that has other terms or pooling beside it.

Those can take up much of what the drift would otherwise explain, so the plain drift's guide would mislead
the sampler. This one takes its derivatives by differences, which is slow but needs nothing of the other
terms, and still costs far less than the sampling. It affects only the speed, never the posterior.
"""

import itertools
import math

import numpy as np
from scipy import special

from bayesrepair.bayes.laplace.guide import Guide
from bayesrepair.bayes.prior_axis import Coordinates
from bayesrepair.bayes.resolve import Priors
from bayesrepair.numerics import newton
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params, in_chunks, longest, rows
from bayesrepair.processes.intensity import IntensityModel
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.pooling import frailty
from bayesrepair.processes.terms.drift_bins import Walk
from bayesrepair.processes.terms.drifting import SPREADS

_FIRST_SHARE = 0.75  # of the spreads' priors; a loose walk lets the data show where they want it
_SHARES = special.ndtr(np.linspace(-3.5, 3.5, 15))
_LEVEL_SD = 2.0  # of the log of the expected count; it stands in for any prior on the level


def combined_guide(model: IntensityModel, priors: Priors, walk: Walk) -> tuple[Coordinates, Guide]:
    """Return the coordinates on which the waves' law depends, and that law."""
    unused = (*SPREADS, *model.pooling.parameters)
    trend = Coordinates(model, [item for item in model.parameters if item not in unused], priors)
    spreads = Coordinates(model, SPREADS, priors)
    # Gamma levels stand in for every kind of pooling.
    pooling = Coordinates(model, [item for item in model.parameters if item.name == "level_cv"], priors)
    pooled = "level_cv" in priors
    folds = partition.by_system(model.fleet) if pooled else partition.whole(model.fleet)
    d, counts = model.arrays(folds), frailty.Counts.of(folds.counts)
    log_seen, waves = math.log(model.fleet.n_failures + 0.5), slice(len(trend), len(trend) + len(walk))
    first_variance = walk.variance(**spreads.params(spreads.quantile(_FIRST_SHARE)))[0]

    def log_density(points: Params) -> np.ndarray:
        """A point holds the trend, the waves' sizes, the log of the expected count, and the pooling."""
        x = points["x"]
        log_count, rest = x[:, [waves.stop]], x[:, waves.stop + 1 :]
        p = rows(trend.params(x) | pooling.params(rest) | {"log_factor": x[:, waves] @ walk.waves})
        shape, exposure = model.shape_and_exposure(d, p, NUMPY)
        log_m = log_count - np.log(exposure.sum(axis=1, keepdims=True))
        mean = np.exp(log_m) * exposure
        survival = frailty.gamma_term(counts, mean, p["level_cv"], NUMPY) if pooled else -mean
        prior = trend.log_prior(x) + pooling.log_prior(rest) - x[:, waves] ** 2 @ (0.5 / first_variance)
        prior -= (log_count[:, 0] - log_seen) ** 2 / (2 * _LEVEL_SD**2)
        return (counts.failures * log_m + shape + survival).sum(axis=1) + prior

    start = np.r_[trend.quantile(0.5)[0], np.zeros(len(walk)), log_seen, pooling.quantile(0.5)[0]]
    peak = newton.maximise_batch(
        lambda x, _: in_chunks(log_density, {"x": x}, longest(d)), start[None], 0.5, min_curvature=0.05
    )
    linear = peak.precision[0] @ (peak.x[0] + peak.step[0])

    def given(h: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the waves' prior variance, and the mean and the precision of x, under other spreads."""
        variance = walk.variance(**spreads.params(h))
        change = np.zeros((len(h), len(start)))
        change[:, waves] = 1 / variance - 1 / first_variance
        curvature, axes = np.linalg.eigh(peak.precision + change[:, None] * np.eye(len(start)))
        precision = (axes * np.maximum(abs(curvature), 1e-3)[:, None]) @ axes.mT
        return variance, np.linalg.solve(precision, linear), precision

    # The spreads' posterior mean, on a grid, if the likelihood of x were normal.
    grid = np.array(list(itertools.product(*spreads.quantile(*_SHARES).T)))
    variance, mean, precision = given(grid)
    log_mass = mean @ linear - np.linalg.slogdet(precision)[1] - np.log(variance).sum(axis=1)
    centre = special.softmax(log_mass / 2 + spreads.log_prior(grid)) @ grid
    (variance,), (mean,), (precision,) = given(centre[None])
    kept = slice(waves.stop)
    return trend, Guide.of(mean[kept], np.linalg.cholesky(np.linalg.inv(precision)[kept, kept]), variance)
