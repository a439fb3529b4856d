"""Dates and times as seconds since 1970."""

import re
import time
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo
from functools import cache
from typing import Any

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Cure, Note, spell
from bayesrepair.data.units import DAY
from bayesrepair.reading.cells.numbers import SPREADSHEET_ERRORS
from bayesrepair.reading.findings import shown
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.table import UNSAVED, Column, Table, as_text
from bayesrepair.reading.words import NO_END

# The role of the time of day that goes with each role of a date.
CLOCK_OF = {"date": "clock", "down": "down_clock", "restored": "restored_clock"}
_EPOCH = datetime(1970, 1, 1)
_DAY_ZERO = {1900: datetime(1899, 12, 30), 1904: datetime(1904, 1, 1)}
_NUMERIC = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})(?:[ T,]+(.*))?", re.ASCII)
_ISO = re.compile(r"(\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?)?", re.ASCII)
_SERIAL = re.compile(r"[1-7]\d{4}([.,]\d+)?", re.ASCII)  # Excel's day numbers for 1927 to 2119
YEAR = re.compile(r"(1[7-9]|2[01])\d\d([.,]0*)?", re.ASCII)
_COMPACT = re.compile(r"(19|20)\d\d(0\d|1[012])[0-3]\d([0-2]\d)([0-5]\d){0,2}", re.ASCII)  # 202403311230
_TICKS = re.compile(r"-?\d{6,19}(\.\d+)?|-?\d(\.\d+)?[eE]\+?\d\d?", re.ASCII)
_TICKS_A_SECOND = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?")
_BARE = re.compile(r"[-/.\d]+([ T][\d:.]+)?")
_WITHIN = re.compile(r"(|.{0,30}?[ ,])(\d{1,4}[-/.]\d\d?[-/.]\d{1,4})(|[ ,(（].{0,40})")
_WEEKDAY = re.compile(
    r"(mon?|tue?s?|wed?|thu?r?s?|fri?|sat?|sun?|(mon|tues|wednes|thurs|fri|satur|sun)day|di|mi|do|so|\w+tag"
    r"|mittwoch|lun|mar|mer|jeu|ven|sam|dim|\w{3,6}di|dimanche|mi[eé]|jue|vie|s[aá]b|dom|[月火水木金土日])\.?",
    re.IGNORECASE,
)
_MONTH = re.compile("jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_SHORT_YEAR = re.compile(r"\d\d?[-/. ](\d\d?|[A-Za-z]+)[-/. ]\d\d(?![\d:])")
_OFFSET = re.compile(r" ?\(?(?:GMT|UTC) ?([-+]\d[\d:]*)\)?(?: \(.*\))?")
# Abbreviations with one meaning. Others, such as CST for both America and China, need `timezone`.
_HOURS_EAST = {"WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9}


def _full_year(year: int) -> int:
    """Give a year of two digits its century."""
    return year + (1900 if year >= 50 else 2000)


def _plain(text: str) -> str:
    """Write a date in numbers with no weekday, and its time of day after it."""
    if _BARE.fullmatch(text):
        return text
    # dateutil would take GMT+1 to be west of Greenwich, as POSIX does. Browsers add the zone's name.
    text = _OFFSET.sub(r" \1", text)
    found = _WITHIN.fullmatch(text)
    if not found or not (found[1] or found[3]):
        return text
    words = [word for word in re.split(r"[ ,()（）]+", f"{found[1]} {found[3]}") if word]
    clock = " ".join(word for word in words if not _WEEKDAY.fullmatch(word))
    return f"{found[2]} {clock}".strip() if not clock or ":" in clock else text


def _zones_in(zone: tzinfo | None) -> dict[str, int]:
    """Return the seconds east of Greenwich that each abbreviation means, by a place's own clocks if given."""
    moments = [datetime(year, month, 1, tzinfo=zone) for year in (2000, 2012, 2024) for month in (1, 7)]
    own = {moment.tzname() or "": moment.utcoffset() or timedelta(0) for moment in moments if zone}
    return {name: 3600 * hours for name, hours in _HOURS_EAST.items()} | {
        name: int(offset.total_seconds()) for name, offset in own.items()
    }


@cache
def _parser() -> Any:
    from dateutil import parser

    class Conventions(parser.parserinfo):
        def convertyear(self, year: int, century_specified: bool = False) -> int:
            return year if century_specified or year > 99 else _full_year(year)

    return parser.parser(Conventions())


def _by_dateutil(text: str, zones: Mapping[str, int] | None, **options: Any) -> datetime:
    def offset_of(name: str | None, offset: int | None) -> int | None:
        if name and offset is None and zones is not None:
            return zones[name]
        return offset

    return _parser().parse(text, tzinfos=offset_of, **options)


def _in_words(text: str, zones: Mapping[str, int] | None) -> datetime:
    if len(text) > 60 or not _MONTH.search(text):
        raise ValueError(text)
    text = re.sub(r" (\d\d)\.(\d\d)\.(\d\d)(?=\.\d| [AP]M|$)", r" \1:\2:\3", text)  # Oracle's time of day
    # The parser fills what is missing from a default, so two defaults expose an incomplete date.
    first, second = (
        _by_dateutil(text, zones, default=default, dayfirst=True)
        for default in (datetime(2000, 1, 1), datetime(2004, 3, 3))
    )
    if first != second:
        raise ValueError(text)
    return first


def _tick(texts: np.ndarray) -> str | None:
    """Return what a column's large numbers count since 1970, judged by their usual size; None if nothing."""
    sample = texts[:: len(texts) // 500 + 1]
    numbers = [text for text in sample if _TICKS.fullmatch(text)]
    if 2 * len(numbers) <= sum(map(bool, sample)) or all(map(_COMPACT.fullmatch, numbers)):
        return None
    usual = np.median([abs(float(text)) for text in numbers])
    return next((tick for tick, count in _TICKS_A_SECOND.items() if 1e8 <= usual / count < 5e9), None)


def _parse(
    text: str, day_first: bool, tick: str | None, year_zero: int | None, zones: Mapping[str, int] | None
) -> datetime:
    if tick and _TICKS.fullmatch(text):
        return _EPOCH.replace(tzinfo=UTC) + timedelta(seconds=float(text) / _TICKS_A_SECOND[tick])
    if _SERIAL.fullmatch(text) and year_zero:
        return _DAY_ZERO[year_zero] + timedelta(seconds=round(float(text.replace(",", ".")) * DAY))
    if YEAR.fullmatch(text):
        return datetime(int(text[:4]), 7, 2)
    if _COMPACT.fullmatch(text):
        return datetime.strptime(text.ljust(14, "0"), "%Y%m%d%H%M%S")
    if found := _NUMERIC.fullmatch(text := _plain(text)):
        a, _, b, c, clock = found.groups()
        year, month, day = (a, b, c) if len(a) == 4 else (c, b, a) if day_first else (c, a, b)
        if len(year) == 2:
            year = str(_full_year(int(year)))
        text = f"{year}-{month:0>2}-{day:0>2}" + (f" {clock}" if clock else "")
        try:
            return datetime.fromisoformat(text)
        except ValueError:
            datetime.fromisoformat(text[:10])
            if ":" not in (clock or ""):
                raise
            return _by_dateutil(text, zones)
    if text[:8].isdigit() and not text[8:9].isdigit():
        return datetime.fromisoformat(text)
    return _in_words(text, zones)


def parse(
    text: str,
    day_first: bool,
    tick: str | None = None,
    year_zero: int | None = 1900,
    zones: Mapping[str, int] | None = None,
) -> datetime | None:
    """Return the moment that a text names, or None. Without `zones`, their abbreviations are passed over."""
    try:
        moment = _parse(text, day_first, tick, year_zero, zones)
        moment.utcoffset()  # an offset of a day or more fails only here
    except (ValueError, ArithmeticError, KeyError):
        return None
    return moment if 1678 < moment.year < 2262 else None


def is_date(text: str) -> bool:
    """Say whether a text is a date in either order of day and month, and not a bare number."""
    return not re.fullmatch(r"\d*[.,]?\d*", text) and bool(parse(text, True) or parse(text, False))


def holds_dates(column: Column) -> bool:
    """Say whether a column's first cells are mostly dates, and not bare numbers."""
    texts = [text for text in map(as_text, column.cells[:40]) if text]
    return 2 * sum(map(is_date, texts)) > len(texts)


def has_dates(column: Column) -> bool:
    """Say whether the cells that are filled hold dates, however far down they begin."""
    return holds_dates(Column("", np.array(column.words[:40], dtype=object)))


def has_clocks(column: Column) -> bool:
    """Say whether a column holds times of day."""
    filled = [text for text in map(as_text, column.cells[:20]) if text]
    return bool(filled) and all(map(_CLOCK.fullmatch, filled))


def blanked(column: Column) -> Column:
    """Empty the cells in which a database writes that there is no end date, such as 9999-12-31."""
    return column.emptied(column.where(lambda text: NO_END.fullmatch(text[:60].casefold())))


def now() -> float:
    """Return the present moment, with room for any time zone."""
    return time.time() + 2 * DAY


def written(seconds: float) -> str:
    """Write a moment as an ISO date."""
    return (_EPOCH + timedelta(seconds=seconds)).date().isoformat()


def _plain_iso(texts: np.ndarray) -> np.ndarray | None:
    """Return the seconds since 1970 of ISO dates with no zone, all at once; None if any text is another."""
    if not all(map(_ISO.fullmatch, texts.tolist())):
        return None
    try:
        moments = texts.astype("datetime64[us]")
    except ValueError:
        return None
    odd = (moments < np.datetime64("1679")) | (moments >= np.datetime64("2262"))
    return None if odd.any() else (moments - np.datetime64(0, "us")) / np.timedelta64(1, "s")


def _order(texts: list[str]) -> tuple[dict[bool, str], str | None]:
    """Return a date that proves each order of day and month, and one that depends on the order."""
    proofs: dict[bool, list[str]] = {True: [], False: []}
    doubtful = None
    for text in texts:
        if text[4:5] != "-" or not text[:4].isdigit():
            found = _NUMERIC.fullmatch(_plain(text))
            if found and len(found[1]) < 3 and (a := int(found[1])) != (b := int(found[3])):
                if max(a, b) <= 12:
                    doubtful = doubtful or text
                elif min(a, b) <= 12 and max(a, b) <= 31:
                    proofs[a > 12].append(text)
    ranked = sorted(proofs, key=lambda order: -len(proofs[order]))
    return {order: proofs[order][0] for order in ranked if proofs[order]}, doubtful


def _fault(text: str, header: str) -> str:
    """Say what to do about a cell that is no date."""
    fault = f"{shown(text)} in column {shown(header)} is not a date."
    if text.startswith("="):
        return f"{fault} {UNSAVED}"
    if text in SPREADSHEET_ERRORS:
        return f"{fault} It is a spreadsheet's error value: correct the formula, or empty the cell."
    if re.search(r":\d\d.* [A-Z]{3,5}\b", text) and is_date(text):
        cure = Cure("To name the place, such as America/Chicago", {"timezone": ...})
        return Note(f"{fault} Its time zone is not known.", "timezone", cures=[cure])
    return f"{fault} Write it like 2024-03-31."


def _which_order(text: str, example: str) -> Note:
    """Ask whether the day or the month comes first, and show what each makes of an example."""
    readings = {"day": parse(example, True), "month": parse(example, False)}
    cures = (
        Cure(f"If the {first} is first", {"day_first": first == "day"}, (f"{day:%d %B %Y}",) if day else ())
        for first, day in readings.items()
    )
    return Note(text, "day_first", cures=cures)


@dataclass
class Calendar:
    """Reads the dates of one log and of its systems, which share an order of day and month and a zone.

    The log's own dates are read first. If they are whole days, summer time must not make some days an hour
    longer than others, so every column of whole days then keeps one offset from UTC.
    """

    options: ReadOptions
    day_first: bool | None = None
    zone: tzinfo | None = None
    whole_days: bool | None = None
    day_offset: float = 0.0  # in seconds

    def __post_init__(self) -> None:
        self.day_first = self.options.day_first
        if name := self.options.timezone:
            try:
                self.zone = UTC if name.upper() == "UTC" else zoneinfo.ZoneInfo(name)
            except (KeyError, ValueError, OSError):
                example = spell("timezone", "Europe/Paris")
                raise DataError(f"{name!r} is no time zone. Give one like {example}.") from None

    def _settle_order(self, table: Table, column: Column) -> bool:
        if self.options.day_first is not None:
            return self.options.day_first
        proofs, doubtful = _order(column.words)
        if len(proofs) == 2:
            text = (
                f"column {shown(column.header)} has the day first in {shown(proofs[True])} and the month "
                f"first in {shown(proofs[False])}. Write its dates one way."
            )
            table.ask(_which_order(text, doubtful or proofs[True]))
        if proofs:
            order = next(iter(proofs))
            if order != self.day_first:
                table.findings.note(
                    f"Dates in column {shown(column.header)} have the {'day' if order else 'month'} first, "
                    f"as {shown(proofs[order])} shows."
                )
            self.day_first = order if self.day_first is None else self.day_first
            return order
        if doubtful and self.day_first is None:
            text = (
                f"{shown(doubtful)} in {shown(column.header)} may have the day or the month first, and no "
                "other date settles it."
            )
            table.ask(_which_order(text, doubtful))
        return bool(self.day_first)

    def _settle_zone(self, table: Table, column: Column, moments: list[datetime]) -> None:
        zoned = next((moment for moment in moments if moment.tzinfo), None)
        if zoned is None or self.options.timezone:
            return
        if any(moment.tzinfo is None and moment.time() != _EPOCH.time() for moment in moments):
            table.ask(
                f"some times in column {shown(column.header)} name a time zone and some do not.",
                Cure("To name the zone of those that do not, such as Europe/Paris", {"timezone": ...}),
            )
        if self.zone is None:
            self.zone = zoned.tzinfo
            if zoned.utcoffset():
                table.findings.note(
                    f"Dates with no time zone are taken at UTC{zoned:%z}, like the log's first time.",
                    Cure("For another zone", {"timezone": ...}),
                )

    def _in_whole_days(self, instant: np.ndarray, local: np.ndarray) -> np.ndarray:
        known = np.flatnonzero(~np.isnan(local))
        bare = len(known) > 0 and not (local[known] % DAY).any()
        if self.whole_days is None:
            self.whole_days, self.day_offset = bare, (local - instant)[known[0]] if bare else 0.0
        return local - self.day_offset if bare and self.whole_days else instant

    def read(
        self, table: Table, column: Column, *, skippable: bool = True, exact: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each cell's instant and its local time, NaN where it is empty. Flag what is no date.

        `exact` instants follow summer time even in whole days, as the length of an outage needs.
        """
        codes, texts = column.distinct
        if self.zone is None and (seconds := _plain_iso(texts)) is not None:
            return self._in_whole_days(seconds, seconds)[codes], seconds[codes]
        day_first, note, name = self._settle_order(table, column), table.findings.note, shown(column.header)
        tick, zones = _tick(texts), _zones_in(self.zone if self.options.timezone else None)
        moments = [parse(text, day_first, tick, table.year_zero, zones) if text else None for text in texts]
        if tick:
            note(f"Numbers in column {name} were read as {tick} since 1970, in UTC.")
        if years := [i for i, text in enumerate(texts) if YEAR.fullmatch(text)]:
            # Among full dates, 2000 is likelier a slip than a year; and a log's bounds need a day.
            if 2 * len(years) <= len(column.words) or column.header in ("log_start", "export_date"):
                for i in years:
                    moments[i] = None
            else:
                note(f"Years in column {name} were taken at their middle, 2 July.")
        self._settle_zone(table, column, [moment for moment in moments if moment])
        if len(texts) and moments[0] and _SHORT_YEAR.match(_plain(texts[0])):
            note(f"Years of two digits were taken to come last: {shown(texts[0])} is {moments[0].date()}.")
        if table.year_zero and any(_SERIAL.fullmatch(text) for text in texts):
            since = ", counted from 1904 as this workbook does" if table.year_zero == 1904 else ""
            note(f"Numbers in column {name} were read as Excel's day numbers{since}.")
        instant, local = np.full((2, len(texts)), np.nan)
        for i, moment in enumerate(moments):
            if moment is not None:
                if moment.tzinfo and self.options.timezone:
                    moment = moment.astimezone(self.zone)
                local[i] = (moment.replace(tzinfo=None) - _EPOCH).total_seconds()
                offset = (moment if moment.tzinfo else moment.replace(tzinfo=self.zone)).utcoffset()
                instant[i] = local[i] - (offset.total_seconds() if offset else 0)
        unread = np.isnan(local[codes]) & ~column.blank
        table.flag(unread, lambda i: _fault(column.text(i), column.header), skippable=skippable)
        return (instant if exact else self._in_whole_days(instant, local))[codes], local[codes]
