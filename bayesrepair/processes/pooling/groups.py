"""Systems within groups, such as sites: each group has a factor, and each system a gamma level around that.

The factors are lognormal with mean 1. A posterior has draws of them. Parameters that lack them, as a
classical estimate does, have each group's integrated out by quadrature over its standard normal score.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError, EstimationError, listing
from bayesrepair._common.intervals import stated
from bayesrepair.processes.draws import NEW, Params, n_draws, take
from bayesrepair.processes.future import Future, Scenario
from bayesrepair.processes.ops import NUMPY, TINY, Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.pooling import frailty
from bayesrepair.processes.pooling.alike import Mixture, Own
from bayesrepair.processes.pooling.partial import ERRORS, PartialPooling, SystemTable
from bayesrepair.processes.priors.distributions import HalfNormal
from bayesrepair.processes.process import layers
from bayesrepair.processes.terms import coding, future_values, nesting

GROUP_CV = Parameter(
    "group_cv", "the coefficient of variation of the groups' levels", HalfNormal(1), role="spread"
)
_FACTORS = (
    Parameter("new_group_factor", "a new group's factor on the level"),
    Parameter("group_factor", "each group's factor on the level", dims=("group",), latent=True),
)


def log_spread(cv: Any, xp: Ops) -> Any:
    """Return the standard deviation of the log of a lognormal variable."""
    return xp.sqrt(xp.log1p(cv**2) + TINY)


def normal_site(d: SystemTable, cv: Any, mean: Any, groups: Any, xp: Ops) -> tuple[Any, Any]:
    """Return the precision, and precision × centre, of a normal likelihood for each group's log factor.

    It only tells a quadrature or a sampler where to look. `mean` is each system's expected failures under a
    factor of 1, `cv` is `level_cv`, and `groups` is anything with an entry for each group.
    """

    def total(values: Any) -> Any:
        return xp.group_sum(values, d.group, groups)

    # A group's failures over those expected estimate its factor. Its systems' own spread discounts both.
    ratio = (total(d.counts.failures) + 0.5) / (total(mean) + 0.5)
    weight = 1 / (1 + cv**2 * mean * ratio[..., d.group])
    precision = ratio * total(weight * mean)
    centre = xp.log(ratio * (total(weight * d.counts.failures) + 0.5) / (precision + 0.5))
    return precision, precision * centre


def _factor(p: Params, score: np.ndarray) -> np.ndarray:
    """Return the factors of groups whose standard normal scores are (..., D, groups)."""
    spread = log_spread(p["group_cv"][:, None], NUMPY)
    return np.exp(spread * score - spread**2 / 2)


def _at_nodes(p: Params, nodes: np.ndarray) -> Params:
    """Let each of the scores (nodes, D, groups) pass for a draw of its own."""
    repeated = take(p, np.tile(np.arange(n_draws(p)), len(nodes)))
    return repeated | {"group_factor": _factor(p, nodes).reshape(-1, nodes.shape[-1])}


class GroupPooling(PartialPooling):
    """Partial pooling of the systems within groups, and of the groups within the fleet."""

    _stated: int | None = None  # the group of a new system, as a position in `labels` or NEW

    @cached_property
    def column(self) -> str:
        """The column that names each system's group."""
        return next(layer.groups for layer in layers(self.model.process) if hasattr(layer, "groups"))

    @cached_property
    def _index(self) -> tuple[np.ndarray, np.ndarray]:
        return nesting.groups_in(self.fleet, self.column)

    @property
    def labels(self) -> list[str]:
        """The groups' names."""
        return self._index[0].tolist()

    @property
    def group(self) -> np.ndarray:
        """Each system's group, as a position in `labels`."""
        return self._index[1]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*super().parameters, GROUP_CV)

    @property
    def derived(self) -> tuple[Parameter, ...]:
        return (*super().derived, *_FACTORS)

    @property
    def coords(self) -> dict[str, list[Any]]:
        return super().coords | {"group": self.labels}

    @property
    def errors(self) -> tuple[str, ...]:
        return (*super().errors, ERRORS["group"])

    @cached_property
    def between(self) -> np.ndarray:
        """For each regressor, whether it differs only between groups."""
        if self.covariates is None:
            return np.zeros(0, dtype=bool)
        steps = self.covariates.design.steps
        return nesting.constant_within(steps.values, self.group[steps.system])[: len(self.covariates.sds)]

    @property
    def degrees_of_freedom(self) -> int:
        """The groups that are left to show their spread, once the level and `between` are estimated."""
        return len(self.labels) - 1 - int(self.between.sum())

    def require_systems(self) -> None:
        super().require_systems()
        if len(self.labels) in (1, self.fleet.n_systems):
            which = "the same" if len(self.labels) == 1 else "its own"
            raise EstimationError(f"Every system has {which} {self.column}. Leave out groups.")
        if self.degrees_of_freedom < 1:
            raise EstimationError(
                f"The covariates account for every difference between the values of {self.column}, so they "
                "leave no spread to estimate. Leave out groups, or a covariate that is constant within them."
            )

    def table(self, system: np.ndarray | None = None) -> SystemTable:
        return replace(super().table(system), group=self.group if system is None else self.group[system])

    def width(self, d: SystemTable) -> int:
        return super().width(d) * frailty.NODES

    def system_loglik(
        self, d: SystemTable, p: dict[str, Any], log_m: Any, shape: Any, exposure: Any, xp: Ops
    ) -> tuple[Any, Any]:
        if "group_factor" in p:
            log_m = log_m + xp.log(xp.shared(p["group_factor"]))[..., d.group]
        return super().system_loglik(d, p, log_m, shape, exposure, xp)

    def _group_scores(self, d: SystemTable, p: Params) -> frailty.Quadrature:
        """Return the law of each group's score, given its systems' histories. `d` is the whole fleet's."""
        p, given_factor = self._top(p), super().marginal

        def loglik(draws: np.ndarray, nodes: np.ndarray) -> np.ndarray:
            part = take(p, draws)
            if "beta" in self.vary:
                each = given_factor(d, _at_nodes(part, nodes)).reshape(*nodes.shape[:2], -1)
            else:  # all nodes share the shape, which is the costly part
                each = self.given_beta(d, part, None, np.log(_factor(part, nodes))[..., d.group])[0]
            return NUMPY.group_sum(each, d.group, self.labels)

        spread, mean = log_spread(p["group_cv"][:, None], NUMPY), self.given_beta(d, p, None)[1]
        with np.errstate(all="ignore"):
            precision, shift = normal_site(d, p["level_cv"][:, None], mean, self.labels, NUMPY)
            variance = 1 / (1 + spread**2 * precision)
            centre = spread * variance * (shift + precision * spread**2 / 2)
        return frailty.integrate(loglik, centre, np.sqrt(variance))

    def marginal(self, d: SystemTable, p: Params) -> np.ndarray:
        """Where the groups' factors are integrated out too, a group's systems share its result equally."""
        if "group_factor" in p:
            return super().marginal(d, p)
        return (self._group_scores(d, p).log_integral / np.bincount(d.group))[:, d.group]

    @cached_property
    def _whole(self) -> SystemTable:
        return self.table()

    def _law(self, p: Params) -> frailty.Quadrature:
        """As `_group_scores`. The futures of a classical fit are all one estimate, worked out once."""
        if any(np.ptp(x, axis=0).any() for x in self._top(p).values()):
            return self._group_scores(self._whole, p)
        one = self._group_scores(self._whole, take(p, slice(1)))
        return frailty.Quadrature(*(np.repeat(x, n_draws(p), axis=-2) for x in one))

    def factors(self, p: Params) -> np.ndarray:
        """Return the groups' factors, (D, groups). Where `p` lacks them, they are estimated."""
        if "group_factor" in p:
            return p["group_factor"]
        law = self._law(p)
        mean, sd = law._replace(nodes=_factor(p, law.nodes)).moments
        return mean + sd * p.get(ERRORS["group"], np.zeros(1))[:, None]

    def _with_factors(self, p: Params, rng: np.random.Generator) -> Params:
        """Draw the groups' factors given the record, unless `p` has them."""
        return p if "group_factor" in p else p | {"group_factor": _factor(p, self._law(p).draw(rng))}

    def typical(self, p: Params, system: np.ndarray) -> np.ndarray:
        return super().typical(p, system) * self.factors(p)[:, self.group[system]]

    def own(self, p: Params, system: np.ndarray, rng: np.random.Generator | None = None) -> Own:
        given_factor, group = super().own, self.group[system]
        if "group_factor" in p or "system_m_ref" in p:
            return given_factor(p, system, rng)
        if rng is not None:
            return given_factor(self._with_factors(p, rng), system, rng)
        law = self._law(p)
        each = {
            name: x.reshape(*law.nodes.shape[:2], *x.shape[1:])
            for name, x in given_factor(_at_nodes(p, law.nodes), system).items()
        }
        weights = law.weights[..., group]
        own = {name: np.einsum("nds,nds...->ds...", weights, x) for name, x in each.items()}
        # A level's variance is that given the group's factor, plus that which the factor's own error adds.
        added = (weights * (each["m_ref"] - own["m_ref"]) ** 2).sum(axis=0)
        variance = added + (weights * each["dispersion"] * each["m_ref"] ** 2).sum(axis=0)
        own["dispersion"] = variance / own["m_ref"] ** 2
        if ERRORS["group"] in p:
            # The groups' errors are independent. This one direction gives the systems' mean its variance.
            of_group = NUMPY.group_sum(np.sqrt(added), group, self.labels)
            share = of_group / (np.linalg.norm(of_group, axis=1, keepdims=True) + 1e-300)
            own["m_ref"] = own["m_ref"] + p[ERRORS["group"]][:, None] * np.sqrt(added) * share[:, group]
        return own

    def with_latent(self, p: Params, rng: np.random.Generator) -> Params:
        return {"group_factor": _factor(p, rng.standard_normal((n_draws(p), len(self.labels))))} | p

    def with_members(self, p: Params, rng: np.random.Generator) -> Params:
        return super().with_members(self.with_latent(p, rng), rng)

    def with_systems(self, p: Params, rng: np.random.Generator) -> Params:
        new = _factor(p, rng.standard_normal((n_draws(p), 1)))
        p = super().with_systems(p | {"joining_factor": new}, rng)
        del p["joining_factor"]
        return p | {"new_group_factor": new[:, 0]}

    def draw_around(self, p: Params, typical: np.ndarray, rng: np.random.Generator) -> Own:
        """Each new system is in a new group of its own, unless `p` has their `joining_factor`."""
        factor = p["joining_factor"] if "joining_factor" in p else _factor(p, rng.normal(size=typical.shape))
        return super().draw_around(p, typical * factor, rng)

    def newcomer(self, p: Params, *, for_mean: bool = True) -> Mixture:
        own, share = super().newcomer(p, for_mean=for_mean)
        if "new_m_ref" in p or (for_mean and self._stated is None):
            return own, share
        if self._stated == NEW and "new_group_factor" in p:
            factor = p["new_group_factor"][:, None]
        elif self._stated in (None, NEW):
            factor = np.ones((1, 1)) if for_mean else _factor(p, frailty.SCORES)
        elif for_mean or "group_factor" in p:
            factor = self.factors(p)[:, [self._stated]]
        else:
            mean, sd = (x[:, [self._stated]] for x in self._law(p).moments)
            factor = _factor(p, mean + sd * frailty.SCORES)
        nodes = factor.shape[1]
        factor = np.tile(factor, len(share))
        own = {name: x.repeat(nodes, axis=1) if x.shape[1] > 1 else x for name, x in own.items()}
        share = np.outer(share, frailty.SHARES if nodes > 1 else 1).ravel()
        return own | {"m_ref": own["m_ref"] * factor}, share

    def leaves_open(self, p: Params, *, new: bool) -> bool:
        factor_open = bool(p["group_cv"].any()) and (new or "system_m_ref" not in p)
        return factor_open or super().leaves_open(p, new=new)

    def stating(self, values: Mapping[str, Any]) -> tuple[Self, Mapping[str, Any]]:
        pooling, values = super().stating(values)
        if self.column in values:
            label = coding.category(values[self.column])
            if label not in (*self.labels, "new"):
                raise DataError(
                    f"No system has {self.column} {label!r}. Give one of {listing(self.labels)}, or 'new'."
                )
            pooling._stated = self.labels.index(label) if label in self.labels else NEW
        return pooling, {name: x for name, x in values.items() if name != self.column}

    def _split(self, future: Future) -> tuple[pd.Series, Future]:
        """Return any group stated for each of a forecast's systems, and the future without it."""
        given = future.covariates
        if not isinstance(given, Mapping | pd.DataFrame) or self.column not in given:
            return pd.Series(index=range(len(future.system)), dtype=object), future
        if isinstance(given, Mapping):
            rest: Any = dict(given)
            own = {self.column: rest.pop(self.column)}
        else:
            own, rest = given.filter(["system", self.column]), given.drop(columns=self.column)
        labels = future_values.lasting(replace(future, covariates=own))[self.column]
        labels = labels.map(coding.category, na_action="ignore")
        present = np.array(self.labels)[self.group[future.system]]
        if (moved := np.flatnonzero(~future.new & labels.notna() & (labels != present))).size:
            names = listing(future.names[i] for i in moved.tolist())
            raise DataError(
                f"covariates gives another {self.column} to {names}, but a "
                f"system keeps its group. State it for new ones alone: {{{self.column!r}: {{'new': ...}}}}, "
                "or with --new-covariate."
            )
        return labels, replace(future, covariates=rest if set(rest) - {"system"} else None)

    def scenario(self, p: Params, future: Future) -> Scenario | None:
        labels, rest = self._split(future)
        given_factor = super().scenario
        plain = given_factor(p, rest)
        if "group_factor" in p and labels.isna().all() and not future.attrition:
            return plain
        unseen = sorted(set(labels.dropna()) - set(self.labels))
        place = pd.Index([*self.labels, *unseen]).get_indexer(labels)  # -1 where none is stated
        shared: Params = {}

        def drawing(answer: str) -> Any:
            def draw(some: slice, edges: np.ndarray, rng: np.random.Generator, **plan: Any) -> np.ndarray:
                if not some.start:  # systems come a block at a time, and all blocks must have the same groups
                    shared["known"] = self._with_factors(p, rng)["group_factor"]
                    fresh = _factor(p, rng.standard_normal((n_draws(p), len(unseen))))
                    shared["all"] = np.hstack([shared["known"], fresh])
                joins = place[some][future.new[some]]
                alone = _factor(p, rng.standard_normal((n_draws(p), len(joins))))
                joining = np.where(joins < 0, alone, shared["all"][:, joins])
                given = p | {"group_factor": shared["known"], "joining_factor": joining}
                inner = given_factor(given, rest) or self._plain(given, rest)
                return getattr(inner, answer)(some, edges, rng, **plan)

            return draw

        notes = plain.notes if plain else ()
        if named := [repr(label) for label in unseen if label != "new"]:
            notes += (f"The data have no {self.column} {listing(named)}, so it is taken to be a new one.",)
        return Scenario(drawing("draw"), notes, drawing("in_service") if future.attrition else None)

    def findings(self, p: Params, level: float) -> list[str]:
        return [
            f"The {len(self.labels)} groups by {self.column} differ with a coefficient of variation of "
            f"{stated(p['group_cv'], level)}. What follows is the spread within them.",
            *super().findings(p, level),
        ]
