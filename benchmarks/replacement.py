"""Show and back-test the replacement list. Run: python benchmarks/replacement.py [PART...]

The parts are mains, diggers, simulated and speed.

It prints the figures of docs/real-records.md. The records are read from the folders named by
BAYESREPAIR_ASSET_DATA and BAYESREPAIR_FIELD_DATA. No record shows what a replacement would have avoided, so
its two halves are tested apart: what the listed systems did when kept, and what new ones did.
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd
from league_assets import by_own_rate, cuts_of, made_up, of_everything
from measure import best_time, child, verdict
from repairs import cases, excavators, folder

import bayesrepair as br

SHARE, NEW = 0.02, {"material": "PVC"}


def of_mains(fleet):
    return br.outlook(fleet, covariates="all", size="size", draws=1000, seed=1)


def caught(known, score):
    """Return the share of the later failures that fell on the worst `SHARE` of the length by a score."""
    order = np.lexsort((np.random.default_rng(1).random(len(score)), -score))
    return (
        known.actual[order[known.size[order].cumsum() <= SHARE * known.size.sum()]].sum() / known.actual.sum()
    )


def mains():
    assets = folder("BAYESREPAIR_ASSET_DATA")
    register = pd.read_csv(assets / "kitchener_mains.assets.csv").drop(columns=["start", "end", "retired"])
    breaks = pd.read_csv(assets / "kitchener_mains.failures.csv")
    fleet = br.read(breaks, system_table=register, log_start="1997-01-01", export_date="2022-12-31")
    print(br.replacement(of_mains(fleet), "5 years", SHARE, new=NEW, seed=1), end="\n\n")
    rows = []
    for known in cuts_of(assets, "kitchener_mains"):
        view, horizon = of_mains(known.past), pd.Series(known.horizon, known.past.systems)
        table = br.replacement(view, horizon, SHARE, new=NEW, seed=1).table.loc[horizon.index]
        chosen = table["chosen"].to_numpy()
        lower, upper = br.forecast(view, horizon, systems=table.index[chosen], seed=1).interval()
        young = (table["material"] == NEW["material"]) & (table["age"] < known.horizon)
        rows.append(
            {
                "pipes": chosen.sum(),
                "expected": table["expected"][chosen].sum(),
                "lower": lower,
                "upper": upper,
                "came": known.actual[chosen].sum(),
                "caught": known.actual[chosen].sum() / known.actual.sum(),
                "by own rate": caught(known, by_own_rate(known) / known.size),
                "by age": caught(known, table["age"].to_numpy()),
                "if new": table["if_new"][chosen].sum(),
                "young PVC, as long": known.actual[young].sum()
                * known.size[chosen].sum()
                / known.size[young].sum(),
            }
        )
    print(pd.DataFrame(rows).round(3).to_string())


def diggers():
    fleet = excavators(folder("BAYESREPAIR_FIELD_DATA") / "excavator_work_orders.csv")
    view = br.outlook(fleet, seed=1)
    # The export gives no price, so this one is made up.
    print(br.replacement(view, "3 years", price=1_000_000, discount_rate=0.05, seed=1), end="\n\n")
    rows = []
    for past, horizon, later in cases(fleet):
        view, horizon = br.outlook(past, draws=1000, seed=1), pd.Series(horizon, past.systems)
        later = later.assign(failures=1, cost=later["cost"].fillna(later["cost"].mean()))
        for by in ("failures", "cost"):
            table = br.replacement(view, horizon, count=1, by=by, seed=1).table
            came, first = later.groupby("system")[by].sum().reindex(table.index, fill_value=0), table.index[0]
            future = br.forecast(view, horizon, systems=[first], seed=1)
            lower, upper = np.quantile(future.cost if by == "cost" else future.total, [0.05, 0.95])
            rows.append(
                {
                    "by": by,
                    "first": first,
                    "came over expected": came[first] / table["expected"][first],
                    "held": lower <= came[first] <= upper,
                    "was worst": came.idxmax() == first,
                    "caught": came[first] / came.sum(),
                    "by chance": horizon[first] / horizon.sum(),
                }
            )
    table = pd.DataFrame(rows).sort_values("by", kind="stable")
    print(table.round(2).to_string(), table.groupby("by").mean(numeric_only=True).round(2), sep="\n")


def simulated(fleets=100, size=60, horizon=5):
    """Replace a tenth of some machines that wear out and differ, where the truth is known."""
    rng, rows = np.random.default_rng(1), []
    for seed in range(fleets):
        age, make = rng.uniform(1, 15, size), rng.choice(["A", "B"], size)
        level = np.where(make == "A", 0.3, 0.15) * rng.gamma(3, 1 / 3, size)
        table = pd.DataFrame({"time": age, "event": "end", "make": make})
        failures = table.loc[table.index.repeat(rng.poisson(level * age**1.5))].assign(event="failure")
        failures["time"] *= rng.random(len(failures)) ** (1 / 1.5)
        fleet = br.read(pd.concat([failures, table]).reset_index(names="system"), covariates=["make"])
        view = br.outlook(fleet, covariates="all", draws=500, seed=seed)
        plan = br.replacement(view, horizon, 0.1, new={"make": "B"}, seed=seed)
        chosen = plan.table[plan.table["chosen"]]
        kept, new = level * ((age + horizon) ** 1.5 - age**1.5), 0.15 * horizon**1.5
        own, count, (lower, upper) = kept[chosen.index.astype(int)], len(chosen), plan.interval()
        came = rng.poisson(own.sum()) - rng.poisson(new * rng.gamma(3, 1 / 3, count).sum())
        rows.append(
            {
                "held": lower <= came <= upper,
                "expected to avoid": plan.avoided,
                "true": (own - new).sum(),
                "best possible": (np.sort(kept)[-count:] - new).sum(),
                "the oldest": (kept[np.argsort(age)[-count:]] - new).sum(),
                "if new, over the truth": chosen["if_new"].mean() / new,
            }
        )
    print(pd.DataFrame(rows).mean().round(2).to_string())


def listed(fleet):
    return str(br.replacement(of_everything(fleet), 5, SHARE, new={"material": "plastic"}, seed=1))


def speed():
    small, large = (
        best_time(lambda fleet=fleet: listed(fleet), clock=time.process_time)[0]
        for fleet in map(made_up, (10_000, 100_000))
    )
    verdict("Listing 100,000 assets, over a tenth of them", large / small, most=12, detail=f"{large:.1f} s")
    verdict("GB to read and list 100,000 assets", child([sys.executable, __file__, "largest"])[1], most=2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.AnalysisWarning)
    if sys.argv[1:] == ["largest"]:
        listed(made_up(100_000))
    for part in (mains, diggers, simulated, speed):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
