"""Non-homogeneous Poisson processes: everything follows from the mean function and the log intensity."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.draws import Params, Systems, rows
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.future import present_ages
from bayesrepair.processes.level import ScaledModel
from bayesrepair.processes.likelihood import SpanTable
from bayesrepair.processes.model import Model
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.process import Process
from bayesrepair.processes.rate import Rate, count_probability, draw_poisson


@dataclass(frozen=True)
class PoissonProcess(Process):
    """A process under minimal repair: its rate depends on age, and not on a system's failures so far."""


class MinimalRepairModel(Model):
    """A model whose counts are Poisson, so that its probabilities and futures follow from `expected`."""

    minimal_repair: ClassVar[bool] = True

    def reliability(
        self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        return np.exp(-self.expected(p, start, end, system))

    def count_probability(
        self, p: Params, counts: np.ndarray, start: float, end: float, system: Systems = None
    ) -> np.ndarray:
        return count_probability(counts, self.expected(p, np.array([start]), np.array([end]), system))

    def draw_counts(
        self, p: Params, system: np.ndarray, edges: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        ages = present_ages(self.fleet, system)[:, None] + edges
        periods = edges.shape[1] - 1
        mean = self.expected(p, ages[:, :-1].ravel(), ages[:, 1:].ravel(), np.repeat(system, periods))
        return draw_poisson(mean, rng).reshape(-1, len(system), periods)


class PoissonModel(MinimalRepairModel, ScaledModel):
    """A baseline rate by age. A subclass gives `increment` and `log_rate` in u = age / ref_age.

    Both describe the *mean function* M / m_ref, which is 0 at u = 0 and 1 at u = 1.
    """

    @abstractmethod
    def increment(self, lower: Any, upper: Any, p: dict[str, Any], xp: Ops) -> Any:
        """Return the rise of the mean function from `lower` to `upper`."""

    @abstractmethod
    def log_rate(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        """Return the log of the slope of the mean function."""

    def log_reference_rate(self, p: dict[str, Any], xp: Ops) -> Any:
        return self.log_rate(np.ones(1), p, xp)

    def invert(self, lower: np.ndarray, upper: np.ndarray, share: np.ndarray, p: Params) -> np.ndarray:
        """Return the u by which this share of the `increment` from `lower` to `upper` has been made."""
        target = share * self.increment(lower, upper, p, NUMPY)
        # Bisect log u, because with a falling rate the first failures come at minute ages.
        low, high = np.log(np.maximum(lower, 1e-300)), np.log(upper)
        for _ in range(62):
            middle = (low + high) / 2
            below = self.increment(lower, np.exp(middle), p, NUMPY) < target
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.exp(high)

    def prepare(self, lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return what `rise` needs of some spans. Override both to do once what no parameter changes."""
        return lower, upper

    def rise(self, spans: tuple[Any, ...], p: dict[str, Any], xp: Ops) -> Any:
        """Return the `increment` over prepared spans."""
        return self.increment(spans[0], spans[1], p, xp)

    def merged_ages(self, u: np.ndarray, fold: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return ages, their weights and their folds, whose `log_rate` adds up as these failures' does."""
        return u, np.ones(len(u)), fold

    @property
    def settings(self) -> dict[str, np.ndarray]:
        """Numbers that the likelihood passes among the parameters, so that they are not compiled in."""
        return {}

    def arrays(self, folds: Folds) -> Any:
        return SpanTable.of(self, (), folds)

    def shape_and_exposure(self, d: Any, p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        return d.shape_and_exposure(self, (), p, xp)

    def expected(self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None) -> np.ndarray:
        return Rate(self).expected(rows(p), start, end)

    def intensity(self, p: Params, age: np.ndarray, system: Systems = None) -> np.ndarray:
        return Rate(self).intensity(rows(p), age)

    def simulate(self, p: Params, rng: np.random.Generator) -> Fleet:
        return Rate(self).simulate(rows(p), self.fleet, rng)
