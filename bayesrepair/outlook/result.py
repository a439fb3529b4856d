"""The outlook as its user sees it."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing
from bayesrepair._common.intervals import quantiles, stated
from bayesrepair._common.limits import check_size
from bayesrepair._common.notes import warn
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import figure, percent, plural
from bayesrepair.data import changes
from bayesrepair.data.ages import as_datetimes, usage_of
from bayesrepair.data.fleet import Fleet, headline
from bayesrepair.data.units import DAY
from bayesrepair.fits import storage
from bayesrepair.fits.predictor import Forecaster
from bayesrepair.outlook import storing
from bayesrepair.outlook.attributes import Columns, Register
from bayesrepair.outlook.drawing import allot, draw
from bayesrepair.outlook.effects import COLUMNS, VINTAGE
from bayesrepair.outlook.futures import Futures
from bayesrepair.outlook.learning import learn
from bayesrepair.outlook.levels import HALF_LIVES
from bayesrepair.outlook.rounding import spread_out
from bayesrepair.outlook.stages import STAGES, Stages, stage_moments
from bayesrepair.outlook.wander import BURST, WALK, Tuning, weights
from bayesrepair.processes.terms import season

_MEANINGS = {
    "power_law": "one {} throughout",
    "unusual_start": "one {}, after an unusual start",
    "bursts": "one {} with bursts that pass",
    "drift": "a level that drifts",
    "drift_and_bursts": "a level that drifts, with bursts",
}
_FAMILY = np.r_[0, 1 + (BURST[1:] > 0) + 2 * (WALK[1:] > 0)]
_BOUNDS = ["median", "lower", "upper"]
_FEW = 10  # with fewer failures than this, the priors set most of the width
_MOST_ROWS = 12
_MOST_LISTED = 5000  # in JSON


@dataclass(frozen=True, eq=False, repr=False)
class Outlook(Forecaster, Result):
    """The recommended source of forecasts: pass it to `forecast`, `spares`, `warranty` or `next_failure`.

    Attributes
    ----------
    fleet : Fleet
    models : DataFrame
        For each kind of model: its `weight` in the forecast, its `prior` weight, and its `log_evidence`
        against the plain power law.
    half_life : float
        The share of a system's record after which a failure counts half towards that system's own level.
        It is infinite where old failures count in full.
    seed : int
        The seed that repeats these draws.
    attributes : DataFrame
        For each attribute in use: whether it `mattered`, the `ratio` of the rates at its `worst` and `best`
        values (setting aside 1% of the systems at either end), and its `log_evidence` against no effect.
    """

    fleet: Fleet
    models: pd.DataFrame
    half_life: float
    seed: int
    attributes: pd.DataFrame
    _futures: Futures
    _past: np.ndarray  # (D, stages), in the terms of `Paths.path`
    _past_level: np.ndarray  # (systems,): the levels by which that is multiplied
    _by_date: bool

    @property
    def _predictor(self) -> Futures:
        return self._futures

    @property
    def notes(self) -> tuple[str, ...]:
        """Cautions about the attributes and sizes."""
        return self._futures.notes

    def _rates(self, ahead: int) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the past stages and some to come, with draws of the rate for a system in each."""
        fleet, futures = self.fleet, self._futures
        stages, curve = Stages.of(spread_out(fleet), self._by_date), futures.curve
        length, step = stages.end - stages.start, stages.span / STAGES
        time = np.r_[np.bincount(stages.stage, length, STAGES), np.full(ahead, stages.pace.sum() / STAGES)]
        time = np.maximum(time, 1e-300) * fleet.max_age
        each = self._past_level[stages.system] * curve.exposure(stages.start, stages.end)
        ages = fleet._records.current_age / fleet.max_age + np.outer(
            np.arange(ahead + 1) / STAGES, stages.pace
        )
        past = self._past * np.bincount(stages.stage, each, STAGES)
        coming = futures.paths.path[:, :ahead] * (curve.exposure(ages[:-1], ages[1:]) @ futures.levels.mean)
        seen = np.r_[np.bincount(stages.stage, stages.shared_out(length), STAGES), np.full(ahead, np.nan)]
        edges = np.r_[-np.cumsum(stages.lengths[::-1])[::-1], step * np.arange(ahead + 1)] * fleet.max_age
        table = pd.DataFrame({"start": edges[:-1], "end": edges[1:], "observed": seen / time})
        return table, np.hstack([past, coming]) / time

    def rate_table(self, *, level: float = 0.9) -> pd.DataFrame:
        """Return the fleet's failure rate in 16 stages of its record, and in 8 more to come.

        Rates are failures a system in a unit of time: `observed`, and the `median`, `lower` and `upper` of
        the rate behind them. `start` and `end` are running time from the end of the record, so the past is
        negative. A dated fleet's stages are periods of the calendar. Otherwise a stage is the same share of
        each system's record, at typical times.
        """
        table, rates = self._rates(STAGES // 2)
        table[_BOUNDS] = quantiles(rates, level).T
        return table

    def system_table(self, *, level: float = 0.9) -> pd.DataFrame:
        """Return each system's `failures`, and its present rate over an average system's at the same age.

        The ratio has a `median`, a `lower` and an `upper`. Its `mean` comes from a formula: rank by that.
        """
        futures = self._futures
        bounds = np.empty((self.fleet.n_systems, 3))
        for places, drawn in futures.drawn_levels(np.arange(len(bounds))):
            bounds[places] = quantiles(drawn.T.astype(float), level).T
        table = self.fleet.summary()[["failures"]]
        table[[*_BOUNDS, "mean"]] = (
            np.column_stack([bounds, futures.levels.mean]) / futures.levels.mean.mean()
        )
        return table

    def season_table(self, *, level: float = 0.9) -> pd.DataFrame:
        """Return the factor on the rate in each month: its `median`, `lower` and `upper`.

        The bounds allow for a month's own bursts, such as a hard frost. With no season, every factor is 1.
        """
        steps = (
            np.ones((1, season.STEPS)) if self._futures.paths.season is None else self._futures.paths.season
        )
        bounds = quantiles(season.by_month(steps[:, : season.STEPS]), level).T
        return pd.DataFrame(bounds, pd.Index(season.MONTHS, name="month"), _BOUNDS)

    def _season(self) -> str:
        factor = self.season_table()["median"]
        return (
            f"The record shows a yearly season, which forecasts follow: {factor.idxmax()} has "
            f"{factor.max():.2g} times the year's mean rate, and {factor.idxmin()} {factor.min():.2g} times. "
            "The rates here are the year's mean."
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the futures and the data to one netCDF file, which `bayesrepair.load` opens."""
        import xarray as xr

        parts = storing.flattened(self._futures) | {"past": self._past, "past_level": self._past_level}
        arrays = {name: x for name, x in parts.items() if isinstance(x, np.ndarray)}
        description = {
            "models": self.models.to_dict("index"),
            "attributes": self.attributes.to_dict("index"),
            "half_life": self.half_life,
            "seed": self.seed,
            "by_date": self._by_date,
            "futures": {name: x for name, x in parts.items() if name not in arrays},
        }
        group = xr.Dataset({name: ([f"{name}_{i}" for i in range(x.ndim)], x) for name, x in arrays.items()})
        storage.write(storage.Saved("outlook", self.fleet, description, {"outlook": group}), path)

    def _systems(self) -> str:
        spread = float(np.median(self._futures.levels.variety[self._futures.paths.method])) ** 0.5
        apart = ", apart from their attributes" if len(self.attributes) else ""
        if spread < 0.15:
            return f"The systems have failed much alike{apart}, so each one's own record counts for little."
        memory = "Old failures count as much as recent ones"
        if np.isfinite(self.half_life):
            memory = f"A failure counts half after {self.half_life:.0%} of a system's record"
        source = "Both figures come from how well they foretold which systems would fail next."
        if self.fleet.n_failures < _FEW:
            source = "Both figures are largely the priors'."
        return (
            f"Each system has its own level, and levels vary by about {spread:.0%} of their mean{apart}. "
            f"{memory}. {source}"
        )

    def _blocks(self, level: float = 0.9) -> list[str | pd.DataFrame]:
        fleet, rate = self.fleet, rate_ahead(self)
        per = 10 ** max(0, int(np.ceil(-np.log10(max(np.median(rate), 1e-15)))))
        unit = fleet.unit or "time units"
        blocks: list[str | pd.DataFrame] = [
            f"Outlook for {headline(fleet)}",
            f"The rate just ahead is {stated(rate * per, level)} failures a system in "
            f"{f'{per:,} {unit}' if per > 1 else 'one ' + unit.removesuffix('s')}. Over the whole record it "
            f"was {figure(per * fleet.n_failures / fleet.exposure)}.",
            *([] if self._futures.paths.season is None else [self._season()]),
            leaning(self),
            self.models.round(3).rename_axis(None) + 0.0,
        ]
        if self._futures.curve.bend is not None:
            blocks.append(_bend(self))
        if len(self.attributes):
            blocks += [mattered(self), self.attributes.round(2).rename_axis(None)]
        if fleet.n_systems > 1 and fleet.n_failures:
            blocks.append(self._systems())
            if fleet.n_systems <= _MOST_ROWS:
                key = f"Each system's present rate, over an average one's, with {100 * level:g}% intervals:"
                blocks += [key, self.system_table(level=level).round(2)]
        if fleet.n_failures < _FEW:
            blocks.append(
                f"With {plural(fleet.n_failures, 'failure')}, the width of a forecast rests largely on how "
                "much other fleets have changed."
            )
        if unused := [
            x for x in (*fleet.covariates, *changes.names(fleet)) if str(x) not in self.attributes.index
        ]:
            said = f"The covariates ({listing(unused)}) are not used: a system's record stands in for them."
            if fleet.covariates.shape[1] and not len(self.attributes) and not self.notes:
                said += " To learn from them, use outlook(covariates='all')."
            blocks.append(said)
        return [*blocks, *self.notes, f"The seed is {self.seed}."]

    def to_dict(self, level: float = 0.9) -> dict[str, Any]:
        """Return the models' weights, the rates and the systems' levels, as strict JSON takes them."""
        systems = self.system_table(level=level) if self.fleet.n_systems <= _MOST_LISTED else None
        tables = {"rates": self.rate_table(level=level), "systems": systems}
        tables["season"] = None if self._futures.paths.season is None else self.season_table(level=level)
        return self._plain({"process": {"name": "outlook"}, "level": level} | figures(self, "notes") | tables)


def options_of(view: Outlook) -> dict[str, Any]:
    """Return the `covariates` and `size` that would make this outlook again."""
    effects = view._futures.effects
    return {} if effects is None else {"covariates": effects.names[1:], "size": effects.size}


def stage_dates(view: Outlook, table: pd.DataFrame) -> np.ndarray | None:
    """Return the dates at the edges of the stages of a `rate_table`, if they are periods of the calendar."""
    if not view._by_date:
        return None
    past = stage_moments(view.fleet)
    ahead = table["end"].to_numpy()[STAGES:] / usage_of(view.fleet).mean() * DAY
    return as_datetimes(np.r_[past, past[-1] + ahead])


def rate_ahead(view: Outlook) -> np.ndarray:
    """Return draws of a system's failure rate just ahead, as the mean of a year."""
    return view._rates(1)[1][:, -1]


def _bend(view: Outlook) -> str:
    ages = np.linspace(0, 1, 11)
    rate = view._futures.curve.exposure(ages[:-1], ages[1:])
    low, rate = rate.argmin(), rate / rate.min()
    first, last = (figure(x * view.fleet.max_age) for x in ages[low : low + 2])
    ends = [
        f"{figure(rate[i], 2)} times that in the {x} tenth"
        for i, x in ((0, "youngest"), (9, "oldest"))
        if i != low
    ]
    return (
        "Systems of different ages show that the rate bends away from a power law, and forecasts follow the "
        f"bend. It is lowest at ages {first} to {last}, and {' and '.join(ends)} of the ages seen."
    )


def mattered(view: Outlook) -> str:
    """Say which attributes mattered."""
    table = view.attributes[view.attributes["mattered"].astype(bool)]
    if table.empty:
        return "None of the attributes has told the systems apart."
    said = [
        f"{'how old a system is for its fleet' if name == VINTAGE else name} (a factor of {figure(ratio, 2)})"
        for name, ratio in table["ratio"].items()
    ]
    return f"What has mattered to a system's rate, from its best values to its worst: {listing(said)}."


def leaning(view: Outlook) -> str:
    """Say which model an outlook leans on, and why."""
    weight, evidence = view.models["weight"], view.models["log_evidence"]
    top = str(weight.idxmax())
    curve = "power law" if view._futures.curve.bend is None else "age curve"
    said = f"It leans most on {_MEANINGS[top].format(curve)} ({percent(weight[top])} of its futures)"
    if evidence[top] > np.log(3):
        odds = "over 1,000" if evidence[top] > np.log(1000) else figure(np.exp(evidence[top]), 2)
        return f"{said}, because that makes the record {odds} times as probable as one {curve} does."
    if top == "power_law":
        return f"{said}, because the record is long enough to have shown drift or bursts, and shows neither."
    return f"{said}. The record neither shows that nor rules it out, and in real fleets it is common."


def _models(evidence: np.ndarray, tuning: Tuning) -> pd.DataFrame:
    prior, weight = weights(np.zeros(len(evidence)), tuning), weights(evidence, tuning)
    rows = []
    for number in range(len(_MEANINGS)):
        own = number == _FAMILY
        mean = np.logaddexp.reduce(evidence[own] + np.log(prior[own] / prior[own].sum()))
        rows.append([weight[own].sum(), prior[own].sum(), mean - evidence[0]])
    names = pd.Index(list(_MEANINGS), name="model")
    return pd.DataFrame(np.array(rows), names, ["weight", "prior", "log_evidence"])


def outlook(
    fleet: Fleet,
    *,
    covariates: Columns = None,
    size: str | None = None,
    draws: int = 4000,
    seed: int | None = None,
) -> Outlook:
    """Make the forecast that we recommend for a real fleet. It has nothing to tune, and takes any fleet.

    It weighs a power law against rates that drift and burst, by the evidence of the fleet's own record. Each
    system gets its own level, with recent failures counting most. A yearly season is used if the
    fleet has dates and its record shows one.

    Parameters
    ----------
    fleet : Fleet
        The repair history.
    covariates : "all" or list of str, optional
        Columns of `fleet.covariates` to learn from. They may have blanks or hundreds of categories, or be of
        no use. "all" leaves out `size`, and any column that was plainly filled in after the failures.
    size : str, optional
        A column, such as length, to which a system's rate is in proportion unless the record shows otherwise.
    draws : int
        The number of simulated futures.
    seed : int, optional
        The same seed gives the same futures. Without one, a seed is chosen and kept as `Outlook.seed`.

    Examples
    --------
    >>> import bayesrepair as br
    >>> view = br.outlook(br.datasets.load("valve_seats"), seed=1)
    >>> print(br.forecast(view, horizon=365, seed=1))
    Forecast of failures for 41 systems over the next 365 days: ...
    """
    if not isinstance(fleet, Fleet):
        raise DataError(f"Expected a fleet; got {type(fleet).__name__}. Make one with bayesrepair.read().")
    draws, seed, tuning = require.whole("draws", draws, 10), require.seed(seed), Tuning()
    check_size(256.0 * draws, "This outlook", "Ask for fewer draws.")
    learned = learn(fleet, Register.of(fleet, covariates, size), tuning.recent)
    for note in learned.notes:
        warn(note)
    evidence, levels = learned.wander.evidence, learned.levels
    weight, rng = weights(evidence, tuning), require.generator(seed)
    futures, past = draw(learned, allot(weight, draws, rng), weight, rng)
    half_life = float(HALF_LIVES[np.searchsorted(np.cumsum(np.bincount(levels.memory, levels.weight)), 0.5)])
    shown = _models(evidence, tuning), half_life, seed, learned.attributes
    return Outlook(fleet, *shown, futures, past, learned.past_level, learned.stages.by_date)


def restore_outlook(saved: storage.Saved, own: object) -> Outlook:
    """Make an outlook from its file. The first ones had no attributes, and no stages by date."""
    if own is not None:
        raise DataError("This is an outlook, which has no rate shape of yours. Leave out process=.")
    found, arrays = saved.description, saved.arrays("outlook")
    models = pd.DataFrame.from_dict(found["models"], orient="index").rename_axis("model")
    attributes = pd.DataFrame.from_dict(found.get("attributes", {}), orient="index", columns=COLUMNS)
    shown = models, found["half_life"], found["seed"], attributes.rename_axis("attribute")
    past = arrays["past"], arrays["level" if "level" in arrays else "past_level"], found.get("by_date", False)
    return Outlook(saved.fleet, *shown, storing.restored(saved.fleet, found["futures"] | arrays), *past)
