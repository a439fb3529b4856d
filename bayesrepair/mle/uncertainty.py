"""The likelihood around its maximum: curvature, the delta method and profile intervals."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy import optimize

from bayesrepair.fits.fitted import Quantity
from bayesrepair.mle.estimate import Estimate
from bayesrepair.mle.space import Space
from bayesrepair.numerics import differences, newton
from bayesrepair.numerics.transforms import IDENTITY, LOG, LOG_LOG, POSITIVE
from bayesrepair.processes.draws import Params
from bayesrepair.processes.model import Model

# The scales on which an estimate is nearer to normal.
LINKS = {"log": LOG, "linear": IDENTITY, "probability": LOG_LOG}
_FARTHEST = 200  # standard errors; a profile still high out there is taken never to fall
_LOG_RANGE = 700.0  # of floating-point numbers


def elements(name: str) -> Quantity:
    """Return the quantity that is all the elements of one parameter."""
    return lambda p: p[name].reshape(len(p[name]), -1)


@dataclass(frozen=True, eq=False)
class Optimum:
    """An estimate with its likelihood. All but `params` and `loglik` presume that it is the maximum."""

    model: Model
    fixed: Params
    estimate: Estimate

    @cached_property
    def params(self) -> Params:
        """One draw of all that is reported."""
        return self.model.complete(self.estimate.params)

    def likelihood(self, p: Params) -> np.ndarray:
        """Return the log-likelihood of draws that have the level in one spelling."""
        with np.errstate(all="ignore"):
            return self.estimate.likelihood(p)

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood at the estimate."""
        return float(self.likelihood(self.space.base)[0])

    def _space(self, spelling: str | None = None) -> Space:
        """Return the coordinates, with the level in this spelling unless it is fixed in another."""
        levels = {item.name: item for item in self.model.spellings}
        choices = [*self.fixed, spelling, *levels]
        level = [levels[name] for name in choices if name in levels][:1]
        items = [*self.model.parameters, *level]
        return Space.of(items, self.model, self.params, [*self.fixed, *self.estimate.held])

    @cached_property
    def space(self) -> Space:
        """The smooth free parameters. The level is `n_expected`, which is uncorrelated with the shape."""
        return self._space()

    @cached_property
    def x(self) -> np.ndarray:
        """The estimate's coordinates."""
        return self.space.coordinates(self.params)[0]

    @property
    def n_parameters(self) -> int:
        """How many numbers were estimated."""
        held = [name for name in self.estimate.held if name not in self.fixed]
        return len(self.space) + sum(self.params[name].size for name in held)

    @cached_property
    def root(self) -> np.ndarray:
        """A square root R of the coordinates' covariance R R', from the observed information."""
        hessian = differences.hessian(self.space.function(self.likelihood), self.x, 3e-4)
        if not np.isfinite(hessian).all():
            return np.full_like(hessian, np.nan)
        curvature, directions = np.linalg.eigh(-hessian)
        return directions / np.sqrt(np.where(curvature > 0, curvature, np.nan))

    def at(self, x: np.ndarray) -> Params:
        """Return all that is reported, at coordinates (D, axes)."""
        return self.model.complete(self.space.params(x))

    def _loadings(self, quantity: Quantity, scale: str) -> np.ndarray:
        """Return how a linked quantity moves with each independent error: (T, axes)."""
        if not len(self.space):
            return np.zeros((quantity(self.params).shape[1], 0))
        slopes = differences.jacobian(lambda x: LINKS[scale].forward(quantity(self.at(x))), self.x)
        return slopes.T @ self.root

    def error(self, quantity: Quantity, scale: str) -> np.ndarray:
        """Return the standard error of a quantity on a scale: (T,)."""
        latent = self.estimate.latent

        def disturbed(errors: np.ndarray) -> np.ndarray:
            p = {name: np.repeat(value, len(errors), axis=0) for name, value in self.params.items()}
            return LINKS[scale].forward(quantity(p | dict(zip(latent, errors.T, strict=True))))

        with np.errstate(all="ignore"):
            loadings = self._loadings(quantity, scale)
            if latent:
                loadings = np.hstack([loadings, differences.jacobian(disturbed, np.zeros(len(latent))).T])
            return np.linalg.norm(loadings, axis=1)

    def band(self, quantity: Quantity, z: np.ndarray, scale: str) -> np.ndarray:
        """Return the delta method's limits at the normal quantiles `z`: (len(z), T)."""
        to, back = LINKS[scale]
        with np.errstate(all="ignore"):
            centre, error = to(quantity(self.params)[0]), self.error(quantity, scale)
            # An infinite centre, such as no failures by age 0, is certain.
            spread = np.where(np.isinf(z)[:, None], z[:, None], z[:, None] * error)
            return back(np.where(np.isinf(centre), centre, centre + spread))

    def on_bound(self, name: str) -> np.ndarray:
        """Say which elements of a parameter lie on the edge of its range."""
        ends = [end for end in self.model.reported[name].range if math.isfinite(end)]
        return np.isin(self.params[name].ravel(), ends)

    def wald(self, name: str, z: np.ndarray) -> np.ndarray:
        """Return a parameter's normal limits, found on the scale that has no bounds: (len(z), elements)."""
        limits = self.model.reported[name].range
        with np.errstate(all="ignore"):
            return limits.bounded(self.band(lambda p: limits.free(elements(name)(p)), z, "linear"))

    def profile(self, name: str, index: int) -> Callable[[float], float] | None:
        """Return the root of the deviance as a function of one element, if that can be held by itself."""
        space = self._space(name)
        position = space.find(name, index)
        if position is None:
            return None
        others = np.arange(len(space)) != position
        centre = space.coordinates(self.params)[0]
        # The others follow the held one along a ridge, whose first direction the covariance gives.
        with np.errstate(all="ignore"):
            moves = differences.jacobian(lambda x: space.coordinates(self.at(x)), self.x).T @ self.root
            ridge = np.nan_to_num(moves[others] @ moves[position] / (moves[position] @ moves[position]))
        path = {float(centre[position]): centre[others]}  # the others' best, at each value held so far

        def root_deviance(value: float) -> float:
            point = space.params(centre[None])
            point[name].flat[index] = value
            held = float(space.coordinates(point)[0, position])
            loglik_of_others = differences.holding(space.function(self.likelihood), position, held)
            near = sorted(path, key=lambda seen: abs(seen - held))[:2]
            starts = [path[near[0]], path[near[0]] + ridge * (held - near[0])]
            if len(near) == 2:
                slope = (path[near[1]] - path[near[0]]) / (near[1] - near[0])
                starts.append(path[near[0]] + slope * (held - near[0]))
            start = starts[differences.evaluate(loglik_of_others, np.array(starts)).argmax()]
            peak = newton.maximise(loglik_of_others, start, tolerance=1e-8, max_iterations=40)
            if math.isfinite(peak.value):
                path[held] = peak.x
            root = math.sqrt(min(max(2 * (self.loglik - peak.value), 0), 1e6))
            return self.estimate.corrected(name, index, root) if self.estimate.corrected else root

        return root_deviance

    def limit(self, name: str, index: int, z: float) -> float:
        """Return the end of a profile interval: below the estimate for a negative normal quantile `z`."""
        limits = self.model.reported[name].range
        value = float(self.params[name].flat[index])
        edge = limits[bool(z > 0)]
        if name in self.fixed or z == 0:
            return value
        if math.isinf(z):
            return edge
        if self.estimate.limit is not None and (own := self.estimate.limit(name, index, z)) is not None:
            return own
        is_level = name in (item.name for item in self.model.spellings)
        if name in self.estimate.held or not math.isfinite(value) or (is_level and value == 0):
            return math.nan
        scale = "log" if limits == POSITIVE and value > 0 else "linear"

        def quantity(p: Params) -> np.ndarray:
            return elements(name)(p)[:, [index]]

        root_deviance = self.profile(name, index)
        if root_deviance is None:
            if corrected := self.estimate.corrected:
                z = math.copysign(optimize.brentq(lambda x: corrected(name, index, x) - abs(z), 0, 1e3), z)
            return self.extreme(quantity, scale, z, edge)
        to, back = LINKS[scale]
        error = float(self.error(quantity, scale)[0])
        error = error if error > 0 and not self.on_bound(name)[index] else 0.05
        centre = float(to(np.array(value)))
        end = math.copysign(_LOG_RANGE, z) if scale == "log" else edge

        @cache
        def excess(distance: float) -> float:
            """Return the root of the deviance, less its critical value, this far from the estimate."""
            if not distance:
                return -abs(z)
            at = end if distance >= abs(end - centre) else centre + math.copysign(distance, z)
            return root_deviance(float(back(np.array(at)))) - abs(z)

        reach = min(abs(end - centre), _FARTHEST * max(error, 0.1))
        inside, outside = 0.0, min(abs(z) * error, reach)
        if not (is_level and name in ("lam", "eta")):  # these two can be uncertain by many powers of ten
            outside = min(outside, 1.0)
        while excess(outside) < 0:
            if outside >= reach:
                return edge
            inside, outside = outside, min(1.6 * outside, reach)
        distance = optimize.brentq(excess, inside, outside, xtol=1e-7 * outside)
        return float(back(np.array(centre + math.copysign(distance, z))))

    def extreme(self, quantity: Quantity, scale: str, z: float, edge: float) -> float:
        """Return the extreme of a derived quantity over the likelihood region, which is its profile limit."""
        to = LINKS[scale].forward
        loadings = self._loadings(quantity, scale)[0]
        error = float(np.linalg.norm(loadings))
        if not error > 1e-9 * float(abs(to(quantity(self.params))[0, 0])):
            return math.nan if math.isnan(error) else float(quantity(self.params)[0, 0])
        centre = to(quantity(self.params))[0, 0]

        def moved(y: np.ndarray) -> np.ndarray:
            """Turn departures from the estimate (D, axes), in independent errors, into coordinates."""
            return self.x + y @ self.root.T

        def gain(y: np.ndarray) -> np.ndarray:
            change = to(quantity(self.at(moved(y))))[:, 0] - centre
            return np.arcsinh(math.copysign(1, z) * change / error)

        def slack(y: np.ndarray) -> np.ndarray:
            drop = self.loglik - differences.evaluate(self.likelihood, self.space.params(moved(y)))
            return abs(z) - np.sqrt(np.clip(2 * drop, 1e-12, 1e6))

        with np.errstate(all="ignore"):
            ray = z * loadings / error * 2.0 ** -np.arange(30)[:, None]
            found = optimize.minimize(
                lambda y: -gain(y[None])[0],
                ray[np.argmax(slack(ray) >= 0)],
                jac=lambda y: -differences.jacobian(gain, y),
                method="SLSQP",
                bounds=[(-_FARTHEST, _FARTHEST)] * len(self.x),
                constraints={
                    "type": "ineq",
                    "fun": lambda y: slack(y[None])[0],
                    "jac": lambda y: differences.jacobian(slack, y),
                },
                options={"ftol": 1e-9, "maxiter": 100},
            )
            if not slack(found.x[None])[0] > -1e-3:  # the search ended outside the region
                return math.nan
            if abs(found.x).max() > 0.99 * _FARTHEST:
                return edge
            return float(quantity(self.at(moved(found.x[None])))[0, 0])
