"""The renewal process: every repair makes the system as good as new."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesrepair._common.intervals import stated
from bayesrepair._common.text import figure
from bayesrepair.processes.draws import Params, Systems, in_chunks, longest, n_draws, rows
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.priors.distributions import LogNormal
from bayesrepair.processes.repair.gap_laws import GAP_LAWS, GapLaw, law_name
from bayesrepair.processes.repair.renewal_function import later_renewals
from bayesrepair.processes.repair.spells import Spells
from bayesrepair.processes.repair.virtual_age import FEW_DRAWS, VirtualAgeModel, VirtualAgeProcess

_LEVELS = (
    # Proper on the log scale: Jeffreys' tail would reward absurdly small shapes when failures are few.
    Parameter("n_gaps", "how many typical gaps would fill the observed time", LogNormal(1, 3), role="level"),
    Parameter("scale", "the scale of the gaps; for the lognormal, their median", role="level", age=True),
    Parameter("mean_gap", "the mean time between failures", role="level", age=True),
)


@dataclass(frozen=True)
class Renewal(VirtualAgeProcess):
    """Perfect repair: the gaps between failures are independent, with one distribution.

    Its parameters are `shape` (`sigma` for the lognormal) and a level, spelt `scale`, `mean_gap`, `mu`
    (lognormal), `rate` (gamma) or `n_gaps`. The last has no unit and takes the default prior: it is the
    observed time over the scale, or for the gamma over the mean. `pm` rows are ignored.

    Parameters
    ----------
    distribution : {"weibull", "lognormal", "gamma"}
        The law of the gaps.
    simulation_seed : int
        Seeds the simulation behind probabilities. Expected failures are computed without one.
    """

    distribution: str = "weibull"

    _key: ClassVar[str] = "renewal"

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "distribution", law_name(self.distribution))

    @property
    def _title(self) -> str:
        return f"{GAP_LAWS[self.distribution].title} renewal"


class RenewalModel(VirtualAgeModel, of=Renewal):
    """`Renewal`, bound to a fleet."""

    process: Renewal

    @property
    def gaps(self) -> GapLaw:
        return GAP_LAWS[self.process.distribution]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (self.gaps.shape,)

    @property
    def spellings(self) -> tuple[Parameter, ...]:
        return (*_LEVELS, *self.gaps.spellings)

    def spelling_line(self, name: str, k: Any, log_exposure: Any, xp: Ops) -> tuple[Any, float]:
        """Return a and b such that log scale = a + b log(level); for `mu`, a + b level."""
        if name == "n_gaps":
            return self.spelling_line(self.gaps.typical, k, log_exposure, xp)[0] + log_exposure, -1.0
        return (-self.gaps.log_mean(k, xp) if name == "mean_gap" else 0.0), (-1.0 if name == "rate" else 1.0)

    def log_scale(self, name: str, p: dict[str, Any], log_exposure: Any, xp: Ops) -> Any:
        """Return the log of the scale, from the spelling `name` of the level."""
        a, b = self.spelling_line(name, p[self.gaps.shape.name], log_exposure, xp)
        return a + b * (p[name] if name == "mu" else xp.log(p[name]))

    def spell(self, name: str, k: Any, log_scale: Any, log_exposure: Any, xp: Ops) -> Any:
        """Return the level in the spelling `name`."""
        a, b = self.spelling_line(name, k, log_exposure, xp)
        return log_scale if name == "mu" else xp.exp((log_scale - a) / b)

    def complete(self, p: Params) -> Params:
        names, log_exposure = [item.name for item in self.spellings], math.log(self.fleet.exposure)
        given = "scale" if "scale" in p else next(name for name in names if name in p)
        with np.errstate(all="ignore"):
            k, log_scale = p[self.gaps.shape.name], self.log_scale(given, p, log_exposure, NUMPY)
            return {name: self.spell(name, k, log_scale, log_exposure, NUMPY) for name in names} | p

    def arrays(self, folds: Folds) -> dict[str, np.ndarray]:
        """Return the gaps that end in a failure, and the times at which a fold enters or leaves any other."""
        spells = Spells.of(self.fleet)
        spell, fold, lower, upper = spells.pieces(folds)
        complete = spells.failed[spell] & (np.diff(spell, append=-1) != 0)
        late = lower > 0
        d = {
            "counts": folds.counts,
            "gap": upper[complete] / self.ref_age,
            "edge": np.r_[upper[~complete], lower[late]] / self.ref_age,
            "sign": np.r_[-np.ones((~complete).sum()), np.ones(late.sum())],
            "log_unit": np.array([math.log(self.ref_age)]),
        }
        groups = {"gap_fold": fold[complete], "edge_fold": np.r_[fold[~complete], fold[late]]}
        return d | (groups if len(folds) > 1 else {})

    def terms(self, d: dict[str, Any], k: Any, log_scale: Any, xp: Ops) -> Any:
        """Return each fold's log-likelihood."""
        stretch, law = xp.exp(d["log_unit"][0] - log_scale), self.gaps
        failures = xp.group_sum(law.log_density(d["gap"] * stretch, k, xp), d.get("gap_fold"), d["counts"])
        survivals = d["sign"] * law.hazard(d["edge"] * stretch, k, xp)
        return failures - d["counts"] * log_scale + xp.group_sum(survivals, d.get("edge_fold"), d["counts"])

    def evaluate(self, d: dict[str, np.ndarray], p: Params) -> np.ndarray:
        def terms(part: Params) -> np.ndarray:
            local = rows(part)
            return self.terms(d, local["k"], np.log(local["scale"]), NUMPY)

        with np.errstate(all="ignore"):
            return in_chunks(terms, self.law(p), longest(d))

    def pointwise(self, p: Params, folds: Folds) -> np.ndarray:
        return self.evaluate(self.arrays(folds), p)

    def law(self, p: Params) -> Params:
        return {"k": p[self.gaps.shape.name], "scale": p["scale"]}

    def hazard(self, age: np.ndarray, p: Params) -> np.ndarray:
        if not age.any():  # as after every repair
            return np.zeros(np.broadcast_shapes(age.shape, p["k"].shape))
        return self.gaps.hazard(age / p["scale"], p["k"], NUMPY)

    def age_at(self, hazard: np.ndarray, p: Params) -> np.ndarray:
        return p["scale"] * self.gaps.inverse(hazard, p["k"])

    def repair(self, base: np.ndarray, run: np.ndarray, p: Params) -> np.ndarray:
        return np.zeros_like(base)

    def long_run(self, base: np.ndarray, duration: np.ndarray, p: Params) -> np.ndarray:
        return duration / p["scale"] * np.exp(-self.gaps.log_mean(p["k"], NUMPY))

    def long_run_reliability(
        self, base: np.ndarray, wait: np.ndarray, length: float, p: Params
    ) -> np.ndarray:
        law, k, z = self.gaps, p["k"], length / p["scale"]
        truncated_mean = z * np.exp(-law.hazard(z, k, NUMPY)) + law.partial_mean(z, k)
        return np.maximum(1 - truncated_mean * np.exp(-law.log_mean(k, NUMPY)), 0)

    def _spell_ages(self, p: Params, spells: Spells, chosen: np.ndarray) -> np.ndarray:
        return np.zeros((n_draws(p), len(chosen)))

    def _effort(self, p: Params) -> tuple[int, int, int]:
        each, points, cap = super()._effort(p)
        if self.process.distribution == "gamma":  # its quantile function is some twenty times slower
            return max(each // 4, 16), points // 4, cap
        return each, points, cap

    def _renewals(self, p: Params, age: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the renewal function and its slope: each (D, T)."""
        law, points = self.gaps, 2048 if n_draws(p) <= FEW_DRAWS else 128

        def both(part: Params) -> np.ndarray:
            k, scale = part["k"][:, None], part["scale"][:, None]
            mean, rate = later_renewals(law, k, scale, age, self.ref_age, points)
            first = np.exp(law.log_density(np.maximum(age / scale, 1e-300), k, NUMPY)) / scale
            first = np.where(
                age > 0, first, first * 0.0 ** np.sign(k - 1) if law.shape.name == "shape" else 0
            )
            return np.stack([mean - np.expm1(-law.hazard(age / scale, k, NUMPY)), rate + first], axis=1)

        with np.errstate(all="ignore"):
            values = in_chunks(both, self.law(p), 8 * points + len(age))
        return values[:, 0], values[:, 1]

    def _mean_function(self, p: Params, age: np.ndarray) -> np.ndarray:
        return self._renewals(p, age)[0]

    def intensity(self, p: Params, age: np.ndarray, system: Systems = None) -> np.ndarray:
        return self._renewals(p, age)[1]

    def late_beta(self, p: Params) -> np.ndarray:
        return np.ones(n_draws(p))

    def findings(self, p: Params, level: float) -> list[str]:
        age, unit = self.fleet.max_age, f" {self.fleet.unit}" if self.fleet.unit else ""
        true = self._mean_function(p, np.array([age]))[:, 0]
        return [
            f"Each repair is taken to renew the system. The MTBF is {stated(p['mean_gap'], level)}{unit}.",
            f"By age {figure(age, 4)}{unit} the renewal function expects {stated(true, level)} failures; "
            f"the shortcut age / MTBF gives {stated(age / p['mean_gap'], level)}.",
        ]
