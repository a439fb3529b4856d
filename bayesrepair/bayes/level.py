"""The level, integrated out and then drawn, given the shape.

With n failures the likelihood is exp(s) m^n exp(-m g), and log m = a + b log(level) for the spelling of
the level that has the prior.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesrepair.bayes.prior_axis import PriorAxis
from bayesrepair.bayes.resolve import Priors, level_prior
from bayesrepair.numerics.grid import Grid, locate
from bayesrepair.processes.draws import Params
from bayesrepair.processes.level import ScaledModel
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.borrowed import Borrowed, parts_of
from bayesrepair.processes.priors.distributions import Fixed, Gamma, Prior, Reference, StudentT

_LOG_LIMIT = 700.0  # of a double


class LevelGrid:
    """D posteriors of a level, on grids. `loglik` takes logs of the level, (D, points).

    `ends` are the least and the greatest of those logs, (D, 2). `points` are the sizes of the grids that
    zoom in, and of the last one.
    """

    def __init__(
        self,
        prior: Prior,
        loglik: Callable[[np.ndarray], np.ndarray],
        ends: np.ndarray,
        points: tuple[int, int] = (33, 257),
    ) -> None:
        self._axis = axis = PriorAxis(prior) if isinstance(prior, StudentT) else None

        def density(x: np.ndarray) -> np.ndarray:
            if axis:
                return loglik(np.log(axis.value(x))) + axis.log_prior(x)
            return loglik(x) + prior_math.log_density(prior, np.clip(np.exp(x), *prior._support)) + x

        if axis:
            ends = np.tile([-axis.reach, axis.reach], (len(ends), 1))
        else:
            with np.errstate(divide="ignore"):
                ends = np.clip(ends, *np.clip(np.log(prior._support), -_LOG_LIMIT, _LOG_LIMIT))
        self._grid = Grid.over(density, *locate(density, ends[:, 0], ends[:, 1], points[0]), points[1])
        self.log_integral = self._grid.log_integral

    def quantile(self, q: np.ndarray) -> np.ndarray:
        """Return the level at probabilities (D, any number)."""
        x = self._grid.quantile(q)
        return self._axis.value(x) if self._axis else np.exp(x)


@dataclass(frozen=True)
class Level:
    """The level's conditional posterior, for each of many values of the shape."""

    name: str  # the spelling that has the prior
    prior: Prior
    n: int  # failures
    log_total: np.ndarray  # log g, for each value of the shape: (D,)
    a: np.ndarray | float  # in log m = a + b log(level): (D,), or one for all
    b: np.ndarray | float

    @classmethod
    def of(cls, model: ScaledModel, priors: Priors, p: Params, log_total: np.ndarray) -> "Level":
        """Return the level's posterior under D draws of the shape, whose log g is `log_total`."""
        name, prior = level_prior(model, priors)
        line = model.spelling_line(name, p, log_total, math.log(model.ref_age), NUMPY)
        return cls(name, prior, model.fleet.n_failures, log_total, *line)

    @classmethod
    def of_count(cls, prior: Prior, failures: int, size: int) -> "Level":
        """Return `size` copies of the posterior of `n_expected`, which is the same whatever the shape."""
        return cls("n_expected", prior, failures, np.zeros(size), 0.0, 1.0)

    def spelled(self, value: np.ndarray) -> Params:
        """Return these values with `m_ref` and `n_expected`, to spare `complete` a pass over the data."""
        with np.errstate(all="ignore"):
            log_m = self.a + self.b * np.log(value)
            return {"m_ref": np.exp(log_m), "n_expected": np.exp(log_m + self.log_total)} | {self.name: value}

    def log_level(self, log_count: np.ndarray | float) -> np.ndarray:
        """Return the log of the level under which exp(`log_count`) failures are expected."""
        return (log_count - self.log_total - self.a) / self.b

    def _loglik(self, log_level: np.ndarray | float, column: bool = False) -> np.ndarray:
        a, b, log_total = (np.reshape(x, (-1, 1)) if column else x for x in (self.a, self.b, self.log_total))
        log_m = a + b * log_level
        return self.n * log_m - np.exp(log_m + log_total)

    def conjugate(self) -> tuple[float, np.ndarray] | None:
        """Return the gamma posterior's shape and log rate, where there is one."""
        if self.name in ("eta", "mtbf"):  # the rate falls as these rise
            return None
        if isinstance(self.prior, Gamma):
            return self.prior.shape + self.n, np.logaddexp(math.log(self.prior.rate), self.log_total + self.a)
        if isinstance(self.prior, Reference):
            return self.n, self.log_total + self.a
        return None

    def _grid(self) -> LevelGrid:
        if self.name == "n_expected" and len(self.log_total) > 1:
            return Level.of_count(self.prior, self.n, 1)._grid()
        ends = np.tile([-np.inf, np.inf], (len(self.log_total), 1))
        return LevelGrid(self.prior, lambda x: self._loglik(x, column=True), ends)

    def _mixed(self, prior: Borrowed) -> tuple[list[LevelGrid], np.ndarray]:
        """Return a grid for each part, as one grid would blur the narrow ones, and each part's log mass."""
        shares, parts = zip(*parts_of(prior), strict=True)
        grids = [replace(self, prior=part)._grid() for part in parts]
        return grids, np.log(shares)[:, None] + [grid.log_integral for grid in grids]

    def _draw_from_grid(self, rng: np.random.Generator) -> np.ndarray:
        q = rng.random((len(self.log_total), 1))
        if not isinstance(self.prior, Borrowed):
            return self._grid().quantile(q)[:, 0]
        grids, mass = self._mixed(self.prior)
        part = (mass + rng.gumbel(size=mass.shape)).argmax(axis=0)
        return np.choose(part, [grid.quantile(q)[:, 0] for grid in grids])

    def log_marginal(self) -> np.ndarray:
        """Return the log of m^n exp(-m g) averaged over the prior, up to a constant free of the shape."""
        # At an absurd shape g underflows to 0, and the failures would then seem to cost no exposure.
        return np.where(np.isfinite(self.log_total), self._log_average(), -np.inf)

    def _log_average(self) -> np.ndarray:
        if isinstance(self.prior, Fixed):
            return self._loglik(math.log(self.prior.value))
        if self.name == "n_expected":
            return -self.n * self.log_total
        if conjugate := self.conjugate():
            return self.n * self.a - conjugate[0] * conjugate[1]
        if isinstance(self.prior, Borrowed):
            return special.logsumexp(self._mixed(self.prior)[1], axis=0)
        return self._grid().log_integral

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """Return a draw of the level, in its prior's spelling, for each value of the shape."""
        size = len(self.log_total)
        if isinstance(self.prior, Fixed):
            return np.full(size, self.prior.value)
        if conjugate := self.conjugate():
            return np.maximum(rng.gamma(conjugate[0], size=size) * np.exp(-conjugate[1]), 1e-300)
        if self.name == "n_expected":
            return self._grid().quantile(rng.random((1, size)))[0]
        parts = []
        for rows in np.array_split(np.arange(size), math.ceil(size / 4000)):
            log_total, a, b = (np.broadcast_to(x, size)[rows] for x in (self.log_total, self.a, self.b))
            parts.append(replace(self, log_total=log_total, a=a, b=b)._draw_from_grid(rng))
        return np.concatenate(parts)
