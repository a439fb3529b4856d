"""The share of time that systems will be up."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._common import limits, require
from bayesrepair._common.errors import DataError
from bayesrepair._common.intervals import quantiles
from bayesrepair._common.text import figure, percent, percents, plural
from bayesrepair.data import units
from bayesrepair.data.ages import as_span, has_dates, time_unit
from bayesrepair.data.fleet import Fleet, with_records
from bayesrepair.data.units import Time
from bayesrepair.decisions.amounts import Exponential
from bayesrepair.decisions.forecasts import MOST_LISTED, describe
from bayesrepair.decisions.outages import Outages
from bayesrepair.decisions.repair_model import RepairModel, require_values
from bayesrepair.decisions.repairs import Repairs, has_values
from bayesrepair.decisions.schedule import Horizon, Schedule
from bayesrepair.decisions.shared import MOST_ROWS, Decision, labelled, provisos, share, warn
from bayesrepair.fits.predictor import Forecaster
from bayesrepair.processes.draws import NEW
from bayesrepair.processes.priors.distributions import Gamma, Prior, Reference
from bayesrepair.processes.priors.notation import as_prior

_BOUNDS = ["median", "lower", "upper"]
_CLOCKS = {
    "calendar": "Time is the calendar's: it runs on during repairs, and outages that overlap count once.",
    "running": "Ages stand still during repairs, so the horizon is time up, and all downtime comes on top.",
}


def _down_and_time(repairs: Repairs) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield some systems' time down and their whole time: (D, some)."""
    schedule, outages = repairs.schedule, repairs.outages
    spans = outages.spans(schedule.system, schedule.edges[:, -1])
    for some, down in repairs.each_system("downtime"):
        whole = spans[some] + down if outages.clock == "running" else spans[some]
        yield down, np.broadcast_to(whole, down.shape)


def _up(down: np.ndarray, time: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.clip(1 - down / time, 0, 1)


@dataclass(frozen=True, eq=False, repr=False)
class Availability(Decision):
    """The share of the horizon for which systems are up.

    Attributes
    ----------
    draws : DataArray
        The fleet's share of time up in each simulated future: (chain, draw).
    target, probability : float or None
        The target that was given, and the probability that the fleet meets it.
    mttr : DataArray
        The mean time to repair, in `unit`: (chain, draw).
    table : DataFrame
        Each system's `mean`, `median`, `lower` and `upper`, and its `probability` of meeting a target.
    observed : Series
        The classical `estimate`, which is the record's own share of time up, with its `lower` and `upper`
        confidence limits for exponential times. It describes the past, and its limits leave out chance.
    clock : str
        "calendar" or "running"; see `availability`.
    notes : tuple of str
        Cautions and assumptions.
    """

    draws: xr.DataArray
    target: float | None
    probability: float | None
    mttr: xr.DataArray
    table: pd.DataFrame
    observed: pd.Series
    clock: str
    unit: str | None
    level: float
    seed: int
    notes: tuple[str, ...]
    _repairs: Repairs

    @cached_property
    def by_system(self) -> xr.DataArray:
        """Each system's share of time up: (chain, draw, system). NaN for a system whose horizon is 0."""
        limits.check_size(
            self.draws.size * len(self.table), "by_system", "Use table, or choose with systems=."
        )
        shares = np.hstack([_up(*block) for block in _down_and_time(self._repairs)])
        return labelled(self._source, shares, "availability", system=self.table.index.to_numpy(dtype=object))

    def interval(self, *, level: float | None = None, side: str = "two") -> tuple[float, float]:
        """Return the bounds of the fleet's share. With ``side="lower"``, the first is a safe promise."""
        level = self.level if level is None else level
        _, lower, upper = quantiles(self.draws.values.ravel(), level, side, limits=(0, 1))
        return float(lower), float(upper)

    @property
    def _source(self) -> Forecaster:
        return self._repairs.schedule.fit

    def _content(self) -> dict[str, Any]:
        def bounds(draws: xr.DataArray) -> dict[str, float]:
            found = quantiles(draws.values.ravel(), self.level)
            return {"mean": float(draws.mean())} | dict(zip(_BOUNDS, found, strict=True))

        return self._figures() | {
            "availability": bounds(self.draws),
            "promise": self.interval(side="lower")[0],
            "mttr": bounds(self.mttr),
            "table": self.table if len(self.table) <= MOST_LISTED else None,
        }

    def _blocks(self) -> list[str | pd.DataFrame]:
        bounds = quantiles(self.draws.values.ravel(), self.level)
        median, lower, upper, promise = percents(*bounds, self.interval(side="lower")[0])
        answer = (
            f"Availability of {describe(self._repairs.schedule)}: {median} ({share(self.level)}: "
            f"{lower} to {upper}). With probability {share(self.level)} it is at least {promise}."
        )
        blocks: list[str | pd.DataFrame] = [answer]
        if self.target is not None and self.probability is not None:
            each = self.table["probability"].dropna()
            ends = " to ".join(dict.fromkeys(map(percent, (each.min(), each.max()))))
            blocks.append(
                f"The target of {share(self.target)} is met with probability {percent(self.probability)}"
                + (f" for the fleet, and {ends} for a single system." if len(each) > 1 else ".")
            )
        centre, low, high = map(figure, quantiles(self.mttr.values.ravel(), self.level))
        spread = "" if low == high else f" ({share(self.level)}: {low} to {high})"
        blocks.append(f"The mean time to repair is {centre} {self.unit or 'time units'}{spread}.")
        if self.observed.notna().all():
            estimate, lower, upper = percents(*self.observed)
            blocks.append(
                f"Over the record, systems were up {estimate} of the time (classical {share(self.level)} "
                f"limits: {lower} to {upper})."
            )
        blocks += [*provisos(self._source), *self.notes]
        return [*blocks, self.table] if 1 < len(self.table) <= MOST_ROWS else blocks


def _exponential(repairs: Repairs, values: np.ndarray, prior: Prior) -> Exponential:
    """Return exponential repair times, whose rate has a gamma posterior."""
    known, size = values[~np.isnan(values)], len(repairs.counts)
    shape, rate = (prior.shape, prior.rate) if isinstance(prior, Gamma) and repairs.bayesian else (0.0, 0.0)
    if not shape:
        require_values(values, "downtime")
    shape, rate = shape + len(known), rate + known.sum()
    gamma = (
        repairs.rng("downtime model").gamma(shape, size=size) if repairs.bayesian else np.full(size, shape)
    )
    return Exponential(rate / np.maximum(gamma, 1e-100))


def _timed(fleet: Fleet, repair_time: Any) -> Fleet:
    """Return the fleet with its downtime in hours, if only a duration such as "8 hours" gives it a unit."""
    records = fleet._records
    if units.seconds_in(time_unit(fleet)) or has_values(records.failures.downtime) or not has_dates(fleet):
        return fleet
    return with_records(fleet, downtime_unit="hours") if "duration" in units.kinds_in(repair_time) else fleet


def _models(repairs: Repairs, repair_time: Any, repair_prior: Any) -> tuple[RepairModel, RepairModel]:
    """Return the model of the time down that a failure adds, and that of its length, with the notes."""
    outages = repairs.outages

    def exponential(law: Exponential, how: str) -> RepairModel:
        model = RepairModel.uniform(law, np.empty(0), repairs.fleet.n_systems, len(repairs.modes.names))
        return replace(model, notes=(f"Repair times are taken as exponential, with {how}.",))

    if repair_time is not None:
        if repair_prior is not None:
            raise DataError("Give repair_time or repair_prior, not both.")
        mean = as_span(repairs.fleet, units.in_unit("repair_time", repair_time, outages.unit), "repair_time")
        law = Exponential(np.full(len(repairs.counts), require.number("repair_time", mean)))
        given = exponential(law, "the mean that was given")
        return given, given
    if repair_prior is not None:
        prior = Reference() if repair_prior == "reference" else as_prior(repair_prior)
        if not isinstance(prior, Gamma | Reference):
            raise DataError(f'repair_prior must be a Gamma prior or "reference"; got {repair_prior!r}.')
        added, length = (
            exponential(_exponential(repairs, values, prior), f"{prior!r} on their rate")
            for values in (outages.added, outages.length)
        )
        return added, length
    added = repairs.model("downtime")
    if not (overlaps := int((outages.added < outages.length).sum())):
        return added, added
    length = repairs.learn("downtime", outages.length)
    note = f"In the record, {plural(overlaps, 'outage')} began while the system was already down."
    return added, replace(length, notes=(*length.notes, note))


def _mean_time_to_repair(repairs: Repairs, model: RepairModel) -> np.ndarray:
    """Return the mean length of the repairs to come, in each future: (D,)."""
    schedule, by_mode = repairs.schedule, repairs.expected_by("failures", "mode") + 1e-100
    scale = model.systems.average(schedule.system, schedule.expected, schedule.futures, repairs.rng("timing"))
    return np.average(model.mode_means, axis=1, weights=by_mode) * scale


def availability(
    fit: Forecaster,
    horizon: Horizon,
    *,
    target: float | None = None,
    clock: str | None = None,
    repair_time: Time | None = None,
    repair_prior: Prior | str | None = None,
    systems: Iterable[object] | str | None = None,
    new_systems: int = 0,
    covariates: pd.DataFrame | Mapping[str, Any] | None = None,
    level: float = 0.9,
    seed: int | None = None,
) -> Availability:
    """Predict the share of time up, for each system and for the fleet.

    The doubt is that about the number of failures, the length of each repair, and how long repairs run.

    Parameters
    ----------
    fit : Outlook or Fit
        A classical fit gives the plug-in answer.
    horizon : float, list or mapping
        Further age, in the fleet's unit, as in `forecast`.
    target : float, optional
        A share of time up, such as 0.98, whose probability is wanted.
    clock : {"calendar", "running"}, optional
        On the calendar, time runs on during repairs, and outages that overlap count once. On the running
        clock, ages stand still, and the share is horizon / (horizon + downtime). By default it is the
        calendar if the fleet has dates, or ages in days or a longer unit.
    repair_time : float or duration, optional
        The mean of exponential repair times, to use in place of the record's downtime. A number is in the
        fleet's unit if that is one of time, and otherwise in that of the record's downtime.
    repair_prior : Gamma or "reference", optional
        Take the record's repair times as exponential, with this prior on their rate. It helps with very few.
    systems, new_systems, covariates, level, seed
        As in `forecast`. With the same seed and the default clock, that has the same futures.

    Examples
    --------
    >>> import bayesrepair as br
    >>> view = br.outlook(br.datasets.load("pump_orders"), seed=1)
    >>> print(br.availability(view, horizon=365, target=0.98, seed=1))
    Availability of 8 systems over the next 365 days: 99...
    """
    target = None if target is None else require.probability("target", target)
    level, seed = require.probability("level", level), require.seed(seed)
    schedule = Schedule.make(fit, horizon, systems, new_systems, covariates=covariates)
    outages = Outages.of(_timed(fit.fleet, repair_time), clock)
    if not schedule.edges[:, -1].any():
        raise DataError("horizon must be greater than 0 for at least one system.")
    repairs = replace(Repairs.draw(schedule, seed), stated_outages=outages)
    added, length = _models(repairs, repair_time, repair_prior)
    repairs, notes = replace(repairs, stated={"downtime": added}), length.notes
    down, time, rows = 0.0, 0.0, []
    for lost, whole in _down_and_time(repairs):
        down, time, up = down + lost.sum(axis=1), time + whole.sum(axis=1), _up(lost, whole)
        met = np.where(np.isnan(up[0]), np.nan, (up >= (target or 0)).mean(axis=0))
        rows.append(np.vstack([up.mean(axis=0), quantiles(up, level), met]).T)
    index = pd.Index(schedule.names, name="system")
    table = pd.DataFrame(np.vstack(rows), index, ["mean", *_BOUNDS, "probability"])
    if still := int(np.count_nonzero(outages.remaining[schedule.system[schedule.system != NEW]])):
        notes += (f"The record ends with {plural(still, 'system')} down, and the rest of that time counts.",)
    cautions = schedule.cautions("The forecast") + schedule.runaway(repairs.counts.sum(axis=1))
    warn(cautions)
    draws = _up(np.asarray(down), np.asarray(time))
    return Availability(
        labelled(fit, draws, "availability"),
        target,
        None if target is None else float(np.mean(draws >= target)),
        labelled(fit, _mean_time_to_repair(repairs, length), "mttr"),
        table if target else table.drop(columns="probability"),
        pd.Series(outages.observed(level), ["estimate", "lower", "upper"]),
        outages.clock,
        outages.unit,
        level,
        seed,
        (*cautions, *schedule.assumptions, _CLOCKS[outages.clock], *notes),
        repairs,
    )
