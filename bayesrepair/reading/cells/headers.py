"""What a column's header says about its role and its unit."""

import re
from collections.abc import Sequence
from functools import lru_cache

from bayesrepair.data import units
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.words import LETTERS, ROLE_HEADERS

_COMPILED = {role: [re.compile(pattern) for pattern in tiers] for role, tiers in ROLE_HEADERS.items()}
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


def words_of(header: str) -> list[str]:
    """Split a header, less what is in brackets, into words in lower case."""
    bare = _BRACKETS.sub(" ", header[:200]).replace("/day", " per day").replace("UoM", "Uom")
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", bare).casefold())


def key(header: str) -> str:
    """Return a header without brackets, case, spaces or punctuation."""
    return "".join(words_of(header))


@lru_cache(maxsize=4096)
def ranked_role(header: str) -> tuple[str, int]:
    """Return the role that a header suggests, or "", and a rank that is 0 for the surest."""
    words = words_of(header)
    texts = ["".join(words)]
    if len(words) > 1 and units.is_unit(words[-1]) and len(words[-1]) + len(words[0]) > 3:
        texts.append("".join(words[:-1]).removesuffix("in"))  # age_h, gap in days
    false_date = bool(words) and words[-1].endswith(("update", "candidate", "validate"))
    for text in texts:
        for role, tiers in _COMPILED.items():
            for rank, pattern in enumerate(tiers):
                if pattern.fullmatch(text) and not (false_date and pattern.pattern.startswith(".*")):
                    return role, rank
    return ("date", 2) if "date" in words else ("", 0)


def role_of(header: str) -> str:
    """Return the role that a header suggests; "" if none."""
    return ranked_role(header)[0]


def unit_of(header: str) -> str | None:
    """Return the unit that a header of ages gives, in brackets or as one of its words."""
    if (found := _BRACKETS.search(header)) and found[1].strip():
        return units.canonical(found[1].strip().removeprefix("in "))
    words = words_of(header)
    named = [word for word in words if units.is_unit(word) and (len(word) > 1 or len(words) > 1)]
    return units.canonical(named[0]) if named else None


def with_unit(header: str, unit: str) -> str:
    """Return the header with this unit in place of any that it has in brackets."""
    found = _BRACKETS.search(header)
    if found is None:
        return f"{header} ({unit})"
    rest = header[found.end() if units.is_unit(unit_of(header) or "") else found.start() - 1 :]
    return f"{header[: found.start()].rstrip()} ({unit}){rest}"


def looks_numeric(text: str) -> bool:
    """Say whether a cell is a number or a date, in any convention."""
    return re.fullmatch(r"[-+−]?[.,]?\d[\d\s.,'’/:eET+Z-]*", text[:100]) is not None


def same(header: str, name: str) -> bool:
    """Say whether a name that the user gave means this header."""
    return header.casefold().split() == name.casefold().split() or key(name) == key(header) != ""


def score(row: Sequence[str], options: ReadOptions) -> int:
    """Count the roles that a row would name if it were the header."""
    cells = [cell for cell in row[:200] if cell]
    named = [name for name in (options.columns or {}).values() if not name.isdigit()]
    given = sum(any(same(cell, name) for cell in cells) for name in named)
    if cells and set(cells) <= set(LETTERS):
        return len(cells)
    return given + len(set(map(role_of, cells)) - {""})


def is_log(row: Sequence[str], options: ReadOptions) -> bool:
    """Say whether a header could be that of a table of failures."""
    roles = set(map(role_of, row[:200]))
    given = any(same(cell, name) for cell in row[:200] for name in (options.columns or {}).values())
    return given or bool(roles & {"time", "gap", "date", "failures", "cumulative", "event"})


def split_unit(header: str) -> tuple[str, str | None]:
    """Split a known unit off a system's name: "Pump 1 (hours)", but not "Pump (north)" or "Pump (D)"."""
    found = re.fullmatch(r"(.+?)\s*[(\[]([a-z]+|[A-Za-z]{2,})[)\]]", header[:200])
    return (found[1], units.canonical(found[2])) if found and units.is_unit(found[2]) else (header, None)


def usage_unit(header: str) -> str | None:
    """Return the unit that a usage rate counts: "hours" for "Hours per day" or "Usage (h/day)"."""
    found = re.search(r"([a-z]+)[ _]*(/|per[ _]?|a )(d|w|m|y)|daily[ _]*([a-z]+)", header.casefold())
    word = (found[1] or found[4]) if found else ""
    return units.canonical(word) if units.is_unit(word) else None
