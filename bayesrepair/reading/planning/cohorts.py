"""Warranty returns by month of sale, in a Nevada chart or a row a count. Each cohort becomes one system."""

import re
from dataclasses import replace
from datetime import datetime

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair.reading.cells import headers, numbers
from bayesrepair.reading.findings import shown
from bayesrepair.reading.layouts.roles import constant_within, find_column, name_in
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.planning.across import Reshaped
from bayesrepair.reading.sources import limits
from bayesrepair.reading.table import Column, Table
from bayesrepair.reading.words import COHORT, RETURNS, TOTALS, UNITS_SOLD

_AGE = re.compile(r"\D*?(\d{1,3})\D*")  # "3", "Month 3" or "3 MIS"


def _month(text: str) -> tuple[int, bool] | None:
    """Return the month that a label names, counted from the year 0, and whether the label has a year."""
    from dateutil import parser

    if found := re.fullmatch(r"(\d{4})\W?Q([1-4])|Q([1-4])\W?(\d{4})", text, re.IGNORECASE):
        return int(found[1] or found[4]) * 12 + 3 * (int(found[2] or found[3]) - 1), True
    text = re.sub(r"^([A-Za-z]+)[-' ]+(\d\d)$", r"\1 20\2", re.sub(r"^(\d{4})(\d\d)$", r"\1-\2", text[:40]))
    try:  # a part that the label lacks comes from the default
        first, second = (
            parser.parse(text, default=datetime(year, month, 1), ignoretz=True)
            for year, month in ((4, 1), (8, 3))
        )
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


def _from_chart(
    table: Table, cohort: Column, periods: list[Column], options: ReadOptions
) -> tuple[np.ndarray, np.ndarray, np.ndarray, str | None]:
    """Return each count's row, its period of age from 0, its cell, and the unit of a period."""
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
        table.flag(
            (some & (lag < 0)).any(axis=1),
            "it has returns before the month of sale. Correct them.",
            skippable=False,
        )
        age = lag if (some & (lag == 0)).any() else lag - 1
        watched = age >= 0
    elif (
        filled[:, 0].all() and not filled[:, -1].all()
    ):  # the columns are ages, which late cohorts have not reached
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
    return row, age[row, column], np.nan_to_num(values)[row, column], unit


def _from_list(
    table: Table, cohort: Column, returned: Column, count: Column, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray, np.ndarray, str | None]:
    """Do the same for a row a count, with a month of return. A month with no row had no returns."""
    (codes, labels), (when, texts) = cohort.distinct, returned.distinct
    found = [[_month(text) for text in own] for own in (labels, texts)]
    if None in found[0] or None in found[1]:
        raise DataError(
            f"columns {shown(cohort.header)} and {shown(returned.header)} must hold months. Write them like "
            "2024-03."
        )
    sold, month = (np.array([month for month, _ in filter(None, own)]) for own in found)
    if not all(
        dated for own in found for _, dated in filter(None, own)
    ):  # a year at most, from the first sale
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
    return np.unique(codes, return_index=True)[1][owner], age, totals, "months" if step == 1 else None


def _chart_columns(table: Table, size: Column, options: ReadOptions) -> list[Column]:
    """Return the columns after the number of units that are headed by a month or an age, and hold counts."""
    after = table.columns[table.columns.index(size) + 1 :]
    periods = [c for c in after if _AGE.fullmatch(c.header) or _month(c.header)]
    if options.layout == "cohorts" and len(periods) < 2:
        periods = [
            c for c in after if not headers.role_of(c.header) and not TOTALS.fullmatch(headers.key(c.header))
        ]
    return (
        periods
        if len(periods) > 1 and all(numbers.quietly(c, options.decimal) is not None for c in periods[:2])
        else []
    )


def reshape(table: Table, options: ReadOptions) -> Reshaped | None:
    """If the table holds returns by cohort, return a row for each cohort and period of age."""
    asked = options.layout == "cohorts"
    if (options.layout and not asked) or len(table.columns) < 3 or not len(table):
        return None
    size = _column(table, options, "units", UNITS_SOLD) or (table.columns[1] if asked else None)
    if size is None or numbers.quietly(size, options.decimal) is None:
        return None
    cohort, count = _column(table, options, "system", COHORT), _column(table, options, "failures", RETURNS)
    first = cohort or table.columns[0]
    by_month = (
        first is not size
        and all(map(_month, first.words[:20]))
        and not any(map(str.isdigit, first.words[:1]))
    )
    if not (
        asked or by_month or (cohort and COHORT.fullmatch(headers.key(cohort.header)))
    ) or not constant_within(first, size):
        return None
    roles = (options.columns or {}) | {"system": name_in(table, first), "units": name_in(table, size)}
    others = [column for column in table.columns if column not in (first, size, count)]
    months = [c for c in others if c.words and all(_month(w) and not w.isdigit() for w in c.words[:5])]
    if len(first.words) == len(table) and (parts := _chart_columns(table, size, options)):
        row, age, counts, unit = _from_chart(table, first, parts, options)
    elif count and len(months) == 1 and by_month:
        row, age, counts, unit = _from_list(table, first, months[0], count, options)
        parts = [months[0], count]
    elif count and (cohort or asked):  # its rows are windows of age already
        roles["failures"] = name_in(table, count)
        ages = [c for c in others if numbers.quietly(c, options.decimal) is not None]
        if len(ages) == 1 and not {"time", "end"} & set(roles):
            roles["end"] = name_in(table, ages[0])
        elif not any((headers.role_of(c.header) or [""])[0] in ("time", "end") for c in ages):
            return None
        return Reshaped("cohorts", table, replace(options, layout="counts", columns=roles), False)
    elif asked:
        raise DataError(
            "cohorts need a name, a number of units, and then a column for each period, or one of ages or "
            "months of return and one of counts."
        )
    else:
        return None
    table.findings.note(
        "Each cohort's first period of returns was taken to run from age 0 to 1, and an empty cell within "
        "its periods as no return."
    )
    long = table.take(row)
    kept = [
        new
        for old, new in zip(table.columns, long.columns, strict=True)
        if old not in parts and not TOTALS.fullmatch(headers.key(old.header))
    ]
    made = {
        "start": Column("from age", age.astype(float), made_from=()),
        "end": Column(f"to age ({unit})" if unit else "to age", age + 1.0, made_from=()),
        "failures": Column(
            "returns in the period", counts, made_from=tuple(column.header for column in parts)
        ),
    }
    long = replace(long, columns=[*kept, *made.values()])
    new = dict(
        zip(
            (c for c in table.columns if c not in parts and not TOTALS.fullmatch(headers.key(c.header))),
            kept,
            strict=True,
        )
    )
    roles = {
        role: name_in(long, column)
        for role, column in {"system": new[first], "units": new[size], **made}.items()
    }
    return Reshaped("cohorts", long, replace(options, layout="counts", columns=roles), True)
