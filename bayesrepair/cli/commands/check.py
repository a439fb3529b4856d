"""``bayesrepair check``."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import bayesrepair as br
from bayesrepair._common.text import Blocks
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.registry import PANELS, Answer, Output, command
from bayesrepair.reading.checking import check_lines

if TYPE_CHECKING:
    from bayesrepair.reading.checking import DataCheck


def _examine(analysis: Analysis) -> "DataCheck":
    from bayesrepair.reading.checking import DataCheck

    source = analysis.source
    if source == "-":
        return br.check_data(source, **analysis.reading)
    if source is not None and not analysis.saved:
        path = analysis.folder / source
        if path.exists() or "*" in source or "?" in source:
            return br.check_data(path, **analysis.reading)
    # A bundled data set or a saved fit is sound already; a missing file gets the usual message.
    return DataCheck(analysis.fleet, {}, analysis.fleet.notes, (), "")


def _write(fleet: "br.Fleet", path: Path) -> None:
    frame = fleet.to_frame()
    br.write_csv(frame.assign(time_unit=fleet.unit) if fleet.unit else frame, path)


@command("check", needs="data", panel=PANELS[0])
def check(
    analysis: Analysis,
    write: Annotated[Output, "Write the clean CSV file, which needs no options."] = None,
) -> Answer:
    """Show how a file was understood, and list every problem in it by row."""
    if write and write.suffix.lower() in (".xlsx", ".xls", ".parquet", ".nc"):
        raise br.DataError(f"The clean file is CSV. Name it {write.with_suffix('.csv')}.")
    found, written = _examine(analysis), []
    if found.fleet is not None:
        # Later steps reuse the fleet, since standard input cannot be read twice.
        analysis.fleet = found.fleet
        if write:
            _write(found.fleet, write)
            written = [] if found.ok else [f"Wrote {write} all the same."]
    return Answer([Blocks([*check_lines(found, None), *written])], found.to_dict(), bad_input=not found.ok)
