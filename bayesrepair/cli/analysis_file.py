"""Analysis files: the data, the process, the priors and the questions, in TOML."""

import hashlib
import os
import sys
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pydantic
import tomli_w

import bayesrepair as br
from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.files import replacing
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.registry import ENGINE, READING, READING_PATHS, SAMPLING, Command, Option, Step, commands
from bayesrepair.reading.sources.opening import Source

FORMAT_VERSION = 1
_MOST_BYTES = 10_000_000
_TOP: dict[str, Any] = {
    "format": (int, FORMAT_VERSION),
    "seed": (int | None, None),
    "level": (float, 0.9),
    "report": (Path | None, None),
    "data": (dict[str, Any] | None, None),
    "this_export": (dict[str, Any], {}),
    "process": (Any, None),
    "priors": (Any, None),
    "sampling": (dict[str, Any], {}),
}


def _checked(table: Any, keys: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Return a table's values, or say which key is wrong. `keys` gives the type and default of each."""
    if not isinstance(table, dict):
        raise DataError(f"{where} must be a table of keys and values.")
    for key in table:
        if key not in keys:
            raise unknown(f"key in {where}:", key, keys)
    values = {}
    for key, (kind, default) in keys.items():
        if key not in table and default is ...:
            raise DataError(f"{where} needs the key {key!r}.")
        try:
            values[key] = pydantic.TypeAdapter(kind).validate_python(table[key]) if key in table else default
        except pydantic.ValidationError as error:
            raise DataError(f"{key} in {where}: {error.errors()[0]['msg']}; got {table[key]!r}.") from None
    return values


def _keys(options: Iterable[Option]) -> dict[str, Any]:
    return {item.name: (item.kind, item.default) for item in options}


def _step(command: Command, table: Any, folder: Path) -> Step:
    values = _checked(table, _keys(command.options), f"[{command.name}]")
    return command, {
        key: folder / value if isinstance(value, Path) else value for key, value in values.items()
    }


def _reading(table: dict[str, Any], folder: Path) -> tuple[str, dict[str, Any]]:
    values = _checked(table, {"source": (str, ...)} | {item.name: (Any, None) for item in READING}, "[data]")
    return values["source"], {
        key: folder / str(value) if key in READING_PATHS else value
        for key, value in table.items()
        if key != "source"
    }


def _saved_export_date(table: dict[str, Any], data: Path) -> Any:
    """Return the date of [this_export] if the data are still those it was given for, or else None."""
    saved = _checked(table, {"export_date": (Any, ...), "sha256": (str, ...)}, "[this_export]")
    if _digest(data) == saved["sha256"]:
        return saved["export_date"]
    print(
        "This is another export, so the saved date is not used. --export-date gives a new one.",
        file=sys.stderr,
    )
    return None


def _parse(
    document: dict[str, Any], path: Path, seed: int | None, data: str | None, export_date: str | None
) -> tuple[Analysis, list[Step], Path | None]:
    if isinstance(version := document.get("format"), int) and version > FORMAT_VERSION:
        raise DataError(
            f"format {version} is newer than this bayesrepair reads ({FORMAT_VERSION}). Upgrade bayesrepair."
        )
    known, folder = commands(), path.parent
    top = _checked(document, _TOP | dict.fromkeys(known, (Any, None)), "the top level")
    for key in ("process", "priors"):
        if not isinstance(top[key], str | dict | None):
            raise DataError(f"{key} must be text or a table; got {top[key]!r}.")
    source, reading = (None, {}) if top["data"] is None else _reading(top["data"], folder)
    if data is not None:
        source = str(Path(data).absolute())
    if source is not None and top["this_export"] and export_date is None and "export_date" not in reading:
        export_date = _saved_export_date(top["this_export"], folder / source)
    if export_date is not None:
        reading["export_date"] = export_date
    sampling = _checked(top["sampling"], _keys([ENGINE, *SAMPLING]), "[sampling]")
    sampling = {key: value for key, value in sampling.items() if value is not None}
    engine = sampling.pop("engine", None)
    analysis = Analysis(
        source,
        reading,
        top["process"],
        top["priors"],
        engine,
        sampling,
        top["seed"] if seed is None else seed,
        top["level"],
        folder,
        path,
    )
    asked = {
        name: value if isinstance(value, list) else [value]
        for name, value in document.items()
        if name in known
    }
    history = asked.pop("history", [])
    if len(history) > 1:
        raise DataError("There can be only one [history]. List every fleet in its key 'earlier'.")
    # Its priors serve every question, and are shown after the answers.
    asked = (asked or ({} if history and source is None else {"fit": [{}]})) | {"history": history}
    steps = [_step(known[name], table, folder) for name, tables in asked.items() for table in tables]
    return analysis, steps, top["report"] and folder / top["report"]


def read_analysis(
    path: Path, seed: int | None = None, data: str | None = None, export_date: str | None = None
) -> tuple[Analysis, list[Step], Path | None]:
    """Return the settings, the steps in the file's order, and the report's path. Arguments override it."""
    try:
        if path.stat().st_size > _MOST_BYTES:
            raise DataError(f"it is over {_MOST_BYTES:,} bytes, so it is no analysis file.")
        return _parse(tomllib.loads(path.read_text(encoding="utf-8-sig")), path, seed, data, export_date)
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}. Check the name and the folder.") from None
    except (tomllib.TOMLDecodeError, UnicodeDecodeError, RecursionError) as error:
        raise DataError(f"{path} is not valid TOML in UTF-8: {error}.") from None
    except DataError as error:
        raise DataError(f"{path}: {error}") from None


def has_export_date(analysis: Analysis) -> bool:
    """Say whether the reading options give a date on which the log ends, which a later export outgrows."""
    return analysis.reading.get("export_date", "last") != "last"


def _digest(path: Path) -> str:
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
    for name in reading.keys() & READING_PATHS:
        reading[name] = _from(path.parent, Path(reading[name]))
    document = {"format": FORMAT_VERSION, "seed": analysis.seed, "level": analysis.level}
    if for_later and has_export_date(analysis):
        checksum = _digest(analysis.folder / str(analysis.source))
        steps = {"this_export": {"export_date": reading.pop("export_date"), "sha256": checksum}, **steps}
    tables = {"data": {"source": source} | reading, **steps}
    given = {name: {key: x for key, x in table.items() if x is not None} for name, table in tables.items()}
    with replacing(path) as scratch:
        scratch.write_text(tomli_w.dumps(document | given), encoding="utf-8")
