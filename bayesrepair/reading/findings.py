"""What reading a file turned up: problems by row, notes of what was assumed, and the account of rows."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from bayesrepair._common.errors import DataError, listing
from bayesrepair._common.notes import Cure, Note, Weight
from bayesrepair._common.results import Result
from bayesrepair._common.text import plural

_SHOWN = 10
_SMALL_SHARE = 0.1


class Problem(NamedTuple):
    """One thing wrong, in one row or (with no row) in the file as a whole."""

    source: str
    row: int | None
    system: str
    problem: str

    def __str__(self) -> str:
        row = "" if self.row is None else f", row {self.row}"
        system = f", system {shown(self.system)}" if self.system else ""
        return f"{self.source}{row}{system}: {self.problem}"


class ColumnUse(NamedTuple):
    """One column of a file, with its role or else the reason that it has none."""

    source: str
    header: str
    role: str
    reason: str = ""


@dataclass(frozen=True, repr=False)
class RowAccount(Result):
    """The rows of a file, each counted once: those `used` and those `left_out` add up to `rows`.

    Attributes
    ----------
    rows : int
        The rows of data. Titles, headers and empty rows are not among them.
    failures : int
        The failures that were counted. A row may stand for several, or for none.
    used : dict
        The number of rows of each kind that went into the fleet.
    left_out : dict
        The number of rows left out for each reason.
    entry : str
        What is counted: "row", or "cell" where failures stand side by side, as in a wide table.
    """

    rows: int
    failures: int
    used: dict[str, int]
    left_out: dict[str, int]
    entry: str = "row"

    def _blocks(self) -> list[str]:
        lines = [f"Of {plural(self.rows, self.entry)}, which gave {plural(self.failures, 'failure')}:"]
        width = len(f"{self.rows:,}") + 2
        for verdict, counts in (("used", self.used), ("left out", self.left_out)):
            lines += [f"{count:>{width},} {verdict}: {label}" for label, count in counts.items()]
        return lines


class _Fault(NamedTuple):
    """Rows with one kind of problem. Their messages are written only when someone asks."""

    source: str
    rows: np.ndarray
    describe: Callable[[int], tuple[str, str]]  # position in `rows` → (system, message)
    skippable: bool

    def problems(self, most: int | None) -> list[Problem]:
        first = np.argsort(self.rows, kind="stable")[:most]
        return [Problem(self.source, int(self.rows[i]), *self.describe(int(i))) for i in first]


def is_much(lost: float, total: float) -> bool:
    """Say whether a loss is more than a small share. A row or two never is."""
    return lost > max(2, _SMALL_SHARE * total)


def shown(text: object) -> str:
    """Quote a user's text for a message, cut short if it is long."""
    text = str(text)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def quoted(texts: Iterable[object], most: int = 8) -> str:
    """List a user's texts for a message."""
    return listing(map(shown, texts), most)


def tally(counts: Counter[str]) -> str:
    """List words with their counts, the commonest first."""
    return listing(
        (f"{shown(word) if word else 'none'} ({count:,})" for word, count in counts.most_common()), 12
    )


def row_list(rows: np.ndarray) -> str:
    """Write row numbers as ``rows 3, 8 and 12 more``."""
    rows = np.unique(rows)
    rest = f" and {len(rows) - 8:,} more" if len(rows) > 8 else ""
    return f"row{'s' if len(rows) > 1 else ''} {listing(rows[:8])}{rest}"


def question(text: str, *cures: Cure) -> DataError:
    """Make the error for a question that stops the reading."""
    return DataError(Note(text, cures=cures))


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put a place, such as "in sheet 2, ", before the message of any `DataError`, and keep its cures."""
    try:
        yield
    except DataError as error:
        note = Note.of(error)
        raise DataError(note.but(text=place + note.text)) from None


def capitalised(note: Note) -> Note:
    """Make a sentence of a note that was written to follow the name of its file."""
    return note.but(text=note.text[0].upper() + note.text[1:])


def _with(text: str, cures: tuple[Cure, ...], least: Weight = Weight.DETAIL) -> Note:
    note = Note.of(text)
    return note.but(cures=(*note.cures, *cures), weight=max(note.weight, least))


@dataclass
class Findings:
    """Collects every problem, so that a user can mend them all in one go."""

    skip_bad_rows: bool = False
    notes: list[Note] = field(default_factory=list)
    understood: dict[str, str] = field(default_factory=dict)  # how the file was taken, for `check_data`
    losses: list[Problem] = field(default_factory=list)  # warnings that `check_data` counts as problems
    skipped: int = 0  # how often `skip_bad_rows` passed over a row
    account: RowAccount | None = None
    columns: list[ColumnUse] = field(default_factory=list)  # as far as reading got
    _guessed: bool = False
    _general: list[Problem] = field(default_factory=list)
    _faults: list[_Fault] = field(default_factory=list)

    def note(self, text: str, *cures: Cure, weighty: bool = False) -> None:
        """Record what was done, once. The weightiest notes come first, and among those the latest."""
        note = _with(text, cures, Weight.ASSUMPTION if weighty else Weight.DETAIL)
        if note not in self.notes:
            self.notes.insert(0 if note.weight else len(self.notes), note)
            self.notes.sort(key=lambda note: -note.weight)

    def assume(self, kind: str, text: str, *cures: Cure) -> None:
        """Record an assumption that could change the answer."""
        self.note(Note(text, kind, Weight.ASSUMPTION, cures))

    def ask(self, source: str, text: str, *cures: Cure) -> None:
        """Record a problem that belongs to no single row."""
        if (problem := Problem(source, None, "", _with(text, cures))) not in self._general:
            self._general.append(problem)

    def guess(self, source: str, text: str, *cures: Cure) -> None:
        """Ask about a column, where reading goes on with a guess so as to find the other questions too."""
        self.ask(source, text, *cures)
        self._guessed = True

    def warn(self, source: str, text: str, *cures: Cure, problem: bool = False) -> None:
        """Record a doubt that could overturn the answer, but must not stop the reading."""
        doubt = _with(text, cures, Weight.DOUBT)
        if problem and capitalised(doubt) not in self.notes:
            self.losses.append(Problem(source, None, "", doubt))
        self.note(capitalised(doubt))

    def flag(
        self, source: str, rows: np.ndarray, describe: Callable[[int], tuple[str, str]], skippable: bool
    ) -> None:
        """Record a problem in each of these rows. Leaving out a `skippable` row does not alter the others."""
        if not len(rows):
            return
        fault = _Fault(source, rows, describe, skippable)
        if skippable and self.skip_bad_rows:
            self.skipped += len(rows)
            example = fault.problems(1)[0]
            first = f"in row {example.row}, " if len(rows) > 1 else ""
            self.note(f"Left out {row_list(rows)} of {source}: {first}{example.problem}")
        else:
            self._faults.append(fault)

    @property
    def count(self) -> int:
        """The number of problems."""
        return len(self._general) + sum(len(fault.rows) for fault in self._faults)

    @property
    def way_on(self) -> Note:
        """Say how to go on without mending the file, where that is possible. Otherwise it is empty."""
        text = ""
        if self._guessed and self._faults:
            text = "Problems in rows may go away once the columns are settled. "
        if not any(fault.skippable for fault in self._faults):
            return Note(text.strip())
        cure = Cure("To go on without rows that cannot be read", {"skip_bad_rows": True})
        return Note(f"{text}Some rows are faulty.", "skip_bad_rows", cures=[cure])

    def problems(self, most: int | None = None) -> list[Problem]:
        """Return the problems of the whole file, then the others by row."""
        # With a row a system, one faulty cell is met again at each of the row's failures.
        by_row = dict.fromkeys(problem for fault in self._faults for problem in fault.problems(most))
        return (self._general + sorted(by_row, key=lambda problem: (problem.source, problem.row)))[:most]

    def error(self) -> DataError:
        """Make one error of the questions and the first few faulty rows."""
        most = max(_SHOWN, min(len(self._general), 30) + 3)
        lines = [str(problem) for problem in self.problems(most)]
        count = self.count if self.count > most else len(lines)
        if count > 1:
            lines = [f"{plural(count, 'problem')} in the data:", *(f"- {line}" for line in lines)]
        if count > most:
            lines.append("`bayesrepair check FILE` or `check_data` lists them all.")
        return DataError(("\n" if count > 1 else " ").join([*lines, self.way_on]).rstrip())
