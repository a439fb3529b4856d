"""The command line, generated from the registered commands and the reading options."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from bayesrepair import __version__
from bayesrepair._common.errors import DataError, EstimationError, visible
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.execute import BAD_INPUT, execute
from bayesrepair.cli.registry import (
    ENGINE,
    FIT,
    PANELS,
    READING,
    SAMPLING,
    Age,
    Command,
    Option,
    Step,
    commands,
)

_EVERYDAY = (
    "check",
    "analyse",
    "monitor",
    "forecast",
    "budget",
    "spares",
    "systems",
    "replace",
    "overhaul",
    "fit",
)
_NUMBER_PAIRS = (dict[str, float] | None, dict[str, float])
_PAIRS = (*_NUMBER_PAIRS, dict[str, str] | None, dict[str, str], dict[str, Any] | None)
_USUAL = ("columns", "unit", "where")  # the reading options that every command's help shows
_FILE = "A data file, a bundled data set's name, a saved fit (.nc), or - for standard input."
_JSON = "Print one JSON object, and nothing else."
_REPORT = "Write a self-contained HTML report."
_SEED = "The same seed gives the same result."
_ALWAYS = [
    Option("level", float, 0.9, "The probability of intervals."),
    Option("seed", int | None, None, _SEED),
    Option("json", bool, False, _JSON),
    Option("report", Path | None, None, _REPORT),
]
_PROCESS = Option(
    "process",
    str | None,
    None,
    "Such as power_law (the default), kijima or 'piecewise(n_breaks=1)'. To forecast: outlook.",
)
_PRIOR = Option(
    "prior", list[str] | None, None, "Such as 'beta=Between(1, 3)', once for each parameter; or reference."
)


def _age(text: str) -> Age:
    try:
        return float(text)
    except ValueError:
        return text


def _parameter(option: Option, panel: str | None = None, *, hidden: bool = False) -> inspect.Parameter:
    """Return an option as Typer takes it: a parameter whose default describes the flag."""
    name, kind, default = option.name, option.kind, option.default
    flag = "--" + name.replace("_", "-")
    flags = [f"{flag}/--no-{flag[2:]}"] if kind == bool | None or default is True else [flag]
    extra: dict[str, Any] = {}
    if kind in _PAIRS:
        kind, extra = list[str] | None, {"metavar": "NAME=VALUE"}
    elif kind in (Age, Age | None, list[Age] | None):
        kind = list[str] | None if kind == list[Age] | None else str | None
        extra = {"metavar": "TIME", "parser": _age}
    elif kind == float | str | None:
        kind, extra = str | None, {"metavar": "N|COLUMN", "parser": _age}
    elif kind == int | str:
        kind, extra = str, {"metavar": "N|NAME", "parser": lambda x: int(x) if str(x).isdecimal() else x}
    info = typer.Option(
        default,
        *flags,
        help=option.help.replace("[", r"\["),
        rich_help_panel=panel,
        hidden=hidden,
        show_default=default not in (None, False, ...),
        **extra,
    )
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=info, annotation=kind)


def _pairs(name: str, items: list[str] | None, kind: Any = None) -> dict[str, Any] | None:
    if not items:
        return None
    pairs: dict[str, Any] = {}
    for item in items:
        key, equals, value = item.partition("=")
        try:
            if not equals or key.strip() in pairs:
                raise ValueError
            pairs[key.strip()] = float(value) if kind in _NUMBER_PAIRS else value
        except ValueError:
            raise DataError(
                f"--{name.replace('_', '-')} takes NAME=VALUE, once for each name; got {item!r}."
            ) from None
    return pairs


def _parameters(command: Command) -> list[inspect.Parameter]:
    """Return a command's own options, and then the shared ones that it needs."""
    own, shared = [*map(_parameter, command.options)], [*map(_parameter, _ALWAYS)]
    if command.takes_process:
        shared.append(_parameter(_PROCESS, "Model"))
    if command.takes_priors:
        earlier, *borrowing = commands()["history"].options
        shared += [_parameter(item, "Model") for item in (_PRIOR, replace(earlier, default=None))]
        shared += [_parameter(item, hidden=True) for item in borrowing]
    if command.needs == "fit":
        shared += [_parameter(item, "Model") for item in (ENGINE, *SAMPLING)]
    if command.reads_data:
        file = typer.Argument(..., metavar="FILE", help=_FILE)
        own.insert(
            0, inspect.Parameter("source", inspect.Parameter.KEYWORD_ONLY, default=file, annotation=str)
        )
        for item in READING:
            shared.append(
                _parameter(item, "Reading", hidden=command.name != "check" and item.name not in _USUAL)
            )
    # A command's own option wins over a shared one of the same name.
    taken = {item.name for item in own}
    return own + [item for item in shared if item.name not in taken]


def _exit(work: Callable[[], int]) -> NoReturn:
    """Leave with the work's status, or with one message if the input is wrong."""
    try:
        status = work()
    except (DataError, EstimationError) as error:
        print(f"Error: {error}", file=sys.stderr)
        status = BAD_INPUT
    except OSError as error:  # such as a full disk
        print(visible(f"Error: {error}."), file=sys.stderr)
        status = BAD_INPUT
    raise typer.Exit(status)


def _history_step(given: dict[str, Any]) -> list[Step]:
    """Return the step that borrows from earlier fleets, if the shared options ask for it."""
    history = commands()["history"]
    values = {item.name: given[item.name] for item in history.options if item.name in given}
    if values.get("earlier"):
        return [(history, values)]
    for item in history.options[1:]:
        if values.get(item.name, item.default) != item.default:
            raise DataError(
                f"--{item.name.replace('_', '-')} needs an earlier fleet. Give one with --earlier."
            )
    return []


def _value(option: Option, given: dict[str, Any]) -> Any:
    value = given[option.name]
    return _pairs(option.name, value, option.kind) if option.kind in _PAIRS else value


def _entry(command: Command) -> Callable[..., None]:
    def work(given: dict[str, Any]) -> int:
        values = {item.name: _value(item, given) for item in command.options}
        shared = {name: value for name, value in given.items() if name not in values}
        reading = {
            item.name: _value(item, shared)
            for item in READING
            if shared.get(item.name, item.default) not in (item.default, [])
        }
        prior = shared.get("prior")
        analysis = Analysis(
            shared.get("source"),
            reading,
            shared.get("process"),
            prior[0] if prior in (["reference"], ["default"]) else _pairs("prior", prior),
            shared.get("engine"),
            {item.name: shared[item.name] for item in SAMPLING if shared.get(item.name) is not None},
            shared["seed"],
            shared["level"],
        )
        steps = [(command, values), *_history_step(shared)]
        return execute(analysis, steps, as_json=shared["json"], report=shared["report"])

    def entry(**given: Any) -> None:
        _exit(lambda: work(given))

    parameters = _parameters(command)
    entry.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    entry.__annotations__ = {item.name: item.annotation for item in parameters}
    entry.__doc__ = command.function.__doc__
    return entry


def _run(
    path: Annotated[
        Path, typer.Argument(metavar="FILE", help="An analysis file, such as models/valve_seats.toml.")
    ],
    data: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Read this file, such as a later export, as the source."),
    ] = None,
    export_date: Annotated[str | None, typer.Option(help="The date on which the log ends.")] = None,
    seed: Annotated[int | None, typer.Option(help=f"{_SEED} It overrides the file's.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help=_JSON)] = False,
    report: Annotated[Path | None, typer.Option(help=_REPORT)] = None,
) -> None:
    """Run an analysis file: its data, process, priors and questions."""

    def work() -> int:
        from bayesrepair.cli.analysis_file import read_analysis

        analysis, steps, own_report = read_analysis(path, seed, data, export_date)
        return execute(analysis, steps, as_json=as_json, report=report or own_report, by_name=True)

    _exit(work)


def _version(asked: bool) -> None:
    if asked:
        print(f"bayesrepair {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Bayesian analysis of repairable systems. Try: bayesrepair analyse valve_seats

    Exit status: 0 success, 2 bad input, 3 a result that failed its checks, 4 an alert (if asked).
    """


def _epilog(command: Command) -> str | None:
    """Say where the options are listed that this command takes but does not show."""
    lines = []
    if command.reads_data and command.name != "check":
        lines.append("All reading options: bayesrepair check --help")
    if command.takes_priors:
        lines.append("Options for --earlier: bayesrepair history --help")
    return "\n\n".join(lines) or None


def _other_commands(panels: dict[str, str]) -> str:
    """List by panel the commands that the main help page does not describe."""
    lines = [
        f"{panel}: {', '.join(names)}"
        for panel in PANELS
        if (names := [name for name in panels if panels[name] == panel and name not in _EVERYDAY])
    ]
    return "\n\n".join(["More commands. To learn about one: bayesrepair COMMAND --help", *lines])


def make_app() -> typer.Typer:
    """Return the application, with every registered command."""
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    found = commands()
    panels = {name: command.panel for name, command in found.items()} | {"run": FIT}
    app.callback(epilog=_other_commands(panels))(_root)
    for name in dict.fromkeys([*_EVERYDAY, *found]):
        register = app.command(
            name, epilog=_epilog(found[name]), hidden=name not in _EVERYDAY, rich_help_panel="Start here"
        )
        register(_entry(found[name]))
    app.command("run", hidden=True)(_run)
    return app
