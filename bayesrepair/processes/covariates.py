"""Covariates that multiply a system's failure rate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.text import estimate, figure
from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.processes import coding
from bayesrepair.processes import units as partition
from bayesrepair.processes.base import Parameter, Params, n_draws
from bayesrepair.processes.coding import Term
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.units import Units
from bayesrepair.processes.varying import Mixture, Own, Varying, describe


def round_step(term: Term) -> float:
    """Return the change for which a ratio is stated: the power of ten nearest the standard deviation."""
    return 10.0 ** round(math.log10(term.sd))


def comparison(term: Term, step: float) -> str:
    """Say what a rate ratio compares."""
    return f"+{step:g}" if term.category is None else f"{term.category} against {term.baseline}"


@dataclass(frozen=True)
class WithCovariates(Varying):
    """A process whose failure rate is multiplied by a factor for each covariate of a system.

    `rate_ratio` is that factor: for one more unit of a number, or for a category against its baseline.
    Priors go on `effect`, its logarithm for one standard deviation or for a category. The level is that of
    a system with the fleet's mean of each number and the baseline of each category.

    Parameters
    ----------
    process : Process
        The power law, a piecewise process or another Poisson process. It may be `Hierarchical`.
    columns : list of str
        Columns of `fleet.covariates`. Text, and any column with only two values, is taken as categories.
    baseline : mapping, optional
        For any column, the category that the others are compared with: ``{"site": "north"}``. By default
        it is the first in sorted order. A column of numbers named here is taken as categories.
    ref_age : float, optional
        The age at which the level `m_ref` is stated. By default, the longest observed age.
    """

    columns: Sequence[str]
    baseline: Mapping[str, Any] | Sequence[tuple[str, Any]] = field(default=(), kw_only=True)
    # Fixed by the first fleet, like ref_age, so that the parameters keep their meaning on a part of it.
    _coding: tuple[Term, ...] = field(default=(), kw_only=True, repr=False)

    _key: ClassVar[str] = "with_covariates"

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            columns = (self.columns,) if isinstance(self.columns, str) else tuple(map(str, self.columns))
            baseline = {str(name): coding.category(value) for name, value in dict(self.baseline).items()}
        except (TypeError, ValueError):
            raise DataError(
                "columns must be a list of names, and baseline a mapping from a column to a category; "
                f"got {self.columns!r} and {self.baseline!r}."
            ) from None
        if not columns or len(set(columns)) < len(columns):
            raise DataError(f"columns must name one or more covariates, each once; got {list(columns)}.")
        for name in baseline:
            if name not in columns:
                raise unknown("column in baseline", name, columns)
        object.__setattr__(self, "columns", columns)
        object.__setattr__(self, "baseline", tuple(baseline.items()))
        object.__setattr__(self, "_coding", tuple(Term(*term) for term in self._coding))

    @property
    def _title(self) -> str:
        return f"covariate-adjusted {self.process._title}"

    def _bind(self, fleet: Fleet) -> Any:
        if isinstance(self.process, Varying):
            # Both nestings are one model, and it is computed with the pooling outside.
            pooled = self.process
            return replace(pooled, process=replace(self, process=pooled.process))._bind(fleet)
        terms = self._coding or coding.code(fleet, self.columns, dict(self.baseline))
        coding.check_rank(coding.design(fleet, terms).matrix, terms)
        return replace(super()._bind(fleet), _coding=terms)

    def _design(self, fleet: Fleet) -> coding.Design:
        return coding.design(fleet, self._coding)

    def _parameters(self) -> tuple[Parameter, ...]:
        meaning = "the log rate ratio for one standard deviation, or for a category"
        return (*super()._parameters(), Parameter("effect", meaning, "real", ("covariate",)))

    def _derived(self) -> tuple[Parameter, ...]:
        meaning = "the factor on the failure rate for one more unit, or for a category"
        return (*super()._derived(), Parameter("rate_ratio", meaning, dims=("covariate",)))

    def _coords(self, fleet: Fleet) -> dict[str, list[Any]]:
        return super()._coords(fleet) | {"covariate": [term.label for term in self._coding]}

    @property
    def _sds(self) -> np.ndarray:
        return np.array([term.sd for term in self._coding])

    def _point(self, values: Mapping[str, Any], fleet: Fleet) -> Params:
        if "rate_ratio" not in values or "effect" in values:
            return super()._point(values, fleet)
        point = super()._point({**values, "effect": 0}, fleet)
        return point | {"effect": np.log(point["rate_ratio"]) * self._sds}

    def _complete(self, p: Params, fleet: Fleet) -> Params:
        with np.errstate(over="ignore"):
            return super()._complete(p, fleet) | {"rate_ratio": np.exp(p["effect"] / self._sds)}

    def _arrays(self, fleet: Fleet, units: Units) -> dict[str, np.ndarray]:
        """Split the data into cells that share their covariates and their unit."""
        matrix = self._design(fleet).matrix
        if units.system is None:
            system = np.empty(len(units), dtype=int)
            system[units.window] = records_of(fleet).cycles.system[units.windows.cycle]
            cells, unit = units, np.arange(len(units))
        else:
            keys = np.column_stack([units.system, matrix])
            _, system, cell = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            cells = partition._of_systems(fleet, "cell", ("",) * len(system), cell.ravel())
            unit = units.system[system]
        d = {f"cell_{name}": array for name, array in self.process._arrays(fleet, cells).items()}
        d |= {"counts": units.counts, "design": matrix[system]}
        return d | ({"design_unit": unit} if len(units) > 1 else {})

    def _log_ratio(self, design: Any, p: dict[str, Any]) -> Any:
        """Return the log of the factor on the level, for each row of a design matrix."""
        return sum(p["effect"][..., j] * design[..., j] for j in range(len(self._coding)))

    def _terms(self, d: dict[str, Any], p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        cells = {name.removeprefix("cell_"): array for name, array in d.items() if name.startswith("cell_")}
        shape, exposure = self.process._terms(cells, p, xp)
        log_ratio = self._log_ratio(d["design"], p)
        return (
            xp.group_sum(shape + cells["counts"] * log_ratio, d.get("design_unit"), d["counts"]),
            xp.group_sum(exposure * xp.exp(log_ratio), d.get("design_unit"), d["counts"]),
        )

    def _own(self, p: Params, fleet: Fleet, system: np.ndarray) -> Own:
        return {"m_ref": p["m_ref"][:, None] * np.exp(p["effect"] @ self._design(fleet).matrix[system].T)}

    def _members(self, p: Params, fleet: Fleet) -> Mixture:
        system, share = self._design(fleet).kinds
        return self._own(p, fleet, system), share

    def _newcomer(self, p: Params, fleet: Fleet) -> Mixture:
        return self._members(p, fleet)

    def _draw_new(self, p: Params, fleet: Fleet, count: int, rng: np.random.Generator) -> Own:
        """Give each new system the covariates of one of the fleet's, picked at random."""
        like = rng.integers(fleet.n_systems, size=(n_draws(p), count))
        log_ratio = self._log_ratio(self._design(fleet).matrix[like], {"effect": p["effect"][:, None]})
        return {"m_ref": p["m_ref"][:, None] * np.exp(log_ratio)}

    def _findings(self, p: Params, fleet: Fleet, level: float) -> list[str]:
        sentences = []
        for term, effect in zip(self._coding, p["effect"].T, strict=True):
            step = round_step(term)
            ratio = np.exp(effect * step / term.sd)
            size = estimate(*describe(ratio, level), level) if len(ratio) > 1 else figure(ratio[0])
            sentences.append(f"{term.column} {comparison(term, step)} multiplies the failure rate by {size}.")
        return [*super()._findings(p, fleet, level), *sentences]
