"""The power-law fit against plain PyMC and SurPyval, and against itself at ten times the size.

Run ``python benchmarks/main_job.py`` on a quiet machine, with the extra ``bench``. Times are wall-clock;
on a busy machine, ``--cpu`` takes the CPU time of all threads and child processes instead.
"""

import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import measure
import numpy as np
from measure import verdict

import bayesrepair as br
from bayesrepair.bayes import compat

CLOCK = measure.cpu_seconds if "--cpu" in sys.argv else time.perf_counter
best_time, child = partial(measure.best_time, clock=CLOCK), partial(measure.child, clock=CLOCK)
PLAIN = """
import sys
import numpy as np, pandas as pd, pymc as pm

def plain(path, seed=1):
    rows = pd.read_csv(path)
    ages, ends = (rows.time[rows.event == event].to_numpy() for event in ("failure", "end"))
    with pm.Model():
        beta, lam = pm.LogNormal("beta", 0, 0.75), pm.LogNormal("lam", 0, 10)
        terms = pm.math.log(lam) + pm.math.log(beta) + (beta - 1) * np.log(ages)
        pm.Potential("likelihood", terms.sum() - lam * (ends**beta).sum())
        return pm.sample(random_seed=seed, progressbar=False)

if __name__ == "__main__":
    print(plain(sys.argv[1]).posterior["beta"].median())
"""


def fleet_of(failures, systems, seed=1):
    ends = np.random.default_rng(seed).uniform(1000, 2000, systems)
    return br.simulate(br.PowerLaw(), {"beta": 1.4, "n_expected": failures}, ends, seed=seed)


def written(fleet, path):
    fleet.to_frame().to_csv(path, index=False)
    return str(path)


def second_fit(folder):
    names = {"__name__": "plain"}
    exec(PLAIN, names)
    fleet = fleet_of(20, 4, seed=2)
    path = written(fleet, folder / "second.csv")

    def rate_of(sample):
        """Pool several seeds, since the plain model's effective size varies tenfold between them."""
        sample(0)
        runs = [best_time(partial(sample, seed), most=1) for seed in range(1, 6)]
        seconds = sum(spent for spent, _ in runs)
        return sum(compat.ess(beta.to_numpy()) for _, beta in runs) / seconds, seconds / len(runs)

    with compat.quiet():
        plain_rate, theirs = rate_of(lambda seed: names["plain"](path, seed).posterior["beta"])
    rate, ours = rate_of(lambda seed: br.fit(fleet, seed=seed)["beta"])
    detail = f"{rate:,.0f} against {plain_rate:,.0f}; a fit takes {ours:.3f} s against {theirs:.2f} s"
    least = 200 if compat.is_old_arviz() else 75  # PyMC 6 samples with nutpie too
    verdict("Second NUTS fit, effective draws a second", rate / plain_rate, least=least, detail=detail)


def whole_process(folder):
    (folder / "plain.py").write_text(PLAIN)
    path = written(br.datasets.load("valve_seats"), folder / "valve_seats.csv")
    command = [sys.executable, "-m", "bayesrepair", "fit", path, "--seed", "1"]
    # The first run of each fills PyTensor's cache on disk.
    plain, nuts, exact = (
        min(child(each)[0] for _ in range(3))
        for each in (
            [sys.executable, str(folder / "plain.py"), path],
            command,
            [*command, "--engine", "exact"],
        )
    )
    verdict("Whole process, NUTS", nuts / plain, most=0.7, detail=f"{nuts:.1f} s against {plain:.1f} s")
    verdict("Whole process, exact", exact / plain, most=0.3, detail=f"{exact:.1f} s")


def against_surpyval():
    from surpyval.recurrent import CrowAMSAA

    for failures, systems, target in [(20, 3, 3), (20_000, 3000, 100)]:
        fleet = fleet_of(failures, systems)
        rows = fleet.to_frame()
        data = {
            "x": rows["time"].to_numpy(),
            "i": rows["system"].astype(int).to_numpy(),
            "c": (rows["event"] == "end").to_numpy(int),
        }
        theirs = best_time(lambda data=data: CrowAMSAA.fit_bayes(**data))[0]
        ours = best_time(lambda fleet=fleet: br.fit(fleet, engine="exact", seed=1))[0]
        verdict(
            f"Exact engine, {failures:,} failures",
            theirs / ours,
            least=target,
            detail=f"{1000 * ours:.1f} ms against {1000 * theirs:,.0f} ms",
        )


def large(folder):
    paths = [
        written(fleet_of(10 * systems, systems), folder / f"{systems}.csv") for systems in (10_000, 100_000)
    ]
    for engine in ("exact", "nuts"):
        (tenth, _), (whole, peak) = (
            child([sys.executable, "-m", "bayesrepair", "fit", path, "--engine", engine, "--seed", "1"])
            for path in paths
        )
        verdict(f"1,000,000 failures over a tenth, {engine}", whole / tenth, most=12, detail=f"{whole:.1f} s")
        verdict(f"Its peak memory in GB, {engine}", peak, most=1.5)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        # A child's peak memory starts from its parent's, so these run before PyMC is loaded here.
        large(Path(name))
        whole_process(Path(name))
        against_surpyval()
        second_fit(Path(name))
