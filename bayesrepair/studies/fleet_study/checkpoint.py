"""A study's running sums on disk, so that an interrupted run goes on from where it stopped."""

import hashlib
import json
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bayesrepair._common.errors import DataError, listing
from bayesrepair._common.files import replacing
from bayesrepair.studies.fleet_study.tally import MethodTally, Tallies

FORMAT = "bayesrepair study checkpoint"
VERSION = 1  # a change of layout raises it, and `load` must then migrate the older ones


def _checksum(content: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


@dataclass
class Progress:
    """How far a study has come."""

    settings: dict[str, Any]
    rows: list[dict[str, Any]] = field(default_factory=list)  # of the finished cells
    cells: int = 0  # finished cells
    chunks: int = 0  # finished chunks of the next cell
    tallies: Tallies = field(default_factory=dict)  # of those chunks

    def save(self, path: str | os.PathLike[str]) -> None:
        """Replace the file in one step."""
        tallies = [[*key, tally.to_lists()] for key, tally in self.tallies.items()]
        content = {"format": FORMAT, "version": VERSION, **vars(self), "tallies": tallies}
        content["checksum"] = _checksum(content)
        with replacing(path) as scratch:
            scratch.write_text(json.dumps(content), encoding="utf-8")

    def require(self, settings: dict[str, Any], path: str | os.PathLike[str]) -> None:
        """Refuse to go on under other settings."""
        given = json.loads(json.dumps(settings))
        if changed := [name for name in given | self.settings if given.get(name) != self.settings.get(name)]:
            first = changed[0]
            raise DataError(
                f"The checkpoint {path} belongs to a study with other settings: {listing(changed)} "
                f"({first} was {self.settings.get(first)}, and is now {given.get(first)}). "
                "Use the same settings, or another file."
            )


def load(path: str | os.PathLike[str]) -> Progress | None:
    """Read a checkpoint; None if the file does not exist or is empty."""
    file = Path(path)
    if not file.is_file() or not file.stat().st_size:
        return None
    foreign = DataError(f"{path} is not a study's checkpoint, or is damaged. Name another file.")
    try:
        content = json.loads(file.read_text(encoding="utf-8"))
        kind, version = content["format"], content["version"]
    except OSError as error:
        raise DataError(f"Cannot read {path}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError):
        raise foreign from None
    if kind != FORMAT:
        raise foreign
    if not isinstance(version, int) or version > VERSION:
        raise DataError(
            f"The checkpoint {path} has format version {version}, and this release reads version {VERSION}. "
            "Upgrade bayesrepair, or name another file."
        )
    if content.pop("checksum", None) != _checksum(content):
        raise foreign
    tallies = {(method, name): MethodTally.from_lists(state) for method, name, state in content["tallies"]}
    return Progress(content["settings"], content["rows"], content["cells"], content["chunks"], tallies)
