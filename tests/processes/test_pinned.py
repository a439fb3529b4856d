"""Every kind's log-likelihood, expected counts and PyMC variables are those of the release.

`pinned.json` holds what `figures` and `variables` gave at commit 5bc6eaf. Add to it; never rewrite it.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesrepair as br
from bayesrepair.cli.notation import as_process
from bayesrepair.processes.binding import bind

from kinds import IN_SERVICE, KINDS

LOADS = {"system": list("1122334"), "time": [0, 400, 0, 650, 0, 200, 0], "load": [3, 5, 6, 2, 4, 5, 3]}
SITES = {"1": "coast", "2": "coast", "3": "inland", "4": "inland"}
CALENDAR = "changes={'seals': '2021-01-01'}, season=2"
BOTH = {"level_cv": 0.4, "beta_spread": 0.2}
NESTED = {
    "pooled covariates": (
        "hierarchical(with_covariates(power_law, [site]))",
        {"beta": 1.5, "effect": 0.5, "level_cv": 0.4, "m_ref": 9},
    ),
    "own shapes, changing": (
        "hierarchical(with_covariates(power_law, [load, site]), vary=[m_ref, beta])",
        {"beta": 1.5, "effect": [0.5, -0.2], "m_ref": 9} | BOTH,
    ),
    "own shapes, piecewise": (
        "hierarchical(piecewise(breaks=[500], join=jump), vary=[m_ref, beta])",
        {"beta": [1, 2], "step": 2, "m_ref": 9} | BOTH,
    ),
    "unpooled shapes": (
        "unpooled(vary=[m_ref, beta])",
        {"system_beta": [1, 1.2, 1.4, 2], "system_n_expected": [5, 6, 7, 8]},
    ),
    "pooled calendar": (
        f"hierarchical(with_calendar(with_covariates(log_linear, [load]), {CALENDAR}))",
        {"slope": 1, "effect": [0.5, -0.3], "season": [0.3, 0, 0.1, -0.2], "level_cv": 0.4, "m_ref": 9},
    ),
    "drifting break": (
        "drifting(piecewise(breaks=[500]), bins=7)",
        {"beta": [1, 2], "drift": 0.5, "burst": 0.1, "m_ref": 9},
    ),
}
CASES = KINDS | NESTED
PINNED = Path(__file__).with_name("pinned.json")


def ages(start, end, count):
    return (start + (end - start) * (np.arange(1, count + 1) / (count + 0.7)) ** 0.8).round(1)


def fleet_for(text):
    """Return a fleet with every kind of censoring that the process takes."""
    if "calendar" in text:
        starts, ends = np.array(IN_SERVICE, dtype="datetime64[D]"), [1000, 900, 800, 1000]
        times = [ages(0, end, 5 + 2 * i) for i, end in enumerate(ends)]
        return br.Fleet.from_times(times, end=ends, start=starts, unit="days").with_changes(LOADS)
    if any(name in text for name in ("kijima", "renewal", "by_mode")):
        rows = [(name, t, "failure") for name in "1234" for t in ages(0, 700 + 70 * int(name), 4 + int(name))]
        frame = pd.DataFrame(rows, columns=["system", "time", "event"])
        return br.Fleet.from_frame(frame.assign(mode=np.resize(list("aabc"), len(frame))))
    rows = [("1", t, "failure") for t in ages(0, 1000, 9)] + [("1", 450, "overhaul"), ("1", 1000, "end")]
    rows += [("2", t, "failure") for t in [*ages(100, 300, 2), *ages(600, 900, 6)]]
    rows += [("2", 100, "start"), ("2", 300, "end"), ("2", 600, "start"), ("2", 900, "end")]
    counts = {"3": [(0, 500, 4)], "4": [(0, 20, 1), (20, 300, 0), (300, 800, 7)]}
    counted = br.Fleet.from_times({"3": ages(500, 1000, 5)}, end=1000, start=500, counts=counts).to_frame()
    frame = pd.concat([pd.DataFrame(rows, columns=["system", "time", "event"]), counted], ignore_index=True)
    return br.Fleet.from_frame(frame.assign(site=frame["system"].map(SITES))).with_changes(LOADS)


def figures(kind):
    text, truth = CASES[kind]
    model = bind(as_process(text), fleet_for(text))
    p = model.point(truth)
    if "drifting" in text:
        wave = 0.4 * np.sin(np.arange(len(model.coords["bin"])))[None]
        p |= {"walk": wave, "log_factor": wave}
    p = model.complete(p)
    found = {"loglik": model.loglik(p), "pointwise": model.pointwise(p, model.folds)}
    found |= {name: p[name] for name in model.reported if name in p}
    start, end = np.array([0.0, 300, 850]), np.array([420.0, 700, 1400])
    systems = {"fleet": None, "second": np.array([1])} | (
        {} if "unpooled" in text else {"new": np.array([-1])}
    )
    for name, system in systems.items():
        found[f"expected, {name}"] = model.expected(p, start, end, system)
        if model.minimal_repair:
            found[f"intensity, {name}"] = model.intensity(p, end, system)
            found[f"reliability, {name}"] = model.reliability(p, end - 50, end, system)
    if model.minimal_repair:
        windows = model.fleet._records.windows
        found["windows"] = model.expected_in(p, windows.cycle, windows.start, windows.end)
    return {name: np.ravel(values).tolist() for name, values in found.items()}


def variables(kind):
    text = CASES[kind][0]
    model = br.build(fleet_for(text), as_process(text))
    return sorted(name for name in model.named_vars if not name.startswith("data_"))


@pytest.fixture(scope="module")
def pinned():
    return json.loads(PINNED.read_text())


@pytest.mark.parametrize("kind", json.loads(PINNED.read_text()))
def test_likelihood_and_expected_counts(kind, pinned):
    found = figures(kind)
    for name, values in pinned[kind]["figures"].items():
        np.testing.assert_allclose(found[name], values, rtol=1e-9, atol=1e-12, err_msg=name)


@pytest.mark.parametrize("kind", json.loads(PINNED.read_text()))
def test_build_keeps_its_variables(kind, pinned):
    assert set(pinned[kind]["variables"]) <= set(variables(kind))
