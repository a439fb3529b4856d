"""A classical fit: estimates, intervals and curves."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import EstimationError, listing, unknown
from bayesrepair._common.text import estimate, figure, plural
from bayesrepair.data.fleet import Fleet, headline, records_of
from bayesrepair.fits.fit import Fit, Quantity, Scale, Trend
from bayesrepair.mle.estimate import METHODS, Estimate, exact_shape, maximum
from bayesrepair.mle.space import labels
from bayesrepair.mle.uncertainty import SCALES, Summit
from bayesrepair.processes.base import Params, Process

_INTERVALS = {"profile": "profile-likelihood intervals", "wald": "Wald intervals", "exact": "exact intervals"}


def _elements(name: str) -> Quantity:
    return lambda p: p[name].reshape(len(p[name]), -1)


def _plain(values: np.ndarray) -> Any:
    return np.array(values) if values.ndim else float(values)


@dataclass(frozen=True, eq=False, repr=False)
class ClassicalFit(Fit):
    """A process fitted without priors. `bayesrepair.mle.fit` makes one.

    ``fit["beta"]`` is an estimate: a float, or an array for a parameter with several elements. Whatever the
    method, intervals and bands come from the likelihood around its maximum.

    Attributes
    ----------
    fleet : Fleet
        The data.
    process : Process
        The process, with its reference age filled in.
    method : str
        The estimator.
    """

    fleet: Fleet
    process: Process
    method: str
    _point: Summit
    _estimator: Callable[[Process, Fleet, Params], Estimate]

    _bayesian: ClassVar[bool] = False

    @property
    def _params(self) -> Params:
        return self._point.params

    @cached_property
    def _summit(self) -> Summit:
        if self.method == "mle":
            return self._point
        fixed = self._point.fixed
        return Summit(self.process, self.fleet, fixed, maximum(self.process, self.fleet, fixed))

    def _refit(self, fleet: Fleet) -> "ClassicalFit":
        """Fit other failures in the same windows, in the same way."""
        fixed = self._point.fixed
        found = self._estimator(self.process, fleet, fixed)
        return replace(self, fleet=fleet, _point=Summit(self.process, fleet, fixed, found))

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names that ``fit[name]`` and `interval` take."""
        return tuple(name for name in self.process._reported() if name in self._params)

    def __getitem__(self, name: str) -> Any:
        if name not in self.parameters:
            raise unknown("parameter", name, self.parameters)
        return _plain(self._params[name][0])

    def __contains__(self, name: object) -> bool:
        return name in self.parameters

    @property
    def fixed(self) -> dict[str, Any]:
        """The parameters that were held, with their values."""
        return {name: _plain(value[0]) for name, value in self._point.fixed.items()}

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader should know about how the estimates came about."""
        return self._point.estimate.notes

    @property
    def loglik(self) -> float:
        """The log-likelihood at the estimates, in the fleet's time unit."""
        return self._point.loglik

    @property
    def n_parameters(self) -> int:
        """How many numbers were estimated."""
        return self._point.n_parameters

    @property
    def aic(self) -> float:
        """Akaike's information criterion. Lower is better."""
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the failures as the sample size. Lower is better."""
        return math.log(max(self.fleet.n_failures, 1)) * self.n_parameters - 2 * self.loglik

    def _wrap(self, values: np.ndarray, dim: str, labels: np.ndarray) -> Any:
        return _plain(values[0].reshape(labels.shape))

    def _band(self, quantity: Quantity, level: float, side: str = "two", scale: Scale = "log") -> np.ndarray:
        z = special.ndtri(require.tails(level, side))
        return np.vstack([quantity(self._params), self._summit.band(quantity, z, scale)])

    def interval(
        self, name: str, level: float = 0.9, *, method: str = "profile", side: str = "two"
    ) -> tuple[Any, Any]:
        """Return the lower and upper confidence limits of a parameter.

        Parameters
        ----------
        name : str
            A parameter, or any spelling of the level.
        level : float
            The confidence.
        method : {"profile", "wald", "exact"}
            The profile likelihood; the normal approximation, on the log scale for a positive parameter; or
            the χ² interval, which holds for the power law's `beta` on exact ages watched from new, and for
            the level when the shape is fixed.
        side : {"two", "lower", "upper"}
            Which limits. The other one is the edge of the parameter's range.

        Returns
        -------
        tuple
            Two floats, or two arrays for a parameter with several elements. NaN where the method gives none.
        """
        shape = np.shape(self[name])
        methods = {"profile": self._profile, "wald": self._wald, "exact": self._exact}
        if method not in methods:
            raise unknown("interval method", method, methods)
        tails = require.tails(level, side)
        if name in self._point.fixed:
            return self[name], self[name]
        lower, upper = methods[method](name, tails)
        return _plain(lower.reshape(shape)), _plain(upper.reshape(shape))

    @cached_property
    def _limits(self) -> dict[tuple[str, float], list[float]]:
        """Profile limits found so far, so that printing twice costs no more than once."""
        return {}

    def _profile(self, name: str, tails: tuple[float, float]) -> np.ndarray:
        for tail in tails:
            if (name, tail) not in self._limits:
                z, size = float(special.ndtri(tail)), self._params[name].size
                self._limits[name, tail] = [self._summit.limit(name, i, z) for i in range(size)]
        return np.array([self._limits[name, tail] for tail in tails])

    def _rough(self, name: str) -> np.ndarray:
        """Say which elements have no normal approximation."""
        return self._summit.on_bound(name) | (name in self._summit.estimate.held)

    def _wald(self, name: str, tails: tuple[float, float]) -> np.ndarray:
        scale = SCALES[self.process._reported()[name].support]
        limits = self._summit.band(_elements(name), special.ndtri(tails), scale)
        return np.where(self._rough(name), np.nan, limits)

    def _exact(self, name: str, tails: tuple[float, float]) -> np.ndarray:
        process, fleet, space = self.process, self.fleet, self._point.space
        if name == "beta":
            return np.array(exact_shape(process, fleet, tails))
        levels = [item.name for item in process._levels()]
        if not (process._poisson and self.n_parameters == 1 and space.find("n_expected", 0) == 0):
            raise EstimationError(
                f"{name} has an exact interval only when the level is all that is estimated. "
                "Use method='profile', or hold the shape with fixed=."
            )
        shape = {key: np.repeat(value, 2, axis=0) for key, value in space.base.items() if key not in levels}

        def at(count: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                return process._complete(shape | {"n_expected": count}, fleet)[name]

        # A record that stops at a failure cannot have been about to see one more.
        stopped = records_of(fleet).cycle_truncated[records_of(fleet).windows.cycle].all()
        counts = fleet.n_failures + np.array([0, not stopped])
        fewer, more = at(np.array([1.0, 2.0]))
        if np.all(more < fewer):
            return at(special.gammainccinv(counts[::-1], tails))
        return at(special.gammaincinv(counts, tails))

    def summary(self, level: float = 0.9, *, method: str = "profile", side: str = "two") -> pd.DataFrame:
        """Return each parameter's `estimate`, standard error `se`, and `lower` and `upper` limits.

        The arguments are those of `interval`. With ``method="exact"``, limits that do not exist are NaN.
        Values that belong to single systems are left out.
        """
        tables = []
        for name in self.parameters:
            item = self.process._reported()[name]
            if "system" in item.dims:
                continue
            value = np.ravel(self[name])
            error = np.full(len(value), np.nan)
            try:
                error = np.where(self._rough(name), np.nan, self._summit.error(_elements(name), "linear"))
                lower, upper = self.interval(name, level, method=method, side=side)
            except EstimationError:
                lower = upper = np.full(len(value), np.nan)
            columns = {"estimate": value, "se": error, "lower": np.ravel(lower), "upper": np.ravel(upper)}
            tables.append(pd.DataFrame(columns, index=labels(item, self.process, self.fleet)))
        return pd.concat(tables).rename_axis("parameter")

    def trend(self) -> Trend:
        """Say how sure it is that the failure rate is rising: the one-sided confidence that β > 1."""
        summit = self._summit

        def late(p: Params) -> np.ndarray:
            return self.process._late_beta(p, self.fleet)[:, None]

        centre, error = float(late(summit.params)[0, 0]), float(summit.error(late, "linear")[0])
        if not error > 1e-6:
            return Trend(math.nan, bayesian=False)
        z = (centre - 1) / error
        # Where the late shape is a parameter, its likelihood ratio agrees with the default interval.
        betas = summit.params.get("beta", np.empty(0)).ravel()
        for index in np.flatnonzero(betas == centre)[-1:]:
            if summit.estimate.deviance is not None:
                z = math.copysign(math.sqrt(summit.estimate.deviance("beta", int(index), 1.0)), centre - 1)
            elif (root_deviance := summit.profile("beta", int(index))) is not None:
                z = math.copysign(root_deviance(1.0), centre - 1)
        return Trend(float(special.ndtr(z)), bayesian=False)

    def _blocks(
        self, level: float = 0.9, method: str = "profile", side: str = "two"
    ) -> list[str | pd.DataFrame]:
        title, table = self.process._title, self.summary(level, method=method, side=side)
        blocks: list[str | pd.DataFrame] = [
            f"{title[0].upper()}{title[1:]} process, by {METHODS[self.method][1]}: {headline(self.fleet)}"
        ]
        try:
            answer = self.trend()._blocks()
            if "beta" in table.index and "beta" not in self.fixed:
                centre, _, lower, upper = table.loc["beta"]
                answer = [" ".join([f"β = {estimate(centre, lower, upper, level)}.", *answer])]
        except EstimationError as error:
            answer = [f"There are no intervals. {error}"]
        blocks += [*answer, *self.process._findings(self._params, self.fleet, level), table.rename_axis(None)]
        unit = f" {self.fleet.unit}" if self.fleet.unit else ""
        blocks += [
            f"Limits are {100 * level:g}% {_INTERVALS[method]}{'' if side == 'two' else f', {side} only'}. "
            f"The reference age is {figure(self.process._scale, 4)}{unit}.",
            f"Log-likelihood {self.loglik:.3f} with {plural(self.n_parameters, 'parameter')}; "
            f"AIC {self.aic:.2f}, BIC {self.bic:.2f}.",
        ]
        if self.fixed:
            blocks.append(f"Held fixed: {listing(self.fixed)}.")
        if stopped := self.fleet.failure_truncated:
            blocks.append(f"Taken as failure-truncated: {listing(stopped)}.")
        return [*blocks, *self.notes]
