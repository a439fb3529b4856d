"""One definition of a command, for the command line and for analysis files."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, Literal, get_args, get_type_hints

from bayesrepair._common.discovery import import_all
from bayesrepair._common.results import Result
from bayesrepair.reading.options import ReadOptions

# An option of this type names a file to write. It is checked before any work starts.
Output = Annotated[Path | None, "output"]
# A number in the data's unit, a duration such as "52 weeks", or a date. The library converts it.
Age = float | date | str
Scheduler = Annotated[str | None, "Run on the workers of this Dask scheduler: tcp://HOST:PORT."]
Jobs = Annotated[int, "The number of processes to run on."]
Progress = Annotated[bool | None, "Show progress; by default a long run does, on a terminal."]
# "data": FILE and the reading options. "process": those and --process. "fit": those, priors and sampling.
# "model": --process and priors, with no FILE. "nothing": only the command's own options.
Needs = Literal["nothing", "model", "data", "process", "fit"]


@dataclass(frozen=True)
class Answer:
    """What a command found.

    Attributes
    ----------
    shown : sequence
        What to print: results, sentences and data frames.
    data : dict
        What --json prints. NumPy values, data frames and infinities (as null) are converted.
    report : object, optional
        The result whose page --report writes, or a function that makes the page when it is wanted.
        By default, a plain page of `shown`.
    ok : bool
        False if the result failed a check of its own, which gives exit status 3.
    bad_input : bool
        True if the answer is a list of faults in the input, which gives exit status 2 and ends the run.
    brief : bool
        True if `shown` already says what matters most of how the data were read.
    alarm : bool
        True if there is an alert and the user asked to be told by the exit status, which is then 4.
    """

    shown: Sequence[Any]
    data: dict[str, Any] = field(default_factory=dict)
    report: Any = None
    ok: bool = True
    bad_input: bool = False
    brief: bool = False
    alarm: bool = False

    @classmethod
    def of(cls, result: Result, *, ok: bool = True, alarm: bool = False) -> "Answer":
        """Return the answer that prints, exports and reports one result."""
        return cls([result], result.to_dict(), result, ok, alarm=alarm)


@dataclass(frozen=True)
class Option:
    """An option of a command, and a key of an analysis file. `default` is ``...`` if it is required."""

    name: str
    kind: Any
    default: Any
    help: str
    output: bool = False


READING = [Option(x.name, x.type, x.default, x.metadata["help"]) for x in fields(ReadOptions)]
READING_PATHS = [x.name for x in fields(ReadOptions) if x.metadata.get("path")]
ENGINE = Option(
    "engine", str | None, None, "nuts (the default), exact, laplace for drifting, or mle for a classical fit."
)
SAMPLING = [
    Option("draws", int | None, None, "Draws in each chain, 1000 by default; or the outlook's futures."),
    Option("chains", int | None, None, "4 by default."),
    Option("tune", int | None, None, "NUTS's warm-up steps in each chain."),
    Option("target_accept", float | None, None, "Raise it towards 1 if NUTS diverges."),
]


@dataclass(frozen=True)
class Command:
    """A function of an `Analysis` and of options annotated as ``Annotated[type, "help"]``."""

    name: str
    function: Callable[..., Answer]
    needs: Needs
    panel: str

    @property
    def reads_data(self) -> bool:
        """Whether it takes FILE and the reading options."""
        return self.needs not in ("nothing", "model")

    @property
    def takes_process(self) -> bool:
        """Whether it takes --process."""
        return self.needs not in ("nothing", "data")

    @property
    def takes_priors(self) -> bool:
        """Whether it takes --prior and --earlier."""
        return self.needs in ("fit", "model")

    @cached_property
    def options(self) -> list[Option]:
        """The function's parameters after the analysis."""
        hints = get_type_hints(self.function, include_extras=True)
        found = []
        for item in list(inspect.signature(self.function).parameters.values())[1:]:
            kind, *notes = get_args(hints[item.name])
            default = ... if item.default is item.empty else item.default
            found.append(Option(item.name, kind, default, notes[-1], "output" in notes))
        return found


Step = tuple[Command, dict[str, Any]]  # a command, with the values of its own options
_COMMANDS: dict[str, Command] = {}
PANELS = ("Look at the data", "Fit and check", "Forecast and decide", "Study", "Development tests")
LOOK, FIT, DECIDE, STUDY, DEVELOP = PANELS


def command(
    name: str, *, needs: Needs = "fit", panel: str = FIT
) -> Callable[[Callable[..., Answer]], Callable[..., Answer]]:
    """Register ``bayesrepair NAME``, and the table ``[NAME]`` of analysis files."""

    def register(function: Callable[..., Answer]) -> Callable[..., Answer]:
        _COMMANDS[name] = Command(name, function, needs, panel)
        return function

    return register


def commands() -> dict[str, Command]:
    """Return every command, in the order of their names."""
    import_all("bayesrepair.cli.commands")
    return dict(sorted(_COMMANDS.items()))
