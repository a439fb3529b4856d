"""How often intervals hold where systems are in groups, or are retired by their health.

Run ``python benchmarks/pooling.py`` for classical fits, in about 5 CPU-minutes. ``--nuts`` takes posteriors.
``--time`` times the classical fits instead, beside SurPyval 0.32.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
from measure import best_time, verdict

import bayesrepair as br

SITES = {"beta": 1.3, "m_ref": 8, "level_cv": 0.3, "group_cv": 0.5}
RETIRING = {
    "beta": 1,
    "m_ref": 4,
    "level_cv": 1,
    "association": 2,
    "retirement_beta": 1,
    "retirement_hazard": 2,
}


def sites(fit, seed):
    """Say whether each process's 90% interval finds an effect that is not there, in 8 sites of 10 systems."""
    columns = {"site": np.repeat(range(8), 10), "coast": np.repeat([False, True], 40)}
    fleet = br.simulate(br.Hierarchical(groups="site"), SITES, [1000] * 80, covariates=columns, seed=seed)
    for name, groups in {"Hierarchical": None, "with groups": "site"}.items():
        process = br.Hierarchical(br.WithCovariates(br.PowerLaw(), ["coast"]), groups=groups)
        lower, upper = interval(fit(fleet, process), "effect")
        yield f"Sites, {name}: the interval excludes no effect", not lower <= 0 <= upper


def retirement(fit, seed):
    """Say what each process makes of 100 steady systems, of which the worse ones are retired."""
    fleet = br.simulate(br.WithRetirement(), RETIRING, [1000] * 100, seed=seed)
    for process in (br.PowerLaw(), br.Hierarchical(), br.WithRetirement()):
        found, name = fit(fleet, process), type(process).__name__
        rising = found.trend().probability  # the 90% interval holds 1 if this is from 5% to 95%
        yield f"Retirement, {name}: the interval holds β", 0.05 <= rising <= 0.95
        if name != "WithRetirement":
            yield f"Retirement, {name}: the rate seems to fall", rising < 0.05
            yield (
                f"Retirement, {name}: the check speaks",
                any(x.kind == "retirement" for x in found._fitted.misfits),
            )


def interval(fit, name):
    return np.quantile(fit[name], [0.05, 0.95]) if isinstance(fit, br.Posterior) else fit.interval(name)


def timing():
    from surpyval.recurrent import JointFrailty

    def seconds(work):
        return best_time(work, clock=time.process_time)[0]

    for process, truth in ((br.Hierarchical(groups="site"), SITES), (br.WithRetirement(), RETIRING)):
        fleets = [
            br.simulate(process, truth, [1000] * n, covariates={"site": np.arange(n) // 10}, seed=1)
            for n in (200, 2000)
        ]
        small, large = (seconds(lambda x=x, process=process: br.mle.fit(x, process)) for x in fleets)
        verdict(f"{type(process).__name__}, the cost of ten times the systems", large / small, most=12)
    rows = fleets[0].to_frame()
    options = {
        "i": rows["system"],
        "c": (rows["event"] != "failure") * 1,
        "terminal": (rows["event"] == "retired") * 1,
    }
    theirs = seconds(lambda: JointFrailty.fit(rows["time"], **options))
    verdict("WithRetirement, over SurPyval's time", small / theirs, most=0.5, detail=f"{small:.2f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=200)
    parser.add_argument("--nuts", action="store_true")
    parser.add_argument("--time", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.time:
        timing()
        return

    def fit(fleet, process):
        return (
            br.fit(fleet, process, draws=500, chains=2, seed=1)
            if options.nuts
            else br.mle.fit(fleet, process)
        )

    for case in (sites, retirement):
        table = pd.DataFrame([dict(case(fit, seed)) for seed in range(options.fleets)])
        for name, column in table.items():
            print(f"{name} in {column.sum()} of {len(column)} fleets", flush=True)


if __name__ == "__main__":
    main()
