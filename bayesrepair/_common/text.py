"""Numbers and results as people read them."""

import html
import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

import pandas as pd

from bayesrepair._common.errors import visible
from bayesrepair._common.streams import printable


def figure(value: float, digits: int = 3) -> str:
    """Round to significant digits, keeping everyday magnitudes out of scientific notation."""
    if math.isfinite(value) and 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def percent(share: float) -> str:
    """Write a probability without rounding it to certainty."""
    return "over 99%" if share >= 0.995 else "under 1%" if share <= 0.005 else f"{share:.0%}"


def percents(*shares: float) -> list[str]:
    """Write availabilities alike, with two significant digits of the least time that any of them loses."""
    lost = min((1 - share for share in shares if share < 1), default=1)
    decimals = min(max(1 - math.floor(math.log10(100 * lost)), 1), 6)
    return [f"{100 * share:.{decimals}f}%" for share in shares]


def estimate(centre: float, lower: float, upper: float, level: float) -> str:
    """Write an estimate as ``1.37 (90%: 1.08 to 1.72)``."""
    return f"{figure(centre)} ({100 * level:g}%: {figure(lower)} to {figure(upper)})"


def plural(count: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def joined(things: Iterable[object], word: str = "and") -> str:
    """Write a list as ``a, b and c``."""
    items = [str(thing) for thing in things]
    return f"{', '.join(items[:-1])} {word} {items[-1]}" if len(items) > 1 else "".join(items)


def capitalised(text: str) -> str:
    """Begin a sentence. Unlike `str.capitalize`, this leaves the other letters as they are."""
    return text[:1].upper() + text[1:]


def _cell(value: float) -> str:
    return figure(value, 4)


def table_html(table: pd.DataFrame) -> str:
    """Return a table as HTML, with all its text escaped."""
    return table.to_html(float_format=_cell, na_rep="", border=0, index=not _unlabelled(table))


def _unlabelled(table: pd.DataFrame) -> bool:
    return isinstance(table.index, pd.RangeIndex) and table.index.name is None


def _table_text(table: pd.DataFrame) -> str:
    return f"\n{table.to_string(float_format=_cell, na_rep='', index=not _unlabelled(table))}\n"


class Printable(ABC):
    """A result that shows the same sentences and tables in a terminal, a notebook and a report."""

    @abstractmethod
    def _blocks(self) -> Sequence[str | pd.DataFrame]:
        """Return the paragraphs and tables, the answer first."""

    def _closing(self) -> Sequence[str]:
        """Return the lines that follow when it is shown alone. Commands and reports give them only once."""
        return ()

    def __repr__(self) -> str:
        blocks = (*self._blocks(), *self._closing())
        text = "\n".join(block if isinstance(block, str) else _table_text(block) for block in blocks)
        return visible(text).strip("\n")

    def __str__(self) -> str:
        return printable(repr(self))

    def _repr_html_(self) -> str:
        body = "".join(
            f"<p>{html.escape(block)}</p>" if isinstance(block, str) else table_html(block)
            for block in (*self._blocks(), *self._closing())
        )
        # The classes stop notebooks from reading a "$" in a user's text as mathematics.
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


class Blocks(Printable):
    """Sentences, tables and other results, shown one after another."""

    def __init__(self, items: Sequence[str | pd.DataFrame | Printable]) -> None:
        self._items = tuple(items)

    def _blocks(self) -> list[str | pd.DataFrame]:
        return [
            block
            for item in self._items
            for block in (item._blocks() if isinstance(item, Printable) else [item])
        ]
