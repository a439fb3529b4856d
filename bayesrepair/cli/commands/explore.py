"""``bayesrepair explore``, ``mcf`` and ``gaps``: the classical toolbox."""

from functools import partial
from typing import Annotated, Any

import bayesrepair as br
from bayesrepair._common.text import Blocks
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.registry import LOOK, Age, Answer, Output, command


@command("explore", needs="data", panel=LOOK)
def explore(analysis: Analysis) -> Answer:
    """Take a first look: rates, trend, whether systems differ, and which process to fit."""
    look = br.mle.first_look(analysis.fleet, level=analysis.level, seed=analysis.seed)
    return Answer([look, f"Next: bayesrepair fit FILE --process {look.process._key}"], look.to_dict(), look)


@command("mcf", needs="data", panel=LOOK)
def mcf(
    analysis: Analysis,
    age: Annotated[list[Age] | None, "An age to show. By default, fifths of the longest."] = None,
    by: Annotated[str | None, "A covariate, or component. Two groups are also tested."] = None,
    of: Annotated[str, "failures or cost."] = "failures",
    variance: Annotated[str | None, "lawless-nadeau or poisson."] = None,
    side: Annotated[str, "two, lower or upper."] = "two",
    csv: Annotated[Output, "Write the function at every failure age as a CSV file."] = None,
) -> Answer:
    """Estimate the mean cumulative function, of the fleet or by group."""
    from bayesrepair.classical.mean_function import FEW_SYSTEMS
    from bayesrepair.report.pages.toolbox import mcf_page

    fleet = analysis.fleet
    options: dict[str, Any] = {
        "level": analysis.level,
        "side": side,
        "variance": variance,
        "of": of,
        "by": by,
    }
    steps = br.mle.mcf(fleet, **options)
    if csv:
        br.write_csv(steps, csv)
    # Between inspections the function is not known, so counts are shown where they were made.
    ages = age or (
        None if fleet._records.windows.counted.any() else [fleet.max_age * (i / 5) for i in range(1, 6)]
    )
    table = br.mle.mcf(fleet, ages, **options)
    lead = f"Mean cumulative {of} per system, with {100 * analysis.level:g}% bounds."
    if table["mcf"].isna().any():
        lead += " It is blank at an age that was not reached, or that lies inside a counted window."
    if variance is None and 1 < fleet.n_systems < FEW_SYSTEMS:
        lead += " With so few systems these bounds are too narrow; compare --variance poisson."
    shown = [lead, table.set_index(["group", "time"] if by else "time")]
    data, difference = {"level": analysis.level, "mcf": table}, None
    if by in list(fleet.covariates.columns) and steps["group"].nunique() == 2:
        try:
            difference = br.mle.mcf_difference(fleet, **options)
            data["difference"] = difference.test
        except br.EstimationError as error:
            shown.append(f"The groups are not tested. {error}")
    page = partial(mcf_page, fleet, shown, options, difference)
    return Answer([Blocks(shown), *filter(None, [difference])], data, page)


@command("gaps", needs="data", panel=LOOK)
def gaps(
    analysis: Analysis,
    rank_by: Annotated[str, "ks or aic."] = "ks",
    distribution: Annotated[list[str] | None, "A law to fit. By default, all eleven."] = None,
    test: Annotated[str | None, "Test the best law: ks or chi-square."] = None,
    csv: Annotated[Output, "Write the table of gaps as a CSV file."] = None,
) -> Answer:
    """Summarise the times between failures, and rank the laws of a renewal process for them."""
    from bayesrepair.fits.significance import p_text
    from bayesrepair.report.pages.toolbox import gaps_page

    fleet, level = analysis.fleet, analysis.level
    summary = br.mle.gap_summary(fleet)
    if csv:
        br.write_csv(br.mle.gaps(fleet), csv)
    data: dict[str, Any] = {"summary": summary, "serial": None, "laws": None}
    few = 1 < fleet.n_systems <= 15
    shown: list[Any] = ["The gaps between failures:", summary if few else summary.tail(1)]
    try:
        data["serial"] = row = br.mle.serial_test(fleet, level=level).iloc[-1]
        verdict = "depend on" if row["significant"] else "show no clear dependence on"
        shown.append(
            f"Gaps {verdict} the one before "
            f"(rank correlation {row['correlation']:.2f}, {p_text(row['p_value'])})."
        )
    except br.EstimationError as error:
        shown.append(f"Serial dependence is not tested. {error}")
    try:
        ranking = br.mle.rank_renewal(fleet, distribution, by=rank_by)
    except br.EstimationError as error:
        ranking = None
        shown.append(f"No law is fitted. {error}")
    if ranking:
        data["laws"] = ranking.table
        shown.append(ranking)
        if test:
            result = ranking.best.goodness_of_fit(test, level=level, seed=analysis.seed)
            data |= {"test": result, "seed": analysis.seed}
            shown.append(result)
    return Answer([Blocks(shown)], data, partial(gaps_page, fleet, shown, ranking))
