"""`analyse` on a city's pipes: beside a release, and on ten times as many.

Give the folder of a release's source, to compare with it. Times are CPU seconds, and leave out the reading.
"""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
from measure import cpu_seconds, verdict


def city(pipes, full):
    """Return ten years of pipes that differ and wear out. A `full` record has dates, modes and repairs."""
    rng = np.random.default_rng(1)
    material = rng.integers(3, size=pipes)
    system = np.repeat(np.arange(pipes), rng.poisson(rng.gamma(2, 0.5, pipes) * (1 + material)))
    n = len(system)
    failures = pd.DataFrame({"system": system, "time": 3650 * rng.random(n) ** (1 / 1.2), "event": "failure"})
    ends = pd.DataFrame({"system": np.arange(pipes), "time": 3650.0, "event": "end"})
    if full:
        failures["mode"] = rng.choice(["joint", "crack", "hole", "valve", "split"], n)
        failures["cost"], failures["downtime"] = rng.lognormal(7, 1, n), rng.lognormal(-1, 1, n)
        ends["date"] = "2025-01-01"
    log = pd.concat([failures, ends]).sort_values(["system", "time"])
    return log.assign(material=np.array(["pvc", "steel", "iron"])[material[log["system"]]]) if full else log


def once(pipes, full):
    import resource

    import bayesrepair as br

    fleet, analyse = br.read(city(pipes, full), unit="days"), br.analyse
    start = cpu_seconds()
    repr(analyse(fleet, seed=1))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(cpu_seconds() - start, peak / 1e9)


def measured(pipes, full, source=None):
    """Return the seconds and the GB of one run in a new process."""
    env = os.environ | ({"PYTHONPATH": source} if source else {})
    line = [sys.executable, __file__, "--once", str(pipes), str(int(full))]
    return tuple(map(float, subprocess.check_output(line, env=env).split()))


if __name__ == "__main__":
    if "--once" in sys.argv:
        once(*map(int, sys.argv[2:]))
        sys.exit()
    for full, kind in enumerate(("Ages alone", "A full record")):
        (small, _), (large, memory) = measured(10_000, full), measured(100_000, full)
        if sys.argv[1:]:
            old = measured(10_000, full, sys.argv[1])[0]
            verdict(f"{kind}: the release over this", old / small, least=10, detail=f"{old:.1f} s")
        verdict(f"{kind}: 100,000 over 10,000", large / small, most=12, detail=f"{large:.1f}, {small:.1f} s")
        verdict(f"{kind}: GB for 100,000", memory, most=2)
