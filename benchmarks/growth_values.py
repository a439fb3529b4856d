"""Print the table of growth and demonstration tests in docs/validation.md: each published figure beside ours.

Run ``python benchmarks/growth_values.py``. The rows on field data need ``BAYESREPAIR_FIELD_DATA``.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from reference_values import like

import bayesrepair as br

MODES = pd.read_csv(Path(__file__).parents[1] / "models/data/test_fix_find_test_modes.csv")
# ReliaSoft rounds halves up.
ROUNDED = MODES.assign(effectiveness=np.floor(10 * MODES["effectiveness"] + 0.5) / 10)
RELIABILITY, QUOTED = "The `reliability` package's manual", "second-hand"


def projection(name, modes, *stages, **options):
    found = br.mle.growth_projection(br.datasets.load(name), modes, **options)
    return [getattr(found, stage) for stage in stages]


def rows():
    """Yield what is computed, the source, its figures and ours."""
    first, second, handbook = "test_find_test", "test_fix_find_test", f"MIL-HDBK-189C, {QUOTED}"
    both = ("projected", "potential")
    yield "Test-find-test: projected, potential", handbook, "15.13 22.45", projection(first, MODES, *both)
    yield "By maximum likelihood", handbook, "14.81", projection(first, MODES, "projected", unbiased=False)
    stages = ("demonstrated", "projected")
    ours = projection(second, MODES, *stages)
    yield (
        "Test-fix-find-test: demonstrated, projected",
        f"MIL-HDBK-00189A, {QUOTED}",
        "7.84708 11.29418",
        ours,
    )
    yield "By maximum likelihood", handbook, "7.71 10.82", projection(second, MODES, *stages, unbiased=False)
    ours = projection(second, ROUNDED, *both)
    yield (
        "Effectiveness to one decimal: projected, potential",
        f"ReliaSoft, {QUOTED}",
        "11.3182 14.9957",
        ours,
    )
    plan = br.growth_plan(initial=48, first_phase=500, growth_rate=0.3, length=3000)
    yield (
        "Idealised curve at 3000: MTBF, failures",
        handbook,
        "117.4 36.5",
        [plan.goal, plan.expected_failures(3000)],
    )
    plan = br.growth_plan(initial=25, goal=90, length=30_000, addressed=0.95, effectiveness=0.8)
    yield "PM2's potential", handbook, "104.17", [plan.potential]
    if field := os.environ.get("BAYESREPAIR_FIELD_DATA"):
        fleet = br.read(Path(field) / "reliawiki_growth_22.csv")
        fits = [br.mle.fit(fleet, method=method) for method in ("mle", "least_squares")]
        ours = [br.time_to_goal(fit, 35, cumulative=True).age for fit in fits]
        yield (
            "reliawiki_growth_22 reaches a cumulative MTBF of 35: Crow, Duane",
            RELIABILITY,
            "1087.18769 1154.77862",
            ours,
        )
    test = br.demonstration_test
    ours = [
        test(length=19_520, failures=7, confidence=0.9).mtbf,
        test(length=10_000, failures=6, confidence=0.8).mtbf,
    ]
    yield (
        "MTBF shown by 7 failures in 19,520 at 90%, and 6 in 10,000 at 80%",
        RELIABILITY,
        "1658.3248535 1101.8815940",
        ours,
    )
    ours = [test(expected_failures=10, age=5, systems=6, failures=2, confidence=0.8).length]
    yield "Years on 6 systems to show 10 failures in 5 years", "ReliaSoft", "0.36", ours


if __name__ == "__main__":
    warnings.simplefilter("ignore", br.AnalysisWarning)
    print("| Quantity | Source | Its figure | Ours |\n|---|---|---|---|")
    for what, source, right, ours in rows():
        texts = [like(text, value) for text, value in zip(right.split(), ours, strict=True)]
        found = "Same" if texts == right.split() else ", ".join(texts)
        print(f"| {what} | {source} | {', '.join(right.split())} | {found} |")
