"""Running commands, and turning their answers into text, JSON, a report and an exit status."""

import json
import sys
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TextIO

import bayesrepair as br
from bayesrepair._common.errors import AnalysisWarning, DiagnosticsWarning, visible
from bayesrepair._common.files import check_writable
from bayesrepair._common.notes import folded, notes_to_json, weighty, written_for
from bayesrepair._common.results import plain
from bayesrepair._common.text import Blocks
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.commands.history import borrow
from bayesrepair.cli.registry import READING_PATHS, Answer, Step

SUCCESS, BAD_INPUT, FAILED_CHECK, ALERT = 0, 2, 3, 4


def _json(analysis: Analysis, steps: Sequence[Step], answers: list[Answer], by_name: bool) -> dict[str, Any]:
    data: dict[str, Any] = {"seed": analysis.seed} if any(step.takes_process for step, _ in steps) else {}
    if fleet := analysis.fleet_used:
        data |= {
            "n_systems": fleet.n_systems,
            "n_failures": fleet.n_failures,
            "unit": fleet.unit,
            "notes": fleet.notes,
        }
    names = [step.name for step, _ in steps]
    for name, answer in zip(names, answers, strict=False):
        if not by_name or (name in ("fit", "mle") and names.count(name) == 1):
            data |= answer.data
        elif names.count(name) > 1:
            data.setdefault(name, []).append(answer.data)
        else:
            data[name] = answer.data
    return data | {"assumptions": notes_to_json(weighty(fleet.notes))} if fleet else data


def _check_outputs(analysis: Analysis, steps: Sequence[Step], outputs: list[Path]) -> None:
    """Refuse an output that cannot be written, or that would replace an input or another output."""
    inputs = [
        analysis.source and analysis.folder / analysis.source,
        *map(analysis.reading.get, READING_PATHS),
    ]
    for step, values in steps:
        inputs += [analysis.folder / source for source in values.get("earlier") or ()]
        inputs += [
            values[item.name] for item in step.options if item.kind in (Path, Path | None) and not item.output
        ]
    taken = {Path(path).resolve(): "the input" for path in (*inputs, analysis.file) if path}
    for path in outputs:
        check_writable(path)
        if path.resolve() in taken:
            raise br.DataError(f"{path} is {taken[path.resolve()]}. Choose another name for the output.")
        taken[path.resolve()] = "named twice"


def _text(item: Any) -> str:
    """Write one part of an answer, without the data's notes: those come once, before the first answer."""
    return repr(Blocks([replace(item, notes=()) if isinstance(item, br.Fleet) else item]))


def _reported(answer: Answer) -> Any:
    if answer.report is None:
        return Blocks(answer.shown)
    return answer.report() if callable(answer.report) else answer.report


def execute(
    analysis: Analysis, steps: Sequence[Step], *, as_json: bool, report: Path | None, by_name: bool = False
) -> int:
    """Run the steps, print their answers, and return the exit status."""
    analysis.attended = (
        not (as_json or analysis.file) and _is_terminal(sys.stdin) and _is_terminal(sys.stdout)
    )
    with written_for("analysis file" if analysis.file else "command line"):
        return _execute(analysis, steps, as_json, report, by_name)


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def _execute(
    analysis: Analysis, steps: Sequence[Step], as_json: bool, report: Path | None, by_name: bool
) -> int:
    outputs = [values[item.name] for step, values in steps for item in step.options if item.output]
    _check_outputs(analysis, steps, [Path(path) for path in (*outputs, report) if path])
    answers: list[Answer] = []
    noted = False  # whether the data's notes have been printed
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", AnalysisWarning)
        for step, values in steps:
            if step.name == "history":
                borrow(analysis, values)
        for step, values in steps:
            answers.append(step.function(analysis, **values))
            if not as_json:
                fleet = None if noted or answers[-1].brief else analysis.fleet_used
                noted = analysis.fleet_used is not None
                text = "\n\n".join(_text(item) for item in answers[-1].shown)
                unsaid = folded([note for note in fleet.notes if note not in text]) if fleet else []
                if len(answers) > 1:
                    print()
                print(*unsaid, text, sep="\n", flush=True)
            if answers[-1].bad_input:
                outputs, report = [], None
                break
        cautions = list(dict.fromkeys(str(item.message) for item in caught))
        if report:
            from bayesrepair.report.writing import page_with

            pages = [page_with(_reported(answer), analysis.fleet_used, analysis.level) for answer in answers]
            br.write_report(pages, report)
    fit = vars(analysis).get("fit")
    sound = not any(issubclass(item.category, DiagnosticsWarning) for item in caught)
    ok = (
        sound
        and all(answer.ok and not answer.bad_input for answer in answers)
        and (not isinstance(fit, br.Posterior) or fit.diagnostics.ok)
    )
    # Where both streams go to one screen, a doubt about the data has been shown already.
    fleet = analysis.fleet_used if noted and _is_terminal(sys.stdout) and _is_terminal(sys.stderr) else None
    for caution in cautions:
        if fleet is None or caution not in fleet.notes:
            print(f"Warning: {caution}", file=sys.stderr)
    if as_json:
        data = _json(analysis, steps, answers, by_name) | {"warnings": cautions, "ok": ok}
        print(json.dumps(plain(data), indent=2))
    for path in filter(None, [*outputs, report]):
        print(visible(f"Wrote {path}"), file=sys.stderr)
    if not ok:
        return BAD_INPUT if answers[-1].bad_input else FAILED_CHECK
    return ALERT if any(answer.alarm for answer in answers) else SUCCESS
