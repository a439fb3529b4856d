"""What a forecast's failures are, what they cost and how long they keep systems down."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrepair._common import limits
from bayesrepair._common.errors import DataError
from bayesrepair._common.text import figure, plural
from bayesrepair.data import ages
from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.decisions import amounts
from bayesrepair.decisions.amount_drift import CHANGING, LASTING, draw_factor
from bayesrepair.decisions.amounts import Law, Weighted
from bayesrepair.decisions.mode_split import ModeSplit, own_modes
from bayesrepair.decisions.outages import Outages
from bayesrepair.decisions.schedule import Schedule, stream
from bayesrepair.fits.fit import Fit
from bayesrepair.fits.predictor import predictor_of

_STREAMS = ("split", "modes", "cost", "downtime", "bills", "outages", "timing")
_CURES = {
    "cost": "Add a column `cost`, or give repair_cost to budget().",
    "downtime": "Add a column `downtime` or the two times of each outage, or give repair_time to "
    "availability().",
}
_FEW = 10  # values; so few say little of how large one can be
_MOVED, _LIKELY = 1.15, 0.7  # a change of scale that is worth a sentence, and how probable it must be


def has_values(values: np.ndarray) -> bool:
    """Say whether any failure has a cost, or a downtime."""
    return not np.isnan(values).all()


def require_values(values: np.ndarray, kind: str) -> None:
    """Refuse a record that gives no "cost", or no "downtime"."""
    if not has_values(values):
        raise DataError(f"The data give no {kind} for any failure. {_CURES[kind]}")


def _in_time_order(fleet: Fleet) -> np.ndarray:
    """Return the exact failures by date, or without dates by how far through its system's record each is."""
    records = records_of(fleet)
    time = records.cycles.offset[records.failures.cycle] + records.failures.age
    if ages.has_dates(fleet):
        when = ages.dates_of(fleet).moment_at(records.failure_system, time)
    else:
        when = (
            time / (records.cycles.offset[records.last_cycle] + records.current_age)[records.failure_system]
        )
    return np.argsort(when, kind="stable")


@dataclass(frozen=True, eq=False)
class Repairs:
    """The repairs in each future. `counts` is (D, periods); `column` may name other modes than the fit's."""

    schedule: Schedule
    counts: np.ndarray
    seed: int
    column: str | None = None

    @classmethod
    def draw(cls, schedule: Schedule, seed: int) -> "Repairs":
        """Draw the fleet's failures in each period."""
        # Where by_system will be refused, the total has no parts to agree with, and can take the short cut.
        too_many = schedule.futures * len(schedule.system) > limits.MAX_STORED_VALUES
        return cls(schedule, (schedule.totals if too_many else schedule.summed)(stream(seed)), seed)

    def rng(self, purpose: str) -> np.random.Generator:
        """Each purpose has its own numbers, so the order in which answers are asked for changes nothing."""
        return np.random.default_rng([stream(self.seed), 1 + _STREAMS.index(purpose)])

    @property
    def fleet(self) -> Fleet:
        return self.schedule.fit.fleet

    @property
    def bayesian(self) -> bool:
        return predictor_of(self.schedule.fit).bayesian

    @cached_property
    def split(self) -> ModeSplit:
        return ModeSplit.of(self.schedule.fit, self.column, len(self.counts), self.rng("split"))

    @cached_property
    def mode_counts(self) -> np.ndarray:
        """Each mode's failures: (D, periods, K)."""
        return self.split.counts(self.schedule, self.counts, self.rng("modes"))

    def _factor(self, values: np.ndarray, by_mode: bool, rng: np.random.Generator) -> np.ndarray:
        """Draw the scale of the coming repairs, over that of the record's."""
        if not self.bayesian:
            return np.ones(len(self.counts))
        if by_mode:
            # The modes' own trends already allow for a change in their mix.
            code, size = self.split.code, len(self.split.names)
            mean = np.bincount(code, abs(np.nan_to_num(values)), size) + np.nanmean(abs(values))
            values = (
                values / np.maximum(mean / (np.bincount(code, ~np.isnan(values), size) + 1), 1e-300)[code]
            )
        values = values[_in_time_order(self.fleet)]
        ahead = float(np.median(self.counts.sum(axis=1))) * np.mean(~np.isnan(values))
        prior = LASTING if isinstance(self.schedule.fit, Fit) else CHANGING
        return draw_factor(values[~np.isnan(values)], ahead, len(self.counts), rng, prior)

    def mode_laws(self, values: np.ndarray, purpose: str) -> Iterator[Weighted]:
        """Yield the law of one repair of each mode, given each exact failure's value."""
        rng = self.rng(purpose)
        factor, split = self._factor(values, True, rng), self.split
        laws = amounts.by_mode(
            values, split.code, len(split.names), len(factor), rng if self.bayesian else None
        )
        return (law.scaled(factor) for law in laws)

    def law(self, values: np.ndarray, purpose: str) -> Weighted:
        """Return the law of one repair of any mode."""
        if own_modes(self.schedule.fit):
            return amounts.mixture(list(self.mode_laws(values, purpose)), self.split.shares(self.schedule))
        rng, known = self.rng(purpose), values[~np.isnan(values)]
        factor = self._factor(values, False, rng)
        law = (
            amounts.doubted(known, len(factor), rng) if self.bayesian else amounts.as_seen(known, len(factor))
        )
        return law.scaled(factor)

    def by_mode(self, values: np.ndarray, kind: str) -> Iterator[np.ndarray]:
        """Yield each mode's "cost" or "downtime" in each period: (D, periods)."""
        require_values(values, kind)
        rng = self.rng("bills")
        for k, law in enumerate(self.mode_laws(values, kind)):
            yield amounts.totals(law, self.mode_counts[..., k], rng)

    @cached_property
    def cost(self) -> np.ndarray:
        """The fleet's cost in each period: (D, periods)."""
        costs = records_of(self.fleet).failures.cost
        require_values(costs, "cost")
        if own_modes(self.schedule.fit):
            return sum(self.by_mode(costs, "cost"), np.zeros(1))
        return amounts.totals(self.law(costs, "cost"), self.counts, self.rng("bills"))

    def down(self, outages: Outages, law: Law) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield some of the systems at a time, with the time that each is down: (D, some)."""
        schedule, rng, start = self.schedule, self.rng("outages"), 0
        for block in schedule.blocks(stream(self.seed)):
            rows = slice(start, start := start + block.shape[1])
            system, running = schedule.system[rows], schedule.edges[rows, -1]
            yield rows, outages.draw(law, block.sum(axis=2), system, running, rng)

    def downtime(self, outages: Outages) -> np.ndarray:
        """Return the fleet's time down: (D,)."""
        require_values(outages.length, "downtime")
        parts = self.down(outages, self.law(outages.added, "downtime"))
        return sum((down.sum(axis=1) for _, down in parts), np.zeros(1))

    def notes(
        self, values: np.ndarray, kind: str, unit: str | None = None, by_mode: bool = False
    ) -> tuple[str, ...]:
        """Say what the "cost" or the "downtime" of a repair rests on."""
        known = values[~np.isnan(values)]
        odd = {"zero": (known == 0).sum(), "credit": (known < 0).sum()}
        mean = f"{figure(known.mean())} {unit or ''}".rstrip()
        among = " and ".join(plural(int(count), name) for name, count in odd.items() if count)
        lines = [
            f"The {kind} of a repair is learnt from {plural(len(known), 'value')} with a mean of "
            f"{mean}{f', among them {among}' if among else ''}."
        ]
        if by_mode := by_mode or own_modes(self.schedule.fit) is not None:
            lines.append("Each mode uses its own.")
        if blank := self.fleet.n_failures - len(known):
            lines.append(f"A blank ({plural(blank, 'failure')}) is taken to be like the rest, not as 0.")
        top = known.max() / max(known[known > 0].sum(), 1e-300)
        if len(known) < _FEW:
            lines.append("So few say little of how large one can be: the upper bound may be too low.")
        elif top > 0.2:
            lines.append(f"One repair, of {figure(known.max())}, makes up {top:.0%} of their total.")
        factor = self._factor(values, by_mode, self.rng(kind))
        moved = float(factor.mean())
        if not 1 / _MOVED < moved < _MOVED and np.mean((factor > 1) == (moved > 1)) > _LIKELY:
            lines.append(
                f"Lately it has been about {moved:.2g} times that of the whole record, and the forecast "
                "follows."
            )
        return (" ".join(lines),)
