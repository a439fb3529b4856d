"""Writing files so that an interruption or a spreadsheet cannot do harm."""

import os
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd

from bayesrepair._common.errors import DataError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_PAUSES = (0.05, 0.1, 0.2, 0.4, 0.8)  # seconds; a virus scanner or a sync client lets go within these


class _WriteError(DataError, OSError):
    """The system refused a write. A caller may catch it as either kind."""


def _scratch(path: Path) -> Path:
    """Create an empty file beside `path`, which proves that the folder can be written."""
    if path.is_dir():
        raise DataError(f"Cannot write {path}: it is a folder. Give a file name.")
    scratch = path.with_name(f".{uuid.uuid4().hex[:12]}.part{path.suffix}")
    try:
        scratch.touch(exist_ok=False)
    except OSError as error:
        raise DataError(
            f"Cannot write {path}: {error.strerror}. Choose a folder that exists and is writable."
        ) from None
    return scratch


def check_writable(path: str | os.PathLike[str]) -> None:
    """Raise `DataError` now if `path` cannot be written later."""
    _scratch(Path(path)).unlink()


def _replace(scratch: Path, path: str | os.PathLike[str]) -> None:
    """Windows refuses to replace a file that another program has open."""
    for pause in (0, *_PAUSES):
        time.sleep(pause)
        with suppress(PermissionError):
            return os.replace(scratch, path)
    raise DataError(
        f"Cannot replace {path}: it is read-only, or open in another program such as Excel. "
        "Close it there, or choose another name."
    )


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` in one step, and only if the block finishes."""
    scratch = _scratch(Path(path))
    try:
        yield scratch
        _replace(scratch, path)
    except OSError as error:
        refused = _WriteError(
            f"Cannot write {path}: {error.strerror}. Free some space, or choose another folder."
        )
        refused.errno = error.errno
        raise refused from None
    finally:
        scratch.unlink(missing_ok=True)


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(FORMULA_STARTS) else value


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write a table as CSV, with an apostrophe before any text that a spreadsheet would run.

    Parameters
    ----------
    table : DataFrame
        Any result table. A named index is written as a column.
    path : path
        The file to write.
    """
    safe = table.reset_index() if any(table.index.names) else table.copy()
    for column in safe.select_dtypes(exclude=["number", "bool"]).columns:
        safe[column] = safe[column].map(_as_text)
    with replacing(path) as scratch:
        safe.rename(columns=_as_text).to_csv(scratch, index=False)
