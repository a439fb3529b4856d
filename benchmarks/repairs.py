"""Back-test cost, downtime and counts by mode on real records, and time 200 modes.

Run: python benchmarks/repairs.py [cost] [downtime] [modes] [speed]

It prints the tables of docs/cost-and-downtime.md. The records are read from the folders named by
BAYESREPAIR_FIELD_DATA and BAYESREPAIR_FLEET_DATA.
"""

import os
import sys
import time
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from measure import best_time, verdict

import bayesrepair as br
from bayesrepair.data.fleet import records_of, with_records
from bayesrepair.studies.backtest.cuts import case

CUTS = [(0.4, 0.5), (0.6, 0.75), (0.8, 1.0), (0.4, 0.6), (0.5, 0.75), (2 / 3, 1.0)]
FEWEST = 3
METHODS = {
    "outlook": lambda fleet: br.outlook(fleet, draws=1000, seed=1),
    "power law": lambda fleet: br.fit(fleet, engine="exact", draws=250, seed=1),
}


def folder(variable):
    if not os.environ.get(variable):
        sys.exit(f"Set {variable} to the folder of the records.")
    return Path(os.environ[variable])


def catalogued(column, each_source_once=False):
    fleets = folder("BAYESREPAIR_FLEET_DATA")
    catalog = pd.read_csv(fleets / "catalog.csv").query(f"{column} == 'yes'")
    for entry in (catalog.drop_duplicates("source") if each_source_once else catalog).itertuples():
        yield entry.source, entry.name, br.read(fleets / f"{entry.name}.csv", unit=entry.unit)


def cases(fleet):
    """Yield the past, each system's horizon, and the failures in it, with the time `left` after each."""
    records = records_of(fleet)
    rows = pd.DataFrame(records.failures.arrays()).assign(
        system=np.array(fleet.systems)[records.failure_system]
    )
    for cut in CUTS:
        found = case(fleet, *cut)
        if found is None or found.past.n_failures < FEWEST:
            continue
        before = records_of(found.past)
        now = pd.Series(before.current_age, found.past.systems)
        rows["left"] = rows["system"].map(now + found.horizon) - rows["age"]
        later = rows[(rows["age"] > rows["system"].map(now)) & (rows["left"] >= 0)]
        # The length of an outage that was still open at the cut was not known then.
        seen = before.failures
        is_open = seen.age + seen.downtime > before.current_age[before.failure_system]
        seen = replace(seen, downtime=np.where(is_open, np.nan, seen.downtime))
        yield with_records(found.past, failures=seen), found.horizon, later


def time_down(later):
    """Return the length of the union of each system's outages, up to the horizon's end."""
    total = 0.0
    for _, rows in later.groupby("system"):
        reach = -np.inf
        for start, length in zip(rows["age"], np.minimum(rows["downtime"], rows["left"]), strict=True):
            total += max(start + length - max(start, reach), 0)
            reach = max(reach, start + length)
    return total


def judge(draws, actual):
    lower, low, high, upper = np.quantile(draws, [0.05, 0.25, 0.75, 0.95], method="inverted_cdf")
    return {
        "held_90": lower <= actual <= upper,
        "held_50": low <= actual <= high,
        "too_low": actual > upper,
        "upper_over_median": upper / max(np.median(draws), 1e-9),
    }


def standings(rows):
    table = pd.DataFrame(rows)
    shares = dict.fromkeys(["held_90", "held_50", "too_low"], "mean")
    how = {"cases": "sum"} | shares | {"upper_over_median": "median"}
    each = table.assign(cases=1).groupby(["method", "group"], sort=False).agg(how).sort_index(level=0)
    print(each.round(2).to_string(), "\n\nEach group weighted alike:")
    print(each.groupby("method").agg(how).round(2).to_string(), end="\n\n", flush=True)


def amounts(kind, records):
    rows = []
    for group, fleet in records:
        for past, horizon, later in cases(fleet):
            # What a blank hides is taken to be like the rest of its period.
            later = later.fillna({kind: later[kind].mean()})
            actual = later["cost"].sum() if kind == "cost" else time_down(later)
            for method, make in METHODS.items():
                draws = getattr(br.forecast(make(past), horizon, seed=1), kind)
                rows.append({"method": method, "group": group, **judge(draws, actual)})
    standings(rows)


def excavators(path):
    """The export does not say when each machine worked, so it is watched from its first order to its last."""
    options = {"types": ["PM01"], "skip_bad_rows": True, "merge_same_day": True, "log_start": "2001-07-01"}
    rows = br.read(path, **options).to_frame()
    # The log stops in 2011, but for one order a year later.
    rows = rows[(rows["event"] == "failure") & (pd.to_datetime(rows["date"]) < "2012")]
    first = rows.groupby("system")["time"].transform("min")
    rows = rows.assign(time=rows["time"] - first)[rows["time"] > first]
    return br.read(rows[["system", "time", "event", "date", "cost"]], unit="days")


def cost():
    field = folder("BAYESREPAIR_FIELD_DATA")
    machines, diggers = br.read(field / "machine_h.csv"), excavators(field / "excavator_work_orders.csv")
    records = [("machine_h", machines), ("excavators", diggers)]
    records += [("machine_h, each alone", machines.select(name)) for name in machines.systems]
    amounts("cost", records + [("excavators, each alone", diggers.select(name)) for name in diggers.systems])


def downtime():
    amounts("downtime", ((source, fleet) for source, _, fleet in catalogued("downtime")))


def modes():
    methods = {
        "outlook": METHODS["outlook"],
        "by mode": lambda x: br.fit(x, br.ByMode(), engine="exact", draws=250, seed=1),
    }
    rows = []
    for source, _, fleet in catalogued("modes", each_source_once=True):
        for past, horizon, later in list(cases(fleet))[:2]:
            for method, make in methods.items():
                try:
                    draws = br.forecast(make(past), horizon, seed=1).by_mode
                except br.DataError:  # one mode so far
                    continue
                names = draws["mode"].values
                actual = later["mode"].where(later["mode"].isin(names), "other").value_counts()
                # The five modes that the forecast itself puts first.
                for name in names[np.argsort(-draws.median(("chain", "draw")).values, kind="stable")[:5]]:
                    rows.append(
                        {
                            "method": method,
                            "group": source,
                            **judge(draws.sel(mode=name), actual.get(name, 0)),
                        }
                    )
    standings(rows)


def speed():
    def work(count):
        truth = {"beta": 1.1, "beta_spread": 0.3, "mode_cv": 1, "n_expected": 6000}
        process = br.ByMode(modes=range(count))
        fleet = br.simulate(process, truth, np.linspace(500, 1000, 100), seed=1)
        return lambda: br.rank_modes(br.forecast(br.fit(fleet, process, engine="exact", seed=1), 100, seed=1))

    few, many = (best_time(work(count), clock=time.process_time)[0] for count in (20, 200))
    verdict("Fitting and ranking 200 modes, over 20", many / few, most=11, detail=f"{many:.1f} s of CPU.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.AnalysisWarning)
    for part in (cost, downtime, modes, speed):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"# {part.__name__}")
            part()
