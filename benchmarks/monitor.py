"""The monitor's false alarms, its delay, its alerts on real records, and its growth with the fleet.

    python benchmarks/monitor.py [false_alarms] [delay] [real] [scale] [--runs N]

`real` reads the dated records in the folder BAYESREPAIR_FLEET_DATA.
"""

import argparse
import os
import resource
import sys
import time
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
from measure import verdict
from scipy import stats

import bayesrepair as br

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from monitored import extra, fleet_of, orders

STEADY = {
    "1 system": {"systems": 1, "rate": 30},
    "5 systems, few failures": {"systems": 5, "rate": 1.5},
    "20 systems": {},
    "20 systems that wear out": {"beta": 1.6},
    "50 unlike systems, skewed costs": {"systems": 50, "rate": 12, "spread": 0.8, "skew": 1.8},
    "1,000 unlike systems": {"systems": 1000, "rate": 0.3, "spread": 1.0},
}


def false_alarms(runs):
    for name, options in STEADY.items():
        kinds, alarms = Counter(), 0
        for seed in range(runs):
            fleet = fleet_of(orders(seed, **options), systems=options.get("systems", 20))
            alerts = br.monitor(fleet, last=(30, 90)[seed % 2], seed=seed).alerts
            alarms += len(alerts) > 0
            kinds.update(set(alerts["kind"]))
        verdict(f"Runs with an alert, {name}", alarms / runs, most=0.1, detail=str(dict(kinds)))


def delay(runs, most=12):
    """Double a rate after 36 months, and count the monthly runs until it is named, up to `most`.

    The plain chart sets each month's count against a Poisson limit at the mean of the months before, for
    the fleet and each system. Both methods get the limit at which one steady run in ten has any alarm.
    """

    def tails(*tables, days):
        plain = pd.concat(tables)[["system", "time"]].query("time <= @days")
        alerts = br.monitor(fleet_of(plain, days=days), last=30, false_alarms=0.99, seed=1).alerts
        now, before = (
            np.bincount(x["system"], minlength=20) for x in (plain.query("time > @days - 30"), plain)
        )
        now, before = np.r_[now.sum(), now], np.r_[before.sum(), before]
        chart = stats.poisson.sf(now - 1, (before - now + 0.5) * 30 / (days - 30)) * np.r_[1, [20] * 20]
        named = (alerts["system"].isna(), alerts["system"] == "0", slice(None))
        return np.array([[min([1, *alerts["p"][x]]) for x in named], [chart[0], chart[1], chart.min()]])

    for target, (name, rate, systems) in enumerate([("The fleet", 4, 20), ("One system", 24, 1)]):
        steady = np.array([tails(orders(seed, rate=rate), days=1080)[:, 2] for seed in range(3 * runs)])
        limit, own = np.quantile(steady, 0.1, axis=0, method="lower"), np.mean(steady[:, 0] <= 0.1)
        # The monitor as it comes, and the chart at the monitor's own false alarms.
        limits = np.array([limit, [0.1, np.quantile(steady[:, 1], own, method="lower")]])
        months = np.full((runs // 2, 2, 2), np.inf)
        for seed, found in enumerate(months):
            tables = (
                orders(seed, rate=rate, days=1440),
                extra(seed + 9999, 1080, 1440, rate=rate, systems=systems),
            )
            for month in range(1, most + 1):
                found[np.isinf(found) & (tails(*tables, days=1080 + 30 * month)[:, target] <= limits)] = month
                if np.isfinite(found).all():
                    break
        for row, alarms in enumerate((0.1, own)):
            said = (
                f"{np.minimum(x, most).mean():.1f} ({np.isinf(x).mean():.0%} missed)"
                for x in months[:, row].T
            )
            print(f"{name} doubles, at {alarms:.0%} false alarms. Mean months, monitor and chart:", *said)


def real(_runs):
    """Monitor each record at 60% to 90% of its length, and follow the systems named for a tenth more."""
    folder, rows, followed = Path(os.environ["BAYESREPAIR_FLEET_DATA"]), [], []
    for name in pd.read_csv(folder / "catalog.csv").query("dated == 'yes'")["name"]:
        fleet = br.read(folder / f"{name}.csv")
        first, last = fleet.to_frame()["date"].agg(["min", "max"])
        cuts = [fleet.truncate((first + (last - first) * x).normalize()) for x in (0.6, 0.7, 0.8, 0.9)]
        for known, later in zip(cuts, [*cuts[1:], fleet], strict=True):
            try:
                alerts = br.monitor(known, seed=1).alerts
            except br.DataError as error:
                print(name, error)
                continue
            rows.append({"all": len(alerts), **alerts["kind"].value_counts()})
            before = known.summary()[["failures", "exposure"]]
            after = (later.summary()[["failures", "exposure"]] - before).query("exposure > 0")
            of_fleet = after["exposure"] * after["failures"].sum() / after["exposure"].sum()
            own = after["exposure"] * ((before["failures"] + 0.5) / before["exposure"])[after.index]
            own *= after["failures"].sum() / own.sum()
            for kind, system in alerts[["kind", "system"]].drop_duplicates().to_numpy():
                if system in after.index:
                    followed.append((kind, after["failures"][system], of_fleet[system], own[system]))
    counts = pd.DataFrame(rows).fillna(0)
    print(f"Alerts in a run, over {len(counts)} runs:")
    print(
        counts.agg(["median", "mean", "max", lambda x: (x > 0).mean()]).rename({"<lambda>": "any"}).round(2)
    )
    table = pd.DataFrame(followed, columns=["kind", "failures", "of_fleet", "own"])
    sums = table.assign(named=1, above=table["failures"] > table["of_fleet"]).groupby("kind").sum()
    print("The systems named: their later failures over the fleet's rate, and over their own long-run share")
    ratios = {x: sums["failures"] / sums[x] for x in ("of_fleet", "own")}
    print(sums[["named"]].assign(above_fleet=sums["above"] / sums["named"], **ratios).round(2))


def scale(_runs):
    seconds = []
    for systems in (100, 10_000, 100_000):  # the first loads the libraries
        fleet = fleet_of(orders(1, systems, 0.2, 1800, spread=0.8), systems=systems, days=1800)
        start = time.process_time()
        alerts = br.monitor(fleet, last=30, seed=1).alerts
        seconds.append(time.process_time() - start)
        print(f"{systems:,} systems: {seconds[-1]:.1f} s, {len(alerts)} alerts")
    verdict("Time for 100,000 systems over 10,000", seconds[2] / seconds[1], most=12)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    verdict("Peak memory in GB, with the reading", peak / 1e9, most=2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.AnalysisWarning)
    parts = {x.__name__: x for x in (false_alarms, delay, real, scale)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=100)
    given = parser.parse_args()
    for part in given.parts:
        parts[part](given.runs)
