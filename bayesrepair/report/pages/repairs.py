"""The pages of failure modes, budgets, availability and replacements."""

from dataclasses import replace
from functools import partial

from bayesrepair import plots
from bayesrepair._common.text import percent
from bayesrepair.decisions.availability import Availability
from bayesrepair.decisions.budget import Budget
from bayesrepair.decisions.forecasts import MOST_LISTED, forecast
from bayesrepair.decisions.mode_ranking import ModeRanking, rank_modes
from bayesrepair.decisions.replacement import Replacement
from bayesrepair.decisions.shared import share
from bayesrepair.fits.fit import Fit
from bayesrepair.processes.modes.by_mode import ByMode
from bayesrepair.report.page import Page, Picture, Section, page_of
from bayesrepair.report.pages.decisions import decision_page
from bayesrepair.report.pages.fit import process_sections

_TRENDS = ["seen", "beta", "own_beta", "p_growing"]
_COLUMNS = (
    "seen is the failures so far, and p_growing the probability that the mode's rate rises with age. beta "
    "borrows from the other modes; own_beta is the classical estimate from the mode's failures alone, which "
    "is erratic when they are few."
)
_FEWEST_ROWS = 20  # so that a short list shows who came next
_HEADINGS = {"expected": "if kept", "if_new": "if new", "p_pays": "chance it pays"}


def _against_age(result: ModeRanking) -> Section:
    curves = Picture(
        partial(plots.mode_curves, result),
        "The leading modes against age. A curve that bends upwards is a growing mode. Steps that leave "
        "their band show a mode that changed in a way that the power law cannot follow.",
    )
    table = result.table[_TRENDS].dropna(axis=1, how="all").round(2)
    return Section("Modes against age", [curves, _COLUMNS, table])


@page_of.register
def _ranking(result: ModeRanking) -> Page:
    bars = Picture(
        partial(plots.modes, result),
        f"The expected {result.by} of each mode. Where the lines overlap, the order may well change.",
        (6.4, max(2.4, 1.2 + 0.28 * min(len(result.table), 15))),
    )
    page = decision_page("Failure modes", result, [], seed_of_the_forecast=result.seed)
    *answer, key = page.answer  # the last sentence is about the table
    key += " p_first is the probability that the mode turns out the worst."
    sections = [Section("Ranking", [bars, key, result.table.drop(columns=_TRENDS).round({"p_first": 2})])]
    if len(result.table) > 1:
        sections.append(_against_age(result))
    return replace(page, answer=answer, sections=[*sections, *page.sections])


@process_sections.register
def _by_mode(process: ByMode, fit: Fit, level: float) -> list[Section]:
    return [_against_age(rank_modes(forecast(fit, 0, systems=fit.fleet.systems, level=level, seed=0)))]


@page_of.register
def _budget(result: Budget) -> Page:
    caption = "The flatter the curve at the top, the more a little extra certainty costs."
    sections = [Section("Budget", [Picture(partial(plots.budget, result), caption)])]
    if len(result.table) > 1:
        key = (
            f"The cost within each period; lower and upper bound a {share(result.level)} interval. The "
            "periods' budgets add up to more than the whole one, since not every period will be a bad one."
        )
        sections.append(Section("By period", [key, result.table]))
    return decision_page("Budget", result, sections, seed_of_the_forecast=result.seed)


@page_of.register
def _availability(result: Availability) -> Page:
    caption = "One system is less predictable than the fleet, in which good and bad luck average out."
    sections = [Section("Availability", [Picture(partial(plots.availability, result), caption)])]
    if 1 < len(result.table) <= MOST_LISTED:
        key = (
            f"In per cent, the least available first; lower and upper bound a {share(result.level)} interval."
        )
        if result.target is not None:
            key += " probability is that of meeting the target."
        sections.append(Section("By system", [key, 100 * result.table.sort_values("mean", kind="stable")]))
    return decision_page("Availability", result, sections, seed_of_the_forecast=result.seed)


@page_of.register
def _replacement(result: Replacement) -> Page:
    table, unit = result.table, result._source.fleet.unit
    table = table[table["chosen"] | table.index.isin(table.index[:_FEWEST_ROWS])]
    table = table.assign(chosen=table["chosen"].map({True: "yes", False: ""}))
    if result.probability is not None:
        table["p_pays"] = table["p_pays"].map(percent)
    figures, record = table.loc[:, :"chosen"], table.loc[:, "age":]
    key = f"The {result.by} expected of each system over the horizon, with the best to replace first."
    sections = [
        Section("The list", [key, figures.rename(columns=_HEADINGS | {"per_unit": f"per {result.per}"})]),
        Section(
            "Their record",
            [
                record.rename(
                    columns={"age": f"age ({unit})" if unit else "age", "past_failures": "past failures"}
                )
            ],
        ),
    ]
    if len(result.curve) > 1:
        caption = "Where the curve flattens, more spending buys little."
        sections.insert(0, Section("What it buys", [Picture(partial(plots.replacement, result), caption)]))
    page = decision_page("Which to replace", result, sections, seed_of_the_interval=result.seed)
    return replace(page, sections=[replace(x, folded=x.title == "The fit") for x in page.sections])
