"""A term: one factor on the failure rate, which is constant between the ages at which it changes.

A new term is a subclass of `Term`, and a `Wrapper` that adds it. The likelihood, the engines, curves,
forecasts and simulation need nothing more.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from bayesrepair.processes.draws import Params
from bayesrepair.processes.future import Future
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.part import Part
from bayesrepair.processes.spans import Pieces, Spans, cut_at, distinct


class Term(Part, ABC):
    """At any age of any system, the factor depends on the parameters and on one row of `values`.

    Attributes
    ----------
    values : ndarray
        A row for each state that the term can be in, such as a set of covariates or a half month.
    present : ndarray or None
        The row that each system has now, under which its level is stated. None for a factor that averages 1,
        and is left out where no system is named.
    changes : bool
        Whether any system is ever in another row than its present one.
    """

    by_age: ClassVar[bool] = False
    values: np.ndarray
    present: np.ndarray | None = None
    changes: bool = True

    @abstractmethod
    def cut(self, spans: Spans) -> Pieces:
        """Cut spans wherever the row changes."""

    @abstractmethod
    def log_factor(self, values: Any, p: dict[str, Any], xp: Ops) -> Any:
        """Return the log of the factor for some rows of `values`, on a last axis."""

    def row_at(self, instants: Spans) -> np.ndarray:
        """Return the row at each of some spans that have no length."""
        return self.cut(instants).row

    def ahead(self, future: Future) -> "Term":
        """Return the term for a forecast's `lives`, some of which may be new systems."""
        return self

    def change(self, p: Params, row: np.ndarray, system: np.ndarray) -> np.ndarray:
        """Return the factor in these rows, over that which these systems have at present: (D, rows)."""
        now = np.zeros_like(row) if self.present is None else self.present[system]
        first, which = distinct(row, now)
        log_factor = self.log_factor(self.values[row[first]], p, NUMPY)
        if self.present is not None:
            log_factor = log_factor - self.log_factor(self.values[now[first]], p, NUMPY)
        return np.exp(np.atleast_2d(log_factor))[:, which]


class AgeTerm(Term):
    """A term of age alone, with a row for each bin between `edges`, which run from 0 to infinity.

    Its factor is scaled so that the level stays the failures expected by the reference age.
    """

    by_age: ClassVar[bool] = True
    edges: np.ndarray

    @abstractmethod
    def across(self, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the first and the last bin of each span (start, end]."""

    def cut(self, spans: Spans) -> Pieces:
        first, last = self.across(spans.start, spans.end)
        return cut_at(spans.start, spans.end, first, last, lambda _, row: self.edges[row])

    @property
    def rounding(self) -> np.ndarray | None:
        """Each system's step, if the likelihood must allow for the rounding of its failures' ages."""
        return None
