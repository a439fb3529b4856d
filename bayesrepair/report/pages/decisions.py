"""The pages of forecasts and decisions."""

from collections.abc import Sequence
from functools import partial

from bayesrepair import plots
from bayesrepair._common.results import AtLevel
from bayesrepair._common.text import figure
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.decisions.forecasts import Forecast, listable
from bayesrepair.decisions.next_failure import NextFailure
from bayesrepair.decisions.overhaul import Overhaul
from bayesrepair.decisions.shared import Decision, share
from bayesrepair.decisions.spares import Spares
from bayesrepair.decisions.targets import GreatestAge, LongestMission, MtbfTarget, Targets
from bayesrepair.decisions.warranty import Warranty
from bayesrepair.fits.fit import Fit
from bayesrepair.fits.predictor import predictor_of
from bayesrepair.plots.decisions import forecast_total
from bayesrepair.report.page import Page, Picture, Section, page_of, sentences_of, tables_of


def decision_page(title: str, result: Decision, sections: Sequence[Section], **settings: object) -> Page:
    """Put the result's sentences first, and the fit that they rest on last."""
    fit = result._source
    answer = sentences_of(result)
    repeat = {
        name.replace("_", " ").capitalize(): value for name, value in settings.items() if value is not None
    }
    if isinstance(fit, Fit):
        repeat["Process"] = repr(fit.process)
    if isinstance(fit, Posterior):
        repeat["Seed"] = fit.seed
        if not fit.diagnostics.ok:
            answer.insert(0, "Do not rely on this result: the fit failed its checks, which are given below.")
    shown = AtLevel(fit, level) if (level := getattr(result, "level", None)) else fit
    return Page(title, answer, [*sections, Section("The fit", [shown])], repeat, fit.fleet)


@page_of.register
def _forecast(result: Forecast) -> Page:
    if result._schedule.is_unbounded(result.total.values):
        return decision_page("Forecast", result, [], seed_of_the_forecast=result.seed)
    bounds = f"lower and upper bound a {share(result.level)} interval."
    total = Picture(partial(forecast_total, result), "How probable each total is.", (6.4, 2.8))
    sections = [Section("The fleet", [total])]
    if result._schedule.periods > 1:
        fan = Picture(partial(plots.forecast, result), "The fleet's failures from now on.")
        sections.append(
            Section("By period", [fan, f"The failures within each period; {bounds}", result.period_table()])
        )
    if listable(result):
        systems = result.system_table().sort_values("mean", ascending=False, kind="stable")
        key = f"Most failures first. p_failure is the probability of at least one; {bounds}"
        sections.append(Section("By system", [key, systems]))
    else:
        sections.append(Section("By system", ["The systems are too many to list. Export them as a table."]))
    return decision_page("Forecast", result, sections, seed_of_the_forecast=result.seed)


@page_of.register
def _overhaul(result: Overhaul) -> Page:
    pictures = [
        Picture(
            partial(plots.overhaul, result),
            "The cost of one system's repairs and overhauls. Where it is flat, the age matters little.",
        )
    ]
    if predictor_of(result._source).bayesian:
        caption = "Where the best age would lie if the parameters were known."
        pictures.append(Picture(partial(plots.overhaul_optimum, result), caption))
    key = "cost_ratio is the cost of an overhaul over that of a repair. An age of inf means that none pays."
    costs = {name: figure(x, 6) for name, x in result.to_dict().items() if name.endswith("_cost")}
    return decision_page(
        "Overhaul age",
        result,
        [Section("Cost", pictures), Section("At other costs", [key, result.by_cost_ratio])],
        **costs,
    )


@page_of.register
def _spares(result: Spares) -> Page:
    picture = Picture(partial(plots.spares, result), "The dashed line is the target.")
    return decision_page("Spares", result, [Section("Stock", [picture, *tables_of(result)])])


@page_of.register
def _warranty(result: Warranty) -> Page:
    picture = Picture(partial(plots.warranty, result), "The dashed line is the reserve's level.")
    sections = [Section("Claims", [picture, result.table])]
    if result.by_month is not None:
        sections.append(Section("By month", [result.by_month]))
    return decision_page("Warranty", result, sections, seed_of_the_claims=result.seed)


@page_of.register
def _wait(result: NextFailure) -> Page:
    return decision_page("Time to the next failure", result, [Section("By system", [result.table])])


@page_of.register
def _targets(result: LongestMission | GreatestAge | MtbfTarget | Targets) -> Page:
    return decision_page("Targets", result, [])
