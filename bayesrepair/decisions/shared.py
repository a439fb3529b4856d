"""What every decision needs of a fit."""

from abc import abstractmethod
from bisect import bisect_left
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from bayesrepair._common import notes as typed_notes
from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Note, Weight
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import figure
from bayesrepair.data import units
from bayesrepair.data.ages import age_from, as_span, dates_of, has_dates, time_unit, usage_of
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import Time
from bayesrepair.fits.predictor import Forecaster, predictor_of

FAR = 2.0  # ages beyond this multiple of the longest observed one rest on the model's form alone
SEARCH = 3.0  # how far searches go by default, in the same multiples
MOST_ROWS = 12  # a longer table is not printed unasked
_FEWEST_IN_TAIL = 10  # simulated futures that must lie beyond a quantile
PLUG_IN = (
    "This is a plug-in answer: it takes the maximum-likelihood estimates as the truth, so with few "
    "failures it understates the uncertainty."
)


def span(value: float, fleet: Fleet, digits: int = 4, bare: str = "") -> str:
    """Write an age or a duration with the fleet's unit, or with `bare` if it has none."""
    return f"{figure(value, digits)} {time_unit(fleet) or bare}".rstrip()


def share(level: float) -> str:
    """Write a probability that the user chose, unrounded."""
    return f"{100 * level:g}%"


def search_limit(fleet: Fleet, max_age: Time | None) -> float:
    """Return the age at which a search stops."""
    return SEARCH * fleet.max_age if max_age is None else age_from(fleet, "max_age", max_age, positive=True)


def caution(text: str) -> Note:
    """Mark a sentence as one that whoever passes on the answer must repeat."""
    return Note.of(text).but(weight=Weight.DOUBT)


def first_count(holds: Callable[[int], bool], most: int) -> int:
    """Return the least count from which on a condition holds, or `most` if none below that will do."""
    high = 1
    while high < most and not holds(high):
        high *= 2
    return bisect_left(range(min(high, most)), True, high // 2, key=holds)


def resolves(futures: int, probability: float) -> bool:
    """Say whether so many simulated futures are enough for the quantile at this probability."""
    return futures * (1 - probability) >= _FEWEST_IN_TAIL - 1e-6


def require_resolved(futures: int, probability: float, name: str) -> None:
    """Refuse a probability, which users know by this `name`, that the futures are too few for."""
    if not resolves(futures, probability):
        raise DataError(
            f"{futures:,} simulated futures cannot resolve a {name} of {share(probability)}. Ask for at most "
            f"{max(1 - _FEWEST_IN_TAIL / futures, 0):.2%}, or use more draws."
        )


def place_in_record(fleet: Fleet) -> np.ndarray:
    """Return how far through the record each exact failure fell, from 0 to 1.

    With dates, that is the fleet's record on the calendar. Without, it is its own system's record.
    """
    records = fleet._records
    windows, failures, offset = records.windows, records.failures, records.cycles.offset
    if has_dates(fleet):
        dates = dates_of(fleet)
        when = dates.moment_at(records.failure_system, offset[failures.cycle] + failures.age)
        starts, ends = (
            dates.moment_at(records.window_system, offset[windows.cycle] + age)
            for age in (windows.start, windows.end)
        )
        return (when - starts.min()) / (ends.max() - starts.min())
    length, owner = windows.end - windows.start, records.window_system
    watched = np.bincount(owner, length, fleet.n_systems)
    before = length.cumsum() - length - (watched.cumsum() - watched)[owner]  # in the system's earlier windows
    window = records.failure_window
    return (before[window] + failures.age - windows.start[window]) / watched[records.failure_system]


def yearly_rate(discount_rate: float) -> float:
    """Check a year's discount rate."""
    rate = require.number("discount_rate", discount_rate)
    if rate >= 1:
        raise DataError(f"discount_rate is a share, such as 0.05 for 5% a year; got {rate:g}.")
    return rate


def age_in_a_year(fleet: Fleet, year: Time | None, *, needed: str = "") -> tuple[np.ndarray, str]:
    """Return the age that each of the fleet's systems gains in a year, and a sentence on what that assumes.

    Where nothing tells, the ages are NaN, unless `needed` says why they must be known.
    """
    if year is not None:
        age = require.number("year", as_span(fleet, year, "year"), positive=True)
    elif has_dates(fleet):
        return usage_of(fleet) * units.SECONDS["years"] / units.DAY, ""
    elif seconds := units.seconds_in(fleet.unit):
        age = units.SECONDS["years"] / seconds
        if seconds >= units.DAY:  # such ages are the calendar's, so nothing is assumed
            return np.full(fleet.n_systems, age), ""
    elif needed:
        raise DataError(
            f"{needed}, but the ages are in {fleet.unit or 'no stated unit'}. Give year: the age that a "
            "system gains in a year."
        )
    else:
        return np.full(fleet.n_systems, np.nan), ""
    return np.full(fleet.n_systems, age), f"A year is taken as {span(age, fleet, bare='time units')} of age."


def labelled(fit: Forecaster, values: np.ndarray, name: str, **dims: np.ndarray) -> xr.DataArray:
    """Split the first axis of draws into chain and draw. A classical fit's simulations are one chain."""
    chains = predictor_of(fit).shape[0]
    values = values.reshape(chains, -1, *values.shape[1:])
    values.flags.writeable = False
    coords = {"chain": np.arange(chains), "draw": np.arange(values.shape[1]), **dims}
    return xr.DataArray(values, dims=list(coords), coords=coords, name=name)


def provisos(fit: Forecaster) -> tuple[str, ...]:
    """Return what every answer from these futures must say."""
    predictor = predictor_of(fit)
    return (*(() if predictor.bayesian else (PLUG_IN,)), *predictor.notes)


def beyond_data(fleet: Fleet, what: str, last: float, first: float = np.inf) -> tuple[str, ...]:
    """Return a caution if the ages from `first` to `last` reach far outside the observed ones."""
    earliest = fleet._records.first_age
    notes = []
    if np.isfinite(last) and last > FAR * fleet.max_age:
        notes.append(
            f"{what} reaches age {span(last, fleet)}, {last / fleet.max_age:.2g} times the longest observed "
            "age. That far out it rests on the form of the process, which the data cannot check."
        )
    if first < earliest / FAR and earliest > fleet.max_age / 4:
        notes.append(
            f"{what} starts at age {span(first, fleet)}, but no system was observed before "
            f"{span(earliest, fleet)}. The early ages rest on the form of the process alone."
        )
    return tuple(notes)


def wild_mean(values: np.ndarray, what: str, least: float = 0) -> tuple[str, ...]:
    """Return a caution if one draw in thousands, and above `least`, makes up much of the mean."""
    if len(values) < 400 or values.max() <= max(0.05 * values.sum(), least):
        return ()
    text = f"{what} rests on a few extreme draws, and its true mean may be infinite. Go by the quantiles."
    return (caution(text),)


def warn(notes: tuple[str, ...]) -> None:
    """Raise each caution as a warning at the line that called the public function."""
    for note in notes:
        typed_notes.warn(note, stacklevel=3)


class Decision(Result):
    """A result that rests on a fit or an outlook."""

    @property
    @abstractmethod
    def _source(self) -> Forecaster: ...

    def _figures(self, *more: str) -> dict[str, Any]:
        predictor, found = predictor_of(self._source), figures(self, *more)
        cautions = (*predictor.notes, *found.get("cautions", ()))
        return {"plug_in": not predictor.bayesian} | found | {"cautions": cautions}

    def _content(self) -> dict[str, Any]:
        return self._figures()
