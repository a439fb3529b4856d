"""The ways in which databases write that a system has no end date."""

from dataclasses import replace

import numpy as np

from bayesrepair.reading.table import Column
from bayesrepair.reading.words import NO_END


def blanked(column: Column) -> Column:
    """Return the column with such cells empty; itself if it has none."""
    none = column.where(lambda text: NO_END.fullmatch(text[:60].casefold()))
    if not none.any():
        return column
    return replace(column, cells=np.where(none, "", column.cells.astype(object)))
