"""``bayesrepair analyse``."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import bayesrepair as br
from bayesrepair._common.errors import DataError
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.registry import START, Age, Answer, Output, command


@command("analyse", needs="data", panel=START)
def analyse(
    analysis: Analysis,
    horizon: Annotated[
        Age | None, "The period to forecast, such as 365, 52weeks or 2027-12-31. By default, a round one."
    ] = None,
    by: Annotated[str | None, "Analyse each group of this column alone, such as Site, and rank them."] = None,
    size: Annotated[str | None, "A column, such as length, to which the rate is proportional."] = None,
    currency: Annotated[str | None, "The sign or code of the costs, if the data do not give it."] = None,
    title: Annotated[str | None, "The report's title. By default, it names the data's file."] = None,
    engine: Annotated[str | None, "nuts or exact. By default exact for groups or a large fleet."] = None,
    jobs: Annotated[int, "The number of processes that share the groups."] = 1,
    scheduler: Annotated[
        str | None, "Run the groups on this Dask scheduler's workers: tcp://HOST:PORT."
    ] = None,
    progress: Annotated[bool | None, "Show progress; by default a long run does, on a terminal."] = None,
    csv: Annotated[Output, "Write the table of groups, or of each system's forecast, as a CSV file."] = None,
    write_analysis: Annotated[Output, "Write the analysis file that repeats this run."] = None,
) -> Answer:
    """Answer the usual questions: is it getting worse, what comes next, and what needs attention?"""
    from bayesrepair._common.execution import workers

    if by is None and (jobs != 1 or scheduler):
        raise DataError(
            "Only groups are shared among workers. Give --by, or leave out --jobs and --scheduler."
        )
    fleet, engine = analysis.fleet, engine or analysis.engine
    if write_analysis and analysis.source == "-":
        raise DataError(
            "An analysis file cannot name standard input. Save the data as a file, and give that."
        )
    with workers(jobs, scheduler) as executor:
        found = br.analyse(
            fleet,
            horizon,
            by=by,
            size=size,
            currency=currency,
            engine=engine,
            level=analysis.level,
            seed=analysis.seed,
            executor=executor,
            progress=progress,
        )
    if csv:
        br.write_csv(found.table if by else found.forecast.system_table(), csv)
    if write_analysis:
        from bayesrepair.cli.analysis_writing import write_analysis_file

        options = {"horizon": horizon, "by": by, "size": size, "currency": currency, "title": title}
        write_analysis_file(analysis, {"analyse": options | {"engine": engine}}, write_analysis)

    def page() -> object:
        from bayesrepair.report.writing import page_with

        made = page_with(found, fleet)
        name = "" if analysis.source == "-" else f": {Path(analysis.source or '').stem.replace('_', ' ')}"
        return replace(made, title=title or made.title + name)

    return Answer([found], found.to_dict(), page, found.ok, brief=True)
