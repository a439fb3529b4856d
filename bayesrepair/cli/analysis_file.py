"""Analysis files: the data, the process, the priors and the questions, in TOML."""

import dataclasses
import sys
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pydantic

from bayesrepair._common.errors import DataError, unknown
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.analysis_writing import FORMAT_VERSION, digest
from bayesrepair.cli.execute import Step
from bayesrepair.cli.registry import Command, commands
from bayesrepair.reading.options import ReadOptions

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
_SAMPLING: dict[str, Any] = {
    "engine": (str | None, None),
    "draws": (int | None, None),
    "chains": (int | None, None),
    "tune": (int | None, None),
    "target_accept": (float | None, None),
}


def _checked(table: Any, keys: Mapping[str, Any], where: str) -> dict[str, Any]:
    """Return a table's values, with defaults, or say which key is wrong."""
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


def _step(command: Command, table: Any, folder: Path) -> Step:
    values = _checked(
        table, {item.name: (item.kind, item.default) for item in command.options}, f"[{command.name}]"
    )
    return command, {
        key: folder / value if isinstance(value, Path) else value for key, value in values.items()
    }


def _reading(table: dict[str, Any], folder: Path) -> tuple[str, dict[str, Any]]:
    options = dataclasses.fields(ReadOptions)
    values = _checked(table, {"source": (str, ...)} | {item.name: (Any, None) for item in options}, "[data]")
    paths = [item.name for item in options if item.metadata.get("path")]
    return values["source"], {
        key: folder / str(value) if key in paths else value for key, value in table.items() if key != "source"
    }


def _saved_export_date(table: dict[str, Any], data: Path) -> Any:
    """Return the date of [this_export] if the data are still those it was given for, or else None."""
    saved = _checked(table, {"export_date": (Any, ...), "sha256": (str, ...)}, "[this_export]")
    if digest(data) == saved["sha256"]:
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
    sampling = {
        key: value
        for key, value in _checked(top["sampling"], _SAMPLING, "[sampling]").items()
        if value is not None
    }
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
