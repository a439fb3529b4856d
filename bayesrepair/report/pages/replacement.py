"""The page of a replacement list."""

from dataclasses import replace

from bayesrepair import plots
from bayesrepair.decisions.replacement import Replacement
from bayesrepair.report.page import Page, Picture, Section, page_of
from bayesrepair.report.pages.decisions import decision_page

_FEWEST_ROWS = 20  # so that a short list shows who came next
_HEADINGS = {
    "expected": "if kept",
    "if_new": "if new",
    "p_pays": "probability that it pays",
    "past_failures": "past failures",
}


@page_of.register
def _replacement(result: Replacement) -> Page:
    chosen = result.table["chosen"]
    table = result.table.assign(chosen=chosen.map({True: "replace", False: "keep"}))
    table = table[chosen | table.index.isin(table.index[:_FEWEST_ROWS])].round({"p_pays": 2})
    headings = _HEADINGS | {"per_unit": f"avoided for a unit of {result.per}", "chosen": "action"}
    key = f"The {result.by} expected of each system over the horizon, with the best to replace first."
    sections = [Section("The list", [key, table.rename(columns=headings)])]
    if len(result.curve) > 1:
        caption = "Where the curve flattens, more spending buys little."
        sections.insert(
            0, Section("What it buys", [Picture(lambda ax: plots.replacement(result, ax=ax), caption)])
        )
    page = decision_page("Which to replace", result, sections, seed_of_the_interval=result.seed)
    sections = [replace(x, folded=x.title == "The fit") for x in page.sections]
    return replace(page, sections=sections)
