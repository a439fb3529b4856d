"""`analyse` against `fit`, and how it grows with groups and workers. With --quick, a fifth of the groups."""

import os
import sys
import time

import numpy as np
from measure import best_time, child, verdict

import bayesrepair as br
from bayesrepair._common.execution import workers


def against_fit():
    for engine in ("exact", "nuts"):

        def seconds(name, engine=engine):
            line = [
                sys.executable,
                "-m",
                "bayesrepair",
                name,
                "valve_seats",
                "--engine",
                engine,
                "--seed",
                "1",
            ]
            return min(child(line)[0] for _ in range(3))

        fit, whole = seconds("fit"), seconds("analyse")
        verdict(f"analyse over fit, {engine}", whole / fit, most=3, detail=f"{whole:.1f} s and {fit:.1f} s")


def plant(groups):
    sites = {"site": np.repeat([f"site {i}" for i in range(groups)], 4)}
    return br.simulate(
        br.PowerLaw(), {"beta": 1.3, "m_ref": 6}, [1000] * (4 * groups), covariates=sites, seed=1
    )


def by_group(few):
    def seconds(fleet, executor=None):
        start = time.perf_counter()
        br.analyse(fleet, by="site", seed=1, executor=executor, progress=False)
        return time.perf_counter() - start

    small, large = plant(few), plant(10 * few)
    seconds(plant(2))
    one, many = best_time(lambda: seconds(small), budget=15)[0], seconds(large)
    verdict(f"{10 * few} groups over {few}", many / one, most=11, detail=f"{many:.0f} s and {one:.1f} s")
    with workers(2, None) as pool:
        shared = seconds(large, pool)
    verdict(
        "Two workers over one, starting included",
        many / shared,
        least=1.6,
        detail=f"On {os.cpu_count()} cores",
    )


if __name__ == "__main__":
    against_fit()
    by_group(10 if "--quick" in sys.argv else 50)
