"""The result of a small-fleet study."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.execution import as_executor
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import figure, plural
from bayesrepair.processes.process import Process, title_of
from bayesrepair.studies.fleet_study.design import WRONG, StudyDesign
from bayesrepair.studies.fleet_study.planning import StudyPlan, make_plan

MEASURES = ("coverage", "width", "bias", "rmse", "median_error", "power")
NAMES = {
    "beta": "β",
    "intensity": "the failure rate",
    "mtbf": "the MTBF",
    "forecast": "the forecast count",
    "overhaul_loss": "the overhaul's cost",
}


def _range(shares: pd.Series) -> str:
    low, high = f"{shares.min():.0%}", f"{shares.max():.0%}"
    return low if low == high else f"{low} to {high}"


@dataclass(frozen=True, eq=False, repr=False)
class Study(Result):
    """How well each method answered for simulated fleets. `bayesrepair.small_fleet_study` makes one.

    Attributes
    ----------
    table : DataFrame
        A row for each `truth`, `end`, `systems`, `method` and `quantity`. `failures` is the fleets' mean
        count. `coverage`, `width` (the median), `bias`, `rmse` and `median_error` are over the fleets that
        have an estimate; `power` is the share of all fleets whose interval of β lies above 1. Each has
        its Monte Carlo standard error, as in `coverage_se`. `replicates`, `no_estimate` and
        `failed_diagnostics` count fleets.
    """

    table: pd.DataFrame
    _design: StudyDesign

    @property
    def process(self) -> Process:
        """The fitted process, with the reference age of all cells."""
        return self._design.process

    @property
    def level(self) -> float:
        """The probability of the intervals."""
        return self._design.level

    @property
    def seed(self) -> int:
        """The seed that repeats the study."""
        return self._design.seed

    def summary(self, quantity: str = "forecast", measure: str = "coverage") -> pd.DataFrame:
        """Return one measure of one quantity, with a row for each cell and a column for each method."""
        rows = rows_of(self, quantity, measure).set_index(axes_of(self))
        columns = {method: part[measure] for method, part in rows.groupby("method", sort=False)}
        return pd.DataFrame({"failures": rows["failures"][~rows.index.duplicated()], **columns})

    def plan(
        self, precision: float = 0.2, *, assurance: float = 0.8, executor: Executor | None = None
    ) -> StudyPlan:
        """Find how many systems, or how long a record, it takes until β is known to ± `precision`.

        It simulates further fleets of the sizes that it tries, and fits the method "posterior" to them.

        Parameters
        ----------
        precision : float
            Half the width of β's interval, at the study's `level`.
        assurance : float
            The share of fleets that must reach it.
        executor : concurrent.futures.Executor or Dask client, optional
            Where to run.
        """
        rows_of(self, "beta", "width")
        precision = require.number("precision", precision, positive=True)
        return make_plan(
            self._design, precision, require.probability("assurance", assurance), as_executor(executor)
        )

    def _column(self, method: str, quantity: str, name: str = "coverage") -> pd.Series:
        table = self.table
        return table.loc[(table["method"] == method) & (table["quantity"] == quantity), name].dropna()

    def _error_line(self) -> str:
        error = self.table["coverage_se"].max()
        return f"A coverage has a Monte Carlo standard error of at most {error:.1%}. " if error > 0 else ""

    def _content(self) -> dict[str, Any]:
        return figures(self, "seed", "level")

    def _blocks(self) -> list[str | pd.DataFrame]:
        blocks: list[str | pd.DataFrame] = [scope_line(self), *answer_lines(self), *caution_lines(self)]
        asked = self._design.quantities
        for name in [name for name in ("forecast", "beta") if name in asked] or asked[:1]:
            measure, title = ("bias", "Mean excess") if name == "overhaul_loss" else ("coverage", "Coverage")
            blocks += [f"{title} of {NAMES[name]}:", self.summary(name, measure).round(3)]
        return [*blocks, f"{self._error_line()}The seed is {self.seed}."]


def rows_of(study: Study, quantity: str, measure: str) -> pd.DataFrame:
    """Return a quantity's rows, after checking that it has this measure."""
    if quantity not in study._design.quantities:
        raise unknown("quantity of this study", quantity, study._design.quantities)
    if measure not in (*MEASURES, "no_estimate"):
        raise unknown("measure", measure, (*MEASURES, "no_estimate"))
    if measure == "power" and quantity != "beta":
        raise DataError('The power to detect wear-out belongs to the quantity "beta".')
    if quantity == "overhaul_loss" and measure in ("coverage", "width"):
        raise DataError('overhaul_loss has no interval. Its mean is the measure "bias".')
    return study.table[study.table["quantity"] == quantity]


def axes_of(study: Study) -> list[str]:
    """The columns that tell the cells apart."""
    return [name for name in ("truth", "end", "systems") if study.table[name].nunique() > 1] or ["systems"]


def answer_lines(study: Study) -> list[str]:
    """Return what the study found, in sentences."""
    lines, asked = [], study._design.quantities
    judged = [name for name in ("forecast", "beta", "mtbf", "intensity") if name in asked]
    for name in judged[:2]:
        words = {
            "posterior": "the posterior",
            "mle": "the plug-in forecast" if name == "forecast" else "the MLE's Wald interval",
            WRONG: "a confidently wrong prior",
        }
        found = {method: study._column(method, name) for method in words}
        parts = [f"{_range(x)} of fleets with {words[method]}" for method, x in found.items() if len(x)]
        parts[1:] = [part.replace(" of fleets", "") for part in parts[1:]]
        if parts:
            listed = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
            lines.append(f"{100 * study.level:g}% intervals held {NAMES[name]} in {listed}.")
    losses = [study._column(method, "overhaul_loss", "bias") for method in ("posterior", "mle")]
    if all(map(len, losses)):
        lines.append(
            f"On average, the posterior's overhaul age cost {_range(losses[0])} more than the best one, "
            f"and the MLE's {_range(losses[1])}."
        )
    return lines


def caution_lines(study: Study) -> list[str]:
    """Return sentences on the fleets that a method could not answer for, or not soundly."""
    lines, total = [], f"{len(study._design.cells()) * study._design.replicates:,}"
    cells = study.table.groupby(["method", "truth", "end", "systems"], sort=False)
    counts = cells[["no_estimate", "failed_diagnostics"]].max().groupby("method", sort=False).sum()
    for method, (missing, suspect) in counts.iterrows():
        if missing and (method == "mle" or not str(method).startswith("mle")):
            who = "The MLE" if method == "mle" else f'The method "{method}"'
            lines.append(
                f"{who} had no estimate or no interval for {missing:,} of {total} fleets. Its coverage, "
                "width and errors are over the rest; the table counts them in no_estimate."
            )
        if suspect:
            lines.append(
                f'Sampling for "{method}" failed its diagnostics in {suspect:,} of {total} fleets. '
                "They are included; more draws may help."
            )
    return lines


def scope_line(study: Study) -> str:
    """Say how large the study is."""
    design, failures = study._design, study.table["failures"]
    counts = " to ".join(dict.fromkeys(figure(x, 2) for x in (failures.min(), failures.max())))
    return (
        f"Study of the {title_of(study.process)} process: {plural(len(design.cells()), 'cell')} of "
        f"{plural(design.replicates, 'simulated fleet')}, with {counts} failures a fleet on average."
    )


def design_of(study: Study) -> StudyDesign:
    """Return what a study simulated."""
    return study._design
