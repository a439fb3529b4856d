"""Writing the analysis file that repeats a command."""

import dataclasses
import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

import bayesrepair as br
from bayesrepair._common.files import replacing
from bayesrepair.cli.analysis import Analysis
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.sources.opening import Source

FORMAT_VERSION = 1


def has_export_date(analysis: Analysis) -> bool:
    """Say whether the reading options give a date on which the log ends, which a later export outgrows."""
    return analysis.reading.get("export_date", "last") != "last"


def digest(path: Path) -> str:
    """Return the SHA-256 of a data file, or of the files that match a pattern."""
    content = Source.open(path).content
    parts = [part.content for part in content] if isinstance(content, tuple) else [content]
    return hashlib.sha256(b"".join(part for part in parts if isinstance(part, bytes))).hexdigest()


def _from(folder: Path, path: Path) -> str:
    """Return a path as seen from the analysis file, so that the two can be moved together."""
    try:
        return Path(os.path.relpath(path.resolve(), folder.resolve())).as_posix()
    except ValueError:  # they are on different drives
        return path.resolve().as_posix()


def write_analysis_file(
    analysis: Analysis, steps: Mapping[str, Mapping[str, Any]], path: Path, *, for_later: bool = False
) -> None:
    """Write the data, the reading options, the seed and these commands' options.

    In a file that is `for_later` exports, the export date is tied to the data as they are now.
    """
    source, reading = str(analysis.source), dict(analysis.reading)
    if source not in br.datasets.names() or (analysis.folder / source).is_file():
        source = _from(path.parent, analysis.folder / source)
    for item in dataclasses.fields(ReadOptions):
        if item.metadata.get("path") and item.name in reading:
            reading[item.name] = _from(path.parent, Path(reading[item.name]))
    document = {"format": FORMAT_VERSION, "seed": analysis.seed, "level": analysis.level}
    if for_later and has_export_date(analysis):
        checksum = digest(analysis.folder / str(analysis.source))
        steps = {"this_export": {"export_date": reading.pop("export_date"), "sha256": checksum}, **steps}
    tables = {"data": {"source": source} | reading, **steps}
    given = {name: {key: x for key, x in table.items() if x is not None} for name, table in tables.items()}
    with replacing(path) as scratch:
        scratch.write_text(tomli_w.dumps(document | given), encoding="utf-8")
