"""Partial pooling: systems whose levels and shapes are draws from the fleet's."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayesrepair._common.errors import EstimationError
from bayesrepair._common.intervals import stated
from bayesrepair._common.limits import check_size
from bayesrepair.data.fleet import Fleet, subset
from bayesrepair.processes.draws import NEW, Params, in_chunks, n_draws, rows, take
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.pooling import frailty
from bayesrepair.processes.pooling.per_system import PerSystem, PerSystemModel
from bayesrepair.processes.priors.distributions import HalfNormal
from bayesrepair.processes.varying import Mixture, Own

SPREADS = {
    "m_ref": Parameter(
        "level_cv", "the coefficient of variation of the systems' levels", HalfNormal(1), role="spread"
    ),
    "beta": Parameter(
        "beta_spread", "the standard deviation of the systems' log β", HalfNormal(0.3), role="spread"
    ),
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

    @property
    def _title(self) -> str:
        return f"hierarchical {self.process._title}"


class HierarchicalModel(PerSystemModel, of=Hierarchical):
    """`Hierarchical`, bound to a fleet."""

    process: Hierarchical
    whole_systems: ClassVar[bool] = True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*super().parameters, *(SPREADS[name] for name in self.vary))

    @property
    def derived(self) -> tuple[Parameter, ...]:
        known = self.shape.reported
        new = [
            replace(known[name], name=f"new_{name}", meaning=f"a new system's {name}") for name in self.vary
        ]
        return (*super().derived, *new, *map(self._own_parameter, self.vary))

    def point(self, values: Mapping[str, Any]) -> Params:
        if values.keys() <= self.reported.keys():
            inner = {name: value for name, value in values.items() if name in self.inner.reported}
            values = {**values, **{name: x[0] for name, x in self.inner.point(inner).items()}}
        return super().point(values)

    def require_systems(self) -> None:
        if self.fleet.n_systems < 2:
            raise EstimationError(
                "One system cannot show how systems differ. Fit the process without Hierarchical."
            )

    def system_data(self, system: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Return the data for `system_loglik`, for the whole fleet or for some systems in its order."""
        everyone = system is None or len(system) == self.fleet.n_systems
        d = (self if system is None or everyone else self.on(subset(self.fleet, system))).system_arrays()
        if self.covariates and not self.covariates.changing:
            d["design"] = self.covariates.design.matrix[slice(None) if system is None else system]
        return d | (frailty.count_arrays(d["counts"]) if "m_ref" in self.vary else {})

    def system_loglik(
        self, d: dict[str, Any], p: dict[str, Any], log_m: Any, beta: Any, xp: Ops
    ) -> tuple[Any, Any]:
        """Return each system's log-likelihood with its own level integrated out, and its expected count."""
        shape, exposure = self.system_terms(d, p, beta, xp)
        if "design" in d:
            log_m = log_m + self.covariates.log_ratio(d["design"], p)
        mean = xp.exp(log_m) * exposure
        rest = frailty.gamma_term(d, mean, p["level_cv"], xp) if "m_ref" in self.vary else -mean
        return d["counts"] * log_m + shape + rest, mean

    def _top(self, p: Params) -> Params:
        """Return only what the likelihood needs."""
        return {name: p[name] for name in ("m_ref", *(item.name for item in self.parameters))}

    def _beta(self, p: Params, score: np.ndarray) -> np.ndarray:
        """Return the β of systems whose standard normal scores are (..., D, systems)."""
        factor = np.exp(p["beta_spread"][:, None] * score)
        return frailty.scaled_beta(self.shape, p["beta"][:, None], factor)

    def given_beta(self, d: dict[str, np.ndarray], p: Params, beta: Any) -> tuple[np.ndarray, np.ndarray]:
        with np.errstate(all="ignore"):
            log_m = np.log(np.maximum(p["m_ref"], 1e-300))[:, None]
            return self.system_loglik(d, rows(self._top(p)), log_m, beta, NUMPY)

    def scores(self, d: dict[str, np.ndarray], p: Params) -> frailty.Quadrature:
        """Return the law of each system's standard score of log β, given its history."""

        def loglik(draws: np.ndarray, score: np.ndarray) -> np.ndarray:
            part = take(self._top(p), draws)
            return self.given_beta(d, part, self._beta(part, score))[0]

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

    def width(self, d: dict[str, np.ndarray]) -> int:
        return max(map(len, d.values())) * (2 * frailty.NODES if "beta" in self.vary else 1)

    def marginal(self, d: dict[str, np.ndarray], p: Params) -> np.ndarray:
        """Return each system's log-likelihood with all its own values integrated out: (D, systems)."""
        return self.scores(d, p).log_integral if "beta" in self.vary else self.given_beta(d, p, None)[0]

    def pointwise(self, p: Params, folds: Folds) -> np.ndarray:
        if folds.system is None:
            raise EstimationError("A hierarchical likelihood splits into whole systems, not blocks of age.")
        d = self.system_data()

        def totals(part: Params) -> np.ndarray:
            return NUMPY.group_sum(self.marginal(d, part), folds.system, folds.labels)

        return in_chunks(totals, self._top(p), self.width(d))

    def _typical(self, p: Params, system: np.ndarray) -> np.ndarray:
        """Return the level expected of these systems before their histories are seen."""
        if self.covariates:
            return self.covariates.own(p, system)["m_ref"]
        return np.repeat(p["m_ref"][:, None], len(system), axis=1)

    def own(self, p: Params, system: np.ndarray, rng: np.random.Generator | None = None) -> Own:
        """Take the values from `p`. Any that it lacks are estimated from the history, or with `rng` drawn."""
        own = {name: p[f"system_{name}"][:, system] for name in self.vary if f"system_{name}" in p}
        lacking = [name for name in self.vary if name not in own]
        if "m_ref" not in own:
            own["m_ref"] = self._typical(p, system)
        if not lacking:
            return own
        d, top = self.system_data(system), self._top(p)
        if "beta" in lacking:

            def score(part: Params) -> np.ndarray:
                law = self.scores(d, part)
                if rng is not None:
                    return law.draw(rng)
                mean, sd = law.moments
                return mean + sd * part.get(ERRORS["beta"], np.zeros(1))[:, None] / np.sqrt(len(system))

            own["beta"] = self._beta(p, in_chunks(score, p, self.width(d)))
        if "m_ref" in lacking:
            known = top | ({"own": own["beta"]} if "beta" in own else {})
            mean = in_chunks(lambda x: self.given_beta(d, x, x.get("own"))[1], known, self.width(d))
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

    def _draw_own(self, p: Params, system: np.ndarray, rng: np.random.Generator) -> Own:
        return self.own(p, system, rng)

    def _scatter(self, p: Params, typical: np.ndarray, rng: np.random.Generator) -> Own:
        """Draw the values of systems with no history, around their typical levels (D, systems)."""
        own = {"m_ref": typical}
        if "m_ref" in self.vary:
            own["m_ref"] = frailty.draw_gamma(typical, p["level_cv"][:, None] ** 2, rng)
        if "beta" in self.vary:
            own["beta"] = self._beta(p, rng.standard_normal(typical.shape))
        return own

    def draw_new(self, p: Params, count: int, rng: np.random.Generator) -> Own:
        if self.covariates:
            return self._scatter(p, self.covariates.draw_new(p, count, rng)["m_ref"], rng)
        return self._scatter(p, np.repeat(p["m_ref"][:, None], count, axis=1), rng)

    def newcomer(self, p: Params) -> Mixture:
        own = {name: p[f"new_{name}"][:, None] for name in self.vary if f"new_{name}" in p}
        if "m_ref" in own:
            return own, np.ones(1)
        if "m_ref" in self.vary:
            own["dispersion"] = p["level_cv"][:, None] ** 2
        typical, share = self.covariates.newcomer(p) if self.covariates else (rows(p), np.ones(1))
        return own | {"m_ref": typical["m_ref"]}, share

    def _possible_newcomers(self, p: Params) -> Mixture:
        own, share = self.newcomer(p)
        if "beta" in own or "beta" not in self.vary:
            return own, share
        own["m_ref"] = np.repeat(own["m_ref"], frailty.NODES, axis=1)
        own["beta"] = self._beta(p, np.tile(frailty.SCORES, len(share)))
        return own, np.outer(share, frailty.SHARES).ravel()

    def without_newcomer(self, p: Params) -> Params:
        return {name: value for name, value in p.items() if not name.startswith("new_")}

    def poisson_given_draw(self, p: Params, system: np.ndarray) -> bool:
        differing = [name for name in self.vary if p[SPREADS[name].name].any()]
        if any(f"system_{name}" not in p for name in differing):
            return False
        # A posterior holds the values of one new system, and no more.
        if np.count_nonzero(system == NEW) == 1 and "new_m_ref" in p:
            return True
        return not (system == NEW).any() or not (differing or self.covariates)

    def with_systems(self, p: Params, rng: np.random.Generator) -> Params:
        """Add to posterior draws what was integrated out of them: each system's values, and a new one's."""
        check_size(n_draws(p) * self.fleet.n_systems, "A draw for each system", "Ask for fewer draws.")
        p, everyone = self.complete(p), np.arange(self.fleet.n_systems)
        own, new = self.own(p, everyone, rng), self.draw_new(p, 1, rng)
        for name in self.vary:
            p |= {f"system_{name}": own[name], f"new_{name}": new[name][:, 0]}
        return p

    def draw_members(self, p: Params, rng: np.random.Generator) -> Own:
        """Draw the values of the fleet's systems afresh. Unlike new ones, each keeps its own covariates."""
        return self._scatter(p, self._typical(p, np.arange(self.fleet.n_systems)), rng)

    def simulate(self, p: Params, rng: np.random.Generator) -> Fleet:
        own = self.draw_members(p, rng)
        return super().simulate({f"system_{name}": own[name] for name in self.vary} | p, rng)

    def findings(self, p: Params, level: float) -> list[str]:
        words = {
            "m_ref": "The systems' levels differ with a coefficient of variation of {}.",
            "beta": "Their log β differ with a standard deviation of {}; the trend is a typical system's.",
        }
        if "m_ref" not in self.vary:
            words["beta"] = words["beta"].replace("Their", "The systems'")
        sentences = [words[name].format(stated(p[SPREADS[name].name], level)) for name in self.vary]
        if self.fleet.n_systems <= _FEW and "m_ref" in self.vary and np.ptp(p["level_cv"]):
            sentences.append(
                f"With only {self.fleet.n_systems} systems the spread is largely the prior's, and a new "
                "system's level has a long upper tail: go by its medians and intervals, not its means."
            )
        return [*super().findings(p, level), *sentences]
