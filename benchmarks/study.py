"""The README's headline table, and the study's speed, memory and use of a second core.

Run ``python benchmarks/study.py``, or name some parts: headline, speed, groups, memory, workers. ``--quick``
makes each a tenth of the size. Set OMP_NUM_THREADS=1, and keep two cores free for the last part.
"""

import contextlib
import sys
import time
import tracemalloc
import warnings
from functools import partial

import numpy as np
import pandas as pd
from measure import best_time, cpu_seconds, verdict

import bayesrepair as br
from bayesrepair._common.execution import workers as pool_of

TRUTH = {"beta": 1.5, "lam": 1e-4}  # 9.5 failures on three systems


def study(replicates, **options):
    """Run the default study: two posteriors and three classical intervals, for four quantities."""
    return br.small_fleet_study(
        truth=TRUTH, systems=3, end=1000, replicates=replicates, seed=1, progress=False, **options
    )


def headline(scale):
    truth = {"beta": [0.6, 1, 1.5, 2.5], "n_expected": [4, 8, 20]}
    replicates = 20_000 // scale
    table = br.small_fleet_study(
        truth=truth,
        systems=3,
        end=1000,
        horizon=500,
        replicates=replicates,
        quantities=["forecast"],
        wrong_prior=False,
        seed=1,
    ).table
    table[["beta", "expected"]] = table["truth"].str.extract(r"beta=(.*), n_expected=(.*)").astype(float)
    print(f"90% forecast intervals: 3 systems, a horizon of half their age, {replicates:,} fleets a cell")
    shares = table.pivot_table("coverage", "expected", ["method", "beta"])
    print(shares.to_string(float_format="{:.1%}".format))
    print("\n| Expected failures | Posterior | Plug-in | Fleets with no MLE |\n|---|---|---|---|")
    for expected, rows in table.groupby("expected"):
        posterior, plug_in = (rows[rows["method"] == method] for method in ("posterior", "mle"))
        spans = [f"{x['coverage'].min():.0%} to {x['coverage'].max():.0%}" for x in (posterior, plug_in)]
        print(f"| {expected:g} | {' | '.join(spans)} | {plug_in['no_estimate'].mean() / replicates:.2%} |")
    print(f"Ranges are over β. Standard errors are at most {table['coverage_se'].max():.2%}.")


def speed(scale):
    try:
        import surpyval
        from surpyval.recurrent import CrowAMSAA
    except ImportError:
        print("The comparison needs SurPyval: pip install '.[bench]'.")
        return
    rows = []
    for seed in range(200 // scale):
        frame = br.simulate(br.PowerLaw(), TRUTH, end=[1000] * 3, seed=seed).to_frame()
        ended = frame["event"].isin([0, "end"]).astype(int)
        rows.append((frame["time"].to_numpy(), pd.factorize(frame["system"])[0], ended.to_numpy()))
    # The loop only fits: it simulates nothing, and asks for no interval or forecast.
    rates = {}
    for name, priors in {"its own": None, "our": {"beta": surpyval.LogNormal.from_params([0, 0.75])}}.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            CrowAMSAA.fit_bayes(*rows[0], priors=priors)
            start = time.process_time()
            for row in rows:
                # It refuses a few of the smallest fleets; those count as done.
                with contextlib.suppress(ValueError):
                    CrowAMSAA.fit_bayes(*row, priors=priors)
        rates[name] = len(rows) / (time.process_time() - start)
        print(f"SurPyval's fit_bayes, with {name} prior on β: {rates[name]:,.1f} fleets a CPU second")
    replicates = 10_000 // scale
    ours = replicates / best_time(partial(study, replicates), clock=time.process_time)[0]
    ratio = ours / max(rates.values())
    verdict("Study over the faster loop", ratio, least=20, detail=f"{ours:,.0f} fleets a CPU second.")


def groups(scale):
    """Compare two groups of five systems, in a batch and fleet by fleet by NUTS and maximum likelihood."""

    def run(replicates, engine):
        return br.small_fleet_study(
            br.WithCovariates(br.PowerLaw(), ["fix"]),
            {"beta": 1.3, "m_ref": 4, "rate_ratio": 0.5},
            systems=10,
            end=1000,
            covariates={"fix": ["no", "yes"]},
            quantities=["rate_ratio"],
            wrong_prior=False,
            replicates=replicates,
            engine=engine,
            seed=1,
            progress=False,
        ).table.set_index("method")

    rates, tables = {}, {}
    for engine, replicates in {None: 20_000 // scale, "nuts": 200 // scale}.items():
        run(1, engine)  # compiling does not count
        seconds, tables[engine] = best_time(partial(run, replicates, engine), most=1, clock=cpu_seconds)
        rates[engine] = replicates / seconds
    detail = f"{rates[None]:,.0f} and {rates['nuts']:.1f} fleets a CPU second."
    verdict("Batched power over fleet by fleet", rates[None] / rates["nuts"], least=100, detail=detail)
    for measure in ("power", "coverage", "width", "bias"):
        batch, single = (table[[measure, f"{measure}_se"]].to_numpy() for table in tables.values())
        apart = abs(batch[:, 0] - single[:, 0]) / np.hypot(batch[:, 1], single[:, 1])
        detail = f"The posterior's is {batch[0, 0]:.3f} and {single[0, 0]:.3f}."
        verdict(f"Standard errors between the two paths' {measure}", apart.max(), most=4, detail=detail)


def memory(scale):
    study(10)
    peaks = {}
    for replicates in (10_000 // scale, 100_000 // scale):
        tracemalloc.start()
        study(replicates)
        peaks[replicates] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    small, large = peaks.values()
    detail = ", ".join(f"{peak:.1f} MB with {replicates:,}" for replicates, peak in peaks.items())
    verdict("Peak memory at ten times the replicates", large / small, most=1.2, detail=detail)


def workers(scale):
    def run(jobs):
        with pool_of(jobs, None) as executor:  # starting the processes counts
            return study(200_000 // scale, executor=executor).table

    study(10)
    (one, first), (two, second) = (best_time(partial(run, jobs), most=1) for jobs in (1, 2))
    detail = f"{one:.1f} s and {two:.1f} s; identical tables: {first.equals(second)}."
    verdict("Two workers over one", one / two, least=1.6, detail=detail)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (headline, speed, groups, memory, workers)}
    for name in [word for word in sys.argv[1:] if word != "--quick"] or parts:
        parts[name](10 if "--quick" in sys.argv else 1)
        print()
