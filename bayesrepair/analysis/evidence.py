"""All that `analyse` works out about one fleet, before any of it is put into words."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common.errors import DataError, DiagnosticsWarning, EstimationError
from bayesrepair._common.notes import collecting, warn
from bayesrepair.bayes.fitting import fit
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.bayes.resolve import each
from bayesrepair.data.fleet import Fleet, in_service, records_of
from bayesrepair.decisions.availability import Availability, availability
from bayesrepair.decisions.budget import Budget, budget
from bayesrepair.decisions.forecasts import Forecast, forecast, schedule_of
from bayesrepair.decisions.mode_ranking import ModeRanking, rank_modes
from bayesrepair.decisions.repairs import has_values
from bayesrepair.fits.fit import fitted
from bayesrepair.fits.misfit import FALSE_ALARM, Misfit
from bayesrepair.outlook.result import Outlook, outlook, rate_ahead
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.draws import n_draws, take
from bayesrepair.processes.priors import prior_math
from bayesrepair.studies.backtest.result import Backtest
from bayesrepair.studies.backtest.running import backtest

_DRAWS = 32  # of β, over which a system's p-value is averaged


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

    @property
    def ok(self) -> bool:
        """Whether the posterior passed its diagnostics and its cross-check. A poor fit does not count."""
        return self.posterior.diagnostics.ok and self.posterior.cross_check().ok


class Judged:
    """The figures from which the findings are written."""

    def __init__(self, evidence: Evidence) -> None:
        self.evidence, self.fleet = evidence, evidence.fleet
        self.misfits: tuple[Misfit, ...] = fitted(evidence.posterior).misfits
        self.schedule = schedule_of(evidence.forecast)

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
    def rising(self) -> float:
        """The probability that the rate is rising or, under a misfit, that it is above its past."""
        if self.misleads:
            return float(np.mean(self.change > 1))
        return self.evidence.posterior.trend().probability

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

    @cached_property
    def systems(self) -> pd.DataFrame:
        """The outlook's table of the systems still in service, the worst first."""
        table = self.evidence.outlook.system_table(level=self.evidence.level).iloc[self.schedule.system]
        return table.sort_values("median", ascending=False, kind="stable")

    @cached_property
    def outliers(self) -> pd.DataFrame:
        """The systems with more `failures` than chance gives the worst of so many, and those `due` to each.

        A test of the whole fleet's spread needs several failures, and misses one bad system among hundreds.
        """
        fit, records, n = fitted(self.evidence.posterior), records_of(self.fleet), self.fleet.n_systems
        windows, total = records.windows, self.fleet.n_failures
        p = take(fit.params, np.arange(_DRAWS) * n_draws(fit.params) // _DRAWS)
        means = fit.model.expected_in(p, windows.cycle, windows.start, windows.end)
        shares = np.array([np.bincount(records.window_system, row, n) / row.sum() for row in means])
        table = self.fleet.summary()[["failures"]].assign(due=total * shares.mean(axis=0))
        chance = special.bdtrc(table["failures"].to_numpy() - 1, total, np.minimum(shares, 1)).mean(axis=0)
        # Clusters widen what chance gives, and a wrong shape misjudges systems of different ages.
        sound = not {"shape", "clusters"} & {item.kind for item in self.misfits}
        order = np.argsort(chance, kind="stable")
        return table.iloc[order[sound & (chance[order] * n < FALSE_ALARM)]]


def n_modes(fleet: Fleet) -> int:
    """Return the number of different failure modes on record."""
    return len(set(records_of(fleet).failures.mode) - {""})


def gather(
    fleet: Fleet, horizon: Any, engine: str, level: float, seed: int, progress: bool | None
) -> Evidence:
    """Fit, check, forecast and back-test. A part that these data cannot give is skipped, with the reason."""
    skipped: dict[str, str] = {}
    failures = records_of(fleet).failures

    def attempt(name: str, wanted: bool, make: Callable[[], Any]) -> Any:
        try:
            return make() if wanted else None
        except (DataError, EstimationError) as error:
            skipped[name] = str(error)
            return None

    # Each result keeps its cautions, and the findings give them where they belong.
    with collecting() as caught:
        view = outlook(fleet, covariates="all", seed=seed)
        options: dict[str, Any] = {"level": level, "seed": seed}
        # A fleet with no system left still has a trend to tell, so it is forecast as if it ran on.
        running = None if in_service(fleet).any() or hasattr(horizon, "items") else fleet.systems
        future = forecast(view, horizon, systems=running, **options)
        post = fit(fleet, engine=engine, seed=seed, progress=progress)
        post.cross_check()
        costs = has_values(failures.cost)
        evidence = Evidence(
            fleet,
            level,
            seed,
            post,
            view,
            future,
            attempt(
                "back-test",
                True,
                lambda: backtest(fleet, processes=PowerLaw(), covariates="all", progress=progress, **options),
            ),
            attempt("modes", n_modes(fleet) > 1, lambda: rank_modes(future, "cost" if costs else "failures")),
            attempt("cost", costs, lambda: budget(future, level)),
            attempt(
                "availability",
                has_values(failures.downtime),
                lambda: availability(view, horizon, systems=running, **options),
            ),
            skipped,
        )
    for warning in caught:
        if isinstance(warning, DiagnosticsWarning):
            warn(str(warning), DiagnosticsWarning, stacklevel=3)
    return evidence
