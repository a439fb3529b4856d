"""The one set of futures: failures by system, period and mode, each with its cost and its downtime.

They are too many to keep. So they are drawn again from the seed for each question, a batch at a time, and
added up. D is the number of futures, S that of the systems, P of the periods and K of the modes.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bayesrepair._common import limits
from bayesrepair._common.errors import unknown
from bayesrepair.data.fleet import Fleet
from bayesrepair.decisions.mode_split import Modes, ModeSplit
from bayesrepair.decisions.outages import MOST_PLACED, Outages, cut_to_span
from bayesrepair.decisions.repair_model import RepairModel, require_values
from bayesrepair.decisions.schedule import Schedule, stream
from bayesrepair.fits.predictor import predictor_of
from bayesrepair.processes.draws import NEW, slices

MEASURES = ("failures", "cost", "downtime")
_STREAMS = ("shares", "modes", "cost model", "downtime model", "cost", "downtime", "timing")
_BATCH = 500_000  # about how many repairs are held at once


def has_values(values: np.ndarray) -> bool:
    """Say whether any failure has a cost, or a downtime."""
    return not np.isnan(values).all()


class Batch(NamedTuple):
    """Rows of failures that share a future, a system (its place in the schedule), a period and a mode.

    `values` has each row's amount of each measure.
    """

    future: np.ndarray
    system: np.ndarray
    period: np.ndarray
    mode: np.ndarray
    values: dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Repairs:
    """The repairs in each future.

    Attributes
    ----------
    counts : (D, P)
        The fleet's failures.
    pooled : bool
        Whether `counts` was drawn without each system's part, to save time.
    column : str or None
        The column that names the modes, if not the fit's own.
    stated : mapping
        A model for "cost" or "downtime", in place of the record's.
    stated_outages : Outages or None
        The record's outages, if not on the default clock.
    """

    schedule: Schedule
    counts: np.ndarray
    seed: int
    pooled: bool = False
    column: str | None = None
    stated: Mapping[str, RepairModel] = field(default_factory=dict)
    stated_outages: Outages | None = None
    _models: dict[str, RepairModel] = field(default_factory=dict, init=False)
    _sums: dict[tuple[str, str], np.ndarray] = field(default_factory=dict, init=False)

    @classmethod
    def draw(cls, schedule: Schedule, seed: int, *, pooled: bool = False) -> "Repairs":
        """Draw the fleet's failures in each period."""
        # Where by_system will be refused, the total has no parts to agree with, and can take the short cut.
        pooled = pooled or schedule.futures * len(schedule.system) > limits.MAX_STORED_VALUES
        return cls(schedule, (schedule.totals if pooled else schedule.summed)(stream(seed)), seed, pooled)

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
    def modes(self) -> Modes:
        return Modes.of(self.schedule.fit, self.column)

    @cached_property
    def split(self) -> ModeSplit:
        return ModeSplit.of(self.modes, self.schedule, self.rng("shares"))

    @cached_property
    def outages(self) -> Outages:
        return self.stated_outages or Outages.of(self.fleet)

    def recorded(self, measure: str) -> np.ndarray:
        """Return each exact failure's "cost", or the "downtime" that it added; NaN where blank."""
        return self.fleet._records.failures.cost if measure == "cost" else self.outages.added

    def learn(self, measure: str, values: np.ndarray) -> RepairModel:
        """Return the model of "cost" or "downtime" that these values of the exact failures give."""
        require_values(values, measure)
        ahead, rng = float(np.median(self.counts.sum(axis=1))), self.rng(f"{measure} model")
        model = RepairModel.learn(self.schedule.fit, values, self.modes, ahead, rng)
        unit = self.outages.unit if measure == "downtime" else None
        return model.described(measure, self.fleet.n_failures, unit)

    def model(self, measure: str) -> RepairModel:
        """Return the model of a repair's "cost" or "downtime"."""
        if measure not in self._models:
            self._models[measure] = self.stated.get(measure) or self.learn(measure, self.recorded(measure))
        return self._models[measure]

    def priced(self, repair_cost: ArrayLike | None) -> "Repairs":
        """Return the same failures at a user's cost, or sample of costs; with None, at the record's."""
        if repair_cost is None:
            return self
        model = RepairModel.stated(
            self.schedule.fit, repair_cost, len(self.modes.names), self.rng("cost model")
        )
        return replace(self, stated={"cost": model})

    def expected(self, measure: str, systems: slice) -> np.ndarray:
        """Return what some of the systems are expected to have by mode, whatever the seed: (some, K).

        Downtime counts whole repairs here, even where they outlast the horizon.
        """
        failures = self.schedule.expected[systems, None] * self.split.mean_shares(systems)
        if measure == "failures":
            return failures
        model = self.model(measure)
        return failures * np.outer(model.systems.expected(self.schedule.system[systems]), model.mode_expected)

    def expected_by(self, measure: str, by: str) -> np.ndarray:
        """Return `expected`, added up for each "system" or for each "mode"."""
        blocks = slices(len(self.schedule.system), _BATCH // len(self.modes.names))
        parts = (self.expected(measure, some) for some in blocks)
        if by == "system":
            return np.concatenate([part.sum(axis=1) for part in parts])
        return sum((part.sum(axis=0) for part in parts), np.zeros(1))

    def fleet_shares(self) -> np.ndarray:
        """Return the modes' shares of all the systems' failures, without each system's own luck: (D, K)."""
        split = self.split
        weights = np.bincount(split.group, self.schedule.expected + 1e-100)
        drawn = np.einsum("g,gpdk->dk", weights, split.shares) / split.shares.shape[1]
        shares = drawn * (self.expected_by("failures", "mode") + 1e-100) / (drawn.mean(axis=0) + 1e-200)
        return shares / shares.sum(axis=1, keepdims=True)

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield some of the systems at a time, with their failures: (D, some, P)."""
        start = 0
        for block in self.schedule.blocks(stream(self.seed)):
            yield slice(start, start + block.shape[1]), block
            start += block.shape[1]

    def _batches(self, measures: Sequence[str]) -> Iterator[tuple[slice, Batch]]:
        """Yield all the repairs, each batch with the slice of the systems that it is from."""
        rngs = {name: self.rng(name) for name in ("modes", *MEASURES[1:])}
        amounts = [name for name in measures if name != "failures"]
        on_calendar = "downtime" in amounts and self.outages.clock == "calendar"
        for some, block in self._blocks():
            system = self.schedule.system[some]
            scales = {name: self.model(name).systems.draw(system, len(block), rngs[name]) for name in amounts}
            for batch in _by_mode(self.split, block, some.start, rngs["modes"]):
                values, place = dict(batch.values), batch.system - some.start
                for name in amounts:
                    if name == "downtime" and on_calendar:
                        values[name] = self._time_down(batch, some, scales[name], rngs[name])
                    else:
                        drawn = self.model(name).draw(
                            batch.future, batch.mode, values["failures"], rngs[name]
                        )
                        values[name] = drawn * scales[name][batch.future, place]
                yield some, batch._replace(values=values)
            if on_calendar:
                yield some, self._still_down(some)

    def _spans(self, some: slice) -> tuple[np.ndarray, np.ndarray]:
        """Return some systems' horizons on the calendar, and how much of each an open outage takes."""
        system = self.schedule.system[some]
        spans = self.outages.spans(system, self.schedule.edges[some, -1])
        return spans, np.minimum(np.where(system == NEW, 0, self.outages.remaining[system]), spans)

    def _time_down(
        self, batch: Batch, some: slice, scale: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the time down that each row's failures bring within the horizon, on the calendar."""
        count = batch.values["failures"]
        # Outages are placed in time one by one, unless a row has too many for that to matter.
        copies = np.where(count <= MOST_PLACED, count, 1).astype(int)
        row = np.repeat(np.arange(len(count)), copies)
        future, place, each = batch.future[row], batch.system[row] - some.start, (count / copies)[row]
        length = self.model("downtime").draw(future, batch.mode[row], each, rng) * scale[future, place]
        spans, before = self._spans(some)
        usual = self.expected("downtime", some).sum(axis=1) / np.maximum(spans, 1e-300)
        down = cut_to_span(future, place, length, each > 1, spans, before, usual, rng)
        return np.bincount(row, down, len(count))

    def _still_down(self, some: slice) -> Batch:
        """Return the rest of the outages that are open at the end of the record, in every future."""
        before = self._spans(some)[1]
        future, place = np.nonzero(np.broadcast_to(before, (len(self.counts), len(before))))
        mode = self.modes.code[self.outages.open_failure[self.schedule.system[some][place]]]
        return Batch(future, some.start + place, 0 * place, mode, {"downtime": before[place]})

    def _pooled_batches(self, measures: Sequence[str]) -> Iterator[Batch]:
        """Yield the repairs of all systems as if they were one, with their average shares and cost."""
        shares, rng = self.fleet_shares(), self.rng("cost")
        split = ModeSplit(np.zeros(1, int), shares[None, None], shares.mean(axis=0)[None])
        if model := self.model("cost") if "cost" in measures else None:
            scale = model.systems.average(self.schedule.system, self.schedule.expected, len(shares), rng)
        for batch in _by_mode(split, self.counts[:, None], 0, self.rng("modes")):
            if model:
                drawn = model.draw(batch.future, batch.mode, batch.values["failures"], rng)
                batch.values["cost"] = drawn * scale[batch.future]
            yield batch

    def add_up(self, measures: Collection[str]) -> None:
        """Work out the sums of these measures by period and by mode, in one pass over the futures."""
        wanted = [name for name in measures if (name, "mode") not in self._sums]
        if self.pooled and "downtime" in wanted and len(wanted) > 1:
            self.add_up(["downtime"])  # which depends on each system's own horizon, and cannot be pooled
            wanted.remove("downtime")
        if not wanted:
            return
        widths = {"period": self.schedule.periods, "mode": len(self.modes.names)}
        sums = {
            (name, by): np.zeros(len(self.counts) * width) for name in wanted for by, width in widths.items()
        }
        pooled = self.pooled and "downtime" not in wanted
        for batch in self._pooled_batches(wanted) if pooled else (x for _, x in self._batches(wanted)):
            for by, width in widths.items():
                cell = batch.future * width + getattr(batch, by)
                for name in batch.values.keys() & wanted:
                    np.add.at(sums[name, by], cell, batch.values[name])
        self._sums.update({key: x.reshape(len(self.counts), -1) for key, x in sums.items()})

    def each_system(self, measure: str) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield some of the systems at a time, with their sums of a measure: (D, some)."""
        if measure == "failures":  # these need no modes
            yield from ((some, block.sum(axis=2)) for some, block in self._blocks())
            return
        for some, batches in groupby(self._batches([measure]), key=lambda pair: pair[0]):
            sums = np.zeros((len(self.counts), some.stop - some.start))
            for _, batch in batches:
                cell = batch.future * sums.shape[1] + batch.system - some.start
                np.add.at(sums.reshape(-1), cell, batch.values[measure])
            yield some, sums

    def sums(self, measure: str, by: str) -> np.ndarray:
        """Return a measure in each future, for each "system", "period" or "mode": (D, S or P or K)."""
        if measure not in MEASURES:
            raise unknown("measure", measure, MEASURES)
        if by not in (parts := ("system", "period", "mode")):
            raise unknown("breakdown", by, parts)
        if (measure, by) == ("failures", "period"):
            return self.counts
        if by != "system":
            self.add_up([measure])
            return self._sums[measure, by]
        cure = "Use the total or system_table(), or forecast some of the systems with systems=."
        limits.check_size(len(self.counts) * len(self.schedule.system), "by_system", cure)
        return np.hstack([sums for _, sums in self.each_system(measure)])


def _by_mode(split: ModeSplit, counts: np.ndarray, first: int, rng: np.random.Generator) -> Iterator[Batch]:
    """Split the counts, (D, some, P), of the systems from place `first` on, a few whole futures at a time."""
    modes = split.shares.shape[-1]
    work = np.minimum(counts, MOST_PLACED * modes).sum(axis=(1, 2))
    if split.own is not None:
        work += np.count_nonzero(counts, axis=(1, 2)) * np.diff(split.own.failures.indptr).max() / 4
    cuts = np.flatnonzero(np.diff(work.cumsum() // _BATCH)) + 1
    for start, stop in pairwise([0, *cuts, len(counts)]):
        future, system, period = np.nonzero(counts[start:stop])
        count = np.minimum(counts[start:stop][future, system, period], 1e200)
        future, system = future + start, system + first
        which, mode, size = split.draw(future, system, period, count, rng)
        yield Batch(future[which], system[which], period[which], mode, {"failures": size})
