"""The pages of forecasts and decisions."""

from collections.abc import Sequence

import pandas as pd

from bayesrepair import plots
from bayesrepair._common.text import Printable, figure
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.decisions.claims import Warranty
from bayesrepair.decisions.forecasts import Forecast
from bayesrepair.decisions.overhaul import Overhaul
from bayesrepair.decisions.shared import share
from bayesrepair.decisions.stock import Spares
from bayesrepair.decisions.targets import GreatestAge, LongestMission, MtbfTarget, Targets
from bayesrepair.decisions.waiting import NextFailure
from bayesrepair.fits.fit import Fit, fitted
from bayesrepair.fits.predictor import Forecaster
from bayesrepair.report.page import Page, Picture, Section, page_of


def _page(
    title: str, result: Printable, fit: Forecaster, sections: Sequence[Section], **settings: object
) -> Page:
    """Put the result's sentences first, and the fit that they rest on last."""
    answer = [block for block in result._blocks() if isinstance(block, str)]
    repeat = {
        name.replace("_", " ").capitalize(): value for name, value in settings.items() if value is not None
    }
    if isinstance(fit, Fit):
        repeat["Process"] = repr(fit.process)
    if isinstance(fit, Posterior):
        repeat["Seed"] = fit.seed
        if not fit.diagnostics.ok:
            answer.insert(0, "Do not rely on this result: the fit failed its checks, which are given below.")
    return Page(title, answer, [*sections, Section("The fit", [fit])], repeat, fit.fleet)


def _tables(result: Printable) -> list[pd.DataFrame]:
    return [block for block in result._blocks() if isinstance(block, pd.DataFrame)]


@page_of.register
def _forecast(result: Forecast) -> Page:
    bounds = f"lower and upper bound a {share(result.level)} interval."
    sections = []
    if result._schedule.periods > 1:
        fan = Picture(lambda ax: plots.forecast(result, ax=ax), "The fleet's failures from now on.")
        sections.append(
            Section("By period", [fan, f"The failures within each period; {bounds}", result.period_table()])
        )
    if result._listable:
        systems = result.system_table().sort_values("mean", ascending=False, kind="stable")
        key = f"Most failures first. p_failure is the probability of at least one; {bounds}"
        sections.append(Section("By system", [key, systems]))
    else:
        sections.append(Section("By system", ["The systems are too many to list. Export them as a table."]))
    return _page("Forecast", result, result._schedule.fit, sections, seed_of_the_forecast=result.seed)


@page_of.register
def _overhaul(result: Overhaul) -> Page:
    cost = result._cost
    pictures = [
        Picture(
            lambda ax: plots.overhaul(result, ax=ax),
            "The cost of one system's repairs and overhauls. Where it is flat, the age matters little.",
        )
    ]
    if fitted(cost.fit).bayesian:
        caption = "Where the best age would lie if the parameters were known."
        pictures.append(Picture(lambda ax: plots.overhaul_optimum(result, ax=ax), caption))
    costs = {"repair_cost": figure(cost.repair_cost, 6), "overhaul_cost": figure(cost.overhaul_cost, 6)}
    return _page("Overhaul age", result, cost.fit, [Section("Cost", pictures)], **costs)


@page_of.register
def _spares(result: Spares) -> Page:
    picture = Picture(lambda ax: plots.spares(result, ax=ax), "The dashed line is the target.")
    return _page("Spares", result, result._schedule.fit, [Section("Stock", [picture, *_tables(result)])])


@page_of.register
def _warranty(result: Warranty) -> Page:
    picture = Picture(lambda ax: plots.warranty(result, ax=ax), "The dashed line is the reserve's level.")
    section = Section("Claims", [picture, *_tables(result)])
    return _page("Warranty", result, result._schedule.fit, [section], seed_of_the_claims=result.seed)


@page_of.register
def _wait(result: NextFailure) -> Page:
    return _page("Time to the next failure", result, result._fit, [Section("By system", [result.table])])


@page_of.register
def _targets(result: LongestMission | GreatestAge | MtbfTarget | Targets) -> Page:
    return _page("Targets", result, result._fit, [])
