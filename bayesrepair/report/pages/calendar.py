"""Reports on dated changes and the season."""

from bayesrepair import plots
from bayesrepair._common.results import blocks_of
from bayesrepair.fits.fit import Fit
from bayesrepair.report.page import Page, Picture, Section, page_of
from bayesrepair.summaries.seasons import Seasonality, seasonality


def _season(result: Seasonality) -> Picture:
    caption = (
        "A factor of 1 is the year's mean. A dot is a month's failures over those expected with no season."
    )
    return Picture(lambda ax: plots.seasonality(result, ax=ax), caption)


@page_of.register
def _(result: Seasonality) -> Page:
    sentences = [block for block in blocks_of(result) if isinstance(block, str)]
    return Page("The season", sentences, [Section("Each month", [_season(result), result.table])])


def calendar_sections(fit: Fit, level: float) -> list[Section]:
    """Return what a fit's page says of the calendar."""
    caption = "The fitted line also rises and falls as systems enter and leave the record."
    sections = [Section("Month by month", [Picture(lambda ax: plots.calendar(fit, ax=ax), caption)])]
    if "season" in fit._fitted.params:
        result = seasonality(fit, level=level)
        sections.append(Section("The season", [_season(result), result]))
    return sections
