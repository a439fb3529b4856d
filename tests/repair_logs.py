"""Fleets whose failures have modes, costs and downtime."""

from dataclasses import replace

import numpy as np

import bayesrepair as br
from bayesrepair.data.fleet import with_records


def marked(fleet, **columns):
    """Give the failures values of `mode`, `component`, `cost` or `downtime`, repeated as far as needed."""
    failures = fleet._records.failures
    kinds = {"mode": object, "component": object, "cost": float, "downtime": float}
    values = {
        name: np.resize(np.array(x, kinds[name], ndmin=1), len(failures)) for name, x in columns.items()
    }
    return with_records(fleet, failures=replace(failures, **values))


def steady(failures, end, systems=1, unit=None, **columns):
    """Return systems that each have this many evenly spaced failures."""
    times = (np.arange(failures) + 0.5) * end / failures
    return marked(br.Fleet.from_times(dict.fromkeys(range(systems), times), end=end, unit=unit), **columns)


def known_rate(fleet, rate, draws=2000):
    """Return a posterior that is sure of a constant failure rate."""
    return br.fit(fleet, br.ConstantRate(), priors={"lam": rate}, engine="exact", draws=draws, seed=1)


def three_modes(systems=12, seed=1):
    """Return pumps with a growing, dear mode, a steady one, and a fading, cheap one."""
    process = br.ByMode(modes=["bearing", "seal", "wiring"])
    truth = {"mode_m_ref": [4, 8, 5], "mode_beta": [3, 1, 0.5]}
    fleet = br.simulate(process, truth, np.linspace(700, 1000, systems), unit="hours", seed=seed)
    mode, rng = fleet._records.failures.mode, np.random.default_rng(seed)
    cost = np.select([mode == "bearing", mode == "seal"], [2000, 200], 50) * rng.lognormal(0, 0.4, len(mode))
    return marked(fleet, cost=cost, downtime=np.where(mode == "seal", 8, 1) * rng.exponential(size=len(mode)))


def near(draws, value, errors=4.5):
    """Say whether the mean of independent draws is within Monte Carlo error of a value."""
    draws = np.asarray(draws, dtype=float).ravel()
    return abs(draws.mean() - value) <= errors * draws.std() / np.sqrt(draws.size)
