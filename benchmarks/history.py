"""What priors from earlier fleets gain on real records, and what a wrong history costs.

Run ``python benchmarks/history.py real`` or ``... wrong``. They print the tables of
docs/real-records.md and docs/validation.md. The
first reads the records in the folder named by BAYESREPAIR_FLEET_DATA.

The score is the CRPS of log(1 + the fleet's total), as in the league. Lower is better.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayesrepair as br
from bayesrepair.bayes.history.earlier import pooled, systems_differ
from bayesrepair.studies.backtest.scoring import score

FAMILIES = {"Musa": "musa_*.csv", "LANL": "lanl_*.csv"}
AHEAD = {"half as long again": 1.5, "to the record's end": np.inf}


def judge(post, horizon, actual):
    counts = br.forecast(post, horizon, seed=1).total.values.ravel()
    low, high = np.quantile(counts, [0.05, 0.95], method="inverted_cdf")
    return {"score": score(counts, actual), "held": low <= actual <= high}


def fit(fleet, priors, **options):
    """Return the posterior, and whether it warned of a conflict."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        post = br.fit(fleet, priors=priors, engine="exact", **options)
    return post, any("conflict" in str(item.message) for item in caught)


def beginnings(rows):
    """Cut every system at the share of its watched span by which the fleet had 5, and 10, failures."""
    end = rows.groupby("system")["time"].max()
    start = rows[rows.event == "start"].groupby("system")["time"].min().reindex(end.index, fill_value=0.0)
    failures = rows[rows.event == "failure"]
    share = (failures.time - failures.system.map(start)) / failures.system.map(end - start)
    for first in (5, 10):
        seen = share.nsmallest(first).max() * (1 + 1e-9)  # so that rounding keeps the last of them
        cut = start + seen * (end - start)
        marks = [
            at.reset_index(name="time").assign(event=name) for name, at in (("start", start), ("end", cut))
        ]
        futures = {
            label: (
                ((min(times * seen, 1) - seen) * (end - start)).to_dict(),
                int(((share > seen) & (share <= times * seen) & (share < 1)).sum()),
            )
            for label, times in AHEAD.items()
        }
        yield first, br.Fleet.from_frame(pd.concat([*marks, failures[share <= seen]])), futures


def real():
    results = []
    for family, pattern in FAMILIES.items():
        paths = sorted(Path(os.environ["BAYESREPAIR_FLEET_DATA"]).glob(pattern))
        logs = {
            x.stem: pd.read_csv(x, dtype={"system": str}, usecols=["system", "time", "event"]) for x in paths
        }
        whole = {
            name: br.fit(br.Fleet.from_frame(rows), engine="exact", seed=1) for name, rows in logs.items()
        }
        # `priors_from` would pool these fleets at every call, so that is done once here.
        if any(map(systems_differ, whole.values())):
            whole = {name: pooled(post, seed=1)[0] for name, post in whole.items()}
        for name, rows in logs.items():
            siblings = [post for other, post in whole.items() if other != name]
            methods = {"none": None} | {
                label: br.priors_from(siblings, level=label == "both", seed=1) for label in ("shape", "both")
            }
            for first, fleet, futures in beginnings(rows):
                for method, priors in methods.items():
                    post, conflict = fit(fleet, priors, seed=1)
                    where = {"family": family, "first": first, "name": name, "history": method}
                    for ahead, future in futures.items():
                        results.append(where | {"ahead": ahead, "conflict": conflict} | judge(post, *future))
    table = pd.DataFrame(results).set_index(["ahead", "family", "first", "history", "name"]).astype(float)
    gain = (table["score"].xs("none", level="history") - table["score"]).reorder_levels(table.index.names)
    groups = table.assign(gain=gain).groupby(level=[0, 1, 2, 3], sort=False)
    print(groups.mean().assign(gain_error=groups["gain"].sem()).sort_index().round(3).to_string())


def simulated(beta, expected, rng):
    """Return one system that is watched to age 1."""
    return br.Fleet.from_times(np.sort(rng.random(rng.poisson(expected)) ** (1 / beta)), end=1)


def wrong(replicates=200):
    """History is four fleets with β near 2, each of six systems that expect about 5 failures by age 1."""
    rng, results = np.random.default_rng(1), []
    earlier = [
        br.simulate(br.PowerLaw(), {"beta": beta, "lam": lam}, [1] * 6, seed=seed)
        for seed, (beta, lam) in enumerate([(1.8, 5.5), (1.9, 4), (2.1, 6), (2.2, 4.5)])
    ]
    cases = [(False, beta, expected) for expected in (5, 20) for beta in (2, 1, 0.5)]
    for level, beta, expected in [*cases, (True, 2, 5), (True, 2, 15), (True, 2, 50)]:
        methods = {0: None} | {w: br.priors_from(earlier, level=level, weight=w, seed=1) for w in (0.8, 1)}
        for seed in range(replicates):
            fleet, actual = simulated(beta, expected, rng), rng.poisson(expected * (1.5**beta - 1))
            for weight, priors in methods.items():
                post, conflict = fit(fleet, priors, draws=400, chains=1, seed=seed)
                lower, upper = post.interval("beta")
                where = {"level": level, "beta": beta, "expected": expected, "weight": weight}
                found = {"beta_held": lower <= beta <= upper, "conflict": conflict}
                results.append(where | found | judge(post, 0.5, actual))
    print(pd.DataFrame(results).groupby(["level", "expected", "beta", "weight"]).mean().round(3).to_string())


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.AnalysisWarning)
    for name in sys.argv[1:] or ("real", "wrong"):
        {"real": real, "wrong": wrong}[name]()
