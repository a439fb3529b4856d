"""``bayesrepair calendar``."""

from pathlib import Path
from typing import Annotated, Any

import bayesrepair as br
from bayesrepair._common.errors import DataError
from bayesrepair._common.results import AtLevel
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.registry import Answer, command
from bayesrepair.processes.process import includes
from bayesrepair.reading.layouts.changing import read_plan


def stated(everyone: dict[str, Any] | None, new: dict[str, Any] | None, plan: Path | None) -> Any:
    """Return a forecast's `covariates`, from the options that state them."""
    if plan is not None:
        if everyone or new:
            raise DataError("Give future values in plan, or as covariate and new_covariate, but not both.")
        return read_plan(plan)
    values: dict[str, dict[str | None, Any]] = {}
    for system, given in ((None, everyone), ("new", new)):
        for name, value in (given or {}).items():
            values.setdefault(name, {})[system] = {"true": True, "false": False}.get(
                str(value).lower(), value
            )
    return values or None


@command("calendar")
def calendar(
    analysis: Analysis,
    change: Annotated[
        dict[str, Any] | None, "A change and its date, or the column of each system's: seals=2021-06-01."
    ] = None,
    season: Annotated[
        bool | None, "Whether to fit a yearly season. By default, if there is no change."
    ] = None,
) -> Answer:
    """Say whether a dated change worked, and how the failure rate follows the time of year."""
    process: Any = analysis.process
    if not includes(process, br.WithCalendar):
        dated = br.WithCalendar(
            process, changes=change or {}, season=not change if season is None else season
        )
        fit = analysis.fit_of(dated, analysis.given_priors)
    elif change or season is not None:
        raise DataError("The process already has its calendar. Leave out change and season.")
    else:
        fit = analysis.fit
    results: dict[str, Any] = {
        "changes": br.rate_ratios(fit, level=analysis.level) if "effect" in fit._fitted.params else None,
        "season": br.seasonality(fit, level=analysis.level) if "season" in fit._fitted.params else None,
    }
    return Answer(
        [AtLevel(fit, analysis.level), *(result for result in results.values() if result is not None)],
        results,
        fit,
    )
