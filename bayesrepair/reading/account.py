"""What became of each row and column of the file that a fleet is read from."""

from dataclasses import dataclass
from typing import NamedTuple

from bayesrepair._common.results import Result
from bayesrepair._common.text import plural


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
