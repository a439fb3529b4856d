"""Any source to a table. A file's first bytes decide its form, not its name."""

import glob
import os
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair.reading.findings import Findings, located
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.sources import delimited, frames, limits, workbook
from bayesrepair.reading.sources.joining import join
from bayesrepair.reading.table import Table

_FOREIGN = {
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF. Export the table as CSV or .xlsx",
    b"\x89HDF": "a netCDF or HDF5 file, perhaps a saved fit, which `load` opens. Give the table of failures",
}


def name_of(source: Any) -> str:
    """Return what messages call a source. Notes travel into reports, so a file's folder is left off."""
    if isinstance(source, str) and source == "-":
        return "standard input"
    if isinstance(source, str | os.PathLike):
        return Path(os.fsdecode(source)).name[:200] or str(source)
    if isinstance(source, list | tuple):
        return "the files"
    return "the data frame" if isinstance(source, pd.DataFrame) else "the data"


def _too_large() -> DataError:
    return DataError(
        f"it is larger than {limits.MAX_FILE_BYTES / 1e6:,.0f} MB, which is the limit. "
        "Remove the columns you do not need, or split the fleet."
    )


def _drain(stream: Any) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(1 << 22):
        chunks.append(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
        size += len(chunk)
        if size > limits.MAX_FILE_BYTES:
            raise _too_large()
    return b"".join(chunks)


def _bytes(source: Any) -> bytes:
    if isinstance(source, str) and source == "-":
        source = getattr(sys.stdin, "buffer", sys.stdin)
    if hasattr(source, "read"):
        try:
            return _drain(source)
        except UnicodeError:
            raise DataError("it is not in the encoding it was opened with. Give its path instead.") from None
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"a {type(source).__name__} cannot be read. Give a path, an open file or a data frame; "
            "for lists of ages use Fleet.from_times."
        )
    try:
        path = os.path.expanduser(source)
        if os.path.getsize(path) > limits.MAX_FILE_BYTES:
            raise _too_large()
        with open(path, "rb") as file:
            return _drain(file)
    except DataError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        path = os.fsdecode(source)[:300]  # messages begin with the name alone
        raise DataError(
            f"cannot open {path if os.path.dirname(path) else 'it'}: {reason}. Check the path."
        ) from None


def _several(source: Any) -> list[Any] | None:
    """Return the sources of a list, or the files that match a pattern; None for a single source."""
    if isinstance(source, list | tuple) and source:
        readable = (str, os.PathLike, pd.DataFrame)
        if all(isinstance(item, readable) or hasattr(item, "read") for item in source):
            return [part for item in source for part in _several(item) or [item]]
    if isinstance(source, str | os.PathLike):
        path = os.path.expanduser(os.fsdecode(source))
        if ("*" in path or "?" in path) and not os.path.lexists(path):
            # Brackets are common in names, so they are taken literally. Excel's lock files begin with ~$.
            matches = sorted(glob.glob(path.replace("[", "[[]")))
            return [found for found in matches if not os.path.basename(found).startswith("~$")] or None
    return None


@dataclass(frozen=True)
class Source:
    """A data frame, a file's bytes, or several of those: read once, since a pipe cannot be read twice."""

    name: str
    content: "bytes | pd.DataFrame | tuple[Source, ...]"

    @classmethod
    def open(cls, source: Any) -> "Source":
        """Take a path, a pattern, "-" for standard input, an open file, a data frame, or a list of them."""
        if hasattr(source, "to_pandas"):  # Polars, Arrow
            source = source.to_pandas()
        if (items := _several(source)) is None:
            return cls(name_of(source), source if isinstance(source, pd.DataFrame) else _bytes(source))
        paths = [os.path.realpath(item) for item in items if isinstance(item, str | os.PathLike)]
        if twice := [path for path, count in Counter(paths).items() if count > 1]:
            raise DataError(f"{name_of(twice[0])} is given twice. Give each file once.")
        names, parts, size = Counter(map(name_of, items)), [], 0
        for number, item in enumerate(items, 1):
            name = name_of(item) + (f" (number {number})" if names[name_of(item)] > 1 else "")
            with located(f"in {name}, "):
                parts.append(cls(name, cls.open(item).content))
            size += len(parts[-1].content)
            if size > limits.MAX_FILE_BYTES:
                raise _too_large()
        return cls(name_of(source), tuple(parts))

    def table(self, options: ReadOptions, findings: Findings) -> Table:
        """Return the cells under their headers."""
        data = self.content
        if isinstance(data, tuple):
            tables = []
            for part in data:
                label = part.name if "(" in part.name else Path(part.name).stem
                with located(f"in {part.name}, "):
                    tables.append((label, part.table(options, findings)))
            return join(tables, self.name, "file", options)
        if isinstance(data, bytes) and data.startswith((workbook.ZIP, workbook.COMPOUND)):
            sheets = workbook.read_workbook(data, self.name, options, findings)
            return join(list(sheets.items()), self.name, "sheet", options)
        if options.sheet:
            raise DataError(
                f"it is no .xlsx, .xls or .ods workbook, so it has no sheet {options.sheet[0]!r}. "
                "Drop that option."
            )
        if isinstance(data, pd.DataFrame):
            return frames.read_frame(data, self.name, options, findings)
        if data.startswith(b"PAR1\x15") or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
            return frames.read_parquet(data, self.name, options, findings)
        for mark, what in _FOREIGN.items():
            if data.startswith(mark):
                raise DataError(f"it is {what}.")
        return delimited.read_text(data, self.name, options, findings)

    def second_table(self, options: ReadOptions, findings: Findings, **own: Any) -> Table:
        """Return a table that goes with the log. Beside its `own` options it has the log's conventions."""
        own |= {"encoding": options.encoding, "decimal": options.decimal}
        of_log = dict(findings.understood)
        try:
            return self.table(ReadOptions(**own), findings)
        finally:
            findings.understood = of_log
