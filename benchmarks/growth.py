"""How often the growth projection's 90% intervals hold on simulated programmes.

Run ``python benchmarks/growth.py``. It prints the table of docs/validation.md. None of these programmes
follows the model exactly: each has finitely many modes, and a BC mode's rate drops in one step.
"""

import numpy as np
import pandas as pd
from scipy import special

import bayesrepair as br

STAGES = ("demonstrated", "projected", "potential")
# Each draws the BD modes' rates, up to a factor.
RATES = {
    "gamma": lambda rng: rng.gamma(0.5, size=100),
    "lognormal": lambda rng: rng.lognormal(0, 1.5, 100),
    "equal": lambda rng: np.ones(20),
}
CASES = {
    "100 gamma modes": {},
    "A short test: 10 BD failures": {"failures": 10},
    "A long test: 150 BD failures": {"failures": 150},
    "100 lognormal modes": {"rates": "lognormal"},
    "20 equal modes": {"rates": "equal"},
    "With 30 BC modes": {"early": 30},
    "Every effectiveness overstated by 0.2": {"overstated": 0.2},
}


def programme(rng, rates="gamma", failures=35, early=0, overstated=0.0):
    """Return a test of length 1, its table of modes, and the three true MTBFs."""
    delayed, never = RATES[rates](rng), 0.3 * failures
    delayed *= failures / delayed.sum()
    stated = rng.uniform(0.5, 0.9, len(delayed))
    # The errors in the stated effectiveness are those that the defaults assume.
    scores = np.sqrt(0.3) * rng.normal() + np.sqrt(0.7) * rng.normal(size=len(delayed))
    effect = special.betaincinv(
        10 * (stated - overstated), 10 * (1 - stated + overstated), special.ndtr(scores)
    )
    counts = rng.poisson(delayed)
    rows = [(rng.random(), f"BD{j}") for j in np.repeat(np.arange(len(delayed)), counts)]
    rows += [(rng.random(), "A") for _ in range(rng.poisson(never))]
    modes, rest = {"A": "A"} | {f"BD{j}": stated[j] for j in np.flatnonzero(counts)}, never
    for j, rate in enumerate(rng.gamma(0.5, 2, early)):
        if (first := rng.exponential(1 / rate)) < 1:
            rate *= 0.3  # the fix goes in at the first failure
            later = rng.uniform(first, 1, rng.poisson(rate * (1 - first)))
            rows += [(time, f"BC{j}") for time in (first, *later)]
            modes[f"BC{j}"] = "BC"
        rest += rate
    log = pd.DataFrame([*sorted(rows), (1, "")], columns=["time", "mode"])
    fleet = br.Fleet.from_frame(log.assign(system="S", event=[1] * len(rows) + [0]))
    left = [np.ones(len(delayed)), 1 - effect * (counts > 0), 1 - effect]
    return fleet, modes, 1 / (rest + np.array(left) @ delayed)


def trial(replicates, rng, **case):
    """Return the share of intervals that held, and each method's root mean square error in the log."""
    results = []
    for seed in range(replicates):
        fleet, modes, truth = programme(rng, **case)
        table = br.growth_projection(fleet, modes, draws=250, seed=seed).table
        try:
            crow = br.mle.growth_projection(fleet, modes).projected
        except br.EstimationError:
            crow = np.nan
        errors = np.log(np.array([table.at["projected", "median"], crow]) / truth[1]) ** 2
        results.append([*((table["lower"] <= truth) & (truth <= table["upper"])), *errors])
    found = pd.DataFrame(results, columns=[*STAGES, "error", "crow_error"]).mean()
    return pd.concat([found.iloc[:3], np.sqrt(found.iloc[3:])])


if __name__ == "__main__":
    rows = {name: trial(400, np.random.default_rng(1), **case) for name, case in CASES.items()}
    print(pd.DataFrame(rows).T.round(3).to_string())
