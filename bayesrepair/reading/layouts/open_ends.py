"""The ways in which databases write that a system has no end date."""

import re
from dataclasses import replace

import numpy as np

from bayesrepair.reading.table import Column

_NEVER = r"(2[3-9]|[3-9]\d)\d\d"  # 2999, 4712 and 9999 are all in use
_NO_END = re.compile(
    rf"({_NEVER}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ]\w{{1,9}}[-/. ]{_NEVER}|\w+ \d\d?, {_NEVER}"
    rf"|{_NEVER}(1231|0101)"
    r"|0000-00-00|0001-01-01|1753-01-01|1899-12-3[01]|1900-01-01|0?1[/.]0?1[/.]1900)([ t]\d.*)?"
    r"|9999|2958465|2534022\d{5}(\d{3})?"  # the last day of 9999 as a year, in Excel and since 1970
    r"|current|present|ongoing|open|active|in service|n/?a|null|none|-"
)


def blanked(column: Column) -> Column:
    """Return the column with such cells empty; itself if it has none."""
    codes, texts = column.distinct
    none = np.array([_NO_END.fullmatch(text[:60].casefold()) is not None for text in texts], dtype=bool)
    if not none.any():
        return column
    return replace(column, cells=np.where(none[codes], "", column.cells.astype(object)))
