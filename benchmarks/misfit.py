"""How often the quick check of fit speaks: where the process is right, and where it is wrong."""

import sys
import time
import warnings

import numpy as np

import bayesrepair as br
from bayesrepair.data.coarsening import rounded
from bayesrepair.fits.misfit import find_misfits

LAW = br.PowerLaw()


def fleets(process, truth, end, step=0, **options):
    def make(seed):
        fleet = br.simulate(process, truth, end=end, seed=seed, **options)
        return rounded(fleet, np.full(fleet.n_systems, step), ties=True)

    return make


def law(beta, count, end, **options):
    return fleets(LAW, {"beta": beta, "m_ref": count}, end, **options)


def doubled(seed):
    ages = law(1, 50, [1000])(seed).to_frame().query("event == 'failure'")["time"].to_numpy()
    repeats = ages + np.random.default_rng(seed).exponential(0.5, len(ages))
    return br.Fleet.from_times(np.r_[ages, repeats], end=1010)


POOLED = {"beta": 1.3, "m_ref": 10, "level_cv": 0.6}
RIGHT = {
    "1 system, 15 failures": (law(1.5, 15, [1000]), LAW),
    "3 systems, 60 failures": (law(0.6, 20, [1000, 800, 900]), LAW),
    "300 systems, 100 failures": (law(2, 1, np.linspace(100, 1000, 300)), LAW),
    "20 systems, late entry": (law(1.5, 30, [1000] * 20, start=np.linspace(0, 900, 20)), LAW),
    "40 systems, each to 2 failures": (law(1.5, 30, [1000] * 40, stop_after=2), LAW),
    "5 systems, counts": (law(1.5, 30, [1000] * 5, inspections=np.arange(100, 1001, 100)), LAW),
    "whole days, 1 failure a day": (law(1, 365, [365] * 3, step=1), LAW),
    "whole days, 5 a day": (law(1, 1800, [365], step=1), LAW),
    "whole weeks": (law(1.4, 50, [728] * 4, step=7), LAW),
    "hierarchical": (fleets(br.Hierarchical(), POOLED, [1000] * 12), br.Hierarchical()),
    "renewal": (fleets(br.Renewal(), {"shape": 2, "mean_gap": 50}, [1000] * 4), br.Renewal()),
    "Kijima": (fleets(br.Kijima(2), {"beta": 2, "q": 0.5, "eta": 90}, [1000] * 4), br.Kijima(2)),
}
COARSE = {
    "8 steps in all, 200 failures": (law(1.5, 20, [8] * 10, step=1), LAW),
    "24 steps, β = 0.5, 200 failures": (law(0.5, 20, [24] * 10, step=1), LAW),
}
WRONG = {
    "bathtub, 100 failures": (
        fleets(br.Bathtub(), {"share": 0.5, "early": 0.4, "late": 4, "m_ref": 25}, [1000] * 4),
        LAW,
    ),
    "systems differ by 60%, 120 failures": (RIGHT["hierarchical"][0], LAW),
    "every failure repeated, 100 failures": (doubled, LAW),
    "regular gaps, 80 failures": (RIGHT["renewal"][0], LAW),
}


def flagged(make, process, replicates):
    """Return the kinds of misfit found in each fleet, and the check's mean time in seconds."""
    kinds, spent = [], 0.0
    for seed in range(replicates):
        fit = br.mle.fit(make(seed), process)._fitted
        start = time.process_time()
        kinds.append([item.kind for item in find_misfits(fit.model, fit.params)])
        spent += time.process_time() - start
    return kinds, spent / replicates


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    replicates = int(sys.argv[1]) if len(sys.argv) > 1 else 500
    groups = {"The process is right": RIGHT, "Ages are very coarse": COARSE, "The power law is wrong": WRONG}
    for title, cases in groups.items():
        print(title)
        for name, case in cases.items():
            kinds, seconds = flagged(*case, replicates)
            names, counts = np.unique([kind for found in kinds for kind in found], return_counts=True)
            detail = ", ".join(f"{kind} {count}" for kind, count in zip(names, counts, strict=True))
            print(f"  {name:40}{np.mean(list(map(bool, kinds))):7.1%} {1000 * seconds:5.1f} ms  {detail}")
