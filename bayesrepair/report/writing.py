"""Pages as one HTML file that needs no other file and no network."""

import base64
import io
import os
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from bayesrepair._common import require
from bayesrepair._common.discovery import import_all
from bayesrepair._common.errors import DataError
from bayesrepair._common.files import check_writable, replacing
from bayesrepair._common.notes import weighty
from bayesrepair._common.results import AtLevel, blocks_of, takes_level
from bayesrepair._common.text import Printable, table_html
from bayesrepair._common.versions import versions
from bayesrepair.bayes.compat import quiet
from bayesrepair.data.fleet import Fleet
from bayesrepair.report.page import Page, Picture, Section, page_of

_MOST_ROWS = 500


def _png(picture: Picture) -> str:
    # A bare Figure leaves the user's pyplot state and backend alone.
    figure, buffer = Figure(figsize=picture.size, layout="constrained"), io.BytesIO()
    picture.draw(ax=figure.add_subplot())
    with quiet():
        figure.savefig(buffer, format="png", dpi=160, metadata={"Software": None})
    return base64.b64encode(buffer.getvalue()).decode()


def _items(section: Section) -> Iterator[dict[str, Any]]:
    for item in section.items:
        if isinstance(item, Printable):
            yield from _items(Section("", blocks_of(item)))
        elif isinstance(item, Picture):
            yield {"png": _png(item), "caption": item.caption}
        elif isinstance(item, pd.DataFrame):
            yield {"table": table_html(item.head(_MOST_ROWS))}
            if len(item) > _MOST_ROWS:
                yield {"text": f"These are the first {_MOST_ROWS} of {len(item):,} rows."}
        else:
            yield {"text": item}


def _identity(item: object) -> object:
    return (id(item.result), item.level) if isinstance(item, AtLevel) else id(item)


def _sections(pages: list[Page]) -> list[Section]:
    """Return the pages' sections. One that several pages share stands once, after the others."""
    owners: dict[tuple[object, ...], list[tuple[Page, Section]]] = {}
    for page in pages:
        for section in page.sections:
            owners.setdefault((section.title, *map(_identity, section.items)), []).append((page, section))
    own = [found[0] for found in owners.values() if len(found) == 1]
    if len(pages) == 1:
        return [section for _, section in own]
    return [
        *(
            replace(part, title=f"{page.title}: {part.title[:1].lower()}{part.title[1:]}")
            for page, part in own
        ),
        *(found[0][1] for found in owners.values() if len(found) > 1),
    ]


def _closing(pages: list[Page]) -> tuple[list[Section], dict[str, object]]:
    """Return what the pages share: their data, and what is needed to repeat them."""
    fleets = {page.fleet.checksum: page.fleet for page in pages if page.fleet}
    repeat: dict[str, object] = {}
    for page in pages:
        for name, value in page.repeat.items():
            repeat[name if repeat.get(name, value) == value else f"{name} ({page.title})"] = value
    if fleets:
        repeat["Data checksum (SHA-256)"] = ", ".join(fleets)
    repeat["Versions"] = ", ".join(map(" ".join, versions().items()))
    folded = any(section.folded for page in pages for section in page.sections)
    # The notes stand under the answer.
    lines = [blocks_of(replace(fleet, notes=())) for fleet in fleets.values()]
    return [Section("The data", items, folded) for items in lines], repeat


def _check_level(result: Any, level: float) -> None:
    """Refuse a result whose intervals were fixed at another level."""
    require.probability("level", level)
    if not takes_level(result) and (own := getattr(result, "level", level)) != level:
        raise DataError(
            f"This {type(result).__name__} was made with level={own:g}. Make it again with level={level:g}, "
            "or leave level out of write_report."
        )


def page_with(result: Any, fleet: Fleet | None, level: float | None = None) -> Page:
    """Return a result's page, with these data if the result does not hold its own.

    Whatever on the page has no level of its own, such as the fit behind a stock of spares, gets this `level`.
    """
    import_all("bayesrepair.report.pages")

    def leveled(item: Any) -> Any:
        return AtLevel(item, level) if level and takes_level(item) else item

    page = page_of(leveled(result))
    sections = [replace(section, items=[*map(leveled, section.items)]) for section in page.sections]
    return replace(page, sections=sections, fleet=page.fleet or fleet)


def write_report(
    result: Any, path: str | os.PathLike[str], *, title: str | None = None, level: float | None = None
) -> None:
    """Write one self-contained HTML file: the answer first, then the evidence and how to repeat it.

    Parameters
    ----------
    result : object or list
        A fit, a sensitivity analysis, a study, a table or any other result; or a list of them.
    path : path
        The file to write.
    title : str, optional
        The heading. By default, the first result's.
    level : float, optional
        The probability of a fit's intervals; by default 0.9. Other results keep the level they were made at.
    """
    check_writable(path)
    # Crow's bounds are a pair, and yet one result.
    several = isinstance(result, list | tuple) and not isinstance(result, Printable)
    pages = []
    for item in result if several else [result]:
        if level is not None:
            _check_level(item, level)
        pages.append(page_with(item, None, level))
    if not pages:
        raise DataError("There is nothing to report. Give at least one result.")
    data, repeat = _closing(pages)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bayesrepair.report"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    fleets = [page.fleet for page in pages if page.fleet and not page.subtitle]
    notes = dict.fromkeys(note for fleet in fleets for note in fleet.notes)
    text = environment.get_template("report.html").render(
        title=title or pages[0].title,
        pages=pages,
        # What reading assumed can matter more than any figure, so it stands with the answer.
        notes=weighty(notes),
        details=[note for note in notes if note not in weighty(notes)],
        sections=[(section, list(_items(section))) for section in (*_sections(pages), *data)],
        repeat=repeat,
    )
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace")
