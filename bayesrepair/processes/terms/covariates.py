"""Covariates that multiply a system's failure rate."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from bayesrepair._common.errors import DataError, unknown
from bayesrepair._common.intervals import stated
from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.processes import folds as partition
from bayesrepair.processes import spans
from bayesrepair.processes.course import Course
from bayesrepair.processes.draws import Params, n_draws
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.parameter import REAL, Parameter
from bayesrepair.processes.poisson import PoissonModel
from bayesrepair.processes.priors.distributions import Normal
from bayesrepair.processes.terms import coding
from bayesrepair.processes.terms.coding import Design, Term
from bayesrepair.processes.varying import Mixture, Own, Varying, VaryingModel


def round_step(term: Term) -> float:
    """Return the change for which a ratio is stated: the power of ten nearest the standard deviation."""
    return 10.0 ** round(math.log10(term.sd))


def comparison(term: Term, step: float) -> str:
    """Say what a rate ratio compares."""
    if term.when is not None:
        return "after against before"
    return f"+{step:g}" if term.category is None else f"{term.category} against {term.baseline}"


def subject(term: Term, step: float) -> str:
    """Name what multiplies the rate, to begin a sentence."""
    return f"{term.column} {comparison(term, step)}" if term.when is None else f"The change {term.column!r}"


def check_design(fleet: Fleet, terms: tuple[Term, ...]) -> None:
    """Refuse terms whose effects the fleet cannot tell apart."""
    design = coding.design(fleet, terms)
    coding.check_rank(design.seen, terms, "spans" if design.changes else "systems")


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
        Columns of `fleet.covariates`, or of `fleet.changes` if they change over a system's life. Text, and
        any column with only two values, is taken as categories.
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

    def _filled(self, fleet: Fleet) -> Any:
        if isinstance(self.process, Varying):
            # Both nestings are one model, and it is computed with the covariates innermost.
            pooled = self.process
            return replace(pooled, process=replace(self, process=pooled.process))._filled(fleet)
        terms = self._coding or coding.code(fleet, self.columns, dict(self.baseline))
        check_design(fleet, terms)
        return replace(super()._filled(fleet), _coding=terms)


class WithCovariatesModel(VaryingModel, of=WithCovariates):
    """`WithCovariates`, bound to a fleet."""

    process: WithCovariates

    @property
    def covariates(self) -> "WithCovariatesModel":
        return self

    @property
    def coding(self) -> tuple[Term, ...]:
        """What each column of the design matrix stands for."""
        return self.process._coding

    @property
    def design(self) -> Design:
        return coding.design(self.fleet, self.coding)

    @cached_property
    def changing(self) -> Course | None:
        """The covariates over time, if any of them changes."""
        return Course(self.design.steps, self.design.matrix) if self.design.changes else None

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        meaning = "the log rate ratio for one standard deviation, or for a category"
        if any(term.when is not None for term in self.coding):
            meaning = "the log rate ratio for a dated change, one standard deviation or a category"
        effect = Parameter("effect", meaning, Normal(0, 1), role="effect", range=REAL, dims=("covariate",))
        return (*super().parameters, *[effect] * bool(self.coding))

    @property
    def derived(self) -> tuple[Parameter, ...]:
        meaning = "the factor on the failure rate for one more unit, or for a category"
        if any(term.when is not None for term in self.coding):
            meaning = "the factor on the failure rate for a dated change, one more unit or a category"
        ratio = Parameter("rate_ratio", meaning, role="effect", dims=("covariate",))
        return (*super().derived, *[ratio] * bool(self.coding))

    @property
    def coords(self) -> dict[str, list[Any]]:
        return super().coords | ({"covariate": [term.label for term in self.coding]} if self.coding else {})

    @property
    def sds(self) -> np.ndarray:
        return np.array([term.sd for term in self.coding])

    def point(self, values: Mapping[str, Any]) -> Params:
        if "rate_ratio" not in values or "effect" in values:
            return super().point(values)
        point = super().point({**values, "effect": 0})
        return point | {"effect": np.log(point["rate_ratio"]) * self.sds}

    def complete(self, p: Params) -> Params:
        if not self.coding:
            return super().complete(p)
        with np.errstate(over="ignore"):
            return super().complete(p) | {"rate_ratio": np.exp(p["effect"] / self.sds)}

    def span_arrays(self, folds: Folds, *, own_beta: bool = False) -> dict[str, np.ndarray]:
        """Return the data for `span_terms`, where something changes."""
        assert self.changing is not None
        return spans.arrays(self.shape, self.changing, folds, own_beta=own_beta)

    def log_season(self, p: dict[str, Any], xp: Ops) -> Any:
        """Return the log of the factor for each step of the year, or None."""
        return None

    def span_terms(self, d: dict[str, Any], p: dict[str, Any], xp: Ops, beta: Any = None) -> tuple[Any, Any]:
        """Return each fold's shape term and exposure. `beta` is each system's own, if they differ."""
        log_ratio = self.log_ratio(d["cells"], p) if self.coding else None
        return spans.terms(self.shape, d, p, log_ratio, self.log_season(p, xp), xp, beta)

    def arrays(self, folds: Folds) -> dict[str, np.ndarray]:
        """Split the data into cells that share their covariates and their fold."""
        if self.changing:
            return self.span_arrays(folds)
        matrix = self.design.matrix
        if folds.system is None:
            system = np.empty(len(folds), dtype=int)
            system[folds.window] = records_of(self.fleet).cycles.system[folds.windows.cycle]
            cells, fold = folds, np.arange(len(folds))
        else:
            keys = np.column_stack([folds.system, matrix])
            _, system, cell = np.unique(keys, axis=0, return_index=True, return_inverse=True)
            cells = partition.of_systems(self.fleet, "cell", ("",) * len(system), cell.ravel())
            fold = folds.system[system]
        d = {f"cell_{name}": array for name, array in self.inner.arrays(cells).items()}
        d |= {"counts": folds.counts, "design": matrix[system]}
        return d | ({"design_fold": fold} if len(folds) > 1 else {})

    def log_ratio(self, design: Any, p: dict[str, Any]) -> Any:
        """Return the log of the factor on the level, for each row of a design matrix."""
        return sum(p["effect"][..., j] * design[..., j] for j in range(len(self.coding)))

    def terms(self, d: dict[str, Any], p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        if "cells" in d:
            return self.span_terms(d, p, xp)
        cells = {name.removeprefix("cell_"): array for name, array in d.items() if name.startswith("cell_")}
        shape, exposure = self.inner.terms(cells, p, xp)
        log_ratio = self.log_ratio(d["design"], p)
        return (
            xp.group_sum(shape + cells["counts"] * log_ratio, d.get("design_fold"), d["counts"]),
            xp.group_sum(exposure * xp.exp(log_ratio), d.get("design_fold"), d["counts"]),
        )

    def own(self, p: Params, system: np.ndarray) -> Own:
        return {"m_ref": p["m_ref"][:, None] * np.exp(_effects(p) @ self.design.matrix[system].T)}

    def members(self, p: Params) -> Mixture:
        system, share = self.design.kinds
        return self.own(p, system), share

    def newcomer(self, p: Params) -> Mixture:
        return self.members(p)

    def borrowed(self, p: Params, terms: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Return factors (D, systems) for new systems that take these terms from one of the fleet's."""
        like = rng.integers(self.fleet.n_systems, size=(n_draws(p), len(terms)))
        return np.exp(np.einsum("dsj,dj->ds", self.design.matrix[like] * terms, _effects(p)))

    def draw_new(self, p: Params, count: int, rng: np.random.Generator) -> Own:
        """Give each new system the covariates of one of the fleet's, picked at random."""
        return {"m_ref": p["m_ref"][:, None] * self.borrowed(p, np.ones((count, len(self.coding))), rng)}

    def cautions(self, fitted: PoissonModel, p: Params) -> list[str]:
        """Say where the record cannot bear out an effect. `fitted` is this model, or wraps it."""
        return []

    @property
    def provisos(self) -> list[str]:
        """What a reader of the ratios should keep in mind, whatever the data."""
        return []

    def sentences(self, p: Params, level: float) -> list[str]:
        """Say what the shape and each effect are."""
        sentences = []
        for term, effect in zip(self.coding, _effects(p).T, strict=True):
            step = round_step(term)
            size = stated(np.exp(effect * step / term.sd), level)
            sentences.append(f"{subject(term, step)} multiplies the failure rate by {size}.")
        return [*self.inner.findings(p, level), *sentences]


def _effects(p: Params) -> np.ndarray:
    """Return the draws of `effect`, of which a season alone has none."""
    return p.get("effect", np.empty((len(p["m_ref"]), 0)))
