"""A failure rate given by two formulas: the base of users' processes, and of the package's simple ones."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from bayesrepair._common.errors import DataError, listing
from bayesrepair.data.fleet import Fleet
from bayesrepair.numerics.transforms import Range
from bayesrepair.processes.baselines.shape_check import check_shape
from bayesrepair.processes.draws import Params, n_draws
from bayesrepair.processes.model import model_for
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.parameter import Parameter
from bayesrepair.processes.poisson import PoissonModel, PoissonProcess
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Fixed, Reference
from bayesrepair.processes.priors.notation import as_prior
from bayesrepair.processes.process import USERS_OWN

# Taken by the methods' arguments, by the level and what may wrap a shape, and by a trace's dimensions.
_RESERVED = {"self", "u", "xp", "n_expected", "m_ref", "level_cv", "beta_spread", "effect", "failures"} | {
    "chain", "draw", "unit", "system", "time", "log_count"
}  # fmt: skip


@dataclass(frozen=True)
class RateShape(PoissonProcess):
    """Your own failure rate, under minimal repair: subclass it, and give `parameters`, `mean` and `rate`.

    The package adds the level, so write only the shape. Take functions from `xp`, which stands for NumPy or
    for PyTensor. On first use the formulas are checked against each other.

    Parameters
    ----------
    ref_age : float, optional
        The age at which u is 1, and the level `m_ref` is stated. By default, the longest observed age.

    Attributes
    ----------
    parameters : mapping
        Each parameter's default prior, which also gives its range.

    Examples
    --------
    >>> import bayesrepair as br
    >>> class Logarithmic(br.RateShape):
    ...     parameters = {"c": br.priors.LogNormal(0, 1.5)}
    ...
    ...     def mean(self, u, xp, c):
    ...         return xp.log1p(c * u)
    ...
    ...     def rate(self, u, xp, c):
    ...         return c / (1 + c * u)
    >>> post = br.fit(br.datasets.load("valve_seats"), Logarithmic(), engine="exact", seed=1)
    """

    parameters: ClassVar[Mapping[str, Any]] = {}
    _meanings: ClassVar[Mapping[str, str]] = {}

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "_key" not in vars(cls):
            cls._key = USERS_OWN  # a changed copy of a bundled shape must not be saved as the original
        if "__init__" in vars(cls):
            raise DataError(
                f"{cls.__name__}.__init__ would hide settings from saved fits. Declare them as fields, under "
                "@dataclasses.dataclass(frozen=True)."
            )

    def mean(self, u: Any, xp: Any, /, *args: Any, **parameters: Any) -> Any:
        """Return the expected failures by u = age / `ref_age`, or any positive multiple of them."""
        raise NotImplementedError("it is not defined")

    def rate(self, u: Any, xp: Any, /, *args: Any, **parameters: Any) -> Any:
        """Return the derivative of `mean` with respect to u."""
        raise NotImplementedError("it is not defined")

    @property
    def _title(self) -> str:
        return type(self).__name__ if self._key == USERS_OWN else super()._title

    def _described(self) -> dict[str, Any]:
        return super()._described() | ({"class": type(self).__name__} if self._key == USERS_OWN else {})

    def _filled(self, fleet: Fleet) -> Self:
        filled = super()._filled(fleet)
        if self._key == USERS_OWN:
            model = model_for(filled, fleet)
            check_shape(type(self).__name__, model.parameters, model.formula)
        return filled


def _parameter(shape: RateShape, name: Any, given: Any) -> Parameter:
    place = f"{type(shape).__name__}.parameters[{name!r}]"
    if not str(name).isidentifier() or name in _RESERVED or name.startswith(("system_", "data_")):
        raise DataError(f"{place}: that name cannot be an argument, or the package uses it. Choose another.")
    try:
        prior = as_prior(given)
    except DataError as error:
        raise DataError(f"{place}: {error}") from None
    if isinstance(prior, tuple | Fixed | Reference):
        raise DataError(
            f"{place} must be one proper distribution, which gives the range; got {given!r}. "
            "To hold the parameter at a value, pass that to the fit."
        )
    meaning = shape._meanings.get(name, "a parameter of the rate's shape")
    return Parameter(name, meaning, prior, range=Range(*map(float, prior._support)))


class ShapeModel(PoissonModel, of=RateShape):
    """A `RateShape`, bound to a fleet."""

    process: RateShape

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        shape = self.process
        if not isinstance(shape.parameters, Mapping):
            raise DataError(
                f"{type(shape).__name__}.parameters must map names to priors, like "
                f'{{"c": bayesrepair.priors.LogNormal(0, 1)}}; got {shape.parameters!r}.'
            )
        return tuple(_parameter(shape, name, prior) for name, prior in shape.parameters.items())

    def formula(self, method: str, u: Any, p: Mapping[str, Any], xp: Ops) -> Any:
        """Return the shape's `mean` or `rate`, with a value for each u even if it does not depend on u."""
        values = {item.name: p[item.name] for item in self.parameters}
        try:
            return getattr(self.process, method)(u, xp, **values) + xp.zeros_like(u)
        except Exception as error:
            raise DataError(
                f"{type(self.process).__name__}.{method} failed ({type(error).__name__}: {error}). "
                f"Write it as {method}({', '.join(['self', 'u', 'xp', *values])}), for arrays: take "
                "functions from xp, not from math or numpy, and use xp.where in place of if."
            ) from error

    def increment(self, lower: Any, upper: Any, p: dict[str, Any], xp: Ops) -> Any:
        return self._mean(upper, p, xp) - self._mean(lower, p, xp)

    def _mean(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        # A formula such as u ** b is 0 at age 0, but its gradient there is 0 × ∞.
        later = self.formula("mean", xp.where(u > 0, u, 1.0), p, xp)
        return xp.where(u > 0, later, 0.0) / self.formula("mean", xp.ones(1), p, xp)

    def log_rate(self, u: Any, p: dict[str, Any], xp: Ops) -> Any:
        return xp.log(self.formula("rate", u, p, xp) / self.formula("mean", xp.ones(1), p, xp))

    @cached_property
    def _one_way(self) -> bool:
        """Whether the formula lets the rate only rise, or only fall, far into its priors' tails."""
        scores = np.random.default_rng(0).uniform(-4, 4, (len(self.parameters), 200))
        p = {"m_ref": np.ones(200)}
        for item, score in zip(self.parameters, scores, strict=True):
            assert item.prior is not None
            p[item.name] = prior_math.quantile(item.prior, special.ndtr(score))
        late = super().late_beta(p)
        return not ((late > 1 + 1e-6).any() and (late < 1 - 1e-6).any())

    def late_beta(self, p: Params) -> np.ndarray:
        # A direction that the formula dictates is no finding. A constant marks the trend as assumed.
        return np.ones(n_draws(p)) if self._one_way else super().late_beta(p)


def restore_shape(own: object, options: dict[str, Any]) -> RateShape:
    """Make a user's shape from its class, or an instance of it, and its saved settings."""
    name, kind = str(options.pop("class", "")), own if isinstance(own, type) else type(own)
    if not issubclass(kind, RateShape):
        raise DataError(
            f"This fit has a rate shape of your own, {name!r}, and a file holds no code. Define that class, "
            "and open the fit in Python with bayesrepair.load(path, process=YourClass)."
        )
    if options.keys() != {item.name for item in fields(kind)}:
        raise DataError(
            f"The fit is of {name!r}, with the settings {listing(options)}. {kind.__name__} has others."
        )
    settings: dict[str, Any] = {key: tuple(x) if isinstance(x, list) else x for key, x in options.items()}
    return kind(**settings)
