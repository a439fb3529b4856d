"""Kijima's general renewal processes: a power law in virtual age."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.intervals import stated
from bayesrepair.data.fleet import Fleet
from bayesrepair.numerics.transforms import FRACTION
from bayesrepair.processes.draws import Params, Systems, in_chunks, n_draws, rows
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.level import ScaledModel
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.parameter import Parameter, beta
from bayesrepair.processes.priors.distributions import Uniform
from bayesrepair.processes.repair import long_run
from bayesrepair.processes.repair.renewal_function import cubic
from bayesrepair.processes.repair.spells import Spells
from bayesrepair.processes.repair.virtual_age import VirtualAgeModel, VirtualAgeProcess, one_system
from bayesrepair.processes.spans import distinct

NODE_STEP = math.log(2) / 16  # in log age, between the ages at which the expected failures are simulated


def _once_each(function: Callable[[Params], tuple], p: Params, names: Sequence[str], xp: Ops) -> tuple:
    """Work out arrays once for all the draws that share these parameters, as the points of a search do."""
    if xp is not NUMPY or p["q"].ndim != 2:
        return function(p)
    names = [name for name in names if name in p]
    columns = np.broadcast_arrays(*(p[name][:, 0] for name in names))
    first, which = distinct(*columns)
    found = function({name: column[first, None] for name, column in zip(names, columns, strict=True)})
    return tuple(values[which] for values in found)


@dataclass(frozen=True)
class Kijima(VirtualAgeProcess):
    """Imperfect repair: the failure rate is λ β v^(β - 1) at a virtual age v, which each repair sets back.

    `q` is the share of age that a repair leaves: 1 is minimal repair (the power law), and 0 is renewal.
    `m_ref`, `lam` and `eta` describe the power law in virtual age. `Hierarchical` gives each system its own
    level, and `WithCovariates` takes covariates that never change.

    Parameters
    ----------
    kind : {1, 2}
        After a run of length x, kind 1 gives v + q x: a repair undoes only wear since the last repair.
        Kind 2 gives q (v + x): it undoes a share of all wear.
    pm : float or "estimate", optional
        The like share for preventive maintenance, from 0 to 1, or "estimate" for a parameter `q_pm`.
        By default `pm` rows are ignored. Predictions assume no further preventive maintenance, unless a
        forecast is given `service_every`.
    ref_age : float, optional
        The age at which the level `m_ref` is stated. By default, the longest observed age.
    simulation_seed : int
        Seeds the simulation behind curves and probabilities. See `bayesrepair.simulation_error`.
    """

    kind: int = 2
    pm: float | str | None = field(default=None, kw_only=True)

    _key: ClassVar[str] = "kijima"
    _wrapped_by: ClassVar[tuple[str, ...]] = ("hierarchical", "with_covariates")
    _has_beta: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.kind, bool) or self.kind not in (1, 2):
            raise DataError(f"kind must be 1 or 2; got {self.kind!r}.")
        object.__setattr__(self, "kind", int(self.kind))
        share = isinstance(self.pm, int | float) and not isinstance(self.pm, bool) and 0 <= self.pm <= 1
        if not (share or self.pm in (None, "estimate")):
            raise DataError(f'pm must be a number from 0 to 1, or "estimate"; got {self.pm!r}.')

    @property
    def _title(self) -> str:
        return f"Kijima {'I' * self.kind}"

    def _filled(self, fleet: Fleet) -> Self:
        if self.pm is not None and not len(fleet._records.pm):
            raise DataError("pm is given, but the fleet has no pm rows. Add them, or leave pm out.")
        return super()._filled(fleet)


class KijimaModel(VirtualAgeModel, ScaledModel, of=Kijima):
    """`Kijima`, bound to a fleet."""

    process: Kijima
    starts_as_power_law: ClassVar[bool] = True
    weibull_first_failure: ClassVar[bool] = True

    @property
    def _uses_pm(self) -> bool:
        return self.repairs.pm is not None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        shape = (
            beta("the shape: above 1, the failure rate rises with virtual age"),
            Parameter(
                "q",
                "the share of age left by a repair: 0 is as good as new, 1 as bad as old",
                Uniform(0, 1),
                range=FRACTION,
            ),
        )
        meaning = "the share of age left by preventive maintenance"
        q_pm = Parameter("q_pm", meaning, Uniform(0, 1), range=FRACTION)
        return (*shape, q_pm) if self.repairs.pm == "estimate" else shape

    def _q_pm(self, p: dict[str, Any]) -> Any:
        if self.repairs.pm == "estimate":
            return p["q_pm"]
        return 1.0 if self.repairs.pm is None else float(self.repairs.pm)

    def _history(self, spells: Spells) -> dict[str, np.ndarray]:
        """Return what `_bases` needs to know of the spells."""
        index, first = np.arange(len(spells)), np.searchsorted(spells.cycle, spells.cycle)
        # A cycle's last spell ends with neither event, so nothing carries over into the next cycle.
        repaired, serviced = (np.roll(ends, 1).astype(float) for ends in (spells.failed, spells.serviced))
        run = np.roll(spells.length, 1) / self.ref_age
        if self.repairs.kind == 1:
            before = np.cumsum(run * serviced)
            before -= before[first]
            return {
                "run_repaired": np.maximum(spells.start / self.ref_age - before, 0),
                "run_serviced": before,
            }
        # Rounding the passes up lets fleets of similar length share a compiled model.
        passes = max(3, 3 * math.ceil(int((index - first).max() - 1).bit_length() / 3))
        back = {f"back_{k}": np.maximum(index - 2**k, 0) for k in range(passes)}
        return {"run": run, "repaired": repaired, "serviced": serviced} | back

    def _bases(self, d: dict[str, Any], p: dict[str, Any]) -> Any:
        """Return the virtual age at the start of each spell, over `ref_age`."""
        if self.repairs.kind == 1:
            return p["q"] * d["run_repaired"] + self._q_pm(p) * d["run_serviced"]
        # v = factor (v before + run) is a chain of affine maps. Composing each with the one 1, 2, 4, ...
        # spells back solves it in a few array operations, where a scan is slow to compile and to run.
        factor = p["q"] * d["repaired"] + self._q_pm(p) * d["serviced"]
        base = factor * d["run"]
        for k in range(sum(name.startswith("back_") for name in d)):
            back = d[f"back_{k}"]
            base, factor = base + factor * base.take(back, axis=-1), factor * factor.take(back, axis=-1)
        return base

    def arrays(self, folds: Folds) -> dict[str, np.ndarray]:
        spells = Spells.of(self.fleet, services=self._uses_pm)
        spell, fold, lower, upper = spells.pieces(folds)
        d = self._history(spells) | {
            "counts": folds.counts,
            "constant": -math.log(self.ref_age) * folds.counts,
            "failure_spell": np.flatnonzero(spells.failed),
            "gap": spells.length[spells.failed] / self.ref_age,
            "spell": spell,
            "lower": lower / self.ref_age,
            "upper": upper / self.ref_age,
        }
        return d | ({"failure_fold": folds.failure, "piece_fold": fold} if len(folds) > 1 else {})

    def shape_and_exposure(self, d: dict[str, Any], p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        return _once_each(partial(self._shape_and_exposure, d, xp), p, ("beta", "q", "q_pm"), xp)

    def _shape_and_exposure(self, d: dict[str, Any], xp: Ops, p: dict[str, Any]) -> tuple[Any, Any]:
        beta, (base,) = p["beta"], _once_each(lambda x: (self._bases(d, x),), p, ("q", "q_pm"), xp)
        log_age = xp.log(base.take(d["failure_spell"], axis=-1) + d["gap"])
        origin = base.take(d["spell"], axis=-1)
        exposure = xp.power(origin + d["upper"], beta) - xp.power(origin + d["lower"], beta)
        shape = (beta - 1) * xp.group_sum(log_age, d.get("failure_fold"), d["counts"])
        return (
            d["constant"] + d["counts"] * xp.log(beta) + shape,
            xp.group_sum(exposure, d.get("piece_fold"), d["counts"]),
        )

    def law(self, p: Params) -> Params:
        return {name: p[name] for name in ("m_ref", "beta", "q", "q_pm") if name in p}

    def hazard(self, age: np.ndarray, p: Params) -> np.ndarray:
        return p["m_ref"] * (age / self.ref_age) ** p["beta"]

    def age_at(self, hazard: np.ndarray, p: Params) -> np.ndarray:
        return self.ref_age * (hazard / p["m_ref"]) ** (1 / p["beta"])

    def _restore(self, base: np.ndarray, run: np.ndarray, share: Any) -> np.ndarray:
        return base + share * run if self.repairs.kind == 1 else share * (base + run)

    def repair(self, base: np.ndarray, run: np.ndarray, p: Params) -> np.ndarray:
        return self._restore(base, run, p["q"])

    def long_run(self, base: np.ndarray, duration: np.ndarray, p: Params) -> np.ndarray:
        eta = self.age_at(np.ones(1), p)
        failures = long_run.first_kind if self.repairs.kind == 1 else long_run.second_kind
        return failures(p["beta"], p["q"], base / eta, duration / eta)

    def long_run_reliability(
        self, base: np.ndarray, wait: np.ndarray, length: float, p: Params
    ) -> np.ndarray:
        beta, q, eta = p["beta"], p["q"], self.age_at(np.ones(1), p)
        if self.repairs.kind == 1:
            then = (base + q * wait) / eta
        else:
            then = long_run.settled(beta, q, base / eta, self.long_run(base, wait, p))
        return long_run.reliability(beta, then, length / eta)

    def service(self, base: np.ndarray, run: np.ndarray, p: Params) -> np.ndarray:
        return self._restore(base, run, self._q_pm(p))

    def _spell_ages(self, p: Params, spells: Spells, chosen: np.ndarray) -> np.ndarray:
        d = self._history(spells)
        return self.ref_age * in_chunks(
            lambda part: self._bases(d, rows(part))[:, chosen], self.law(p), len(spells)
        )

    def mean_and_slope(
        self, p: Params, age: np.ndarray, step: float = NODE_STEP
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return M(age) and its slope on log-log axes, for ages (T,) or (D, T): both (D, T).

        M is simulated on a fixed lattice of log ages and interpolated. That bounds the work for many ages,
        and gives a slope that is continuous in the parameters, which the mean of the intensities is not.
        """
        u = np.atleast_2d(np.where(age > 0, age / self.ref_age, 1e-12))
        cell, fraction = np.divmod(np.log(u) / step, 1)
        nodes = np.unique(np.unique(cell)[:, None] + np.arange(-1, 3))
        last = np.broadcast_to(cell.max(axis=1, initial=-np.inf) + 2, n_draws(p))  # that each draw needs
        logs = np.empty((n_draws(p), len(nodes)))
        with np.errstate(all="ignore"):
            for draws, histories in self._batches(p):
                size = draws.stop - draws.start
                for column, node in enumerate(nodes):
                    clock = self.ref_age * np.exp(np.minimum(node, last[draws]) * step)
                    histories.advance(clock := clock.repeat(len(histories.base) // size))
                    values = histories.compensator(clock).reshape(size, -1)
                    logs[draws, column] = np.log(values.mean(axis=1).clip(1e-300))
            place = np.asarray(np.searchsorted(nodes, cell))
            log_mean, slope = cubic([np.take_along_axis(logs, place + k, 1) for k in range(-1, 3)], fraction)
            mean = np.where(np.isnan(log_mean), np.inf, np.exp(log_mean))
        return np.where(age > 0, mean, 0), np.fmax(slope / step, 1e-12)

    def _mean_function(self, p: Params, age: np.ndarray) -> np.ndarray:
        return self.mean_and_slope(p, age)[0]

    def intensity(self, p: Params, age: np.ndarray, system: Systems = None) -> np.ndarray:
        if system is not None and np.ptp(system):
            each = {one: self.intensity(p, age, np.array([one])) for one in set(system)}
            return np.column_stack([each[one][:, column] for column, one in enumerate(system)])
        p = self._of_system(p, one_system(system))
        (mean, slope), local = self.mean_and_slope(p, age), rows(p)
        with np.errstate(all="ignore"):
            at_birth = local["m_ref"] / self.ref_age * 0.0 ** (local["beta"] - 1)
            return np.where(age > 0, mean * slope / age, at_birth)

    def late_beta(self, p: Params) -> np.ndarray:
        return p["beta"]

    def findings(self, p: Params, level: float) -> list[str]:
        def share(name: str) -> str:
            return f"{name} = {stated(p[name], level)}"

        what = "the age gained since the last repair" if self.repairs.kind == 1 else "the virtual age"
        lines = [f"A repair leaves the share {share('q')} of {what}: 0 is as good as new, 1 as bad as old."]
        lines.append("β describes wear in virtual age, so the rate can level off although β is above 1.")
        if np.ptp(np.quantile(p["q"], [0.05, 0.95])) > 0.7:
            lines.append("These data say little about how much a repair restores.")
        if self.repairs.pm == "estimate":
            lines.append(f"Preventive maintenance leaves the share {share('q_pm')}.")
        if self._uses_pm:
            lines.append(
                "Predictions assume no further preventive maintenance, unless a forecast is given "
                "service_every."
            )
        return lines
