"""The pages of growth programmes and demonstration tests."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bayesrepair import plots
from bayesrepair._common.results import blocks_of
from bayesrepair.decisions.demonstration.result import Demonstrated, DemonstrationTest
from bayesrepair.decisions.growth.goal import TimeToGoal
from bayesrepair.decisions.growth.plan import GrowthPlan
from bayesrepair.decisions.growth.progress import GrowthProgress
from bayesrepair.decisions.growth.projection import GrowthProjection
from bayesrepair.mle.growth.bounds import MtbfBounds
from bayesrepair.mle.growth.projection import CrowExtended
from bayesrepair.report.page import Page, Picture, Section, page_of
from bayesrepair.report.pages.decisions import decision_page

_CURVE = "The dots mark the two risks: at the target, and at the better design."
_OBSERVED = "Each black line is the plain MTBF of one stretch of the test."
_DOTTED = "The dotted line lies beyond the data."
_STAGES = "Before the delayed fixes, after them, and with every BD mode found and fixed."
_LOW = (6.4, 2.6)


def _parts(result: Any) -> tuple[list[str], list[Any]]:
    blocks = blocks_of(result)
    return [x for x in blocks if isinstance(x, str)], [x for x in blocks if not isinstance(x, str)]


def _picture(plot: Callable[..., Any], result: Any, caption: str, *size: Any) -> Picture:
    return Picture(lambda ax: plot(result, ax=ax), caption, *size)


def _with_fit(title: str, result: TimeToGoal | GrowthProgress, caption: str, *more: Section) -> Page:
    curve = Section("The MTBF", [_picture(plots.growth, result, caption), *_parts(result)[1]])
    return decision_page(title, result, [curve, *more])


@page_of.register
def _test(result: DemonstrationTest) -> Page:
    answer, tables = _parts(result)
    curve = Section("Operating curve", [_picture(plots.operating_curve, result, _CURVE), *tables])
    return Page("Demonstration test", answer, [curve] if result.length else [])


@page_of.register
def _shown(result: Demonstrated) -> Page:
    plan = page_of(result.plan)
    return Page("What the test showed", _parts(result)[0], [Section("The plan", plan.answer), *plan.sections])


@page_of.register
def _bounds(result: MtbfBounds) -> Page:
    curve = Section("The MTBF", [_picture(plots.growth, result, _OBSERVED)])
    return Page("MTBF at the end of the test", _parts(result)[0], [curve], fleet=result.fleet)


@page_of.register
def _goal(result: TimeToGoal) -> Page:
    return _with_fit("Time to the goal", result, _DOTTED)


@page_of.register
def _plan(result: GrowthPlan) -> Page:
    answer, tables = _parts(result)
    picture = _picture(plots.growth, result, "The MTBF that the programme should show as it goes.")
    return Page("Growth plan", answer, [Section("The curve", [picture, *tables])])


@page_of.register
def _progress(result: GrowthProgress) -> Page:
    plan = Section("The plan", [result.plan])
    return _with_fit("Progress against the plan", result, f"{_OBSERVED} {_DOTTED}", plan)


@page_of.register
def _crow(result: CrowExtended) -> Page:
    sections = [
        Section("The MTBF", [_picture(plots.growth_projection, result, _STAGES, _LOW)]),
        Section("The modes", ["first is the total test time at a mode's first failure.", result.modes]),
    ]
    return Page("Crow Extended projection", _parts(result)[0], sections, fleet=result.fleet)


@page_of.register
def _projection(result: GrowthProjection) -> Page:
    answer, tables = _parts(result)
    key = "The mean failure rate from each source, before and after the delayed fixes; the greatest first."
    sections = [
        Section("The MTBF", [_picture(plots.growth_projection, result, _STAGES, _LOW), *tables]),
        Section("Where failures come from", [key, result.sources.sort_values("after", ascending=False)]),
    ]
    return Page("Growth projection", answer, sections, {"Seed": result.seed}, result.fleet)


def both_projections(result: GrowthProjection, crow: CrowExtended) -> Page:
    """Return the posterior's page, with the classical projection beside it."""

    def draw(ax: Any) -> None:
        plots.growth_projection(crow, ax=plots.growth_projection(result, ax=ax))

    page, classical = page_of(result), page_of(crow)
    first = Section("The MTBF", [Picture(draw, _STAGES, _LOW), *_parts(result)[1]])
    beside = Section("By Crow Extended", classical.answer)
    return replace(page, sections=[first, *page.sections[1:], beside, *classical.sections[1:]])
