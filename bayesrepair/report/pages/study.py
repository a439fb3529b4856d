"""The pages of a small-fleet study and of its plan."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from bayesrepair import plots
from bayesrepair._common.results import blocks_of
from bayesrepair._common.text import figure
from bayesrepair.plots.studies import size_of
from bayesrepair.report.page import Page, Picture, Section, page_of
from bayesrepair.studies.fleet_study.planning import StudyPlan
from bayesrepair.studies.fleet_study.result import (
    Study,
    answer_lines,
    axes_of,
    caution_lines,
    rows_of,
    scope_line,
)

_TITLES = {
    "forecast": "The forecast count",
    "beta": "The shape β",
    "mtbf": "The MTBF",
    "intensity": "The failure rate",
    "overhaul_loss": "The cost of the chosen overhaul age",
}
_COVERAGE = (
    "The share of fleets whose interval held the truth. Left of the dashed line, a method is too sure."
)
_CAPTIONS = {
    "forecast": {
        "coverage": f"{_COVERAGE} A count's interval includes both ends, so with few failures a sound "
        "method lies to the right."
    },
    "beta": {
        "coverage": _COVERAGE,
        "width": "How closely β is known. A narrow interval is worth having only if its coverage holds.",
    },
    "overhaul_loss": {"bias": "How much more each method's overhaul age truly costs than the best age."},
}
_POWER = (
    "The share of fleets in which each method detects {}. Where the truth has no such effect, these are "
    "false alarms."
)
_METHODS = (
    '"posterior" is the median and the central interval. "mle" is the maximum-likelihood estimate with its '
    'Wald interval, or its plug-in forecast; "mle profile" and "mle exact" are the same estimate with the '
    "profile-likelihood and χ² intervals. Widths are medians. Each ± is one Monte Carlo standard error, and "
    "the bars in the pictures reach two. A bias or RMSE is huge where a few wild estimates swamp it."
)


def _pictures(study: Study, quantity: str) -> list[Picture]:
    captions = _CAPTIONS.get(quantity, {"coverage": _COVERAGE})
    if effect := study._design.detects(quantity):
        power = {"power": _POWER.format(effect)}
        captions = captions | power if quantity == "beta" else power | captions
    return [
        Picture(partial(plots.study, study, quantity, measure), caption, size_of(study))
        for measure, caption in captions.items()
    ]


def _with_error(value: float, error: float, share: bool) -> str:
    if pd.isna(value):
        return ""
    if math.isinf(value) or (abs(value) >= 1e9 and not error < abs(value) / 4):
        return "huge"
    if not share and 0 < error < math.inf and value:
        # Digits far below the error, or an error far below the third digit, would only widen the table.
        digits = min(-math.floor(math.log10(error)), 2 - math.floor(math.log10(abs(value))))
        value, error = round(value, digits) + 0.0, max(round(error, digits), 10.0**-digits)
    parts = (f"{value:.1%}", f"{100 * error:.1f}") if share else (figure(value), figure(error, 1))
    return parts[0] if pd.isna(error) else "\N{NO-BREAK SPACE}±".join(parts)


def _tables(
    study: Study, quantity: str, columns: dict[str, str] | None = None
) -> Iterator[str | pd.DataFrame]:
    """Yield a table for each truth, which keeps it narrow enough to print."""
    loss = quantity == "overhaul_loss"
    usual = {"coverage": "coverage", "width": "width", "bias": "bias", "rmse": "RMSE"}
    columns = columns or ({"bias": "mean", "median_error": "median"} if loss else usual)
    shown = rows_of(study, quantity, "bias").dropna(subset=["power"] if "power" in columns else [])
    for truth, rows in shown.groupby("truth", sort=False):
        table = rows[[*(name for name in axes_of(study) if name != "truth"), "method"]].copy()
        for measure, title in columns.items():
            share = loss or measure in ("coverage", "power")
            table[title] = [
                _with_error(x, se, share) for x, se in rows[[measure, f"{measure}_se"]].to_numpy()
            ]
        if "truth" in axes_of(study):
            yield f"Truth: {truth}"
        yield table.set_index(list(table.columns[: -len(columns)]))


def _missing(study: Study) -> list[str | pd.DataFrame]:
    if not (lines := caution_lines(study)):
        return ["Every method answered for every fleet."]
    counts = study.summary(study._design.quantities[0], "no_estimate").drop(columns="failures")
    counts = counts.loc[:, counts.any()]
    return [*lines, *([] if counts.empty else ["Fleets with no estimate:", counts])]


def _design_lines(study: Study) -> Iterator[str]:
    design, layout = study._design, study._design.layout
    yield scope_line(study)
    for truth in design.truths:
        name = "" if truth.name == truth.describe() else f' "{truth.name}"'
        yield f"Truth{name}: {truth.describe()}; reference age {truth.process.ref_age:,.6g}."
    watched = f"Systems are watched from age {layout.start:,.6g}"
    if layout.stagger:
        watched += f", the youngest for {layout.stagger:.0%} less time than the oldest"
    if layout.inspections is not None:
        watched += (
            f", and failures are only counted, at ages {', '.join(f'{x:g}' for x in layout.inspections)}"
        )
    if design.stop_after:
        watched += f", and each record ends at failure number {design.stop_after} if that comes first"
    yield watched + "."
    for name, values in layout.covariates.items():
        yield f"The systems' {name} takes these values in turn: {', '.join(map(str, values))}."
    if design.costs:
        yield f"A repair costs {design.costs[0]:,.6g} and an overhaul {design.costs[1]:,.6g}."


def _cells(study: Study) -> pd.DataFrame:
    table = study.summary(study._design.quantities[0], "no_estimate")[["failures"]]
    asked, cells = study._design.quantities, study._design.cells()
    fixed_age = study._design.age is not None or not study._design.stop_after
    settings = {
        "end": ("end", "end" not in axes_of(study)),
        "horizon": ("forecast horizon", "forecast" in asked),
        "age": ("age of MTBF and rate", fixed_age and ("mtbf" in asked or "intensity" in asked)),
        "max_age": ("latest overhaul", "overhaul_loss" in asked),
    }
    for name, (label, used) in settings.items():
        if used:
            table[label] = [getattr(cell, name) for cell in cells]
    return table.rename(columns={"failures": "mean failures"})


def _priors(study: Study) -> pd.DataFrame:
    rows: dict[tuple[str, ...], list[str]] = {}
    for cell in study._design.cells():
        for method, priors in cell.resolved(cell.fleet()).items():
            text = "; ".join(f"{name} ~ {prior!r}" for name, prior in priors.items())
            rows.setdefault((method, text), []).append(cell.truth.name)
    truths = len(study._design.truths)
    table = pd.DataFrame(list(rows), columns=["method", "priors"])
    if truths > 1:
        used = [dict.fromkeys(names) for names in rows.values()]
        table["truth"] = ["all" if len(names) == truths else "; ".join(names) for names in used]
    return table


@page_of.register
def _study(study: Study) -> Page:
    design = study._design
    titles = {name: f"The parameter {item.label}" for name, item in design.elements.items()}
    titles |= {name: title for name, title in _TITLES.items() if name in design.quantities}
    pictures = [
        Section(title, _pictures(study, name))
        for name, title in titles.items()
        if name != "intensity" or "mtbf" not in titles or design.detects(name)  # they have the same coverage
    ]
    figures = []
    for name, title in titles.items():
        figures.append(Section(f"{title}, in figures", list(_tables(study, name))))
        if effect := design.detects(name):
            power = list(_tables(study, name, {"power": "detected"}))
            figures.append(Section(f"Detecting {effect}, in figures", power))
    repeat: dict[str, Any] = {
        "Process": repr(study.process),
        "Seed": study.seed,
        "Replicates": design.replicates,
        "Engine": design.engine or "the quickest that applies: exact, laplace or nuts",
        "Draws in a chain, where fleets are fitted one by one": design.draws,
    }
    return Page(
        "Small-fleet study",
        answer_lines(study) or [scope_line(study)],
        [
            Section("What was simulated", [*_design_lines(study), _cells(study), _METHODS]),
            *pictures,
            Section("Missing estimates and diagnostics", _missing(study)),
            *figures,
            Section("Priors", [_priors(study)]),
        ],
        repeat,
    )


@page_of.register
def _plan(plan: StudyPlan) -> Page:
    answer, table = blocks_of(plan)
    now = "precision is the half-width" if plan.power is None else "power is the share of detections"
    meaning = (
        f"{now} that each cell reaches now. systems_needed reach the target by the same age, and end_needed "
        "is the age at which the same systems do. Infinity means that no size that was tried is enough."
    )
    return Page(
        "How much data it takes", [str(answer)], [Section("How much data it takes", [table, meaning])]
    )


def planned(study: Study, plan: StudyPlan) -> Page:
    """Return a study's page with its plan."""
    page, extra = _study(study), _plan(plan)
    return replace(page, answer=[*extra.answer, *page.answer], sections=[*extra.sections, *page.sections])
