"""Covariates that multiply a system's failure rate."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair._common.intervals import stated
from bayesrepair.data.fleet import Fleet
from bayesrepair.numerics.transforms import REAL
from bayesrepair.processes.draws import NEW, Params
from bayesrepair.processes.future import Future
from bayesrepair.processes.level import ScaledModel
from bayesrepair.processes.model import Model
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.part import Checker
from bayesrepair.processes.priors.distributions import Normal
from bayesrepair.processes.spans import Pieces, Spans, distinct
from bayesrepair.processes.terms import coding, dated_changes, future_values, nesting, separation
from bayesrepair.processes.terms.coding import DesignMatrix, Regressor
from bayesrepair.processes.terms.steps import Steps
from bayesrepair.processes.terms.term import Term
from bayesrepair.processes.wrapper import Wrapper, optional


def round_step(regressor: Regressor) -> float:
    """Return the change for which a ratio is stated: the power of ten nearest the standard deviation."""
    return 10.0 ** round(math.log10(regressor.sd))


def comparison(regressor: Regressor, step: float) -> str:
    """Say what a rate ratio compares."""
    if regressor.when is not None:
        return "after against before"
    if regressor.factors:
        parts = [f"{x.category} against {x.baseline}" for x in regressor.factors if not x.numeric]
        return ", ".join([*parts, f"+{step:g}"] if regressor.numeric else parts)
    if regressor.numeric:
        return f"+{step:g}"
    return f"{regressor.category} against {regressor.baseline}"


def subject(regressor: Regressor, step: float) -> str:
    """Name what multiplies the rate, to begin a sentence."""
    if regressor.when is not None:
        return f"The change {regressor.column!r}"
    if regressor.factors:
        return f"Beyond its parts, the interaction {regressor.column} ({comparison(regressor, step)})"
    return f"{regressor.column} {comparison(regressor, step)}"


def check_design(fleet: Fleet, regressors: tuple[Regressor, ...]) -> None:
    """Refuse regressors whose effects the fleet cannot tell apart."""
    design = coding.design(fleet, regressors)
    coding.check_rank(design.seen, regressors, "spans" if design.changes else "systems")


@dataclass(frozen=True, repr=False)
class WithCovariates(Wrapper):
    """A process whose failure rate is multiplied by a factor for each covariate of a system.

    `rate_ratio` is that factor: for one more unit of a number, or for a category against its baseline.
    Priors go on `effect`, its logarithm for one standard deviation or for a category. The level is that of
    a system with the fleet's mean of each number and the baseline of each category.

    Parameters
    ----------
    process : Process
        The power law, a piecewise process or another Poisson process. It may have other terms, or pooling.
    columns : list of str
        Columns of `fleet.covariates`, or of `fleet.changes` if they change over a system's life. Text, and
        any column with only two values, is taken as categories. ``"site:load"`` is the interaction of two
        columns that are also named alone.
    baseline : mapping, optional
        For any column, the category that the others are compared with: ``{"site": "north"}``. By default
        it is the first in sorted order. A column of numbers named here is taken as categories.
    size : str, optional
        A column to which the rate is proportional, such as a pipe's length or the units in a cohort. The
        level is then that of a size of 1.
    ref_age : float, optional
        The age at which the level `m_ref` is stated. By default, the longest observed age.
    """

    columns: Sequence[str] = ()
    baseline: Mapping[str, Any] | Sequence[tuple[str, Any]] = field(default=(), kw_only=True)
    size: str | None = optional()
    # Fixed by the first fleet, like ref_age, so that the parameters keep their meaning on a part of it.
    _coding: tuple[Regressor, ...] = field(default=(), kw_only=True, repr=False)

    _key: ClassVar[str] = "with_covariates"
    _depth: ClassVar[int] = 20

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
        if (not columns and self.size is None) or len(set(columns)) < len(columns):
            raise DataError(f"columns must name one or more covariates, each once; got {list(columns)}.")
        if not isinstance(self.size, str | None) or self.size in columns:
            raise DataError(f"size must name one column that is not also among columns; got {self.size!r}.")
        for name in baseline:
            if name not in columns:
                raise unknown("column in baseline", name, columns)
        object.__setattr__(self, "columns", columns)
        object.__setattr__(self, "baseline", tuple(baseline.items()))
        object.__setattr__(self, "_coding", tuple(map(Regressor.restored, self._coding)))

    @property
    def _title(self) -> str:
        return f"covariate-adjusted {self.process._title}"

    def _factors(self) -> Iterator[str]:
        if self.size is not None:
            yield f"size ({self.size})"
        if self.columns:
            yield f"covariates ({', '.join(self.columns)})"

    def _described(self) -> dict[str, Any]:
        # A plain regressor is stored as in earlier releases, so that their checkpoints still match.
        return super()._described() | {"_coding": [x if x.factors else x[:6] for x in self._coding]}

    def _settled(self, fleet: Fleet) -> Self:
        regressors = self._coding or coding.code(fleet, self.columns, dict(self.baseline))
        if regressors:
            check_design(fleet, regressors)
        return replace(self, _coding=regressors)

    def _add_terms(self, terms: tuple[Term, ...], baseline: ScaledModel) -> tuple[Term, ...]:
        return (*terms, Covariates(baseline.fleet, self._coding, self.size))


class Covariates(Term):
    """The factor size × exp(Σ effect × regressor), for covariates and dated changes together.

    Its `values` are the distinct rows of the design matrix, whose last column is the log of any size.
    """

    present: np.ndarray

    def __init__(
        self,
        fleet: Fleet,
        regressors: tuple[Regressor, ...],
        size: str | None = None,
        design: DesignMatrix | None = None,
    ) -> None:
        self.fleet, self.regressors, self.size = fleet, regressors, size
        self._columns = regressors if size is None else (*regressors, Regressor(size, size=True))
        self.design = design = design or coding.design(fleet, self._columns)
        self.changes = design.changes
        rows = np.vstack([design.present, design.steps.values]) if self.changes else design.present
        first, row = distinct(*rows.T)
        self.values, self.present = rows[first], row[: len(design.present)]
        self._step_row = row[-len(design.steps.system) :]

    def cut(self, spans: Spans) -> Pieces:
        if not self.changes:
            return Pieces(np.arange(len(spans)), spans.start, spans.end, self.present[spans.system])
        pieces = self.design.steps.cut(spans)
        return pieces._replace(row=self._step_row[pieces.row])

    def log_factor(self, values: Any, p: dict[str, Any], xp: Ops) -> Any:
        if self.size is None:
            return xp.weighted(values, p["effect"])
        return values[..., -1] + (xp.weighted(values[..., :-1], p["effect"]) if self.regressors else 0)

    def planned(self, future: Future) -> tuple["Covariates", np.ndarray, tuple[str, ...]]:
        """Return the term for a forecast's `lives`, with `Stated`'s `unstated` and `notes`."""
        design, unstated, notes = future_values.stated(future, self._columns, self.design)
        for j, regressor in enumerate(self.regressors):
            if regressor.factors:
                parts = unstated[:, list(map(self.regressors.index, regressor.factors))]
                unstated[:, j] = parts.all(axis=1)
                if (parts.any(axis=1) & ~unstated[:, j]).any():
                    raise DataError(
                        f"The fit has the interaction {regressor.column!r}. For a new system, give all of "
                        "its columns or none."
                    )
        return Covariates(self.fleet, self.regressors, self.size, design), unstated, notes

    def stating(self, values: Mapping[str, Any]) -> "Covariates":
        """Return the term of a fleet whose systems all have these values, and their own for the rest."""
        future = Future(self.fleet, np.array([NEW]), ["new"], np.zeros(1), values)
        design, unstated, _ = future_values.stated(future, self._columns, self.design)
        rows = np.where(unstated, self.design.present, design.steps.values[-1])
        rows = coding.with_products(rows, self._columns)
        design = DesignMatrix(rows, Steps.constant(rows), design.seen)
        return Covariates(self.fleet, self.regressors, self.size, design)

    @property
    def dated(self) -> list[Regressor]:
        """The dated changes."""
        return [regressor for regressor in self.regressors if regressor.when is not None]

    @property
    def sds(self) -> np.ndarray:
        """The change in each covariate for which `effect` is stated."""
        return np.array([regressor.sd for regressor in self.regressors])

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        if not self.regressors:
            return ()
        meaning = "the log rate ratio for one standard deviation, or for a category"
        if self.dated:
            meaning = "the log rate ratio for a dated change, one standard deviation or a category"
        return (Parameter("effect", meaning, Normal(0, 1), role="effect", range=REAL, dims=("covariate",)),)

    @property
    def derived(self) -> tuple[Parameter, ...]:
        if not self.regressors:
            return ()
        meaning = "the factor on the failure rate for one more unit, or for a category"
        if self.dated:
            meaning = "the factor on the failure rate for a dated change, one more unit or a category"
        return (Parameter("rate_ratio", meaning, role="effect", dims=("covariate",)),)

    @property
    def coords(self) -> dict[str, list[Any]]:
        return {"covariate": [regressor.label for regressor in self.regressors]} if self.regressors else {}

    def point(self, values: Mapping[str, Any], check: Checker) -> Params:
        if "rate_ratio" not in values or "effect" in values or not self.regressors:
            return check(values)
        point = check({**values, "effect": 0})
        return point | {"effect": np.log(point["rate_ratio"]) * self.sds}

    def complete(self, p: Params) -> Params:
        with np.errstate(over="ignore"):
            return p | {"rate_ratio": np.exp(p["effect"] / self.sds)} if self.regressors else p

    def findings(self, p: Params, level: float) -> list[str]:
        sentences = []
        if self.size is not None:
            sentences.append(
                f"The failure rate is proportional to {self.size}; the level is for a size of 1."
            )
        for j, regressor in enumerate(self.regressors):
            step = round_step(regressor)
            ratio = stated(np.exp(p["effect"][:, j] * step / regressor.sd), level)
            sentences.append(f"{subject(regressor, step)} multiplies the failure rate by {ratio}.")
        return sentences

    def cautions(self, model: Model, p: Params) -> list[str]:
        notes = nesting.cautions(model.process, self.fleet, self.regressors, self.design.steps)
        for change in self.dated:
            steps = coding.design(self.fleet, (change,)).steps
            notes += separation.from_ageing(self.fleet, change.column, steps)
            notes += separation.bad_spell(model, p, change.column, steps)
        return notes

    @property
    def provisos(self) -> list[str]:
        retrofits = [x.column for x in self.dated if x.when and not dated_changes.fleet_wide(x.when)]
        return [separation.PICKED.format(listing(map(repr, retrofits)))] if retrofits else []
