"""Maximum likelihood against SurPyval, and how its time grows. Run: python benchmarks/classical.py"""

import time
from dataclasses import replace

import numpy as np
import pandas as pd
from measure import best_time, verdict
from surpyval.recurrent import CrowAMSAA

import bayesrepair as br


def seconds(work):
    return best_time(work, most=15, clock=time.process_time)[0]


def simulated(failures):
    """Return about this many failures, ten to a system, on systems of different ages."""
    ends = np.random.default_rng(1).uniform(500, 1500, failures // 10)
    fleet = br.simulate(br.PowerLaw(), {"beta": 1.4, "n_expected": failures}, end=ends, seed=1)
    columns = {"load": np.sin(ends), "site": np.resize(["coast", "inland"], len(ends))}
    return replace(fleet, covariates=pd.DataFrame(columns, fleet.systems))


def against_surpyval(fleet):
    """Return SurPyval's time over ours: from a fleet, and from the same table that SurPyval starts with."""
    frame = fleet.to_frame()[["system", "time", "event"]]
    table = {
        "x": frame["time"].to_numpy(),
        "i": frame["system"].astype(int).to_numpy(),
        "c": (frame["event"] == "end").to_numpy(dtype=int),
    }
    np.testing.assert_allclose(CrowAMSAA.fit(**table).params[1], br.mle.fit(fleet)["beta"], rtol=1e-3)
    theirs = seconds(lambda: CrowAMSAA.fit(**table))
    return (
        theirs / seconds(lambda: br.mle.fit(fleet)),
        theirs / seconds(lambda: br.mle.fit(br.Fleet.from_frame(frame))),
    )


def main():
    small, large = simulated(100_000), simulated(1_000_000)
    alone, with_reading = against_surpyval(small)
    verdict("SurPyval's fit over ours, at 100,000 failures", alone, least=1)
    verdict("Our reading and fit over SurPyval's fit", 1 / with_reading, most=0.5)
    jobs = {
        "power law": lambda fleet: br.mle.fit(fleet),
        "power law, every profile interval": lambda fleet: br.mle.fit(fleet).summary(),
        "log-linear": lambda fleet: br.mle.fit(fleet, br.LogLinear()),
        "Andersen-Gill": lambda fleet: br.mle.andersen_gill(fleet, ["load", "site"]),
    }
    for name, job in jobs.items():
        short, long = (seconds(lambda job=job, fleet=fleet: job(fleet)) for fleet in (small, large))
        print(f"{name}: ten times the data takes {long / short:.1f} times as long ({long:.3f} s)")


if __name__ == "__main__":
    main()
