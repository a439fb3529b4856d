"""``bayesrepair modes``, ``budget``, ``availability`` and ``replace``."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

import bayesrepair as br
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.commands.decisions import (
    Leaves,
    NewSystems,
    Periods,
    ServiceEvery,
    Systems,
    Year,
    decision_answer,
    with_outlook,
)
from bayesrepair.cli.notation import as_value
from bayesrepair.cli.registry import DECIDE, Age, Answer, Output, command

Horizon = Annotated[Age, "Further age of each system: a number, a duration such as 52weeks, or a date."]


def _answer(analysis: Analysis, ask: Callable[[Any], Any], csv: Output) -> Answer:
    answer = with_outlook(analysis, ask)
    if csv:
        br.write_csv(answer.report.table, csv)
    return answer


@command("modes", panel=DECIDE)
def modes(
    analysis: Analysis,
    horizon: Horizon,
    rank_by: Annotated[str, "failures, cost or downtime."] = "failures",
    parts: Annotated[bool, "Rank the components, where the data have modes as well."] = False,
    service_level: Annotated[float, "The probability that a mode's stock of spares is enough."] = 0.95,
    system: Systems = None,
    new_systems: NewSystems = 0,
    csv: Annotated[Output, "Write every mode's row as a CSV file."] = None,
) -> Answer:
    """Rank the failure modes, and say which are growing."""
    forecast = partial(
        br.forecast,
        horizon=horizon,
        systems=system or None,
        new_systems=new_systems,
        level=analysis.level,
        seed=analysis.seed,
    )
    rank = partial(
        br.rank_modes, by=rank_by, service_level=service_level, column="component" if parts else None
    )
    return _answer(analysis, lambda fit: rank(forecast(fit)), csv)


@command("budget", panel=DECIDE)
def budget(
    analysis: Analysis,
    horizon: Horizon,
    confidence: Annotated[float, "The probability that the budget is enough."] = 0.9,
    discount_rate: Annotated[float, "A year's rate, such as 0.05, for present values."] = 0,
    year: Year = None,
    repair_cost: Annotated[float | None, "The cost of one repair; by default, the data's costs."] = None,
    periods: Periods = 1,
    system: Systems = None,
    new_systems: NewSystems = 0,
    service_every: ServiceEvery = None,
    leaves: Leaves = None,
    csv: Annotated[Output, "Write each period's cost as a CSV file."] = None,
) -> Answer:
    """Say how much to set aside for repairs."""
    forecast = partial(
        br.forecast,
        horizon=horizon,
        systems=system or None,
        new_systems=new_systems,
        periods=periods,
        service_every=service_every,
        leaves=leaves,
        level=analysis.level,
        seed=analysis.seed,
    )
    plan = partial(
        br.budget, confidence=confidence, discount_rate=discount_rate, year=year, repair_cost=repair_cost
    )
    return _answer(analysis, lambda fit: plan(forecast(fit)), csv)


@command("availability", panel=DECIDE)
def availability(
    analysis: Analysis,
    horizon: Horizon,
    target: Annotated[float | None, "A share of time up, such as 0.98, to be met."] = None,
    clock: Annotated[
        str | None, "calendar if time runs on during repairs, running if ages stand still."
    ] = None,
    repair_time: Annotated[Age | None, "The mean time to repair; by default, the data's downtime."] = None,
    repair_prior: Annotated[
        str | None, "Take repair times as exponential, with this Gamma prior on their rate, or reference."
    ] = None,
    system: Systems = None,
    new_systems: NewSystems = 0,
    csv: Annotated[Output, "Write each system's availability as a CSV file."] = None,
) -> Answer:
    """Predict the share of time that the systems are up."""
    ask = partial(
        br.availability,
        horizon=horizon,
        target=target,
        clock=clock,
        repair_time=repair_time,
        repair_prior=repair_prior,
        systems=system or None,
        new_systems=new_systems,
        level=analysis.level,
        seed=analysis.seed,
    )
    return _answer(analysis, ask, csv)


@command("replace", panel=DECIDE)
def replace(
    analysis: Analysis,
    horizon: Horizon,
    share: Annotated[
        float | None, "Replace this share of the fleet, by size or number, such as 0.02."
    ] = None,
    count: Annotated[int | None, "Replace this many systems."] = None,
    budget: Annotated[float | None, "Spend at most this on replacements."] = None,
    rank_by: Annotated[
        str | None, "failures, cost or downtime. With prices and costs, the default is cost."
    ] = None,
    per: Annotated[str | None, "Rank for each unit of price, of size, or for each system."] = None,
    size: Annotated[str | None, "The column of sizes, such as length."] = None,
    price: Annotated[float | str | None, "The price of a replacement: a number, or a column."] = None,
    price_per_size: Annotated[float | str | None, "The same, for one unit of size."] = None,
    new: Annotated[dict[str, Any] | None, "An attribute of the new systems, such as material=PVC."] = None,
    repair_cost: Annotated[float | None, "The cost of one repair; by default, the data's costs."] = None,
    discount_rate: Annotated[float, "A year's rate, such as 0.05, for present values."] = 0,
    year: Year = None,
    system: Systems = None,
    csv: Annotated[Output, "Write every system's row as a CSV file."] = None,
) -> Answer:
    """List the systems to replace, and what that buys.

    By default it uses the outlook, with all the covariates, as analyse does.
    """
    if not (analysis.model or analysis.saved or analysis.engine or analysis.given_priors):
        # The other commands' default takes all systems to be alike, and so could rank them by age alone.
        fleet = analysis.fleet
        analysis = dataclasses.replace(analysis, model={"name": "outlook", "covariates": "all", "size": size})
        analysis.fleet = fleet
    result = br.replacement(
        analysis.forecaster,
        horizon,
        share,
        count=count,
        budget=budget,
        by=rank_by,
        per=per,
        size=size,
        price=price,
        price_per_size=price_per_size,
        new={name: as_value(value) for name, value in (new or {}).items()},
        repair_cost=repair_cost,
        discount_rate=discount_rate,
        year=year,
        systems=system or None,
        level=analysis.level,
        seed=analysis.seed,
    )
    if csv:
        br.write_csv(result.table, csv)
    return decision_answer(analysis, result)
