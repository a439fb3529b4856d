"""What every answer of the package can do."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common.text import Printable


class Result(Printable):
    """An immutable answer. It prints, shows in a notebook, pickles, and can go to `write_report`."""

    @abstractmethod
    def _content(self) -> Mapping[str, Any]:
        """Return the figures for `to_dict`. Arrays, data frames and other results may be among them."""

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as strict JSON takes them. A table is a list of rows, and an infinity None."""
        return plain(self._content())


def plain(value: Any) -> Any:
    """Return a value as strict JSON takes it. A data frame becomes a list of rows."""
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, pd.DataFrame):
        named = any(value.index.names) or not isinstance(value.index, pd.RangeIndex)
        return plain((value.reset_index() if named else value).to_dict("records"))
    if isinstance(value, Mapping | pd.Series):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)
