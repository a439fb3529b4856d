"""The classical toolbox against SurPyval, and against itself at ten times the size.

Run ``python benchmarks/toolbox.py``; add ``--quick`` for a tenth of the size. Times are CPU seconds.
"""

import sys
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
from measure import best_time, verdict

import bayesrepair as br

TRUTH = {"beta": 1.3, "lam": 6.55}  # 100,000 failures on 15,000 systems


def make_fleet(systems):
    return br.simulate(br.PowerLaw(), TRUTH, end=np.linspace(0.5, 1.5, systems), seed=1)


def seconds(work):
    """Return the best of up to fifteen runs."""
    return best_time(work, most=15, budget=2, clock=time.process_time)[0]


def jobs(fleet):
    mle, halves = br.mle, {name: i % 2 for i, name in enumerate(fleet.systems)}
    plain = ["mcf", "exposure", "rates", "analysis_of_means", "gaps", "gap_summary", "serial_test"]
    work = {name: partial(getattr(mle, name), fleet) for name in [*plain, "fit_renewal", "rank_renewal"]}
    for test in ("laplace", "mil-hdbk-189", "reverse-arrangement", "lewis-robinson"):
        work[f"trend_test, {test}"] = partial(mle.trend_test, fleet, test)
    work["mcf_difference"] = partial(mle.mcf_difference, fleet, halves)
    work["equal_rates_test"] = partial(mle.equal_rates_test, fleet, replicates=199, seed=1)
    work["first_look"] = partial(mle.first_look, fleet, seed=1)
    return work


def against_surpyval(fleet):
    try:
        from surpyval.recurrent import NonParametricCounting
    except ImportError:
        print("SurPyval is not installed (the extra 'bench'), so the comparison is skipped.")
        return
    frame = fleet.to_frame()
    rows = {"x": frame["time"].to_numpy(), "i": frame["system"].factorize()[0]}
    rows["c"] = (frame["event"] == "end").to_numpy(dtype=int)
    ours, theirs = br.mle.mcf(fleet), NonParametricCounting.fit(**rows)
    np.testing.assert_allclose(theirs.mcf(ours["time"].to_numpy()), ours["mcf"], rtol=1e-9)
    other = seconds(lambda: NonParametricCounting.fit(**rows))
    for label, work in {
        "from a fleet": lambda: br.mle.mcf(fleet),
        "from a data frame": lambda: br.mle.mcf(br.Fleet.from_frame(frame)),
    }.items():
        own = seconds(work)
        verdict(f"MCF {label} over SurPyval's", own / other, most=0.5, detail=f"{own:.3f} s, {other:.3f} s.")


def main():
    warnings.simplefilter("ignore", br.AnalysisWarning)
    systems = 1500 if "--quick" in sys.argv else 15_000
    small, large = make_fleet(systems), make_fleet(10 * systems)
    print(f"{small.n_failures:,} failures on {systems:,} systems, against {large.n_failures:,}")
    against_surpyval(small)
    tracemalloc.start()
    br.mle.mcf(small)
    print(f"MCF peak memory: {tracemalloc.get_traced_memory()[1] / small.n_failures:.0f} bytes a failure")
    tracemalloc.stop()
    print("Time at ten times the size (target: about 15 times or less)")
    for (name, first), second in zip(jobs(small).items(), jobs(large).values(), strict=True):
        a, b = seconds(first), seconds(second)
        print(f"  {name:32} {a:8.3f} s {b:8.3f} s {b / a:6.1f} times", flush=True)


if __name__ == "__main__":
    main()
