"""Dated fleets for the monitor, simulated without the package."""

import numpy as np
import pandas as pd

import bayesrepair as br

START = pd.Timestamp("2020-01-01")
MODES = {"seal": 0.5, "bearing": 0.25, "motor": 0.15, "valve": 0.08, "shaft": 0.02}


def orders(seed, systems=20, rate=4.0, days=1080, beta=1.0, spread=0.0, skew=0.6):
    """Return repair orders. `rate` is a system's failures in 360 days, and `spread` that of log levels."""
    rng = np.random.default_rng(seed)
    level = rng.lognormal(-(spread**2) / 2, spread, systems)
    system = np.repeat(np.arange(systems), rng.poisson(level * rate * days / 360))
    count = len(system)
    return pd.DataFrame(
        {
            "system": system,
            "time": days * rng.random(count) ** (1 / beta),
            "mode": rng.choice(list(MODES), count, p=list(MODES.values())),
            "cost": rng.lognormal(6, skew, count),
            "downtime": rng.lognormal(-3, skew, count),
        }
    )


def extra(seed, first, last, **options):
    """Return more orders, between two days."""
    more = orders(seed, days=last - first, **options)
    return more.assign(time=more["time"] + first)


def fleet_of(*tables, systems=20, days=1080, dated=True):
    """Read orders as a fleet that was watched from new for so many days, at two sites."""
    ends = pd.DataFrame({"system": np.arange(systems), "time": float(days), "event": "end"})
    frame = pd.concat([*(x[x["time"] <= days].assign(event="failure") for x in tables), ends])
    if dated:
        frame["date"] = START + pd.to_timedelta(frame["time"], "D").dt.round("s")
    frame["site"] = np.where(frame["system"] % 2, "odd", "even")
    return br.read(
        frame.reset_index(drop=True), unit="days", downtime_unit="days" if "downtime" in frame else None
    )
