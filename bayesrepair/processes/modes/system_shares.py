"""The likelihood when each mode of each system has a gamma level of its own.

System i has mode k at the rate z_ik μ_k, spread over age by the mode's β. The z are gamma with mean 1, and
integrate out to a negative binomial for each cell (i, k). Arrays by cell are (..., K, S).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from bayesrepair.processes.draws import Params
from bayesrepair.processes.folds import by_system
from bayesrepair.processes.likelihood import ArrayTable
from bayesrepair.processes.modes import mode_shares
from bayesrepair.processes.modes.mode_shares import ModeRecord
from bayesrepair.processes.ops import NUMPY, TINY, Ops
from bayesrepair.processes.pooling import frailty


@dataclass(frozen=True, eq=False)
class ModeCells(ArrayTable):
    """Each system's failures by mode, and its windows."""

    counts: Any  # (K, S)
    ranks: Any  # 0, 1, ... up to the most failures in a cell: (R,)
    beyond: Any  # how many of each system's modes have more failures than each rank: (R, S)
    windows: dict[str, Any]  # as `mode_shares.fold_terms` takes them, with a fold for each system

    @classmethod
    def of(cls, record: ModeRecord) -> Self:
        """Make the table."""
        windows = record.fold_arrays(by_system(record.fleet))
        counts = windows["mode_counts"]
        tally = np.zeros((int(counts.max()) + 1, counts.shape[1]))
        np.add.at(tally, (counts.astype(int), np.arange(counts.shape[1])), 1)
        kept = {name: x for name, x in windows.items() if not name.startswith("mode_")}
        return cls(counts, np.arange(float(len(tally))), len(counts) - tally.cumsum(axis=0), kept)

    def exposure(self, betas: Any, xp: Ops) -> Any:
        """Return each cell's expected failures, where a mode has M = 1 at the longest age."""
        d = self.windows
        rises = xp.power(d["end"], betas[..., None]) - xp.power(d["start"], betas[..., None])
        return xp.group_sum(rises[..., d["window_span"]], d["window_fold"], d["constant"])

    def rising(self, dispersion: Any, xp: Ops) -> Any:
        """Return each system's sum of the negative binomials' log ratios of gamma functions."""
        return (xp.log1p(dispersion * self.ranks[:, None]) * self.beyond).sum(axis=-2)

    def over_poisson(self, mean: Any, cv: Any, xp: Ops) -> Any:
        """Return what its levels add to each system's Poisson log-likelihood, given the cells' means."""
        dispersion = cv**2 + TINY
        cells = mean - (self.counts + 1 / dispersion) * xp.log1p(dispersion * mean)
        return self.rising(dispersion, xp) + cells.sum(axis=-2)


class ModesIntegrated(NamedTuple):
    """The log-likelihood of the top-level parameters, (D,), and what they say of each mode, (D, K)."""

    loglik: np.ndarray
    share: np.ndarray
    log_beta: np.ndarray
    log_beta_sd: np.ndarray


def _over_level(
    cells: ModeCells, log_beta: np.ndarray, shape: np.ndarray, rate: np.ndarray, dispersion: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Integrate μ^(shape - 1) exp(-rate μ), times the cells' factors in μ, over each mode's expected count μ.

    The integrand is replaced by the gamma curve that has its peak and curvature in log μ, which is exact for
    systems that are alike. The next term of Laplace's expansion corrects for the third and fourth
    derivatives. Return the log of the integral, and the mean and the variance of μ.
    """
    exposure, dispersion = cells.exposure(np.exp(log_beta), NUMPY), dispersion[..., None]
    exposure *= dispersion / exposure.sum(axis=-1, keepdims=True)
    power, mean = cells.counts + 1 / dispersion, np.broadcast_to(shape / (rate + 1), log_beta.shape)
    for _ in range(40):
        odds = mean[..., None] * exposure
        part = odds / (1 + odds)
        gradient = shape - rate * mean - (power * part).sum(axis=-1)
        curvature = rate * mean + (power * part * (1 - part)).sum(axis=-1)
        step = np.clip(np.nan_to_num(gradient / curvature), -1, 1)
        if abs(step).max() < 1e-9:
            break
        mean = mean * np.exp(step)
    peak = shape * np.log(mean) - rate * mean - (power * np.log1p(odds)).sum(axis=-1)
    width = special.gammaln(curvature) + curvature * (1 - np.log(curvature))
    slope = part * (1 - part)
    third, fourth = (
        (rate * mean + (power * slope * x).sum(axis=-1)) / curvature for x in (1 - 2 * part, 1 - 6 * slope)
    )
    small = 1 / np.maximum(curvature, 1)  # the expansion's terms grow without bound for a flat peak
    mean = mean * (1 + (1 - third) * small / 2)
    return peak + width + (5 * third**2 - 3 * fourth - 2) * small / 24, mean, mean**2 / curvature


def integrate_modes(record: ModeRecord, cells: ModeCells, p: Params) -> ModesIntegrated:
    """Integrate out each mode's share and β.

    Dirichlet shares of a total are independent gamma variables, given their sum. So each mode is integrated
    alone, and the result is corrected by the density of that sum at `n_expected`, after the data over before.
    """
    total, dispersion = p["n_expected"], p["level_cv"][:, None] ** 2 + TINY
    alpha = mode_shares.concentration(p["mode_cv"])[:, None]
    rate = record.size * alpha / total[:, None]
    centre = np.log(p.get("beta", np.ones(len(total))))[:, None]
    spread = p.get("beta_spread", np.zeros(len(total)))[:, None]
    means, variances = np.empty((2, frailty.NODES, len(total), record.size))

    def loglik(draws: np.ndarray, score: np.ndarray) -> np.ndarray:
        # With no spread all the nodes have one β, and the first stands for them.
        log_beta = centre[draws] + spread[draws] * (score if spread.any() else score[:1])
        log_beta = np.clip(np.nan_to_num(log_beta), *mode_shares.LOG_BETAS[[0, -1]])
        integral, means[:, draws], variances[:, draws] = _over_level(
            cells, log_beta, alpha[draws] + record.counts, rate[draws], dispersion[draws]
        )
        return integral + mode_shares.shape_terms(record.arrays, log_beta)

    law = frailty.integrate(loglik, *record.scores(np.exp(centre[:, 0]), spread[:, 0]).moments)
    mean = (law.weights * means).sum(axis=0)
    variance = (law.weights * (variances + (means - mean) ** 2)).sum(axis=0)

    def log_gamma_density(shape: np.ndarray, rate: np.ndarray) -> np.ndarray:
        return shape * np.log(rate * total) - rate * total - special.gammaln(shape)

    after = mean.sum(axis=1) / variance.sum(axis=1)  # the rate of the gamma law with the sum's moments
    value = (law.log_integral + alpha * np.log(rate) - special.gammaln(alpha)).sum(axis=1)
    value += log_gamma_density(after * mean.sum(axis=1), after)
    value -= log_gamma_density(record.size * alpha[:, 0], rate[:, 0])
    value += record.constant + cells.rising(dispersion[..., None], NUMPY).sum(axis=1)
    score, sd = law.moments
    return ModesIntegrated(
        value, mean / mean.sum(axis=1, keepdims=True), centre + spread * score, spread * sd
    )
