"""``bayesrepair calendar``."""

from typing import Annotated, Any

import bayesrepair as br
from bayesrepair._common.errors import DataError
from bayesrepair._common.results import AtLevel
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.registry import Answer, command
from bayesrepair.fits.fit import fitted
from bayesrepair.processes.process import includes


@command("calendar")
def calendar(
    analysis: Analysis,
    change: Annotated[
        dict[str, str] | None, "A change and its date, or the column of each system's: seals=2021-06-01."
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
        "changes": br.rate_ratios(fit, level=analysis.level) if "effect" in fitted(fit).params else None,
        "season": br.seasonality(fit, level=analysis.level) if "season" in fitted(fit).params else None,
    }
    return Answer(
        [AtLevel(fit, analysis.level), *(result for result in results.values() if result is not None)],
        results,
        fit,
    )
