"""The full simulation-based calibration of the engines: about 12 CPU-minutes.

Run ``python benchmarks/calibration.py``; ``--jobs 2`` uses two cores, and ``--quick`` a tenth of the fleets.
The exit status is 1 if any case fails.
"""

import argparse
import sys
import time
from pathlib import Path

from bayesrepair._common.execution import workers

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # the tests run the same cases, on fewer fleets
from sbc import calibrate, standard_cases

RUNS = [  # the case, the engine, and the number of fleets
    ("power law, mixed censoring", "exact", 5000),
    ("power law, mixed censoring", "nuts", 300),
    ("piecewise, unknown break", "exact", 1500),
    ("piecewise, unknown break", "nuts", 50),
    ("hierarchical level", "exact", 1000),
    ("hierarchical level", "nuts", 80),
    ("hierarchical level and beta", "nuts", 60),
    ("drifting, mixed censoring", "laplace", 400),
    ("drifting, mixed censoring", "nuts", 80),
    ("failure modes", "exact", 200),
    ("pooling, covariates, calendar and drift", "nuts", 80),
    ("systems within groups", "nuts", 60),
    ("retirement, late entry", "nuts", 100),
    ("modes by system", "nuts", 60),
    ("Kijima with levels and a covariate", "nuts", 158),
]
DRAWS = {"exact": 50, "laplace": 50, "nuts": 500}  # in each of two chains; 99 of them are ranked


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", type=int, nargs="*", help="the rows to run, from 1; by default all")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--quick", action="store_true")
    options, cases, passed = parser.parse_args(), standard_cases(), True
    print(
        "| Case | Engine | Fleets | 90% coverage | Least p-value | Fits that diverged | Verdict | Seconds |"
    )
    print("|---" * 8 + "|")
    with workers(options.jobs, None) as executor:
        for seed, (name, engine, fleets) in enumerate(RUNS):
            if options.rows and seed + 1 not in options.rows:
                continue
            start, size = time.perf_counter(), fleets // (10 if options.quick else 1)
            result = calibrate(
                cases[name], size, engine=engine, draws=DRAWS[engine], seed=seed, executor=executor
            )
            table, passed = result.table, passed and result.ok
            cells = [
                f"{name} | {engine} | {size:,}",
                f"{table['coverage'].min():.1%} to {table['coverage'].max():.1%}",
                f"{table['p_value'].min():.2g} of {len(table)} ({table['p_value'].idxmin()})",
                f"{result.diverged} | {'pass' if result.ok else 'FAIL'}",
                f"{time.perf_counter() - start:.0f}",
            ]
            print(f"| {' | '.join(cells)} |", flush=True)
    return int(not passed)


if __name__ == "__main__":
    sys.exit(main())
