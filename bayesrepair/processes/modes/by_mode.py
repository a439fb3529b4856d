"""Failure modes that each have a rate of their own, and borrow from one another.

Log-likelihoods count from that of the modes' labels alone, at its best. So they equal the plain process's
when all modes share one shape, and the two can be compared.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self, cast

import numpy as np
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair._common.intervals import stated
from bayesrepair._common.limits import check_events
from bayesrepair._common.text import plural
from bayesrepair.data.fleet import Fleet, with_failures
from bayesrepair.data.records import NO_EVENTS, Events
from bayesrepair.numerics.transforms import FRACTION
from bayesrepair.processes.baselines.constant_rate import ConstantRate
from bayesrepair.processes.baselines.power_law import PowerLaw, age_at_share
from bayesrepair.processes.draws import Params, Systems, in_chunks, n_draws
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.level import LEVELS
from bayesrepair.processes.modes import mode_shares
from bayesrepair.processes.modes.mode_shares import ModeRecord
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.parameter import Parameter, beta
from bayesrepair.processes.poisson import MinimalRepairModel
from bayesrepair.processes.pooling import frailty
from bayesrepair.processes.priors.distributions import HalfNormal, Uniform
from bayesrepair.processes.process import Process, stated_ref_age
from bayesrepair.processes.rate import guarded_rise
from bayesrepair.processes.wrapper import baseline_of

_SHAPE = (
    beta("a typical mode's shape"),
    # Without a bound, two failures of one mode at the very end of the record make the posterior improper.
    Parameter("beta_spread", "the standard deviation of the modes' log β", Uniform(0, 1), role="spread"),
)
_CV = Parameter("mode_cv", "the coefficient of variation of the modes' shares", HalfNormal(2), role="spread")
_EACH = tuple(
    replace(item, dims=("mode",), latent=True)
    for item in (
        Parameter("mode_share", "each mode's share of n_expected", role="level", range=FRACTION),
        Parameter("mode_m_ref", "each mode's m_ref", role="level"),
        Parameter("mode_beta", "each mode's β", exponent=True),
    )
)
BETA_ERROR = "beta_error"  # the standard normal error of a classical fit's β for the modes; see `own`
SURE = 0.95  # a mode is called growing, or fading, from this probability on
_ANY_FIT = "A forecast from any other fit also splits its failures by mode: see Forecast.by_mode."


@dataclass(frozen=True)
class ByMode(Process):
    """Each failure mode has its own level and β, and a mode with few failures borrows from the rest.

    The modes' log β are normal around log `beta`, with standard deviation `beta_spread`. Their shares of
    the failures have the coefficient of variation `mode_cv`. A fit has each mode's `mode_beta`, `mode_share`
    and `mode_m_ref`. Its curves and forecasts are those of all modes together. All systems are alike,
    unless `Hierarchical(ByMode())` gives each mode of each system its own level.

    Parameters
    ----------
    process : PowerLaw or ConstantRate, optional
        The rate of each mode; by default, the power law.
    column : {"mode", "component"}
        Which of the record's columns names the modes. A record without `mode` uses `component`.
    modes : list of str, optional
        The modes to keep apart; by default, all with `min_failures` or more. The remaining failures, and
        those with a blank mode, together make the mode "other".
    min_failures : int
        See `modes`.
    ref_age : float, optional
        The age at which the levels are stated. By default, the longest observed age.
    """

    process: PowerLaw | ConstantRate = field(default_factory=PowerLaw)
    column: str = field(default="mode", kw_only=True)
    modes: Sequence[str] | None = field(default=None, kw_only=True)
    min_failures: int = field(default=2, kw_only=True)

    _key: ClassVar[str] = "by_mode"
    _wrapped_by: ClassVar[tuple[str, ...]] = ("hierarchical",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if type(self.process) not in (PowerLaw, ConstantRate):
            raise DataError(
                f"ByMode takes PowerLaw() or ConstantRate(); got {self.process!r}. For systems that differ, "
                f"use Hierarchical(ByMode()). {_ANY_FIT}"
            )
        stated_ref_age(self)
        if self.column not in mode_shares.COLUMNS:
            raise unknown("column of modes", self.column, mode_shares.COLUMNS)
        require.whole("min_failures", self.min_failures)
        if self.modes is not None:
            given = [self.modes] if isinstance(self.modes, str | int | float) else self.modes
            names = tuple(map(str, given))
            if not all(names) or not names or len(set(names)) < len(names):
                raise DataError(f"modes must name one or more modes, each once; got {list(names)}.")
            object.__setattr__(self, "modes", names)

    @property
    def _title(self) -> str:
        return f"by-mode {self.process._title}"

    def _filled(self, fleet: Fleet) -> Self:
        windows = fleet._records.windows
        if counted := int(windows.failures[windows.counted].sum()):
            raise DataError(
                "ByMode needs a row for each failure, but the record has "
                f"{plural(counted, 'failure')} known only as counts. {_ANY_FIT}"
            )
        names = mode_shares.choose(fleet, self.column, self.modes, self.min_failures)
        inner = replace(self.process, ref_age=stated_ref_age(self))._filled(fleet)
        return replace(self, process=inner, ref_age=inner.ref_age, modes=names)


class ByModeModel(MinimalRepairModel, of=ByMode):
    """`ByMode`, bound to a fleet: the sum of K power laws."""

    @property
    def by_mode(self) -> ByMode:
        """The settings of `ByMode` itself, inside any wrapper."""
        return cast(ByMode, baseline_of(self.process))

    @property
    def modes(self) -> tuple[str, ...]:
        assert self.by_mode.modes is not None
        return tuple(self.by_mode.modes)

    @property
    def shaped(self) -> bool:
        """Whether the modes have a β to estimate."""
        return isinstance(self.by_mode.process, PowerLaw)

    @cached_property
    def record(self) -> ModeRecord:
        code = mode_shares.mode_codes(self.fleet, self.by_mode.column, self.modes)
        return ModeRecord(self.fleet, code, len(self.modes))

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return (*_SHAPE, _CV) if self.shaped else (_CV,)

    @property
    def spellings(self) -> tuple[Parameter, ...]:
        return LEVELS[:1]

    @property
    def derived(self) -> tuple[Parameter, ...]:
        return (LEVELS[1], *_EACH[: 2 + self.shaped])

    @property
    def coords(self) -> dict[str, list[Any]]:
        return {"mode": list(self.modes)}

    def _betas(self, p: Params) -> np.ndarray:
        return p["mode_beta"] if self.shaped else np.ones((n_draws(p), len(self.modes)))

    def _log_exposure(self, betas: np.ndarray) -> np.ndarray:
        """Return the log of the failures expected in the fleet's windows for each unit of `mode_m_ref`."""
        scale = math.log(self.fleet.max_age / self.ref_age)
        return mode_shares.log_exposure(self.record.arrays["table"], np.log(betas)) + betas * scale

    def point(self, values: Mapping[str, Any]) -> Params:
        if "mode_m_ref" not in values:
            if given := [name for name in values if name in (item.name for item in self.derived)]:
                raise DataError(
                    f"{given[0]} cannot be given so. Give either each mode's mode_m_ref and mode_beta, or "
                    f"{listing(item.name for item in (*self.parameters, *self.spellings))}."
                )
            return super().point(values)
        if self.shaped and "mode_beta" not in values:
            raise DataError("Give mode_beta beside mode_m_ref: one number, or one for each mode.")
        p = super().point({item.name: 1 for item in (*self.parameters, *self.spellings)} | dict(values))
        each = p["mode_m_ref"] * np.exp(self._log_exposure(self._betas(p)))
        return p | {"n_expected": each.sum(axis=1), "mode_share": each / each.sum()}

    def _with_levels(self, p: Params) -> Params:
        with np.errstate(over="ignore"):
            each = p["n_expected"][:, None] * p["mode_share"] * np.exp(-self._log_exposure(self._betas(p)))
        return p | {"mode_m_ref": each}

    def _in_chunks(self, function: Callable[[np.ndarray, np.ndarray], np.ndarray], p: Params) -> np.ndarray:
        top = {name: p[name] for name in ("beta", "beta_spread")}
        return in_chunks(lambda x: function(*x.values()), top, 16 * frailty.NODES * len(self.modes))

    def share_weights(self, p: Params) -> np.ndarray:
        """Return the parameters of the shares' Dirichlet law, given the record: (D, K)."""
        return mode_shares.concentration(p["mode_cv"])[:, None] + self.record.counts

    def log_beta_moments(self, p: Params) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the standard deviation of each mode's log β, given the record: (D, K)."""
        score = self._in_chunks(lambda *top: np.stack(self.record.scores(*top).moments, axis=1), p)
        score = score * p["beta_spread"][:, None, None]
        return np.log(p["beta"])[:, None] + score[:, 0], score[:, 1]

    def _estimated(self, p: Params) -> Params:
        weights = self.share_weights(p)
        p = p | {"mode_share": weights / weights.sum(axis=1, keepdims=True)}
        if self.shaped:
            p["mode_beta"] = np.exp(self.log_beta_moments(p)[0])
        return self._with_levels(p)

    def complete(self, p: Params) -> Params:
        if "mode_share" not in p:
            # With no failure there is nothing to estimate the modes from, and `with_latent` draws them.
            return self._estimated(p) if self.fleet.n_failures else p
        p = p if "mode_m_ref" in p else self._with_levels(p)
        return p | {"m_ref": p["mode_m_ref"].sum(axis=1)}

    def with_systems(self, p: Params, rng: np.random.Generator) -> Params:
        """Add to draws of the top-level parameters each mode's share and β, drawn given the record."""
        if "mode_share" not in p:
            weights = np.maximum(rng.gamma(self.share_weights(p)), 1e-300)
            p = p | {"mode_share": weights / weights.sum(axis=1, keepdims=True)}
        if self.shaped and "mode_beta" not in p:
            p = p | {"mode_beta": self._in_chunks(lambda b, s: self.record.draw_betas(b, s, rng), p)}
        return self.complete(p)

    def with_latent(self, p: Params, rng: np.random.Generator) -> Params:
        if "mode_share" in p:
            return p
        return self.on(with_failures(self.fleet, NO_EVENTS)).with_systems(p, rng)

    def own(self, p: Params) -> tuple[np.ndarray, np.ndarray]:
        """Return each mode's level and β: (D, K)."""
        p = p if "mode_m_ref" in p else self._estimated(p)
        if BETA_ERROR in p:
            # The modes' errors are independent. This one direction gives their mean by shares its variance.
            sd = self.log_beta_moments(p)[1]
            parts = p["mode_share"] * sd
            moves = sd * parts / (np.linalg.norm(parts, axis=1, keepdims=True) + 1e-300)
            p = self._with_levels(p | {"mode_beta": p["mode_beta"] * np.exp(moves * p[BETA_ERROR][:, None])})
        return p["mode_m_ref"], self._betas(p)

    def weighted(self, p: Params, weights: np.ndarray) -> Params:
        """Return values under which `expected` counts each mode's failures with its weight, (D or 1, K)."""
        return p | {name: p[name] * weights for name in ("mode_share", "mode_m_ref")}

    def shape_loglik(self, p: Params) -> np.ndarray:
        """Return the part of `loglik` that depends on `beta` and `beta_spread`."""
        if not self.shaped:
            return mode_shares.shape_terms(self.record.arrays, np.zeros((1, len(self.modes)))).sum(axis=1)
        return self._in_chunks(lambda *top: self.record.scores(*top).log_integral.sum(axis=1), p)

    def share_loglik(self, p: Params) -> np.ndarray:
        """Return the part of `loglik` that depends on `mode_cv`."""
        return mode_shares.share_term(self.record.counts, mode_shares.concentration(p["mode_cv"])[:, None])

    def loglik(self, p: Params) -> np.ndarray:
        """Return the log-likelihood with each mode's share and β integrated out: (D,)."""
        with np.errstate(all="ignore"):
            count = special.xlogy(self.fleet.n_failures, p["n_expected"]) - p["n_expected"]
            return self.record.constant + count + self.share_loglik(p) + self.shape_loglik(p)

    def pointwise(self, p: Params, folds: Folds) -> np.ndarray:
        """Return each fold's log-likelihood given the modes' own values, which all folds share."""
        d, (levels, betas) = self.record.fold_arrays(folds), self.own(p)
        log_level = np.log(np.maximum(levels, 1e-300)) + betas * math.log(self.fleet.max_age / self.ref_age)
        width = max(len(d["end"]) * len(self.modes), len(d["window_fold"]))
        return in_chunks(
            lambda x: mode_shares.fold_terms(d, x["a"], x["b"], NUMPY)[0], {"a": log_level, "b": betas}, width
        )

    def _sum(self, weights: np.ndarray, powers: np.ndarray, ages: np.ndarray) -> np.ndarray:
        """Return Σ weight × (age / ref_age)^power over the modes: (D, T)."""
        u, place = np.unique(ages / self.ref_age, return_inverse=True)

        def total(part: Params) -> np.ndarray:
            terms = part["power"][:, :, None] * np.log(np.maximum(u, 1e-300))
            return (part["weight"][:, None, :] @ np.exp(terms, out=terms))[:, 0]

        with np.errstate(all="ignore"):
            sums = in_chunks(total, {"weight": weights, "power": powers}, 16 * len(u) * len(self.modes))
        return sums[:, place]

    def expected(self, p: Params, start: np.ndarray, end: np.ndarray, system: Systems = None) -> np.ndarray:
        start, end = np.broadcast_arrays(start, end)
        before, after = np.hsplit(self._sum(*self.own(p), np.r_[start, end]), 2)
        with np.errstate(invalid="ignore"):
            return guarded_rise(after - np.where(start > 0, before, 0), start, end)

    def intensity(self, p: Params, age: np.ndarray, system: Systems = None) -> np.ndarray:
        levels, betas = self.own(p)
        return self._sum(levels * betas / self.ref_age, betas - 1, age)

    def shares(self, p: Params, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return each mode's share of the failures expected in all these spans of age together: (D, K)."""
        (levels, betas), running = self.own(p), end > start
        if not running.any():
            return np.full(levels.shape, 1 / len(self.modes))
        last = end[running].max()
        table = mode_shares.exposure_table(start[running] / last, end[running] / last)
        exposure = mode_shares.log_exposure(table, np.log(betas)) + betas * math.log(last / self.ref_age)
        return special.softmax(np.log(np.clip(levels, 1e-300, 1e300)) + exposure, axis=1)

    def _window_factors(self, p: Params, rng: np.random.Generator) -> np.ndarray:
        """Return the factors on the modes' levels in each window of a simulated fleet: (windows or 1, K)."""
        return np.ones((1, len(self.modes)))

    def simulate(self, p: Params, rng: np.random.Generator) -> Fleet:
        windows, ((levels,), (betas,)) = self.fleet._records.windows, self.own(self.with_latent(p, rng))
        levels = levels * self._window_factors(p, rng)
        before, after = ((ages[:, None] / self.ref_age) ** betas for ages in (windows.start, windows.end))
        check_events((levels * (after - before)).sum())
        counts = rng.poisson(levels * (after - before))
        cell = np.repeat(np.arange(counts.size), (counts * ~windows.counted[:, None]).ravel())
        window, mode = np.divmod(cell, len(self.modes))
        start, end, cycle = windows.start[window], windows.end[window], windows.cycle[window]
        age = age_at_share(start, end, 1 - rng.random(len(cell)), betas[mode])
        age = np.clip(age, np.maximum(np.nextafter(start, np.inf), 1e-290 * end), end)
        names = np.array(self.modes, dtype=object)[mode]
        events = Events(**Events.plain(cycle, age).arrays() | {"mode": names, self.by_mode.column: names})
        return with_failures(self.fleet, events.take(np.lexsort((age, cycle))), counts.sum(axis=1))

    def rising(self, p: Params) -> np.ndarray:
        """Return the probability that each mode's β is above 1; for an estimate, by empirical Bayes."""
        if n_draws(p) > 1:
            return (p["mode_beta"] > 1).mean(axis=0)
        # At a spread of 0 every mode has the typical β, whose own error then counts.
        mean, sd = (x[0] for x in self.log_beta_moments(p))
        return special.ndtr(mean / np.sqrt(sd**2 + 1 / (self.record.site[0].sum() + 1)))

    def findings(self, p: Params, level: float) -> list[str]:
        lines = [f"That is all {len(self.modes):,} modes together; rank_modes() takes them one by one."]
        if self.shaped:
            growing = [
                name for name, chance in zip(self.modes, self.rising(p), strict=True) if chance >= SURE
            ]
            which = f"Growing with age: {listing(growing)}." if growing else "No mode is clearly growing."
            lines.append(f"A typical mode has β = {stated(p['beta'], level)}. {which}")
        return lines
