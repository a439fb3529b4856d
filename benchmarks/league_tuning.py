"""Choose the outlook's constants, leaving out one source at a time. Run: python benchmarks/league_tuning.py

It needs BAYESREPAIR_FLEET_DATA, as league.py does. A forecast is a mixture of models, so each model's futures
are drawn once for each case, and the score of any weights is then a quadratic form.
"""

import itertools
import warnings

import numpy as np
import pandas as pd
from league import SIZES, expected_score, records, true_cases
from scipy import stats

import bayesrepair as br
from bayesrepair.outlook.drawing import draw
from bayesrepair.outlook.learning import learn
from bayesrepair.outlook.wander import WALK, Tuning, weights
from bayesrepair.processes.poisson import draw_poisson
from bayesrepair.studies.backtest.cuts import case
from bayesrepair.studies.backtest.running import CUTS, FEWEST

GRID = [Tuning(*x) for x in itertools.product((0.05, 0.1, 0.15, 0.2, 0.3, 0.5), (0.15, 0.25, 0.35, 0.5, 1))]
DRAWS = 600  # from each model
# A candidate must keep these margins on the targets, in the sources that it is chosen on.
LEAST_HELD, MOST_RATIO = 0.895, 1.085


def totals(learned, horizon):
    """Draw the fleet's total from every model: (models, draws)."""
    rng, fleet = np.random.default_rng(1), learned.fleet
    model = np.repeat(np.arange(len(WALK)), DRAWS)
    futures = draw(learned, model, np.ones(len(WALK)), rng)[0]
    running = np.minimum(np.r_[futures.knots, np.inf], horizon[:, None] / fleet.max_age)
    ages = fleet._records.current_age[:, None] / fleet.max_age + running
    mean = futures.paths.path @ (futures.levels.mean @ futures.curve.exposure(ages[:, :-1], ages[:, 1:]))
    return draw_poisson(mean, rng).reshape(len(WALK), DRAWS)


def outcomes(known, mean=None):
    """Return each candidate's score, and whether its 90% and 50% intervals held: (3, candidates)."""
    learned, actual = learn(known.past), known.actual.sum()
    mix = np.array([weights(learned.wander.evidence, tuning) for tuning in GRID])
    draws = np.sort(totals(learned, known.horizon))
    counts = np.union1d(draws, [actual] if mean is None else np.arange(3 * mean // 1 + 20))
    truth = counts[:-1] >= actual if mean is None else stats.poisson.cdf(counts[:-1], mean)
    miss = np.array([np.searchsorted(row, counts[:-1], side="right") for row in draws]) / DRAWS - truth
    step = np.diff(np.log1p(counts))
    score = ((mix @ (miss * step @ miss.T)) * mix).sum(axis=1) + step @ (truth * (1.0 - truth))
    below, upto = mix @ (draws < actual).mean(axis=1), mix @ (draws <= actual).mean(axis=1)
    return np.array([score, *((upto >= tail) & (below < 1 - tail) for tail in (0.05, 0.25))])


def worst_ratio():
    """Return each candidate's score over the power law's where that is true, at its worst size."""
    ratios = []
    for size in SIZES:
        ours = theirs = 0
        for known, mean in true_cases(size, 72, seed=0):
            future = br.forecast(br.fit(known.past, engine="exact", seed=1), known.horizon, seed=1)
            ours, theirs = (
                ours + outcomes(known, mean)[0],
                theirs + expected_score(future.total.values.ravel(), mean),
            )
        ratios.append(ours / theirs)
    return np.max(ratios, axis=0)


def main():
    found = {}
    for entry, fleet in records():
        cases = [known for cut in CUTS if (known := case(fleet, *cut)) and known.past.n_failures >= FEWEST]
        found.setdefault(entry["source"], []).append(np.mean([outcomes(known) for known in cases], axis=0))
    if not found:
        return
    sources, ratio = np.array([np.mean(each, axis=0) for each in found.values()]), worst_ratio()

    def best(seen):
        score, held, _ = seen.mean(axis=0)
        return np.argmin(score + np.maximum(LEAST_HELD - held, 0) + np.maximum(ratio - MOST_RATIO, 0))

    choices = [best(np.delete(sources, i, axis=0)) for i in range(len(sources))]
    left_out = pd.DataFrame(
        [x[:, j] for x, j in zip(sources, choices, strict=True)], columns=["score", "held", "held_50"]
    )
    table = pd.DataFrame(map(vars, GRID))[["plain", "temper"]]
    table[list(left_out)] = sources.mean(axis=0).T
    table = table.assign(ratio=ratio, chosen=np.bincount(choices, minlength=len(GRID)))
    print(table.sort_values("score").round(3).to_string(index=False))
    print(f"\nBest on all sources: {GRID[best(sources)]}\nIn use: {Tuning()}")
    print("\nOn each source, with the constants chosen from the others:")
    print(left_out.agg(["mean", "sem"]).round(3))


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.AnalysisWarning)
    main()
