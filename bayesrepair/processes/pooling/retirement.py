"""The joint frailty model: a system's own level drives both its failures and its retirement.

A system whose level is u times its typical one is retired at the hazard u^α h(t) exp(c z). Here α is the
association, h a power law of cumulative running time t, and z the covariates. With H the integral of
h(t) exp(c z) over its life, and δ = 1 if it was retired, the gamma-frailty likelihood gains the factor

    (h exp(c z) at its end)^δ  E[u^(α δ) exp(-u^α H)]

where the mean is over the gamma law of u given the system's failures. A system that entered the record late
must have lasted until then, so its likelihood is divided by the probability of that.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesrepair._common.errors import EstimationError
from bayesrepair._common.intervals import stated
from bayesrepair.data import ages
from bayesrepair.data.fleet import Fleet, cut_cycles, in_service, with_records
from bayesrepair.data.units import DAY
from bayesrepair.numerics.transforms import REAL
from bayesrepair.processes import timeline
from bayesrepair.processes.draws import Params, in_chunks, n_draws, rows
from bayesrepair.processes.future import Future, Scenario
from bayesrepair.processes.likelihood import ArrayTable
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.pooling import frailty
from bayesrepair.processes.pooling.alike import Own
from bayesrepair.processes.pooling.partial import PartialPooling, SystemTable
from bayesrepair.processes.priors.distributions import LogNormal, Normal
from bayesrepair.processes.spans import Spans

PARAMETERS = (
    Parameter(
        "association", "the power of a system's level in its hazard of retirement", Normal(0, 2), range=REAL
    ),
    Parameter("retirement_beta", "the Weibull shape of the age at retirement", LogNormal(0, 0.75)),
    Parameter(
        "retirement_hazard", "the cumulative hazard of retirement by the reference age", LogNormal(-1, 2)
    ),
)
_EFFECT = Parameter(
    "retirement_effect",
    "as effect, for the hazard of retirement",
    Normal(0, 1),
    range=REAL,
    dims=("covariate",),
)
_ETA = Parameter("retirement_eta", "the age by which 63% of typical systems are retired", age=True)

# The trapezoid rule in standardised log u. Its nodes are close in the middle, where a strong association cuts
# the integrand off sharply, and spread out into the gamma law's long left tail. Above an association of
# about 6 it grows coarse.
_STEPS = np.arange(-3.4, 1.95, 1 / 9)
_STRETCH = np.exp(-3 * (_STEPS + 1.7))
_NODES, _LOG_SPACING = 2 * np.sinh(_STEPS) - _STRETCH, np.log(2 * np.cosh(_STEPS) + 3 * _STRETCH)
_PIECES = 12  # of a forecast's horizon; in the one in which a system leaves, its rate is taken as steady


def watched_times(fleet: Fleet) -> tuple[np.ndarray, np.ndarray]:
    """Return the cumulative running times at which each system's record begins and ends."""
    spans = Spans.watched(fleet)
    first = np.flatnonzero(np.diff(spans.system, prepend=-1))
    return (spans.offset + spans.start)[first], np.maximum.reduceat(spans.offset + spans.end, first)


def ends_early(fleet: Fleet) -> np.ndarray:
    """Say which systems' records end before the fleet's: by date if it has dates, and otherwise by age."""
    if ages.has_dates(fleet):
        return timeline.record_ends(fleet) < timeline.last_moment(fleet) - DAY
    end = watched_times(fleet)[1]
    return end < end.max() * (1 - 1e-9)


@dataclass(frozen=True, eq=False)
class Lives(ArrayTable):
    """Each system's life from new, in pieces with steady covariates. Times are shares of `ref_age`."""

    system: Any  # of each piece
    start: Any
    end: Any
    covariates: Any  # (pieces, regressors)
    entry: Any  # where in each piece the record begins, or its nearer end; None if all begin at 0
    last: Any  # each system's last piece
    log_time: Any  # the log of the time at its end, in the fleet's unit
    retired: Any  # 1 for each system that was, and otherwise 0


def _log_sum(terms: Any, xp: Ops) -> Any:
    top = terms.max(axis=0)
    return top + xp.log(xp.exp(terms - top).sum(axis=0))


def _weighted_levels(
    p: dict[str, Any], failures: Any, mean: Any, retired: Any, hazard: Any, xp: Ops
) -> tuple[Any, Any]:
    """Return nodes of log u, and the logs of terms that add up to E[u^(α δ) exp(-u^α H)]: (nodes, ..., S).

    `mean` is the failures expected at u = 1, and `hazard` is H.
    """
    size = 1 / (p["level_cv"] ** 2 + 1e-12)
    shape, axes = size + failures, (-1, *[1] * (mean + hazard).ndim)
    x = _NODES.reshape(axes) / xp.sqrt(shape + 1)  # log u, less the log of its mean
    log_weight = shape * (x - xp.expm1(x)) + _LOG_SPACING.reshape(axes)
    log_u = x + xp.log(shape / (size + mean))
    power = xp.minimum(p["association"] * log_u, 100.0)
    # Dividing by the weights' own sum spares the gamma function, and cancels most of the rule's error.
    log_share = log_weight - xp.log(xp.exp(log_weight).sum(axis=0))
    return log_u, log_share + retired * power - hazard * xp.exp(power)


class RetirementPooling(PartialPooling):
    """Gamma levels, of which the retirements are evidence too."""

    @cached_property
    def retired(self) -> np.ndarray:
        """Whether each system's record ends with its retirement."""
        marked = ~in_service(self.fleet)
        return marked | ends_early(self.fleet) if getattr(self.model.process, "early_ends", False) else marked

    @property
    def _n_regressors(self) -> int:
        return len(self.covariates.regressors) if self.covariates else 0

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*super().parameters, *PARAMETERS, *([_EFFECT] if self._n_regressors else []))

    @property
    def derived(self) -> tuple[Parameter, ...]:
        return (*super().derived, _ETA)

    def complete(self, p: Params) -> Params:
        with np.errstate(all="ignore"):
            return p | {_ETA.name: self.model.ref_age * p["retirement_hazard"] ** (-1 / p["retirement_beta"])}

    def require_systems(self) -> None:
        super().require_systems()
        if not self.retired.any():
            raise EstimationError(
                "No system of this fleet is marked as retired. End their records with the event 'retired' "
                "or, if every early end is a retirement, fit WithRetirement(early_ends=True)."
            )

    def lives(self, system: np.ndarray | None = None) -> Lives:
        """Return the data on retirement, for the whole fleet or for some systems in its order."""
        system = np.arange(self.fleet.n_systems) if system is None else system
        entry, end = (x[system] / self.model.ref_age for x in watched_times(self.fleet))
        spans = Spans.of(system, 0 * end, 0 * end, end * self.model.ref_age)
        values = np.zeros((len(spans), 0))
        if self.covariates is not None:
            spans = spans.cut([self.covariates])
            values = self.covariates.values[spans.rows[:, 0], : self._n_regressors]
        start, end = spans.start / self.model.ref_age, spans.end / self.model.ref_age
        entered = np.clip(entry[spans.source], start, end) if entry.any() else None
        last, retired = np.flatnonzero(np.diff(spans.source, append=-1)), self.retired[system].astype(float)
        return Lives(spans.source, start, end, values, entered, last, np.log(spans.end[last]), retired)

    def table(self, system: np.ndarray | None = None) -> SystemTable:
        return replace(super().table(system), lives=self.lives(system))

    def width(self, d: SystemTable) -> int:
        return super().width(d) * len(_NODES)

    def _log_scale(self, covariates: Any, p: dict[str, Any], xp: Ops) -> Any:
        """Return the log of the cumulative hazard by the reference age, for rows of covariates."""
        effect = xp.weighted(covariates, p[_EFFECT.name]) if self._n_regressors else 0.0
        return xp.log(p["retirement_hazard"]) + effect

    def _hazard(self, lives: Lives, until: Any, p: dict[str, Any], xp: Ops) -> Any:
        """Return each system's H, up to a time in each of its pieces."""
        rise = xp.power(until, p["retirement_beta"]) - xp.power(lives.start, p["retirement_beta"])
        return xp.group_sum(
            xp.exp(self._log_scale(lives.covariates, p, xp)) * rise, lives.system, lives.retired
        )

    def system_loglik(
        self, d: SystemTable, p: dict[str, Any], log_m: Any, shape: Any, exposure: Any, xp: Ops
    ) -> tuple[Any, Any]:
        loglik, mean = super().system_loglik(d, p, log_m, shape, exposure, xp)
        lives, beta = d.lives, p["retirement_beta"]
        log_rate = self._log_scale(lives.covariates[lives.last], p, xp) + xp.log(beta)
        log_rate = log_rate + beta * xp.log(lives.end[lives.last]) - lives.log_time
        hazard = self._hazard(lives, lives.end, p, xp)
        terms = _weighted_levels(p, d.counts.failures, mean, lives.retired, hazard, xp)[1]
        loglik = loglik + lives.retired * log_rate + _log_sum(terms, xp)
        if lives.entry is not None:
            before = self._hazard(lives, lives.entry, p, xp)
            loglik = loglik - _log_sum(_weighted_levels(p, 0.0, 0.0, 0.0, before, xp)[1], xp)
        return loglik, mean

    def _levels(self, lives: Lives, until: Any, p: Params, failures: Any, mean: Any) -> frailty.Quadrature:
        """Return the law of each system's u, given its failures and its life up to a time in each piece."""
        local = rows(self._top(p))
        with np.errstate(all="ignore"):
            hazard = self._hazard(lives, until, local, NUMPY)
            log_u, terms = _weighted_levels(local, failures, mean, lives.retired, hazard, NUMPY)
            total = _log_sum(terms, NUMPY)
            return frailty.Quadrature(total, np.maximum(np.exp(log_u), 1e-300), np.exp(terms - total))

    def _multiples(
        self, d: SystemTable, p: Params, mean: np.ndarray, rng: np.random.Generator | None
    ) -> tuple[np.ndarray, np.ndarray]:
        def each(part: Params) -> np.ndarray:
            law = self._levels(d.lives, d.lives.end, part, d.counts.failures, part["mean"])
            return np.stack(law.moments if rng is None else [law.draw(rng), 0 * part["mean"]], axis=1)

        level, sd = in_chunks(each, self._top(p) | {"mean": mean}, mean.shape[1] * len(_NODES)).swapaxes(0, 1)
        return level, (sd / level) ** 2

    def with_members(self, p: Params, rng: np.random.Generator) -> Params:
        """Draw levels that suit the fleet's retirements or, if it has none yet, its ages at entry."""
        lives = self.lives()
        until = lives.end if self.retired.any() else lives.entry
        if until is not None and "system_m_ref" not in p:
            typical = self.typical(p, np.arange(self.fleet.n_systems))
            p = p | {"system_m_ref": typical * self._levels(lives, until, p, 0.0, 0.0).draw(rng)}
        return super().with_members(p, rng)

    def _leaves(
        self, p: Params, u: np.ndarray, covariates: np.ndarray, since: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the times of retirement, (D, systems), of systems that have lasted until `since`."""
        local, scale = rows(self._top(p)), self.model.ref_age
        with np.errstate(all="ignore"):
            hazard = np.exp(self._log_scale(covariates, local, NUMPY)) * u ** local["association"]
            beta = local["retirement_beta"]
            return scale * ((since / scale) ** beta + rng.exponential(size=u.shape) / hazard) ** (1 / beta)

    def watched(self, p: Params, rng: np.random.Generator) -> Fleet:
        """A fleet that has retirements keeps them, so that replicates of it are watched for as long."""
        if self.retired.any():
            return self.fleet
        lives, records, scale = self.lives(), self.fleet._records, self.model.ref_age
        u = p["system_m_ref"] / self.typical(p, np.arange(self.fleet.n_systems))
        since = lives.start if lives.entry is None else lives.entry
        time = self._leaves(p, u[:, lives.system], lives.covariates, since * scale, rng)[0]
        leaves = np.full(self.fleet.n_systems, np.inf)
        np.minimum.at(
            leaves, lives.system, np.where((time < lives.end * scale) & (since < lives.end), time, np.inf)
        )
        leaves = np.maximum(leaves, watched_times(self.fleet)[0] * (1 + 1e-9) + 1e-12 * scale)
        limit, windows = leaves[records.cycles.system] - records.cycles.offset, records.windows
        # Shortening the windows first keeps a counted one, which `cut_cycles` would drop.
        shortened = replace(windows, end=np.clip(limit[windows.cycle], windows.start, windows.end))
        fleet = cut_cycles(with_records(self.fleet, windows=shortened), limit, limit > 0)
        return replace(fleet, retired=tuple(fleet.systems[i] for i in np.flatnonzero(np.isfinite(leaves))))

    def draw_around(self, p: Params, typical: np.ndarray, rng: np.random.Generator) -> Own:
        """A forecast with attrition has drawn its new systems already, and hands them on in `p`."""
        if "joining_m_ref" in p:
            return {name: p[f"joining_{name}"] for name in self.vary}
        return super().draw_around(p, typical, rng)

    def _futures(
        self, p: Params, future: Future, some: slice, rng: np.random.Generator
    ) -> tuple[Params, np.ndarray]:
        """Return `p` with some systems' own values, and the running time that each has left: (D, systems).

        The hazard of retirement keeps the covariates that hold as the forecast begins.
        """
        system, new, size = future.system[some], future.new[some], self.fleet.n_systems
        like = rng.integers(size, size=(n_draws(p), new.sum()))  # whose covariates a new system takes
        values = np.zeros((n_draws(p), len(system), 0))
        unstated: dict[Any, np.ndarray] = {}
        if self.covariates is not None:
            ahead, columns, _ = self.covariates.planned(future)
            steps, unstated = ahead.design.steps, {self.covariates: columns[some][new]}
            values = np.tile(steps.values[steps.after(future.lives, future.now)][some], (n_draws(p), 1, 1))
            values[:, new] += unstated[self.covariates] * self.covariates.design.present[like]
        u, given = np.empty((n_draws(p), len(system))), dict(p)
        if new.any():
            own = super().draw_around(p, np.ones(like.shape), rng)
            u[:, new] = own["m_ref"]
            given |= {f"joining_{name}": x for name, x in own.items()}
            given["joining_m_ref"] = (
                own["m_ref"] * self.model.typical(p, like, unstated) * p.get("joining_factor", 1)
            )
        if not new.all():
            seen, place = np.unique(system[~new], return_inverse=True)
            own = self.own(p, seen, rng)
            u[:, ~new] = (own["m_ref"] / self.typical(p, seen))[:, place]
            for name in (name for name in self.vary if f"system_{name}" not in p):
                given[f"system_{name}"] = np.zeros((n_draws(p), size, *own[name].shape[2:]))
                given[f"system_{name}"][:, seen] = own[name]
        now = future.now[some]
        return given, self._leaves(p, u, values[..., : self._n_regressors], now, rng) - now

    def scenario(self, p: Params, future: Future) -> Scenario | None:
        kept_running = super().scenario
        if not future.attrition:
            return kept_running(p, future)

        def draw(some: slice, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            for_lives, own_rng = rng.spawn(2)
            given, left = self._futures(p, future, some, for_lives)
            counts = (kept_running(given, future) or self._plain(given, future)).draw
            periods = edges.shape[1] - 1
            cuts = math.ceil(_PIECES / periods)
            fine = edges[:, :-1, None] + np.diff(edges)[..., None] * np.arange(cuts) / cuts
            fine, total = np.c_[fine.reshape(len(edges), -1), edges[:, -1]], np.zeros((*left.shape, periods))
            for first in range(0, periods * cuts, periods):  # as many pieces at a time as there are periods
                part = fine[:, first : first + periods + 1]
                with np.errstate(all="ignore"):
                    share = np.clip(np.nan_to_num((left[..., None] - part[:, :-1]) / np.diff(part)), 0, 1)
                kept = own_rng.binomial(np.fmin(counts(some, part, own_rng), 1e15).astype(np.int64), share)
                total += NUMPY.group_sum(kept, np.arange(first, first + periods) // cuts, range(periods))
            return total

        def in_service(some: slice, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            left = self._futures(p, future, some, rng.spawn(2)[0])[1]  # the stream from which `draw` has it
            return (left[..., None] >= edges[:, 1:]) & (~future.new[some, None] | (edges[:, 1:] > 0))

        plain = kept_running(p, future)
        return Scenario(draw, plain.notes if plain else (), in_service)

    def findings(self, p: Params, level: float) -> list[str]:
        return [
            *super().findings(p, level),
            f"{self.retired.sum():,} of {self.fleet.n_systems:,} systems were retired. Twice the level "
            f"multiplies the hazard of retirement by {stated(2 ** p['association'], level)}.",
        ]
