"""The block diagram against a plain Python event loop.

Run: python benchmarks/imperfect_repair.py
"""

import math
import random
import time
from pathlib import Path

import numpy as np
from measure import best_time

import bayesrepair as br

CAR = Path(__file__).parents[1] / "models" / "diagrams" / "racing_car_truth.toml"
HISTORIES, HORIZON = 100_000, 3000


def timed(work, repeats=1):
    """Return the least CPU time of some runs, and the result."""
    return best_time(work, most=repeats, budget=math.inf, clock=time.process_time)


def plain_loop():
    """Return the mean failures of the same car, simulated one event at a time."""
    rng = random.Random(1)
    weibull, lognormal = rng.weibullvariate, rng.lognormvariate
    lives = (
        [(weibull, 474, 5.8)] * 2 + [(weibull, 556, 5.8)] * 2 + [(weibull, 1230, 2.6), (weibull, 1606, 2.14)]
    )
    lives += [(lognormal, 7.215, 0.563), (lognormal, 6.91, 0.5281)]
    failures = 0
    for _ in range(HISTORIES):
        due = [draw(a, b) for draw, a, b in lives] + [305.0]
        while (now := min(due)) <= HORIZON:
            event = due.index(now)
            failures += event < 8
            if 4 <= event < 8:
                renewed = (event,)
            else:
                renewed, due[8] = range(4), now + 305
            for part in renewed:
                draw, a, b = lives[part]
                due[part] = now + draw(a, b)
    return failures / HISTORIES


def diagram():
    car = br.Diagram.read(CAR)
    br.simulate_diagram(car, HORIZON, histories=100)  # compiles the event loop
    ours, result = timed(lambda: br.simulate_diagram(car, HORIZON, histories=HISTORIES, seed=1), 3)
    theirs, mean = timed(plain_loop)
    row = result.expected_failures.iloc[0]
    np.testing.assert_allclose(row["estimate"], mean, atol=4 * math.sqrt(2) * row["error"])
    print(
        f"{HISTORIES:,} racing cars: {theirs / ours:.0f} times faster than a Python loop (target: 30 or more)"
    )


if __name__ == "__main__":
    diagram()
