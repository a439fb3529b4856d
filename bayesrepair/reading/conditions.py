"""Which cells meet a condition of `where`, or have the value of `end_mark`."""

import operator
import re
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.notes import spell
from bayesrepair.reading.cells import numbers
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.table import Column, as_text

FILTERED = "not selected by where"
_ORDERS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
# A header may have signs of its own in brackets, as "Status (1=open)" does.
_CONDITION = re.compile(r"((?:\([^()]*\)|\[[^][]*\]|[^=<>])+?)(!=|<=|>=|==?|<|>)(.*)", re.DOTALL)


@dataclass(frozen=True)
class Condition:
    """One condition of `where`. Several values after "=" are alternatives."""

    name: str
    sign: str
    values: tuple[str, ...]

    @property
    def is_all(self) -> bool:
        """Whether it is "=all", by which a user says that a column is right as it stands."""
        return self.sign == "=" and set(map(_key, self.values)) == {"all"}


def conditions_in(options: ReadOptions) -> list[Condition]:
    """Return the conditions of `where`, which is a mapping or a list of texts such as "Status!=void"."""
    found: dict[tuple[str, str], list[str]] = defaultdict(list)
    if isinstance(options.where, Mapping):
        for name, value in options.where.items():
            several = np.iterable(value) and not isinstance(value, str)
            found[str(name), "="] = [as_text(item) for item in (value if several else [value])]
    else:
        for text in options.where or ():
            if not (parts := _CONDITION.fullmatch(text[:300])):
                raise DataError(
                    f"{shown(text)} is no condition. Write it like {spell('where', ['Status=closed'])}, "
                    "or with !=, <, <=, > or >=."
                )
            found[parts[1].strip(), parts[2].replace("==", "=")].append(parts[3].strip())
    return [Condition(name, sign, tuple(values)) for (name, sign), values in found.items()]


def _key(text: str) -> str:
    return re.sub(r"^(-?\d+)[.,]00?$", r"\1", " ".join(text.casefold().strip("$€£¥ ").split()))


def keeps_all(condition: Condition, column: Column) -> bool:
    """Say whether the condition is "=all", which only answers a question about the column."""
    return condition.is_all and "all" not in map(_key, column.words)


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
