"""The pieces from which a process's PyMC model is put together."""

import math
from collections.abc import Callable
from functools import singledispatch
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrepair._common.discovery import import_all
from bayesrepair.bayes.prior_axis import unbounded
from bayesrepair.bayes.resolve import Priors, count_is_easier, each, level_prior
from bayesrepair.processes import folds as partition
from bayesrepair.processes.draws import Params
from bayesrepair.processes.folds import Folds
from bayesrepair.processes.likelihood import converted
from bayesrepair.processes.model import Model
from bayesrepair.processes.ops import Ops
from bayesrepair.processes.pooling import frailty
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.borrowed import Borrowed
from bayesrepair.processes.priors.distributions import Fixed, Prior, Reference, StudentT


class _TensorOps(Ops):
    """PyTensor's functions. Parameters have no axis of draws, but arrays may have one of nodes."""

    module = pt

    def shared(self, vector: Any) -> Any:
        return vector

    def weighted(self, matrix: Any, weights: Any) -> Any:
        return (matrix * weights).sum(axis=-1)  # a dot product would call BLAS, which compiled code may lack

    def _scatter(self, values: Any, group: Any, like: Any) -> Any:
        if values.ndim == 1:
            return pt.inc_subtensor(pt.zeros_like(like, dtype="float64")[group], values)
        total = pt.zeros((like.shape[0], *(values.shape[i] for i in range(values.ndim - 1))))
        return pt.inc_subtensor(total[group], values.T).T


TENSOR = _TensorOps()


class _LogNormalMixture:
    """Stands for a PyMC class whose arguments are all plain numbers, as `pm.Mixture`'s are not."""

    def __call__(self, name: str, w: Any, mu: Any, sigma: Any, **options: Any) -> Any:
        return pm.Mixture(name, w, pm.LogNormal.dist(mu, sigma), **options)

    def dist(self, w: Any, mu: Any, sigma: Any, **options: Any) -> Any:
        return pm.Mixture.dist(w, pm.LogNormal.dist(mu, sigma), **options)


def _cut_t(
    start: float, name: str, prior: StudentT, arguments: dict[str, Any], options: dict[str, Any]
) -> Any:
    """Add Student's t between limits, whose samplers begin at `start`.

    `pm.Truncated` would scale the density by an incomplete beta function, which Numba cannot compile.
    """
    limits = [key for key in ("lower", "upper") if key in arguments]

    def bounds(*inputs: Any) -> tuple[Any, Any]:
        given = dict(zip(limits, inputs[-len(limits) :], strict=True))  # a transform may use no other data
        return given.get("lower"), given.get("upper")

    def logp(value: Any, log_scale: Any, nu: Any, mu: Any, sigma: Any, *ends: Any) -> Any:
        lower, upper = bounds(*ends)
        above = value >= (-np.inf if lower is None else lower)
        inside = above & (value <= (np.inf if upper is None else upper))
        return pt.switch(inside, log_scale + pm.logp(pm.StudentT.dist(nu, mu, sigma=sigma), value), -np.inf)

    return pm.CustomDist(
        name,
        *arguments.values(),
        logp=logp,
        random=lambda *_, rng=None, size=None: prior_math.draw(prior, size or (), rng),
        support_point=lambda variable, *_: pt.full_like(variable, start),
        default_transform=pm.distributions.transforms.Interval(bounds_fn=bounds),
        **options,
    )


def _start(prior: Prior, wish: float | None) -> float:
    """Return a starting value near `wish` that the prior finds plausible."""
    if isinstance(prior, Reference):
        return wish or 1.0
    low, middle, high = prior_math.quantile(prior, np.array([1e-4, 0.5, 1 - 1e-4]))
    return float(middle if wish is None else np.clip(wish, low, high))


def _unconstrained(prior: Prior, value: float) -> float:
    """Map a value as PyMC's default transform does."""
    (lower, upper), x = prior._support, float(unbounded(prior, value))
    return -x if math.isfinite(upper) and not math.isfinite(lower) else x


def _starting_at(
    start: float, name: str, family: Any, arguments: dict[str, Any], options: dict[str, Any]
) -> Any:
    """Add a positive variable whose samplers begin at `start`.

    `initval` would do that too, but `pm.compute_log_likelihood` refuses a model that has one.
    """

    def dist(*values: Any) -> Any:
        return family.dist(**dict(zip(arguments, values[:-1], strict=True)), size=values[-1])

    def support_point(variable: Any, *_: Any) -> Any:
        return pt.full_like(variable, start)

    transform = pm.distributions.transforms.log
    return pm.CustomDist(
        name,
        *arguments.values(),
        dist=dist,
        support_point=support_point,
        default_transform=transform,
        **options,
    )


def _log_likelihood(value: Any, loglik: Any, *_: Any) -> Any:
    return loglik + 0 * value


def _draw_counts(loglik: Any, mean: Any, *dispersion: Any, rng: Any = None, size: Any = None) -> Any:
    if dispersion:
        mean = frailty.draw_gamma(np.broadcast_to(mean, size or np.shape(mean)), dispersion[0], rng)
    return rng.poisson(np.fmin(mean, 1e18), size=size)


class Graph:
    """A model under construction. Every number enters as `pm.Data`, so that a compiled model can be reused.

    Attributes
    ----------
    purpose : str
        "user" for `build`, "sampler" for `fit`, or "check", where parameters are plain inputs and
        `loglik` must be the log-likelihood given all of them.
    outputs : list of str
        The variables that the sampler records.
    starts : dict
        For any free variable, its start on the unconstrained scale. Others start at 0.
    jitter : dict
        For any free variable, how far its chains start from that. The default is 0.5.
    settings : dict
        Options for nutpie, such as `target_accept` and `tune`.
    """

    def __init__(self, model: Model, priors: Priors, purpose: str) -> None:
        self.fleet, self.bound, self.priors, self.purpose = model.fleet, model, priors, purpose
        self.model = pm.Model()
        self.outputs: list[str] = []
        self.starts: dict[str, Any] = {}
        self.jitter: dict[str, Any] = {}
        self.inputs: dict[str, Any] = {}
        self.settings: dict[str, Any] = {}
        self.loglik: Any = None
        self._steps: list[Callable[[Params, np.random.Generator], Params]] = []

    def folds(self) -> Folds:
        """Return the likelihood's folds. The sampler needs only their sum, which is quicker as one fold."""
        return self.bound.folds if self.purpose == "user" else partition.whole(self.fleet)

    def data(self, name: str, value: Any) -> Any:
        """Add numbers that may change from one fit to the next."""
        array = np.asarray(value)
        return pm.Data(f"data_{name}", array.astype("int64" if array.dtype.kind in "iu" else "float64"))

    def arrays(self, arrays: Any, name: str = "") -> Any:
        """Add every array of a table or a dict."""
        return converted(arrays, self.data, name)

    def take_care(self, **settings: float) -> None:
        """Raise the sampler's `target_accept` or `tune` to at least these values."""
        self.settings |= {name: max(x, self.settings.get(name, x)) for name, x in settings.items()}

    def afterwards(self, step: Callable[[Params, np.random.Generator], Params]) -> None:
        """Add a step to the end of `finish`."""
        self._steps.append(step)

    def finish(self, draws: Params, rng: np.random.Generator) -> Params:
        """Add to the recorded draws what was summed or integrated out. `bound.complete` gives the rest."""
        for step in self._steps:
            draws = step(draws, rng)
        return draws

    def dims(self, *names: str) -> tuple[str, ...]:
        """Declare dimensions of the process's parameters."""
        for name in names:
            if name not in self.model.coords:
                self.model.add_coord(name, self.bound.coords[name])
        return names

    def record(self, name: str, value: Any, dims: tuple[str, ...] = ()) -> Any:
        """Name a derived quantity, and have the sampler record it."""
        self.outputs.append(name)
        return pm.Deterministic(name, value, dims=self.dims(*dims) or None)

    def _distribution(self, name: str, prior: Prior) -> tuple[Any, dict[str, Any]]:
        """Return a proper prior's PyMC class and arguments. For a t, they leave out its limits."""
        family, values = prior._pymc()
        if isinstance(prior, StudentT):
            values = {key: values[key] for key in ("nu", "mu", "sigma")}
        arguments = {key: self.data(f"{name}_{key}", value) for key, value in values.items()}
        return _LogNormalMixture() if isinstance(prior, Borrowed) else getattr(pm, family), arguments

    def log_prior_of_log(self, name: str, log_value: Any) -> Any:
        """Return the log prior density, up to a constant, of the log of a parameter from 0 to infinity."""
        family, arguments = self._distribution(name, each(self.priors[name])[0])
        return pm.logp(family.dist(**arguments), pt.exp(log_value)) + log_value

    def _random(
        self, name: str, prior: Prior, dims: tuple[str, ...], shape: tuple[int, ...], wish: float | None
    ) -> Any:
        if isinstance(prior, Fixed):
            value = pt.specify_shape(self.data(f"{name}_value", np.full(shape, prior.value)), shape)
            return pm.Deterministic(name, value, dims=dims or None)
        start = _start(prior, wish)
        self.starts[name] = _unconstrained(prior, start)
        options: dict[str, Any] = {"dims": dims, "shape": shape} if dims else {}
        if isinstance(prior, Reference):
            variable = pm.HalfFlat(name, **options)
            pm.Potential(f"{name}_prior", -pt.log(variable).sum())
            return variable
        # Chains must not start further apart than a tight prior allows.
        self.jitter[name] = min(0.5, np.ptp([_unconstrained(prior, x) for x in prior.interval(0.9)]))
        family, arguments = self._distribution(name, prior)
        if isinstance(prior, StudentT) and prior != (whole := StudentT(prior.nu, prior.mu, prior.sigma)):
            log_scale = prior_math.log_density(prior, start) - prior_math.log_density(whole, start)
            ends = {"lower": prior.lower, "upper": prior.upper}
            arguments = {"log_scale": self.data(f"{name}_log_scale", log_scale)} | arguments
            arguments |= {key: self.data(f"{name}_{key}", x) for key, x in ends.items() if math.isfinite(x)}
            return _cut_t(start, name, prior, arguments, options)
        if self.purpose == "user" and wish is not None and prior._support == (0, math.inf):
            return _starting_at(start, name, family, arguments, options)
        return family(name, **arguments, **options)

    def variable(self, name: str, start: float | None = None) -> Any:
        """Add one of the process's parameters under its prior, and have the sampler record it."""
        parameter, prior = self.bound.reported[name], self.priors[name]
        shape = self.bound.reported.shape_of(parameter)
        if self.purpose == "check":
            self.inputs[name] = pt.tensor(name, shape=shape, dtype="float64")
            return self.inputs[name]
        if isinstance(prior, tuple):
            parts = [self._random(f"{name}_{j + 1}", item, (), (), start) for j, item in enumerate(prior)]
            return self.record(name, pt.stack(parts), parameter.dims)
        self.outputs.append(name)
        return self._random(name, prior, self.dims(*parameter.dims), shape, start)

    def level(
        self, line: Callable[[str], tuple[Any, Any]], guess: Callable[[str], float], width: Any = None
    ) -> Any:
        """Add the level under its prior, and return log `m_ref`.

        `line(name)` gives a and b such that log m_ref = a + b log(level) for a spelling, and `guess(name)`
        a value of it that suits the observed count. Where the spread of the log count depends on other
        parameters, `width` approximates it, and the sampler works in that unit.
        """
        name, prior = level_prior(self.bound, self.priors)
        a, b = line(name)
        by_count = self.purpose == "sampler" and count_is_easier(prior, self.fleet.n_failures)
        if not by_count or (name == "n_expected" and width is None):
            return a + b * pt.log(self.variable(name, guess(name)))
        seen, log_count = math.log(self.fleet.n_failures + 0.5), pm.Flat("log_count")
        density = -pt.log(pt.abs(b))
        if width is None:
            self.starts["log_count"] = seen
        else:
            log_count, density = self.data("log_seen", seen) + width * log_count, density + pt.log(width)
        log_m = line("n_expected")[0] + log_count
        log_level = (log_m - a) / b
        if not isinstance(prior, Reference):
            density += self.log_prior_of_log(name, log_level)
        pm.Potential(f"{name}_prior", density)
        self.record(name, pt.exp(log_level))
        return log_m

    def observe(self, folds: Folds, loglik: Any, mean: Any, *dispersion: Any) -> None:
        """Add the likelihood: each fold's log-likelihood, and its expected count for predictive draws.

        If that count is gamma-distributed, `dispersion` is its squared coefficient of variation.
        """
        self.loglik = loglik.sum()
        if self.purpose != "user":
            pm.Potential("failures", self.loglik)
            return
        self.model.add_coord("unit", folds.labels)
        options = {"observed": folds.counts.astype("int64"), "dims": "unit", "dtype": "int64"}
        pm.CustomDist(
            "failures", loglik, mean, *dispersion, logp=_log_likelihood, random=_draw_counts, **options
        )


@singledispatch
def add_process(model: Model, graph: Graph) -> None:
    """Add a process's parameters and likelihood to the model, which is the current PyMC context."""
    raise NotImplementedError(f"No PyMC model is registered for {type(model).__name__}.")


def make_graph(model: Model, priors: Priors, purpose: str) -> Graph:
    """Build the PyMC model."""
    import_all("bayesrepair.bayes.builders")
    graph = Graph(model, priors, purpose)
    with graph.model:
        add_process(model, graph)
    return graph
