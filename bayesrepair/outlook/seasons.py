"""The yearly season, for a fleet whose record shows one.

The log rate in each month of the record is a level that wanders, bursts that pass, and a few yearly waves.
All are Gaussian, so once the counts are linearised every size of each has its evidence in closed form. A
season is used only if it beats wandering and bursts alone, which also make waves, but not in step with the
year.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy import linalg, special

from bayesrepair.data import ages
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import DAY
from bayesrepair.outlook.stages import Stages, moments
from bayesrepair.processes.spans import Spans
from bayesrepair.processes.terms import season
from bayesrepair.processes.terms.steps import Steps

_HARMONICS = 3
_SIZES = np.array([0.08, 0.2, 0.5])  # the spread of the first waves' weights; the k-th have 1 / k of it
_WALKS, _BURSTS = (0.05, 0.25, 1.0), (0.0, 0.1, 0.2, 0.35, 0.6, 1.0)  # in a year, and in a month
_LINGER = 0.6  # half of a burst's variance passes with the month, and half fades by this factor a month
_PRIOR, _NEEDED = 0.3, 0.8  # the probability of a season before the record is seen, and for it to be used
_FEWEST_MONTHS, _MOST_MONTHS, _FEWEST_FAILURES = 23, 240, 20
_FURTHEST, _BY_CHANCE = 3, 3  # a month is far above its level beyond so many times it, and so many more
_LONGEST_COUNT = 45 * DAY  # a longer counted window blurs the season
# Futures repeat after four years, as the calendar does.
_STEPS = 4 * season.STEPS
_EDGES = season.EDGES[np.searchsorted(season.EDGES, 0) :][: _STEPS + 1]


def _on_calendar(
    fleet: Fleet, cycle: np.ndarray, start: np.ndarray, end: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Cut spans of age where usage changes. Return each part's span, its share of that, and its moments."""
    dates, cycles = ages.dates_of(fleet), fleet._records.cycles
    system, offset = cycles.system[cycle], cycles.offset[cycle]
    span, share = np.arange(len(cycle)), np.ones(len(cycle))
    if len(dates) > fleet.n_systems:
        since = np.where(np.diff(dates.system, prepend=-1) > 0, -np.inf, dates.time)
        whole, nothing = end - start, np.empty((len(since), 0))
        span, start, end, _ = Steps(dates.system, since, nothing).cut(Spans.of(system, offset, start, end))
        share = np.divide(end - start, whole[span], out=np.ones(len(span)), where=whole[span] > 0)
    return span, share, *moments(fleet, cycle[span], start, end)


def _spread(amount: np.ndarray, first: np.ndarray, last: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Add up, between the edges, amounts that each accrue evenly from a first moment to a last."""
    rate, total = amount / np.maximum(last - first, 1), np.zeros(len(edges))
    for moment, sign in ((first, 1), (np.maximum(last, first + 1), -1)):
        place = np.searchsorted(edges, moment)
        slope, base = (np.bincount(place, x, len(edges) + 1)[:-1] for x in (rate, rate * (moment - edges[0])))
        total += sign * (np.cumsum(slope) * (edges - edges[0]) - np.cumsum(base))
    return np.maximum(np.diff(total), 0)


def mean_factor(factors: np.ndarray, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """Average draws of the steps' factors, (D, steps), between moments: (T, D)."""
    first, last = (np.clip(x, -1e15, 1e15) for x in (first, last))
    spans, row = np.unique(first + 1j * np.maximum(last, first + 1), return_inverse=True)
    rounds, rest = np.divmod(np.array([spans.real, spans.imag])[..., None], _EDGES[-1])
    spent = np.diff(rounds * np.diff(_EDGES) + np.clip(rest - _EDGES[:-1], 0, np.diff(_EDGES)), axis=0)[0]
    return (spent / spent.sum(axis=1, keepdims=True) @ factors.T)[row]


@dataclass(frozen=True, eq=False)
class FittedSeason:
    """The posterior of the waves' weights, given that there is a season.

    Attributes
    ----------
    probability : float
        That there is one.
    burst : float
        The standard deviation of the log rate in a month, about the season and the level.
    """

    probability: float
    centre: np.ndarray
    covariance: np.ndarray
    burst: float

    def of_stages(self, fleet: Fleet, stages: Stages) -> np.ndarray:
        """Return the mean factor in each piece of the record."""
        span, share, first, last = _pieces(fleet, stages)
        factor = np.tile(season.factors(self.centre[None])[0], 4)
        area = np.r_[0, np.cumsum(factor * np.diff(_EDGES))]
        last = np.maximum(last, first + 1)
        rounds, rest = np.divmod([first, last], _EDGES[-1])
        mean = np.diff(rounds * area[-1] + np.interp(rest, _EDGES, area), axis=0)[0] / (last - first)
        return np.bincount(span, share * mean)

    def draw(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """Draw each step's factor through four years: the season, and the bursts of single months."""
        weights = rng.multivariate_normal(self.centre, self.covariance, draws, method="cholesky")
        bursts = np.exp(self.burst * rng.standard_normal((draws, 4, 12)).repeat(2, axis=2))
        factors = season.factors(weights)[:, None] * bursts
        # The path already holds the doubt about a year's total, so the bursts only share it out.
        return (factors / (factors @ season.SHARES)[..., None]).reshape(draws, _STEPS)


def _pieces(fleet: Fleet, stages: Stages) -> tuple[np.ndarray, ...]:
    cycle = fleet._records.windows.cycle[stages.window]
    return _on_calendar(fleet, cycle, stages.start * fleet.max_age, stages.end * fleet.max_age)


def _months(fleet: Fleet, stages: Stages, expected: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the latest months' numbers from 1970, their failures, and those to expect with no season."""
    records = fleet._records
    windows, failures = records.windows, records.failures
    span, share, first, last = _pieces(fleet, stages)
    window = stages.window[span]
    length = np.bincount(window, last - first)
    used = (~windows.counted | (length <= _LONGEST_COUNT))[window]
    edges = season.EDGES[::2]
    low, high = np.searchsorted(edges, [first.min(), last.max()])
    low = max(low - 1, high - _MOST_MONTHS, 0)
    edges = edges[low : high + 1]
    if len(edges) < 2:
        return (np.empty(0),) * 3
    boxed = (windows.failures * windows.counted / np.maximum(length, 1))[window] * (last - first)
    seen, mean = (_spread(x[used], first[used], last[used], edges) for x in (boxed, expected[span] * share))
    (struck,) = moments(fleet, failures.cycle, failures.age)
    place = np.searchsorted(edges, struck - 0.01) - 1
    seen += np.bincount(place[(place >= 0) & (place < len(seen))], minlength=len(seen))
    watched = mean > 1e-6 * mean.max()
    return (low + np.arange(len(seen)))[watched], seen[watched], mean[watched]


def _weigh(month: np.ndarray, waves: np.ndarray, z: np.ndarray, variance: np.ndarray) -> FittedSeason:
    """Average over the sizes of the walk, the bursts and the season, for log rates `z` that are normal."""
    years, apart = (month - month[0]) / 12, np.abs(month - month[:, None])
    walk, bursts = np.minimum.outer(years, years), ((apart == 0) + _LINGER**apart) / 2
    data, prior = np.column_stack([z, waves]), _SIZES[:, None] / np.repeat(np.arange(1, _HARMONICS + 1), 2)
    none, some, centres, covariances = [], [], [], []
    for step, burst in product(_WALKS, _BURSTS):
        root = linalg.cholesky(np.diag(variance) + step**2 * walk + burst**2 * bursts + 25, lower=True)
        white = linalg.solve_triangular(root, data, lower=True, check_finite=False)
        square = white.T @ white
        none.append(-square[0, 0] / 2 - np.log(np.diag(root)).sum())
        covariance = np.linalg.inv(square[1:, 1:] + np.eye(waves.shape[1]) / prior[:, None] ** 2)
        centre = covariance @ square[0, 1:]
        gain = centre @ square[0, 1:] / 2 + np.linalg.slogdet(covariance)[1] / 2 - np.log(prior).sum(axis=1)
        some.append(none[-1] + gain - np.log(len(prior)))
        centres.append(centre)
        covariances.append(covariance)
    odds = special.logsumexp(some) - special.logsumexp(none) + special.logit(_PRIOR)
    weight, each = special.softmax(np.ravel(some)), np.concatenate(centres)
    centre = weight @ each
    spread = np.concatenate(covariances) + (each - centre)[:, :, None] * (each - centre)[:, None]
    size = weight.reshape(len(_WALKS), len(_BURSTS), -1).sum(axis=(0, 2)) @ np.square(_BURSTS)
    # The counts were linearised, so that size is the variance of a burst's factor, and not of its logarithm.
    return FittedSeason(
        float(special.expit(odds)), centre, np.tensordot(weight, spread, 1), float(np.log1p(size) ** 0.5)
    )


def find(fleet: Fleet, stages: Stages, expected: np.ndarray) -> FittedSeason | None:
    """Return the season, if the record shows one. `expected` is each piece's failures, up to a factor."""
    if not ages.has_dates(fleet) or fleet.n_failures < _FEWEST_FAILURES:
        return None
    # Without each system's own level, there would be a step wherever one joins.
    expected = expected * (fleet.n_failures / expected.sum())
    had, due = (np.bincount(stages.system, x) + _BY_CHANCE for x in (stages.failures, expected))
    month, seen, mean = _months(fleet, stages, expected * (had / due)[stages.system])
    if len(month) < _FEWEST_MONTHS or seen.sum() < _FEWEST_FAILURES:
        return None
    waves = season.waves(_HARMONICS).reshape(12, 2, -1).mean(axis=1)[month % 12]
    # A year about each month holds every season once, and so gives a level to linearise at.
    near = np.clip(6.5 - np.abs(month - month[:, None]), 0, 1)
    weights = np.zeros(waves.shape[1])
    for _ in range(3):
        plain = mean * np.exp(waves @ weights)
        plain *= seen.sum() / plain.sum()
        fitted = plain * (near @ seen + 2) / (near @ plain + 2)
        # The line fails for a month far above its level, such as a storm's, which would pass for a season
        # of any size. Such a month is linearised nearer its own count.
        fitted = np.maximum(fitted, (seen - _BY_CHANCE) / _FURTHEST)
        z = np.log(fitted / mean) + seen / fitted - 1
        found = _weigh(month, waves, z - np.average(z, weights=fitted), 1 / fitted)
        if found.probability < _PRIOR:
            break
        weights = found.centre
    return found if found.probability >= _NEEDED else None
