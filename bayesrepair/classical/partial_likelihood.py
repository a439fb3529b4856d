"""Cox's partial likelihood for recurrent failures, with Breslow's rule for ties.

A system with covariates x fails at the rate r(t) exp(x'b), where the baseline r is any function of age. At
each failure age, the likelihood is the chance that this system failed, and not another then watched.

Below there are T distinct failure ages, p coefficients and n systems. Every sum over the systems watched is
a running sum over the ages, so the work grows with the rows of data and not with their square.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesrepair.numerics.newton import maximise_batch


class WatchedSpans(NamedTuple):
    """Spans of age (start, end], in each of which a system was watched and its covariates held still."""

    system: np.ndarray
    start: np.ndarray
    end: np.ndarray
    x: np.ndarray  # (spans, p)


class FailureRows(NamedTuple):
    """Failures, `size` to a row, with their system's covariates at the time."""

    system: np.ndarray
    age: np.ndarray
    size: np.ndarray
    x: np.ndarray  # (rows, p)


def _sum_by(group: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    """Sum the rows of `values` (rows, columns) within each of `size` groups."""
    return np.array([np.bincount(group, column, size) for column in values.T]).T


class PartialLikelihood:
    """The data, arranged by failure age.

    Attributes
    ----------
    age_index : ndarray
        The position of each row of failures among the distinct ages.
    counts : ndarray
        The failures at each of those ages: (T,).
    """

    def __init__(self, spans: WatchedSpans, failures: FailureRows, n_systems: int) -> None:
        self.spans, self.failures, self.n_systems = spans, failures, n_systems
        ages, self.age_index = np.unique(failures.age, return_inverse=True)
        self.counts = np.bincount(self.age_index, failures.size)
        # A span holds the ages from position `first` up to, but not including, `last`.
        self._first, self._last = ages.searchsorted([spans.start, spans.end], "right")

    def sum_at_risk(self, values: np.ndarray) -> np.ndarray:
        """Sum values (spans, columns) over the spans that hold each failure age: (T, columns)."""
        size = len(self.counts) + 1
        change = _sum_by(self._last, values, size) - _sum_by(self._first, values, size)
        # Summing from the oldest age down keeps the digits of the small late sums.
        return np.cumsum(change[::-1], axis=0)[::-1][1:]

    def sum_in_spans(self, values: np.ndarray) -> np.ndarray:
        """Sum values (T, columns) over the failure ages in each span: (spans, columns)."""
        running = np.vstack([np.zeros(values.shape[1]), np.cumsum(values, axis=0)])
        return running.take(self._last, axis=0) - running.take(self._first, axis=0)

    def maximise(self) -> tuple["Evaluation", bool]:
        """Return the likelihood where the search for its maximum ended, and whether that converged."""

        def objective(b: np.ndarray, _: np.ndarray) -> np.ndarray:
            return np.array([Evaluation(self, row).loglik for row in b])

        def derivatives(b: np.ndarray, _: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            at = Evaluation(self, b[0])
            return np.array([at.loglik]), at.score()[None], -at.information()[None]

        found = maximise_batch(
            objective, np.zeros((1, self.spans.x.shape[1])), 1e-10, derivatives=derivatives
        )
        return Evaluation(self, found.x[0] + found.step[0]), bool(found.converged[0])


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The partial likelihood at some coefficients (p,).

    A method that takes a `weight` g (T,) gives its result for the covariates x g(t), which change with age.
    """

    data: PartialLikelihood
    coefficients: np.ndarray

    @cached_property
    def _factor(self) -> np.ndarray:
        """exp(x'b) for each span: (spans, 1)."""
        return np.exp(self.data.spans.x @ self.coefficients)[:, None]

    @cached_property
    def _total(self) -> np.ndarray:
        """The sum of the factors at risk: (T, 1)."""
        return self.data.sum_at_risk(self._factor)

    @cached_property
    def _mean(self) -> np.ndarray:
        """The mean covariates of the systems at risk, weighted by their factors: (T, p)."""
        return self.data.sum_at_risk(self._factor * self.data.spans.x) / self._total

    @property
    def loglik(self) -> float:
        """The log partial likelihood."""
        failures = self.data.failures
        return failures.size @ failures.x @ self.coefficients - self.data.counts @ np.log(self._total[:, 0])

    def _schoenfeld(self, weight: np.ndarray | float) -> np.ndarray:
        """Return Schoenfeld's residuals: each failure's covariates, less the mean at risk. (rows, p)."""
        failures, index = self.data.failures, self.data.age_index
        scale = failures.size * np.broadcast_to(weight, len(self.data.counts))[index]
        return scale[:, None] * (failures.x - self._mean.take(index, axis=0))

    def score(self, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """Return the gradient of the log-likelihood: (p,)."""
        return self._schoenfeld(weight).sum(axis=0)

    def information(self, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """Return minus the Hessian (p, p): the covariance of x among those at risk, summed over failures."""
        counts, x = (weight * self.data.counts)[:, None], self.data.spans.x
        expected = self._factor * self.data.sum_in_spans(counts / self._total)
        return (expected * x).T @ x - (counts * self._mean).T @ self._mean

    def system_scores(self, weight: np.ndarray | float = 1.0) -> np.ndarray:
        """Return each system's part of the score, with mean 0 however its failures cluster: (n, p)."""
        data = self.data
        baseline = (weight * data.counts)[:, None] / self._total  # Breslow's estimate of its increments
        expected = data.spans.x * data.sum_in_spans(baseline) - data.sum_in_spans(baseline * self._mean)
        seen = _sum_by(data.failures.system, self._schoenfeld(weight), data.n_systems)
        return seen - _sum_by(data.spans.system, self._factor * expected, data.n_systems)
