"""The result of a small-fleet study."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.execution import as_executor
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import capitalised, figure, joined, plural
from bayesrepair.decisions.shared import share
from bayesrepair.processes.process import Process
from bayesrepair.studies.fleet_study.design import WRONG, StudyDesign
from bayesrepair.studies.fleet_study.planning import StudyPlan, make_plan
from bayesrepair.studies.fleet_study.quantities import STANDARD

MEASURES = ("coverage", "width", "bias", "rmse", "median_error", "power")
_PRECISION = 0.2
_SHORT = 0.1  # a coverage this far below the level, beyond its error, is called misleading
_MOST_TRUTHS = 4  # that get a sentence each on their power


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
        have an estimate; `power` is the share of all fleets whose interval detects an effect. Each has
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
        self,
        precision: float = _PRECISION,
        *,
        assurance: float = 0.8,
        power: float | None = None,
        quantity: str | None = None,
        executor: Executor | None = None,
    ) -> StudyPlan:
        """Find how many systems, or how long a record, it takes to reach a `precision` or a `power`.

        It simulates further fleets of the sizes that it tries, and fits the method "posterior" to them.

        Parameters
        ----------
        precision : float
            Half the width of the quantity's interval, at the study's `level`.
        assurance : float
            The share of fleets that must reach that precision.
        power : float, optional
            In place of a precision: the share of fleets in which the effect must be detected.
        quantity : str, optional
            By default, the first parameter that was named in `quantities`, or else β.
        executor : concurrent.futures.Executor or Dask client, optional
            Where to run.
        """
        design, pool = self._design, as_executor(executor)
        quantity = quantity or next(iter([*design.elements, *(design.against or ()), "beta"]))
        rows_of(self, quantity, "width" if power is None else "power")
        if power is not None:
            if precision != _PRECISION:
                raise DataError("A plan is for a precision or for a power. Give one of them.")
            return make_plan(design, quantity, None, require.probability("power", power), pool)
        precision = require.number("precision", precision, positive=True)
        return make_plan(design, quantity, precision, require.probability("assurance", assurance), pool)

    def _error_line(self) -> str:
        error = self.table["coverage_se"].max()
        return f"A coverage has a Monte Carlo standard error of at most {error:.1%}. " if error > 0 else ""

    def _content(self) -> dict[str, Any]:
        return figures(self, "seed", "level")

    def _blocks(self) -> list[str | pd.DataFrame]:
        blocks: list[str | pd.DataFrame] = [scope_line(self), *answer_lines(self), *caution_lines(self)]
        design = self._design
        for name in filter(design.detects, _questions(self)):
            power = self.summary(name, "power").dropna(axis=1, how="all")
            blocks += [f"Power to detect {design.detects(name)}:", power.round(3)]
        usual = [name for name in ("forecast", "beta") if name in design.quantities]
        for name in [*design.elements, *usual] or design.quantities[:1]:
            measure, title = ("bias", "Mean excess") if name == "overhaul_loss" else ("coverage", "Coverage")
            blocks += [f"{title} of {STANDARD.get(name, name)}:", self.summary(name, measure).round(3)]
        return [*blocks, f"{self._error_line()}The seed is {self.seed}."]


def rows_of(study: Study, quantity: str, measure: str) -> pd.DataFrame:
    """Return a quantity's rows, after checking that it has this measure."""
    if quantity not in study._design.quantities:
        raise unknown("quantity of this study", quantity, study._design.quantities)
    if measure not in (*MEASURES, "no_estimate"):
        raise unknown("measure", measure, (*MEASURES, "no_estimate"))
    if measure == "power" and not study._design.detects(quantity):
        raise DataError(
            f'{quantity} has no value that means "no effect", and so no power. The power to detect wear-out '
            'belongs to the quantity "beta". For a parameter or the MTBF, give the study a value in against=.'
        )
    if quantity == "overhaul_loss" and measure in ("coverage", "width"):
        raise DataError('overhaul_loss has no interval. Its mean is the measure "bias".')
    return study.table[study.table["quantity"] == quantity]


def axes_of(study: Study) -> list[str]:
    """The columns that tell the cells apart."""
    return [name for name in ("truth", "end", "systems") if study.table[name].nunique() > 1] or ["systems"]


def _questions(study: Study) -> list[str]:
    """Return the quantities that the user singled out: parameters, and whatever has a value to exclude."""
    return list(dict.fromkeys([*study._design.elements, *(study._design.against or ())]))


def _own_priors(study: Study) -> dict[str, str]:
    """Return the methods whose priors the user chose, each with its name in a sentence."""
    return {
        method: "your priors" if method == "posterior" else f'your priors "{method.partition(": ")[2]}"'
        for method, priors in study._design.priors.items()
        if method != "posterior" or (priors and priors != "default")
    }


def _by_method(study: Study, rows: pd.DataFrame, measure: str) -> str:
    """Write a share for each main method of one quantity's rows. The user's own priors lead."""
    words, quantity = _own_priors(study), rows["quantity"].iloc[0]
    stock = not words and quantity in STANDARD and measure == "coverage"
    words.setdefault("posterior", "the default priors" if words else "the posterior")
    classical = {"forecast": "the plug-in forecast", "overhaul_loss": "the MLE"}
    words["mle"] = classical.get(quantity, "the MLE's Wald interval")
    if study._design.is_break(quantity):
        words["mle profile"] = "the MLE's profile interval"
    if stock:
        words[WRONG] = "a confidently wrong prior"
    found = {name: rows.loc[rows["method"] == method, measure].dropna() for method, name in words.items()}
    parts = [f"{_range(shares)} with {name}" for name, shares in found.items() if len(shares)]
    if parts and measure != "bias":
        parts[0] = parts[0].replace(" with ", " of fleets with ", 1)
    return joined(parts)


def _power_lines(study: Study, quantity: str) -> Iterator[str]:
    design, rows = study._design, rows_of(study, quantity, "power")
    cells = {cell.truth.name: cell for cell in design.cells()}
    for truth, cell in list(cells.items())[:_MOST_TRUTHS]:
        if shares := _by_method(study, rows[rows["truth"] == truth], "power"):
            given = f"For the truth {truth}, " if len(cells) > 1 else ""
            verb = "falsely detected" if cell.has_no_effect(quantity) else "detected"
            yield f"{given}{share(study.level)} intervals {verb} {design.detects(quantity)} in {shares}."


def _misleading_lines(study: Study) -> Iterator[str]:
    """Name each of the user's sets of priors whose intervals hold the truth far less often than promised."""
    for method, name in _own_priors(study).items():
        rows = study.table[study.table["method"] == method]
        rows = rows[rows["coverage"] + 3 * rows["coverage_se"] < study.level - _SHORT]
        if len(rows):
            worst = rows.loc[rows["coverage"].idxmin()]
            how_few = f"only {worst['coverage']:.1%} of fleets" if worst["coverage"] else "no fleet"
            yield (
                f"{capitalised(name)} mislead if the truth is {worst['truth']}: for "
                f"{plural(worst['systems'], 'system')} to age {worst['end']:,.6g}, their "
                f"{share(study.level)} interval held {STANDARD.get(worst['quantity'], worst['quantity'])} "
                f"in {how_few}."
            )


def answer_lines(study: Study) -> list[str]:
    """Return what the study found, in sentences."""
    design, lines = study._design, list(_misleading_lines(study))
    for name in filter(design.detects, _questions(study)):
        lines += _power_lines(study, name)
    usual = [name for name in ("forecast", "beta", "mtbf", "intensity") if name in design.quantities]
    for name in [*design.elements, *usual[:2]]:
        if shares := _by_method(study, rows_of(study, name, "coverage"), "coverage"):
            lines.append(f"{share(study.level)} intervals held {STANDARD.get(name, name)} in {shares}.")
    if "overhaul_loss" in design.quantities:
        losses = _by_method(study, rows_of(study, "overhaul_loss", "bias"), "bias")
        lines.append(f"On average, the chosen overhaul age cost more than the best one by {losses}.")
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
    """Say how large the study is, and what its rate ratios compare."""
    design, failures = study._design, study.table["failures"]
    counts = " to ".join(dict.fromkeys(figure(x, 2) for x in (failures.min(), failures.max())))
    return (
        f"Study of the {study.process._title} process: {plural(len(design.cells()), 'cell')} of "
        f"{plural(design.replicates, 'simulated fleet')}, with {counts} failures a fleet on average. "
        f"{design.comparisons}"
    ).rstrip()
