"""Posterior predictive checks: the data beside fleets simulated from the fit."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.intervals import quantiles
from bayesrepair._common.limits import check_size
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import plural
from bayesrepair.checks.residuals import (
    MEASURES,
    Residuals,
    applicable,
    caveats,
    system_counts,
    with_progress,
)
from bayesrepair.classical.adequacy import kaplan_meier
from bayesrepair.data.ages import resolution
from bayesrepair.data.coarsening import rounded
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.fit import Fit, require_fit
from bayesrepair.processes.draws import n_draws, take

_AGES = 200
_GAPS = np.linspace(0, 4, 81)  # in expected failures


@dataclass(frozen=True, eq=False, repr=False)
class PredictiveCheck(Result):
    """The outcome of `bayesrepair.predictive_check`.

    `cumulative`, `systems` and `gaps` each have the data as `observed`, and the replicates' `median`, `lower`
    and `upper`.

    Attributes
    ----------
    fit : Posterior or ClassicalFit
    table : DataFrame
        For each measure of misfit, its median in the data (`observed`) and in the replicates (`replicated`),
        and `p_value`: how often the replicate's was at least as large.
    cumulative : DataFrame
        The whole fleet's failures by each age. A count is credited at the end of its window.
    systems : DataFrame
        Each system's failures.
    gaps : DataFrame
        The share of gaps of M(t) up to each length. Empty if no failure has a known age.
    level : float
    replicates : int
    seed : int
    notes : tuple of str
    """

    fit: Fit
    table: pd.DataFrame
    cumulative: pd.DataFrame
    systems: pd.DataFrame
    gaps: pd.DataFrame
    level: float
    replicates: int
    seed: int
    notes: tuple[str, ...]

    @property
    def _flagged(self) -> list[str]:
        return list(self.table.index[self.table["p_value"] < (1 - self.level) / len(self.table)])

    @property
    def ok(self) -> bool:
        """Whether every p-value is at least 1 - `level`, divided by the number of measures."""
        return not self._flagged

    def _content(self) -> dict[str, Any]:
        return {"fits": self.ok} | figures(self)

    def _blocks(self) -> list[str | pd.DataFrame]:
        title = self.fit._fitted.model.title
        verdict = f"The data look like fleets simulated from the fitted {title} process."
        doubts = [MEASURES[name] for name in self.table.index[self.table["p_value"] < 1 - self.level]]
        if self.ok and doubts:
            verdict = f"The {title} process is not ruled out, but there is a hint that {'; '.join(doubts)}."
        if not self.ok:
            reasons = "; ".join(MEASURES[name] for name in self._flagged)
            verdict = f"The data do not look like fleets from the fitted {title} process: {reasons}."
        source = (
            f"From {plural(self.replicates, 'simulated fleet')}. The data also shaped the fit, so these "
            "p-values lean to the middle; goodness_of_fit() is the stricter test."
        )
        return [verdict, self.table, source, *self.notes]


def _cumulative(fleet: Fleet, ages: np.ndarray) -> np.ndarray:
    windows = fleet._records.windows
    exact = np.bincount(ages.searchsorted(fleet._records.failures.age), minlength=len(ages))
    return np.cumsum(exact + np.bincount(ages.searchsorted(windows.end), windows.failures * windows.counted))


def _gap_curve(residuals: Residuals) -> np.ndarray:
    gaps, _, share = kaplan_meier(residuals.gaps)
    return np.r_[0, share][gaps.searchsorted(_GAPS, "right")]


def _beside(
    observed: np.ndarray, replicated: list[np.ndarray], index: pd.Index, level: float
) -> pd.DataFrame:
    band = quantiles(np.array(replicated), level, whole=True)
    return pd.DataFrame(np.vstack([observed, band]).T, index, ["observed", "median", "lower", "upper"])


def predictive_check(
    fit: Fit,
    *,
    replicates: int = 500,
    level: float = 0.9,
    seed: int | None = None,
    progress: bool | None = None,
) -> PredictiveCheck:
    """Compare a fleet with fleets simulated from its fit, in the same windows of observation.

    Parameters
    ----------
    fit : Posterior or ClassicalFit
        Each replicate takes one draw of a posterior. A classical fit has only its estimate to give.
    replicates : int
        Simulated fleets.
    level : float
        The probability of the bands. A sound process is flagged with probability under about 1 - `level`.
    seed : int, optional
        The same seed gives the same result.
    progress : bool, optional
        Whether to count the replicates. By default, a long run does in a terminal or a notebook.
    """
    require_fit(fit)
    model, fleet, size = fit._fitted.model, fit.fleet, n_draws(fit._fitted.params)
    level, seed = require.probability("level", level), require.seed(seed)
    rng = require.generator(seed)
    require.whole("replicates", replicates, round(len(MEASURES) / (1 - level)))  # or nothing could be flagged
    check_size(replicates * (fleet.n_systems + _AGES), "This predictive check", "Ask for fewer replicates.")
    typical = Residuals.typical(fit)
    used = applicable(typical.measures())
    inspections = np.unique(fleet._records.windows.end[fleet._records.windows.counted])
    ages = np.linspace(fleet._records.first_age, fleet.max_age, _AGES)
    ages = np.union1d(ages, inspections if len(inspections) <= _AGES else [])
    seen, simulated, curves, counts, gaps = [], [], [], [], []
    step = resolution(fleet)
    for i in with_progress(rng.choice(size, replicates, replace=replicates > size).tolist(), progress):
        p = take(fit._fitted.params, slice(i, i + 1))
        again = Residuals.of(model.on(rounded(model.simulate(p, rng), step, ties=model.minimal_repair)), p)
        seen.append(Residuals.of(model, p).measures()[used])
        simulated.append(again.measures()[used])
        curves.append(_cumulative(again.fleet, ages))
        counts.append(system_counts(again.fleet))
        gaps.append(_gap_curve(again))
    index = pd.Index(np.array(list(MEASURES))[used], name="measure")
    data, replicas = pd.DataFrame(seen, columns=index), pd.DataFrame(simulated, columns=index)
    # A replicate without a failure has no gaps to measure, and has no say.
    p_value = (1 + (replicas >= data - 1e-9).sum()) / (1 + replicas.count())
    gap_table = _beside(_gap_curve(typical), gaps, pd.Index(_GAPS, name="gap"), level)
    return PredictiveCheck(
        fit,
        pd.DataFrame({"observed": data.median(), "replicated": replicas.median(), "p_value": p_value}),
        _beside(_cumulative(fleet, ages), curves, pd.Index(ages, name="time"), level),
        _beside(system_counts(fleet), counts, pd.Index(fleet.systems, name="system"), level),
        gap_table if len(fleet._records.failures) else gap_table.iloc[:0],
        level,
        replicates,
        seed,
        tuple(caveats(fleet)),
    )
