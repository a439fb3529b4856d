"""Durations in cells: 410:30, "3 days 02:00:00", "12h 30m", "2 days 3 hours", and typed ones."""

import re
from datetime import time, timedelta
from itertools import pairwise

import numpy as np
import pandas as pd

from bayesrepair.data import units
from bayesrepair.reading.cells import headers, numbers
from bayesrepair.reading.findings import shown
from bayesrepair.reading.table import Column, Table, as_text

# Python and pandas write "3 days, 2:00:00", and .NET writes 3.02:00:00.
_CLOCK = re.compile(
    r"(?:(\d+)(?: ?(?:days?|d),? \+?|\.(?=\d\d:\d\d:)))?(\d+):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?", re.ASCII
)
_DECIMAL = r"\d+(?:[.,]\d\d?)?"
_ISO = re.compile(
    rf"P(?=.)(?:(\d+)D)?(?:T(?=.)(?:({_DECIMAL})H)?(?:({_DECIMAL})M)?(?:(\d+(?:\.\d+)?)S)?)?", re.ASCII
)
_PART = re.compile(rf"({_DECIMAL}) ?([^\W\d]+)(?:\(s\))?\.?(?:,? (?:and|und|et|y) |, |:| )?")
_ONE_LETTER = re.compile(rf"{_DECIMAL} ?[^\W\d]")
# Beside those in `units`. These are too short, or too foreign, to be trusted in a header.
_WORDS = {
    "weeks": "w woche wochen semaine semaines semana semanas",
    "days": "tag tage tg j jour jours día días dia dias",
    "hours": "std stunde stunden heure heures hora horas",
    "minutes": "m mn minuten minuto minutos",
    "seconds": "sek sekunde sekunden seconde secondes segundo segundos",
    "km": "kilometer kilometre kilomètres kilómetros",
    "miles": "meilen millas milles",
}
_UNITS = {word: unit for unit, words in _WORDS.items() for word in words.split()}


def unit_named(text: str) -> str | None:
    """Return the unit that a cell names, in any of the languages known; None if it names none."""
    word = text.casefold().removesuffix(".")
    return units.canonical(word) if units.is_unit(word) else _UNITS.get(word)


def _in_words(text: str) -> float | None:
    """Return the seconds in "2 days, 3 hours and 5 minutes" or "1h30". "12 h" is left to `numbers`."""
    text = re.sub(r"(?<=\d)( ?(?:h|hrs?|hours?) ?[0-5]?\d)$", r"\1 min", text.casefold())
    parts = _PART.findall(text)
    if not parts or _PART.sub("", text) or (len(parts) == 1 and units.is_unit(text.lstrip("0123456789., "))):
        return None
    lengths = [units.seconds_in(unit_named(word)) or 0.0 for _, word in parts]
    # Each unit is smaller than the one before, so the m of "1y 2m 3d" is not taken for minutes.
    if not all(a > b for a, b in pairwise([*lengths, 0.0])) or (lengths[0] > 7 * units.DAY and 60 in lengths):
        return None
    return float(np.dot([float(number.replace(",", ".")) for number, _ in parts], lengths))


def _seconds(cell: object, minutes_first: bool = False) -> float | None:
    """Return the length of a typed duration, or of one that is written in several parts."""
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    text = as_text(cell)[:60]
    if found := _CLOCK.fullmatch(text) or _ISO.fullmatch(text):
        days, first, second, third = (float((part or "0").replace(",", ".")) for part in found.groups())
        if minutes_first and found.re is _CLOCK and found[1] is None and found[4] is None:
            return first * 60 + second
        return days * units.DAY + first * 3600 + second * 60 + third
    return _in_words(text)


def unit_in(column: Column) -> str | None:
    """Return the natural unit of a column that holds durations; None for any other column."""
    stated = headers.unit_of(column.header)
    if column.unit or column.cells.dtype != object:
        return column.unit
    if stated and units.is_unit(stated) and stated not in units.SECONDS:
        return None  # 410:30 is no number of km, and is reported as no number
    filled = column.cells[column.cells != ""]
    cells = filled[:: len(filled) // 500 + 1]
    worded = [cell for cell in cells if not headers.looks_numeric(as_text(cell).replace(":", "h"))]
    # By itself, 45 m may be metres or months.
    parted = [cell for cell in worded if _seconds(cell) is not None and not _ONE_LETTER.fullmatch(str(cell))]
    suffixes = [unit for cell in worded if (unit := numbers.without_unit(as_text(cell))[1]) in units.SECONDS]
    if stated in units.SECONDS and (parted or suffixes):
        return stated
    if 3 * (len(parted) + len(suffixes)) < max(len(cells), 1):  # a lone 12:30 among numbers may be a slip
        return None
    if parted:
        return "days" if all(isinstance(cell, str) and "day" in cell for cell in parted) else "hours"
    return suffixes[0]


def in_numbers(table: Table, column: Column, unit: str, decimal: str | None) -> Column:
    """Return a column of durations as numbers in a unit. Cells that are neither stay, to be reported."""
    own = unit_in(column) or unit
    header, length = headers.with_unit(column.header, unit), units.SECONDS[unit]
    if column.cells.dtype != object:
        cells = column.cells if own == unit else column.cells * units.SECONDS[own] / length
        return Column(header, cells, unit=unit)
    codes, cells = pd.factorize(column.cells, use_na_sentinel=False)
    stated = headers.unit_of(column.header)
    seconds = np.array([_seconds(cell, stated in ("minutes", "seconds")) for cell in cells], dtype=float)
    parted, rest, suffixes = ~np.isnan(seconds), cells.copy(), np.full(len(cells), "", dtype=object)
    rest[parted] = ""
    for i in np.flatnonzero(~parted):
        if isinstance(cells[i], str):
            rest[i], suffixes[i] = numbers.without_unit(as_text(cells[i]))
    bare = Column(column.header, rest)
    values, wrong = numbers.convert(bare, decimal or numbers.decimal_mark(table, bare))
    # A spreadsheet keeps durations in days, so a bare number among them may be days or hours.
    mixed = len(set(suffixes) - {""}) > 1 and stated not in units.SECONDS
    unclear = mixed or any(isinstance(cell, timedelta | time) for cell in cells)
    timed = np.array([suffix in units.SECONDS for suffix in suffixes], dtype=bool)
    table.flag(
        (~timed & (np.abs(values) > 0) & (unclear | (suffixes != "")))[codes],
        lambda i: (
            f"{shown(column.text(i))} in column {shown(column.header)} has no unit of time, among durations "
            "that have one. Write it like the others."
        ),
        skippable=False,
    )
    scale = np.array([units.SECONDS.get(suffix, units.SECONDS[own]) / length for suffix in suffixes])
    values = np.where(parted, seconds / length, values * scale)
    if (changed := np.flatnonzero((parted | (scale != 1)) & ~np.isnan(values))).size:
        table.findings.note(
            f"Column {shown(column.header)} holds durations: {shown(as_text(cells[changed[0]]))} is "
            f"{values[changed[0]]:.6g} {unit}."
        )
    return Column(header, (np.where(wrong, cells, values) if wrong.any() else values)[codes], unit=unit)
