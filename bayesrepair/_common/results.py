"""What every answer of the package can do."""

import dataclasses
import inspect
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common.notes import Note, notes_to_json, weighty
from bayesrepair._common.text import Printable


class Result(Printable):
    """An immutable answer. It prints, shows in a notebook, pickles, and can go to `write_report`."""

    def _content(self) -> Mapping[str, Any]:
        """Return the figures for `to_dict`. Arrays, data frames and other results may be among them."""
        return figures(self)

    def to_dict(self) -> dict[str, Any]:
        """Return the figures as strict JSON takes them. A table is a list of rows, and an infinity None."""
        return self._plain(self._content())

    def _plain(self, content: Mapping[str, Any]) -> dict[str, Any]:
        """Return figures as strict JSON takes them, with any notes on the data that could change them."""
        assumed = notes_to_json(self._assumptions())
        return plain({**content, "assumptions": assumed} if assumed else content)

    def _assumptions(self) -> list[Note]:
        """Return the weighty notes of the data: those of its `fleet`, or of the fits that it rests on."""
        fits = getattr(self, "fits", None)
        holders = [self, getattr(self, "fit", None), *(fits.values() if isinstance(fits, Mapping) else ())]
        holders.append(getattr(self, "_source", None))
        fleets = [fleet for holder in holders if (fleet := getattr(holder, "fleet", None))]
        return weighty(dict.fromkeys(note for fleet in fleets for note in fleet.notes))

    def _closing(self) -> Sequence[str]:
        assumed = self._assumptions()
        return ["This rests on how the data were read:", *(f"- {x}" for x in assumed)] if assumed else []


def figures(result: Any, *more: str) -> dict[str, Any]:
    """Return a result's public fields, without its inputs and its draws, and the attributes named in `more`.

    Its notes are called cautions, since in the output of a command "notes" are those of the data.
    """
    names = [item.name for item in dataclasses.fields(result) if item.name not in ("fleet", "fit", "fits")]
    values = {name: getattr(result, name) for name in (*names, *more) if not name.startswith("_")}
    return {
        "cautions" if name == "notes" else name: value
        for name, value in values.items()
        if "draw" not in getattr(value, "dims", ())
    }


def blocks_of(result: Printable, *options: Any) -> list[Any]:
    """Return the paragraphs and tables that a result prints. A fit takes the level of its intervals."""
    return list(result._blocks(*options))


def takes_level(result: object) -> bool:
    """Say whether a result can be shown `AtLevel`."""
    return isinstance(result, Printable) and "level" in inspect.signature(result._blocks).parameters


@dataclasses.dataclass(frozen=True, repr=False)
class AtLevel(Printable):
    """A result that has no level of its own, such as a fit, shown with intervals of this one."""

    result: Printable
    level: float

    def _blocks(self) -> Sequence[str | pd.DataFrame]:
        return blocks_of(self.result, self.level)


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
