"""Reading at 100,000 and 1,000,000 failures: time and memory must grow linearly.

Run ``python benchmarks/reading.py``; add ``--quick`` for a tenth of the size. Times are CPU seconds.
"""

import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measure import best_time, child, verdict

import bayesrepair as br

cpu_time = partial(best_time, most=3, clock=time.process_time)


def events(failures):
    """Return ten failures and an end for each system."""
    ages = np.sort(np.random.default_rng(1).uniform(1, 3000, (failures // 10, 11)), axis=1).round(4)
    names = np.char.add("S", np.arange(len(ages)).astype(str))
    flags = np.tile([1] * 10 + [0], len(ages))
    return pd.DataFrame({"system": np.repeat(names, 11), "time": ages.ravel(), "event": flags})


def dated(frame, path):
    days = pd.Timestamp("2015-01-01") + pd.to_timedelta(np.ceil(frame["time"]), unit="D")
    pd.DataFrame({"asset": frame["system"], "date": days}).to_csv(path, index=False, date_format="%d/%m/%Y")


def export(frame, path):
    """Write a dated log with unused columns, each of which is judged."""
    rng, n = np.random.default_rng(2), len(frame)
    days = pd.Timestamp("2015-01-01") + pd.to_timedelta(np.ceil(frame["time"]), unit="D")
    unused = {
        "order": rng.permutation(n),
        "stage": rng.choice(["closed", "done"], n),
        "temperature": rng.normal(60, 8, n).round(1),
        "site": pd.factorize(frame["system"])[0] % 7,
    }
    table = pd.DataFrame({"asset": frame["system"], "date": days, "installed": "2014-12-01", **unused})
    table.to_csv(path, index=False)


WRITERS = {
    "clean CSV": lambda frame, path: frame.to_csv(path, index=False),
    "quoted, with decimal commas": lambda frame, path: frame.to_csv(path, index=False, decimal=","),
    "dated log": dated,
    "export with unused columns": export,
    "Parquet": lambda frame, path: frame.to_parquet(path),
}


def peak(path):
    return child([sys.executable, "-c", "import sys, bayesrepair as br; br.read(sys.argv[1])", path])[1]


def write(form, failures, path):
    WRITERS[form](events(failures), path)


def main():
    size = 100_000 if "--quick" in sys.argv else 1_000_000
    sizes = (100, size // 10, size)
    with tempfile.TemporaryDirectory() as folder:
        files = {form: [Path(folder, f"{form} {n}") for n in sizes] for form in WRITERS}
        # A child's peak memory starts from its parent's, so this process stays small until they are done.
        with ProcessPoolExecutor(1) as pool:
            for form, paths in files.items():
                list(pool.map(partial(write, form), sizes, paths))
        for form, paths in files.items():
            idle, small, large = map(peak, paths)
            verdict(f"{form}, peak GB at {size:,} failures", large, most=1.5)
            verdict(f"{form}, added memory against a tenth", (large - idle) / (small - idle), most=12)
        for form, paths in files.items():
            _, small, large = (cpu_time(partial(br.read, path))[0] for path in paths)
            verdict(f"{form}, time against a tenth", large / small, most=12, detail=f"{large:.2f} s")


if __name__ == "__main__":
    main()
