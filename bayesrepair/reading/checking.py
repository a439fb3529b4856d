"""A report on how a file was understood, and on everything that is wrong with it."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bayesrepair._common.notes import Note, notes_to_json, weighty
from bayesrepair._common.results import Result, blocks_of
from bayesrepair._common.text import plural
from bayesrepair.data.fleet import Fleet
from bayesrepair.reading.findings import ColumnUse, Problem, RowAccount, shown
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.reader import examine

_PRINTED = 200
_ROLES = ("Columns", "Systems")  # not printed, since the list of every column says more
_ORDER = ("Form", "Header", "Rows", "Decimal mark", "Layout", *_ROLES)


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
    _columns: tuple[ColumnUse, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether there is a fleet and no problem. A large loss to `skip_bad_rows` is one."""
        return self.fleet is not None and not self._problems

    @property
    def problems(self) -> pd.DataFrame:
        """Every problem: its source, row (missing if it concerns the whole file), system and cure."""
        return pd.DataFrame(list(self._problems), columns=list(Problem._fields)).astype({"row": "Int64"})

    @property
    def columns(self) -> pd.DataFrame:
        """Every column: its source, its header, and its role or else the reason that it has none."""
        return pd.DataFrame(list(self._columns), columns=list(ColumnUse._fields))

    @property
    def questions(self) -> tuple[Note, ...]:
        """What options can settle, with those options as `cures`: the problems, then the weighty notes."""
        notes = weighty(self.notes) if self.fleet is not None else []
        found: dict[str, Note] = {}
        for note in (*(item.problem for item in self._problems), self._way_on, *notes):
            if isinstance(note, Note) and note.cures:
                found.setdefault(repr(note.cures), note)  # many rows may have one cure
        return tuple(found.values())

    def _closing(self) -> list[str]:
        return []  # the report holds every note

    def _content(self) -> dict[str, Any]:
        return {
            "understood": self.understood,
            "notes": self.notes,
            "problems": self.problems,
            "questions": notes_to_json(self.questions),
            "columns": self.columns,
            "account": self.account,
        }

    def _blocks(self) -> list[str]:
        return check_lines(self, _PRINTED)


def dead_ends(found: DataCheck) -> list[str]:
    """Return the problems of the whole file that stop the reading, and that no option is known to settle."""
    whole = [Note.of(item.problem) for item in found._problems if item.row is None]
    return [problem for problem in whole if not problem.cures and found.fleet is None]


def rows_behind(found: DataCheck, question: Note) -> list[Problem]:
    """Return the problems in rows that a question is about."""
    faults = [item for item in found._problems if item.row is not None]
    if question is found._way_on:
        return faults
    return [item for item in faults if Note.of(item.problem).cures == question.cures]


def _column_lines(columns: tuple[ColumnUse, ...]) -> list[str]:
    """List each file's columns by role, and then those with none by reason."""
    uses: dict[str, dict[str, list[str]]] = {item.source: {} for item in columns}
    for item in sorted(columns, key=lambda item: not item.role):
        use = f"{item.role} =" if item.role else f"no role ({item.reason}):"
        uses[item.source].setdefault(use, []).append(shown(item.header))
    lines = []
    for source, headers in uses.items():
        lines += [f"Columns of {source}:", *(f"  {use} {', '.join(names)}" for use, names in headers.items())]
    return lines


def _note_lines(found: DataCheck) -> list[str]:
    """List the notes that could change the answer, and then the rest. Problems are listed by themselves."""
    problems = {item.problem.casefold() for item in found._problems}
    notes = [note for note in found.notes if note.casefold() not in problems]
    first, lines = weighty(notes), []
    rest = [Note.of(note) for note in notes if note not in first]
    for heading, group in (("What could change the answer:", first), ("Minor notes:", rest)):
        lines += ["", heading, *(f"- {note}" for note in group)] if group else []
    return lines


def check_lines(found: DataCheck, most: int | None) -> list[str]:
    """Return what a check says, with at most this many problems."""
    count = len(found._problems)
    lines = [f"Found {plural(count, 'problem')}." if count else "Found no problem."]
    lines += [f"{label}: {text}." for label, text in found.understood.items() if label not in _ROLES]
    lines += _column_lines(found._columns)
    if found.fleet is not None:
        account = ["", repr(found.account)] if found.account else []
        losses = ["", *map(str, found._problems)] if count else []
        fleet = blocks_of(replace(found.fleet, notes=()))
        return [*lines, *account, "", *fleet, *_note_lines(found), *losses]
    lines += [*_note_lines(found), "", *map(str, found._problems[:most])]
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
    return DataCheck(
        fleet, understood, notes, problems, findings.way_on, findings.account, tuple(findings.columns)
    )
