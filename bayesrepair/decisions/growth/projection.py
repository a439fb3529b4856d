"""The posterior of the MTBF before and after a test's delayed fixes."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.intervals import quantiles, stated
from bayesrepair._common.limits import check_size
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import figure, percent
from bayesrepair.bayes.fitting import fit
from bayesrepair.data.ages import as_span
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import Time
from bayesrepair.decisions.growth.mode_rates import draw_mode_rates
from bayesrepair.decisions.shared import share, span
from bayesrepair.mle.growth.modes import GivenModes, Programme, programme
from bayesrepair.mle.growth.projection import STAGES
from bayesrepair.processes.binding import require_fleet
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Beta, Fixed, Prior

_CHAINS = 4
_SCORES = np.linspace(-5, 5, 201)


@dataclass(frozen=True, eq=False, repr=False)
class GrowthProjection(Result):
    """Draws (chain, draw) of one system's MTBF, in the fleet's unit.

    Attributes
    ----------
    demonstrated : DataArray
        At the end of the test, before the delayed fixes.
    projected : DataArray
        Once the BD modes that were seen are fixed.
    potential : DataArray
        Were every BD mode found, and fixed about as well as these.
    sources : DataFrame
        The mean failure rate `before` and `after` the fixes: of the A modes, the BC modes, each BD mode, and
        the BD modes not yet seen.
    """

    demonstrated: xr.DataArray
    projected: xr.DataArray
    potential: xr.DataArray
    sources: pd.DataFrame
    goal: float | None
    level: float
    firmness: float
    correlation: float
    seed: int
    fleet: Fleet
    _programme: Programme

    @property
    def modes(self) -> pd.DataFrame:
        """Each mode's `class`, `failures`, the total test time at its `first`, and mean `effectiveness`."""
        return self._programme.modes.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """Cautions."""
        return self._programme.notes

    def _draws(self, stage: str) -> np.ndarray:
        return getattr(self, stage).values.ravel()

    def probability(self, goal: float | None = None) -> float:
        """Return the probability that the projected MTBF is at least a goal; by default, the one given."""
        if goal is None and self.goal is None:
            raise DataError("There is no goal. Give an MTBF, as in probability(15).")
        least = require.number("goal", self.goal if goal is None else goal, positive=True)
        return float(np.mean(self._draws("projected") >= least))

    @property
    def table(self) -> pd.DataFrame:
        """Each MTBF's `median`, `lower` and `upper`; with a goal, the probability `p_goal` of meeting it."""
        draws = np.column_stack([self._draws(stage) for stage in STAGES])
        table = pd.DataFrame(
            quantiles(draws, self.level).T, pd.Index(STAGES, name="mtbf"), ["median", "lower", "upper"]
        )
        return table if self.goal is None else table.assign(p_goal=(draws >= self.goal).mean(axis=0))

    def _blocks(self) -> list[str | pd.DataFrame]:
        now, soon, best = (stated(self._draws(stage), self.level) for stage in STAGES)
        unit = f", in {self.fleet.unit}," if self.fleet.unit else ""
        lines = [
            f"The delayed fixes take the MTBF{unit} from {now} to {soon}. Finding and fixing every BD mode "
            f"would give {best}, the growth potential."
        ]
        if self.goal is not None:
            lines.append(
                f"The probability of meeting the goal of {span(self.goal, self.fleet)} is "
                f"{percent(self.probability())}. That it lies within the growth potential is "
                f"{percent(self.table.at['potential', 'p_goal'])}."
            )
        after = self.sources.groupby("class")["after"].sum() / self.sources["after"].sum()
        names = {
            "A": "A modes",
            "BC": "BC modes",
            "BD": "the fixed BD modes",
            "unseen": "BD modes not yet seen",
        }
        left = ", ".join(f"{percent(part)} from {names[str(name)]}" for name, part in after.items())
        doubt = (
            "taken as known"
            if math.isinf(self.firmness)
            else f"as firm as a share seen in {figure(self.firmness)} trials"
        )
        return [
            *lines,
            f"{self._programme.census()} After the fixes, failures will come {left}.",
            self.table.rename_axis(None),
            f"Intervals hold {share(self.level)}. An effectiveness given as a number is {doubt}, and the "
            f"errors in different fixes have a correlation of {self.correlation:g}. The seed is {self.seed}.",
            *self.notes,
        ]

    def _content(self) -> dict[str, Any]:
        probability = None if self.goal is None else self.probability()
        return self.table.to_dict("index") | {"probability": probability} | figures(self, "modes", "notes")


def _effectiveness(
    fixes: tuple[Prior, ...], firmness: float, correlation: float, size: int, rng: np.random.Generator
) -> np.ndarray:
    """Draw each fix's effectiveness: (size, fixes). One team judged them all, so their errors are linked."""
    shared, own = rng.standard_normal((size, 1)), rng.standard_normal((size, len(fixes)))
    scores = math.sqrt(correlation) * shared + math.sqrt(1 - correlation) * own

    def doubted(prior: Prior) -> Prior:
        if isinstance(prior, Fixed) and 0 < prior.value < 1 and math.isfinite(firmness):
            return Beta(firmness * prior.value, firmness * (1 - prior.value))
        return prior

    curves = {prior: prior_math.quantile(doubted(prior), special.ndtr(_SCORES)) for prior in set(fixes)}
    return np.column_stack(
        [np.interp(z, _SCORES, curves[prior]) for z, prior in zip(scores.T, fixes, strict=True)]
    )


def _rate_of_early_fixes(found: Programme, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Draw the BC modes' rate at the end of the test, in failures a test, from a power law of their own."""
    times = found.test.times[found.classes == "BC"] / found.test.end
    if not len(times):
        return np.zeros(_CHAINS * draws)
    alone = Fleet.from_times(np.sort(times), end=1)
    post = fit(alone, engine="exact", draws=draws, chains=_CHAINS, seed=int(rng.integers(2**31)))
    return post.intensity(1).values.ravel()


def growth_projection(
    fleet: Fleet,
    modes: GivenModes,
    *,
    goal: Time | None = None,
    firmness: float = 10.0,
    correlation: float = 0.3,
    concurrent: bool = False,
    level: float = 0.9,
    draws: int = 1000,
    seed: int | None = None,
) -> GrowthProjection:
    """Project the MTBF after a test's delayed fixes, with the doubt in the modes' rates and in the fixes.

    Parameters
    ----------
    fleet, modes, concurrent
        As in `bayesrepair.mle.growth_projection`. An effectiveness may also be a prior, like
        ``Between(0.5, 0.9)``.
    goal : float, optional
        An MTBF whose probability is wanted, in the fleet's unit.
    firmness : float
        An effectiveness given as a number is the mean of a beta distribution, as firm as a share seen in this
        many trials. At 10, 0.7 means 0.45 to 0.90 with probability 90%. `math.inf` takes it as known.
    correlation : float
        How far the errors in different fixes' effectiveness go together, from 0 to 1.
    level : float
        The probability of the intervals.
    draws : int
        Independent draws in each of four chains.
    seed : int, optional
        The same seed gives the same draws.
    """
    require_fleet(fleet)
    goal = None if goal is None else require.number("goal", as_span(fleet, goal, "goal"), positive=True)
    firmness = math.inf if firmness == math.inf else require.number("firmness", firmness, positive=True)
    if (correlation := require.number("correlation", correlation)) > 1:
        raise DataError(f"correlation must lie between 0 and 1; got {correlation:g}.")
    level, seed = require.probability("level", level), require.seed(seed)
    found, size = programme(fleet, modes, concurrent), _CHAINS * require.whole("draws", draws, 10)
    delayed, end, rng = found.delayed, found.test.end, require.generator(seed)
    check_size(size * len(delayed), "This projection", "Ask for fewer draws.")

    seen, unseen = draw_mode_rates(delayed["failures"].to_numpy(), size, rng)
    effect = _effectiveness(found.fixes, firmness, correlation, size, rng)
    never = rng.gamma((found.classes == "A").sum() + 0.5, size=size)
    early = _rate_of_early_fixes(found, draws, rng)
    before = np.column_stack([never, early, seen, unseen]) / end
    after = np.column_stack([never, early, seen * (1 - effect), unseen]) / end
    # Fixes still to come are like a random weighting of those already planned: the Bayesian bootstrap.
    later = (effect * rng.dirichlet(np.ones(len(delayed)), size)).sum(axis=1)
    rates = before.sum(axis=1), after.sum(axis=1), after.sum(axis=1) - later * after[:, -1]

    def mtbf(name: str, rate: np.ndarray) -> xr.DataArray:
        values = 1 / rate.reshape(_CHAINS, draws)
        values.flags.writeable = False
        return xr.DataArray(values, {"chain": np.arange(_CHAINS), "draw": np.arange(draws)}, name=name)

    sources = pd.DataFrame(
        {"class": ["A", "BC", *delayed["class"], "unseen"], "before": before.mean(0), "after": after.mean(0)},
        pd.Index(["A modes", "BC modes", *delayed.index, "not yet seen"], name="source"),
    )
    now, soon, best = map(mtbf, STAGES, rates)
    sources = sources[(sources["class"] != "BC") | early.any()]
    return GrowthProjection(now, soon, best, sources, goal, level, firmness, correlation, seed, fleet, found)
