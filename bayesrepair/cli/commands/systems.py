"""``bayesrepair systems``, ``ratios`` and ``calendar``: what a failure rate varies with."""

from functools import partial
from typing import Annotated, Any

import bayesrepair as br
from bayesrepair._common.errors import DataError, EstimationError, listing
from bayesrepair._common.results import AtLevel
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.registry import Answer, command
from bayesrepair.data import changes
from bayesrepair.processes.pooling.alike import PerSystem
from bayesrepair.processes.process import includes, layers
from bayesrepair.summaries.ratios import covariates_of


@command("systems")
def systems(
    analysis: Analysis,
    vary: Annotated[
        list[str] | None, "What differs between systems: m_ref (the default), beta, or both."
    ] = None,
    pool: Annotated[bool | None, "Whether systems borrow from each other. By default they do."] = None,
    groups: Annotated[str | None, "A column, such as site, whose groups of systems are ranked too."] = None,
) -> Answer:
    """Say which systems are worse than the rest, and how probably."""
    process: Any = analysis.process
    if not includes(process, PerSystem):
        if groups and pool is False:
            raise DataError("Groups are a kind of pooling. Leave out one of groups and no-pool.")
        kind: Any = br.Unpooled if pool is False else partial(br.Hierarchical, groups=groups)
        fit = analysis.fit_of(kind(process, vary or ["m_ref"]), analysis.given_priors)
    elif vary or groups or pool is not None:
        raise DataError("The process already says what varies, and how. Leave out vary, groups and pool.")
    else:
        fit = analysis.fit
    pooled = next(layer for layer in layers(fit.process) if isinstance(layer, PerSystem))
    by = getattr(pooled, "groups", None)
    results = {"groups": br.compare_systems(fit, level=analysis.level, by=by)} if by else {}
    results |= {name: br.compare_systems(fit, name, level=analysis.level) for name in pooled.vary}
    shown: list[Any] = [*results.values()]
    data: dict[str, Any] = dict(results)
    for name, test in {
        "common_level": br.mle.common_level_test,
        "common_beta": br.mle.common_beta_test,
    }.items():
        try:
            found = test(analysis.fleet, level=analysis.level, seed=analysis.seed)
        except EstimationError as error:
            shown.append(f"Not tested: {error}")
            data[name] = None
        else:
            shown.append(found)
            data[name] = found
    return Answer([AtLevel(fit, analysis.level), *shown], data | {"level": analysis.level}, fit)


@command("ratios")
def ratios(
    analysis: Analysis,
    of: Annotated[list[str] | None, "A covariate to use. By default, all that the data have."] = None,
    baseline: Annotated[dict[str, str] | None, "The category to compare with, such as site=north."] = None,
    per: Annotated[
        dict[str, float] | None, "The increase for which to state a ratio, such as load=100."
    ] = None,
    size: Annotated[str | None, "A column to which the rate is proportional, such as length."] = None,
) -> Answer:
    """Say how much each covariate multiplies the failure rate."""
    process: Any = analysis.process
    if not includes(process, br.WithCovariates) and (of or size or not includes(process, br.WithCalendar)):
        used = {size, *(getattr(layer, "groups", None) for layer in layers(process))}
        columns = (
            of or [x for x in analysis.fleet.covariates if x not in used] or changes.names(analysis.fleet)
        )
        if not columns:
            raise DataError("The data have no covariates. Add a column with one value for each system.")
        fit = analysis.fit_of(
            br.WithCovariates(process, columns, baseline=baseline or {}, size=size), analysis.given_priors
        )
    elif of or baseline or size:
        raise DataError("The process already names its covariates. Leave out of, baseline and size.")
    else:
        fit = analysis.fit
    result = br.rate_ratios(fit, per=per, level=analysis.level)
    shown: list[Any] = [AtLevel(fit, analysis.level), result]
    covariates = covariates_of(fit)
    used = {regressor.column for regressor in covariates.regressors} if covariates else set()
    if not of and (unused := [name for name in changes.names(analysis.fleet) if name not in used]):
        shown.append(f"Covariates that change were not used: {listing(unused)}. Name them with --of.")
    return Answer(shown, result.to_dict(), result)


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
