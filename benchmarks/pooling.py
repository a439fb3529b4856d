"""How often intervals hold where systems are in groups, or are retired by their health.

Run ``python benchmarks/pooling.py`` for classical fits, in about 4 CPU-minutes. ``--nuts`` takes posteriors.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import bayesrepair as br


def sites(fit, seed):
    """Say whether each process's 90% interval finds an effect that is not there, in 8 sites of 10 systems."""
    columns = {"site": np.repeat(range(8), 10), "coast": np.repeat([False, True], 40)}
    truth = {"beta": 1.3, "m_ref": 8, "level_cv": 0.3, "group_cv": 0.5}
    fleet = br.simulate(br.Hierarchical(groups="site"), truth, [1000] * 80, covariates=columns, seed=seed)
    for name, groups in {"Hierarchical": None, "with groups": "site"}.items():
        process = br.Hierarchical(br.WithCovariates(br.PowerLaw(), ["coast"]), groups=groups)
        lower, upper = interval(fit(fleet, process), "effect")
        yield f"Sites, {name}: the interval excludes no effect", not lower <= 0 <= upper


def retirement(fit, seed):
    """Say what each process makes of 60 steady systems, of which the worse half is retired."""
    truth = {"beta": 1, "m_ref": 8, "level_cv": 0.7, "association": 2}
    truth |= {"retirement_beta": 1.5, "retirement_hazard": 1}
    fleet = br.simulate(br.WithRetirement(), truth, [1000] * 60, seed=seed)
    for process in (br.PowerLaw(), br.Hierarchical(), br.WithRetirement()):
        found, name = fit(fleet, process), type(process).__name__
        lower, upper = interval(found, "beta")
        yield f"Retirement, {name}: the interval holds β", lower <= 1 <= upper
        if name == "Hierarchical":
            yield f"Retirement, {name}: the check speaks", "retirement" in found.to_dict()["misfit"]


def interval(fit, name):
    return np.quantile(fit[name], [0.05, 0.95]) if isinstance(fit, br.Posterior) else fit.interval(name)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fleets", type=int, default=200)
    parser.add_argument("--nuts", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")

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
