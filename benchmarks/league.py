"""Score forecasts on real failure records. Run: python benchmarks/league.py [PART ...]

It prints the figures of docs/real-records.md. The parts are real, dated, true, bathtub, speed, horizons and
systems. The records are read from the folder named by BAYESREPAIR_FLEET_DATA, whose catalog.csv gives each
one's name, source, domain and n_systems, and whether it is dated.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from measure import best_time, verdict
from scipy import stats

import bayesrepair as br
from bayesrepair.studies.backtest.cuts import Case, case
from bayesrepair.studies.backtest.running import CUTS, FEWEST
from bayesrepair.studies.backtest.scoring import judge

FIGURES = ["score", "held", "held_50", "width", "gain"]
SIZES, SHAPES = (10, 30, 80, 200), (0.6, 1.0, 1.5, 2.2)


def records(most=np.inf, dates=False):
    """Yield each record's entry in the catalog and its fleet, up to so many systems; with dates if asked."""
    if not (folder := os.environ.get("BAYESREPAIR_FLEET_DATA")):
        print("BAYESREPAIR_FLEET_DATA is not set, so there are no real records to score.")
        return
    catalog = pd.read_csv(Path(folder) / "catalog.csv")
    catalog = catalog[catalog["dated"] == "yes"] if dates else catalog
    columns = ["system", "time", "event", "date"] if dates else ["system", "time", "event"]
    for entry in catalog[catalog["n_systems"] <= most][["name", "source", "domain"]].to_dict("records"):
        path = Path(folder) / f"{entry['name']}.csv"
        yield entry, br.read(pd.read_csv(path, dtype={"system": str}, usecols=columns))


def standings(rows, by):
    """Average so that each source has the same weight, and each record the same within its source."""
    table = rows.groupby([*by, "source", "name"])[[name for name in FIGURES if name in rows]].mean()
    return table.groupby([*by, "source"]).mean().groupby(by).mean()


def play(most=np.inf, dates=False, **options):
    tests = [(entry, br.backtest(fleet, seed=1, **options)) for entry, fleet in records(most, dates)]
    return pd.concat(
        [test.forecasts.reset_index().assign(**entry) for entry, test in tests] or [pd.DataFrame()]
    )


def real():
    if (rows := play(processes=[br.PowerLaw()])).empty:
        return
    table, domains = standings(rows, ["method"]), standings(rows, ["domain", "method"])
    print(table.round(3), domains.round(3), sep="\n\n")
    ours = table.loc["outlook"]
    verdict("Score", ours["score"], most=0.26)
    verdict("90% held", ours["held"], least=0.87)
    verdict("90% held, in the worst domain", domains.xs("outlook", level=1)["held"].min(), least=0.82)
    verdict("Gain", ours["gain"], least=0.12)
    scores = standings(rows.assign(each=rows["source"]), ["each", "method"])["score"].unstack()
    for rival in ("power_law", "recent_rate"):
        lead = scores[rival] - scores["outlook"]
        print(
            f"Lead over {rival}: {lead.mean():.3f} ± {lead.sem():.3f}; ahead in {(lead > 0).sum()} sources."
        )


def dated():
    if not (rows := play(dates=True, processes=[])).empty:
        print(standings(rows, ["method"]).round(3))


BATHTUBS = {
    "two power laws": lambda u: 6 * u**0.5 + 20 * u**5,
    "the same, with a third of the failures": lambda u: 2 * u**0.5 + 20 / 3 * u**5,
    "exponential wear": lambda u: 10 * -np.expm1(-20 * u) + 8 * u + np.expm1(3 * u),
    "wear that sets in at 60% of the oldest age": lambda u: (
        8 * u**0.3 + 5 * u + 30 * np.maximum(u - 0.6, 0) ** 2
    ),
}


def bathtub():
    """Forecast the youngest and oldest 10 of 40 systems, aged 0.1 to 1, for a further 0.1."""
    ends, grid, rng = np.linspace(0.1, 1, 40), np.linspace(0, 1, 4001), np.random.default_rng(1)
    for name, mean in BATHTUBS.items():
        held = []
        for _ in range(100):
            points = (np.sort(rng.uniform(0, total, rng.poisson(total))) for total in mean(ends))
            fleet = br.Fleet.from_times([np.interp(x, mean(grid), grid) for x in points], ends)
            drawn = br.forecast(br.outlook(fleet, draws=1000, seed=1), 0.1, seed=1).by_system.values[0]
            for quarter in (slice(10), slice(-10, None)):
                lower, upper = np.quantile(drawn[:, quarter].sum(axis=1), [0.05, 0.95], method="inverted_cdf")
                truth = stats.poisson((mean(ends + 0.1) - mean(ends))[quarter].sum())
                held.append(truth.cdf(upper) - truth.cdf(lower - 1))
        for quarter, shares in zip(("youngest", "oldest"), np.reshape(held, (-1, 2)).T, strict=True):
            verdict(f"90% held, {quarter} quarter, {name}", shares.mean(), least=0.8)


def horizons():
    cuts = [(seen, seen + length) for length in (0.005, 0.03) for seen in (0.5, 0.7, 0.9)]
    if not (rows := play(200, processes=[], cuts=cuts)).empty:
        print(
            standings(
                rows.assign(length=(rows["until"] - rows["seen"]).round(3)), ["length", "method"]
            ).round(3)
        )


def systems():
    """Score the intervals of single systems, and forecasts of systems that were kept out of the fit."""
    own, new, rng = [], [], np.random.default_rng(1)
    for entry, fleet in records(200):
        if fleet.n_systems < 3:
            continue
        for known in filter(None, (case(fleet, *cut) for cut in CUTS[::2])):
            view = br.outlook(known.past, draws=1000, seed=1)
            drawn = br.forecast(view, known.horizon, seed=1).by_system.values[0]
            # Ties are broken at random, or an interval of small counts would hold far more than its level.
            rank = (drawn < known.actual).mean(0) + rng.random(drawn.shape[1]) * (drawn == known.actual).mean(
                0
            )
            own.append(entry | {"method": "outlook", "held": np.mean(abs(rank - 0.5) < 0.45)})
        table = fleet.summary()
        if len(out := table[table["exposure"] == table["age"]].iloc[::3][:30]):
            rest = fleet.select(table.index.difference(out.index))
            known = Case(rest, out["age"].to_numpy(), out["failures"].to_numpy())
            for name, source in (("outlook", br.outlook(rest, seed=1)), ("power_law", power_law(rest, 1))):
                future = br.forecast(source, known.horizon, systems=[], new_systems=len(out), seed=1)
                new.append(
                    entry | {"method": name} | judge(known, future.total.values.ravel(), known.horizon, 0.9)
                )
    for title, rows in (("Single systems", own), ("New systems", new)):
        if rows:
            print(title, standings(pd.DataFrame(rows), ["method"]).round(3), sep="\n")


def power_law(fleet, seed):
    return br.fit(fleet, engine="exact", seed=seed)


def true_cases(size, fleets, seed):
    """Yield cuts of three systems that follow a power law, with so many failures expected before the cut.

    With each comes the expected count after the cut.
    """
    for number in range(fleets):
        beta, (seen, until) = SHAPES[number % len(SHAPES)], CUTS[number // len(SHAPES) % len(CUTS)]
        truth = {"beta": beta, "lam": size / 3 / seen**beta}
        known = case(
            br.simulate(br.PowerLaw(), truth, [1.0] * 3, seed=seed + 1000 * size + number), seen, until
        )
        if known.past.n_failures >= FEWEST:
            yield known, size * ((until / seen) ** beta - 1)


def expected_score(draws, mean):
    """Return the score of these draws, averaged over the Poisson counts that could have happened."""
    counts = np.union1d(np.arange(stats.poisson.isf(1e-9, mean) + 1), draws)
    forecast = np.searchsorted(np.sort(draws), counts[:-1], side="right") / len(draws)
    truth = stats.poisson.cdf(counts[:-1], mean)
    return np.diff(np.log1p(counts)) @ ((forecast - truth) ** 2 + truth * (1 - truth))


def true():
    for size in SIZES:
        scores = []
        # These are not the fleets on which the constants were chosen.
        for known, mean in true_cases(size, 144, seed=10**6):
            sources = br.outlook(known.past, seed=1), power_law(known.past, 1)
            totals = (br.forecast(source, known.horizon, seed=1).total.values.ravel() for source in sources)
            scores.append([expected_score(total, mean) for total in totals])
        ours, theirs = np.transpose(scores)
        ratio = ours.sum() / theirs.sum()
        error = np.std(ours - ratio * theirs) / theirs.mean() / np.sqrt(len(ours))
        verdict(f"Score over the true power law's, {size} failures", ratio, most=1.1, detail=f"± {error:.3f}")


def speed():
    def seconds(work):
        return best_time(work, clock=time.process_time)[0]

    def whole(make, fleet):
        return seconds(lambda: br.forecast(make(fleet, seed=1), 100, seed=1).system_table())

    def fleet_of(systems, failures):
        return br.simulate(
            br.PowerLaw(), {"beta": 1.2, "m_ref": failures / systems}, [1000] * systems, seed=1
        )

    for systems, failures in ((3, 30), (40, 100), (1000, 3000)):
        ours, theirs = (whole(make, fleet_of(systems, failures)) for make in (br.outlook, power_law))
        detail = f"{1000 * ours:.0f} ms"
        verdict(
            f"Fit and forecast {systems} systems, over the power law", ours / theirs, most=3, detail=detail
        )
    for each in (10, 10_000):
        small, large = (fleet_of(failures // each, failures) for failures in (100_000, 1_000_000))
        short, long = (seconds(lambda fleet=fleet: br.outlook(fleet, seed=1)) for fleet in (small, large))
        what = f"A million failures, {each:,} a system, over a tenth of them"
        verdict(what, long / short, most=12, detail=f"{long:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.AnalysisWarning)
    for part in (real, dated, true, bathtub, speed, horizons, systems):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
