"""Warranty returns by month of sale, in a Nevada chart or a row a count. Each cohort becomes one system."""

import re
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair.reading.cells import headers, numbers
from bayesrepair.reading.findings import shown
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.planning.across import Reshaped
from bayesrepair.reading.roles import Roles, constant_within, find_column, name_in
from bayesrepair.reading.sources import limits
from bayesrepair.reading.table import Column, Table
from bayesrepair.reading.words import COHORT, RETURNS, TOTALS, UNITS_SOLD

_AGE = re.compile(r"\D*?(\d{1,3})\D*")  # "3", "Month 3" or "3 MIS"
_DEFAULTS = (datetime(4, 1, 1), datetime(8, 3, 1))  # which differ in year and in month


class _Counts(NamedTuple):
    """For each cohort and period: the cohort's row, the period's number from 0, and the returns."""

    row: np.ndarray
    age: np.ndarray
    returns: np.ndarray
    unit: str | None  # the length of a period


def _month(text: str) -> tuple[int, bool] | None:
    """Return the month that a label names, counted from the year 0, and whether the label has a year."""
    from dateutil import parser

    if found := re.fullmatch(r"(\d{4})\W?Q([1-4])|Q([1-4])\W?(\d{4})", text, re.IGNORECASE):
        return int(found[1] or found[4]) * 12 + 3 * (int(found[2] or found[3]) - 1), True
    text = re.sub(r"^([A-Za-z]+)[-' ]+(\d\d)$", r"\1 20\2", re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", text[:40]))
    try:  # a part that the label lacks comes from the default
        first, second = (parser.parse(text, default=day, ignoretz=True) for day in _DEFAULTS)
    except (ValueError, OverflowError):
        return None
    dated = first.year == second.year
    return (first.year * 12 * dated + first.month - 1, dated) if first.month == second.month else None


def _months(labels: list[str]) -> np.ndarray | None:
    """Return the months of some labels, or None unless all have years and no month comes twice."""
    found = [_month(label) for label in labels]
    months = [month for month, _ in filter(None, found)]
    if len(set(months)) < len(labels) or not all(dated for _, dated in filter(None, found)):
        return None
    return np.array(months)


def _column(table: Table, options: ReadOptions, role: str, pattern: re.Pattern[str]) -> Column | None:
    if role in (named := options.columns or {}):
        return find_column(table, named[role]) if named[role] else None
    return next((column for column in table.columns if pattern.fullmatch(headers.key(column.header))), None)


def _from_chart(table: Table, cohort: Column, periods: list[Column], options: ReadOptions) -> _Counts:
    """Read a row a cohort, with a column for each month of return or for each age."""
    values = np.stack([numbers.numbers(table, c, options.decimal, skippable=False) for c in periods], axis=1)
    filled, place = ~np.isnan(values), np.arange(len(periods))
    names = [column.header for column in periods]
    sold, returned = _months([cohort.text(i) for i in range(len(table))]), _months(names)
    if sold is not None and returned is not None:
        if len(set(np.diff(returned))) > 1 or returned[1] < returned[0]:
            raise DataError(
                "the months of return are not evenly spaced and in order. Give a column for each."
            )
        lag = (returned - sold[:, None]) // (returned[1] - returned[0])
        some = filled & (values != 0)
        early = (some & (lag < 0)).any(axis=1)
        table.flag(early, "it has returns before the month of sale. Correct them.", skippable=False)
        age = lag if (some & (lag == 0)).any() else lag - 1
        watched = age >= 0
    elif filled[:, 0].all() and not filled[:, -1].all():  # late cohorts have not reached the last ages
        age = np.broadcast_to(place, filled.shape)
        watched = np.logical_or.accumulate(filled[:, ::-1], axis=1)[:, ::-1]
    else:
        watched = np.logical_or.accumulate(filled, axis=1)
        age = place - np.argmax(filled, axis=1)[:, None]
        if len(table) > 1 and watched.all() and not all(map(_AGE.fullmatch, names)):
            raise DataError(
                "nothing shows when each cohort was sold. Empty the cells before its first period, or give "
                "the months their years."
            )
    row, column = np.nonzero(watched)
    months = [month for month, _ in filter(None, map(_month, names))]
    monthly = len(months) == len(names) and (np.diff(months) % 12 == 1).all()
    unit = "months" if monthly else headers.unit_of(names[0])
    return _Counts(row, age[row, column], np.nan_to_num(values)[row, column], unit)


def _from_list(
    table: Table, cohort: Column, returned: Column, count: Column, options: ReadOptions
) -> _Counts:
    """Read a row a count, with a month of return. A month with no row had no returns."""
    (codes, labels), (when, texts) = cohort.distinct, returned.distinct
    found = [[_month(text) for text in own] for own in (labels, texts)]
    if None in found[0] or None in found[1]:
        raise DataError(
            f"columns {shown(cohort.header)} and {shown(returned.header)} must hold months. Write them like "
            "2024-03."
        )
    sold, month = (np.array([month for month, _ in filter(None, own)]) for own in found)
    if not all(dated for _, dated in filter(None, found[0] + found[1])):  # so they span under a year
        sold, month = (sold - sold[0]) % 12, (month - sold[0]) % 12
    step = int(np.gcd.reduce(np.r_[sold, month] - sold[0])) or 1
    lag = (month[when] - sold[codes]) // step
    table.flag(
        lag < 0, "this return comes before the month of sale. Correct one of the two.", skippable=False
    )
    first = 0 if (lag == 0).any() else 1
    reach = np.maximum((month.max() - sold) // step - first + 1, 0)
    limits.check_shape(int(reach.sum()), 1)
    owner, age = np.repeat(np.arange(len(sold)), reach), np.concatenate([np.arange(n) for n in reach])
    totals, sound = np.zeros(len(owner)), lag >= 0
    values = np.nan_to_num(numbers.numbers(table, count, options.decimal, skippable=False))
    np.add.at(totals, ((np.cumsum(reach) - reach)[codes] + lag - first)[sound], values[sound])
    first_rows = np.unique(codes, return_index=True)[1]
    return _Counts(first_rows[owner], age, totals, "months" if step == 1 else None)


def _sums_up(column: Column) -> bool:
    return TOTALS.fullmatch(headers.key(column.header)) is not None


def _chart_columns(table: Table, size: Column, options: ReadOptions) -> list[Column]:
    """Return the columns after the number of units that are headed by a month or an age, and hold counts."""
    after = table.columns[table.columns.index(size) + 1 :]
    periods = [c for c in after if _AGE.fullmatch(c.header) or _month(c.header)]
    if options.layout == "cohorts" and len(periods) < 2:
        periods = [c for c in after if not headers.role_of(c.header) and not _sums_up(c)]
    counts = len(periods) > 1 and all(numbers.quietly(c, options.decimal) is not None for c in periods[:2])
    return periods if counts else []


def _cohorts(table: Table, options: ReadOptions) -> tuple[Column, Column] | None:
    """Return the columns of the cohorts' names and of their numbers of units, if the table has them."""
    asked = options.layout == "cohorts"
    size = _column(table, options, "units", UNITS_SOLD) or (table.columns[1] if asked else None)
    cohort = _column(table, options, "system", COHORT) or table.columns[0]
    if size is None or size is cohort or numbers.quietly(size, options.decimal) is None:
        return None
    if not asked:
        months = [None if word.isdigit() and len(word) < 6 else _month(word) for word in cohort.words[:20]]
        monthly = None not in months and len(set(months)) == len(months)
        named = any(headers.role_of(c.header) == "system" for c in table.columns if c not in (cohort, size))
        if named or not (monthly or COHORT.fullmatch(headers.key(cohort.header))):
            return None
    return (cohort, size) if constant_within(cohort, size) else None


def _as_windows(table: Table, roles: Roles, parts: list[Column], counts: _Counts) -> tuple[Table, Roles]:
    """Return a row for each count, in place of the columns `parts` that held them, and its roles."""
    table.findings.note(
        "Each cohort's first period of returns was taken to run from age 0 to 1, and an empty cell within "
        "its periods as no return."
    )
    long = table.take(counts.row)
    pairs = zip(table.columns, long.columns, strict=True)
    totals = [c for c in table.columns if _sums_up(c) and c not in roles.values()]
    new = {old: own for old, own in pairs if old not in (*parts, *totals)}
    made = {
        "start": Column("from age", counts.age.astype(float), made_from=()),
        "end": Column(f"to age ({counts.unit})" if counts.unit else "to age", counts.age + 1.0, made_from=()),
        "failures": Column("returns", counts.returns, made_from=tuple(column.header for column in parts)),
    }
    made_roles = {role: new[column] for role, column in roles.items()} | made
    return replace(long, columns=[*new.values(), *made.values()]), made_roles


def _by_age(table: Table, cohort: Column, size: Column, options: ReadOptions) -> tuple[Table, Roles] | None:
    """Return a row for each cohort and period of age, and its roles; None if no columns hold returns."""
    roles, count = {"system": cohort, "units": size}, _column(table, options, "failures", RETURNS)
    parts = [column for column in _chart_columns(table, size, options) if column is not cohort]
    if len(cohort.words) == len(table) and len(parts) > 1:
        return _as_windows(table, roles, parts, _from_chart(table, cohort, parts, options))
    others = [column for column in table.columns if column not in (cohort, size, count) and column.words]
    ages = [column for column in others if numbers.quietly(column, options.decimal) is not None]
    if count and ages:  # its rows are windows of age already
        unnamed = len(ages) == 1 and not {"time", "end"} & set(options.columns or ())
        return table, roles | {"failures": count} | ({"end": ages[0]} if unnamed else {})
    months = [c for c in others if all(_month(word) and not word.isdigit() for word in c.words[:5])]
    if count and len(months) == 1:
        counts = _from_list(table, cohort, months[0], count, options)
        return _as_windows(table, roles, [*months, count], counts)
    return None


def reshape(table: Table, options: ReadOptions) -> Reshaped | None:
    """If the table holds returns by cohort, return a row for each cohort and period of age."""
    if options.layout not in (None, "cohorts"):
        return None
    found = _cohorts(table, options) if len(table.columns) > 2 and len(table) else None
    if found and (windows := _by_age(table, *found, options)):
        long, roles = windows
        columns = (options.columns or {}) | {role: name_in(long, column) for role, column in roles.items()}
        options = replace(options, layout="counts", columns=columns)
        return Reshaped("cohorts", long, options, long is not table)
    if options.layout:
        raise DataError(
            "cohorts need a name and one number of units each. Then give a column for each period, or a "
            "column of ages or months of return beside one of counts."
        )
    return None
