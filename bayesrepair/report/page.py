"""What a report says, apart from how it looks. A result registers its page with `page_of`, in `pages/`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import singledispatch
from typing import Any

import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair._common.results import blocks_of
from bayesrepair._common.text import Printable
from bayesrepair.data.fleet import Fleet


@dataclass(frozen=True)
class Picture:
    """A function that draws on the axes given as ``ax=``, and the caption that says what to see in it."""

    draw: Callable[..., Any]
    caption: str
    size: tuple[float, float] = (6.4, 4.0)  # inches


@dataclass(frozen=True)
class Section:
    """A heading over paragraphs, tables, pictures and printable results. A `folded` one opens on a click."""

    title: str
    items: Sequence[str | pd.DataFrame | Picture | Printable]
    folded: bool = False


@dataclass(frozen=True)
class Page:
    """One result's part of a report.

    Attributes
    ----------
    answer : sequence of str
        The sentences that come first.
    repeat : mapping
        What is needed to repeat the work, such as the seed. Versions are added.
    fleet : Fleet, optional
        The data, whose description, notes and checksum are added.
    subtitle : str
        A line under the title, for a page that is sent on. Such a page gives the notes in its own words.
    """

    title: str
    answer: Sequence[str]
    sections: Sequence[Section] = ()
    repeat: Mapping[str, object] = field(default_factory=dict)
    fleet: Fleet | None = None
    subtitle: str = ""


def sentences_of(result: Printable, *options: Any) -> list[str]:
    """Return the paragraphs that a result prints, without those that only lead into a table."""
    return [x for x in blocks_of(result, *options) if isinstance(x, str) and not x.endswith(":")]


def tables_of(result: Printable) -> list[pd.DataFrame]:
    """Return the tables that a result prints."""
    return [x for x in blocks_of(result) if isinstance(x, pd.DataFrame)]


@singledispatch
def page_of(result: object) -> Page:
    """Return a result's page."""
    raise DataError(
        f"There is no report for a {type(result).__name__}. Give a fit, a study or another result."
    )


@page_of.register
def _given(page: Page) -> Page:
    return page


@page_of.register
def plain_page(result: Printable, fleet: Fleet | None = None) -> Page:
    """Return a page of what the result prints."""
    blocks = blocks_of(result)
    lead = [blocks.pop(0)] if blocks and isinstance(blocks[0], str) else []
    return Page(
        "Result", lead, [Section("Details", blocks)] if blocks else [], fleet=getattr(result, "fleet", fleet)
    )
