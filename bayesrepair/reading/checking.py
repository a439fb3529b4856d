"""A report on how a file was understood, and on everything that is wrong with it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesrepair._common.notes import Note, Weight, notes_to_json, weighty
from bayesrepair._common.results import Result, blocks_of
from bayesrepair._common.text import plural
from bayesrepair.data.fleet import Fleet
from bayesrepair.reading.account import RowAccount
from bayesrepair.reading.findings import Problem
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.reader import examine

_PRINTED = 200
_ORDER = ("Form", "Header", "Rows", "Decimal mark", "Layout", "Columns", "Systems")


@dataclass(frozen=True, eq=False, repr=False)
class DataCheck(Result):
    """What `check_data` found.

    Attributes
    ----------
    fleet : Fleet or None
        The fleet, if `read` would return one.
    understood : dict
        The form, header row, layout and columns, as far as reading got.
    notes : tuple of str
        What was assumed.
    account : RowAccount or None
        With a fleet, what became of the file's ``rows``: the ``failures`` counted, the rows ``used`` by kind,
        and those ``left_out`` by reason.
    """

    fleet: Fleet | None
    understood: dict[str, str]
    notes: tuple[str, ...]
    _problems: tuple[Problem, ...]
    _way_on: str
    account: RowAccount | None = None

    @property
    def ok(self) -> bool:
        """Whether there is a fleet and no problem. A large loss to `skip_bad_rows` is one."""
        return self.fleet is not None and not self._problems

    @property
    def problems(self) -> pd.DataFrame:
        """Every problem: its source, row (missing if it concerns the whole file), system and cure."""
        return pd.DataFrame(list(self._problems), columns=list(Problem._fields)).astype({"row": "Int64"})

    def _questions(self, least: Weight = Weight.ASSUMPTION) -> list[Note]:
        """Return what options can settle: the problems, then the notes of at least this weight."""
        notes = [note for note in weighty(self.notes) if note.weight >= least and self.fleet is not None]
        found: dict[str, Note] = {}
        for note in (*(item.problem for item in self._problems), self._way_on, *notes):
            if isinstance(note, Note) and note.cures:
                found.setdefault(repr(note.cures), note)  # many rows may have one cure
        return list(found.values())

    def _closing(self) -> list[str]:
        return []  # the report holds every note

    def _content(self) -> dict[str, Any]:
        return {
            "understood": self.understood,
            "notes": self.notes,
            "problems": self.problems,
            "questions": notes_to_json(self._questions()),
            "account": self.account,
        }

    def _blocks(self) -> list[str]:
        return check_lines(self, _PRINTED)


def check_lines(found: DataCheck, most: int | None) -> list[str]:
    """Return what a check says, with at most this many problems."""
    count = len(found._problems)
    lines = [f"Found {plural(count, 'problem')}." if count else "Found no problem."]
    lines += [f"{label}: {text}." for label, text in found.understood.items()]
    if found.fleet is not None:
        account = ["", repr(found.account)] if found.account else []
        losses = ["", *map(str, found._problems)] if count else []
        return [*lines, *account, "", *blocks_of(found.fleet), *losses]
    lines += [*found.notes, "", *map(str, found._problems[:most])]
    if most is not None and count > most:
        lines.append(f"... and {count - most:,} more, in `problems`.")
    return [*lines, found._way_on] if found._way_on else lines


def check_data(source: Any, **options: Any) -> DataCheck:
    """Show how a file is understood, and list every problem at once instead of raising an error.

    Parameters
    ----------
    source, **options
        As for `read`.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesrepair as br
    >>> rows = [("A", 120, "failure"), ("A", "soon", "failure"), ("A", 500, "end")]
    >>> br.check_data(pd.DataFrame(rows, columns=["system", "time", "event"])).ok
    False
    """
    fleet, findings = examine(source, ReadOptions.of(options))
    notes = tuple(findings.notes) if fleet is None else fleet.notes
    understood = {label: findings.understood[label] for label in _ORDER if label in findings.understood}
    problems = (*findings.problems(), *findings.losses)
    return DataCheck(fleet, understood, notes, problems, findings.way_on, findings.account)
