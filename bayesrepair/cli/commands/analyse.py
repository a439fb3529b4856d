"""``bayesrepair analyse`` and ``bayesrepair monitor``: for a fleet, or for each of its groups."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import bayesrepair as br
from bayesrepair._common.errors import DataError
from bayesrepair._common.execution import workers
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.registry import LOOK, Age, Answer, Jobs, Output, Progress, Scheduler, command

Size = Annotated[str | None, "A column, such as length, to which the rate is proportional."]


def _require_groups(by: str | None, jobs: int, scheduler: str | None) -> None:
    if by is None and (jobs != 1 or scheduler):
        raise DataError(
            "Only groups are shared among workers. Give --by, or leave out --jobs and --scheduler."
        )


@command("analyse", needs="data", panel=LOOK)
def analyse(
    analysis: Analysis,
    horizon: Annotated[
        Age | None, "The period to forecast, such as 365, 52weeks or 2027-12-31. By default, a round one."
    ] = None,
    by: Annotated[str | None, "Analyse each group of this column alone, such as Site, and rank them."] = None,
    size: Size = None,
    currency: Annotated[str | None, "The sign or code of the costs, if the data do not give it."] = None,
    title: Annotated[str | None, "The report's title. By default, it names the data's file."] = None,
    engine: Annotated[str | None, "nuts or exact. By default exact for groups or a large fleet."] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    progress: Progress = None,
    csv: Annotated[Output, "Write the table of groups, or of each system's forecast, as a CSV file."] = None,
    write_analysis: Annotated[Output, "Write the analysis file that repeats this run."] = None,
) -> Answer:
    """Answer the usual questions: is it getting worse, what comes next, and what needs attention?"""
    _require_groups(by, jobs, scheduler)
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
        from bayesrepair.cli.analysis_file import write_analysis_file

        options = {"horizon": horizon, "by": by, "size": size, "currency": currency, "title": title}
        write_analysis_file(analysis, {"analyse": options | {"engine": engine}}, write_analysis)

    def page() -> object:
        from bayesrepair.report.writing import page_with

        made = page_with(found, fleet)
        name = re.sub(r"[_.*?]+", " ", Path(str(analysis.source)).stem).strip(" -")  # none for standard input
        return replace(made, title=title or (f"{made.title}: {name}" if name else made.title))

    return Answer([found], found.to_dict(), page, found.ok, brief=True)


@command("monitor", needs="data", panel=LOOK)
def monitor(
    analysis: Analysis,
    last: Annotated[
        Age | None, "The latest period, such as 30 or 13weeks, or the date after which it begins."
    ] = None,
    by: Annotated[str | None, "Monitor each group of this column alone, such as Site."] = None,
    size: Size = None,
    fail_on_alert: Annotated[bool, "End with exit status 4 if there is an alert."] = False,
    false_alarms: Annotated[float, "The greatest share of runs with any alert in a steady fleet."] = 0.1,
    soon: Annotated[Age | None, "The running time within which a failure is a repeat."] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    progress: Progress = None,
    csv: Annotated[Output, "Write the alerts as a CSV file."] = None,
) -> Answer:
    """Should I worry? Set the latest period beside its forecast, and give alerts."""
    _require_groups(by, jobs, scheduler)
    with workers(jobs, scheduler) as executor:
        found = br.monitor(
            analysis.fleet,
            last=last,
            by=by,
            false_alarms=false_alarms,
            soon=soon,
            **analysis.attributes | ({"size": size} if size else {}),
            seed=analysis.seed,
            executor=executor,
            progress=progress,
        )
    if csv:
        br.write_csv(found.alerts, csv)
    return Answer.of(found, alarm=fail_on_alert and not found.alerts.empty)
