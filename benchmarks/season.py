"""Does the outlook's season help? Monthly back-tests on dated records, and on simulated ones with no season.

Each record is cut on up to eight dates, from two years in to one year before its end. The outlook is made
from the past with its dates and without them, and each of the next 12 months is scored as `br.backtest`
scores a total. The real records are found through BAYESREPAIR_FLEET_DATA.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measure import verdict

import bayesrepair as br
from bayesrepair.data.fleet import with_records
from bayesrepair.data.units import SECONDS
from bayesrepair.fits.predictor import predictor_of
from bayesrepair.studies.backtest.cuts import case, moment
from bayesrepair.studies.backtest.scoring import score

CUTS, DRAWS = 8, 1000


def forecast(past, edges, seed):
    """Return draws of the fleet's failures in each month, and whether a season was used."""
    view = br.outlook(past, draws=DRAWS, seed=seed)
    predictor, ages = predictor_of(view), past._records.current_age[:, None] + edges
    systems = np.arange(past.n_systems)
    means = [predictor.expected(ages[:, k], ages[:, k + 1], systems).sum(axis=1) for k in range(12)]
    return np.random.default_rng(seed).poisson(np.transpose(means)), bool(
        np.ptp(view.season_table()["median"])
    )


def judged(draws, actual):
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0, method="inverted_cdf")
    return {
        "month": np.mean([score(x, seen) for x, seen in zip(draws.T, actual, strict=True)]),
        "held": np.mean((lower <= actual) & (actual <= upper)),
        "year": score(draws.sum(axis=1), actual.sum()),
    }


def backtest(fleet, cuts=CUTS):
    """Return a row for each cut: the scores with dates, and under `plain` those without."""
    year = SECONDS["years"] / (moment(fleet, 1) - moment(fleet, 0))
    first, rows = max(2 * year, 0.3), []
    for seed, seen in enumerate(np.linspace(1 - year, first, cuts) if first < 1 - year else []):
        months = [case(fleet, seen, seen + year * k / 12) for k in range(1, 13)]
        if any(month is None for month in months):
            continue
        past = months[0].past
        edges = np.column_stack([np.zeros(past.n_systems), *(month.horizon for month in months)])
        actual = np.diff([0, *(month.actual.sum() for month in months)])
        draws, used = forecast(past, edges, seed)
        # Where no season is used the dates change no draw, as the tests show.
        plain = forecast(with_records(past, dates=None), edges, seed)[0] if used else draws
        without = {f"plain_{name}": value for name, value in judged(plain, actual).items()}
        rows.append({"used": used, **judged(draws, actual), **without})
    return pd.DataFrame(rows)


def simulated(seed):
    """Return six years of 20 systems with no season, whose rate wanders and has bad months."""
    rng = np.random.default_rng(seed)
    walk, burst, mean = rng.choice([0, 0.1]), rng.choice([0, 0.3, 0.6]), rng.choice([2, 10, 50])
    log_rate = np.cumsum(walk * rng.normal(size=72)) + burst * rng.normal(size=72)
    month = np.repeat(np.arange(72), rng.poisson(mean * np.exp(log_rate)))
    days, owner = 30.44 * (month + 1 - rng.random(len(month))), rng.integers(20, size=len(month))
    start = np.datetime64("2015-01-01") + rng.integers(365)
    return br.Fleet.from_times([days[owner == i] for i in range(20)], 72 * 30.44, start, unit="days")


def main():
    warnings.simplefilter("ignore", br.AnalysisWarning)
    none = pd.concat(backtest(simulated(seed), cuts=2) for seed in range(100))
    print(f"Simulated, no season: one was used at {none['used'].sum()} of {len(none)} cuts.")
    verdict(
        "Monthly score over that without dates", none["month"].mean() / none["plain_month"].mean(), most=1.01
    )
    if not (folder := os.environ.get("BAYESREPAIR_FLEET_DATA")):
        return
    catalog = pd.read_csv(Path(folder, "catalog.csv")).query("dated == 'yes'")
    fleets = (
        (row.name, br.read(Path(folder, f"{row.name}.csv"), unit=row.unit)) for row in catalog.itertuples()
    )
    cuts = pd.concat({name: backtest(fleet) for name, fleet in fleets}).astype(float)
    table = cuts.groupby(level=0, sort=False).mean()
    water = table.index.isin(catalog["name"][catalog["source"].str.contains("water")])
    print(table[water | (table["used"] > 0)].round(3).to_string())
    for label, rows, most in (
        ("Water mains", table[water], 0.95),
        ("Other dated records", table[~water], 1.01),
    ):
        mean = rows.mean()
        detail = (
            f"{len(rows)} records, {(rows['used'] > 0).sum()} with a season at some cut. Monthly score "
            f"{mean['month']:.3f} against {mean['plain_month']:.3f}, yearly {mean['year']:.3f} against "
            f"{mean['plain_year']:.3f}; 90% held {mean['held']:.0%} against {mean['plain_held']:.0%}."
        )
        verdict(
            f"{label}: monthly score over that without dates",
            mean["month"] / mean["plain_month"],
            None,
            most,
            detail,
        )


if __name__ == "__main__":
    main()
