"""Putting the reader's questions to a person at a terminal, until the file is settled."""

import dataclasses
import shutil
import textwrap
from collections.abc import Callable, Mapping
from typing import Any

import pydantic

from bayesrepair._common.errors import DataError, listing, visible
from bayesrepair._common.notes import Cure, Note, Weight, spell
from bayesrepair.reading.checking import DataCheck, dead_ends, rows_behind
from bayesrepair.reading.options import ReadOptions

Options = dict[str, Any]
_FIELDS = {item.name: item for item in dataclasses.fields(ReadOptions)}
_SKIP, _BACK, _QUIT = "", "b", "q"
_ROWS_SHOWN = 3


def _say(text: str, first: str = "", rest: str = "") -> None:
    """Print a paragraph within the terminal's width, with these indents."""
    width = min(shutil.get_terminal_size().columns, 110) - 1
    style: Options = {"initial_indent": first, "subsequent_indent": rest, "break_on_hyphens": False}
    print(textwrap.fill(visible(text), width, break_long_words=False, **style))


def reply(prompt: str) -> str | None:
    """Read a line, or return None if the input has ended (Ctrl-D)."""
    try:
        return input(visible(prompt)).strip()
    except EOFError:
        print()
        return None


def agrees(question: str, *, default: bool) -> bool:
    """Ask for yes or no. An input that has ended says no."""
    answer = reply(f"{question} [{'Y/n' if default else 'y/N'}] ")
    return default if answer == "" else answer is not None and answer.lower().startswith("y")


def _merged(options: Options, more: Mapping[str, Any]) -> Options:
    """Add an answer to the options. Mappings and the conditions of `where` add up; others are replaced."""
    merged = dict(options)
    for name, value in more.items():
        if isinstance(value, Mapping):
            merged[name] = {**merged.get(name, {}), **value}
        elif name == "where":
            merged[name] = list(dict.fromkeys([*merged.get(name, ()), *value]))
        else:
            merged[name] = value
    return merged


def _typed(name: str) -> Any:
    """Ask for an option's value until it is of the right type. Return None for an empty answer."""
    kind: Any = _FIELDS[name].type
    _say(_FIELDS[name].metadata["help"], "  ", "  ")
    while text := reply(f"  {spell(name)} "):
        items = [item.strip() for item in text.split(",")]
        try:
            if kind == dict[str, str] | None:
                return dict(item.split("=", 1) for item in items)
            return pydantic.TypeAdapter(kind).validate_python(items if kind == list[str] | None else text)
        except ValueError:
            print("  Write NAME=VALUE." if kind == dict[str, str] | None else "  That is no valid value.")
    return None


def _allows_several(cures: tuple[Cure, ...]) -> bool:
    """Say whether choices can be combined, as when several order types are failures."""
    return sum(set(cure.options) == {"types"} for cure in cures) > 1


def _options_of(picked: list[Cure]) -> Options | None:
    """Return the options of the chosen cures, asking for any values that they leave open."""
    if len(picked) > 1:
        lists = [cure.options.get("types") for cure in picked]
        if not all(isinstance(types, list) and types != ["all"] for types in lists):
            return None
        return {"types": [name for types in lists for name in types or ()]}
    options = dict(picked[0].options)
    for name, value in picked[0].options.items():
        if value is ...:
            options[name] = _typed(name)
            if options[name] is None:
                return None
    return options


def _ask(question: Note, found: DataCheck) -> Options | str:
    """Show a question. Return the options that answer it, or the key for skip, back or quit."""
    print()
    _say(question.text[:1].upper() + question.text[1:])
    rows = rows_behind(found, question)
    for row in rows[:_ROWS_SHOWN]:
        _say(str(row._replace(problem=Note.of(row.problem).text)), "  - ", " " * 4)
    if len(rows) > _ROWS_SHOWN:
        print(f"  - and {len(rows) - _ROWS_SHOWN:,} more")
    choices = {str(number): cure for number, cure in enumerate(question.cures, 1)}
    for number, cure in choices.items():
        _say(f"{cure.when}: {cure.spelled}", f"{number:>3}. ", " " * 5)
        if cure.samples:
            _say(f"such as {listing((repr(text[:40]) for text in cure.samples), 5)}", " " * 7, " " * 7)
    several = ", or several with commas" if _allows_several(question.cures) else ""
    while True:
        answer = reply(f"Choose a number{several} (Enter leaves it as it is, b goes back, q stops): ")
        if answer is None or answer in (_SKIP, _BACK, _QUIT):
            return _QUIT if answer is None else answer
        numbers = dict.fromkeys(answer.replace(",", " ").split())
        if not numbers or not numbers.keys() <= choices.keys():
            print(f"Type the number of a choice: {listing(choices, 30)}.")
        elif options := _options_of([choices[number] for number in numbers]):
            return options


def settle(examine: Callable[[Options], DataCheck], options: Options) -> tuple[DataCheck, Options]:
    """Ask one question at a time, and read the file again after each answer, which may settle others.

    Return the last reading and its options. A file with no problem and no doubt is asked nothing. Once there
    is a question, the assumptions that could change the answer are offered too.
    """
    found, met = examine(options), frozenset[str]()
    earlier: list[tuple[DataCheck, Options, frozenset[str]]] = []
    while True:
        questions = [note for note in found.questions if note.text not in met]
        pressing = earlier or not found.ok or any(note.weight == Weight.DOUBT for note in questions)
        if not (questions and pressing) or (answer := _ask(questions[0], found)) == _QUIT:
            return found, options
        if answer == _BACK:
            found, options, met = earlier.pop() if earlier else (found, options, met)
            continue
        before = (found, options, met)
        if isinstance(answer, dict):
            answered = _merged(options, answer)
            try:
                after = examine(answered)
            except DataError as error:  # the options contradict each other
                _say(str(error))
                continue
            if new := [problem for problem in dead_ends(after) if problem not in dead_ends(found)]:
                _say(f"With that answer, {new[0]}")
                if agrees("Take the answer back?", default=True):
                    continue
            found, options = after, answered
        earlier.append(before)
        # A question that still stops the reading after its answer is asked again.
        if answer == _SKIP or found.fleet is not None:
            met |= {questions[0].text}
