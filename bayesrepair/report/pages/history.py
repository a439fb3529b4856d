"""The page of priors from earlier fleets."""

from functools import partial
from typing import Any

from bayesrepair import plots
from bayesrepair._common.results import blocks_of
from bayesrepair.bayes.history.borrowing import History
from bayesrepair.plots.borrowing import MOST_FLEETS
from bayesrepair.report.page import Page, Picture, Section, page_of

_CAPTION = "Each earlier fleet on its own, and below them the prior for a new fleet."
_KEY = (
    "Medians with 90% intervals. worth is in failures, and between is the standard deviation of the "
    "logarithm from fleet to fleet."
)


@page_of.register
def _history(result: History) -> Page:
    def draw(name: str, ax: Any) -> None:
        plots.history(result, name, ax=ax)

    size = (6.4, 1.5 + 0.25 * min(len(result.fleets), MOST_FLEETS))
    pictures = [Picture(partial(draw, name), _CAPTION, size) for name in result]
    sections = [
        Section("The priors", [*pictures, result.table, _KEY, *(f"{k} ~ {v!r}" for k, v in result.items())]),
        Section("The earlier fleets", [result.fleets]),
    ]
    repeat = {"Shape spread": result.shape_spread, "Level spread": result.level_spread, "Seed": result.seed}
    answer = [block for block in blocks_of(result) if isinstance(block, str)]
    return Page("Priors from earlier fleets", answer, sections, repeat)
