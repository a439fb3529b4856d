"""What each posterior concludes, and how much of that could be the luck of its draws."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._common.intervals import quantiles
from bayesrepair._common.notes import collecting
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.decisions.forecasts import forecast
from bayesrepair.decisions.overhaul import cost_at, optimal_overhaul
from bayesrepair.processes.terms.covariates import round_step
from bayesrepair.studies.sensitivity.tipping import conclusion
from bayesrepair.summaries.ratios import covariates_of
from bayesrepair.summaries.systems import compare_systems

_ERRORS = 2  # Monte Carlo standard errors that are allowed on each side of a figure
_MOST_WORST = 10  # a ranking is judged by its worst tenth, and by at most this many systems


def shape_draws(post: Posterior) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yield the name, label and draws of each element of the whole fleet's parameters, but for the level."""
    model = post._fitted.model
    for item in model.parameters:
        if "system" not in item.dims:
            draws = post._fitted.params[item.name]
            for j, label in enumerate(model.reported.labels(item.name)):
                yield item.name, label, draws.reshape(len(draws), -1)[:, j]


def ratio_draws(post: Posterior) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each rate ratio's label and draws, for the same increase as in `rate_ratios`."""
    covariates = covariates_of(post)
    for j, regressor in enumerate(covariates.regressors if covariates else ()):
        step = round_step(regressor)
        label = regressor.label if step == 1 else f"{regressor.label} +{step:g}"
        yield label, np.exp(post._fitted.params["effect"][:, j] * step / regressor.sd)


def _ranking(own: pd.Series, baseline: pd.Series) -> dict[str, float | str]:
    """Compare two rankings of the systems' estimates, each worst first.

    Systems that are nearly tied change places by chance, so this measures what the change would cost.
    """
    size = min(max(len(own) // 10, 1), _MOST_WORST)
    missed = 1 - own[baseline.index[:size]].sum() / own.iloc[:size].sum()
    return {"worst_system": own.index[0], "ranking_regret": max(float(missed), 0.0)}


class _Row:
    """One posterior's `figures`, and the `least` and `most` that other draws could make of some of them."""

    def __init__(self, post: Posterior, level: float) -> None:
        self.level, self.effective_draws = level, min(post.diagnostics.ess, math.prod(post._fitted.shape))
        self.figures: dict[str, Any] = {}
        self.least: dict[str, float] = {}
        self.most: dict[str, float] = {}

    def _margin(self, share: float) -> float:
        return _ERRORS * math.sqrt(share * (1 - share) / max(self.effective_draws, 1))

    def add_probability(self, name: str, share: float) -> None:
        margin = self._margin(share)
        self.figures[name], self.least[name], self.most[name] = share, share - margin, share + margin

    def add_median(self, name: str, draws: np.ndarray, *, whole: bool = False) -> None:
        band = quantiles(draws, self.level, whole=whole).tolist()
        self.figures |= dict(zip((name, f"{name}_lower", f"{name}_upper"), band, strict=True))
        if whole:  # the median of counts jumps by 1, so each count is spread over the unit around it
            draws = draws + np.random.default_rng(0).uniform(-0.5, 0.5, len(draws))
        _, self.least[name], self.most[name] = quantiles(draws, min(2 * self._margin(0.5), 0.99))


class Conclusions(NamedTuple):
    """The `table` of a `Sensitivity`, and the Monte Carlo range of its medians and probabilities.

    Each has a row for each set of priors. `notes` are the cautions that apply to the first.
    """

    table: pd.DataFrame
    least: pd.DataFrame
    most: pd.DataFrame
    notes: tuple[str, ...]

    def under(self, names: Iterable[str]) -> "Conclusions":
        """Return the rows of some sets."""
        rows = list(names)
        return Conclusions(self.table.loc[rows], self.least.loc[rows], self.most.loc[rows], self.notes)


@dataclass(frozen=True)
class Questions:
    """What every posterior is asked. `costs` are those of a repair and of an overhaul."""

    horizon: float
    costs: tuple[float, float] | None
    threshold: float
    level: float
    seed: int

    def put_to(self, fits: Mapping[Any, Posterior]) -> Conclusions:
        """Return each posterior's conclusions. Regrets are those of following the first."""
        rows: list[_Row] = []
        notes: tuple[str, ...] = ()
        plan = ranking = None
        for post in fits.values():
            row, rising = _Row(post, self.level), post.trend().probability
            row.figures["trend"] = conclusion(rising, self.threshold)
            row.add_probability("p_rising", rising)
            for _, label, draws in shape_draws(post):
                row.add_median(label, draws)
            for label, ratio in ratio_draws(post):
                row.add_median(f"rate_ratio[{label}]", ratio)
                row.add_probability(f"p_higher[{label}]", float((ratio > 1).mean()))
            if post._fitted.model.whole_systems and post.fleet.n_systems > 1:
                estimates = compare_systems(post).table["estimate"]
                ranking = estimates if ranking is None else ranking
                row.figures |= _ranking(estimates, ranking)
            with collecting():
                future = forecast(post, self.horizon, seed=self.seed)
            row.add_median("forecast", future.total.values.ravel(), whole=True)
            if not rows:
                notes = future.notes
            if self.costs:
                best = optimal_overhaul(post, *self.costs)
                plan = plan or best
                followed = cost_at(best, plan.age) if rows else best.cost_rate
                row.figures["overhaul_age"], row.figures["p_never_pays"] = best.age, best.probability_never
                row.figures["overhaul_regret"] = max(float(followed) / best.cost_rate - 1, 0.0)
            rows.append(row)
        index = pd.Index(list(fits), name="prior")
        return Conclusions(
            pd.DataFrame([row.figures for row in rows], index),
            pd.DataFrame([row.least for row in rows], index),
            pd.DataFrame([row.most for row in rows], index),
            notes,
        )
