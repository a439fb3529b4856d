"""``bayesrepair replace``."""

import dataclasses
from typing import Annotated, Any

import bayesrepair as br
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.commands.calendar import stated
from bayesrepair.cli.commands.decisions import Systems, Year, decision_answer
from bayesrepair.cli.commands.repairs import Horizon
from bayesrepair.cli.registry import PANELS, Answer, Output, command


@command("replace", panel=PANELS[2])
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
        new={name: values[None] for name, values in (stated(new, None, None) or {}).items()},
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
