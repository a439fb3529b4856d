"""The package's exceptions and warnings."""

import difflib
from collections.abc import Iterable

_CONTROLS = {code: f"\\x{code:02x}" for code in (*range(32), *range(127, 160)) if chr(code) not in "\n\t"}


def visible(text: str) -> str:
    """Spell out control characters, with which a name from a file could command the terminal."""
    return text.translate(_CONTROLS)


class _ShownSafely(Exception):
    def __str__(self) -> str:
        return visible(super().__str__())


class DataError(_ShownSafely, ValueError):
    """The input is wrong. The message names the place and the cure."""


class EstimationError(_ShownSafely, ValueError):
    """The estimate does not exist for these data. The message gives the reason."""


class AnalysisWarning(_ShownSafely, UserWarning):
    """The result stands, but rests on something that its reader should know."""


class DiagnosticsWarning(AnalysisWarning):
    """The sampler's draws may not represent the posterior."""


def listing(names: Iterable[object], most: int = 8) -> str:
    """Join names for a message, and count those past `most`."""
    items = [str(name) for name in names]
    rest = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + rest


def unknown(kind: str, name: object, valid: Iterable[object]) -> DataError:
    """Make the error for a name that is not among the valid ones, with the nearest match."""
    choices = [str(item) for item in valid]
    near = difflib.get_close_matches(str(name), choices[:5000], n=1)
    hint = f" Did you mean {near[0]!r}?" if near else ""
    return DataError(f"Unknown {kind} {name!r}.{hint} Choose from: {listing(choices, 20) or 'none'}.")
