"""The result of a Bayesian fit."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import listing, unknown
from bayesrepair._common.text import estimate
from bayesrepair.bayes import compat
from bayesrepair.bayes.diagnostics import Diagnostics
from bayesrepair.bayes.moments import infinite_means
from bayesrepair.bayes.resolve import Priors, each, is_fixed, log_prior
from bayesrepair.data.fleet import Fleet, headline
from bayesrepair.fits.fit import Fit, Quantity, Scale, Trend
from bayesrepair.processes.base import Params, Process
from bayesrepair.processes.priors import Fixed

if TYPE_CHECKING:
    import xarray as xr

    from bayesrepair.bayes.cross_check import CrossCheck


def free_columns(draws: Mapping[str, np.ndarray], priors: Priors) -> dict[tuple[str, int], np.ndarray]:
    """Return the draws (chain, draw) of every scalar that has a prior and is not fixed."""
    columns = {}
    for name, prior in priors.items():
        flat = draws[name].reshape(*draws[name].shape[:2], -1)
        for j in range(flat.shape[2]):
            if not isinstance(each(prior)[j % len(each(prior))], Fixed):
                columns[name, j] = flat[..., j]
    return columns


def quantiles(values: np.ndarray, level: float, side: str = "two") -> np.ndarray:
    """Return the median and the interval's ends along the first axis. Draws may be infinite."""
    low, high = require.tails(level, side)
    largest = np.finfo(float).max / 4
    band = np.quantile(np.clip(values, -largest, largest), [0.5, low, high], axis=0)
    return np.where(abs(band) >= largest / len(values), np.copysign(np.inf, band), band)


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(Fit):
    """Draws from a posterior, with the data, process and priors that gave them.

    ``post["beta"]`` is a DataArray (chain, draw, ...).

    Attributes
    ----------
    fleet : Fleet
    process : Process
        With `ref_age` filled in.
    priors : dict
        Every prior that was used, defaults included.
    engine : str
    seed : int
    diagnostics : Diagnostics
    """

    fleet: Fleet
    process: Process
    priors: Priors
    engine: str
    seed: int
    diagnostics: Diagnostics
    _draws: dict[str, np.ndarray]  # (chain, draw, ...)
    _statistics: dict[str, np.ndarray]

    _bayesian: ClassVar[bool] = True

    def __post_init__(self) -> None:
        for array in self._draws.values():
            array.flags.writeable = False

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__ if name in vars(self)}

    @property
    def _shape(self) -> tuple[int, ...]:
        """The numbers of chains and of draws in each."""
        return next(iter(self._draws.values())).shape[:2]

    @cached_property
    def _params(self) -> Params:
        return {
            name: value.reshape(math.prod(self._shape), *value.shape[2:])
            for name, value in self._draws.items()
        }

    def _labelled(
        self, values: np.ndarray, coords: Mapping[str, Any], name: str | None = None
    ) -> "xr.DataArray":
        """Label (D, ...) values with chain, draw and these further dimensions."""
        import xarray as xr

        chains, draws = self._shape
        labels = {"chain": np.arange(chains), "draw": np.arange(draws)} | {
            dim: list(x) for dim, x in coords.items()
        }
        return xr.DataArray(values.reshape(chains, draws, *values.shape[1:]), labels, tuple(labels), name)

    def _coords_of(self, name: str) -> dict[str, list[Any]]:
        coords = self.process._coords(self.fleet)
        return {dim: coords[dim] for dim in self.process._reported()[name].dims}

    def __getitem__(self, name: str) -> "xr.DataArray":
        if name not in self._draws:
            raise unknown("parameter", name, self._draws)
        return self._labelled(self._params[name], self._coords_of(name), name)

    def __contains__(self, name: object) -> bool:
        return name in self._draws

    def _wrap(self, values: np.ndarray, dim: str, labels: np.ndarray) -> "xr.DataArray":
        return self._labelled(values, {dim: labels.ravel()})

    def _band(self, quantity: Quantity, level: float, side: str = "two", scale: Scale = "log") -> np.ndarray:
        band = quantiles(quantity(self._params), level, side)
        if side == "lower":
            band[2] = 1.0 if scale == "probability" else np.inf
        if side == "upper":
            band[1] = -np.inf if scale == "linear" else 0.0
        return band

    def trend(self) -> Trend:
        """Return P(β > 1) at the longest observed age, which prints with its meaning in words."""
        beta = self.process._late_beta(self._params, self.fleet)
        beta = beta[~np.isnan(beta)]
        assumed = not len(beta) or beta.max() - 1e-9 <= beta.min()
        return Trend(math.nan if assumed else float((beta > 1).mean()), bayesian=True)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Return each parameter's `median`, the `lower` and `upper` ends of its interval, and its `mean`.

        A mean that does not exist is shown as infinite. Each system's own parameters are left out.
        """
        infinite = infinite_means(self.fleet, self.process, self.priors)
        rows: dict[str, np.ndarray] = {}
        for name, values in self._params.items():
            coords = self._coords_of(name)
            if "system" in coords:
                continue
            flat = values.reshape(len(values), -1)
            with np.errstate(over="ignore"):
                mean = np.full(flat.shape[1], np.inf) if name in infinite else flat.mean(axis=0)
            labels = [name]
            if coords:
                labels = [
                    f"{name}[{', '.join(map(str, key))}]"
                    for key in pd.MultiIndex.from_product(coords.values())
                ]
            rows |= dict(zip(labels, np.vstack([quantiles(flat, level), mean]).T, strict=True))
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["median", "lower", "upper", "mean"])
        return table.rename_axis("parameter")

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ takes them, with `log_likelihood` and `log_prior`."""
        import xarray as xr

        units = self.process._units(self.fleet)
        pointwise = self.process._pointwise(self._params, self.fleet, units)
        density = {
            name: self._labelled(log_prior(prior, self._params[name]), self._coords_of(name))
            for name, prior in self.priors.items()
            if not is_fixed(prior)
        }
        groups = {
            "posterior": xr.Dataset({name: self[name] for name in self._draws}),
            "log_likelihood": xr.Dataset(
                {"failures": self._labelled(pointwise, {"unit": units.labels})}, attrs={"unit": units.kind}
            ),
            "log_prior": xr.Dataset(density),
            "observed_data": xr.Dataset(
                {"failures": ("unit", units.counts.astype(int))}, {"unit": list(units.labels)}
            ),
            "sample_stats": xr.Dataset(
                {name: self._labelled(value.ravel(), {}) for name, value in self._statistics.items()}
            ),
        }
        return compat.inference_data({name: group for name, group in groups.items() if len(group)})

    def cross_check(self) -> "CrossCheck":
        """Check the likelihood and the draws against maximum likelihood and the exact posterior."""
        return self._cross_check

    @cached_property
    def _cross_check(self) -> "CrossCheck":
        from bayesrepair.bayes.cross_check import cross_check

        return cross_check(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, data, process and priors to one netCDF file, which `bayesrepair.load` opens."""
        from bayesrepair.bayes.storage import save

        save(self, path)

    def _answer_lines(self, level: float) -> list[str]:
        """Return what the posterior says, in sentences."""
        lead = repr(self.trend())
        if "beta" in self._draws and self._params["beta"].ndim == 1 and not is_fixed(self.priors["beta"]):
            median, lower, upper = quantiles(self._params["beta"], level)
            lead = f"β = {estimate(median, lower, upper, level)}. {lead}"
        lines = [lead, *self.process._findings(self._params, self.fleet, level)]
        if not self.fleet.n_failures:
            lines.append("No failure was seen, so all that is said of the shape is the prior's.")
        return lines

    def _prior_texts(self) -> dict[str, str]:
        return {
            name: repr(list(prior) if isinstance(prior, tuple) else prior)
            for name, prior in self.priors.items()
        }

    def _blocks(self, level: float = 0.9) -> list[str | pd.DataFrame]:
        stopped = self.fleet.failure_truncated
        unit = f" {self.fleet.unit}" if self.fleet.unit else ""
        return [
            f"Posterior of the {self.process._title} process: {headline(self.fleet)}",
            *self._answer_lines(level),
            self.summary(level).rename_axis(None),
            f"Intervals hold {100 * level:g}%. The reference age is {self.process._scale:,.6g}{unit}.",
            *([f"Taken as failure-truncated: {listing(stopped)}."] if stopped else []),
            f"Priors: {'; '.join(map(' ~ '.join, self._prior_texts().items()))}.",
            f"{self.diagnostics!r} The seed is {self.seed}.",
        ]
