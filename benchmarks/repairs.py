"""Back-test cost and downtime, on real records and on systems that differ, and time 5,000 modes.

Run: python benchmarks/repairs.py [cost] [downtime] [systems] [speed]

It prints figures of docs/real-records.md and docs/validation.md.
The records are read from the folders named by
BAYESREPAIR_FIELD_DATA and BAYESREPAIR_FLEET_DATA.
"""

import itertools
import os
import sys
import time
import tracemalloc
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from measure import verdict

import bayesrepair as br
from bayesrepair.data.fleet import with_records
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


def catalogued(column):
    fleets = folder("BAYESREPAIR_FLEET_DATA")
    catalog = pd.read_csv(fleets / "catalog.csv").query(f"{column} == 'yes'")
    for entry in catalog.itertuples():
        yield entry.source, entry.name, br.read(fleets / f"{entry.name}.csv", unit=entry.unit)


def cases(fleet):
    """Yield the past, each system's horizon, and the failures in it, with the time `left` after each."""
    records = fleet._records
    rows = pd.DataFrame(records.failures.arrays()).assign(
        system=np.array(fleet.systems)[records.failure_system]
    )
    for cut in CUTS:
        found = case(fleet, *cut)
        if found is None or found.past.n_failures < FEWEST:
            continue
        before = found.past._records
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


def systems(fleets=40):
    """Simulate 20 systems whose repairs differ in size, and see how often one system's interval holds."""
    rng, rows = np.random.default_rng(1), []
    scales = {
        "alike": lambda: np.ones(20),
        "lognormal": lambda: rng.lognormal(0, 0.8, 20),
        "two dear": lambda: np.r_[10, 10, np.ones(18)],
    }
    for (kind, draw), failures, seed in itertools.product(scales.items(), (5, 25), range(fleets)):
        scale = draw()
        fleet = br.simulate(br.ConstantRate(), {"m_ref": failures}, [1000] * 20, unit="hours", seed=seed)
        records = fleet._records
        cost = scale[records.failure_system] * rng.lognormal(0, 0.8, fleet.n_failures)
        fleet = with_records(fleet, failures=replace(records.failures, cost=cost))
        counts = rng.poisson(failures / 2, (50, 20, 1))
        truth = scale * (rng.lognormal(0, 0.8, (50, 20, 40)) * (np.arange(40) < counts)).sum(axis=2)
        for method, make in METHODS.items():
            draws = (
                br.forecast(make(fleet), 500, seed=seed).breakdown("cost", "system").values.reshape(-1, 1, 20)
            )
            # A cost of 0 has a probability of its own, within which the outcome's rank is random.
            rank = (draws < truth).mean(axis=0) + rng.random(truth.shape) * (draws == truth).mean(axis=0)
            held = (abs(rank - 0.5) < 0.45).mean(axis=0)
            rows.append((method, kind, failures, held.mean(), held[np.argsort(-scale)[:2]].mean()))
    table = pd.DataFrame(rows, columns=["method", "systems", "failures each", "held", "held, dearest two"])
    print(table.groupby(["method", "systems", "failures each"]).mean().round(2), end="\n\n")


def speed():
    def measure(count):
        fleet = br.simulate(br.PowerLaw(), {"beta": 1.1, "m_ref": 300}, np.linspace(500, 1000, 100), seed=1)
        failures, rng = fleet._records.failures, np.random.default_rng(1)
        mode = rng.permutation(np.arange(len(failures)) % count).astype(str).astype(object)
        fleet = with_records(fleet, failures=replace(failures, mode=mode, cost=rng.lognormal(size=len(mode))))
        tracemalloc.start()
        start = time.process_time()
        br.rank_modes(br.forecast(br.outlook(fleet, seed=1), 20, seed=1), "cost")
        seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1] / 1e9
        tracemalloc.stop()
        return np.array([seconds, peak])

    measure(5)
    few, many = measure(500), measure(5000)
    for what, ratio, size in zip(("CPU seconds", "GB"), many / few, many, strict=True):
        verdict(f"{what} to rank 5,000 modes, over 500", ratio, most=10, detail=f"{size:.1f} for 5,000.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.AnalysisWarning)
    for part in (cost, downtime, systems, speed):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"# {part.__name__}")
            part()
