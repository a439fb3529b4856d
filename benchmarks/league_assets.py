"""Score forecasts of which assets fail. Run: python benchmarks/league_assets.py [real] [tuning] [speed]

It prints the figures of docs/real-records.md. The registers are read from the folder named by
BAYESREPAIR_ASSET_DATA. Its catalog.csv gives each one's name and source. NAME.assets.csv has the columns
system, installed, start, end and retired, perhaps size, and the attributes. NAME.failures.csv has system and
date.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measure import best_time, child, verdict

import bayesrepair as br
from bayesrepair.outlook.attributes import Register
from bayesrepair.outlook.drawing import draw
from bayesrepair.outlook.learning import learn
from bayesrepair.outlook.wander import Tuning, weights
from bayesrepair.studies.backtest.cuts import Case
from bayesrepair.studies.backtest.scoring import ranking

CUTS = ((0.5, 0.7), (0.65, 0.85), (0.8, 1.0))
FIGURES = ["gain", "caught", "ratio"]
HALF_LIVES = (0.05, 0.1, 0.2, 0.4, 1.0, np.inf)


def cuts_of(folder, name):
    """Yield a register's cases. Each is cut at one date, but its fleet has only ages, in days."""
    dates = ["installed", "start", "end"]
    assets = pd.read_csv(folder / f"{name}.assets.csv", dtype={"system": str}, index_col="system")
    failures = pd.read_csv(folder / f"{name}.failures.csv", dtype={"system": str}, usecols=["system", "date"])

    def days(column):
        return (pd.to_datetime(column, format="ISO8601") - pd.Timestamp(0)) / pd.Timedelta(days=1)

    (installed, start, end), failed = (days(assets[x]) for x in dates), days(failures["date"])
    born = np.minimum(installed.fillna(installed.median()).fillna(start), start)
    register = assets.drop(columns=[*dates, "retired"]).dropna(axis=1, how="all")
    register["size"] = register["size"].fillna(register["size"].median()) if "size" in register else 1.0
    for shares in CUTS:
        cut, stop = start.min() + np.array(shares) * (end.max() - start.min())
        rows = pd.concat(
            {
                "start": start,
                "failure": failed.set_axis(failures["system"])[(failed <= cut).to_numpy()],
                "end": end.clip(upper=cut),
            },
            names=["event", "system"],
        ).reset_index(name="time")
        rows = rows[rows["system"].map(start) < cut].join(register, on="system")
        rows["time"] -= rows["system"].map(born)
        past = br.read(rows, covariates=list(register), unit="days")
        names = list(past.systems)
        later = failures["system"][(failed > cut) & (failed <= stop)].value_counts()
        horizon = end[names].clip(cut, stop).to_numpy() - cut
        actual = later.reindex(names, fill_value=0).to_numpy()
        yield Case(past, horizon, actual, size=register["size"][names].to_numpy())


def cases():
    if not (folder := os.environ.get("BAYESREPAIR_ASSET_DATA")):
        print("BAYESREPAIR_ASSET_DATA is not set, so there are no real registers to score.")
        return
    for entry in pd.read_csv(Path(folder) / "catalog.csv")[["name", "source"]].to_dict("records"):
        for known in cuts_of(Path(folder), entry["name"]):
            yield entry, known


def by_outlook(known, told=True, recent=Tuning.recent):
    """Return each asset's expected failures. They come from formulas, so one draw is enough."""
    fleet = known.past
    learned = learn(fleet, Register.of(fleet, "all", "size") if told else None, recent)
    weight = weights(learned.wander.evidence, Tuning())
    futures = draw(learned, np.zeros(1, dtype=int), weight, np.random.default_rng(1))[0]
    age = fleet._records.current_age
    return futures.mean_count(age, age + known.horizon, np.arange(len(age)))


def by_own_rate(known):
    """Return each asset's past rate for its size, with one failure at the fleet's rate added."""
    record = known.past.summary()
    failures, exposure = record["failures"].to_numpy(), record["exposure"].to_numpy() * known.size
    return (failures + 1) / (exposure + exposure.sum() / failures.sum()) * known.size * known.horizon


def play(methods):
    """Return the figures of each method on each register."""
    rows = [
        entry | {"method": name} | ranking(known, method(known))
        for entry, known in cases()
        for name, method in methods.items()
    ]
    return (
        pd.DataFrame(rows, columns=["method", "source", "name", *FIGURES])
        .groupby(["method", "source", "name"])
        .mean()
    )


def real():
    table = play({"outlook": by_outlook, "plain": lambda x: by_outlook(x, False), "own rate": by_own_rate})
    if table.empty:
        return
    overall, gain = (
        table.groupby(["method", "source"]).mean().groupby("method").mean(),
        table["gain"].unstack(0),
    )
    print(gain.round(3), overall.round(3), sep="\n\n")
    verdict("Gain", overall.loc["outlook", "gain"], least=0.315)
    verdict("The ratio's distance from 1", abs(overall.loc["outlook", "ratio"] - 1), most=0.15)
    verdict("The greatest loss to the plain outlook", (gain["plain"] - gain["outlook"]).max(), most=0.03)


def tuning():
    """Choose `Tuning.recent`, leaving out one source at a time."""
    table = play({x: lambda known, x=x: by_outlook(known, recent=x) for x in HALF_LIVES})
    if table.empty:
        return
    table = table.groupby(["method", "source"]).mean()
    gain = table["gain"].unstack(0)
    chosen = [(gain.drop(source).mean().idxmax(), source) for source in gain.index]
    print(table.groupby("method").mean().round(3), f"In use: {Tuning.recent}", sep="\n")
    print("On each source, with the half-life chosen from the others:")
    print(table.loc[chosen].round(3), table.loc[chosen].mean().round(3), sep="\n")


def made_up(n):
    """Return n pipes of many ages, with a length, a material and a street among 300."""
    rng = np.random.default_rng(1)
    pipes = pd.DataFrame(
        {
            "length": rng.lognormal(0, 1, n),
            "material": rng.choice(["iron", "steel", "plastic"], n),
            "street": rng.integers(300, size=n).astype(str).astype(object) + " Street",
            "start": rng.uniform(0, 60, n),
        }
    )
    rate = 0.02 * pipes["length"] * np.where(pipes["material"] == "iron", 4, 1) * rng.gamma(1, 1, n)
    breaks = pipes.loc[pipes.index.repeat(rng.poisson(20 * rate))]
    ages = {"start": (pipes, 0), "failure": (breaks, rng.uniform(0, 20, len(breaks))), "end": (pipes, 20)}
    rows = pd.concat(x.assign(event=event, time=x["start"] + since) for event, (x, since) in ages.items())
    return br.read(
        rows.drop(columns="start").reset_index(names="system"), covariates=["length", "material", "street"]
    )


def of_everything(fleet):
    return br.outlook(fleet, covariates="all", size="length", seed=1)


def speed():
    small, large = (
        best_time(lambda fleet=fleet: of_everything(fleet), clock=time.process_time)[0]
        for fleet in map(made_up, (10_000, 100_000))
    )
    verdict("100,000 assets, over a tenth of them", large / small, most=12, detail=f"{large:.1f} s")
    verdict(
        "GB to read and learn from 100,000 assets", child([sys.executable, __file__, "largest"])[1], most=1
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.AnalysisWarning)
    if sys.argv[1:] == ["largest"]:
        of_everything(made_up(100_000))
    for part in (real, tuning, speed):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
