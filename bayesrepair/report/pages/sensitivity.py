"""The pages about priors: their sensitivity analysis, and those from earlier fleets."""

from functools import partial

import pandas as pd

from bayesrepair import plots
from bayesrepair.bayes.history.borrowing import History
from bayesrepair.data.fleet import headline
from bayesrepair.decisions.shared import share
from bayesrepair.plots.prior_influence import MOST_FLEETS, quantities
from bayesrepair.report.page import Page, Picture, Section, page_of, sentences_of
from bayesrepair.studies.sensitivity.influence import CONFLICT, SENSITIVE
from bayesrepair.studies.sensitivity.result import (
    Sensitivity,
    baseline,
    conflict_lines,
    estimates,
    parameter_blocks,
    reading_key,
    table_blocks,
    weight_blocks,
)

_WEIGHT = "At 0% the earlier fleets are ignored. At 100% the new data cannot set them aside."
_CAPTIONS = {
    "forecast": "The fleet's forecast under each set of priors.",
    "p_rising": "Outside the dashed lines, a trend counts as established.",
    "overhaul_age": "The age of least expected cost. The table's regret says how much that matters.",
}
_HISTORY = "Each earlier fleet on its own, and below them the prior for a new fleet."
_HISTORY_KEY = (
    "Medians with {} intervals. worth is in failures, and between is the standard deviation of the "
    "logarithm from fleet to fleet."
)


def _conclusions(result: Sensitivity) -> Section:
    size = (6.4, 0.9 + 0.32 * len(result.table))
    pictures = [
        Picture(
            partial(plots.sensitivity, result, name),
            _CAPTIONS.get(name, f"{name} under each set of priors."),
            size,
        )
        for name in quantities(result)
        if name in _CAPTIONS or name in estimates(result.table)
    ]
    return Section(
        "Conclusions under each set of priors", [*table_blocks(result), reading_key(result), *pictures]
    )


def _priors(result: Sensitivity) -> Section:
    table = pd.DataFrame({name: post._fitted.prior_texts for name, post in result.fits.items()}).T.fillna("")
    pictures = [
        Picture(
            partial(plots.prior_predictive, result, name),
            f"What the priors named {name!r} expect before any data, beside the observed mean (MCF).",
            (6.4, 3.0),
        )
        for name in result.prior_curves.index.unique(0)
    ]
    return Section("The priors", [table, *parameter_blocks(result), *pictures])


@page_of.register
def _sensitivity(result: Sensitivity) -> Page:
    base, tipping = baseline(result), result.tipping_point
    sections = [_conclusions(result)]
    if result.by_weight is not None:
        drawn = estimates(result.table)
        pictures = [
            Picture(partial(plots.history_weight, result, name), _WEIGHT, (6.4, 3.0)) for name in drawn
        ]
        sections.append(Section("The weight of history", [*weight_blocks(result), *pictures]))
    if tipping:
        caption = "The baseline's prior slides along the axis, and keeps its width."
        sections.append(
            Section("Tipping point", [tipping, Picture(partial(plots.tipping_point, result), caption)])
        )
    conflict = (
        "Each prior is compared with what the data say of its parameter under very wide priors. A p-value "
        f"below {CONFLICT}, after allowing for the number of parameters, is a conflict."
    )
    scaling = (
        "How far each posterior moves when the prior, or the likelihood, is given slightly more or less "
        f"weight. Values from {SENSITIVE} count as sensitive."
    )
    checks = [f"{name} ({post.engine}): {post.diagnostics!r}" for name, post in result.fits.items()]
    sections += [
        _priors(result),
        Section("Conflict with the data", [*conflict_lines(result), conflict, result.conflicts]),
        Section("Power-scaling", [scaling, result.power_scaling.round(3)]),
        Section("Diagnostics and notes", [*checks, *result.notes]),
    ]
    failed = (
        [] if result.ok else ["Do not rely on this result: a fit failed its checks, which are given below."]
    )
    chains, draws = base._fitted.shape
    return Page(
        f"Prior sensitivity of the {base._fitted.model.title} process",
        [*failed, result.verdict, *conflict_lines(result), f"The data: {headline(base.fleet)}"],
        sections,
        {
            "Process": repr(base.process),
            "Sampling": f"{chains} chains of {draws:,} draws",
            "Seed": result.seed,
        },
        base.fleet,
    )


@page_of.register
def _history(result: History) -> Page:
    size = (6.4, 1.5 + 0.25 * min(len(result.fleets), MOST_FLEETS))
    pictures = [Picture(partial(plots.history, result, name), _HISTORY, size) for name in result]
    key = _HISTORY_KEY.format(share(result.probability))
    sections = [
        Section(
            "The priors",
            [*pictures, result.table, key, *(f"{k} ~ {v!r}" for k, v in result.items())],
        ),
        Section("The earlier fleets", [result.fleets]),
    ]
    repeat = {"Shape spread": result.shape_spread, "Level spread": result.level_spread, "Seed": result.seed}
    answer = sentences_of(result)
    return Page("Priors from earlier fleets", answer, sections, repeat)
