"""The bootstrap test of one power law against a piecewise one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import figure, plural
from bayesrepair.classical.risk import ends_record
from bayesrepair.data.fleet import Fleet, with_failures
from bayesrepair.data.records import Events
from bayesrepair.mle.break_search import BreakSearch, smallest_segment
from bayesrepair.mle.fitting import fit
from bayesrepair.processes.baselines.piecewise import Piecewise, PiecewiseModel
from bayesrepair.processes.baselines.power_law import age_at_share
from bayesrepair.processes.binding import bind
from bayesrepair.processes.process import Process

_BUDGET = 600  # candidates in each search; the data and every replicate get the same


@dataclass(frozen=True, eq=False, repr=False)
class ChangeTest(Result):
    """A likelihood-ratio test of "no change".

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood over one power law.
    p_value : float
        How often a fleet with no change gains as much.
    breaks : tuple of float
        The known breaks, or the best ones found, in the fleet's unit.
    level : float
    replicates : int
        How many simulated fleets could be tested.
    seed : int
    notes : tuple of str
    fleet : Fleet
    """

    statistic: float
    p_value: float
    breaks: tuple[float, ...]
    level: float
    replicates: int
    seed: int
    notes: tuple[str, ...]
    fleet: Fleet | None = None

    @property
    def changed(self) -> bool:
        """Whether "no change" is rejected at significance 1 - `level`."""
        return self.p_value <= 1 - self.level + 1e-12

    def _content(self) -> dict[str, Any]:
        return figures(self, "changed")

    def _blocks(self) -> list[str]:
        verdict = "One power law is rejected" if self.changed else "No change is established"
        ages = " and ".join(figure(age, 4) for age in self.breaks)
        return [
            f"{verdict} at the {100 * (1 - self.level):g}% level (p = {self.p_value:.2g}).",
            f"Breaking at age {ages} gives a likelihood-ratio statistic of {figure(self.statistic)}. "
            f"The p-value is from {plural(self.replicates, 'simulated fleet')} with no change; "
            f"the seed is {self.seed}.",
            *self.notes,
        ]


def _simulated(fleet: Fleet, beta: float, rng: np.random.Generator) -> Fleet:
    """Place the fleet's failures anew under a power law, which frees the test from the level.

    A failure that ends an observation stays, since it is what put the end there.
    """
    windows = fleet._records.windows
    kept = fleet._records.failure_window[ends_record(fleet)]
    mean = (windows.end / fleet.max_age) ** beta * (1 - (windows.start / windows.end) ** beta)
    counts = rng.multinomial(fleet.n_failures - len(kept), mean / mean.sum())
    window = np.repeat(np.arange(len(windows)), np.where(windows.counted, 0, counts))
    start, end = windows.start[window], windows.end[window]
    drawn = age_at_share(start, end, rng.random(len(window)), beta)
    earliest = np.maximum(np.nextafter(start, np.inf), 1e-290 * end)
    age = np.r_[np.clip(drawn, earliest, end), windows.end[kept]]
    cycle = windows.cycle[np.r_[window, kept]]
    order = np.lexsort((age, cycle))
    return with_failures(fleet, Events.plain(cycle[order], age[order]), counts)


def _statistic(model: PiecewiseModel, fewest: int) -> tuple[float, np.ndarray]:
    """Return the statistic and its breaks. Where the likelihood has no maximum, its upper limit counts."""
    null, search = fit(model.fleet), BreakSearch(model, {}, fewest)
    start = np.array([np.log(null["beta"]) if axis.name == "beta" else 0.0 for axis in search.space.axes])
    known = model.process.breaks
    found = search.at(np.array([known]), start) if known else search.scan(_BUDGET, start)
    top = found.best(1)[0]
    return 2 * (float(found.loglik[top]) - null.loglik), found.tau[top]


def change_test(
    fleet: Fleet,
    process: Process | None = None,
    *,
    min_failures: int | None = None,
    replicates: int = 999,
    level: float = 0.9,
    seed: int | None = None,
) -> ChangeTest:
    """Test one power law against a piecewise one, with a bootstrap p-value.

    A χ² table does not apply to an unknown break, because the search finds a gain in any data. Each
    simulated fleet has the same windows and the same number of failures, and is searched in the same way.

    Parameters
    ----------
    fleet : Fleet
        The repair history.
    process : Piecewise, optional
        The alternative, with known or unknown breaks. By default, one unknown break.
    min_failures : int, optional
        The fewest failures that unknown breaks may leave in a segment. By default 3, or 5% if that is more.
    replicates : int
        Simulated fleets. No p-value can be below 1 / (replicates + 1).
    level : float
        "No change" is rejected at significance 1 - `level`.
    seed : int, optional
        The same seed gives the same p-value.
    """
    model = bind(Piecewise() if process is None else process, fleet)
    if not isinstance(model, PiecewiseModel):
        raise DataError(f"change_test needs a Piecewise process as the alternative; got {model.title}.")
    if model.process.breaks and min_failures is not None:
        raise DataError("min_failures limits the search for unknown breaks. With known ones, leave it out.")
    level, seed = require.probability("level", level), require.seed(seed)
    require.whole("replicates", replicates, max(19, int(np.ceil(1 / (1 - level) - 1e-9)) - 1))
    fewest = 0 if model.process.breaks else smallest_segment(fleet, min_failures)
    try:
        beta = fit(fleet)["beta"]
    except EstimationError as error:
        raise EstimationError(
            "The test simulates from one power law, which has no maximum-likelihood estimate for these data. "
            "Use bayesrepair.break_probabilities()."
        ) from error
    statistic, tau = _statistic(model, fewest)
    rng, simulated = require.generator(seed), []
    for _ in range(replicates):
        try:
            simulated.append(_statistic(model.on(_simulated(fleet, beta, rng)), fewest)[0])
        except EstimationError:
            continue
    if len(simulated) < replicates / 4:
        raise EstimationError(
            f"Only {len(simulated)} of {replicates} simulated fleets could be cut into segments, too few for "
            "a test. Lower min_failures, or use bayesrepair.break_probabilities()."
        )
    lost = replicates - len(simulated)
    notes = (f"Left out {plural(lost, 'simulated fleet')} with no estimate.",) if lost else ()
    # Counts repeat, and a tie must not be decided by where the searches stopped.
    p_value = (1 + np.count_nonzero(np.array(simulated) >= statistic - 1e-3)) / (1 + len(simulated))
    breaks = tuple(tau.tolist())
    return ChangeTest(statistic, float(p_value), breaks, level, len(simulated), seed, notes, fleet)
