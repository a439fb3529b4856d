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
from bayesrepair.processes.draws import NEW, Params, Systems, rows
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.level import ScaledModel
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.process import Process

_HUGE_MEAN = 1e15  # NumPy refuses Poisson means near 1e19; beyond this the noise is below rounding


def draw_poisson(mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw counts, as floats, so that a far tail of the posterior cannot overflow."""
    return np.where(mean < _HUGE_MEAN, rng.poisson(np.fmin(mean, _HUGE_MEAN)), mean)


@dataclass(frozen=True)
class PoissonProcess(Process):
    """A process under minimal repair: its rate depends on age, and not on a system's failures so far."""

    @property
    def _has_beta(self) -> bool:
        """Whether it has a positive parameter `beta`, which systems may each have their own of."""
        return False


class PoissonModel(ScaledModel):
    """A process under minimal repair. A subclass gives `mean` and `log_rate` in u = age / ref_age."""

    minimal_repair: ClassVar[bool] = True
    closed_form: ClassVar[bool] = True

    @property
    def shape(self) -> "PoissonModel":
        """The model that gives the rate its shape: the innermost, where one wraps another."""
        return self

    @abstractmethod
    def mean(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        """Return M / m_ref, which is 0 at u = 0 and 1 at u = 1."""

    @abstractmethod
    def log_rate(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        """Return the log of the slope of `mean`."""

    def increment(self, lower: Any, upper: Any, p: dict[str, Any], xp: Ops) -> Any:
        """Return the rise of `mean`. Override it where the difference loses precision."""
        return self.mean(upper, p, xp) - self.mean(lower, p, xp)

    def invert(self, lower: np.ndarray, upper: np.ndarray, share: np.ndarray, p: Params) -> np.ndarray:
        """Return the u at which `mean` has made this share of its rise from `lower` to `upper`."""
        target = share * self.increment(lower, upper, p, NUMPY)
        # Bisect log u, because with a falling rate the first failures come at minute ages.
        low, high = np.log(np.maximum(lower, 1e-300)), np.log(upper)
        for _ in range(62):
            middle = (low + high) / 2
            below = self.increment(lower, np.exp(middle), p, NUMPY) < target
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return np.exp(high)

    def local(self, p: Params, system: Systems) -> Params:
        """Return the parameters that hold for each row's system: (D, 1 or rows, ...)."""
        return rows(p)

    def arrays(self, folds: Folds) -> dict[str, np.ndarray]:
        windows = folds.windows
        counted = windows.counted & (windows.failures > 0)
        count = windows.failures[counted].astype(float)
        d = {
            "counts": folds.counts,
            "constant": -math.log(self.ref_age) * np.bincount(folds.failure, minlength=len(folds))
            - np.bincount(folds.window[counted], special.gammaln(count + 1), len(folds)),
            "age": records_of(self.fleet).failures.age / self.ref_age,
            "start": windows.start / self.ref_age,
            "end": windows.end / self.ref_age,
            "count": count,
            "count_start": windows.start[counted] / self.ref_age,
            "count_end": windows.end[counted] / self.ref_age,
        }
        if len(folds) > 1:
            d |= {"age_fold": folds.failure, "window_fold": folds.window, "count_fold": folds.window[counted]}
        return d

    def terms(self, d: dict[str, Any], p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        def total(values: Any, group: str) -> Any:
            return xp.group_sum(values, d.get(group), d["counts"])

        exact = total(self.log_rate(d["age"], p, xp), "age_fold")
        counted = total(
            d["count"] * xp.log(self.increment(d["count_start"], d["count_end"], p, xp)), "count_fold"
        )
        return d["constant"] + exact + counted, total(
            self.increment(d["start"], d["end"], p, xp), "window_fold"
        )

    def expected(self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None) -> np.ndarray:
        local = self.local(p, system)
        with np.errstate(all="ignore"):
            rise = local["m_ref"] * self.increment(start / self.ref_age, end / self.ref_age, local, NUMPY)
        # Far past the data both ends of the difference can overflow.
        return np.where(end > start, np.where(np.isnan(rise), np.inf, np.maximum(rise, 0)), 0.0)

    def intensity(self, p: Params, age: np.ndarray, system: Systems = None) -> np.ndarray:
        local = self.local(p, system)
        with np.errstate(all="ignore"):
            log_rate = self.log_rate(age / self.ref_age, local, NUMPY)
            # At age 0 a power of exactly 1 gives 0 × ∞; its limit is the value just after.
            if np.isnan(log_rate).any():
                log_rate = self.log_rate(np.maximum(age / self.ref_age, 1e-300), local, NUMPY)
            return local["m_ref"] / self.ref_age * np.exp(log_rate)

    def reliability(
        self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None
    ) -> np.ndarray:
        return np.exp(-self.expected(p, start, end, system))

    def count_probability(
        self, p: Params, counts: np.ndarray, start: float, end: float, system: Systems = None
    ) -> np.ndarray:
        mean = np.minimum(self.expected(p, np.array([start]), np.array([end]), system), 1e300)
        return np.exp(special.xlogy(counts, mean) - mean - special.gammaln(counts + 1))

    def draw_counts(
        self, p: Params, system: np.ndarray, edges: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        ages = np.where(system == NEW, 0.0, records_of(self.fleet).current_age[system])[:, None] + edges
        periods = edges.shape[1] - 1
        mean = self.expected(p, ages[:, :-1].ravel(), ages[:, 1:].ravel(), np.repeat(system, periods))
        return draw_poisson(mean, rng).reshape(-1, len(system), periods)

    def simulate(self, p: Params, rng: np.random.Generator) -> Fleet:
        windows, system = records_of(self.fleet).windows, records_of(self.fleet).window_system
        mean = self.expected(p, windows.start, windows.end, system)[0]
        return self.scatter(p, np.arange(len(windows)), windows.start, windows.end, mean, rng)

    def scatter(
        self,
        p: Params,
        window: np.ndarray,
        start: np.ndarray,
        end: np.ndarray,
        mean: np.ndarray,
        rng: np.random.Generator,
    ) -> Fleet:
        """Fill parts of the fleet's windows with failures: `mean` on average, spread as the shape says."""
        windows, system = records_of(self.fleet).windows, records_of(self.fleet).window_system
        check_events(mean.sum())
        drawn = rng.poisson(mean)
        counts = np.bincount(window, drawn, len(windows)).astype(int)
        part = np.repeat(np.arange(len(window)), np.where(windows.counted[window], 0, drawn))
        start, end, cycle = start[part], end[part], windows.cycle[window[part]]
        local = self.local(p, system[window[part]])
        with np.errstate(all="ignore"):
            u = self.invert(start / self.ref_age, end / self.ref_age, 1 - rng.random(len(part)), local)
        age = np.clip(u.ravel() * self.ref_age, np.maximum(np.nextafter(start, np.inf), 1e-290 * end), end)
        order = np.lexsort((age, cycle))
        return with_failures(self.fleet, Events.plain(cycle[order], age[order]), counts)
