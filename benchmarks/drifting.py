"""What a drifting level costs, and how often its quick engine can be trusted.

Run ``python benchmarks/drifting.py``. The second part needs the records in BAYESREPAIR_FLEET_DATA.
"""

import os
import time
import warnings
from pathlib import Path

import numpy as np
from measure import best_time, verdict

import bayesrepair as br


def cost(engine, failures=1000, bins=20):
    """Return the CPU time of a fit, once its model is compiled."""
    truth = {"beta": 1.3, "drift": 0.7, "burst": 0.1, "n_expected": failures}
    fleet = br.simulate(br.Drifting(), truth, [1000, 900, 800], seed=1)

    def fit():
        return br.fit(fleet, br.Drifting(bins=bins), engine=engine, seed=1, progress=False)

    fit()
    seconds, post = best_time(fit, clock=time.process_time)
    print(f"  {engine}, {fleet.n_failures:,} failures, {bins} bins: {seconds:.2f} s. {post.diagnostics}")
    return seconds


def main():
    warnings.simplefilter("ignore", br.AnalysisWarning)
    usual = {}
    for engine in ("laplace", "nuts"):
        usual[engine] = cost(engine)
        verdict(f"{engine}, a million failures over 1,000", cost(engine, 1e6) / usual[engine], most=5)
    verdict("laplace, 80 bins over 20", cost("laplace", bins=80) / usual["laplace"], most=16)
    verdict("NUTS over laplace", usual["nuts"] / usual["laplace"], least=5)
    if folder := os.environ.get("BAYESREPAIR_FLEET_DATA"):
        fleets = (br.read(path) for path in sorted(Path(folder).glob("*.csv")) if path.stem != "catalog")
        found = [br.fit(fleet, br.Drifting(), engine="laplace", seed=1).diagnostics for fleet in fleets]
        trusted = [item.ok for item in found]
        detail = f"{sum(trusted)} of {len(trusted)}."
        verdict("Real records on which laplace is trusted", np.mean(trusted), least=0.85, detail=detail)


if __name__ == "__main__":
    main()
