"""The command line, generated from the registered commands and the reading options."""

import dataclasses
import inspect
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, NoReturn

import typer

from bayesrepair import __version__
from bayesrepair._common.errors import DataError, EstimationError, visible
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.execute import BAD_INPUT, Step, execute
from bayesrepair.cli.registry import PANELS, START, Age, Command, commands
from bayesrepair.reading.options import ReadOptions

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
_SAMPLING = ("draws", "chains", "tune", "target_accept")
_NUMBER_PAIRS = (dict[str, float] | None, dict[str, float])
_PAIRS = (*_NUMBER_PAIRS, dict[str, str] | None, dict[str, str], dict[str, Any] | None)
_USUAL = ("columns", "unit", "where")  # the reading options that every command's help shows
_JSON = "Print one JSON object, and nothing else."
_REPORT = "Write a self-contained HTML report."
_SEED = "The same seed gives the same result."


def _age(text: str) -> Age:
    try:
        return float(text)
    except ValueError:
        return text


def _option(
    name: str, kind: Any, default: Any, text: str, panel: str | None = None, hidden: bool = False
) -> inspect.Parameter:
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
        help=text.replace("[", r"\["),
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
    found = []
    if command.needs not in ("nothing", "model"):
        info = typer.Argument(
            ...,
            metavar="FILE",
            help="A data file, a bundled data set's name, a saved fit (.nc), or - for standard input.",
        )
        found.append(
            inspect.Parameter("source", inspect.Parameter.KEYWORD_ONLY, default=info, annotation=str)
        )
    found += [_option(item.name, item.kind, item.default, item.help) for item in command.options]
    shared = [
        _option("level", float, 0.9, "The probability of intervals."),
        _option("seed", int | None, None, _SEED),
        _option("json", bool, False, _JSON),
        _option("report", Path | None, None, _REPORT),
    ]
    if command.needs not in ("nothing", "data"):
        shared.append(
            _option(
                "process",
                str | None,
                None,
                "Such as power_law (the default), kijima or 'piecewise(n_breaks=1)'. To forecast: outlook.",
                "Model",
            )
        )
    if command.needs in ("fit", "model"):
        shared.append(
            _option(
                "prior",
                list[str] | None,
                None,
                "Such as 'beta=Between(1, 3)', once for each parameter; or reference.",
                "Model",
            )
        )
        shared += [
            _option(
                item.name,
                item.kind,
                None if item.default is ... else item.default,
                item.help,
                "Model",
                item.name != "earlier",
            )
            for item in commands()["history"].options
        ]
    if command.needs == "fit":
        shared += [
            _option(
                "engine",
                str | None,
                None,
                "nuts (the default), exact, laplace for drifting, or mle for a classical fit.",
                "Model",
            ),
            _option("draws", int | None, None, "Draws in each chain; 1000 by default.", "Model"),
            _option("chains", int | None, None, "4 by default.", "Model"),
            _option("tune", int | None, None, "NUTS's warm-up steps in each chain.", "Model"),
            _option("target_accept", float | None, None, "Raise it towards 1 if NUTS diverges.", "Model"),
        ]
    if command.needs not in ("nothing", "model"):
        shared += [
            _option(
                item.name,
                item.type,
                item.default,
                item.metadata["help"],
                "Reading",
                command.name != "check" and item.name not in _USUAL,
            )
            for item in dataclasses.fields(ReadOptions)
        ]
    # A command's own option wins over a shared one of the same name.
    own = {item.name for item in found}
    return found + [item for item in shared if item.name not in own]


def _exit(work: Callable[[], int]) -> NoReturn:
    """Leave with the work's status, or with one message if the input is wrong."""
    try:
        status = work()
    except (DataError, EstimationError) as error:
        print(f"Error: {error}", file=sys.stderr)
        status = BAD_INPUT
    except BrokenPipeError:  # the reader has left, as after `| head`; typer ends quietly
        raise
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


def _entry(command: Command) -> Callable[..., None]:
    def work(given: dict[str, Any]) -> int:
        values = {}
        for item in command.options:
            value = given.pop(item.name)
            values[item.name] = _pairs(item.name, value, item.kind) if item.kind in _PAIRS else value
        reading = {
            item.name: _pairs(item.name, given[item.name]) if item.type in _PAIRS else given[item.name]
            for item in dataclasses.fields(ReadOptions)
            if given.get(item.name, item.default) not in (item.default, [])
        }
        prior = given.get("prior")
        analysis = Analysis(
            given.get("source"),
            reading,
            given.get("process"),
            prior[0] if prior in (["reference"], ["default"]) else _pairs("prior", prior),
            given.get("engine"),
            {name: given[name] for name in _SAMPLING if given.get(name) is not None},
            given.get("seed"),
            given.get("level", 0.9),
        )
        return execute(
            analysis,
            [(command, values), *_history_step(given)],
            as_json=given["json"],
            report=given["report"],
        )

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
    lines = {
        "All reading options: bayesrepair check --help": command.needs not in ("nothing", "model")
        and command.name != "check",
        "Options for --earlier: bayesrepair history --help": command.needs in ("fit", "model")
        and command.name != "history",
    }
    return "\n\n".join(line for line, applies in lines.items() if applies) or None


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
    panels = {name: command.panel for name, command in found.items()} | {"run": PANELS[1]}
    app.callback(epilog=_other_commands(panels))(_root)
    for name in dict.fromkeys([*_EVERYDAY, *found]):
        register = app.command(
            name, epilog=_epilog(found[name]), hidden=name not in _EVERYDAY, rich_help_panel=START
        )
        register(_entry(found[name]))
    app.command("run", hidden=True)(_run)
    return app
