"""``bayesrepair monitor``."""

from typing import Annotated

import bayesrepair as br
from bayesrepair._common.errors import DataError
from bayesrepair._common.execution import workers
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.registry import START, Age, Answer, Output, command


@command("monitor", needs="data", panel=START)
def monitor(
    analysis: Analysis,
    last: Annotated[
        Age | None, "The latest period, such as 30 or 13weeks, or the date after which it begins."
    ] = None,
    by: Annotated[str | None, "Monitor each group of this column alone, such as Site."] = None,
    fail_on_alert: Annotated[bool, "End with exit status 4 if there is an alert."] = False,
    false_alarms: Annotated[float, "The greatest share of runs with any alert in a steady fleet."] = 0.1,
    soon: Annotated[Age | None, "The running time within which a failure is a repeat."] = None,
    jobs: Annotated[int, "The number of processes that share the groups."] = 1,
    scheduler: Annotated[
        str | None, "Run the groups on this Dask scheduler's workers: tcp://HOST:PORT."
    ] = None,
    progress: Annotated[bool | None, "Show progress; by default a long run does, on a terminal."] = None,
    csv: Annotated[Output, "Write the alerts as a CSV file."] = None,
) -> Answer:
    """Should I worry? Set the latest period beside its forecast, and give alerts."""
    if by is None and (jobs != 1 or scheduler):
        raise DataError(
            "Only groups are shared among workers. Give --by, or leave out --jobs and --scheduler."
        )
    with workers(jobs, scheduler) as executor:
        found = br.monitor(
            analysis.fleet,
            last=last,
            by=by,
            false_alarms=false_alarms,
            soon=soon,
            **analysis.attributes,
            seed=analysis.seed,
            executor=executor,
            progress=progress,
        )
    if csv:
        br.write_csv(found.alerts, csv)
    return Answer([found], found.to_dict(), found, alarm=fail_on_alert and not found.alerts.empty)
