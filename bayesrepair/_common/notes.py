"""Notes and questions as data, with their cures written in the caller's own syntax."""

import json
import re
import shlex
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from enum import IntEnum
from typing import Any, Literal, NamedTuple

from bayesrepair._common.errors import AnalysisWarning, visible

Syntax = Literal["python", "command line", "analysis file"]
_SYNTAX: ContextVar[Syntax] = ContextVar("syntax", default="python")
_COLLECTED: ContextVar[list[Warning] | None] = ContextVar("collected", default=None)


@contextmanager
def written_for(syntax: Syntax) -> Iterator[None]:
    """Write the options in notes and errors as this kind of caller would give them."""
    token = _SYNTAX.set(syntax)
    try:
        yield
    finally:
        _SYNTAX.reset(token)


def spell(name: str, value: object = ..., *, flag: str = "") -> str:
    """Write an option for a message: ``day_first=True``, ``--day-first`` or ``day_first = true``.

    `flag` is its name in commands, if that is not its name in Python.
    """
    if _SYNTAX.get() == "python":
        return f"{name}=" if value is ... else f"{name}={value!r}"
    name = flag or name
    if _SYNTAX.get() == "analysis file":
        return name if value is ... else f"{name} = {_for_toml(value)}"
    flag = name.replace("_", "-")
    if value is ... or isinstance(value, bool):
        return f"--no-{flag}" if value is False else f"--{flag}"
    if isinstance(value, dict):
        words = [f"{key}={item}" for key, item in value.items()]
    else:
        words = [str(item) for item in (value if isinstance(value, list) else [value])]
    return " ".join(f"--{flag} {_for_a_shell(word)}" for word in words)


def _for_toml(value: object) -> str:
    if not isinstance(value, dict):
        return json.dumps(value, ensure_ascii=False, default=str)
    keys = [key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _for_toml(key) for key in value]
    pairs = (f"{key} = {_for_toml(item)}" for key, item in zip(keys, value.values(), strict=True))
    return "{" + ", ".join(pairs) + "}"


def _for_a_shell(word: str) -> str:
    """Quote a word, which may come from the file, so that it is safe to paste."""
    if all(c.isalnum() or c in "=_-.,/" for c in word):
        return word
    # Windows knows only double quotes, inside which other shells still act on a few signs.
    return shlex.quote(word) if re.search(r'["$`\\]|!(?!=)', word) else f'"{word}"'


class Weight(IntEnum):
    """How much a note matters to the answer."""

    DETAIL = 0  # says what was done, and is folded away before an answer
    ASSUMPTION = 1  # could change the answer, so it goes wherever the answer goes
    DOUBT = 2  # an assumption that the data speak against; `read` also warns of it


class Cure(NamedTuple):
    """One way to settle a note: a sentence of its text, and a numbered choice on a terminal.

    Attributes
    ----------
    when : str
        The start of the sentence, such as "If they are gaps between failures" or "To leave them out".
    options : mapping
        The options to set, as JSON takes them. A value of ``...`` is for the user to supply.
    samples : tuple of str
        A few of the file's values that show what the choice means.
    """

    when: str
    options: Mapping[str, Any]
    samples: tuple[str, ...] = ()

    @property
    def spelled(self) -> str:
        """The options, in the caller's syntax."""
        return " and ".join(spell(name, value) for name, value in self.options.items())

    def __str__(self) -> str:
        return f"{self.when}, {'give' if ... in self.options.values() else 'set'} {self.spelled}."


class Note(str):
    """Something assumed, doubted or asked. As a string, it is its text followed by its cures.

    A note with cures is a question. One that stops the reading is raised as ``DataError(note)``.

    Attributes
    ----------
    text : str
        What was found, without any option.
    kind : str
        A short fixed name by which code can tell the note, such as "export_date".
    weight : Weight
        Whether it could change the answer.
    cures : tuple of Cure
        The ways to settle it, the likeliest first.
    """

    text: str
    kind: str
    weight: Weight
    cures: tuple[Cure, ...]

    def __new__(
        cls, text: str, kind: str = "", weight: Weight = Weight.DETAIL, cures: Iterable[Cure] = ()
    ) -> "Note":
        cures = tuple(cures)
        note = super().__new__(cls, visible(" ".join([text, *map(str, cures)])))
        note.text, note.kind, note.weight, note.cures = visible(text), kind, Weight(weight), cures
        return note

    def __reduce__(self) -> tuple[Any, ...]:
        # Made anew, so that its cures are in the syntax of whoever opens it.
        return Note, (self.text, self.kind, self.weight, self.cures)

    @classmethod
    def of(cls, note: "str | Exception") -> "Note":
        """Return a note as it is, an error's or a warning's note, or plain text as a detail."""
        if isinstance(note, Exception):
            note = note.args[0] if note.args and isinstance(note.args[0], Note) else str(note)
        return note if isinstance(note, Note) else cls(note)

    def but(self, **changes: Any) -> "Note":
        """Return the note with another `text`, `kind`, `weight` or `cures`."""
        return Note(**vars(self) | changes)


def notes_to_json(notes: Iterable[str]) -> list[dict[str, Any]]:
    """Return notes as JSON takes them. An option that the user must supply has the value None."""

    def cure(item: Cure) -> dict[str, Any]:
        options = {name: None if value is ... else value for name, value in item.options.items()}
        return {"when": item.when, "options": options, "samples": list(item.samples)}

    return [
        vars(note) | {"weight": note.weight.name.lower(), "cures": [cure(item) for item in note.cures]}
        for note in map(Note.of, notes)
    ]


def notes_from_json(saved: Iterable[Mapping[str, Any]]) -> tuple[Note, ...]:
    """Undo `notes_to_json`."""

    def cure(item: Mapping[str, Any]) -> Cure:
        options = {name: ... if value is None else value for name, value in item["options"].items()}
        return Cure(item["when"], options, tuple(item["samples"]))

    return tuple(
        Note(item["text"], item["kind"], Weight[item["weight"].upper()], map(cure, item["cures"]))
        for item in saved
    )


def weighty(notes: Iterable[str]) -> list[Note]:
    """Return the notes that could change the answer, the weightiest first."""
    found = [note for note in map(Note.of, notes) if note.weight > Weight.DETAIL]
    return sorted(found, key=lambda note: -note.weight)


def folded(notes: Sequence[str]) -> list[str]:
    """Return the lines that go before a command's answer: the weighty notes, and one line for the rest."""
    rest = [note for note in notes if Note.of(note).weight == Weight.DETAIL]
    if len(rest) > 1:
        rest = [f"For {len(rest)} minor notes on how the data were read, run bayesrepair check."]
    return [*weighty(notes), *rest]


def warn(note: str, category: type[Warning] = AnalysisWarning, stacklevel: int = 2) -> None:
    """Give a warning, as `warnings.warn` does, unless this thread is `collecting` them."""
    if (collected := _COLLECTED.get()) is None:
        warnings.warn(note, category, stacklevel=stacklevel + 1)
    else:
        collected.append(category(note))


@contextmanager
def collecting() -> Iterator[list[Warning]]:
    """Gather in a list what this thread passes to `warn`, and show none of it.

    `warnings.catch_warnings` changes the filters of every thread, and can leave them changed.
    """
    collected: list[Warning] = []
    token = _COLLECTED.set(collected)
    try:
        yield collected
    finally:
        _COLLECTED.reset(token)
