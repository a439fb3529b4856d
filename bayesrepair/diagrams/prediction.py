"""What a block diagram predicts, with the uncertainty of its parts' lives carried through."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.intervals import quantiles
from bayesrepair._common.limits import check_size
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import estimate, figure, percent
from bayesrepair.data.units import Time, Times, in_unit
from bayesrepair.diagrams.blocks import is_redundant
from bayesrepair.diagrams.diagram import POLICY, Diagram
from bayesrepair.diagrams.parts import ComponentFits
from bayesrepair.diagrams.running import Runner, stated
from bayesrepair.mle.uncertainty import LINKS

_MOST_EVENTS = 500_000_000  # in one simulation: some tens of seconds


@dataclass(frozen=True, eq=False, repr=False)
class DiagramSimulation(Result):
    """What a block diagram predicts for one system run from new. Every table is indexed by age.

    The first three have an `estimate`, `lower` and `upper` bounds from the uncertainty of the fitted lives
    (NaN if all are stated), and the estimate's Monte Carlo standard `error`.

    Attributes
    ----------
    expected_failures : DataFrame
        System failures by each age.
    reliability : DataFrame
        The probability of no system failure from new to each age.
    mission_reliability : DataFrame or None
        The probability of none in a mission that starts at each age.
    shares : DataFrame
        A column for each part: its share of the failures by that age, as the part whose failure came last.
    """

    expected_failures: pd.DataFrame
    reliability: pd.DataFrame
    mission_reliability: pd.DataFrame | None
    shares: pd.DataFrame
    diagram: Diagram
    mission: float | None
    level: float
    histories: int
    seed: int
    fits: ComponentFits | None

    @property
    def unit(self) -> str | None:
        """The unit of the fitted log."""
        return self.fits.unit if self.fits else None

    @property
    def notes(self) -> list[str]:
        """What to doubt in the fitted lives."""
        return self.fits._notes() if self.fits else []

    def _content(self) -> dict[str, Any]:
        found = {name: value for name, value in figures(self, "notes").items() if name != "diagram"}
        return found | {
            "shares": self.shares.to_dict("index"),
            "lives": self.fits and self.fits.summary(self.level),
        }

    def _blocks(self) -> list[str | pd.DataFrame]:
        age, unit = self.shares.index.max(), f" {self.unit}" if self.unit else ""
        centre, lower, upper, _ = self.expected_failures.loc[age]
        count = figure(centre) if np.isnan(lower) else estimate(centre, lower, upper, self.level)
        shares = self.shares.loc[age].dropna().sort_values(ascending=False)
        worst = f" The largest share is {shares.index[0]}: {percent(shares.iloc[0])}." if len(shares) else ""
        label = "{:,g}".format
        tables = {"Expected failures:": self.expected_failures, "Reliability from new:": self.reliability}
        if self.mission_reliability is not None:
            tables[f"Reliability over {self.mission:,g}{unit} from each age:"] = self.mission_reliability
        return [
            f"By age {figure(age, 4)}{unit}, expect {count} system failures.{worst}",
            *(
                item
                for title, table in tables.items()
                for item in (title, table.dropna(axis=1, how="all").rename(index=label))
            ),
            "Each part's share of the failures:",
            self.shares.rename(index=label).T.round(3),
            f"The error is the Monte Carlo error of {self.histories:,} histories. The seed is {self.seed}.",
            *([POLICY] if is_redundant(self.diagram.structure) else []),
            *self.notes,
        ]


def _run(
    runner: Runner, ages: np.ndarray, mission: float, histories: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the three quantities and their variances (D, 3, T), and the failures by part (D, T, parts)."""
    # Every draw has as many histories, and as large a budget of events.
    each, budget = max(histories // runner.draws, 1), _MOST_EVENTS // runner.draws
    values, variance = np.zeros((2, runner.draws, 3, len(ages)))
    by_part = np.zeros((runner.draws, len(ages), len(runner.diagram.parts)))
    # One history in a hundred shows an explosion in a hundredth of the time.
    few = max(each // 100, 1)

    def finishes(draw: int, size: int, limit: int) -> bool:
        caused, tally, events = runner.run(draw, ages, mission, size, limit, rng)
        if events >= limit:
            return False
        by_part[draw] = caused.cumsum(axis=0) / size
        mean, survive = by_part[draw].sum(axis=1), np.array([tally[1], size - tally[2]]) / size
        values[draw] = mean, *survive
        variance[draw] = np.array([tally[0] / size - mean**2, *(survive * (1 - survive))]).clip(0) / size
        return True

    heavy, most = [], max(2 * budget, 2000)
    for draw in range(runner.draws):
        if not (finishes(draw, few, max(budget * few // each, 1000)) and finishes(draw, each, most)):
            heavy.append(draw)
        if len(heavy) > runner.draws // 2:
            raise DataError(
                f"The simulation would take over {_MOST_EVENTS:,} failures and services. Check the "
                "time unit of the lives and services, or ask for fewer histories or lower ages."
            )
    # A minority of draws with very many events makes do with fewer histories.
    for draw in heavy:
        if not finishes(draw, few, most):
            values[draw, 0], values[draw, 1:] = np.inf, 0
    return values, variance, by_part


def _centred(centre: np.ndarray, band: np.ndarray, scale: str) -> np.ndarray:
    """Return an estimate with bounds as wide as `band` on the delta method's scale, but about the estimate.

    Normal draws of several poorly known lives lean towards early failure, so their quantiles can miss it.
    """
    to, back = LINKS[scale]
    with np.errstate(all="ignore"):
        half = (to(band[2]) - to(band[1])) / 2
        usable = np.isfinite(half + to(centre))
        bounds = np.where(usable, back(to(centre) + np.array([-half, half])), band[1:])
    return np.array([centre, np.minimum(bounds[0], centre), np.maximum(bounds[1], centre)])


def simulate_diagram(
    diagram: Diagram,
    age: Times,
    *,
    fits: ComponentFits | None = None,
    mission: Time | None = None,
    level: float = 0.9,
    histories: int = 400_000,
    draws: int = 400,
    seed: int | None = None,
) -> DiagramSimulation:
    """Simulate a block diagram: its expected failures by age, each part's share, and its reliability.

    Parameters
    ----------
    diagram : Diagram
        It may differ from the one fitted, to try another service interval or structure.
    age : float or list of float
        In the unit of the lives.
    fits : ComponentFits, optional
        From `fit_components`, for the lives that the diagram does not state. Posteriors give medians and
        quantiles. Maximum likelihood gives the value at the estimates, with bounds from their normal
        approximation.
    mission : float, optional
        The duration of a mission that starts at each of the ages.
    level : float
        The probability of the bounds.
    histories : int
        The number of simulated systems, which the draws share.
    draws : int
        The number of parameter values taken from the fits.
    seed : int, optional
    """
    if not isinstance(diagram, Diagram) or not isinstance(fits, ComponentFits | None):
        raise DataError("Expected a Diagram, and as fits the result of fit_components().")
    unit = fits.unit if fits else None
    age, mission = in_unit("age", age, unit), in_unit("mission", mission, unit)
    times = np.unique(require.numbers("age", age))
    if not len(times):
        raise DataError("age is empty. Give at least one.")
    duration = 0.0 if mission is None else require.number("mission", mission, positive=True)
    level, seed = require.probability("level", level), require.seed(seed)
    draws = require.whole("draws", draws, 10)
    rng, known = require.generator(seed), stated(diagram)
    kinds = [kind for kind in fits or () if kind in diagram._lives and kind not in known]
    fitted = {kind: fits._draws(kind, draws, rng) for kind in kinds} if fits else {}
    histories = require.whole("histories", histories, 10 * draws if fitted else 10)
    check_size(draws * len(times) * len(diagram.parts), "This simulation", "Ask for fewer ages or draws.")
    bayesian = bool(fitted) and fits is not None and fits.engine != "mle"

    def run(with_draws: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        laws = {kind: (law, drawn if with_draws else centre) for kind, (law, centre, drawn) in fitted.items()}
        return _run(Runner(diagram, known | laws), times, duration, histories, rng)

    values, variance, by_part = run(with_draws=bayesian)
    band, error = np.full((3, *values.shape[1:]), np.nan), np.sqrt(variance[0])
    if fitted:
        band = quantiles(values if bayesian else run(with_draws=True)[0], level)
    if bayesian:
        # The median's standard error, from the order statistics one binomial deviation either side of it.
        _, low, high = quantiles(values, draws**-0.5)
        with np.errstate(invalid="ignore"):
            error = (high - low) / 2
    else:
        band = np.stack(
            [_centred(values[0, i], band[:, i], "probability" if i else "log") for i in range(3)], 1
        )
    index, columns = pd.Index(times, name="age"), ["estimate", "lower", "upper", "error"]
    tables = [pd.DataFrame(np.c_[band[:, i].T, error[i]], index, columns) for i in range(3)]
    # Shares are averaged over the draws, so that one wild draw cannot outweigh the rest.
    with np.errstate(invalid="ignore"):
        shares = np.nansum(by_part / by_part.sum(axis=2, keepdims=True), axis=0)
        shares /= shares.sum(axis=1, keepdims=True)
    return DiagramSimulation(
        tables[0],
        tables[1],
        None if mission is None else tables[2],
        pd.DataFrame(shares, index, pd.Index(diagram.parts, name="part")),
        diagram,
        None if mission is None else duration,
        level,
        histories,
        seed,
        fits,
    )
