"""Kijima's processes for systems that differ in level, by their covariates or by pooling.

The level is `m_ref` of the power law in virtual age. It multiplies the failure rate at a given virtual age,
but not the failures expected: a system that fails more often is also repaired more often.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesrepair._common.errors import DataError
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.draws import NEW, Params, Systems, in_chunks, n_draws, rows, take
from bayesrepair.processes.future import Future, Scenario
from bayesrepair.processes.intensity import IntensityModel, term_of
from bayesrepair.processes.pooling import frailty
from bayesrepair.processes.pooling.alike import Own
from bayesrepair.processes.rate import count_probability, guarded_rise
from bayesrepair.processes.repair.histories import ServicePlan
from bayesrepair.processes.repair.kijima import NODE_STEP, Kijima, KijimaModel
from bayesrepair.processes.spans import Spans
from bayesrepair.processes.terms.covariates import Covariates
from bayesrepair.processes.terms.term import Term
from bayesrepair.processes.wrapper import Wrapper


def _possible_levels(own: Own) -> tuple[np.ndarray, np.ndarray]:
    """Return the levels that systems may have, (D, systems, nodes), and each node's probability."""
    if "dispersion" not in own:
        return own["m_ref"][..., None], np.ones(1)
    shape = 1 / np.maximum(own["dispersion"], 1e-8)[..., None]
    factor = special.gammainccinv(shape, special.ndtr(frailty.SCORES)) / shape
    return np.maximum(own["m_ref"][..., None] * factor, 1e-300), frailty.SHARES


def _equally_likely(levels: np.ndarray, shares: np.ndarray, count: int) -> np.ndarray:
    """Cut each draw's law of levels, (D, K), into equally likely slices. Return their means: (D, count)."""
    if levels.shape[1] == 1:
        return levels.repeat(count, axis=1)
    order = levels.argsort(axis=1)
    levels, shares = (np.take_along_axis(x, order, axis=1) for x in (levels, shares))
    below, total = (np.pad(x.cumsum(axis=1), [(0, 0), (1, 0)]) for x in (shares, shares * levels))
    cuts = np.linspace(0, 1, count + 1)
    sums = np.diff([np.interp(cuts, x, y) for x, y in zip(below, total, strict=True)])
    return np.maximum(count * sums, 1e-300)


class KijimaIntensityModel(IntensityModel, KijimaModel, of=Wrapper, around=Kijima):
    """An `IntensityModel` whose baseline is a Kijima process."""

    process: Any
    weibull_first_failure: ClassVar[bool] = False

    def __init__(self, process: Wrapper, fleet: Fleet) -> None:
        super().__init__(process, fleet)
        if "beta" in self.pooling.vary:
            raise DataError('Under a Kijima process all systems share one β. Use vary=["m_ref"].')
        if any(term.changes for term in self.terms):
            raise DataError(
                "A Kijima process takes only covariates that never change over a system's life. Leave out "
                "those that do, or put PowerLaw() in place of Kijima()."
            )

    def _of_system(self, p: Params, system: int | None) -> Params:
        """Add the `levels` that the system may have, and their `shares`: both (D, K)."""
        if system is None:
            own, share = self.pooling.members(p)
        elif system == NEW:
            own, share = self.pooling.newcomer(p, for_mean=False)
        else:
            own, share = self.pooling.of_each(p, np.array([system])), np.ones(1)
        levels, weights = _possible_levels(own)
        levels, share = levels.reshape(len(levels), -1), np.outer(share, weights).ravel()
        mixture = {"levels": levels, "shares": np.broadcast_to(share, levels.shape), "m_ref": levels @ share}
        return self.law(p) | mixture

    def _law_by_history(self, p: Params, each: int) -> Params:
        levels = _equally_likely(p["levels"], p["shares"], each)
        return super()._law_by_history(p, each) | {"m_ref": levels.ravel()}

    def expected(self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None) -> np.ndarray:
        if system is None or not np.ptp(system):
            return super().expected(p, start, end, system)
        values, new = np.empty((n_draws(p), len(start))), system == NEW
        if new.any():
            values[:, new] = super().expected(p, start[new], end[new], system[new])
        # Multiplying the level by z speeds up time by z^(1/β), so one simulation serves all systems.
        levels, weights = _possible_levels(self.pooling.of_each(p, system[~new]))
        with np.errstate(all="ignore"):
            speed = np.clip((levels / p["m_ref"][:, None, None]) ** (1 / p["beta"][:, None, None]), 0, 1e100)
            ages = np.stack([start[~new], end[~new]])[..., None] * speed[:, None]  # (D, 2, T, nodes)
            mean = self.baseline.mean_and_slope(p, ages.reshape(len(ages), -1), 2 * NODE_STEP)[0]
            rise = np.diff(mean.reshape(ages.shape) @ weights, axis=1)[:, 0]
        values[:, ~new] = guarded_rise(rise, start[~new], end[~new])
        return values

    def _runs_on(self, p: Params, system: Systems, age: np.ndarray, duration: np.ndarray) -> np.ndarray:
        unit = rows(self.law(p)) | {"m_ref": np.ones(1)}
        rise = np.nan_to_num(self.hazard(age + duration, unit) - self.hazard(age, unit), nan=1e300)
        rise, chance = np.where(duration > 0, rise, 0), np.empty(rise.shape)
        named = np.zeros(len(duration), bool) if system is None else system != NEW
        if system is not None and named.any():
            own = self.pooling.of_each(p, system[named])
            mean = own["m_ref"] * rise[:, named]
            chance[:, named] = count_probability(np.zeros(1), mean, own.get("dispersion"))
        if not named.all():
            mixture = self._of_system(p, None if system is None else NEW) | {"rise": rise[:, ~named]}
            chance[:, ~named] = in_chunks(
                lambda x: (x["shares"][:, None] @ np.exp(-x["levels"][..., None] * x["rise"][:, None]))[:, 0],
                mixture,
                mixture["levels"].shape[1] * len(duration),
            )
        return chance

    def compensator(self, p: Params) -> tuple[np.ndarray, np.ndarray]:
        records, unit = self.fleet._records, self.law(p) | {"m_ref": np.ones(1)}
        level = self.pooling.own(p, np.arange(self.fleet.n_systems))["m_ref"][0]
        to_failure, to_end = super().compensator(unit)
        return to_failure * level[records.failure_system], to_end * level[records.window_system]

    def draw_counts(
        self,
        p: Params,
        system: np.ndarray,
        edges: np.ndarray,
        rng: np.random.Generator,
        plan: ServicePlan | None = None,
        factor: np.ndarray | float = 1.0,
        unstated: Mapping[Term, np.ndarray] | None = None,
    ) -> np.ndarray:
        """Stated covariates give each level a `factor`, (D, S). `unstated` is as in `draw_new`."""
        levels, new = np.empty((n_draws(p), len(system))), system == NEW
        if new.any():
            levels[:, new] = self.draw_new(p, int(new.sum()), rng, unstated)["m_ref"]
        if not new.all():
            levels[:, ~new] = self.pooling.of_each(p, system[~new], rng)["m_ref"]
        return super().draw_counts(self.law(p) | {"levels": levels * factor}, system, edges, rng, plan)

    def scenario_of_terms(self, p: Params, future: Future) -> Scenario | None:
        covariates = term_of(self, Covariates)
        if future.covariates is None or covariates is None:
            return super().scenario_of_terms(p, future)
        (ahead, unstated, notes), lives = covariates.planned(future), future.lives
        pieces = ahead.cut(Spans.of(lives, 0 * future.now, future.now, np.full(len(lives), np.inf)))
        row = pieces.row[pieces.end > pieces.start]
        if len(row) > len(lives):
            raise DataError(
                "Under a Kijima process a covariate cannot change during the forecast. Give each system one "
                "value, or fit WithCovariates(PowerLaw(), ...)."
            )

        def draw(some: slice, edges: np.ndarray, rng: np.random.Generator, plan: Any = None) -> np.ndarray:
            factor = ahead.change(rows(p), row[some], lives[some])
            left_open = unstated[some][future.new[some]]
            return self.draw_counts(p, future.system[some], edges, rng, plan, factor, {covariates: left_open})

        return Scenario(draw, notes)

    def _law_by_cycle(self, p: Params, rng: np.random.Generator) -> Params:
        system = self.fleet._records.cycles.system
        level = self.pooling.of_each(self.pooling.with_members(p, rng), system)["m_ref"][0]
        return take(self.law(p), np.zeros_like(system)) | {"m_ref": level}
