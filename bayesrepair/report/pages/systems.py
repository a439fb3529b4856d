"""Reports on a model's terms, and on how its systems differ."""

from functools import partial

from bayesrepair import plots
from bayesrepair._common.results import blocks_of
from bayesrepair._common.text import Blocks
from bayesrepair.fits.fit import Fit
from bayesrepair.processes.modes.by_mode import ByMode
from bayesrepair.processes.pooling.alike import PerSystem
from bayesrepair.processes.pooling.hierarchical import WithRetirement
from bayesrepair.processes.process import includes
from bayesrepair.processes.terms.calendar import WithCalendar
from bayesrepair.processes.terms.drifting import Drifting
from bayesrepair.processes.wrapper import Wrapper, baseline_of, wrappers_of
from bayesrepair.report.page import Page, Picture, Section, page_of, sentences_of
from bayesrepair.report.pages.fit import process_sections
from bayesrepair.summaries.ratios import RateRatios, covariates_of, rate_ratios
from bayesrepair.summaries.seasons import Seasonality, seasonality
from bayesrepair.summaries.systems import SystemComparison, compare_systems, verdict


def _forest(result: SystemComparison) -> Picture:
    noun = "group" if result.by else "system"
    caption = f"P(worse) is the probability that a {noun} lies above the average of the others."
    if "alone" in result.table:
        caption += " Pooling draws a system towards the fleet, and the more so the fewer failures it has."
    height = 2.0 + 0.27 * min(len(result.table), 25)
    return Picture(partial(plots.forest, result), caption, (6.4, height))


def _ratios(result: RateRatios) -> Picture:
    caption = "A factor of 1 is no effect. Each ratio holds the other covariates equal."
    return Picture(partial(plots.rate_ratios, result), caption, (6.4, 1.5 + 0.27 * len(result.table)))


@page_of.register
def _comparison(result: SystemComparison) -> Page:
    section = Section(f"Each {result.by or 'system'}", [_forest(result), Blocks(blocks_of(result)[1:])])
    return Page(
        f"Which {'groups' if result.by else 'systems'} differ",
        [verdict(result)],
        [section],
        fleet=result.fleet,
    )


@page_of.register
def _rate_ratios(result: RateRatios) -> Page:
    sentences = sentences_of(result)
    return Page("Rate ratios", sentences, [Section("Each covariate", [_ratios(result), result.table])])


def _drift_ahead(process: Drifting, fit: Fit, level: float) -> Section:
    assert process.span is not None
    start, end = process.span
    picture = Picture(
        partial(plots.intensity, fit, until=end + (end - start) / 4, level=level),
        "Past the dotted line the level goes on wandering as it has done, so the band widens.",
    )
    return Section("The rate ahead", [picture])


@process_sections.register
def _wrapped(process: Wrapper, fit: Fit, level: float) -> list[Section]:
    sections = process_sections(baseline_of(process), fit, level) if includes(process, ByMode) else []
    if covariates := covariates_of(fit):
        ratios = rate_ratios(fit, level=level)
        sections.append(
            Section("Dated changes" if covariates.dated else "Covariates", [_ratios(ratios), ratios])
        )
    for layer in wrappers_of(process):
        if isinstance(layer, Drifting):
            sections.append(_drift_ahead(layer, fit, level))
        elif isinstance(layer, WithCalendar):
            sections += _calendar_sections(fit, level)
        elif isinstance(layer, WithRetirement):
            caption = "The further apart the curves, the more retirement goes with a high failure rate."
            picture = Picture(partial(plots.retirement, fit, level=level), caption)
            sections.append(Section("Retirement", [picture]))
        elif isinstance(layer, PerSystem):
            if by := getattr(layer, "groups", None):
                result = compare_systems(fit, level=level, by=by)
                sections.append(Section("Each group's level", [_forest(result), result]))
            for name in layer.vary:
                result = compare_systems(fit, name, level=level)
                title = "Each system's β" if name == "beta" else "Each system's level"
                sections.append(Section(title, [_forest(result), result]))
    return sections


def _season(result: Seasonality) -> Picture:
    caption = (
        "A factor of 1 is the year's mean. A dot is a month's failures over those expected with no season."
    )
    return Picture(partial(plots.seasonality, result), caption)


@page_of.register
def _seasonality(result: Seasonality) -> Page:
    sentences = sentences_of(result)
    return Page("The season", sentences, [Section("Each month", [_season(result), result.table])])


def _calendar_sections(fit: Fit, level: float) -> list[Section]:
    """Return what a fit's page says of the calendar."""
    caption = "The fitted line also rises and falls as systems enter and leave the record."
    sections = [Section("Month by month", [Picture(partial(plots.calendar, fit), caption)])]
    if "season" in fit._fitted.params:
        result = seasonality(fit, level=level)
        sections.append(Section("The season", [_season(result), result]))
    return sections
