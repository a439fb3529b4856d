"""The options of `read`. The command line and the analysis files generate theirs from this class."""

# ruff: noqa: RUF009  (`_option` returns a dataclass field)

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Integral
from typing import Any

from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.notes import spell
from bayesrepair.data import units

LAYOUTS = ("events", "gaps", "list", "wide", "counts", "cumulative", "start-stop", "dated", "rows", "cohorts")
ROLES = (
    *("system", "time", "event", "censored", "gap", "start", "end", "failures", "cumulative"),
    *("cost", "component", "date", "clock", "type", "in_service", "usage"),
    *("mode", "downtime", "down", "restored", "down_clock", "restored_clock"),
    *("order", "status", "unit", "downtime_unit", "units"),
)
_CHOICES = {
    "layout": LAYOUTS,
    "decimal": (".", ","),
    "first_day": ("half", "drop"),
    "retired_at": ("last", "export"),
    "ties": ("merge", "spread"),
}


def _option(text: str, default: Any = None, **extra: bool) -> Any:
    return field(default=default, metadata={"help": text, **extra})


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file. Whatever is left unset is detected, or asked for if the file is ambiguous."""

    layout: str | None = _option(f"How the table is laid out: {', '.join(LAYOUTS)}.")
    columns: dict[str, str] | None = _option(
        "Which column plays a role, such as system=Serial. An empty name says that none does."
    )
    unit: str | None = _option("The unit of the ages, for labels. Dates and durations are converted to it.")
    downtime_unit: str | None = _option("The unit of a column of downtime, such as hours, if it names none.")
    events: dict[str, str] | None = _option(
        "What your own event words mean, such as CM=failure: failure, end, retired, start, pm, overhaul, "
        "restored or ignore."
    )
    modes: dict[str, str] | None = _option(
        "A keyword and the mode of the failures whose text has it, such as leak=hydraulic. The first one "
        "wins."
    )
    match_case: bool = _option("Keep apart modes and categories that differ only in letter case.", False)
    end_mark: dict[str, str] | None = _option(
        "A column's value that makes a system's last row its end, not a failure, such as cost=0."
    )
    gaps: bool | None = _option("Whether times are gaps between failures instead of ages.")
    start: float | None = _option("The age at which observation began, for systems that give none.")
    start_at_first: bool = _option(
        "Begin each record at its first row, as for a meter that starts high.", False
    )
    end: float | None = _option("The age at which observation ended, for systems that give none.")
    never_failed: int | None = _option(
        "How many more systems were observed like the others, with no failure, and are not in the file."
    )
    covariates: list[str] | None = _option(
        "The columns to keep as covariates. By default, all that have one value a system or a span."
    )
    system_table: str | None = _option(
        "A second file that lists every system, with its start, end and covariates.", path=True
    )
    system_sheet: str | None = _option("The sheet that lists every system.")
    system_columns: dict[str, str] | None = _option("Which column of the table of systems plays a role.")
    change_table: str | None = _option(
        "A second file of covariates that change: the system, a time or a date, and the new values.",
        path=True,
    )

    sheet: list[str] | None = _option(
        "The workbook's sheet, by name or by number from 1. Several, or 'all', are joined into one log."
    )
    keep_apart: bool = _option("Put the name of its file or sheet before the name of each system.", False)
    header_row: int | None = _option("The row that names the columns, from 1; 0 if there is none.")
    encoding: str | None = _option("The text encoding, such as cp1250.")
    delimiter: str | None = _option("The character between cells, or 'tab' or 'space'.")
    decimal: str | None = _option("The decimal mark: '.' or ','.")
    fill_down: bool = _option("Give a row with no system the system of the row above.", False)
    merge_names: bool = _option(
        "Take names that differ only in case, spaces or punctuation as one system.", False
    )
    skip_bad_rows: bool = _option("Leave out rows that cannot be read, and name them in a note.", False)
    drop_repeats: bool = _option("Leave out rows that repeat an earlier row in every cell.", False)
    where: list[str] | None = _option(
        "Read only the rows that meet a condition, such as Status=closed, Status!=void or Size>=100."
    )
    types: list[str] | None = _option("The order types that are failures, or 'all'. Others are left out.")
    ties: str | None = _option(
        "Failures of a system at one age: 'merge' them into one, or 'spread' them out."
    )
    tie_width: float | None = _option("The span over which ties are spread, such as 1 for whole days.")

    in_service: str | None = _option("Dated logs: the date of age 0, for systems that give none.")
    log_start: str | None = _option(
        "Dated logs: the date on which the log begins. Earlier orders are left out."
    )
    export_date: str | None = _option(
        "Dated logs: the date on which the log ends, or 'last' to end each system at its own last order."
    )
    retired_at: str | None = _option(
        "Dated logs: a retired system with no end date left at its 'last' order, or at the 'export'."
    )
    usage: float | None = _option("Dated logs: the age gained in a day, for systems that give none.")
    day_first: bool | None = _option("Dated logs: whether 01/02/2024 is 1 February.")
    timezone: str | None = _option("Dated logs: the zone of times that name none, such as Europe/Paris.")
    merge_same_day: bool = _option("Dated logs: count a system's orders of one day as one failure.", False)
    first_day: str | None = _option(
        "Dated logs: a failure on the day observation begins is put at 'half' a day, or left out ('drop')."
    )

    def __post_init__(self) -> None:
        for spec in fields(self):
            value = getattr(self, spec.name)
            if value is not None:
                object.__setattr__(self, spec.name, _tidy(spec.name, spec.type, value))
        if (self.ties == "spread") != (self.tie_width is not None):
            raise DataError(
                f"{spell('ties', 'spread')} and {spell('tie_width')} go together. Give both, or neither."
            )
        for role in (*(self.columns or ()), *(self.system_columns or ())):
            if role not in ROLES:
                raise unknown("column role", role, ROLES)

    @property
    def ends_at_last(self) -> bool:
        """Whether `export_date` is "last". It may also be a date, or a series of them."""
        return isinstance(self.export_date, str) and self.export_date == "last"

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "ReadOptions":
        """Make the options from keywords, naming the nearest valid one for a keyword that is unknown."""
        valid = [spec.name for spec in fields(cls)]
        for name in options:
            if name not in valid:
                raise unknown("reading option", name, valid)
        return cls(**options)


def _tidy(name: str, kind: object, value: Any) -> Any:
    """Check one option. Ages, dates and tables are checked where they are used."""
    if name in _CHOICES and str(value) not in _CHOICES[name]:
        raise unknown(name, value, _CHOICES[name])
    if name == "modes" and isinstance(value, Mapping):  # a mode may also be given with a list of its keywords
        rules = (
            dict.fromkeys(item, key) if isinstance(item, list | tuple) else {key: item}
            for key, item in value.items()
        )
        value = {keyword: mode for rule in rules for keyword, mode in rule.items()}
    if kind == dict[str, str] | None:
        if not isinstance(value, Mapping):
            raise DataError(f"{name} must be a mapping, such as {{'old': 'new'}}; got {value!r}.")
        return {str(key): "" if item is None else str(item) for key, item in value.items()} or None
    if name == "where" and isinstance(value, Mapping):
        return dict(value) or None
    if kind == list[str] | None:
        return [str(item) for item in (value if isinstance(value, list | tuple | set) else [value])]
    if kind in (bool, bool | None) and value not in (True, False):
        raise DataError(f"{name} must be true or false; got {value!r}.")
    if kind == int | None and not (isinstance(value, Integral) and int(value) >= 0):
        raise DataError(f"{name} must be a whole number, 0 or more; got {value!r}.")
    if name == "downtime_unit":
        if (unit := units.of_time(str(value))) is None:
            raise unknown("unit of time", value, units.SECONDS)
        return unit
    if name in ("unit", "system_sheet", "encoding", "delimiter", "timezone"):
        return str(value)
    return value
