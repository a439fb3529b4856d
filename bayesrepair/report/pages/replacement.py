"""The page of a replacement list."""

from dataclasses import replace

from bayesrepair import plots
from bayesrepair._common.text import percent
from bayesrepair.decisions.replacement import Replacement
from bayesrepair.report.page import Page, Picture, Section, page_of
from bayesrepair.report.pages.decisions import decision_page

_FEWEST_ROWS = 20  # so that a short list shows who came next
_HEADINGS = {"expected": "if kept", "if_new": "if new", "p_pays": "chance it pays"}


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
        sections.insert(
            0, Section("What it buys", [Picture(lambda ax: plots.replacement(result, ax=ax), caption)])
        )
    page = decision_page("Which to replace", result, sections, seed_of_the_interval=result.seed)
    return replace(page, sections=[replace(x, folded=x.title == "The fit") for x in page.sections])
