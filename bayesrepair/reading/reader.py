"""Reading a fleet from a file or a data frame: source → table → plan → fleet, which is audited."""

from typing import Any

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Note, Weight, warn
from bayesrepair.data.fleet import Fleet
from bayesrepair.reading.building import build
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.planning.planner import make_plan
from bayesrepair.reading.sources.opening import Source, name_of


def examine(source: Any, options: ReadOptions) -> tuple[Fleet | None, Findings]:
    """Read as far as possible. There is a fleet only if there is no problem."""
    findings, fleet = Findings(options.skip_bad_rows), None
    try:
        fleet = build(make_plan(Source.open(source), options, findings))
    except DataError as error:
        findings.ask(name_of(source), Note.of(error))
    except MemoryError:
        findings.ask(
            name_of(source), "it does not fit in memory. Remove the columns you do not need, or split it."
        )
    return (None if findings.count else fleet), findings


def read(source: Any, **options: Any) -> Fleet:
    """Read a fleet from a file or a data frame.

    The form, the layout and the columns are detected. Whatever was assumed is in the fleet's ``notes``,
    and shows when it is printed.

    Parameters
    ----------
    source : path, "-", open file, DataFrame or list
        CSV, TSV or other text, an .xlsx, .xls or .ods workbook, or Parquet. ``"-"`` is standard input.
        The files of a list, or of a pattern such as ``"orders/*.csv"``, are joined into one log.
    layout : str, optional
        "events", "gaps", "list", "wide", "counts", "cumulative", "start-stop", "dated", "rows" or "cohorts".
    columns : mapping, optional
        The column for a role, such as ``{"system": "Serial", "time": "Odometer"}``.
    unit : str, optional
        The unit of the ages, for labels. Dates and durations are converted to it.
    start, end : float or mapping, optional
        The ages at which observation began and ended, for systems that give none.
    system_table : path or DataFrame, optional
        A row for each system, with its start, end, in-service date or covariates.
    change_table : path or DataFrame, optional
        Covariates that change: a row for each system and each time or date from which new values hold.
    where : str, list or mapping, optional
        Read only some rows: ``"Status!=cancelled"``, ``["Site=north", "Size>=100"]`` or
        ``{"Status": ["closed", "done"]}``.
    **options
        The others in the manual's page on reading, such as ``sheet``, ``decimal``, ``types``,
        ``in_service``, ``export_date``, ``day_first`` and ``skip_bad_rows``.

    Raises
    ------
    DataError
        If the data are wrong or ambiguous. It names the rows and the cure; `check_data` lists them all.

    Warns
    -----
    AnalysisWarning
        If a doubt remains that could change the answer, or `skip_bad_rows` left out much of the file.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesrepair as br
    >>> rows = [("A", 120, "failure"), ("A", 410, "failure"), ("A", 500, "end"), ("B", 450, "end")]
    >>> fleet = br.read(pd.DataFrame(rows, columns=["system", "time", "event"]), unit="hours")
    >>> fleet.n_systems, fleet.n_failures
    (2, 2)
    """
    fleet, findings = examine(source, ReadOptions.of(options))
    if fleet is None:
        raise findings.error()
    for note in reversed(findings.notes):  # in the order in which they arose
        if note.weight == Weight.DOUBT:
            warn(note)
    return fleet
