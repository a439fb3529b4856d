"""``bayesrepair modes``, ``budget`` and ``availability``."""

from typing import Annotated

import bayesrepair as br
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.commands.decisions import (
    Leaves,
    NewSystems,
    Periods,
    ServiceEvery,
    Systems,
    decision_answer,
)
from bayesrepair.cli.registry import PANELS, Age, Answer, Output, command

Horizon = Annotated[Age, "Further age of each system: a number, a duration such as 52weeks, or a date."]


@command("modes", panel=PANELS[2])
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
    future = br.forecast(
        analysis.forecaster,
        horizon,
        systems=system or None,
        new_systems=new_systems,
        level=analysis.level,
        seed=analysis.seed,
    )
    result = br.rank_modes(
        future, rank_by, service_level=service_level, column="component" if parts else None
    )
    if csv:
        br.write_csv(result.table, csv)
    return decision_answer(analysis, result)


@command("budget", panel=PANELS[2])
def budget(
    analysis: Analysis,
    horizon: Horizon,
    confidence: Annotated[float, "The probability that the budget is enough."] = 0.9,
    discount_rate: Annotated[float, "A year's rate, such as 0.05, for present values."] = 0,
    year: Annotated[Age | None, "The age gained in a year, if the data do not show it."] = None,
    repair_cost: Annotated[float | None, "The cost of one repair; by default, the data's costs."] = None,
    periods: Periods = 1,
    system: Systems = None,
    new_systems: NewSystems = 0,
    service_every: ServiceEvery = None,
    leaves: Leaves = None,
    csv: Annotated[Output, "Write each period's cost as a CSV file."] = None,
) -> Answer:
    """Say how much to set aside for repairs."""
    future = br.forecast(
        analysis.forecaster,
        horizon,
        systems=system or None,
        new_systems=new_systems,
        periods=periods,
        service_every=service_every,
        leaves=leaves,
        level=analysis.level,
        seed=analysis.seed,
    )
    result = br.budget(future, confidence, discount_rate=discount_rate, year=year, repair_cost=repair_cost)
    if csv:
        br.write_csv(result.table, csv)
    return decision_answer(analysis, result)


@command("availability", panel=PANELS[2])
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
    result = br.availability(
        analysis.forecaster,
        horizon,
        target=target,
        clock=clock,
        repair_time=repair_time,
        repair_prior=repair_prior,
        systems=system or None,
        new_systems=new_systems,
        level=analysis.level,
        seed=analysis.seed,
    )
    if csv:
        br.write_csv(result.table, csv)
    return decision_answer(analysis, result)
