"""Rows and names that look like one another."""

import unicodedata

import numpy as np
import pandas as pd

from bayesrepair._common.text import plural
from bayesrepair.reading.findings import Findings, quoted, row_list
from bayesrepair.reading.options import spell
from bayesrepair.reading.table import Table


def report_repeats(table: Table) -> None:
    """Say that repeated rows were kept."""
    if (again := table.repeats()).any():
        table.findings.note(
            f"Kept {plural(int(again.sum()), 'repeated row')}, the same in every cell as an earlier one "
            f"({row_list(table.rows[again])}). To leave them out, set {spell('drop_repeats', True)}."
        )


def report_lookalikes(findings: Findings, names: tuple[str, ...]) -> None:
    """Point out names that may be slips for each other."""
    joined = unicodedata.normalize("NFKC", "\0".join(names) + "\0").replace(".\0", "\0")
    folded = joined.casefold().replace(" ", "").replace(".0\0", "\0").split("\0")[:-1]
    if len(set(folded)) < len(folded) == len(names):
        alike = np.flatnonzero(pd.Index(folded, dtype=object).duplicated(keep=False))
        findings.note(
            "Kept apart, though they differ only in case, spaces or a final '.' or '.0': "
            f"{quoted(names[i] for i in alike)}."
        )
