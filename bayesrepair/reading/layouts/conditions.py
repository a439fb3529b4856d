"""Which cells meet a condition of `where`, or have the value of `end_mark`."""

import operator
import re

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.notes import spell
from bayesrepair.reading.cells import numbers
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.plan import Condition
from bayesrepair.reading.table import Column

FILTERED = "not selected by where"
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def _key(text: str) -> str:
    return re.sub(r"^(-?\d+)[.,]00?$", r"\1", " ".join(text.casefold().strip("$€£¥ ").split()))


def keeps_all(condition: Condition, column: Column) -> bool:
    """Say whether the condition is "=all", which only answers a question about the column."""
    return (
        condition.sign == "="
        and set(map(_key, condition.values)) == {"all"}
        and "all" not in map(_key, column.words)
    )


def meets(condition: Condition, column: Column, options: ReadOptions, option: str = "where") -> np.ndarray:
    """Return which cells meet the condition."""
    if condition.sign in _ORDERS:
        values = numbers.quietly(column, options.decimal)
        limits = numbers.quietly(Column("", np.array(condition.values, dtype=object)), ".")
        if values is None or limits is None or np.isnan(limits).any():
            raise DataError(
                f"{spell('where')} can use {condition.sign} only between numbers, not for column "
                f"{shown(column.header)} and {quoted(condition.values)}. To choose dates, give "
                f"{spell('log_start')} and {spell('export_date')}."
            )
        return np.all([_ORDERS[condition.sign](values, limit) for limit in limits], axis=0)
    codes, texts = column.distinct
    keys, wanted = [_key(text) for text in texts], set(map(_key, condition.values))
    if keeps_all(condition, column):
        return np.ones(len(codes), dtype=bool)
    # One slip among several values would lose rows unseen.
    for value in condition.values if len(codes) and condition.sign == "=" else ():
        if _key(value) not in keys:
            raise unknown(f"value of column {shown(column.header)} in {option}:", value, column.words)
    return np.array([(key in wanted) == (condition.sign == "=") for key in keys], dtype=bool)[codes]
