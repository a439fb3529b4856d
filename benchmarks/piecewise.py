"""One unknown break: against the usual PyMC switch-point model, and against itself at ten times the size.

Run ``python benchmarks/piecewise.py``. Times are CPU seconds over all threads, with compiling left out.
"""

import logging
import time
import tracemalloc
from functools import partial

import numpy as np
import pymc as pm
from measure import best_time, verdict

import bayesrepair as br
from bayesrepair.bayes import compat

PROCESS = br.Piecewise(n_breaks=1)
cpu_time = partial(best_time, most=3, budget=10, clock=time.process_time)


def switch_point(fleet):
    """Return the CPU seconds and the draws of τ: NUTS on the smooth parameters, Metropolis on the break."""
    log_u = np.log(fleet._records.failures.age / fleet.max_age)
    with pm.Model():
        beta = pm.LogNormal("beta", 0, 0.75, shape=2)
        count = pm.Gamma("n_expected", 0.5, 1e-6, initval=fleet.n_failures)
        tau = pm.Uniform("tau", 0, fleet.max_age)
        cut = pm.math.log(tau / fleet.max_age)
        early = pm.math.log(beta[0]) + (beta[0] - 1) * log_u + (beta[1] - beta[0]) * cut
        late = pm.math.log(beta[1]) + (beta[1] - 1) * log_u
        pm.Potential(
            "failures", (pm.math.log(count) + pm.math.switch(log_u <= cut, early, late)).sum() - count
        )
        steps, marks = [pm.NUTS([beta, count]), pm.Metropolis([tau])], []
        trace = pm.sample(
            draws=1000,
            tune=500,  # as bayesrepair.fit
            chains=4,
            cores=1,
            step=steps,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
            callback=lambda **_: marks.append(time.process_time()),
        )
    return marks[-1] - marks[0], trace.posterior["tau"].values


def against_the_switch_point():
    coal = br.datasets.load("coal_disasters")
    seconds, tau = switch_point(coal)
    usual = compat.ess(tau, "bulk") / seconds
    for engine in ("nuts", "exact"):
        work = partial(br.fit, coal, PROCESS, engine=engine, seed=1)
        work()
        seconds, post = cpu_time(work)
        ours = compat.ess(post["tau"].values[..., 0], "bulk") / seconds
        medians = f"medians {post['tau'].median():.1f} and {np.median(tau):.1f}"
        detail = f"{ours:,.0f} against {usual:,.0f}; {medians}."
        verdict(f"Effective draws of τ a second, {engine} over switch-point", ours / usual, 20, detail=detail)


def goodness_of_fit():
    coal = br.datasets.load("coal_disasters")
    unknown = br.mle.fit(coal, PROCESS)
    searched, known = (
        cpu_time(partial(br.goodness_of_fit, fit, replicates=199, seed=1))[0]
        for fit in (unknown, br.mle.fit(coal, br.Piecewise(unknown["tau"])))
    )
    detail = f"{searched / 0.199:.1f} ms and {known / 0.199:.1f} ms a replicate."
    verdict("goodness_of_fit, an unknown break over a known one", searched / known, most=1, detail=detail)


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def scaling():
    fleets = [
        br.simulate(
            br.Piecewise([40]), {"beta": [1, 1.3], "n_expected": n}, np.linspace(50, 100, n // 100), seed=1
        )
        for n in (2000, 20_000)
    ]
    jobs = {engine: partial(br.fit, engine=engine, seed=1) for engine in ("nuts", "exact")} | {
        "mle": br.mle.fit
    }
    for name, job in jobs.items():
        works = [partial(job, fleet, PROCESS) for fleet in fleets]
        works[0]()
        for what, unit, (small, large) in (
            ("Time", "s", [cpu_time(work)[0] for work in works]),
            ("Memory", "MB", [peak_memory(work) for work in works]),
        ):
            detail = f"{small:.3g} {unit} and {large:.3g} {unit}."
            verdict(f"{what} for 20,000 failures over 2,000, {name}", large / small, most=12, detail=detail)


if __name__ == "__main__":
    logging.getLogger("pymc").setLevel(logging.ERROR)
    against_the_switch_point()
    goodness_of_fit()
    scaling()
