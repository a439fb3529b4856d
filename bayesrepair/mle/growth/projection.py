"""The Crow Extended projection of the MTBF after delayed fixes."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import EstimationError
from bayesrepair._common.results import Result
from bayesrepair._common.text import figure
from bayesrepair.data.ages import as_span
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import Time
from bayesrepair.mle.growth.modes import GivenModes, Programme, programme
from bayesrepair.mle.growth.timeline import GrowthTimeline
from bayesrepair.processes.binding import require_fleet

STAGES = ("demonstrated", "projected", "potential")


@dataclass(frozen=True, eq=False, repr=False)
class CrowExtended(Result):
    """Three estimates of one system's MTBF, in the fleet's unit.

    Attributes
    ----------
    demonstrated : float
        At the end of the test, before the delayed fixes.
    projected : float
        Once the BD modes that were seen are fixed.
    potential : float
        Were every BD mode found, and fixed as well as these.
    beta : float
        The shape of all the failures. It is taken as 1 unless there are BC modes.
    discovery_beta, discovery_rate : float
        The shape of the BD modes' first failures, and the rate of new BD modes at the end of the test.
    """

    demonstrated: float
    projected: float
    potential: float
    beta: float
    discovery_beta: float
    discovery_rate: float
    goal: float | None
    unbiased: bool
    fleet: Fleet
    _programme: Programme

    @property
    def modes(self) -> pd.DataFrame:
        """Each mode's `class`, `failures`, the total test time at its `first`, and its `effectiveness`."""
        return self._programme.modes.copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """Cautions."""
        rising = (
            f"New BD modes are not becoming rarer (their shape is {figure(self.discovery_beta)}), so the "
            "test has found few of them, and the projection may even lie below the demonstrated MTBF."
        )
        return (*self._programme.notes, rising) if self.discovery_beta >= 1 else self._programme.notes

    def _blocks(self) -> list[str]:
        unit = f" {self.fleet.unit}" if self.fleet.unit else ""
        now, soon, best = (figure(getattr(self, name), 4) for name in STAGES)
        lines = [
            f"The delayed fixes are projected to take the MTBF from {now} to {soon}{unit}. Finding and "
            f"fixing every BD mode would give {best}, the growth potential."
        ]
        if self.goal is not None:
            if self.projected >= self.goal:
                verdict = "is met by the projection"
            elif self.potential > self.goal:
                verdict = "needs more testing, to find more BD modes"
            else:
                verdict = "lies beyond the growth potential: it needs better fixes, or fixes to A modes"
            lines.append(f"The goal of {figure(self.goal, 4)}{unit} {verdict}.")
        return [
            *lines,
            f"{self._programme.census()} The fixes' mean effectiveness is "
            f"{figure(self._programme.delayed['effectiveness'].mean())}, and a new BD mode now comes every "
            f"{figure(1 / self.discovery_rate)}{unit}.",
            f"This is the Crow Extended model, with {'unbiased' if self.unbiased else 'maximum-likelihood'} "
            "shapes. It takes each effectiveness as known.",
            *self.notes,
        ]

    def _content(self) -> dict[str, Any]:
        names = (*STAGES, "beta", "discovery_beta", "discovery_rate", "goal", "unbiased", "modes")
        return {name: getattr(self, name) for name in names} | {"cautions": self.notes}


def growth_projection(
    fleet: Fleet,
    modes: GivenModes,
    *,
    goal: Time | None = None,
    unbiased: bool = True,
    concurrent: bool = False,
) -> CrowExtended:
    """Project the MTBF after a test's delayed fixes, by the Crow Extended model.

    Parameters
    ----------
    fleet : Fleet
        The test, with each failure's `mode`.
    modes : DataFrame, path or mapping
        A row for each `mode`, with its `class` and, for a BD mode, the `effectiveness`: the share of the
        mode's rate that its fix removes. The classes are A (never fixed), BC (fixed during the test) and BD
        (fixed after it). A mapping gives each mode "A", "BC" or an effectiveness.
    goal : float, optional
        An MTBF to compare with, in the fleet's unit.
    unbiased : bool
        Use the unbiased shapes, or else those of maximum likelihood.
    concurrent : bool
        Add up the running times of systems that started together but end at different ages.
    """
    require_fleet(fleet)
    goal = None if goal is None else require.number("goal", as_span(fleet, goal, "goal"), positive=True)
    found = programme(fleet, modes, concurrent)
    test, delayed = found.test, found.delayed
    beta = test.shape(unbiased, "failures") if (found.classes == "BC").any() else 1.0
    discovery_beta = GrowthTimeline(delayed["first"].to_numpy(), test.end).shape(unbiased, "BD modes")
    discovery = len(delayed) * discovery_beta / test.end
    demonstrated = len(test.times) * beta / test.end
    potential = demonstrated - float(delayed["effectiveness"] @ delayed["failures"]) / test.end
    if potential <= 0:
        raise EstimationError(
            "The delayed fixes would remove all of the demonstrated failure rate or more, so the Crow "
            "Extended model has no growth potential here. bayesrepair.growth_projection() has no such limit."
        )
    projected = potential + float(delayed["effectiveness"].mean()) * discovery
    mtbfs = 1 / demonstrated, 1 / projected, 1 / potential
    return CrowExtended(*mtbfs, beta, discovery_beta, discovery, goal, unbiased, fleet, found)
