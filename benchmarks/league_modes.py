"""Score forecasts of each failure mode on real records. Run: python benchmarks/league_modes.py [tune]

It prints the figures on modes in docs/real-records.md. The records are read from the folder named by
BAYESREPAIR_FLEET_DATA, whose catalog.csv gives each one's source and credit. Each is cut three ways, and the
eight commonest modes before the cut are scored, with every source weighted alike. `tune` also tries a grid
of the three constants, and scores each source with those that did best on all the others.
"""

import itertools
import os
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from measure import verdict

import bayesrepair as br
from bayesrepair.decisions import mode_drift
from bayesrepair.decisions.forecasts import repairs_of
from bayesrepair.studies.backtest.cuts import case

CUTS, MODES, FEWEST = [(0.4, 0.55), (0.6, 0.75), (0.8, 1.0)], 8, 5
GRID = [mode_drift.ShareTuning(*x) for x in itertools.product((0.2, 0.3, 0.45), (0.8, 1.2), (0.35, 0.45))]


def cases(folder):
    """Yield each record's entry in the catalog, a forecast from one cut, and the modes' true counts."""
    for entry in pd.read_csv(folder / "catalog.csv").query("modes == 'yes'").itertuples():
        rows = pd.read_csv(folder / f"{entry.name}.csv", dtype={"system": str, "mode": str})
        fleet = br.read(rows[["system", "time", "event"]].assign(mode=rows["mode"].str.casefold()))
        records = fleet._records
        system, age = np.array(fleet.systems)[records.failure_system], records.failures.age
        for found in filter(None, (case(fleet, *cut) for cut in CUTS)):
            seen = pd.Series(found.past._records.failures.mode).value_counts()
            modes = seen[(seen >= FEWEST) & ~seen.index.isin(["", "other"])].index[:MODES]
            if len(modes) < 2:
                continue
            now = found.past.summary()["age"]
            start, end = (x.reindex(system).to_numpy() for x in (now, now + found.horizon))
            later = pd.Series(records.failures.mode[(start < age) & (age <= end)]).value_counts()
            future = br.forecast(br.outlook(found.past, draws=1000, seed=1), found.horizon, seed=1)
            yield entry, future, later.reindex(modes, fill_value=0)


def judge(draws, actual):
    """Return the CRPS of log(1 + count), and how much of the outcome's probability is within 5% to 95%."""
    x, n = np.sort(np.log1p(draws)), len(draws)
    score = np.abs(x - np.log1p(actual)).mean() - (2 * np.arange(n) - n + 1) @ x / n**2
    below, upto = np.mean(draws < actual), np.mean(draws <= actual)
    inside = max(0, min(upto, 0.95) - max(below, 0.05))
    return {"score": score, "held": inside / (upto - below) if upto > below else float(0.05 < below < 0.95)}


def play(folder, tunings):
    """Return the score and the share held, by tuning and source."""
    rows = []
    for entry, future, actual in cases(folder):
        for number, mode_drift.TUNING in enumerate(tunings):
            repairs = replace(repairs_of(future))  # the same totals, with nothing cached
            counts = repairs.sums("failures", "mode")
            where = {"tuning": number, "source": entry.source, "name": entry.name}
            rows += [where | judge(counts[:, repairs.modes.position(m)], n) for m, n in actual.items()]
    return (
        pd.DataFrame(rows).groupby(["tuning", "source", "name"]).mean().groupby(["tuning", "source"]).mean()
    )


def main():
    if not (folder := os.environ.get("BAYESREPAIR_FLEET_DATA")):
        sys.exit("Set BAYESREPAIR_FLEET_DATA to the folder of the records.")
    warnings.simplefilter("ignore", br.AnalysisWarning)
    tunings = [mode_drift.TUNING, *(GRID if "tune" in sys.argv[1:] else [])]
    table = play(Path(folder), tunings)
    print(table.loc[0].round(3))
    verdict("Score", table.loc[0, "score"].mean(), most=0.36)
    verdict("90% held", table.loc[0, "held"].mean(), least=0.87)
    if len(tunings) > 1:
        print(pd.DataFrame(tunings).join(table.groupby("tuning").mean()).round(4))
        scores = table["score"].unstack().drop(index=0)
        chosen = [(scores.drop(columns=source).mean(axis=1).idxmin(), source) for source in scores]
        print(
            "Each source, with the constants chosen without it:", table.loc[chosen].mean().round(3).to_dict()
        )


if __name__ == "__main__":
    main()
