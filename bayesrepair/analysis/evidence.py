"""All that `analyse` works out about one fleet, before any of it is put into words."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common.errors import DataError, DiagnosticsWarning, EstimationError
from bayesrepair._common.execution import progress_bar
from bayesrepair._common.limits import LARGE_FLEET, futures_for
from bayesrepair._common.notes import collecting, warn, weighty
from bayesrepair.analysis.period import fallen_silent
from bayesrepair.bayes.fitting import fit
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.bayes.resolve import each
from bayesrepair.data.fleet import Fleet, in_service
from bayesrepair.decisions.availability import Availability, availability
from bayesrepair.decisions.budget import Budget, budget
from bayesrepair.decisions.forecasts import Forecast, forecast, repairs_of
from bayesrepair.decisions.mode_ranking import ModeRanking, rank_modes
from bayesrepair.decisions.repairs import has_values
from bayesrepair.fits.fit import Fit
from bayesrepair.fits.misfit import FALSE_ALARM, Misfit
from bayesrepair.mle.fitting import fit as classical_fit
from bayesrepair.outlook.attributes import Register
from bayesrepair.outlook.result import Outlook, options_of, outlook, rate_ahead
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.draws import n_draws, take
from bayesrepair.processes.pooling.hierarchical import Hierarchical
from bayesrepair.processes.priors import prior_math
from bayesrepair.studies.backtest.result import Backtest
from bayesrepair.studies.backtest.running import backtest, of_outlook
from bayesrepair.studies.monitor.result import Monitor
from bayesrepair.studies.monitor.running import monitor

_DRAWS = 32  # of β, over which a system's p-value is averaged
_MOST_EXACT = 200  # systems; with more, the pooled β comes from maximum likelihood, which is then as good
_SWAYS = 0.1  # of all failures
_DEARER = 1.5  # times the usual cost or downtime of a repair, from which a system is named


class Settings(NamedTuple):
    """The arguments of `analyse` that all groups share."""

    engine: str
    size: str | None
    level: float
    seed: int


@dataclass(frozen=True, eq=False, repr=False)
class Evidence:
    """The results that the findings rest on. `skipped` says why a part that the data invite is missing."""

    fleet: Fleet
    level: float
    seed: int
    posterior: Posterior
    outlook: Outlook
    forecast: Forecast
    backtest: Backtest | None
    modes: ModeRanking | None
    budget: Budget | None
    availability: Availability | None
    skipped: dict[str, str]
    pooled: Fit | None = None
    monitor: Monitor | None = None

    @property
    def ok(self) -> bool:
        """Whether the posterior passed its diagnostics and its cross-check. A poor fit does not count."""
        return self.posterior.diagnostics.ok and self.posterior.cross_check().ok


class Judged:
    """The figures from which the findings are written."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.fleet = evidence, evidence.fleet
        self.misfits: tuple[Misfit, ...] = evidence.posterior._fitted.misfits
        if evidence.pooled:  # a β that the mix of systems has biased would pass for a wrong shape
            shape = (item for item in evidence.pooled._fitted.misfits if item.kind == "shape")
            self.misfits = (*shape, *(item for item in self.misfits if item.kind != "shape"))
        self.schedule = evidence.forecast._schedule

    @cached_property
    def change(self) -> np.ndarray:
        """Draws of the failure rate just ahead, over that of the whole record."""
        return rate_ahead(self.evidence.outlook) * self.fleet.exposure / self.fleet.n_failures

    @property
    def all_retired(self) -> bool:
        """Whether no system is left in service, so that the forecast is only what would have come."""
        return len(self.fleet.retired) == self.fleet.n_systems

    @property
    def short_records_lead(self) -> bool:
        """Whether the forecast, which counts systems alike, is over twice what `change` implies."""
        watched = self.fleet.summary()["exposure"].to_numpy()[self.schedule.system]
        if watched.max() < 2 * watched.min() or self.schedule.horizon is None:
            return False
        each = self.evidence.forecast.system_table()["mean"].to_numpy()
        return bool(each.mean() > 2 * np.average(each, weights=watched))

    @property
    def misleads(self) -> bool:
        """Whether the power law's trend may be too sure. Gaps that are too regular only make it cautious."""
        return any(item.kind != "regular" for item in self.misfits)

    @property
    def rough(self) -> bool:
        """Whether no one curve against age can be trusted, even with a level for each system."""
        unpooled = self.systems_differ and self.evidence.pooled is None
        return unpooled or any(item.kind in ("shape", "clusters") for item in self.misfits)

    @property
    def curve(self) -> Fit:
        """The fit by whose β ageing is judged."""
        return self.evidence.pooled or self.evidence.posterior

    @cached_property
    def beta(self) -> tuple[float, float, float]:
        """That β, with the bounds of its interval."""
        band = self.curve._fitted.band(lambda p: p["beta"][:, None], self.evidence.level)
        centre, lower, upper = band[:, 0].tolist()
        return centre, lower, upper

    @cached_property
    def with_age(self) -> float:
        """The probability that a system's rate rises with its age."""
        return self.curve.trend().probability

    @cached_property
    def surge(self) -> Any:
        """The monitor's strongest alert on the failures of the whole fleet, or None."""
        if self.evidence.monitor is None:
            return None
        alerts = self.evidence.monitor.alerts
        whole = alerts["system"].isna() & alerts["mode"].isna() & alerts["kind"].isin(["failures", "rise"])
        return next(alerts[whole].itertuples(), None)

    def alerts_among(self, groups: int) -> pd.DataFrame:
        """Return the monitor's alerts that stand out even if the fleet is one of so many groups."""
        if (watch := self.evidence.monitor) is None:
            return pd.DataFrame()
        return watch.alerts[watch.alerts["p"] * groups <= watch.false_alarms]

    @property
    def lately(self) -> float:
        """The probability that the rate now is above that of the whole record."""
        return float(np.mean(self.change > 1))

    @property
    def rising(self) -> float:
        """The probability of getting worse: with age or, where that is only a rough guide, lately."""
        return self.lately if self.rough else self.with_age

    @property
    def prior_weight(self) -> float:
        """The prior's share of what is known about log β: the posterior's variance over its own."""
        post = self.evidence.posterior
        ends = np.log(prior_math.quantile(each(post.priors["beta"])[0], special.ndtr([-1, 1])))
        return min(float(np.var(np.log(post["beta"].values)) / (np.ptp(ends) / 2) ** 2), 1.0)

    @property
    def systems_differ(self) -> bool:
        """Whether the systems differ by more than chance, by a test that allows for their number."""
        return any(item.kind == "systems" for item in self.misfits)

    @property
    def size(self) -> str | None:
        """The column to which a system's rate is in proportion, if one was given."""
        return options_of(self.evidence.outlook).get("size")

    def systems_at(self, level: float) -> pd.DataFrame:
        """Return the outlook's table of the systems still in service, the worst first.

        With a `size`, the rates are for each unit of it: the largest systems are not thereby the worst.
        """
        table = self.evidence.outlook.system_table(level=level)
        if (sizes := Register.of(self.fleet, None, self.size).size) is not None:
            table[["median", "lower", "upper", "mean"]] *= (sizes.mean() / sizes.to_numpy())[:, None]
        return table.iloc[self.schedule.system].sort_values("median", ascending=False, kind="stable")

    @cached_property
    def systems(self) -> pd.DataFrame:
        """That table, at the level of the analysis."""
        return self.systems_at(self.evidence.level)

    @cached_property
    def leavers(self) -> list[str]:
        """The systems that seem to have left the fleet unrecorded, if they failed enough to sway its rate."""
        if not any(note.kind == "leavers" for note in weighty(self.fleet.notes)):
            return []
        failures = fallen_silent(self.fleet)
        return list(failures.index) if failures.sum() >= _SWAYS * self.fleet.n_failures else []

    @cached_property
    def outliers(self) -> pd.DataFrame:
        """The systems with more `failures` than chance gives the worst of so many, and those `due` to each.

        A test of the whole fleet's spread needs several failures, and misses one bad system among hundreds.
        """
        fit, records, n = self.evidence.posterior._fitted, self.fleet._records, self.fleet.n_systems
        windows, total = records.windows, self.fleet.n_failures
        p = take(fit.params, np.arange(_DRAWS) * n_draws(fit.params) // _DRAWS)
        means = fit.model.expected_in(p, windows.cycle, windows.start, windows.end)
        shares = np.array([np.bincount(records.window_system, row, n) / row.sum() for row in means])
        table = self.fleet.summary()[["failures"]].assign(due=total * shares.mean(axis=0))
        chance = special.bdtrc(table["failures"].to_numpy() - 1, total, np.minimum(shares, 1)).mean(axis=0)
        # Clusters widen what chance gives, and a wrong shape misjudges systems of different ages.
        order = np.argsort(chance, kind="stable")
        return table.iloc[order[(chance[order] * n < FALSE_ALARM) & (not self.rough)]]

    def dear(self, measure: str) -> pd.DataFrame:
        """Return the systems in service whose repairs clearly have more "cost" or "downtime" than usual.

        Each has that `ratio`, for like modes, and its `share` of what is to come. The largest share is first.
        """
        repairs, system = repairs_of(self.evidence.forecast), self.schedule.system
        scales, coming = repairs.model(measure).systems, repairs.expected_by(measure, "system").clip(0)
        excess = (scales.mean - np.median(scales.mean[scales.seen]))[system]
        table = pd.DataFrame({"ratio": np.exp(excess), "share": coming / (coming.sum() or 1)})
        # The bar rises with the number of systems, as it does for their failures.
        clear = excess > -special.ndtri(FALSE_ALARM / scales.seen.sum()) * scales.sd[system]
        table = table.set_axis(self.schedule.names)[clear & scales.seen[system] & (excess > np.log(_DEARER))]
        return table.sort_values("share", ascending=False, kind="stable")


def n_modes(fleet: Fleet) -> int:
    """Return the number of different failure modes on record."""
    return len(set(fleet._records.failures.mode) - {""})


def _pooled(post: Posterior, seed: int) -> Fit | None:
    """Fit a level for each system, if they differ. One level for all would mistake the mix for ageing."""
    if not any(item.kind == "systems" for item in post._fitted.misfits):
        return None
    process = Hierarchical(PowerLaw())
    if post.fleet.n_systems <= _MOST_EXACT:
        with suppress(DataError, EstimationError):
            return fit(post.fleet, process, engine="exact", seed=seed, progress=False)
    return classical_fit(post.fleet, process)


def gather(
    fleet: Fleet, horizon: Any, settings: Settings, progress: bool | None, rivals: bool = True
) -> Evidence:
    """Fit, check, forecast and back-test. A part that these data cannot give is skipped, with the reason.

    Without `rivals`, the back-test is of the outlook alone, which is all that a group's answers need.
    """
    engine, size, level, seed = settings
    failures, costs = fleet._records.failures, has_values(fleet._records.failures.cost)
    # A fleet with no system left still has a trend to tell, so it is forecast as if it ran on.
    running = None if in_service(fleet).any() or hasattr(horizon, "items") else fleet.systems
    ahead: dict[str, Any] = {"systems": running, "level": level, "seed": seed}
    attributes: dict[str, Any] = {"covariates": "all", "size": size, "seed": seed}
    skipped: dict[str, str] = {}

    def attempt(name: str, wanted: bool, make: Callable[[], Any]) -> Any:
        try:
            return make() if wanted else None
        except (DataError, EstimationError) as error:
            skipped[name] = str(error)
            return None

    def replayed() -> Backtest:
        if fleet.n_systems > LARGE_FLEET or not rivals:
            return of_outlook(fleet, size, level, seed, progress)
        return backtest(fleet, processes=PowerLaw(), level=level, progress=progress, **attributes)

    # Each result keeps its cautions, and the findings give them where they belong.
    with collecting() as caught:
        view = outlook(fleet, draws=futures_for(fleet.n_systems), **attributes)
        future = forecast(view, horizon, **ahead)
        post = fit(fleet, engine=engine, seed=seed, progress=progress)
        post.cross_check()
        parts: dict[str, tuple[Any, Callable[[], Any]]] = {
            "modes": (n_modes(fleet) > 1, lambda: rank_modes(future, "cost" if costs else "failures")),
            "cost": (costs, lambda: budget(future, level)),
            "availability": (has_values(failures.downtime), lambda: availability(view, horizon, **ahead)),
            "the pooled β": (True, lambda: _pooled(post, seed)),
            "monitor": (in_service(fleet).any(), lambda: monitor(fleet, size=size, seed=seed)),
        }
        made = []
        with progress_bar(len(parts), 0, progress, "Parts of the analysis") as advance:
            for name, (wanted, make) in parts.items():
                made.append(attempt(name, wanted, make))
                advance(1)
        replay = attempt("back-test", True, replayed)
    for warning in caught:
        if isinstance(warning, DiagnosticsWarning):
            warn(str(warning), DiagnosticsWarning, stacklevel=3)
    modes, cost, up, pooled, watch = made
    return Evidence(fleet, level, seed, post, view, future, replay, modes, cost, up, skipped, pooled, watch)
