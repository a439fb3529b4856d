"""Partial pooling: systems whose levels and shapes are draws from the fleet's."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayesrepair._common.errors import EstimationError
from bayesrepair._common.limits import check_size
from bayesrepair._common.text import estimate, figure
from bayesrepair.data.fleet import Fleet, subset
from bayesrepair.processes import frailty
from bayesrepair.processes.base import NEW, Parameter, Params, in_chunks, n_draws, take
from bayesrepair.processes.level import rows
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.per_system import PerSystem
from bayesrepair.processes.units import Units
from bayesrepair.processes.varying import Mixture, Own, Varying, describe

SPREADS = {
    "m_ref": Parameter("level_cv", "the coefficient of variation of the systems' levels"),
    "beta": Parameter("beta_spread", "the standard deviation of the systems' log β"),
}
# Standard normal errors of a classical fit's estimates for each system, which its bands take in.
ERRORS = {"m_ref": "level_error", "beta": "beta_error"}
_FEW = 5  # systems; so few cannot rule out that they are the low end of a very wide spread


@dataclass(frozen=True)
class Hierarchical(PerSystem):
    """Systems that differ but are alike, so that one with few failures borrows from the rest.

    The systems' levels are gamma-distributed with mean `m_ref` and coefficient of variation `level_cv`.
    Their log β are normal around log `beta` with standard deviation `beta_spread`; in a piecewise process,
    one factor scales a system's β in every segment. A posterior has each system's `system_m_ref` and
    `system_beta`, and `new_m_ref` and `new_beta` for a system not yet seen.

    Parameters
    ----------
    process : Process, optional
        The power law (the default), a piecewise or another Poisson process, or `WithCovariates`.
    vary : list of {"m_ref", "beta"}
        What differs between systems: the level (the default), the shape, or both.
    ref_age : float, optional
        The age at which the levels are stated. By default, the longest observed age.
    """

    _key: ClassVar[str] = "hierarchical"
    _whole_systems: ClassVar[bool] = True

    @property
    def _title(self) -> str:
        return f"hierarchical {self.process._title}"

    @property
    def _adjusted(self) -> Any:
        """The process with covariates inside this one, or None."""
        return self.process if isinstance(self.process, Varying) else None

    def _parameters(self) -> tuple[Parameter, ...]:
        return (*super()._parameters(), *(SPREADS[name] for name in self.vary))

    def _derived(self) -> tuple[Parameter, ...]:
        known = self._shape._reported()
        new = [
            replace(known[name], name=f"new_{name}", meaning=f"a new system's {name}") for name in self.vary
        ]
        return (*super()._derived(), *new, *map(self._own_parameter, self.vary))

    def _point(self, values: Mapping[str, Any], fleet: Fleet) -> Params:
        if values.keys() <= self._reported().keys():
            inner = {name: value for name, value in values.items() if name in self.process._reported()}
            values = {**values, **{name: x[0] for name, x in self.process._point(inner, fleet).items()}}
        return super()._point(values, fleet)

    def _require_systems(self, fleet: Fleet) -> None:
        if fleet.n_systems < 2:
            raise EstimationError(
                "One system cannot show how systems differ. Fit the process without Hierarchical."
            )

    def _data(self, fleet: Fleet, system: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Return the data for `_system_loglik`, for the whole fleet or for some systems in its order."""
        d = self._system_arrays(
            fleet if system is None or len(system) == fleet.n_systems else subset(fleet, system)
        )
        if self._adjusted:
            d["design"] = self._adjusted._design(fleet).matrix[slice(None) if system is None else system]
        return d | (frailty.count_arrays(d["counts"]) if "m_ref" in self.vary else {})

    def _system_loglik(
        self, d: dict[str, Any], p: dict[str, Any], log_m: Any, beta: Any, xp: Ops
    ) -> tuple[Any, Any]:
        """Return each system's log-likelihood with its own level integrated out, and its expected count."""
        shape, exposure = self._system_terms(d, p, beta, xp)
        if self._adjusted:
            log_m = log_m + self._adjusted._log_ratio(d["design"], p)
        mean = xp.exp(log_m) * exposure
        rest = frailty.gamma_term(d, mean, p["level_cv"], xp) if "m_ref" in self.vary else -mean
        return d["counts"] * log_m + shape + rest, mean

    def _top(self, p: Params) -> Params:
        """Return only what the likelihood needs."""
        return {name: p[name] for name in ("m_ref", *(item.name for item in self._parameters()))}

    def _beta(self, p: Params, score: np.ndarray) -> np.ndarray:
        """Return the β of systems whose standard normal scores are (..., D, systems)."""
        factor = np.exp(p["beta_spread"][:, None] * score)
        return frailty.scaled_beta(self._shape, p["beta"][:, None], factor)

    def _given_beta(self, d: dict[str, np.ndarray], p: Params, beta: Any) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            log_m = np.log(np.maximum(p["m_ref"], 1e-300))[:, None]
            return self._system_loglik(d, rows(self._top(p)), log_m, beta, NUMPY)

    def _scores(self, d: dict[str, np.ndarray], p: Params) -> frailty.Quadrature:
        """Return the law of each system's standard score of log β, given its history."""

        def loglik(draws: np.ndarray, score: np.ndarray) -> np.ndarray:
            part = take(self._top(p), draws)
            return self._given_beta(d, part, self._beta(part, score))[0]

        # What the data say under one draw tells the others where to put their nodes.
        size, spread = len(d["counts"]), p["beta_spread"][:, None]
        pilot = int(np.argsort(spread[:, 0])[len(spread) // 2])
        first = frailty.integrate(
            lambda _, x: loglik(np.array([pilot]), x), np.zeros((1, size)), np.ones((1, size))
        )
        if len(spread) == 1:
            return first
        precision, pull = frailty.gaussian_site(*first.moments, max(spread[pilot, 0], 1e-3))
        log_beta = np.log(p["beta"]).reshape(len(spread), -1).mean(axis=1, keepdims=True)
        variance = 1 / (1 + spread**2 * precision)
        centre = spread * variance * (pull - precision * (log_beta - log_beta[pilot]))
        return frailty.integrate(loglik, centre, np.sqrt(variance))

    def _width(self, d: dict[str, np.ndarray]) -> int:
        return max(map(len, d.values())) * (2 * frailty.NODES if "beta" in self.vary else 1)

    def _marginal(self, d: dict[str, np.ndarray], p: Params) -> np.ndarray:
        """Return each system's log-likelihood with all its own values integrated out: (D, systems)."""
        return self._scores(d, p).log_integral if "beta" in self.vary else self._given_beta(d, p, None)[0]

    def _pointwise(self, p: Params, fleet: Fleet, units: Units) -> np.ndarray:
        if units.system is None:
            raise EstimationError("A hierarchical likelihood splits into whole systems, not blocks of age.")
        d = self._data(fleet)

        def totals(part: Params) -> np.ndarray:
            return NUMPY.group_sum(self._marginal(d, part), units.system, units.labels)

        return in_chunks(totals, self._top(p), self._width(d))

    def _typical(self, p: Params, fleet: Fleet, system: np.ndarray) -> np.ndarray:
        """Return the level expected of these systems before their histories are seen."""
        if self._adjusted:
            return self._adjusted._own(p, fleet, system)["m_ref"]
        return np.repeat(p["m_ref"][:, None], len(system), axis=1)

    def _own(
        self, p: Params, fleet: Fleet, system: np.ndarray, rng: np.random.Generator | None = None
    ) -> Own:
        """Take the values from `p`. Any that it lacks are estimated from the history, or with `rng` drawn."""
        own = {name: p[f"system_{name}"][:, system] for name in self.vary if f"system_{name}" in p}
        lacking = [name for name in self.vary if name not in own]
        if "m_ref" not in own:
            own["m_ref"] = self._typical(p, fleet, system)
        if not lacking:
            return own
        d, top = self._data(fleet, system), self._top(p)
        if "beta" in lacking:

            def score(part: Params) -> np.ndarray:
                law = self._scores(d, part)
                if rng is not None:
                    return law.draw(rng)
                mean, sd = law.moments
                return mean + sd * part.get(ERRORS["beta"], np.zeros(1))[:, None] / np.sqrt(len(system))

            own["beta"] = self._beta(p, in_chunks(score, p, self._width(d)))
        if "m_ref" in lacking:
            known = top | ({"own": own["beta"]} if "beta" in own else {})
            mean = in_chunks(lambda x: self._given_beta(d, x, x.get("own"))[1], known, self._width(d))
            dispersion = p["level_cv"][:, None] ** 2
            own["m_ref"] *= (1 + dispersion * d["counts"]) / (1 + dispersion * mean)
            dispersion = dispersion / (1 + dispersion * d["counts"])
            if rng is not None:
                return own | {"m_ref": frailty.draw_gamma(own["m_ref"], dispersion, rng)}
            own["dispersion"] = dispersion
            if ERRORS["m_ref"] in p:
                # The systems' errors are independent. This one direction gives their mean its variance.
                variance = dispersion * own["m_ref"] ** 2
                total = np.sqrt(variance.sum(axis=1, keepdims=True)) + 1e-300
                own["m_ref"] += p[ERRORS["m_ref"]][:, None] * variance / total
        return own

    def _draw_own(self, p: Params, fleet: Fleet, system: np.ndarray, rng: np.random.Generator) -> Own:
        return self._own(p, fleet, system, rng)

    def _scatter(self, p: Params, typical: np.ndarray, rng: np.random.Generator) -> Own:
        """Draw the values of systems with no history, around their typical levels (D, systems)."""
        own = {"m_ref": typical}
        if "m_ref" in self.vary:
            own["m_ref"] = frailty.draw_gamma(typical, p["level_cv"][:, None] ** 2, rng)
        if "beta" in self.vary:
            own["beta"] = self._beta(p, rng.standard_normal(typical.shape))
        return own

    def _draw_new(self, p: Params, fleet: Fleet, count: int, rng: np.random.Generator) -> Own:
        if self._adjusted:
            return self._scatter(p, self._adjusted._draw_new(p, fleet, count, rng)["m_ref"], rng)
        return self._scatter(p, np.repeat(p["m_ref"][:, None], count, axis=1), rng)

    def _newcomer(self, p: Params, fleet: Fleet) -> Mixture:
        own = {name: p[f"new_{name}"][:, None] for name in self.vary if f"new_{name}" in p}
        if "m_ref" in own:
            return own, np.ones(1)
        if "m_ref" in self.vary:
            own["dispersion"] = p["level_cv"][:, None] ** 2
        typical, share = self._adjusted._newcomer(p, fleet) if self._adjusted else (rows(p), np.ones(1))
        return own | {"m_ref": typical["m_ref"]}, share

    def _possible_newcomers(self, p: Params, fleet: Fleet) -> Mixture:
        own, share = self._newcomer(p, fleet)
        if "beta" in own or "beta" not in self.vary:
            return own, share
        own["m_ref"] = np.repeat(own["m_ref"], frailty.NODES, axis=1)
        own["beta"] = self._beta(p, np.tile(frailty.SCORES, len(share)))
        return own, np.outer(share, frailty.SHARES).ravel()

    def _without_newcomer(self, p: Params) -> Params:
        return {name: value for name, value in p.items() if not name.startswith("new_")}

    def _poisson_given_draw(self, p: Params, system: np.ndarray) -> bool:
        differing = [name for name in self.vary if p[SPREADS[name].name].any()]
        if any(f"system_{name}" not in p for name in differing):
            return False
        # A posterior holds the values of one new system, and no more.
        if np.count_nonzero(system == NEW) == 1 and "new_m_ref" in p:
            return True
        return not (system == NEW).any() or not (differing or self._adjusted)

    def _with_systems(self, p: Params, fleet: Fleet, rng: np.random.Generator) -> Params:
        """Add to posterior draws what was integrated out of them: each system's values, and a new one's."""
        check_size(n_draws(p) * fleet.n_systems, "A draw for each system", "Ask for fewer draws.")
        p, everyone = self._complete(p, fleet), np.arange(fleet.n_systems)
        own, new = self._own(p, fleet, everyone, rng), self._draw_new(p, fleet, 1, rng)
        for name in self.vary:
            p |= {f"system_{name}": own[name], f"new_{name}": new[name][:, 0]}
        return p

    def _simulate(self, p: Params, fleet: Fleet, rng: np.random.Generator) -> Fleet:
        own = self._scatter(p, self._typical(p, fleet, np.arange(fleet.n_systems)), rng)
        return super()._simulate({f"system_{name}": own[name] for name in self.vary} | p, fleet, rng)

    def _findings(self, p: Params, fleet: Fleet, level: float) -> list[str]:
        def size(name: str) -> str:
            draws = p[SPREADS[name].name]
            return estimate(*describe(draws, level), level) if len(draws) > 1 else figure(draws[0])

        words = {
            "m_ref": "The systems' levels differ with a coefficient of variation of {}.",
            "beta": "Their log β differ with a standard deviation of {}; the trend is a typical system's.",
        }
        if "m_ref" not in self.vary:
            words["beta"] = words["beta"].replace("Their", "The systems'")
        sentences = [words[name].format(size(name)) for name in self.vary]
        if fleet.n_systems <= _FEW and "m_ref" in self.vary and np.ptp(p["level_cv"]):
            sentences.append(
                f"With only {fleet.n_systems} systems the spread is largely the prior's, and a new system's "
                "level has a long upper tail: go by its medians and intervals, not its means."
            )
        return [*super()._findings(p, fleet, level), *sentences]
