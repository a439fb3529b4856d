"""A dated fleet of every kind of record, and its expected failures worked out day by day."""

import numpy as np
import pandas as pd

import bayesrepair as br
from bayesrepair.data.dating import steady
from bayesrepair.data.fleet import with_records

ZERO = dict(
    zip("ABCD", pd.to_datetime(["2018-03-10", "2019-01-01", "2016-07-20", "2019-11-05"]), strict=True)
)
LOADS = [("A", 0, 3), ("A", 410, 6), ("A", 900, 4), ("B", 0, 5), ("C", 0, 2), ("C", 1500, 7), ("D", 0, 4)]
RETROFIT = {"A": "2020-02-01", "C": "2019-06-15"}
OIL = "2020-09-01"
OVERHAUL = {"A": 700}
ENDS = {"A": 1300, "B": 1000, "C": 1900, "D": 650}
WINDOWS = {"A": [(0, 1300)], "B": [(0, 300), (450, 1000)], "C": [(800, 1900)], "D": []}
COUNTS = {"D": [(0, 200, 1), (200, 500, 3), (500, 650, 0)]}
FAILURES = {"A": [90.5, 410, 555.5, 693, 880.5, 1210.5], "B": [120.5, 609, 930.5], "C": [1010.5, 1777.5]}
TRUTH = {"beta": 1.4, "m_ref": 6, "rate_ratio": [1.2, 0.6, 1.5], "season": [0.5, -0.2, 0.1, 0.3]}


def fleet():
    rows = [(name, time, "failure", None) for name, times in FAILURES.items() for time in times]
    for name, windows in WINDOWS.items():
        rows += [row for a, b in windows for row in ((name, a, "start", None), (name, b, "end", None))]
    rows += [("D", end, "count", count) for _, end, count in COUNTS["D"]] + [("A", 700, "overhaul", None)]
    read = br.read(pd.DataFrame(rows, columns=["system", "time", "event", "failures"]), unit="days")
    dated = with_records(read, dates=steady([ZERO[name].timestamp() for name in read.systems], 1))
    return dated.with_changes(pd.DataFrame(LOADS, columns=["system", "time", "load"]))


def process(shape=None):
    covariates = br.WithCovariates(shape or br.PowerLaw(), ["load"])
    return br.WithCalendar(covariates, changes={"seals": RETROFIT, "oil": OIL}, season=True, ref_age=1000)


def season_on(dates, weights):
    """The curve at the middle of each date's half month, scaled to average 1 over four years."""

    def height(days):
        first = np.cumsum([0, 31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
        month, next_month = first[days.month - 1], first[days.month]
        angle = np.pi * np.where(days.day <= 15, 2 * month + 15, month + 15 + next_month) / 365.25
        waves = [f(k * angle) for k in range(1, len(weights) // 2 + 1) for f in (np.cos, np.sin)]
        return np.exp(np.dot(weights, waves))

    return height(dates) / height(pd.date_range("2000-01-01", "2003-12-31")).mean()


def load_on(name, days):
    own = [(time, load) for system, time, load in LOADS if system == name]
    return np.array([load for _, load in own])[np.searchsorted([time for time, _ in own], days, "right") - 1]


def mean_load():
    spans = {name: [*WINDOWS[name], *(row[:2] for row in COUNTS.get(name, ()))] for name in ZERO}
    return np.concatenate([load_on(name, np.arange(*x)) for name in ZERO for x in spans[name]]).mean()


def factor(name, days, *, load=None, season=True):
    """The factor on the rate through each of these days of a system's cumulative time, counted from 0."""
    dates, (per_load, seals, oil) = ZERO[name] + pd.to_timedelta(days, "D"), TRUTH["rate_ratio"]
    found = per_load ** ((load_on(name, days) if load is None else load) - mean_load())
    found = found * seals ** (dates >= pd.Timestamp(RETROFIT.get(name, "2100-01-01"))) * oil ** (dates >= OIL)
    return found * season_on(dates, TRUTH["season"]) if season else found


def age(name, time):
    return np.where(time >= OVERHAUL.get(name, np.inf), time - OVERHAUL.get(name, 0), time)


def expected(name, start, end, beta=TRUTH["beta"], **options):
    days = np.arange(start, end)
    ages = age(name, days)
    return (
        TRUTH["m_ref"] * (((ages + 1) / 1000) ** beta - (ages / 1000) ** beta) @ factor(name, days, **options)
    )


def system_loglik(name, level=1.0, beta=TRUTH["beta"]):
    times = np.array(FAILURES.get(name, []))
    rates = TRUTH["m_ref"] * beta / 1000 * (age(name, times) / 1000) ** (beta - 1)
    total = np.log(level * rates * factor(name, np.ceil(times) - 1)).sum() if len(times) else 0.0
    total -= level * sum(expected(name, *window, beta) for window in WINDOWS[name])
    for start, end, count in COUNTS.get(name, ()):
        mean = level * expected(name, start, end, beta)
        total += count * np.log(mean) - mean - np.log(np.arange(1, count + 1)).sum()
    return total
