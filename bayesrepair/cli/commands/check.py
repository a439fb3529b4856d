"""``bayesrepair check`` and ``bayesrepair datasets``."""

import json
from pathlib import Path
from typing import Annotated

import bayesrepair as br
from bayesrepair._common.files import check_writable
from bayesrepair._common.notes import notes_to_json, spell, weighty
from bayesrepair._common.text import Blocks
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.registry import LOOK, Answer, Output, command
from bayesrepair.reading.checking import DataCheck, check_lines


def _data_file(analysis: Analysis) -> Path | None:
    """Return the path or the pattern of the data, unless they are bundled, saved, piped or missing."""
    source = analysis.source
    if source is None or source == "-" or analysis.saved:
        return None
    path = analysis.folder / source
    return path if path.exists() or "*" in source or "?" in source else None


def _examine(analysis: Analysis) -> DataCheck:
    if source := "-" if analysis.source == "-" else _data_file(analysis):
        return br.check_data(source, **analysis.reading)
    # A bundled data set or a saved fit is sound already; a missing file gets the usual message.
    return DataCheck(analysis.fleet, {}, analysis.fleet.notes, (), "")


def _write(fleet: "br.Fleet", path: Path) -> None:
    frame = fleet.to_frame()
    if fleet.unit:
        frame["time_unit"] = fleet.unit
    # The cures are options for the original file, and would mislead whoever reads this one.
    if notes := [note.but(cures=()) for note in weighty(fleet.notes)]:
        frame.loc[0, "reading_notes"] = json.dumps(notes_to_json(notes), ensure_ascii=False)
    br.write_csv(frame, path)


def _offer_to_save(analysis: Analysis) -> list[str]:
    """Offer to keep the answers as an analysis file, and say how to use it."""
    from bayesrepair.cli.analysis_file import has_export_date, write_analysis_file
    from bayesrepair.cli.asking import agrees, reply

    if not agrees("\nSave these answers as an analysis file, for later exports too?", default=True):
        return []
    source = Path(str(analysis.source))
    usual = f"{source.stem if source.is_file() else 'analysis'}.toml"
    while (name := reply(f"Its name [{usual}]: ")) is not None:
        name = name or usual
        path = Path(name if name.endswith(".toml") else f"{name}.toml").expanduser()
        try:
            check_writable(path)
        except br.DataError as error:
            print(error)
            continue
        if not path.exists() or agrees(f"{path} exists. Replace it?", default=False):
            write_analysis_file(analysis, {"analyse": {}}, path, for_later=True)
            dated = " --export-date DATE" if has_export_date(analysis) else ""
            return [
                f"Wrote {path}. To analyse this file: bayesrepair run {path}",
                f"For a later export: bayesrepair run {path} --data FILE{dated}",
            ]
    return []


def _settle(analysis: Analysis, path: Path) -> tuple[DataCheck, list[str]]:
    """Ask the questions. Return the last reading, and the lines that say how to repeat it."""
    from bayesrepair.cli.asking import settle

    given = analysis.reading
    found, analysis.reading = settle(lambda reading: br.check_data(path, **reading), given)
    if analysis.reading == given:
        return found, []
    options = " ".join(spell(name, value) for name, value in analysis.reading.items())
    saved = _offer_to_save(analysis) if found.fleet is not None else []
    print()
    return found, ["", f"Your answers, as options: {options}", *saved]


@command("check", needs="data", panel=LOOK)
def check(
    analysis: Analysis,
    write: Annotated[Output, "Write the clean CSV file, which needs no options."] = None,
    ask: Annotated[bool, "On a terminal, ask what the file leaves open."] = True,
) -> Answer:
    """Show how a file was understood, list every problem in it by row, and ask what it leaves open."""
    if write and write.suffix.lower() in (".xlsx", ".xls", ".parquet", ".nc"):
        raise br.DataError(f"The clean file is CSV. Name it {write.with_suffix('.csv')}.")
    # A named pipe cannot be read again after an answer.
    if ask and analysis.attended and (path := _data_file(analysis)) and not path.is_fifo():
        found, closing = _settle(analysis, path)
    else:
        found, closing = _examine(analysis), []
    if found.fleet is not None:
        # Later steps reuse the fleet, since standard input cannot be read twice.
        analysis.fleet = found.fleet
        if write:
            _write(found.fleet, write)
            closing += [] if found.ok else [f"Wrote {write} all the same."]
    return Answer(
        [Blocks([*check_lines(found, None), *closing])], found.to_dict(), bad_input=not found.ok, brief=True
    )


@command("datasets", needs="nothing", panel=LOOK)
def datasets(analysis: Analysis) -> Answer:
    """List the bundled data sets, whose names every command takes in place of a file."""
    table = br.datasets.catalog()
    lines = [f"{name} ({unit}). {what}. Source: {credit}." for name, unit, what, credit in table.itertuples()]
    return Answer([Blocks(lines)], {"datasets": table})
