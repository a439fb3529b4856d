"""`Hierarchical(ByMode())`: each mode of each system has its own level, so a mode can belong to a few.

A fit's parameters describe the modes of a typical system. Draws of every cell's level would be too many to
store. So a posterior's are drawn when needed, and always from the same seed: every answer has the same ones.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import special

from bayesrepair._common.errors import DataError, listing
from bayesrepair._common.intervals import stated
from bayesrepair._common.limits import check_size
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.draws import NEW, Params, Systems, in_chunks, n_draws, take
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.future import Future, Scenario, present_ages
from bayesrepair.processes.level import LEVELS
from bayesrepair.processes.modes.by_mode import BETA_ERROR, ByMode, ByModeModel
from bayesrepair.processes.modes.system_shares import ModeCells, ModesIntegrated, integrate_modes
from bayesrepair.processes.ops import NUMPY, TINY
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.pooling import frailty
from bayesrepair.processes.pooling.alike import Own, Pooling
from bayesrepair.processes.pooling.hierarchical import Hierarchical
from bayesrepair.processes.pooling.partial import ERRORS, SPREADS, PartialPooling
from bayesrepair.processes.rate import draw_poisson

_CV = replace(SPREADS["m_ref"], meaning="the coefficient of variation of a mode's level between systems")
_NEW = replace(LEVELS[1], name="new_m_ref", meaning="a new system's m_ref")
_EACH = replace(LEVELS[1], name="system_m_ref", meaning="each system's m_ref", dims=("system",))
_STANDS_OUT, _BY_CHANCE = 2.0, 0.01  # times the usual rate; and the chance that any cell is named wrongly


class _SystemTotals(Pooling):
    """Each system's level for all modes together."""

    model: Any
    require_systems: Any = PartialPooling.require_systems

    def own(self, p: Params, system: np.ndarray, rng: np.random.Generator | None = None) -> Own:
        if _EACH.name in p:
            return {"m_ref": p[_EACH.name][:, system]}
        p = self.model.settled(p)
        cells = (self.model.levels(p, one, among=len(system)) for one in system)
        mean, variance = np.stack([[x.sum(axis=1), (x**2 * d).sum(axis=1)] for x, d in cells], axis=-1)
        return {"m_ref": mean, "dispersion": variance / mean**2}


class SystemModesModel(ByModeModel, of=Hierarchical, around=ByMode):
    """`Hierarchical(ByMode())`, bound to a fleet.

    A *life* is a system's position in the fleet, or any higher number for a new system.
    """

    process: Any
    whole_systems = systems_differ = True

    def __init__(self, process: Hierarchical, fleet: Fleet) -> None:
        super().__init__(process, fleet)
        if process.vary != ("m_ref",) or process.groups:
            raise DataError(
                "Hierarchical(ByMode()) gives each system its own levels only. Leave out vary and groups."
            )
        cells = len(self.modes) * fleet.n_systems
        check_size(10 * cells, "A level for each mode of each system", "Raise min_failures.")
        self.alike = ByModeModel(self.by_mode, fleet)
        self.pooling = _SystemTotals(self, process.vary)  # type: ignore[arg-type]

    @cached_property
    def cells(self) -> ModeCells:
        return ModeCells.of(self.record)

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*super().parameters, _CV)

    @property
    def derived(self) -> tuple[Parameter, ...]:
        return (*super().derived, _NEW, _EACH)

    @property
    def coords(self) -> dict[str, list[Any]]:
        return super().coords | self.pooling.coords

    def point(self, values: Mapping[str, Any]) -> Params:
        if _CV.name not in values:
            raise DataError(f"The {self.title} process needs a value for {_CV.name}.")
        return super().point(values)

    def _integrated(self, p: Params) -> ModesIntegrated:
        step = max(1, 20_000 // self.cells.counts.size)
        with np.errstate(all="ignore"):
            parts = [
                integrate_modes(self.record, self.cells, take(p, slice(i, i + step)))
                for i in range(0, n_draws(p), step)
            ]
        return ModesIntegrated(*map(np.concatenate, zip(*parts, strict=True)))

    def loglik(self, p: Params) -> np.ndarray:
        return self._integrated(p).loglik if p[_CV.name].any() else super().loglik(p)

    def log_beta_moments(self, p: Params) -> tuple[np.ndarray, np.ndarray]:
        found = self._integrated(p)
        return found.log_beta, found.log_beta_sd

    def _estimated(self, p: Params) -> Params:
        found = self._integrated(p)
        betas = {"mode_beta": np.exp(found.log_beta)} if self.shaped else {}
        return self._with_levels(p | {"mode_share": found.share} | betas)

    def pointwise(self, p: Params, folds: Folds) -> np.ndarray:
        def gain(part: Params) -> np.ndarray:
            each = self.cells.over_poisson(self._in_record(part), part[_CV.name][:, None, None], NUMPY)
            return NUMPY.group_sum(each, folds.whole_systems(), folds.labels)

        p = self.settled(p)
        return super().pointwise(p, folds) + in_chunks(gain, p, 4 * self.cells.counts.size)

    def _in_record(self, p: Params) -> np.ndarray:
        """Return the failures that a typical system would have had in each one's windows: (D, K, S)."""
        levels, betas = self.own(p)
        levels = levels * (self.fleet.max_age / self.ref_age) ** betas
        return levels[..., None] * self.cells.exposure(betas, NUMPY)

    def with_latent(self, p: Params, rng: np.random.Generator) -> Params:
        return self.alike.with_latent(p, rng)

    def with_systems(self, p: Params, rng: np.random.Generator) -> Params:
        p = self.complete(p)
        lives = range(self.fleet.n_systems + 1)
        totals = np.column_stack([self.levels(p, life, drawn=True)[0].sum(axis=1) for life in lives])
        return p | {_EACH.name: totals[:, :-1], _NEW.name: totals[:, -1]}

    def weighted(self, p: Params, weights: np.ndarray) -> Params:
        return {"unweighted": p["mode_m_ref"]} | super().weighted(p, weights)

    def settled(self, p: Params) -> Params:
        """Return values from which `own` has nothing more to work out."""
        levels, betas = self.own(p)
        rest = {name: x for name, x in p.items() if name != BETA_ERROR}
        return rest | {"mode_m_ref": levels, "mode_beta": betas}

    def levels(
        self, p: Params, life: int, *, drawn: bool = False, among: int = 1
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the squared coefficient of variation of a life's `m_ref` by mode: (D, K).

        With `drawn`, or for a posterior, the mean is a draw. The error of a classical estimate is shared
        `among` the systems that will be averaged, as their errors are independent. `p` must be `settled`.
        """
        (level, betas), known = self.own(p), life < self.fleet.n_systems
        dispersion = np.broadcast_to(p[_CV.name][:, None] ** 2, level.shape)
        if known:
            records = self.fleet._records
            mine = slice(*np.searchsorted(records.window_system, [life, life + 1]))
            start, end = (
                x[mine, None, None] / self.ref_age for x in (records.windows.start, records.windows.end)
            )
            usual = p.get("unweighted", level) * (end**betas - start**betas).sum(axis=0)
            seen = self.cells.counts[:, life]
            level = level * (1 + dispersion * seen) / (1 + dispersion * usual)
            dispersion = dispersion / (1 + dispersion * seen)
        if drawn or (_EACH if known else _NEW).name in p:
            rng = np.random.default_rng([life, int(p[_CV.name][0] * 2**40)])
            return level * frailty.draw_gamma(np.ones(level.shape), dispersion, rng), 0 * dispersion
        if known and ERRORS["m_ref"] in p:
            variance = dispersion * level**2
            total = np.sqrt(among * variance.sum(axis=1, keepdims=True)) + 1e-300
            level = level + p[ERRORS["m_ref"]][:, None] * variance / total
        return level, dispersion

    def _of_system(self, p: Params, system: int | None) -> tuple[np.ndarray, np.ndarray]:
        """As `levels`. The fleet's average has the mean and the variance of a system picked at random."""
        size = self.fleet.n_systems
        if system is not None:
            return self.levels(p, size if system == NEW else system)
        each = (self.levels(p, life, among=size) for life in range(size))
        mean, square = sum((np.stack([x, x**2 * (1 + d)]) for x, d in each), np.zeros(1)) / size
        return mean, np.maximum(square / (mean**2 + 1e-300) - 1, 0)

    def _answer(
        self, method: Callable[..., np.ndarray], p: Params, system: Systems, *columns: np.ndarray
    ) -> np.ndarray:
        """Call `method(p, *columns)` for each system named, with its own levels and `dispersion` in `p`."""
        p, columns = self.settled(p), tuple(np.broadcast_arrays(*columns, 0 if system is None else system))
        values = np.empty((n_draws(p), len(columns[0])))
        with np.errstate(all="ignore"):
            for one in np.unique(columns[-1]):
                level, dispersion = self._of_system(p, None if system is None else one)
                own, where = p | {"mode_m_ref": level, "dispersion": dispersion + TINY}, columns[-1] == one
                values[:, where] = method(own, *(column[where] for column in columns[:-1]))
        return values

    def rises(self, p: Params, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return each mode's expected failures in T spans of age, at the levels in `p`: (D, T, K)."""
        levels, betas = (x[:, None] for x in self.own(p))
        with np.errstate(all="ignore"):
            rise = (end[..., None] / self.ref_age) ** betas - (start[..., None] / self.ref_age) ** betas
            return np.where((end > start)[..., None], np.fmin(levels * rise, 1e200), 0)

    def expected(self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None) -> np.ndarray:
        return self._answer(super().expected, p, system, start, end)

    def intensity(self, p: Params, age: np.ndarray, system: Systems = None) -> np.ndarray:
        return self._answer(super().intensity, p, system, age)

    def _generating(self, p: Params, start: np.ndarray, end: np.ndarray, s: np.ndarray) -> np.ndarray:
        """Return E[s^N] for the failures N of all modes in spans of age, which broadcast with `s`: (D, T)."""

        def some(part: Params) -> np.ndarray:
            mean, dispersion = self.rises(part, start, end), part["dispersion"][:, None]
            return np.exp(-(special.log1p(dispersion * mean * (1 - s[:, None])) / dispersion).sum(axis=-1))

        return in_chunks(some, p, 8 * max(len(s), len(start)) * len(self.modes))

    def reliability(
        self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        return self._answer(partial(self._generating, s=np.zeros(1)), p, system, start, end)

    def count_probability(
        self, p: Params, counts: np.ndarray, start: float, end: float, system: Systems = None
    ) -> np.ndarray:
        # The Fourier transform inverts the generating function. A circle inside the unit one keeps the
        # probabilities of larger counts from wrapping around.
        size = 4 * (int(counts.max()) + 1)
        radius = 1e-12 ** (1 / size)
        circle = radius * np.exp(-2j * np.pi * np.arange(size // 2 + 1) / size)

        def method(own: Params, counts: np.ndarray) -> np.ndarray:
            values = self._generating(own, np.array([start]), np.array([end]), circle)
            return np.maximum(np.fft.irfft(values, size)[:, counts.astype(int)] / radius**counts, 0)

        return self._answer(method, p, system, counts)

    def poisson_given_draw(self, p: Params, system: np.ndarray) -> bool:
        return not p[_CV.name].any() or (_EACH.name in p and NEW not in system)

    def draw_counts(
        self,
        p: Params,
        system: np.ndarray,
        edges: np.ndarray,
        rng: np.random.Generator,
        lives: Systems = None,
    ) -> np.ndarray:
        new, p = system == NEW, self.settled(p)
        if lives is None:
            lives = np.where(new, rng.integers(self.fleet.n_systems, 2**62, len(new)), system)
        ages = present_ages(self.fleet, system)[:, None] + edges
        means = [
            self.alike.expected(p | {"mode_m_ref": self.levels(p, life, drawn=True)[0]}, age[:-1], age[1:])
            for life, age in zip(lives, ages, strict=True)
        ]
        return draw_poisson(np.stack(means, axis=1), rng)

    def scenario(self, p: Params, future: Future) -> Scenario | None:
        """New systems need their `lives`, so that their failures are split by the levels that gave them."""
        super().scenario(p, future)
        if not future.new.any():
            return None

        def draw(some: slice, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            return self.draw_counts(p, future.system[some], edges, rng, future.lives[some])

        return Scenario(draw)

    def _window_factors(self, p: Params, rng: np.random.Generator) -> np.ndarray:
        ones = np.ones((self.fleet.n_systems, len(self.modes)))
        return frailty.draw_gamma(ones, p[_CV.name] ** 2, rng)[self.fleet._records.window_system]

    def findings(self, p: Params, level: float) -> list[str]:
        spread, seen = stated(p[_CV.name], level), self.cells.counts
        line = f"A mode's level differs between systems with a coefficient of variation of {spread}."
        usual = self._in_record(take(self.settled(p), slice(None, None, n_draws(p) // 20 + 1))).mean(axis=0)
        usual *= seen.sum(axis=1, keepdims=True) / usual.sum(axis=1, keepdims=True)
        high = (seen > _STANDS_OUT * usual) & (special.pdtrc(seen - 1, usual) < _BY_CHANCE / seen.size)
        named = [
            f"{self.modes[k]} ({listing((self.fleet.systems[i] for i in np.flatnonzero(high[k])), 3)})"
            for k in np.flatnonzero(high.any(axis=1))
        ]
        if named:
            line += f" Far more frequent at some systems: {listing(named)}."
        return [*super().findings(p, level), line]
