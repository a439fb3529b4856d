"""Any source to a table. A file's first bytes decide its form, not its name."""

import os
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair.reading.findings import Findings
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.sources import delimited, frames, limits
from bayesrepair.reading.sources.table import Table

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected workbook. Save it as .xlsx or CSV",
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


@dataclass(frozen=True)
class Source:
    """A data frame, or a file's bytes: read once, since a pipe cannot be read twice."""

    name: str
    content: bytes | pd.DataFrame

    @classmethod
    def open(cls, source: Any) -> "Source":
        """Take a path, "-" for standard input, an open file or a data frame."""
        if hasattr(source, "to_pandas"):  # Polars, Arrow
            source = source.to_pandas()
        return cls(name_of(source), source if isinstance(source, pd.DataFrame) else _bytes(source))

    def table(self, options: ReadOptions, findings: Findings) -> Table:
        """Return the cells under their headers."""
        data = self.content
        if isinstance(data, bytes) and data.startswith(b"PK\x03\x04"):
            from bayesrepair.reading.sources.workbook import read_workbook

            return read_workbook(data, self.name, options, findings)
        if options.sheet is not None:
            raise DataError(
                f"it is no .xlsx workbook, so it has no sheet {options.sheet!r}. Drop that option."
            )
        if isinstance(data, pd.DataFrame):
            return frames.read_frame(data, self.name, options, findings)
        if data.startswith(b"PAR1\x15") or (data.startswith(b"PAR1") and data.endswith(b"PAR1")):
            return frames.read_parquet(data, self.name, options, findings)
        for mark, what in _FOREIGN.items():
            if data.startswith(mark):
                raise DataError(f"it is {what}.")
        return delimited.read_text(data, self.name, options, findings)
