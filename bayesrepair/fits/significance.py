"""What the toolbox's tests and tables have in common."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common import notes, require
from bayesrepair._common.errors import EstimationError, unknown
from bayesrepair._common.results import Result
from bayesrepair._common.text import figure
from bayesrepair.data.fleet import Fleet

COMBINED = "combined"


@dataclass(frozen=True, eq=False, repr=False)
class Significance(Result):
    """The outcome of a test.

    Attributes
    ----------
    name : str
        The test, and where its p-value comes from.
    statistic, p_value : float
    significant : bool
        Whether the p-value is below 1 - `level`.
    conclusion : str
        What that means, in a sentence.
    """

    name: str
    statistic: float
    p_value: float
    significant: bool
    conclusion: str

    def _blocks(self) -> list[str]:
        return [
            self.conclusion,
            f"{self.name}: statistic {figure(self.statistic, 4)}, {p_text(self.p_value)}.",
        ]


def p_text(p_value: float) -> str:
    """Write a p-value, without digits that no approximation supports."""
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


def rejects(p_value: Any, level: float) -> Any:
    """Say whether p-values are significant at a confidence level."""
    return p_value < 1 - require.probability("level", level)


def sided(below: Any, above: Any, side: str) -> Any:
    """Turn the probabilities of a result as low, and as high, as the one seen into a p-value.

    As with intervals, "lower" is the side of a lower bound: it can show that the quantity is high.
    """
    if side not in require.SIDES:
        raise unknown("side", side, require.SIDES)
    return {"two": np.minimum(1, 2 * np.minimum(below, above)), "lower": above, "upper": below}[side]


def ratio(top: Any, bottom: Any) -> np.ndarray:
    """Divide, with NaN wherever the divisor is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def totals(fleet: Fleet, system: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
    """Sum values (or count rows) for each system, and then for the whole fleet."""
    each = np.bincount(system, values, fleet.n_systems)
    return np.r_[each, each.sum()]


def system_table(fleet: Fleet, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Make a table with a row for each system and then the row "combined"."""
    names = [f"{name} (system)" if name == COMBINED else name for name in fleet.systems]
    return pd.DataFrame(columns, index=pd.Index([*names, COMBINED], name="system"))


def verdicts(
    fleet: Fleet,
    columns: Mapping[str, np.ndarray],
    words: tuple[str, str],
    sign: np.ndarray,
    level: float,
    needs: str,
) -> pd.DataFrame:
    """Make a test's table. `words` name a negative and a positive `sign`; `needs` explains a missing test."""
    untested = np.isnan(columns["p_value"])
    if untested[-1]:
        raise EstimationError(f"No system can be tested: the test needs {needs}.")
    direction = np.array([words[0], "none", words[1], ""], dtype=object)
    return system_table(
        fleet,
        {
            **columns,
            "direction": direction[np.where(untested, 3, np.sign(np.round(sign, 9)) + 1).astype(int)],
            "significant": rejects(columns["p_value"], level),
            "note": np.array(["", f"needs {needs}"], dtype=object)[untested.astype(int)],
        },
    )


def warn(cautions: Iterable[str]) -> None:
    """Raise each note as a warning, at the line that called the public function."""
    for note in dict.fromkeys(cautions):
        notes.warn(note, stacklevel=3)
