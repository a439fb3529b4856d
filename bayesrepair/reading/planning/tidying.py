"""Steps that come before any layout is known."""

import json
import re
import unicodedata
from dataclasses import replace

import numpy as np

from bayesrepair._common.errors import DataError, listing
from bayesrepair._common.notes import Note, notes_from_json, spell
from bayesrepair._common.text import plural
from bayesrepair.data import changes
from bayesrepair.reading.cells import dates, headers, numbers
from bayesrepair.reading.findings import row_list, shown
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.roles import Candidates, lacking
from bayesrepair.reading.table import Column, Table
from bayesrepair.reading.words import EARLIER_NOTES, TOTALS


def take_notes(table: Table) -> tuple[Table, tuple[Note, ...]]:
    """Set apart the column in which `check --write` keeps the notes that could change an answer."""
    column = next((column for column in table.columns if column.header == EARLIER_NOTES), None)
    if column is None:
        return table, ()
    try:
        notes = tuple(note for text in column.words for note in notes_from_json(json.loads(text)))
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise DataError(
            f"column {EARLIER_NOTES!r} does not hold the notes of an earlier reading. Empty it, or rename it."
        ) from None
    return replace(table, columns=[other for other in table.columns if other is not column]), notes


def _is_total(column: Column, options: ReadOptions) -> bool:
    values = numbers.quietly(numbers.with_credits(column), options.decimal)
    return values is not None and bool(
        values[-1] != 0 and np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-3)
    )


def drop_totals(table: Table, options: ReadOptions) -> Table:
    """Leave out a last row of totals, where it cannot be a record."""
    filled = [column for column in table.columns if column.text(-1)] if len(table) > 2 else []
    label = filled[0].text(-1) if filled else ""
    plainly = TOTALS.fullmatch(headers.key(label)) is not None
    if not filled or (len(filled) == len(table.columns) and not plainly):
        return table
    lacked = [c for c in table.columns if c not in filled and c.blank[:-1].mean() < 0.05]
    if plainly or TOTALS.fullmatch("".join(headers.words_of(label)[:1])):  # as in "Total (2 orders)"
        sums = sum(_is_total(column, options) for column in filled[1:])
        # A chart's last row has no empty cell, but sums too many columns for chance.
        totals = (
            bool(lacked or sums > 3) and (plainly or sums > 0) and filled[0].where(label.__eq__).sum() == 1
        )
    else:
        totals = any(map(dates.has_dates, lacked)) and all(_is_total(column, options) for column in filled)
    if not totals:
        return table
    table.findings.note(f"Left out row {table.rows[-1]}, which holds totals ({shown(label)}).")
    return table.take(np.arange(len(table) - 1))


def _with_systems(table: Table, column: Column, cells: np.ndarray) -> Table:
    return replace(table, columns=[Column(c.header, cells) if c is column else c for c in table.columns])


def fill_down(table: Table, options: ReadOptions) -> Table:
    """Give each row with no system that of the row above, as merged cells mean it."""
    column = Candidates.of(table, options).best("system")
    if column is None:
        return table
    above = np.maximum.accumulate(np.where(column.blank, 0, np.arange(len(table))))
    return _with_systems(table, column, column.cells[above])


def keep_apart(table: Table, options: ReadOptions) -> Table:
    """Put the name of its file or sheet before each system's name."""
    if table.parts is None:
        return table
    found = Candidates.of(table, options)
    if (column := found.best("system")) is None:
        text = f"{spell('keep_apart')} needs a column that names the systems."
        raise DataError(lacking(found, "system", text))
    codes, texts = column.distinct
    places = np.array([f"{place}: " for place in table.parts[0]], dtype=object)
    return _with_systems(table, column, np.where(column.blank, "", places[table.parts[1]] + texts[codes]))


def merge_names(table: Table, known: list[str], options: ReadOptions) -> Table:
    """Spell each system's name as it is `known` from the table of systems, or else as it first comes."""
    column = Candidates.of(table, options).best("system")
    if column is None:
        return table
    codes, texts = column.distinct
    usual = {_name_key(name): name for name in reversed([*known, *texts])}
    merged = np.array([usual[_name_key(name)] for name in texts], dtype=object)
    if (changed := np.flatnonzero(merged != texts)).size:
        pairs = (f"{shown(texts[i])} as {shown(merged[i])}" for i in changed)
        table.findings.note(f"By merge_names, took {listing(pairs, 5)}.")
    return _with_systems(table, column, merged[codes])


def _name_key(name: str) -> str:
    # A sign between digits stays, since 1-12 is not 11-2.
    name = unicodedata.normalize("NFKC", name).casefold().removesuffix(".0")
    return re.sub(r"(?<!\d)[\W_]+|[\W_]+(?!\d)", "", name) or name


def drop_repeats(table: Table) -> Table:
    """Leave out repeated rows, and say so."""
    if not (again := table.repeats()).any():
        return table
    table.findings.note(
        f"Left out {plural(int(again.sum()), 'repeated row')} ({row_list(table.rows[again])})."
    )
    return table.take(~again)


def take_changes(table: Table) -> tuple[Table, Table | None]:
    """Set apart the rows in which `Fleet.to_frame` writes changes, with the columns that only they fill."""
    named = {column.header: column for column in table.columns}
    if not {"system", "time", "event"} <= named.keys():
        return table, None
    if not (stated := (named["event"].texts == changes.EVENT)[named["event"].codes]).any():
        return table, None
    own = [name for name, column in named.items() if column.blank[~stated].all()]
    rest, rows = table.take(~stated), table.take(stated)
    return (
        replace(rest, columns=[column for column in rest.columns if column.header not in own]),
        replace(rows, columns=[x for x in rows.columns if x.header in ("system", "time", *own)]),
    )
