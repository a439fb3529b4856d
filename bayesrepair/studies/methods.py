"""The five usual ways to predict a repairable system's failures, side by side."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError, unknown
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import figure
from bayesrepair.bayes.fitting import ENGINES
from bayesrepair.data.ages import ages_from
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import Times
from bayesrepair.diagrams.blocks import is_redundant
from bayesrepair.diagrams.diagram import Diagram
from bayesrepair.diagrams.lives import component_lives
from bayesrepair.diagrams.parts import doubts, fit_components, fit_with
from bayesrepair.diagrams.prediction import simulate_diagram
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.binding import require_fleet
from bayesrepair.processes.repair.kijima import Kijima
from bayesrepair.processes.repair.renewal import Renewal

METHODS = ("MTBF", "renewal", "block diagram", "power law", "general renewal")
APPROACHES = ("classical", "Bayesian")


@dataclass(frozen=True, eq=False, repr=False)
class FiveMethods(Result):
    """One system's expected failures by each method.

    Attributes
    ----------
    table : DataFrame
        A row for each `method`, `approach` and `age`, with `estimate`, `lower` and `upper`, and `truth` if
        it is known. NaN where a method has no answer.
    fits : dict
        The fit behind each (method, approach) that has one.
    notes : tuple of str
        Why a method has no answer, and what to doubt.
    """

    table: pd.DataFrame
    fits: dict[tuple[str, str], Any]
    fleet: Fleet
    level: float
    seed: int
    notes: tuple[str, ...]

    def _content(self) -> dict[str, Any]:
        return {"method_notes" if name == "cautions" else name: x for name, x in figures(self).items()}

    def _blocks(self) -> list[str | pd.DataFrame]:
        table, unit = self.table.dropna(subset="estimate"), f" {self.fleet.unit}" if self.fleet.unit else ""
        last = table[table["age"] == table["age"].max()]
        lead = (
            f"By age {figure(last['age'].iloc[0], 4)}{unit} the methods expect from "
            f"{figure(last['estimate'].min())} to {figure(last['estimate'].max())} failures of one system."
        )
        if "truth" in table:
            lead += f" The truth is {figure(last['truth'].iloc[0])}."
        shown = table.assign(
            age=table["age"].map("{:,g}".format),
            estimate=table["estimate"].map(figure),
            interval=table["lower"].map(figure, digits=2) + "–" + table["upper"].map(figure, digits=2),
        )

        def wide(column: str) -> pd.DataFrame:
            cells = shown.pivot_table(column, ["method", "approach"], "age", aggfunc="first", sort=False)
            return cells.rename_axis(index=[None, None])

        estimates = wide("estimate")
        if "truth" in table:
            estimates.loc[("truth", ""), :] = shown.groupby("age")["truth"].first().map(figure)
        return [
            lead,
            estimates,
            f"Their {100 * self.level:g}% intervals, which hold only if the method's assumptions do:",
            wide("interval").replace("nan–nan", ""),
            f"The seed is {self.seed}.",
            *self.notes,
        ]


def _truth(truth: Diagram | ArrayLike, ages: np.ndarray, seed: int) -> np.ndarray:
    if isinstance(truth, Diagram):
        return simulate_diagram(truth, ages, seed=seed).expected_failures["estimate"].loc[ages].to_numpy()
    values = require.numbers("truth", truth).ravel()
    if len(values) != len(ages):
        raise DataError(f"truth has {len(values)} values for {len(ages)} ages. Give one for each.")
    return values


def five_methods(
    fleet: Fleet,
    age: Times,
    *,
    diagram: Diagram | None = None,
    truth: Diagram | ArrayLike | None = None,
    distribution: str = "weibull",
    kind: int = 2,
    level: float = 0.9,
    engine: str = "nuts",
    draws: int = 1000,
    seed: int | None = None,
) -> FiveMethods:
    """Predict one system's failures from new in five ways, each classical and Bayesian.

    The methods are age / MTBF, the renewal process, components in a block diagram, the power law, and the
    general renewal (Kijima) process. One that does not suit the data gets a note in place of an answer.
    The priors are the defaults, apart from any in the diagram's lives.

    Parameters
    ----------
    fleet : Fleet
    age : float or list of float
        In the fleet's unit.
    diagram : Diagram, optional
        For the third method, with a log that names its parts.
    truth : Diagram or list of float, optional
        A diagram with every life stated, or the true expected failures at the ages.
    distribution : {"weibull", "lognormal", "gamma"}
        The law of the gaps. The MTBF is its mean, which allows for the gaps still running.
    kind : {1, 2}
        Of the Kijima process.
    level : float
        The probability, or confidence, of the intervals.
    engine : {"nuts", "exact"}
    draws : int
        Draws in each of four chains. The diagram's simulation grows with it too.
    seed : int, optional
    """
    require_fleet(fleet)
    times = ages_from(fleet, "age", age, positive=True).ravel()
    if not len(times) or len(np.unique(times)) < len(times):
        raise DataError(f"age needs one or more different ages; got {age!r}.")
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    level, seed = require.probability("level", level), require.seed(seed)
    draws = require.whole("draws", draws, 25)
    processes = {"renewal": Renewal(distribution), "power law": PowerLaw(), "general renewal": Kijima(kind)}
    known = None if truth is None else _truth(truth, times, seed)
    fits: dict[tuple[str, str], Any] = {}
    notes = []
    if diagram is None:
        notes.append("There is no block diagram. Give one, with a log that names the failed parts.")
    else:
        component_lives(fleet, diagram)  # a log that does not match the diagram is an error, not a note
        if is_redundant(diagram.structure):
            notes.append(
                "The diagram counts system failures; the other methods count every failure in the log."
            )

    def predict(method: str, approach: str) -> np.ndarray:
        chosen = "mle" if approach == "classical" else engine
        if method == "block diagram":
            assert diagram is not None
            parts = fits[method, approach] = fit_components(
                fleet, diagram, engine=chosen, draws=draws, seed=seed
            )
            size = {"draws": max(2 * draws // 5, 200), "histories": 400 * draws}
            result = simulate_diagram(diagram, times, fits=parts, level=level, seed=seed, **size)
            notes.extend(f"Block diagram, {approach}. {note}" for note in result.notes)
            return result.expected_failures.loc[times].to_numpy().T[:3]
        base = "renewal" if method == "MTBF" else method
        fit = fits.get(("MTBF", approach)) if base == "renewal" else None
        fit = fits[method, approach] = fit or fit_with(
            fleet, processes[base], chosen, {}, draws=draws, seed=seed
        )
        if method == "MTBF":
            return fit._fitted.band(lambda p: times / p["mean_gap"][:, None], level)
        notes.extend(f"{method.capitalize()}, {approach}. {doubt}" for doubt in doubts(fit))
        return fit.curve("expected_failures", times, level=level).to_numpy().T

    def rows(method: str, approach: str) -> pd.DataFrame:
        try:
            band = predict(method, approach)
        except (DataError, EstimationError) as error:
            band = np.full((3, len(times)), np.nan)
            who = "" if isinstance(error, DataError) else f"{approach} "
            notes.append(f"No answer by the {who}{method} method. {error}")
        columns = dict(zip(("estimate", "lower", "upper"), band, strict=True))
        table = pd.DataFrame({"method": method, "approach": approach, "age": times} | columns)
        return table if known is None else table.assign(truth=known)

    methods = [method for method in METHODS if diagram is not None or method != "block diagram"]
    table = pd.concat([rows(method, way) for method in methods for way in APPROACHES], ignore_index=True)
    return FiveMethods(table, fits, fleet, level, seed, tuple(dict.fromkeys(notes)))
