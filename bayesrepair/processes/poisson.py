"""Non-homogeneous Poisson processes: everything follows from the mean function and the log intensity."""

import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayesrepair._common.limits import check_events
from bayesrepair.data.fleet import Fleet, records_of, with_failures
from bayesrepair.data.records import Events
from bayesrepair.processes.base import NEW, Params, Systems
from bayesrepair.processes.level import LevelProcess, rows
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.units import Units

_HUGE_MEAN = 1e15  # NumPy refuses Poisson means near 1e19; beyond this the noise is below rounding


def draw_poisson(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw counts, as floats, so that a far tail of the posterior cannot overflow."""
    return np.where(mean < _HUGE_MEAN, rng.poisson(np.fmin(mean, _HUGE_MEAN)), mean)


@dataclass(frozen=True)
class PoissonProcess(LevelProcess):
    """A process under minimal repair. A subclass gives `_mean` and `_log_rate` in u = age / ref_age."""

    _poisson: ClassVar[bool] = True

    @abstractmethod
    def _mean(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        """Return M / m_ref, which is 0 at u = 0 and 1 at u = 1."""

    @abstractmethod
    def _log_rate(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        """Return the log of the slope of `_mean`."""

    def _increment(self, lower: Any, upper: Any, p: dict[str, Any], xp: Ops) -> Any:
        """Return the rise of `_mean`. Override it where the difference loses precision."""
        return self._mean(upper, p, xp) - self._mean(lower, p, xp)

    def _invert(self, lower: np.ndarray, upper: np.ndarray, share: np.ndarray, p: Params) -> np.ndarray:
        """Return the u at which `_mean` has made this share of its rise from `lower` to `upper`."""
        target = share * self._increment(lower, upper, p, NUMPY)
        # Bisect log u, because with a falling rate the first failures come at minute ages.
        low, high = np.log(np.maximum(lower, 1e-300)), np.log(upper)
        for _ in range(62):
            middle = (low + high) / 2
            below = self._increment(lower, np.exp(middle), p, NUMPY) < target
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.exp(high)

    def _local(self, p: Params, fleet: Fleet, system: Systems) -> Params:
        """Return the parameters that hold for each row's system: (D, 1 or rows, ...)."""
        return rows(p)

    def _arrays(self, fleet: Fleet, units: Units) -> dict[str, np.ndarray]:
        windows = units.windows
        counted = windows.counted & (windows.failures > 0)
        count = windows.failures[counted].astype(float)
        d = {
            "counts": units.counts,
            "constant": -math.log(self._scale) * np.bincount(units.failure, minlength=len(units))
            - np.bincount(units.window[counted], special.gammaln(count + 1), len(units)),
            "age": records_of(fleet).failures.age / self._scale,
            "start": windows.start / self._scale,
            "end": windows.end / self._scale,
            "count": count,
            "count_start": windows.start[counted] / self._scale,
            "count_end": windows.end[counted] / self._scale,
        }
        if len(units) > 1:
            d |= {"age_unit": units.failure, "window_unit": units.window, "count_unit": units.window[counted]}
        return d

    def _terms(self, d: dict[str, Any], p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        def total(values: Any, group: str) -> Any:
            return xp.group_sum(values, d.get(group), d["counts"])

        exact = total(self._log_rate(d["age"], p, xp), "age_unit")
        counted = total(
            d["count"] * xp.log(self._increment(d["count_start"], d["count_end"], p, xp)), "count_unit"
        )
        return d["constant"] + exact + counted, total(
            self._increment(d["start"], d["end"], p, xp), "window_unit"
        )

    def _expected(
        self, p: Params, fleet: Fleet, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        local = self._local(p, fleet, system)
        with np.errstate(all="ignore"):
            rise = local["m_ref"] * self._increment(start / self._scale, end / self._scale, local, NUMPY)
        # Far past the data both ends of the difference can overflow.
        return np.where(end > start, np.where(np.isnan(rise), np.inf, np.maximum(rise, 0)), 0.0)

    def _intensity(self, p: Params, fleet: Fleet, age: np.ndarray, system: Systems = None) -> np.ndarray:
        local = self._local(p, fleet, system)
        with np.errstate(all="ignore"):
            log_rate = self._log_rate(age / self._scale, local, NUMPY)
            # At age 0 a power of exactly 1 gives 0 × ∞; its limit is the value just after.
            if np.isnan(log_rate).any():
                log_rate = self._log_rate(np.maximum(age / self._scale, 1e-300), local, NUMPY)
            return local["m_ref"] / self._scale * np.exp(log_rate)

    def _reliability(
        self, p: Params, fleet: Fleet, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        return np.exp(-self._expected(p, fleet, start, end, system))

    def _count_probability(
        self, p: Params, fleet: Fleet, counts: np.ndarray, start: float, end: float, system: Systems = None
    ) -> np.ndarray:
        mean = np.minimum(self._expected(p, fleet, np.array([start]), np.array([end]), system), 1e300)
        return np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))

    def _draw_counts(
        self, p: Params, fleet: Fleet, system: np.ndarray, edges: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        ages = np.where(system == NEW, 0.0, records_of(fleet).current_age[system])[:, None] + edges
        periods = edges.shape[1] - 1
        mean = self._expected(p, fleet, ages[:, :-1].ravel(), ages[:, 1:].ravel(), np.repeat(system, periods))
        return draw_poisson(mean, rng).reshape(-1, len(system), periods)

    def _simulate(self, p: Params, fleet: Fleet, rng: np.random.Generator) -> Fleet:
        windows, system = records_of(fleet).windows, records_of(fleet).window_system
        mean = self._expected(p, fleet, windows.start, windows.end, system)[0]
        check_events(mean.sum())
        counts = rng.poisson(mean)
        window = np.repeat(np.arange(len(windows)), np.where(windows.counted, 0, counts))
        start, end, cycle = windows.start[window], windows.end[window], windows.cycle[window]
        local = self._local(p, fleet, system[window])
        with np.errstate(all="ignore"):
            u = self._invert(start / self._scale, end / self._scale, 1 - rng.random(len(window)), local)
        age = np.clip(u.ravel() * self._scale, np.maximum(np.nextafter(start, np.inf), 1e-290 * end), end)
        order = np.lexsort((age, cycle))
        return with_failures(fleet, Events.plain(cycle[order], age[order]), counts)
