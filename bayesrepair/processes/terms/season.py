"""The yearly season: a smooth curve of a few harmonics, held at one value through each half month.

The steps make the season a term like any other, so its likelihood and its forecasts are exact.
"""

from typing import Any

import numpy as np

from bayesrepair._common.intervals import stated
from bayesrepair.data.records import Dates
from bayesrepair.data.units import DAY
from bayesrepair.numerics.transforms import REAL
from bayesrepair.processes.draws import Params
from bayesrepair.processes.future import Future
from bayesrepair.processes.model import Model
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.priors.distributions import Normal
from bayesrepair.processes.spans import Pieces, Spans, cut_at
from bayesrepair.processes.terms import separation
from bayesrepair.processes.terms.term import Term

STEPS = 24  # in a year: the first 15 days of each month, and the rest of it
MEAN = STEPS  # stands for a time whose season is not followed, and has the year's mean factor of 1
MOST_HARMONICS = 6
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)

_INSTANT = 0.01  # dates that differ by fewer seconds are one date, reached by two calculations
_LENGTHS = np.ravel([(15, days - 15) for days in (31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)])
SHARES = _LENGTHS / _LENGTHS.sum()
MIDDLES = np.cumsum(SHARES) - SHARES / 2  # as shares of the year

# The start of every step from the year 1600 to 2400, in seconds since 1970.
_MONTH_STARTS = np.arange("1600-01", "2400-01", dtype="datetime64[M]").astype("datetime64[s]").astype(float)
EDGES: np.ndarray = np.column_stack([_MONTH_STARTS, _MONTH_STARTS + 15 * DAY]).ravel()


def labels(harmonics: int) -> list[str]:
    """Name the waves."""
    return [f"{wave} {k}" for k in range(1, harmonics + 1) for wave in ("cos", "sin")]


def waves(harmonics: int, share: np.ndarray = MIDDLES) -> np.ndarray:
    """Return each wave at these shares of the year: (shares, 2 × harmonics)."""
    angle = 2 * np.pi * np.outer(share, np.arange(1, harmonics + 1))
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).reshape(len(share), -1)


def log_factors(weights: Any, harmonics: int, xp: Ops) -> Any:
    """Return the log of each step's factor, on a last axis. The factor averages 1 over the year."""
    log_factor = sum(weights[..., j] * wave for j, wave in enumerate(waves(harmonics).T))
    return log_factor - xp.log((xp.exp(log_factor) * SHARES).sum(axis=-1, keepdims=True))


def factors(weights: np.ndarray) -> np.ndarray:
    """Return each step's factor, (D, STEPS), from draws of the waves' weights."""
    return np.exp(log_factors(weights[:, None], weights.shape[1] // 2, NUMPY))


def by_month(factor: np.ndarray) -> np.ndarray:
    """Average the steps' factors over each month: (D, 12)."""
    return (factor * SHARES).reshape(-1, 12, 2).sum(axis=2) / SHARES.reshape(12, 2).sum(axis=1)


class Season(Term):
    """The season's factor. It is followed up to the moment `until`, and after that stands at its mean."""

    values = np.arange(STEPS + 1)

    def __init__(self, dates: Dates, harmonics: int, until: float = np.inf) -> None:
        self.dates, self.harmonics, self.until = dates, harmonics, until

    def cut(self, spans: Spans) -> Pieces:
        system, offset, dates = spans.system, spans.offset, self.dates
        moments = EDGES[: np.searchsorted(EDGES, self.until) + 1]
        first = np.searchsorted(moments, dates.moment_at(system, offset + spans.start) + _INSTANT) - 1
        last = np.searchsorted(moments, dates.moment_at(system, offset + spans.end) - _INSTANT) - 1
        pieces = cut_at(
            spans.start, spans.end, first, last, lambda i, k: dates.time_at(system[i], moments[k]) - offset[i]
        )
        followed = (pieces.row >= 0) & (pieces.row < len(moments) - 1)
        return pieces._replace(row=np.where(followed, pieces.row % STEPS, MEAN))

    def log_factor(self, values: Any, p: dict[str, Any], xp: Ops) -> Any:
        return xp.where(values < MEAN, log_factors(p["season"], self.harmonics, xp)[..., values % STEPS], 0.0)

    def ahead(self, future: Future) -> "Season":
        return Season(future.dates, self.harmonics, self.until)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        meaning = "the weight of each yearly wave in the log of the failure rate"
        return (Parameter("season", meaning, Normal(0, 0.5), role="effect", range=REAL, dims=("wave",)),)

    @property
    def coords(self) -> dict[str, list[Any]]:
        return {"wave": labels(self.harmonics)}

    def findings(self, p: Params, level: float) -> list[str]:
        months = by_month(factors(p["season"]))
        typical = np.median(months, axis=0)
        high, low = int(typical.argmax()), int(typical.argmin())
        return [
            f"The season is highest in {MONTHS[high]} and lowest in {MONTHS[low]}; the ratio of their "
            f"failure rates is {stated(months[:, high] / months[:, low], level)}."
        ]

    def cautions(self, model: Model, p: Params) -> list[str]:
        return separation.of_season(model.fleet)
