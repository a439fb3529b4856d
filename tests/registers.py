"""Simulated registers of pipes, whose true rates are known."""

import numpy as np
import pandas as pd

import bayesrepair as br

MATERIALS = {"iron": 4.0, "steel": 1.0, "plastic": 0.25}


def pipes(n=1500, seed=1, rate=0.1, until=10, swap_at=None):
    """Return a fleet watched for ten years, and each pipe's present breaks a year.

    The rate is in proportion to `length`, and depends on `material`. At `swap_at`, iron and plastic trade
    rates. The columns `colour` and `survey` say nothing.
    """
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "length": rng.lognormal(0, 0.8, n),
            "material": rng.choice(list(MATERIALS), n),
            "colour": rng.choice(["red", "blue", None], n),
            "survey": np.where(rng.random(n) < 0.2, np.nan, rng.normal(size=n)),
        }
    )
    factor, change = table["material"].map(MATERIALS), until if swap_at is None else swap_at
    before, now = (rate * table["length"] * x for x in (factor, factor if swap_at is None else 1 / factor))
    times = [
        np.sort(np.r_[rng.uniform(0, change, a), rng.uniform(change, until, b)])
        for a, b in zip(rng.poisson(before * change), rng.poisson(now * (until - change)), strict=True)
    ]
    return with_columns(br.Fleet.from_times(times, until, unit="years"), table), now.to_numpy()


def with_columns(fleet, table):
    """Return the fleet with these further covariates, by way of the reader."""
    frame, table = fleet.to_frame(), pd.DataFrame(table).set_axis(list(fleet.systems))
    names = [*fleet.covariates, *table.dropna(axis=1, how="all")]
    return br.read(frame.join(table, on="system"), covariates=names, unit=fleet.unit)
