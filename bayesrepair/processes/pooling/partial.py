"""Partial pooling: systems whose levels and shapes are draws from the fleet's."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrepair._common.errors import EstimationError
from bayesrepair._common.intervals import stated
from bayesrepair._common.limits import check_size
from bayesrepair.data.fleet import subset
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params, in_chunks, longest, n_draws, rows, take
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.future import Future, Scenario
from bayesrepair.processes.likelihood import ArrayTable
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.pooling import frailty
from bayesrepair.processes.pooling.alike import Mixture, Own, Pooling
from bayesrepair.processes.priors.distributions import HalfNormal
from bayesrepair.processes.terms.covariates import Covariates

SPREADS = {
    "m_ref": Parameter(
        "level_cv", "the coefficient of variation of the systems' levels", HalfNormal(1), role="spread"
    ),
    "beta": Parameter(
        "beta_spread", "the standard deviation of the systems' log β", HalfNormal(0.3), role="spread"
    ),
}
# Standard normal errors of a classical fit's estimates for each system, which its bands take in.
ERRORS = {"m_ref": "level_error", "beta": "beta_error", "group": "group_error"}
_FEW = 5  # systems; so few cannot rule out that they are the low end of a very wide spread


@dataclass(frozen=True, eq=False)
class SystemTable(ArrayTable):
    """The data of a likelihood that is split by system."""

    arrays: Any  # the model's `system_arrays`
    counts: frailty.Counts
    group: Any = None  # of each system, where there are groups
    lives: Any = None  # where retirements are modelled


class PartialPooling(Pooling):
    """Gamma levels, which integrate out in closed form, and lognormal β, which do by quadrature."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return tuple(SPREADS[name] for name in self.vary)

    @property
    def derived(self) -> tuple[Parameter, ...]:
        known = self.model.baseline.reported
        new = [
            replace(known[name], name=f"new_{name}", meaning=f"a new system's {name}") for name in self.vary
        ]
        return (*new, *map(self.own_parameter, self.vary))

    @property
    def errors(self) -> tuple[str, ...]:
        """Those of `ERRORS` that apply."""
        return tuple(ERRORS[name] for name in self.vary)

    @property
    def covariates(self) -> Covariates | None:
        """The model's term of covariates, if it has one."""
        return next((term for term in self.model.terms if isinstance(term, Covariates)), None)

    def require_systems(self) -> None:
        """Refuse a fleet that cannot show a spread."""
        if self.fleet.n_systems < 2:
            raise EstimationError(
                "One system cannot show how systems differ. Fit the process without Hierarchical."
            )

    def table(self, system: np.ndarray | None = None) -> SystemTable:
        """Return the data for `system_loglik`, for the whole fleet or for some systems in its order."""
        model = self.model
        if system is not None and len(system) < self.fleet.n_systems:
            model = model.on(subset(self.fleet, system))
        return SystemTable(model.system_arrays(), frailty.Counts.of(partition.by_system(model.fleet).counts))

    def width(self, d: SystemTable) -> int:
        """Return the values in memory for one draw of `marginal`."""
        return longest(d) * (2 * frailty.NODES if "beta" in self.vary else 1)

    def system_loglik(
        self, d: SystemTable, p: dict[str, Any], log_m: Any, shape: Any, exposure: Any, xp: Ops
    ) -> tuple[Any, Any]:
        """Return each system's log-likelihood with its own level integrated out, and its expected count."""
        mean = xp.exp(log_m) * exposure
        rest = frailty.gamma_term(d.counts, mean, p["level_cv"], xp) if "m_ref" in self.vary else -mean
        return d.counts.failures * log_m + shape + rest, mean

    def _top(self, p: Params) -> Params:
        """Return only what the likelihood needs: nothing that has a value for each system."""
        latent = (item for part in (*self.model.terms, self) for item in part.derived if item.latent)
        return {
            name: p[name]
            for name in ("m_ref", *(item.name for item in (*self.model.parameters, *latent)))
            if name in p
        }

    def _beta(self, p: Params, score: np.ndarray) -> np.ndarray:
        """Return the β of systems whose standard normal scores are (..., D, systems)."""
        factor = np.exp(p["beta_spread"][:, None] * score)
        return frailty.scaled_beta(self.model.baseline, p["beta"][:, None], factor)

    def given_beta(
        self, d: SystemTable, p: Params, beta: Any, shift: Any = 0.0
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return `system_loglik` for draws, given any β of the systems' own: each (..., D, systems).

        `shift` is added to the log of the level.
        """
        with np.errstate(all="ignore"):
            log_m, local = np.log(np.maximum(p["m_ref"], 1e-300))[:, None], rows(self._top(p))
            shape, exposure = self.model.shape_and_exposure(d.arrays, local, NUMPY, beta)
            return self.system_loglik(d, local, log_m + shift, shape, exposure, NUMPY)

    def scores(self, d: SystemTable, p: Params) -> frailty.Quadrature:
        """Return the law of each system's standard score of log β, given its history."""

        def loglik(draws: np.ndarray, score: np.ndarray) -> np.ndarray:
            part = take(self._top(p), draws)
            return self.given_beta(d, part, self._beta(part, score))[0]

        # What the data say under one draw tells the others where to put their nodes.
        size, spread = len(d.counts.failures), p["beta_spread"][:, None]
        pilot = int(np.argsort(spread[:, 0])[len(spread) // 2])
        first = frailty.integrate(
            lambda _, x: loglik(np.array([pilot]), x), np.zeros((1, size)), np.ones((1, size))
        )
        if len(spread) == 1:
            return first
        precision, shift = frailty.gaussian_site(*first.moments, max(spread[pilot, 0], 1e-3))
        log_beta = np.log(p["beta"]).reshape(len(spread), -1).mean(axis=1, keepdims=True)
        variance = 1 / (1 + spread**2 * precision)
        centre = spread * variance * (shift - precision * (log_beta - log_beta[pilot]))
        return frailty.integrate(loglik, centre, np.sqrt(variance))

    def marginal(self, d: SystemTable, p: Params) -> np.ndarray:
        """Return each system's log-likelihood with all its own values integrated out: (D, systems)."""
        return self.scores(d, p).log_integral if "beta" in self.vary else self.given_beta(d, p, None)[0]

    def pointwise(self, p: Params, folds: Folds) -> np.ndarray:
        d, fold = self.table(), folds.whole_systems()

        def totals(part: Params) -> np.ndarray:
            return NUMPY.group_sum(self.marginal(d, part), fold, folds.labels)

        return in_chunks(totals, self._top(p), self.width(d))

    def own(self, p: Params, system: np.ndarray, rng: np.random.Generator | None = None) -> Own:
        """Take the values from `p`. Any that it lacks are estimated from the history, or with `rng` drawn."""
        own = {name: p[f"system_{name}"][:, system] for name in self.vary if f"system_{name}" in p}
        lacking = [name for name in self.vary if name not in own]
        if "m_ref" not in own:
            own["m_ref"] = self.typical(p, system)
        if not lacking:
            return own
        d = self.table(system)
        if "beta" in lacking:

            def score(part: Params) -> np.ndarray:
                law = self.scores(d, part)
                if rng is not None:
                    return law.draw(rng)
                mean, sd = law.moments
                return mean + sd * part.get(ERRORS["beta"], np.zeros(1))[:, None] / np.sqrt(len(system))

            own["beta"] = self._beta(p, in_chunks(score, p, self.width(d)))
        return self._updated(d, p, own, rng) if "m_ref" in lacking else own

    def _multiples(
        self, d: SystemTable, p: Params, mean: np.ndarray, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each system's level over its typical one, given its history, and that ratio's dispersion.

        The ratio is the mean, or with `rng` a draw. `mean` is the failures expected at the typical level.
        """
        dispersion, failures = p["level_cv"][:, None] ** 2, d.counts.failures
        ratio = (1 + dispersion * failures) / (1 + dispersion * mean)
        dispersion = dispersion / (1 + dispersion * failures)
        return ratio if rng is None else frailty.draw_gamma(ratio, dispersion, rng), dispersion

    def _updated(self, d: SystemTable, p: Params, own: Own, rng: np.random.Generator | None) -> Own:
        """Update some systems' typical levels by their histories."""
        known = self._top(p) | ({"own": own["beta"]} if "beta" in own else {})
        mean = in_chunks(lambda x: self.given_beta(d, x, x.get("own"))[1], known, self.width(d))
        ratio, dispersion = self._multiples(d, p, mean, rng)
        level = own["m_ref"] * ratio
        if rng is not None:
            return own | {"m_ref": np.maximum(level, 1e-300)}
        if ERRORS["m_ref"] in p:
            # The systems' errors are independent. This one direction gives their mean its variance.
            variance = dispersion * level**2
            total = np.sqrt(variance.sum(axis=1, keepdims=True)) + 1e-300
            level = level + p[ERRORS["m_ref"]][:, None] * variance / total
        return own | {"m_ref": level, "dispersion": dispersion}

    def draw_around(self, p: Params, typical: np.ndarray, rng: np.random.Generator) -> Own:
        own = {"m_ref": typical}
        if "m_ref" in self.vary:
            own["m_ref"] = frailty.draw_gamma(typical, p["level_cv"][:, None] ** 2, rng)
        if "beta" in self.vary:
            own["beta"] = self._beta(p, rng.standard_normal(typical.shape))
        return own

    def newcomer(self, p: Params, *, for_mean: bool = True) -> Mixture:
        own = {name: p[f"new_{name}"][:, None] for name in self.vary if f"new_{name}" in p}
        if "m_ref" in own:
            return own, np.ones(1)
        if "m_ref" in self.vary:
            own["dispersion"] = p["level_cv"][:, None] ** 2
        typical, share = super().newcomer(p)
        if for_mean or "beta" in own or "beta" not in self.vary:
            return own | typical, share
        own["m_ref"] = np.repeat(typical["m_ref"], frailty.NODES, axis=1)
        own["beta"] = self._beta(p, np.tile(frailty.SCORES, len(share)))
        return own, np.outer(share, frailty.SHARES).ravel()

    def leaves_open(self, p: Params, *, new: bool) -> bool:
        return any(p[SPREADS[name].name].any() and (new or f"system_{name}" not in p) for name in self.vary)

    def with_members(self, p: Params, rng: np.random.Generator) -> Params:
        own = PartialPooling.draw_around(self, p, self.typical(p, np.arange(self.fleet.n_systems)), rng)
        return {f"system_{name}": own[name] for name in self.vary} | p

    def with_systems(self, p: Params, rng: np.random.Generator) -> Params:
        """Add to posterior draws what was integrated out of them: each system's values, and a new one's."""
        check_size(n_draws(p) * self.fleet.n_systems, "A draw for each system", "Ask for fewer draws.")
        p = self.model.complete(p)
        own, new = self.own(p, np.arange(self.fleet.n_systems), rng), self.model.draw_new(p, 1, rng)
        for name in self.vary:
            p |= {f"system_{name}": own[name], f"new_{name}": new[name][:, 0]}
        return p

    def _plain(self, p: Params, future: Future) -> Scenario:
        """Return the scenario of a future that needs none."""
        return Scenario(
            lambda some, *rest, **plan: self.model.draw_counts(p, future.system[some], *rest, **plan)
        )

    def findings(self, p: Params, level: float) -> list[str]:
        sentences = []
        if "m_ref" in self.vary:
            spread = stated(p["level_cv"], level)
            sentences.append(f"The systems' levels differ with a coefficient of variation of {spread}.")
        if "beta" in self.vary:
            whose, spread = "Their" if sentences else "The systems'", stated(p["beta_spread"], level)
            sentences.append(
                f"{whose} log β differ with a standard deviation of {spread}; the trend is a typical "
                "system's."
            )
        if self.fleet.n_systems <= _FEW and "m_ref" in self.vary and np.ptp(p["level_cv"]):
            sentences.append(
                f"With only {self.fleet.n_systems} systems the spread is largely the prior's, and a new "
                "system's level has a long upper tail: go by its medians and intervals, not its means."
            )
        return sentences
