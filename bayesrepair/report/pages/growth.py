"""The pages of growth programmes and demonstration tests."""

from dataclasses import replace
from functools import partial
from typing import Any

from bayesrepair import plots
from bayesrepair.decisions.demonstration.result import Demonstrated, DemonstrationTest
from bayesrepair.decisions.growth.goal import TimeToGoal
from bayesrepair.decisions.growth.plan import GrowthPlan
from bayesrepair.decisions.growth.progress import GrowthProgress
from bayesrepair.decisions.growth.projection import GrowthProjection
from bayesrepair.mle.growth.bounds import MtbfBounds
from bayesrepair.mle.growth.projection import CrowExtended
from bayesrepair.report.page import Page, Picture, Section, page_of, sentences_of, tables_of
from bayesrepair.report.pages.decisions import decision_page

_CURVE = "The dots mark the two risks: at the target, and at the better design."
_OBSERVED = "Each black line is the plain MTBF of one stretch of the test."
_DOTTED = "The dotted line lies beyond the data."
_STAGES = "Before the delayed fixes, after them, and with every BD mode found and fixed."
_LOW = (6.4, 2.6)


def _with_fit(title: str, result: TimeToGoal | GrowthProgress, caption: str, *more: Section) -> Page:
    curve = Section("The MTBF", [Picture(partial(plots.growth, result), caption), *tables_of(result)])
    return decision_page(title, result, [curve, *more])


@page_of.register
def _test(result: DemonstrationTest) -> Page:
    curve = Section(
        "Operating curve", [Picture(partial(plots.operating_curve, result), _CURVE), *tables_of(result)]
    )
    return Page("Demonstration test", sentences_of(result), [curve] if result.length else [])


@page_of.register
def _shown(result: Demonstrated) -> Page:
    plan = page_of(result.plan)
    return Page(
        "What the test showed", sentences_of(result), [Section("The plan", plan.answer), *plan.sections]
    )


@page_of.register
def _bounds(result: MtbfBounds) -> Page:
    curve = Section("The MTBF", [Picture(partial(plots.growth, result), _OBSERVED)])
    return Page("MTBF at the end of the test", sentences_of(result), [curve], fleet=result.fleet)


@page_of.register
def _goal(result: TimeToGoal) -> Page:
    return _with_fit("Time to the goal", result, _DOTTED)


@page_of.register
def _plan(result: GrowthPlan) -> Page:
    picture = Picture(partial(plots.growth, result), "The MTBF that the programme should show as it goes.")
    return Page("Growth plan", sentences_of(result), [Section("The curve", [picture, *tables_of(result)])])


@page_of.register
def _progress(result: GrowthProgress) -> Page:
    plan = Section("The plan", [result.plan])
    return _with_fit("Progress against the plan", result, f"{_OBSERVED} {_DOTTED}", plan)


@page_of.register
def _crow(result: CrowExtended) -> Page:
    sections = [
        Section("The MTBF", [Picture(partial(plots.growth_projection, result), _STAGES, _LOW)]),
        Section("The modes", ["first is the total test time at a mode's first failure.", result.modes]),
    ]
    return Page("Crow Extended projection", sentences_of(result), sections, fleet=result.fleet)


@page_of.register
def _projection(result: GrowthProjection) -> Page:
    key = "The mean failure rate from each source, before and after the delayed fixes; the greatest first."
    sections = [
        Section(
            "The MTBF", [Picture(partial(plots.growth_projection, result), _STAGES, _LOW), *tables_of(result)]
        ),
        Section("Where failures come from", [key, result.sources.sort_values("after", ascending=False)]),
    ]
    return Page("Growth projection", sentences_of(result), sections, {"Seed": result.seed}, result.fleet)


def both_projections(result: GrowthProjection, crow: CrowExtended) -> Page:
    """Return the posterior's page, with the classical projection beside it."""

    def draw(ax: Any) -> None:
        plots.growth_projection(crow, ax=plots.growth_projection(result, ax=ax))

    page, classical = page_of(result), page_of(crow)
    first = Section("The MTBF", [Picture(draw, _STAGES, _LOW), *tables_of(result)])
    beside = Section("By Crow Extended", classical.answer)
    return replace(page, sections=[first, *page.sections[1:], beside, *classical.sections[1:]])
