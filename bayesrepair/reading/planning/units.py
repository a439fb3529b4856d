"""The unit of the ages, and columns whose rows each have a unit of their own."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import Cure, spell
from bayesrepair.data import units
from bayesrepair.reading.cells import durations, headers, numbers
from bayesrepair.reading.findings import question, quoted, shown
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.roles import Candidates, naming
from bayesrepair.reading.table import Column
from bayesrepair.reading.words import UNIT_WORDS

_AGES = ("time", "start", "end")
_KILOMETRES = {"km": 1.0, "miles": 1.609344}


def _unit(text: str) -> str:
    return durations.unit_named(text) or text


def _substitute(found: Candidates, role: str, column: Column) -> None:
    found.table.columns[found.table.columns.index(found.roles[role])] = found.roles[role] = column


def _convert(found: Candidates, unit_role: str, measured: Sequence[str], wanted: str | None) -> str:
    """Replace the `measured` columns by numbers in one unit: that `wanted`, or the commonest. Return it."""
    table, roles, source = found.table, found.roles, found.roles[unit_role]
    codes, texts = source.distinct
    own, sizes = [_unit(text) for text in texts], np.bincount(codes) * (texts != "")
    unit = own[int(np.argmax(sizes))]
    lengths = next((kind for kind in (units.SECONDS, _KILOMETRES) if unit in kind), {unit: 1.0})
    if foreign := set(own) - {*lengths, ""}:
        raise DataError(
            f"the units {quoted(sorted(foreign))} in column {shown(source.header)} cannot become {unit}. "
            "Use one kind."
        )
    unit = units.canonical(wanted) if wanted and units.canonical(wanted) in lengths else unit
    factor = np.array([lengths.get(name, np.nan) for name in own]) / lengths[unit]
    mixed = len(set(own) - {""}) > 1
    scale = np.where(np.isnan(factor), np.nan if mixed else np.nanmax(factor), factor)[codes]
    for role in filter(roles.__contains__, measured):
        column = roles[role]
        values, wrong = numbers.convert(column, found.options.decimal or numbers.decimal_mark(table, column))
        # A cell that is no number stays, to be reported; so does a number with no unit, marked as such.
        cells = np.where(wrong, column.cells, values * scale) if wrong.any() else values * scale
        if (unitless := np.isnan(scale) & ~np.isnan(values)).any():
            table.flag(unitless, f"column {shown(source.header)} is empty. Give the unit.", skippable=False)
        header = headers.with_unit(column.header, unit)
        _substitute(found, role, replace(column, header=header, cells=cells, made_from=(column.header,)))
        if (scale != 1).any():
            table.findings.note(
                f"Column {shown(column.header)} was converted to {unit}, by {shown(source.header)}."
            )
    return unit


def convert_downtime(found: Candidates) -> None:
    """Bring a column of downtime to one unit, if another column gives each row's."""
    if (source := found.roles.get("downtime_unit")) and source.words:
        if not all(_unit(word) in units.SECONDS for word in source.words):
            raise DataError(f"column {shown(source.header)} must hold units of time, such as h or min.")
        _convert(found, "downtime_unit", ("downtime",), found.options.downtime_unit)


def _convert_durations(sheets: Sequence[Candidates], options: ReadOptions) -> None:
    """Replace the columns of ages that hold durations by numbers, in the unit of the other ages."""
    places = [(found, role) for found in sheets for role in _AGES if role in found.roles]
    own = {found.roles[role]: durations.unit_in(found.roles[role]) for found, role in places}
    if not (timed := [column for column, unit in own.items() if unit]):
        return
    stated = (headers.unit_of(column.header) for column, unit in own.items() if not unit)
    wanted = options.unit or next((name for name in stated if name and units.is_unit(name)), own[timed[0]])
    if (unit := units.of_time(wanted)) is None:
        raise question(
            f"column {shown(timed[0].header)} holds durations, which cannot become {wanted}. Give every age "
            "as a number.",
            Cure("To read the ages in a unit of time", {"unit": own[timed[0]]}),
        )
    for found, role in places:
        if (column := found.roles[role]) in timed:
            _substitute(found, role, durations.in_numbers(found.table, column, unit, options.decimal))


def of_ages(sheets: Sequence[Candidates], options: ReadOptions, in_headers: Iterable[str]) -> str | None:
    """Bring the ages to one unit, and return it. Refuse units that are mixed in an unknown way."""
    table, found = sheets[0].table, set(in_headers)
    if (source := sheets[0].roles.get("unit")) and source.words:
        named = "unit" in (options.columns or {})
        if len(own := set(map(_unit, source.words))) > 1:
            # Under a bare header such as "Unit", they may be the units of something else.
            if not named and set(headers.words_of(source.header)) <= UNIT_WORDS:
                raise question(
                    f"its ages are in different units: {quoted(sorted(own))}.",
                    naming(table, "unit", source, "To convert them"),
                    Cure("If those are not the units of the ages", {"columns": {"unit": ""}}),
                )
            own = {_convert(sheets[0], "unit", _AGES, options.unit)}
        found |= own
    _convert_durations(sheets, options)
    for roles in (sheet.roles for sheet in sheets):
        found |= {unit for role in _AGES if role in roles and (unit := headers.unit_of(roles[role].header))}
    if len(found) > 1 and sum(map(units.is_unit, found)) > 1:
        raise DataError(f"its ages are in different units: {quoted(sorted(found))}. Convert them to one.")
    unit = max(sorted(found), key=units.is_unit, default=None)
    if options.unit and unit and units.canonical(options.unit) != unit:
        table.findings.note(f"The table's unit, {unit}, was relabelled {options.unit}. No age was converted.")
    return options.unit or unit


def of_dates(sheets: Sequence[Candidates], options: ReadOptions) -> str | None:
    """Return the unit of the ages that dates will become: one of time, or what a usage rate counts."""
    rates = [sheet.roles["usage"] for sheet in sheets if "usage" in sheet.roles]
    values = (numbers.quietly(column, options.decimal) for column in rates)
    if options.usage is not None or any(found is None or not np.isnan(found).all() for found in values):
        stated = (headers.usage_unit(column.header) for column in rates)
        return options.unit or next(filter(None, stated), None)
    if (unit := units.canonical(options.unit or "days")) not in units.SECONDS:
        raise DataError(
            f"dates cannot become {shown(unit)} without a usage rate. Give {spell('usage')}, "
            f"or a unit among {', '.join(units.SECONDS)}."
        )
    return unit
