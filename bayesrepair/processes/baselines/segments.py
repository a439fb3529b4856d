"""What a piecewise fit says about each segment and each break."""

import numpy as np

from bayesrepair._common.intervals import quantiles, stated
from bayesrepair._common.text import figure, percent
from bayesrepair.data import ages
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.draws import Params, n_draws
from bayesrepair.processes.model import Model


def observed_ages(fleet: Fleet) -> tuple[float, float]:
    """Return the earliest start and the latest end, between which a break must lie."""
    return fleet._records.first_age, fleet.max_age


def bounds(tau: np.ndarray, fleet: Fleet) -> np.ndarray:
    """Return the breaks between the first and last observed ages: (D, changes + 2)."""
    first, last = observed_ages(fleet)
    return np.column_stack([np.full(len(tau), first), tau, np.full(len(tau), last)])


def failures(tau: np.ndarray, fleet: Fleet) -> np.ndarray:
    """Return each segment's failures, a count across a break being shared by length: (D, segments)."""
    edges, windows = bounds(tau, fleet), fleet._records.windows.take(fleet._records.windows.counted)
    so_far = np.searchsorted(np.sort(fleet._records.failures.age), edges, side="right").astype(float)
    if len(windows):
        ages, place = np.unique(np.r_[windows.start, windows.end], return_inverse=True)
        density = windows.failures / (windows.end - windows.start)
        slope = np.cumsum(np.bincount(place, np.r_[density, -density]))[:-1]
        so_far += np.interp(edges, ages, np.r_[0, np.cumsum(slope * np.diff(ages))])
    return np.maximum(np.diff(so_far).round(9), 0)


def mean_rates(model: Model, p: Params) -> np.ndarray:
    """Return one system's expected failures in each segment over its observed length: (D, segments)."""
    edges = bounds(p["tau"], model.fleet)
    with np.errstate(all="ignore"):
        return model.expected(p, edges[:, :-1], edges[:, 1:]) / np.diff(edges)


def rate_ratios(model: Model, p: Params) -> np.ndarray:
    """Return the mean failure rate after each break over that before it: (D, changes)."""
    rates = mean_rates(model, p)
    with np.errstate(all="ignore"):
        return rates[:, 1:] / rates[:, :-1]


def empty_notes(tau: np.ndarray, fleet: Fleet) -> list[str]:
    """Return a note on each segment that holds no failure in a good share of the draws."""
    return [
        f"Segment {j} has no failures{'' if share == 1 else f' in {percent(share)} of the draws'}, "
        "so its β is mostly prior: the data say only that its failure rate is low."
        for j, share in enumerate((failures(tau, fleet) == 0).mean(axis=0), 1)
        if share >= 0.25
    ]


def _day(fleet: Fleet, age: float) -> str:
    """Return the date on which every system reaches an age, or "" if there is no one such date."""
    if not ages.has_dates(fleet):
        return ""
    dates = ages.date_at(fleet, np.arange(len(fleet._records.cycles)), age)
    return str(dates.min().astype("M8[D]")) if np.ptp(dates) <= np.timedelta64(1, "D") else ""


def findings(model: Model, p: Params, level: float) -> list[str]:
    """Return a sentence on each break. One draw is a classical estimate."""
    posterior, unit = n_draws(p) > 1, f" {model.fleet.unit}" if model.fleet.unit else ""
    lines = []
    for j, ratio in enumerate(rate_ratios(model, p).T):
        tau, before, after = p["tau"][:, j], p["beta"][:, j], p["beta"][:, j + 1]
        age = figure(np.median(tau), 4) + unit
        if np.ptp(tau) > 0:
            _, low, high = quantiles(tau, level)
            age += f" ({100 * level:g}%: {figure(low, 4)} to {figure(high, 4)})"
        if day := _day(model.fleet, float(np.median(tau))):
            age += f", which is {day}"
            if np.ptp(tau) > 0:
                age += f" ({_day(model.fleet, low)} to {_day(model.fleet, high)})"
        rose = f" The probability that β rose is {percent((after > before).mean())}." if posterior else ""
        lines.append(
            f"At the break at age {age}, β goes from {stated(before, level)} to {stated(after, level)}."
            f"{rose} The mean failure rate after it is {stated(ratio, level)} times that before."
        )
    return [*lines, *(empty_notes(p["tau"], model.fleet) if posterior else [])]
