"""A classical fit: estimates, intervals and curves."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import EstimationError, listing, unknown
from bayesrepair._common.results import blocks_of, plain
from bayesrepair._common.text import estimate, figure, plural
from bayesrepair.data.fleet import Fleet, headline
from bayesrepair.fits import storage
from bayesrepair.fits.fit import Fit, Trend, only_totals
from bayesrepair.mle.estimate import METHODS, exact_shape
from bayesrepair.mle.point import Point, estimate_by, scalar
from bayesrepair.mle.uncertainty import Optimum, elements
from bayesrepair.processes.draws import Params
from bayesrepair.processes.model import model_for
from bayesrepair.processes.process import Process
from bayesrepair.processes.wrapper import formula_of

_INTERVALS = {"profile": "profile-likelihood intervals", "wald": "Wald intervals", "exact": "exact intervals"}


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
    _point: Optimum
    _options: Mapping[str, Any]

    @cached_property
    def _fitted(self) -> Point:
        return Point(model_for(self.process, self.fleet), self._point, self.method, self._options)

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names that ``fit[name]`` and `interval` take."""
        return tuple(name for name in self._fitted.model.reported if name in self._point.params)

    def __getitem__(self, name: str) -> Any:
        if name not in self.parameters:
            raise unknown("parameter", name, self.parameters)
        return scalar(self._point.params[name][0])

    def __contains__(self, name: object) -> bool:
        return name in self.parameters

    @property
    def fixed(self) -> dict[str, Any]:
        """The parameters that were held, with their values."""
        return {name: scalar(value[0]) for name, value in self._point.fixed.items()}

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

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the estimates, data and process to one netCDF file, which `bayesrepair.load` opens."""
        point = self._fitted
        description = storage.describe_model(point.model, point.params) | {
            "method": self.method,
            "options": plain(self._options),
            "fixed": list(self._point.fixed),
            "estimates": {name: value.tolist() for name, value in (point.params | self._point.fixed).items()},
        }
        storage.write(storage.Saved("classical", self.fleet, description, {}), path)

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
        return scalar(lower.reshape(shape)), scalar(upper.reshape(shape))

    @cached_property
    def _limits(self) -> dict[tuple[str, float], list[float]]:
        """Profile limits found so far, so that printing twice costs no more than once."""
        return {}

    def _profile(self, name: str, tails: tuple[float, float]) -> np.ndarray:
        for tail in tails:
            if (name, tail) not in self._limits:
                z, size = float(special.ndtri(tail)), self._point.params[name].size
                self._limits[name, tail] = [self._fitted.optimum.limit(name, i, z) for i in range(size)]
        return np.array([self._limits[name, tail] for tail in tails])

    def _without_errors(self, name: str) -> np.ndarray:
        """Say which elements have no normal approximation."""
        return self._fitted.optimum.on_bound(name) | (name in self._fitted.optimum.estimate.held)

    def _wald(self, name: str, tails: tuple[float, float]) -> np.ndarray:
        limits = self._fitted.optimum.wald(name, special.ndtri(tails))
        return np.where(self._without_errors(name), np.nan, limits)

    def _exact(self, name: str, tails: tuple[float, float]) -> np.ndarray:
        model, fleet, space = self._fitted.model, self.fleet, self._point.space
        if model.reported[name].exponent:
            return np.array(exact_shape(model, tails))
        levels = [item.name for item in model.spellings]
        if not (model.minimal_repair and self.n_parameters == 1 and space.find("n_expected", 0) == 0):
            raise EstimationError(
                f"{name} has an exact interval only when the level is all that is estimated. "
                "Use method='profile', or hold the shape with fixed=."
            )
        shape = {key: np.repeat(value, 2, axis=0) for key, value in space.base.items() if key not in levels}

        def at(count: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                return model.complete(shape | {"n_expected": count})[name]

        # A record that stops at a failure cannot have been about to see one more.
        stopped = fleet._records.cycle_truncated[fleet._records.windows.cycle].all()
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
            if not self._fitted.model.reported[name].listed:
                continue
            value = np.ravel(self[name])
            error = np.full(len(value), np.nan)
            try:
                error = self._fitted.optimum.error(elements(name), "linear")
                error[self._without_errors(name)] = np.nan
                lower, upper = self.interval(name, level, method=method, side=side)
            except EstimationError:
                lower = upper = np.full(len(value), np.nan)
            columns = {"estimate": value, "se": error, "lower": np.ravel(lower), "upper": np.ravel(upper)}
            tables.append(pd.DataFrame(columns, index=self._fitted.model.reported.labels(name)))
        return pd.concat(tables).rename_axis("parameter")

    def trend(self) -> Trend:
        """Say how sure it is that the failure rate is rising: the one-sided confidence that β > 1."""
        optimum = self._fitted.optimum

        def late(p: Params) -> np.ndarray:
            return self._fitted.model.late_beta(p)[:, None]

        centre, error = float(late(optimum.params)[0, 0]), float(optimum.error(late, "linear")[0])
        if not error > 1e-6:
            return Trend(math.nan, bayesian=False)
        z = (centre - 1) / error
        # Where the late shape is a parameter, its likelihood ratio agrees with the default interval.
        name = exponent.name if (exponent := optimum.model.reported.exponent) else ""
        betas = optimum.params.get(name, np.empty(0)).ravel()
        for index in np.flatnonzero(betas == centre)[-1:]:
            if optimum.estimate.deviance is not None:
                z = math.copysign(math.sqrt(optimum.estimate.deviance(name, int(index), 1.0)), centre - 1)
            elif (root_deviance := optimum.profile(name, int(index))) is not None:
                z = math.copysign(root_deviance(1.0), centre - 1)
        return Trend(float(special.ndtr(z)), bayesian=False, between_systems=only_totals(self.fleet))

    def to_dict(self, level: float = 0.9, *, method: str = "profile", side: str = "two") -> dict[str, Any]:
        """Return the estimates, and their intervals as in `summary`, as strict JSON takes them."""
        return self._plain(
            {
                "process": self.process._described(),
                "method": self.method,
                "mle": {name: self[name] for name in self.parameters},
                "loglik": self.loglik,
                "misfit": [item.kind for item in self._fitted.misfits],
                "level": level,
                "intervals": self.summary(level, method=method, side=side).to_dict("index"),
            }
        )

    def _blocks(
        self, level: float = 0.9, method: str = "profile", side: str = "two"
    ) -> list[str | pd.DataFrame]:
        title, table = self._fitted.model.title, self.summary(level, method=method, side=side)
        blocks: list[str | pd.DataFrame] = [
            f"{title[0].upper()}{title[1:]} process, by {METHODS[self.method][1]}: {headline(self.fleet)}"
        ]
        try:
            answer = blocks_of(self.trend())
            exponent = self._fitted.model.reported.exponent
            if exponent and not exponent.dims and exponent.name not in self.fixed:
                centre, _, lower, upper = table.loc[exponent.name]
                answer = [" ".join([f"β = {estimate(centre, lower, upper, level)}.", *answer])]
        except EstimationError as error:
            answer = [f"There are no intervals. {error}"]
        findings = self._fitted.model.findings(self._point.params, level)
        blocks += [
            *answer,
            *findings,
            *self._fitted.notes,
            *formula_of(self.process),
            table.rename_axis(None),
        ]
        unit = f" {self.fleet.unit}" if self.fleet.unit else ""
        blocks += [
            f"Limits are {100 * level:g}% {_INTERVALS[method]}{'' if side == 'two' else f', {side} only'}. "
            f"The reference age is {figure(self._fitted.model.ref_age, 4)}{unit}.",
            f"Log-likelihood {self.loglik:.3f} with {plural(self.n_parameters, 'parameter')}; "
            f"AIC {self.aic:.2f}, BIC {self.bic:.2f}.",
        ]
        if self.fixed:
            blocks.append(f"Held fixed: {listing(self.fixed)}.")
        if stopped := self.fleet.failure_truncated:
            blocks.append(f"Taken as failure-truncated: {listing(stopped)}.")
        return [*blocks, *self.notes]


def restore_classical(saved: storage.Saved, own: object) -> ClassicalFit:
    """Make a classical fit from its file. `own` is the class of a user's shape.

    Intervals need the likelihood's surface, so the estimator runs again. The estimates stay as saved.
    """
    found = saved.description
    params = {name: np.array(value, dtype=float) for name, value in found["estimates"].items()}
    model, method, options = storage.restore_model(saved, own, params), found["method"], found["options"]
    again = estimate_by(method, model, {name: params[name] for name in found["fixed"]}, options)
    point = replace(again, estimate=replace(again.estimate, params=params))
    return ClassicalFit(saved.fleet, model.process, method, point, options)
