"""The little that a forecast needs of whatever predicts failures."""

import math
from abc import abstractmethod
from typing import Protocol, runtime_checkable

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.results import Result
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.future import Future, Scenario


class Predictor(Protocol):
    """A posterior, an estimate or an outlook, as a source of futures.

    D is the number of futures. `system` holds positions in the fleet, or `NEW`; ages are in its unit. An
    estimate may answer `expected` and `survival` with one row for all its futures.
    """

    @property
    def fleet(self) -> Fleet:
        """The systems and their past."""

    @property
    def shape(self) -> tuple[int, int]:
        """The number of chains, and of futures in each."""

    @property
    def bayesian(self) -> bool:
        """False if the futures take estimates for the truth."""

    @property
    def closed_form(self) -> bool:
        """Whether `expected` is a formula, free of Monte Carlo error."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What every answer that rests on these futures must say."""

    def is_poisson(self, system: np.ndarray) -> bool:
        """Say whether, in each future, these systems' counts are independent and Poisson about `expected`."""

    def expected(self, start: np.ndarray, end: np.ndarray, system: np.ndarray) -> np.ndarray:
        """Return the expected failures in T spans of age (start, end]: (D, T)."""

    def survival(self, start: np.ndarray, end: np.ndarray, system: np.ndarray) -> np.ndarray:
        """Return the probability of no failure in each span, independent between systems: (D, T)."""

    def draw_counts(self, system: np.ndarray, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw the failures of S systems in K periods: (D, S, K).

        `edges` is (S, K + 1): running times from each system's present age. Each `NEW` is another system.
        """

    def scenario(self, future: Future) -> Scenario | None:
        """Return how to draw a future with stated covariates or dates; None if `draw_counts` will do."""


@runtime_checkable
class Formulas(Protocol):
    """A predictor that has its averages over all futures as formulas, which no seed affects."""

    def mean_count(self, start: np.ndarray, end: np.ndarray, system: np.ndarray) -> np.ndarray:
        """Return the expected failures in T spans of age (start, end]: (T,)."""

    def failure_probability(self, start: np.ndarray, end: np.ndarray, system: np.ndarray) -> np.ndarray:
        """Return the probability of at least one failure in each span: (T,)."""


class Forecaster(Result):
    """What users pass to `forecast` and its kin. Its `Predictor` is no part of its public surface."""

    fleet: Fleet

    @property
    @abstractmethod
    def _predictor(self) -> Predictor: ...


def predictor_of(source: object) -> Predictor:
    """Return the futures of a fit or an outlook, and refuse anything else."""
    if not isinstance(source, Forecaster):
        raise DataError(
            f"Expected a fit; got {type(source).__name__}. "
            "Make one with bayesrepair.outlook(), bayesrepair.fit() or bayesrepair.mle.fit()."
        )
    return source._predictor


def n_futures(source: object) -> int:
    """Return the number of simulated futures that a fit or an outlook gives."""
    return math.prod(predictor_of(source).shape)
