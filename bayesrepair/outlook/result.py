"""The outlook as its user sees it."""

import os
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing
from bayesrepair._common.intervals import quantiles, stated
from bayesrepair._common.limits import check_size
from bayesrepair._common.results import Result, figures, plain
from bayesrepair._common.text import figure, percent, plural
from bayesrepair.data.fleet import Fleet, headline, records_of
from bayesrepair.fits import storage
from bayesrepair.fits.predictor import Forecaster
from bayesrepair.outlook.drawing import allot, draw, learn
from bayesrepair.outlook.futures import Futures
from bayesrepair.outlook.levels import HALF_LIVES
from bayesrepair.outlook.rounding import spread_out
from bayesrepair.outlook.stages import STAGES, Stages, exposure
from bayesrepair.outlook.wander import BURST, WALK, Tuning, weights
from bayesrepair.processes.terms import season

_MEANINGS = {
    "power_law": "one power law throughout",
    "unusual_start": "a power law, after an unusual start",
    "bursts": "a power law with bursts that pass",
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
    """

    fleet: Fleet
    models: pd.DataFrame
    half_life: float
    seed: int
    _futures: Futures
    _past: np.ndarray  # (D, stages), in the terms of `Futures.path`

    @property
    def _predictor(self) -> Futures:
        return self._futures

    def _rates(self, ahead: int) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the past stages and some to come, with draws of the rate for a system in each."""
        fleet, futures, stages = self.fleet, self._futures, Stages.of(spread_out(self.fleet))
        time = stages.watched.sum() * fleet.max_age / STAGES
        each = futures.level[stages.system] * stages.exposure(futures.beta)
        ages = records_of(fleet).current_age / fleet.max_age
        ages = ages + np.outer(np.arange(ahead + 1) / STAGES, stages.watched)
        past = np.bincount(stages.stage, each, STAGES)
        coming = exposure(ages[:-1], ages[1:], futures.beta) @ futures.level
        # A counted window's failures are spread evenly over it, and a closing failure over its record.
        windows = records_of(fleet).windows
        share = (stages.end - stages.start) * fleet.max_age / (windows.end - windows.start)[stages.window]
        seen = np.where(
            windows.counted[stages.window], windows.failures[stages.window] * share, stages.failures
        )
        edges = np.arange(-STAGES, ahead + 1) / STAGES * stages.span * fleet.max_age
        seen = np.bincount(stages.stage, seen, STAGES) + stages.closing.sum() / STAGES
        observed = np.r_[seen / time, np.full(ahead, np.nan)]
        table = pd.DataFrame({"start": edges[:-1], "end": edges[1:], "observed": observed})
        return table, np.hstack([self._past * past, futures.path[:, :ahead] * coming]) / time

    def rate_table(self, *, level: float = 0.9) -> pd.DataFrame:
        """Return the fleet's failure rate in 16 stages of its record, and in 8 more to come.

        Rates are failures a system in a unit of time: `observed`, and the `median`, `lower` and `upper` of
        the rate behind them. `start` and `end` are running time from the end of the record, so the past is
        negative. Where records differ in length, a stage is the same share of each, at typical times.
        """
        table, rates = self._rates(STAGES // 2)
        table[_BOUNDS] = quantiles(rates, level).T
        return table

    def system_table(self, *, level: float = 0.9) -> pd.DataFrame:
        """Return each system's `failures`, and its present rate over an average system's at the same age.

        The ratio has a `median`, a `lower` and an `upper`.
        """
        futures = self._futures
        bounds = np.empty((self.fleet.n_systems, 3))
        for places, drawn in futures.levels(np.arange(len(bounds))):
            bounds[places] = quantiles(drawn.T.astype(float), level).T / futures.level.mean()
        table = self.fleet.summary()[["failures"]]
        table[_BOUNDS] = bounds
        return table

    def season_table(self, *, level: float = 0.9) -> pd.DataFrame:
        """Return the factor on the rate in each month: its `median`, `lower` and `upper`.

        The bounds allow for a month's own bursts, such as a hard frost. With no season, every factor is 1.
        """
        steps = np.ones((1, season.STEPS)) if self._futures.season is None else self._futures.season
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

        parts = {item.name: getattr(self._futures, item.name) for item in fields(Futures) if item.init}
        arrays = {name: x for name, x in parts.items() if isinstance(x, np.ndarray)} | {"past": self._past}
        description = {
            "models": self.models.to_dict("index"),
            "half_life": self.half_life,
            "seed": self.seed,
            "futures": {name: x for name, x in parts.items() if name not in arrays and name != "fleet"},
        }
        group = xr.Dataset({name: ([f"{name}_{i}" for i in range(x.ndim)], x) for name, x in arrays.items()})
        storage.write(storage.Saved("outlook", self.fleet, description, {"outlook": group}), path)

    def _systems(self) -> str:
        spread = float(np.median(self._futures.known_variety)) ** 0.5
        if spread < 0.15:
            return "The systems have failed much alike, so each one's own level stays near the fleet's."
        memory = "Old failures count as much as recent ones"
        if np.isfinite(self.half_life):
            memory = f"A failure counts half after {self.half_life:.0%} of a system's record"
        source = "Both figures come from how well they foretold which systems would fail next."
        if self.fleet.n_failures < _FEW:
            source = "Both figures are largely the priors'."
        return (
            f"Each system has its own level, and levels vary by about {spread:.0%} of their mean. {memory}. "
            f"{source}"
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
            *([] if self._futures.season is None else [self._season()]),
            leaning(self),
            self.models.round(3).rename_axis(None) + 0.0,
        ]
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
        if fleet.covariates.shape[1]:
            blocks.append(
                f"The covariates ({listing(fleet.covariates.columns)}) are not used: each system's own "
                "record stands in for them."
            )
        return [*blocks, f"The seed is {self.seed}."]

    def to_dict(self, level: float = 0.9) -> dict[str, Any]:
        """Return the models' weights, the rates and the systems' levels, as strict JSON takes them."""
        systems = self.system_table(level=level) if self.fleet.n_systems <= _MOST_LISTED else None
        tables = {"rates": self.rate_table(level=level), "systems": systems}
        tables["season"] = None if self._futures.season is None else self.season_table(level=level)
        return plain({"process": {"name": "outlook"}, "level": level} | figures(self) | tables)


def rate_ahead(view: Outlook) -> np.ndarray:
    """Return draws of a system's failure rate just ahead, as the mean of a year."""
    return view._rates(1)[1][:, -1]


def leaning(view: Outlook) -> str:
    """Say which model an outlook leans on, and why."""
    weight, evidence = view.models["weight"], view.models["log_evidence"]
    top = str(weight.idxmax())
    said = f"It leans most on {_MEANINGS[top]} ({percent(weight[top])} of its futures)"
    if evidence[top] > np.log(3):
        odds = "over 1,000" if evidence[top] > np.log(1000) else figure(np.exp(evidence[top]), 2)
        return f"{said}, because that makes the record {odds} times as probable as one power law does."
    if top == "power_law":
        return f"{said}, because the record is long enough to have shown drift or bursts, and shows neither."
    return f"{said}. The record neither shows that nor rules it out, and in real fleets it is common."


def _models(evidence: np.ndarray, tuning: Tuning) -> pd.DataFrame:
    prior, weight = weights(np.zeros(len(evidence)), tuning), weights(evidence, tuning)
    rows = {}
    for number, name in enumerate(_MEANINGS):
        own = number == _FAMILY
        mean = np.logaddexp.reduce(evidence[own] + np.log(prior[own] / prior[own].sum()))
        rows[name] = {
            "weight": weight[own].sum(),
            "prior": prior[own].sum(),
            "log_evidence": mean - evidence[0],
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")


def outlook(fleet: Fleet, *, draws: int = 4000, seed: int | None = None) -> Outlook:
    """Make the forecast that we recommend for a real fleet. It has no choices to make, and takes any fleet.

    It weighs a power law against rates that drift and burst, by the evidence of the fleet's own record. Each
    system gets its own level, with recent failures counting most. A yearly season is used if the
    fleet has dates and its record shows one.

    Parameters
    ----------
    fleet : Fleet
        The repair history.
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
    learned, rng = learn(fleet), require.generator(seed)
    model = allot(weights(learned.wander.evidence, tuning), draws, rng)
    futures, past = draw(learned, model, int(rng.integers(2**62)))
    half_life = HALF_LIVES[np.searchsorted(np.cumsum(learned.levels.weight.sum(axis=0)), 0.5)]
    return Outlook(fleet, _models(learned.wander.evidence, tuning), float(half_life), seed, futures, past)


def restore_outlook(saved: storage.Saved, own: object) -> Outlook:
    """Make an outlook from its file."""
    if own is not None:
        raise DataError("This is an outlook, which has no rate shape of yours. Leave out process=.")
    found, arrays = saved.description, saved.arrays("outlook")
    past = arrays.pop("past")
    settings: dict[str, Any] = found["futures"] | arrays | {"notes": tuple(found["futures"]["notes"])}
    models = pd.DataFrame.from_dict(found["models"], orient="index").rename_axis("model")
    return Outlook(
        saved.fleet, models, found["half_life"], found["seed"], Futures(saved.fleet, **settings), past
    )
