"""``bayesrepair forecast``, ``overhaul``, ``spares``, ``warranty`` and ``targets``."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress
from pathlib import Path
from typing import Annotated, Any

import bayesrepair as br
from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import collecting
from bayesrepair._common.results import Result, blocks_of
from bayesrepair._common.text import Blocks
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.notation import as_value
from bayesrepair.cli.registry import DECIDE, Age, Answer, Output, command
from bayesrepair.data.ages import as_age
from bayesrepair.data.fleet import headline, in_service
from bayesrepair.fits.fit import Fit
from bayesrepair.fits.predictor import Forecaster
from bayesrepair.outlook.result import leaning
from bayesrepair.reading.layouts.changing import read_plan

Systems = Annotated[list[str] | None, "Only this system; repeat it for more."]
NewSystems = Annotated[int, "How many systems join at age 0."]
Periods = Annotated[int | str, "Cut the horizon into this many equal periods, or by month, quarter or year."]
System = Annotated[str | None, "One system, or new, where systems differ."]
ServiceEvery = Annotated[Age | None, "With --process kijima: the running time between services from now on."]
Leaves = Annotated[float | None, "The share of age that such a service leaves; by default, as fitted."]
Year = Annotated[Age | None, "The age gained in a year, if the data do not show it."]
MaxAge = Annotated[Age | None, "Where the search stops; by default 3 times the longest observed age."]
_AS_ANALYSE = '--process "outlook(covariates=all)"'


def decision_answer(analysis: Analysis, result: Result, **more: Result) -> Answer:
    """Show the results, and then what they rest on."""
    fit = analysis.forecaster
    if isinstance(fit, br.Outlook):
        lines = [f"Outlook for {headline(fit.fleet)}", leaning(fit)]
        if fit.fleet.covariates.shape[1] and not analysis.saved and not analysis.attributes:
            lines.append(
                f"It ignores the covariates, which analyse uses. For its figures, give {_AS_ANALYSE}."
            )
        lines += analysis.shortcuts
    else:
        kind = "Posterior" if fit._fitted.bayesian else "Classical fit"
        lines = [f"{kind} of the {fit._fitted.model.title} process: {headline(fit.fleet)}"]
    if isinstance(fit, br.Posterior):
        lines += [
            f"Priors: {'; '.join(f'{k} ~ {v}' for k, v in fit._fitted.prior_texts.items())}.",
            *fit.diagnostics.problems,
        ]
    data = {"level": analysis.level} | result.to_dict() | more
    return Answer([result, *more.values(), Blocks(lines)], data, result)


def with_outlook(analysis: Analysis, ask: Callable[[Forecaster], Result], **more: Result) -> Answer:
    """Answer from the analysis's fit. If that is the default, point to the outlook, or on a misfit ask it."""
    fit = analysis.forecaster
    answer = decision_answer(analysis, ask(fit), **more)
    if analysis.model is not None or analysis.saved or not isinstance(fit, Fit):
        return answer
    option = _AS_ANALYSE if analysis.fleet.covariates.shape[1] else "--process outlook"
    if not fit._fitted.misfits:
        why = (
            f"This assumes that the fitted curve goes on. For the outlook, which analyse uses, give {option}."
        )
        return replace(answer, shown=[*answer.shown, why])
    with collecting():  # its cautions are those just given
        second = ask(analysis.outlook(covariates="all"))
    lead = f"The default process does not fit, so here is the outlook's answer (all of it with {option}):"
    beside = Blocks([lead, blocks_of(second)[0]])
    shown = [answer.shown[0], beside, *answer.shown[1:]]
    return replace(answer, shown=shown, data=answer.data | {"outlook": second})


def _covariates(everyone: dict[str, Any] | None, new: dict[str, Any] | None, plan: Path | None) -> Any:
    """Return a forecast's `covariates`, from the options that state them."""
    if plan is not None:
        if everyone or new:
            raise DataError("Give future values in plan, or as covariate and new_covariate, but not both.")
        return read_plan(plan)
    values: dict[str, dict[str | None, Any]] = {}
    for system, given in ((None, everyone), ("new", new)):
        for name, value in (given or {}).items():
            values.setdefault(name, {})[system] = as_value(value)
    return values or None


@command("forecast", panel=DECIDE)
def forecast(
    analysis: Analysis,
    horizon: Annotated[
        Age, "Further running time of each system: a number, a duration such as 52weeks, or a date."
    ],
    horizon_of: Annotated[dict[str, float] | None, "Another horizon for one system, such as A=800."] = None,
    system: Systems = None,
    new_systems: NewSystems = 0,
    joining: Annotated[list[Age] | None, "How far into the horizon they start: once, or for each."] = None,
    periods: Periods = 1,
    covariate: Annotated[dict[str, Any] | None, "A covariate's value from now on, such as load=120."] = None,
    new_covariate: Annotated[dict[str, Any] | None, "The same, for the new systems alone."] = None,
    plan: Annotated[
        Path | None, "A file of covariates' future values, by system and after, time or date."
    ] = None,
    next_failure: Annotated[bool, "Also give the time to the next failure."] = False,
    service_every: ServiceEvery = None,
    leaves: Leaves = None,
    attrition: Annotated[
        bool, "Let systems be retired on the way, under the process with_retirement."
    ] = False,
    csv: Annotated[Output, "Write a CSV file of the systems, or of the months, quarters or years."] = None,
) -> Answer:
    """Forecast the failures of each system and of the fleet."""
    chosen = system or None
    running = [*(chosen or compress(analysis.fleet.systems, in_service(analysis.fleet))), "new"]
    ask = partial(
        br.forecast,
        horizon=dict.fromkeys(running, horizon) | horizon_of if horizon_of else horizon,
        systems=chosen,
        new_systems=new_systems,
        joining=joining[0] if joining and len(joining) == 1 else joining or 0,
        periods=periods,
        covariates=_covariates(covariate, new_covariate, plan),
        attrition=attrition,
        service_every=service_every,
        leaves=leaves,
        level=analysis.level,
        seed=analysis.seed,
    )
    waits = {}
    if next_failure:
        waits["next_failure"] = br.next_failure(analysis.forecaster, systems=chosen, level=analysis.level)
    answer = with_outlook(analysis, ask, **waits)
    if csv:
        result = answer.report
        br.write_csv(result.period_table() if isinstance(periods, str) else result.system_table(), csv)
    shared = as_age(analysis.fleet, horizon, "horizon", ahead=True)  # even if some systems have their own
    return replace(answer, data=answer.data | {"horizon": shared})


@command("overhaul", panel=DECIDE)
def overhaul(
    analysis: Analysis,
    overhaul_cost: Annotated[float, "The cost of one overhaul."],
    repair_cost: Annotated[float | None, "The cost of one repair; by default, learnt from the data."] = None,
    leaves: Annotated[float, "The share of its age that an overhaul leaves a system."] = 0,
    as_serviced: Annotated[bool, "Take that share from the record's services, as Kijima fits it."] = False,
    discount_rate: Annotated[float, "A year's rate, such as 0.04."] = 0,
    year: Year = None,
    current_interval: Annotated[Age | None, "Today's overhaul age, to report the saving against."] = None,
    max_age: MaxAge = None,
    system: System = None,
    method: Annotated[
        str, "expected_cost, or upper_bound for Crow's method (with --engine mle)."
    ] = "expected_cost",
) -> Answer:
    """Find the overhaul age of least expected cost."""
    if as_serviced and leaves:
        raise DataError("Give --leaves or --as-serviced, not both.")
    result = br.optimal_overhaul(
        analysis.fit,
        repair_cost,
        overhaul_cost,
        leaves="fit" if as_serviced else leaves,
        discount_rate=discount_rate,
        year=year,
        current_interval=current_interval,
        max_age=max_age,
        system=system,
        method=method.replace("-", "_"),
        level=analysis.level,
    )
    return decision_answer(analysis, result)


@command("spares", panel=DECIDE)
def spares(
    analysis: Analysis,
    lead_time: Annotated[Age, "Running time until the next delivery, in the data's unit."],
    service_level: Annotated[float, "The probability that no failure waits for a spare."] = 0.95,
    mode: Annotated[str | None, "Stock for this failure mode or component alone."] = None,
    system: Systems = None,
    new_systems: NewSystems = 0,
) -> Answer:
    """Say how many spares to stock."""
    ask = partial(
        br.spares,
        lead_time=lead_time,
        service_level=service_level,
        mode=mode,
        systems=system or None,
        new_systems=new_systems,
        seed=analysis.seed,
    )
    return with_outlook(analysis, ask)


@command("warranty", panel=DECIDE)
def warranty(
    analysis: Analysis,
    period: Annotated[Age, "The running time from new that is covered, in the data's unit."],
    units: Annotated[int, "How many new units are covered."] = 1,
    sales: Annotated[
        list[int] | None, "In their place, the units sold in a month; repeat it for each."
    ] = None,
    year: Year = None,
    cover_fleet: Annotated[bool, "Also cover the data's own systems, for the rest of their period."] = False,
    repair_cost: Annotated[
        float | None, "The cost of one repair; by default, the data's cost column."
    ] = None,
    reserve_level: Annotated[float, "The probability that the reserve is enough."] = 0.95,
    csv: Annotated[Output, "Write the table as a CSV file; with --sales, each month's cost."] = None,
) -> Answer:
    """Predict warranty claims, and the reserve to set aside."""
    ask = partial(
        br.warranty,
        period=period,
        units=units,
        sales=sales or None,
        year=year,
        cover_fleet=cover_fleet,
        repair_cost=repair_cost,
        reserve_level=reserve_level,
        level=analysis.level,
        seed=analysis.seed,
    )
    answer = with_outlook(analysis, ask)
    if csv:
        br.write_csv(answer.report.by_month if sales else answer.report.table, csv)
    return answer


@command("targets", panel=DECIDE)
def targets(
    analysis: Analysis,
    reliability: Annotated[float | None, "Find the longest mission with this chance of no failure."] = None,
    duration: Annotated[Age | None, "With --reliability: find the greatest age for this mission."] = None,
    mtbf: Annotated[Age | None, "Find the probability that the MTBF is at least this."] = None,
    age: Annotated[
        Age | None, "The age for the mission and the MTBF; by default the longest observed."
    ] = None,
    cumulative: Annotated[bool, "Judge the MTBF averaged up to that age."] = False,
    max_age: MaxAge = None,
    system: System = None,
) -> Answer:
    """Check a reliability target or an MTBF target."""
    if reliability is None and (mtbf is None or duration is not None):
        raise DataError("Give a target: --reliability (which --duration needs), --mtbf, or both.")
    fit, age = analysis.fit, analysis.fleet.max_age if age is None else age
    shared: dict[str, Any] = {"system": system, "level": analysis.level}
    results: dict[str, Any] = {}
    if reliability is not None:
        results["longest_mission"] = br.longest_mission(fit, reliability, age=age, **shared)
        if duration is not None:
            results["greatest_age"] = br.greatest_age(fit, reliability, duration, max_age=max_age, **shared)
    if mtbf is not None:
        results["mtbf_target"] = br.mtbf_target(fit, mtbf, age=age, cumulative=cumulative, **shared)
    from bayesrepair.decisions.targets import Targets

    return decision_answer(analysis, Targets(results, fit))
