"""Simulation-based calibration: a test of the simulator, the likelihood and an engine together.

Draw parameters from the priors, a fleet from the parameters, and a posterior from the fleet. If all three are
right, the rank of the true value among the posterior's draws is uniform (Talts and others, 2018). The
log-likelihood is ranked too, because the parameters alone would pass a posterior that ignored the data.
"""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

import by_day
import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common.execution import in_order
from bayesrepair._common.notes import collecting
from bayesrepair._common.results import Result
from bayesrepair._common.text import plural
from bayesrepair.bayes.fitting import fit
from bayesrepair.bayes.resolve import draw_priors, resolve
from bayesrepair.data.fleet import Fleet, position_of
from bayesrepair.processes.baselines.piecewise import Piecewise
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import Params, n_draws, take
from bayesrepair.processes.intensity import IntensityModel
from bayesrepair.processes.modes.by_mode import ByMode
from bayesrepair.processes.pooling.hierarchical import Hierarchical, WithRetirement
from bayesrepair.processes.priors.distributions import Gamma, HalfNormal, LogNormal, Normal, Prior, Uniform
from bayesrepair.processes.process import Process
from bayesrepair.processes.repair.kijima import Kijima
from bayesrepair.processes.terms.covariates import WithCovariates
from bayesrepair.processes.terms.drifting import Drifting

_KEPT = 99  # draws left after thinning, so that ranks run from 0 to 99
_BINS = 10
_FALSE_ALARM = 0.001  # the chance that a right model fails, over all its quantities


@dataclass(frozen=True, eq=False)
class Case:
    """A process with a stated reference age, proper priors that do not depend on the data, and windows.

    `stop_after` ends the named systems' records at that failure.
    """

    process: Process
    priors: Mapping[str, Prior]
    windows: Fleet
    stop_after: Mapping[str, int] = field(default_factory=dict)

    def simulate(self, rng: np.random.Generator) -> tuple[Params, Fleet]:
        """Return a draw of the priors, and a fleet under it."""
        model = bind(self.process, self.windows)
        p = model.complete(draw_priors(model, resolve(model, self.priors), 1, rng))
        if isinstance(model, IntensityModel):
            p = model.pooling.with_members(p, rng)
        fleet, ends = model.simulate(p, rng), {}
        for system, count in self.stop_after.items():
            ages = fleet._records.failures.age[fleet._records.failure_system == position_of(fleet, system)]
            if len(ages) >= count:
                ends[system] = ages[count - 1]
        return p, fleet.truncate(ends)


def standard_cases() -> dict[str, Case]:
    """Return the cases whose calibration the manual reports."""
    mixed = pd.DataFrame(
        [
            ("time-truncated", 1000, "end"),
            ("failure-truncated", 1200, "end"),
            ("late entry", 600, "start"),
            ("late entry", 1100, "end"),
            ("gap", 300, "end"),
            ("gap", 700, "start"),
            ("gap", 900, "end"),
        ],
        columns=["system", "time", "event"],
    )
    inspected = Fleet.from_times(
        {"counted first": []},
        end=1000,
        start=500,
        counts={"counted first": [(0, 500, 0)], "inspected": [(0, 300, 0), (300, 800, 0)]},
    )
    windows = Fleet.from_frame(pd.concat([mixed, inspected.to_frame()], ignore_index=True))

    def staggered(systems: int) -> Fleet:
        return Fleet.from_times({i: [] for i in range(systems)}, end=np.linspace(1000, 600, systems))

    shape, law = {"beta": LogNormal(0, 0.5)}, PowerLaw(ref_age=1000)
    level = shape | {"m_ref": Gamma(4, 1), "level_cv": HalfNormal(0.7)}
    sites = {"site": list("abcdefgh") * 3, "coast": [True, False] * 12}
    retirement = {
        "association": Normal(1, 0.7),
        "retirement_beta": LogNormal(0.3, 0.3),
        "retirement_hazard": LogNormal(0.3, 0.3),
    }
    return {
        "power law, mixed censoring": Case(
            law, shape | {"m_ref": Gamma(4, 2)}, windows, {"failure-truncated": 2}
        ),
        "piecewise, unknown break": Case(
            Piecewise(n_breaks=1, ref_age=1000),
            shape | {"m_ref": Gamma(8, 1), "tau": Uniform(200, 800)},
            staggered(3),
        ),
        "hierarchical level": Case(Hierarchical(law), level, staggered(6)),
        "hierarchical level and beta": Case(
            Hierarchical(law, vary=["m_ref", "beta"]), level | {"beta_spread": HalfNormal(0.3)}, staggered(6)
        ),
        "pooling, covariates, calendar and drift": Case(
            Hierarchical(Drifting(by_day.process(), span=(0, 1900))),
            level | {"m_ref": Gamma(6, 1), "effect": Normal(0, 0.5), "season": Normal(0, 0.4)},
            by_day.fleet(),
        ),
        "systems within groups": Case(
            Hierarchical(WithCovariates(law, ["coast"]), groups="site"),
            level | {"group_cv": HalfNormal(0.7), "effect": Normal(0, 0.5)},
            replace(staggered(24), covariates=pd.DataFrame(sites, index=staggered(24).systems)),
        ),
        "retirement, late entry": Case(
            WithRetirement(Hierarchical(law)),
            level | retirement,
            Fleet.from_times({i: [] for i in range(24)}, end=1000, start=[0, 0, 300] * 8),
        ),
        "failure modes": Case(
            ByMode(law, modes=list("abcd")),
            shape | {"beta_spread": HalfNormal(0.5), "mode_cv": HalfNormal(1), "n_expected": Gamma(6, 0.2)},
            Fleet.from_frame(mixed),
        ),
        "modes by system": Case(
            Hierarchical(ByMode(law, modes=list("abc"))),
            shape
            | {"beta_spread": Uniform(0, 0.8), "mode_cv": HalfNormal(1), "level_cv": HalfNormal(1)}
            | {"n_expected": Gamma(6, 0.15)},
            staggered(5),
        ),
        "Kijima with levels and a covariate": Case(
            Hierarchical(WithCovariates(Kijima(1, ref_age=1000), ["site"])),
            level | {"q": Uniform(0, 1), "effect": Normal(0, 0.5)},
            replace(staggered(6), covariates=pd.DataFrame({"site": list("ababab")}, staggered(6).systems)),
        ),
        "drifting, mixed censoring": Case(
            Drifting(law, span=(0, 1100)), shape | {"m_ref": Gamma(4, 0.4)}, windows, {"failure-truncated": 8}
        ),
    }


def _ranks(
    case: Case, process: Process, engine: str, draws: int, seed: list[int]
) -> tuple[dict[str, int], bool]:
    """Return the rank of each true value in one fleet's posterior, and whether the sampler diverged."""
    rng = np.random.default_rng(seed)
    true, fleet = case.simulate(rng)
    with collecting():
        post = fit(
            fleet,
            process,
            priors=case.priors,
            engine=engine,
            draws=draws,
            chains=2,
            seed=int(rng.integers(2**31)),
            progress=False,
        )
    kept = take(post._fitted.params, np.linspace(0, n_draws(post._fitted.params) - 1, _KEPT).astype(int))
    both = {name: np.concatenate([true[name], kept[name]]) for name in kept if name in true}
    columns = {"log-likelihood": bind(case.process, fleet).loglik(both)}
    for name, values in both.items():
        if name.startswith(("system_", "mode_", "group_")) and values.ndim > 1:
            columns[f"{name}[1]"] = values[:, 0]
        elif post._fitted.model.reported[name].latent:
            # A walk is ranked early in the record, near its end, and in the future.
            columns |= {
                f"{name}[{j + 1}]": values[:, j] for j in values.shape[1] // 16 * np.array([1, 4, 6]) - 1
            }
        elif name in case.priors:
            flat = values.reshape(len(values), -1).T
            columns |= {name + f"[{j + 1}]" * (len(flat) > 1): column for j, column in enumerate(flat)}
    # Ties, as in the log-likelihood of a fleet with no failure, are broken at random.
    return {
        name: int((x[1:] < x[0]).sum() + rng.integers((x[1:] == x[0]).sum() + 1))
        for name, x in columns.items()
    }, post.diagnostics.divergences > 0


@dataclass(frozen=True, eq=False, repr=False)
class Calibration(Result):
    """The ranks of the true values, a row for each fleet, and how many fits had a divergence."""

    ranks: pd.DataFrame
    diverged: int

    @property
    def table(self) -> pd.DataFrame:
        """Each quantity's `coverage` by 90% intervals, and the `p_value` of a χ² test of uniform ranks."""
        expected = len(self.ranks) / _BINS
        counts = np.array(
            [np.bincount(x * _BINS // (_KEPT + 1), minlength=_BINS) for x in self.ranks.T.values]
        )
        p_value = special.chdtrc(_BINS - 1, ((counts - expected) ** 2).sum(axis=1) / expected)
        inside = (self.ranks >= 5) & (self.ranks < 95)
        return pd.DataFrame({"coverage": inside.mean(), "p_value": p_value})

    @property
    def ok(self) -> bool:
        """Whether the ranks are uniform, allowing for the number of quantities tested."""
        return bool(self.table["p_value"].min() > _FALSE_ALARM / self.ranks.shape[1])

    def _content(self) -> dict[str, Any]:
        return {"ok": self.ok, "table": self.table, "diverged": self.diverged}

    def _blocks(self) -> list[str | pd.DataFrame]:
        verdict = "Calibrated" if self.ok else "Not calibrated"
        fleets = plural(len(self.ranks), "fleet")
        return [f"{verdict} over {fleets}; {self.diverged} had a divergence.", self.table]


def calibrate(
    case: Case,
    replicates: int,
    *,
    engine: str,
    seed: int,
    draws: int = 1000,
    fitted: Process | None = None,
    executor: Executor | None = None,
) -> Calibration:
    """Rank the truth in the posteriors of simulated fleets. `fitted` replaces the process in the fits."""
    tasks = ((case, fitted or case.process, engine, draws, [seed, i]) for i in range(replicates))
    ranks, diverged = zip(*in_order(_ranks, tasks, executor), strict=True)
    return Calibration(pd.DataFrame(ranks), sum(diverged))
