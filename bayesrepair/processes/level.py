"""Processes whose intensity is a level times a shape.

With k failures, the log-likelihood of a fold is  k log m_ref + s - m_ref g,  where the shape term s and
the exposure g depend on the shape parameters alone.
"""

import math
from abc import abstractmethod
from collections.abc import Container
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from bayesrepair._common.errors import DataError, listing
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params, in_chunks, longest, n_draws, rows
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.model import Model
from bayesrepair.processes.ops import NUMPY, Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.priors.distributions import Gamma

LEVELS = (
    # Jeffreys' prior in effect. On this spelling of the level it leaves the shape's posterior alone,
    # where a vague prior on m_ref would invent wear-out under late entry.
    Parameter("n_expected", "failures expected in all the observed windows", Gamma(0.5, 1e-6), role="level"),
    Parameter("m_ref", "failures expected of one system by the reference age", role="level"),
    Parameter("lam", "λ in M(t) = λ t^β", role="level"),
    Parameter("eta", "the age by which one failure is expected, λ^(-1/β)", role="level", age=True),
)
MTBF = Parameter("mtbf", "the mean time between failures at the reference age", role="level", age=True)
AnyModel = TypeVar("AnyModel", bound=Model)


class ScaledModel(Model):
    """A process with a multiplicative level.

    Methods that take `xp` serve NumPy and PyTensor alike. Their parameters broadcast against a last axis
    of rows, so they index a vector parameter as ``p["beta"][..., j]``.
    """

    starts_as_power_law: ClassVar[bool] = False  # whether `lam` and `eta` have a meaning
    asked_for: tuple[Parameter, ...] = ()  # further spellings of the level; see `with_mtbf`

    def on(self, fleet: Fleet) -> Self:
        model = super().on(fleet)
        model.asked_for = self.asked_for
        return model

    @abstractmethod
    def arrays(self, folds: Folds) -> Any:
        """Return all that `shape_and_exposure` needs of the data: an `ArrayTable`, or a dict of arrays."""

    @abstractmethod
    def shape_and_exposure(self, d: Any, p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        """Return each fold's shape term s and exposure g, from the arrays `d`."""

    def first_power(self, p: dict[str, Any], xp: Ops) -> tuple[Any, Any]:
        """Return β and log c such that M(t) = m_ref c (t / ref_age)^β at early ages."""
        return p["beta"], 0.0

    def log_reference_rate(self, p: dict[str, Any], xp: Ops) -> Any:
        """Return the log of the rate at the reference age over `m_ref` / `ref_age`, under minimal repair."""
        raise NotImplementedError

    @property
    def spellings(self) -> tuple[Parameter, ...]:
        return (*(LEVELS if self.starts_as_power_law else LEVELS[:2]), *self.asked_for)

    def spelling_line(
        self, name: str, p: dict[str, Any], log_total: Any, log_age: Any, xp: Ops
    ) -> tuple[Any, Any]:
        """Return a and b such that log m_ref = a + b log(level), for one spelling of the level.

        `log_total` is the log of the whole fleet's exposure g, and `log_age` that of `ref_age`.
        """
        if name in ("m_ref", "n_expected"):
            return (0.0 if name == "m_ref" else -log_total), 1.0
        if name == MTBF.name:
            flat = xp is NUMPY and np.ndim(log_total) == 1  # draws that have no axis of rows yet
            log_rate = self.log_reference_rate(rows(p) if flat else p, xp)
            return log_age - (log_rate[..., 0] if np.ndim(log_rate) > np.ndim(log_total) else log_rate), -1.0
        beta, log_c = self.first_power(p, xp)
        return beta * log_age - log_c, (1.0 if name == "lam" else -beta)

    def totals(self, p: Params, arrays: Any = None) -> tuple[np.ndarray, np.ndarray]:
        """Return the whole fleet's s and log g: each (D,). Pass its `arrays` to save making them again."""
        d = arrays or self.arrays(partition.whole(self.fleet))

        def both(part: Params) -> np.ndarray:
            shape, exposure = self.shape_and_exposure(d, rows(part), NUMPY)
            size = (n_draws(part), 1)
            return np.hstack([np.broadcast_to(shape, size), np.broadcast_to(np.log(exposure), size)])

        with np.errstate(all="ignore"):
            shape, log_total = in_chunks(both, p, longest(d)).T
        return shape, log_total

    def complete(self, p: Params) -> Params:
        names = [item.name for item in self.spellings]
        given = "m_ref" if "m_ref" in p else next(name for name in names if name in p)
        with np.errstate(all="ignore"):
            if "m_ref" in p and "n_expected" in p:
                log_total = np.log(p["n_expected"] / p["m_ref"])
            else:
                log_total = self.totals(p)[1]
            lines = {
                name: self.spelling_line(name, p, log_total, math.log(self.ref_age), NUMPY) for name in names
            }
            log_m = lines[given][0] + lines[given][1] * np.log(p[given])
            return {name: np.exp((log_m - a) / b) for name, (a, b) in lines.items()} | p

    def pointwise(self, p: Params, folds: Folds) -> np.ndarray:
        d, counts = self.arrays(folds), folds.counts

        def each(part: Params) -> np.ndarray:
            shape, exposure = self.shape_and_exposure(d, rows(part), NUMPY)
            level = part["m_ref"][:, None]
            return np.where(counts > 0, counts * np.log(level), 0) + shape - level * exposure

        with np.errstate(all="ignore"):
            return in_chunks(each, p, longest(d))


def takes_mtbf(model: Model) -> bool:
    """Say whether the level can be given as the MTBF at the reference age."""
    return isinstance(model, ScaledModel) and model.minimal_repair and bool(model.spellings)


def with_mtbf(model: AnyModel, given: Container[str]) -> AnyModel:
    """Return the model that has `mtbf` among its spellings of the level, if that is among the names `given`.

    Other fits do not report it, since `Fit.mtbf` gives it at any age.
    """
    if MTBF.name not in given or MTBF.name in model.reported:
        return model
    if not takes_mtbf(model):
        levels = [x.name for x in (*model.spellings, *model.parameters) if x.role == "level"]
        raise DataError(
            f"The {model.title} process cannot take its level as mtbf, which needs one failure rate for the "
            f"fleet under minimal repair. Give one of these instead: {listing(levels)}."
        )
    twin: Any = model.on(model.fleet)
    twin.asked_for = (MTBF,)
    return twin
