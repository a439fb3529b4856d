"""``bayesrepair modes``, ``budget`` and ``availability``."""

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
    with_outlook,
)
from bayesrepair.cli.registry import PANELS, Age, Answer, Output, command

Horizon = Annotated[Age, "Further age of each system: a number, a duration such as 52weeks, or a date."]


def _answer(analysis: Analysis, ask: Callable[[Any], Any], csv: Output) -> Answer:
    answer = with_outlook(analysis, ask)
    if csv:
        br.write_csv(answer.report.table, csv)
    return answer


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


@command("budget", panel=PANELS[2])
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
