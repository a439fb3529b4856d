"""The one model of what a repair costs, or of how long it takes.

    amount = scale of the system × scale of the mode × scale of the time × residual

The scales of systems and of modes are pooled, and `amount_drift` gives that of the time. Residuals are drawn
from the record's own, as in `amounts`. D is the number of futures, and K that of the modes.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.text import figure, plural
from bayesrepair.decisions import amounts
from bayesrepair.decisions.amount_drift import CHANGING, LASTING, draw_factor
from bayesrepair.decisions.amounts import Law
from bayesrepair.decisions.mode_split import Modes
from bayesrepair.decisions.shared import caution, place_in_record
from bayesrepair.fits.fit import Fit
from bayesrepair.fits.predictor import Forecaster, n_futures, predictor_of
from bayesrepair.processes.modes.mode_shares import OTHER

_CURES = {
    "cost": "Add a column `cost`, or give repair_cost.",
    "downtime": "Add a column `downtime` or the two times of each outage, or give repair_time to "
    "availability().",
}
_SPREADS = np.array([0.05, 0.15, 0.4, 1.0, 2.5])  # standard deviations of a log scale
_EVIDENCE = 1.0  # the gain in log-likelihood from which groups get scales of their own
_OWN_RESIDUALS, _MOST_LAWS = 30, 8  # a mode with so many values has its own residuals; so many modes at most
_MANY = 250  # systems
_FEW = 10  # values; so few say little of how large one can be
_MOVED, _LIKELY = 1.15, 0.7  # a change of scale that is worth a sentence, and how probable it must be


def require_values(values: np.ndarray, kind: str) -> None:
    """Refuse a record that gives no "cost", or no "downtime"."""
    if np.isnan(values).all():
        raise DataError(f"The data give no {kind} for any failure. {_CURES[kind]}")


class Scales(NamedTuple):
    """The normal posterior of each group's log scale, and whether the group has any value: each (groups,)."""

    mean: np.ndarray
    sd: np.ndarray
    seen: np.ndarray

    @classmethod
    def alike(cls, groups: int) -> "Scales":
        return cls(np.zeros(groups), np.zeros(groups), np.ones(groups, dtype=bool))

    @classmethod
    def pooled(cls, logs: np.ndarray, group: np.ndarray, groups: int) -> "Scales":
        """Shrink each group's mean log amount towards the rest.

        The prior is a mixture of normals of `_SPREADS`, with weights fitted by EM (Stephens, 2017, "False
        discovery rates: a new deal"). Under one normal, a crowd of similar groups would pull in the few that
        differ widely.
        """
        counts = np.bincount(group, minlength=groups)
        seen = counts > 0
        if seen.sum() < 2 or np.ptp(logs) < 1e-9:
            return cls.alike(groups)
        means = np.bincount(group, logs, groups) / np.maximum(counts, 1)
        # One degree of freedom of the overall variance serves where no group has two values.
        within = (((logs - means[group]) ** 2).sum() + logs.var()) / (len(logs) - seen.sum() + 1)
        observed, error = means[seen, None], within / counts[seen, None]
        variance, weights, centre = _SPREADS**2 + error, np.ones(len(_SPREADS)), np.median(observed)
        for _ in range(30):
            joint = (
                np.log(weights / weights.sum()) - (np.log(variance) + (observed - centre) ** 2 / variance) / 2
            )
            chances = special.softmax(joint, axis=1)
            weights = chances.sum(axis=0) + 1 / len(_SPREADS)
            centre = (chances / variance * observed).sum() / (chances / variance).sum()
        if_alike = -(np.log(error) + (observed - logs.mean()) ** 2 / error).sum() / 2
        if special.logsumexp(joint, axis=1).sum() < if_alike + _EVIDENCE:
            return cls.alike(groups)
        trust = _SPREADS**2 / variance
        shrunk, mean, sd = trust * (observed - centre), np.zeros(groups), np.zeros(groups)
        mean[seen] = (chances * shrunk).sum(axis=1)
        sd[seen] = np.sqrt((chances * (trust * error + (shrunk - mean[seen, None]) ** 2)).sum(axis=1))
        return cls(mean, sd, seen)

    @property
    def differ(self) -> bool:
        return bool(self.mean.any())

    def expected(self, group: np.ndarray) -> np.ndarray:
        """Return the mean scale of these groups. One with no value, or `NEW`, is like any of the others."""
        each = np.exp(self.mean + self.sd**2 / 2)
        return np.where((group >= 0) & self.seen[group], each[group], each[self.seen].mean())

    def draw(self, group: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
        """Draw the scale of these groups in `size` futures: (size, groups)."""
        if not self.differ:
            return np.broadcast_to(1.0, (size, len(group)))
        like, unseen = np.tile(group, (size, 1)), (group < 0) | ~self.seen[group]
        like[:, unseen] = rng.choice(np.flatnonzero(self.seen), (size, int(unseen.sum())))
        return np.exp(self.mean[like] + self.sd[like] * rng.standard_normal(like.shape))

    def average(
        self, group: np.ndarray, weights: np.ndarray, size: int, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the weighted mean scale of these groups: (size,). Over many, the doubt about each cancels."""
        many = len(group) > _MANY
        scales = self.expected(group)[None] if many else self.draw(group, size, rng)
        return np.broadcast_to(np.average(scales, axis=1, weights=weights + 1e-100), size)


@dataclass(frozen=True, eq=False)
class RepairModel:
    """The amount of a repair in each future.

    Attributes
    ----------
    known : ndarray
        The amounts that it was learnt from.
    laws, law_of : list of Law, and (K,)
        The distributions of the residuals, and which of them serves each mode.
    systems : Scales
    mode_scale : (D, K)
        The scale of each mode, times that of the time.
    mode_expected : (K,)
        The expected amount of a repair of each mode, at a system whose scale is 1.
    notes : tuple of str
        What it rests on.
    """

    known: np.ndarray
    laws: list[Law]
    law_of: np.ndarray
    systems: Scales
    mode_scale: np.ndarray
    mode_expected: np.ndarray
    notes: tuple[str, ...] = ()

    @classmethod
    def uniform(cls, law: Law, known: np.ndarray, systems: int, modes: int) -> "RepairModel":
        """Return the model in which all repairs follow one law."""
        scale = np.broadcast_to(1.0, (len(law.mean), modes))
        return cls(
            known, [law], np.zeros(modes, int), Scales.alike(systems), scale, np.full(modes, law.expected)
        )

    @classmethod
    def stated(
        cls, fit: Forecaster, repair_cost: ArrayLike, modes: int, rng: np.random.Generator
    ) -> "RepairModel":
        """Return the model of a user's one cost, or sample of costs."""
        known, size = require.numbers("repair_cost", repair_cost).ravel(), n_futures(fit)
        if not known.size:
            raise DataError("repair_cost is empty. Give one cost, or a list of past costs.")
        in_doubt = predictor_of(fit).bayesian and known.size > 1
        law = amounts.doubted(known, size, rng) if in_doubt else amounts.as_seen(known, size)
        return cls.uniform(law, known, fit.fleet.n_systems, modes)

    @classmethod
    def learn(
        cls, fit: Forecaster, values: np.ndarray, modes: Modes, ahead: float, rng: np.random.Generator
    ) -> "RepairModel":
        """Learn from each exact failure's amount, which is NaN where blank.

        `ahead` is about how many failures are to come. A classical fit takes all estimates as the truth.
        """
        fleet, size, bayesian = fit.fleet, n_futures(fit), predictor_of(fit).bayesian
        order = np.argsort(place_in_record(fleet), kind="stable")
        order = order[~np.isnan(values[order])]
        known, system, mode = values[order], fleet._records.failure_system[order], modes.code[order]
        every, is_other = np.arange(len(modes.names)), np.array(modes.names) == OTHER
        by_system, by_mode = _two_way(known, system, fleet.n_systems, mode, len(every))
        apart = _with_own_residuals(np.bincount(mode, minlength=len(every)), is_other)
        law_of = np.full(len(every), len(apart))  # the last law serves all the rest
        law_of[apart] = np.arange(len(apart))
        # A mode's own residuals already carry the doubt about its scale.
        by_mode = by_mode._replace(sd=np.where(law_of < len(apart), 0, by_mode.sd))
        if not bayesian:
            by_system, by_mode = (x._replace(sd=0 * x.sd) for x in (by_system, by_mode))
        residual = known / np.exp(by_system.mean[system] + by_mode.mean[mode])
        scale = by_system.expected(system) * by_mode.expected(mode)
        laws: list[Law] = []
        relative = residual.copy()  # to the mean of its law, so that a change of mix is no change of price
        for number in range(law_of.max() + 1):
            rows = served = law_of[mode] == number
            if number == len(apart) and served.sum() < _OWN_RESIDUALS:
                rows = ~is_other[mode] | is_other[mode].all()  # too few, so borrow from every named mode
            # Scales come from logs, so this makes the model give back the record's total.
            typical, rescaled = abs(residual[rows]).mean(), residual
            if typical:
                rescaled = residual / typical * abs(known[rows]).sum() / scale[rows].sum()
                relative[served] /= typical
            own = rescaled[rows]
            laws.append(amounts.doubted(own, size, rng, rescaled) if bayesian else amounts.as_seen(own, size))
        factor, moved = np.ones(size), 1.0
        if bayesian:
            prior = LASTING if isinstance(fit, Fit) else CHANGING
            factor, moved = draw_factor(relative, ahead * len(known) / len(values), size, rng, prior)
        said = []
        if differing := [name for name, x in (("system", by_system), ("mode", by_mode)) if x.differ]:
            said.append(f"It differs by {' and by '.join(differing)}, and the forecast allows for that.")
        if not 1 / _MOVED < moved < _MOVED and np.mean((factor > 1) == (moved > 1)) > _LIKELY:
            said.append(
                f"Lately it has been about {moved:.2g} times that of the whole record, and the "
                "forecast follows."
            )
        expected = np.array([law.expected for law in laws])[law_of] * by_mode.expected(every) * moved
        mode_scale = by_mode.draw(every, size, rng) * factor[:, None]
        return cls(known, laws, law_of, by_system, mode_scale, expected, tuple(said))

    def described(self, kind: str, failures: int, unit: str | None = None) -> "RepairModel":
        """Return the model with notes that say what its "cost" or "downtime" rests on, and any caution."""
        known = self.known
        odd = {"zero": (known == 0).sum(), "credit": (known < 0).sum()}
        mean = f"{figure(known.mean())} {unit or ''}".rstrip()
        among = " and ".join(plural(int(count), name) for name, count in odd.items() if count)
        basis = [
            f"The {kind} of a repair is learnt from {plural(len(known), 'value')} with a mean of "
            f"{mean}{f', among them {among}' if among else ''}.",
            *self.notes,
        ]
        if blank := failures - len(known):
            basis.append(f"A blank ({plural(blank, 'failure')}) is taken to be like the rest, not as 0.")
        notes, top = [" ".join(basis)], known.max() / max(known[known > 0].sum(), 1e-300)
        if len(known) < _FEW:
            few = (
                f"The {kind} rests on only {plural(len(known), 'value')}, so its upper bound may be too low."
            )
            notes.append(caution(few))
        elif top > 0.2:
            notes.append(
                caution(f"One repair, of {figure(known.max())}, makes up {top:.0%} of the past {kind}.")
            )
        return replace(self, notes=tuple(notes))

    @property
    def mode_means(self) -> np.ndarray:
        """The mean amount of a repair of each mode, at a system whose scale is 1: (D, K)."""
        return np.column_stack([law.mean for law in self.laws])[:, self.law_of] * self.mode_scale

    def draw(
        self, future: np.ndarray, mode: np.ndarray, count: np.ndarray, rng: np.random.Generator
    ) -> np.ndarray:
        """Draw the sum of `count` repairs of each future and mode, at a system whose scale is 1."""
        sums, which = np.empty(len(count)), self.law_of[mode]
        for number, law in enumerate(self.laws):
            rows = np.flatnonzero(which == number)
            sums[rows] = law.total(future[rows], count[rows], rng)
        return sums * self.mode_scale[future, mode]


def _with_own_residuals(counts: np.ndarray, is_other: np.ndarray) -> np.ndarray:
    """Return the positions of the modes that have a law of their own, given the number of each one's values.

    They are the commonest, and "other". That is a mixture, whose one dear repair says nothing of the rest.
    """
    common = np.argsort(-counts, kind="stable")[:_MOST_LAWS]
    return np.union1d(common[counts[common] >= _OWN_RESIDUALS], np.flatnonzero(is_other & (counts > 0)))


def _two_way(
    known: np.ndarray, system: np.ndarray, systems: int, mode: np.ndarray, modes: int
) -> tuple[Scales, Scales]:
    """Return the scales of the systems and of the modes, each fitted in turn to what the other leaves."""
    positive = known > 0
    logs, system, mode = np.log(known[positive]), system[positive], mode[positive]
    by_system = Scales.alike(systems)
    for _ in range(3):
        by_mode = Scales.pooled(logs - by_system.mean[system], mode, modes)
        by_system = Scales.pooled(logs - by_mode.mean[mode], system, systems)
    return by_system, by_mode
