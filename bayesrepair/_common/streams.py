"""Output that survives a narrow encoding, and a reader that leaves early."""

import codecs
import errno
import io
import os
import stat
import sys
from typing import Any

_SPELL = "bayesrepair.spell"
_SPELLINGS = {
    "β": "beta",
    "η": "eta",
    "λ": "lambda",
    "τ": "tau",
    "χ": "chi",
    "Σ": "sum",
    "∞": "inf",
    "²": "^2",
    "³": "^3",
    "±": "+/-",
    "×": "x",
    "≤": "<=",
    "≥": ">=",
    "→": "->",
    "…": "...",
    "’": "'",
} | dict.fromkeys("−–—", "-")


def _spell(error: Any) -> tuple[str, int]:
    letter = error.object[error.start]
    return _SPELLINGS.get(letter) or ascii(letter)[1:-1], error.start + 1


codecs.register_error(_SPELL, _spell)


def printable(text: str) -> str:
    """Spell out what standard output cannot encode, such as β when it is redirected on Windows."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _SPELL).decode(encoding)


class _Pipe(io.FileIO):
    """Discards what is written once its reader has left, as `head` does."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno not in (errno.EPIPE, errno.EINVAL):  # Windows gives the second
                raise
            return len(data)


def _is_pipe(stream: io.TextIOWrapper) -> bool:
    try:
        mode = os.fstat(stream.fileno()).st_mode
    except OSError:  # it is in memory
        return False
    return stat.S_ISFIFO(mode) or stat.S_ISSOCK(mode)


def protect_standard_streams() -> None:
    """Make sure that printing cannot stop a command before it has written its files."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if not isinstance(stream, io.TextIOWrapper):
            continue
        stream.reconfigure(errors=_SPELL)
        if _is_pipe(stream):
            pipe = io.BufferedWriter(_Pipe(stream.fileno(), "w", closefd=False))
            setattr(sys, name, io.TextIOWrapper(pipe, stream.encoding, _SPELL, line_buffering=True))
