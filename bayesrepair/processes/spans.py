"""The likelihood when the factor on the rate changes from one span of a system's life to the next.

With a factor f that is constant in each piece of a window, the window's expected count is Σ f ΔM over its
pieces, and a failure's log intensity gains log f. A counted window is not cut: its count is Poisson about
the whole sum.
"""

import math
from typing import Any

import numpy as np
from scipy import special

from bayesrepair.data.fleet import records_of
from bayesrepair.processes.baselines.break_likelihood import LOG_ZERO
from bayesrepair.processes.baselines.power_law import PowerLawModel
from bayesrepair.processes.course import Course
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.poisson import PoissonModel
from bayesrepair.processes.pooling import frailty
from bayesrepair.processes.terms import season


def _distinct(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return one row for each distinct combination, in sorted order; which each row is; and their counts."""
    order = np.lexsort(columns[::-1])
    fresh = np.ones(len(order), dtype=bool)
    fresh[1:] = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    which = np.empty(len(order), dtype=int)
    which[order] = np.cumsum(fresh) - 1
    return order[fresh], which, np.bincount(which).astype(float)


def arrays(shape: PoissonModel, course: Course, folds: Folds, *, own_beta: bool = False) -> dict[str, Any]:
    """Return the data for `terms`. With `own_beta` the folds are the systems, and each has its own β."""
    records, windows, scale = records_of(shape.fleet), folds.windows, shape.ref_age
    cycles, counted = records.cycles, windows.counted & (windows.failures > 0)
    pieces = course.cut(
        cycles.system[windows.cycle], cycles.offset[windows.cycle], windows.start, windows.end
    )
    hits, fold = course.struck(shape.fleet), folds.window[pieces.span]
    design, cell = np.unique(course.steps.values, axis=0, return_inverse=True)
    cell, count = cell.ravel(), windows.failures[counted].astype(float)

    # Systems that entered service together share their pieces, and then one rise of M serves them all.
    one, rise, _ = _distinct(fold * own_beta, pieces.start, pieces.end)
    # A part is all the pieces of a fold that have the same factor.
    part, within, _ = _distinct(fold, cell[pieces.step], pieces.season)
    use, _, copies = _distinct(within, rise)
    hit, _, hit_count = _distinct(folds.failure, cell[hits.step], hits.season)
    d = {
        "counts": folds.counts,
        "constant": -math.log(scale) * np.bincount(folds.failure, minlength=len(folds))
        - np.bincount(folds.window[counted], special.gammaln(count + 1), len(folds)),
        "cells": design,
        "start": pieces.start[one] / scale,
        "end": pieces.end[one] / scale,
        "use_rise": rise[use],
        "use_part": within[use],
        "use_copies": copies,
        "hit_count": hit_count,
        "age": records.failures.age / scale,
        "age_weight": np.ones(len(records.failures)),
    }
    groups = {"part_fold": fold[part], "hit_fold": folds.failure[hit], "age_fold": folds.failure}
    places = {"part": (pieces, part), "hit": (hits, hit)}
    if isinstance(shape, PowerLawModel):
        # The log rate is linear in log age, so a fold's failures count as that many at their geometric mean.
        one_each, which, d["age_weight"] = _distinct(folds.failure)
        d["age"] = np.exp(np.bincount(which, np.log(d["age"])) / d["age_weight"])
        groups["age_fold"] = folds.failure[one_each]
        start, end = d.pop("start"), d.pop("end")
        with np.errstate(divide="ignore"):
            d |= {"log_end": np.log(end), "log_ratio": np.maximum(np.log(start / end), LOG_ZERO)}
    if windows.counted.any():  # even if all are 0, so that simulated fleets share one compiled model
        share = np.flatnonzero(counted[pieces.span])
        window = (np.cumsum(counted) - 1)[pieces.span[share]]
        d |= {"count": count, "share_rise": rise[share], "share_window": window}
        groups["count_fold"], places["share"] = folds.window[counted], (pieces, share)
    for name, (source, rows) in places.items():
        d[f"{name}_cell"] = cell[source.step[rows]]
        if course.dates is not None:
            d[f"{name}_season"] = source.season[rows] % season.STEPS
    if own_beta:
        groups["rise_fold"] = fold[one]
    return d | (groups if len(folds) > 1 or own_beta else {})


def terms(
    shape: PoissonModel,
    d: dict[str, Any],
    p: dict[str, Any],
    log_ratio: Any,
    log_season: Any,
    xp: Ops,
    beta: Any = None,
) -> tuple[Any, Any]:
    """Return each fold's shape term and exposure.

    `log_ratio` is the log factor of each row of `cells`, and `log_season` that of each step of the year.
    Either may be None.
    """
    logs = {name: x for name, x in {"cell": log_ratio, "season": log_season}.items() if x is not None}
    factors = {name: xp.exp(x) for name, x in logs.items()}

    def local(fold: str) -> dict[str, Any]:
        if beta is None:
            return p
        return p | {"beta": beta[..., d[fold], :] if frailty.has_segments(shape) else beta[..., d[fold]]}

    def total(values: Any, fold: str) -> Any:
        return xp.group_sum(values, d.get(fold), d["counts"])

    def scaled(values: Any, name: str) -> Any:
        for kind, factor in factors.items():
            values = values * factor[..., d[f"{name}_{kind}"]]
        return values

    if "log_end" in d:  # the power law, with every logarithm taken once
        power = local("rise_fold")["beta"]
        rise = -xp.exp(power * d["log_end"]) * xp.expm1(power * d["log_ratio"])
    else:
        rise = shape.increment(d["start"], d["end"], local("rise_fold"), xp)
    exact = total(d["age_weight"] * shape.log_rate(d["age"], local("age_fold"), xp), "age_fold")
    raised = total(d["hit_count"] * sum(x[..., d[f"hit_{kind}"]] for kind, x in logs.items()), "hit_fold")
    found = d["constant"] + exact + raised
    if "count" in d:
        mean = xp.group_sum(scaled(rise[..., d["share_rise"]], "share"), d["share_window"], d["count"])
        found = found + total(d["count"] * xp.log(mean), "count_fold")
    parts = xp.group_sum(d["use_copies"] * rise[..., d["use_rise"]], d["use_part"], d["part_cell"])
    return found, total(scaled(parts, "part"), "part_fold")
