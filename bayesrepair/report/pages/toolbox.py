"""The pages of the classical toolbox."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from bayesrepair import plots
from bayesrepair._common.errors import EstimationError
from bayesrepair._common.results import blocks_of
from bayesrepair.classical.mean_function import variance_for_pictures
from bayesrepair.classical.renewal import RenewalFit, RenewalRanking
from bayesrepair.classical.risk import risk_set
from bayesrepair.classical.two_groups import MCFDifference
from bayesrepair.data.fleet import Fleet, headline
from bayesrepair.mle.overview import FirstLook, answer_lines, rate_blocks, trend_blocks
from bayesrepair.report.page import Page, Picture, Section, page_of


def _gaps(fleet: Fleet) -> Picture:
    return Picture(partial(plots.gaps, fleet), "Each gap between failures, at the age where it ends.")


def _qq(fit: RenewalFit) -> Picture:
    caption = f"If the gaps follow the {fit.name} law, the points lie along the line."
    return Picture(partial(plots.renewal_qq, fit), caption, (6.4, 4.6))


def _difference(result: MCFDifference) -> Picture:
    caption = "The band holds at each age alone; the test judges all ages together."
    return Picture(partial(plots.mcf_difference, result), caption)


def _by_age(look: FirstLook) -> list[Picture | str]:
    fleet = look.fleet
    try:
        notes = risk_set(fleet).notes
    except EstimationError as error:
        return [f"The mean cumulative function is not drawn. {error}"]
    variance = variance_for_pictures(fleet)
    return [
        Picture(
            partial(plots.mcf, fleet, level=look.level, variance=variance),
            f"The mean cumulative function ({variance.title()} variance). It bends up if the rate rises.",
        ),
        *notes,
        *([_gaps(fleet)] if len(fleet._records.failures) else []),
    ]


@page_of.register
def _first_look(look: FirstLook) -> Page:
    from bayesrepair.plots.overlay import system_size  # matplotlib loads only when a report is written

    fleet, size = look.fleet, system_size(look.fleet)
    record = Picture(partial(plots.events, fleet), "When each system was watched, and when it failed.", size)
    sections = [Section("The record", [record]), Section("Rates", rate_blocks(look))]
    if fleet.n_failures:
        sections.append(Section("Trend", [*_by_age(look), *trend_blocks(look)]))
    if look.equal_rates:
        counts = Picture(partial(plots.system_counts, fleet, level=look.level), "Each system's own count.")
        means = Picture(
            partial(plots.analysis_of_means, fleet, level=look.level),
            "A system outside the limits differs from the fleet's rate, with no allowance for age.",
            size,
        )
        sections.append(Section("Whether systems differ", [look.equal_rates, counts, means]))
    answer = [*answer_lines(look), f"The data: {headline(fleet)}"]
    return Page("First look", answer, sections, {"Seed": look.seed}, fleet)


@page_of.register
def _two_groups(result: MCFDifference) -> Page:
    sections = [Section("The difference by age", [_difference(result)])]
    return Page("Two groups compared", blocks_of(result), sections, fleet=result.fleet)


def _renewal(title: str, result: RenewalFit | RenewalRanking, fit: RenewalFit) -> Page:
    lead, *rest = blocks_of(result)
    sections = [Section("The fit", [*rest, _qq(fit)])]
    return Page(title, [str(lead), *fit.notes], sections, fleet=fit.fleet)


@page_of.register
def _one_law(fit: RenewalFit) -> Page:
    return _renewal("A law for the gaps", fit, fit)


@page_of.register
def _laws(ranking: RenewalRanking) -> Page:
    return _renewal("Laws for the gaps", ranking, ranking.best)


def mcf_page(
    fleet: Fleet, shown: Sequence[Any], options: dict[str, Any], difference: MCFDifference | None
) -> Page:
    """Return the page of the command ``mcf``."""
    drawn = {name: value for name, value in options.items() if name != "side"}
    picture = Picture(partial(plots.mcf, fleet, **drawn), "The curve bends up where the rate rises.")
    sections = [Section("By age", [picture, *shown])]
    if difference:
        sections.append(Section("The difference", [_difference(difference)]))
    answer = [*(blocks_of(difference) if difference else []), f"The data: {headline(fleet)}"]
    return Page("Mean cumulative function", answer, sections, fleet=fleet)


def gaps_page(fleet: Fleet, shown: Sequence[Any], ranking: RenewalRanking | None) -> Page:
    """Return the page of the command ``gaps``."""
    pictures = [_gaps(fleet), *([_qq(ranking.best)] if ranking else [])]
    answer = [*(page_of(ranking).answer if ranking else []), f"The data: {headline(fleet)}"]
    return Page(
        "Gaps between failures",
        answer,
        [Section("The gaps", shown), Section("Pictures", pictures)],
        fleet=fleet,
    )
