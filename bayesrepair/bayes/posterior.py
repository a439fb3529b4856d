"""The result of a Bayesian fit."""

import math
import os
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import listing, unknown
from bayesrepair._common.intervals import quantiles
from bayesrepair._common.versions import versions
from bayesrepair.bayes import compat
from bayesrepair.bayes.cross_check import CrossCheck, cross_check
from bayesrepair.bayes.diagnostics import Diagnostics, diagnose, warn_of
from bayesrepair.bayes.draws import TRACE, Draws, free_columns
from bayesrepair.bayes.predictive import predictive_groups
from bayesrepair.bayes.resolve import GivenPriors, Priors, bind_with_priors, is_fixed, log_prior
from bayesrepair.bayes.traces import read_trace, varying_columns
from bayesrepair.data.fleet import Fleet, headline
from bayesrepair.fits import storage
from bayesrepair.fits.fit import Fit, Trend
from bayesrepair.processes.level import with_mtbf
from bayesrepair.processes.model import model_for
from bayesrepair.processes.priors.notation import as_prior, stored
from bayesrepair.processes.process import Process
from bayesrepair.processes.wrapper import formula_of

if TYPE_CHECKING:
    import xarray as xr

_PREDICTIVE = ("prior", "prior_predictive", "posterior_predictive")
_MOST_SAVED = 2_000_000  # values of the log-likelihood in a file, which weigh 16 MB


def _present_versions() -> dict[str, str]:
    return dict(versions())  # a copy, as that one is cached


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
    _extension: tuple[str, ...] = ()  # the variables that a user added to the model
    _versions: dict[str, str] = field(default_factory=_present_versions)  # of what made the draws
    _predictive: dict[str, "xr.Dataset"] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for array in self._draws.values():
            array.flags.writeable = False

    @cached_property
    def _fitted(self) -> Draws:
        model = with_mtbf(model_for(self.process, self.fleet), self.priors)
        return Draws(model, self._draws, self.priors, self.engine, self.seed, self._extension)

    @classmethod
    def from_trace(
        cls,
        trace: Any,
        fleet: Fleet,
        process: Process | None = None,
        *,
        priors: GivenPriors = None,
        seed: int | None = None,
    ) -> "Posterior":
        """Bring back the draws of a `bayesrepair.build` model that you extended and sampled.

        Forecasts then carry what your additions taught about the process's parameters. They take failures
        to follow the plain process, so they leave out any effect of the additions on the rate itself.

        Parameters
        ----------
        trace : InferenceData or DataTree
            What `pymc.sample` returned.
        fleet, process, priors
            As they were given to `build`.
        seed : int, optional
            For what the model sums out, such as each system's own level, which is drawn here.

        Warns
        -----
        DiagnosticsWarning
            If R-hat, the effective size or a divergence puts the draws in doubt, your variables included.
        """
        model, resolved = bind_with_priors(process, fleet, priors)
        seed = require.seed(seed)
        values, added, statistics = read_trace(trace, model, resolved, require.generator(seed))
        columns = [*free_columns(values, resolved).values(), *varying_columns(added)]
        diagnostics = diagnose(columns, statistics["diverging"])
        warn_of(diagnostics)
        return cls(fleet, model.process, resolved, TRACE, seed, diagnostics, values, statistics, tuple(added))

    def __getitem__(self, name: str) -> "xr.DataArray":
        if name not in self._draws:
            raise unknown("parameter", name, self._draws)
        return self._fitted.like(name, self._fitted.params[name])

    def __contains__(self, name: object) -> bool:
        return name in self._draws

    def trend(self) -> Trend:
        """Return P(β > 1) at the longest observed age, which prints with its meaning in words."""
        return self._fitted.trend()

    def interval(self, name: str, level: float = 0.9, *, side: str = "two") -> tuple[Any, Any]:
        """Return the bounds between which a parameter lies with probability `level`.

        With `side` "lower" or "upper", the other bound is the edge of the parameter's range. The bounds are
        two floats, or two arrays for a parameter with several elements.
        """
        if name not in self._draws:
            raise unknown("parameter", name, self._draws)
        limits = self._fitted.model.reported[name].range
        _, lower, upper = quantiles(self._fitted.params[name], level, side, limits=limits)
        return (lower, upper) if lower.ndim else (float(lower), float(upper))

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Return each parameter's `median`, the `lower` and `upper` ends of its interval, and its `mean`.

        A mean that does not exist is shown as infinite. Each system's own parameters are left out.
        """
        return self._fitted.summary(level)

    def _datasets(self, *, with_likelihood: bool) -> dict[str, "xr.Dataset"]:
        """Return ArviZ's groups."""
        import xarray as xr

        draws, folds = self._fitted, self._fitted.model.folds
        made = {f"{name}_version": version for name, version in self._versions.items()}
        made |= {"inference_library": "bayesrepair", "engine": self.engine}
        # A file has no room for a whole number beyond 64 bits.
        attrs: dict[str, Any] = made | {"seed": self.seed if self.seed < 2**63 else str(self.seed)}
        statistics = {name: draws.labelled(x.ravel(), {}) for name, x in self._statistics.items()}
        density = {
            name: draws.like(name, log_prior(prior, draws.params[name]))
            for name, prior in self.priors.items()
            if not is_fixed(prior)
        }
        groups = {
            "posterior": xr.Dataset({name: self[name] for name in self._draws}, attrs=attrs),
            "sample_stats": xr.Dataset(statistics),
            "log_prior": xr.Dataset(density),
            "observed_data": xr.Dataset(
                {"failures": ("unit", folds.counts.astype(int))}, {"unit": list(folds.labels)}
            ),
        }
        if with_likelihood:
            pointwise = draws.labelled(draws.model.pointwise(draws.params, folds), {"unit": folds.labels})
            groups["log_likelihood"] = xr.Dataset({"failures": pointwise}, attrs={"unit": folds.kind})
        else:
            groups["posterior"].attrs["left_out"] = (
                "log_likelihood, for its size. bayesrepair.load(path).idata works it out again."
            )
        return groups | self._predictive

    @cached_property
    def idata(self) -> Any:
        """The draws as the installed ArviZ takes them, with `log_likelihood` and `log_prior`."""
        groups = self._datasets(with_likelihood=True)
        return compat.inference_data({name: group for name, group in groups.items() if len(group)})

    def with_predictive(self, seed: int | None = None) -> "Posterior":
        """Return a copy whose `idata` and file add `prior`, `prior_predictive` and `posterior_predictive`.

        The predictions are the `failures` in each part of the data, if the same windows were watched again.
        Pooled systems get new levels for them. A prior that says nothing about the number of failures, as
        the default does, is replaced by one around the observed count. Without a `seed`, the fit's is used.

        Warns
        -----
        AnalysisWarning
            If a shape has the reference prior, which leaves only `posterior_predictive`.
        """
        seed = self.seed if seed is None else require.seed(seed)
        return replace(self, _predictive=predictive_groups(self._fitted, seed))

    def cross_check(self) -> CrossCheck:
        """Check the likelihood and the draws against maximum likelihood and the exact posterior."""
        return self._cross_check

    @cached_property
    def _cross_check(self) -> CrossCheck:
        return cross_check(self._fitted)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the draws, data, process and priors to one netCDF file, which `bayesrepair.load` opens.

        ArviZ opens it too. A log-likelihood of over 2 million values is left out, except after
        `with_predictive`.
        """
        description = storage.describe_model(self._fitted.model, self._fitted.params) | {
            "priors": {name: stored(prior) for name, prior in self.priors.items()},
            "engine": self.engine,
            "seed": self.seed,
            "diagnostics": asdict(self.diagnostics),
            "extension": self._extension,
            "versions": self._versions,
        }
        small = math.prod(self._fitted.shape) * len(self._fitted.model.folds) <= _MOST_SAVED
        groups = self._datasets(with_likelihood=small or bool(self._predictive))
        storage.write(storage.Saved("posterior", self.fleet, description, groups), path)

    def to_dict(self, level: float = 0.9) -> dict[str, Any]:
        """Return the summary, priors, diagnostics and cross-check as strict JSON takes them."""
        table, check, posterior = self.summary(level), self.cross_check(), {}
        for name, rows in table.groupby(table.index.str.partition("[").get_level_values(0), sort=False):
            posterior[name] = rows.iloc[0] if name in rows.index else rows.to_dict("list")
        return self._plain(
            {
                "process": self.process._described(),
                "engine": self.engine,
                "seed": self.seed,
                "level": level,
                "priors": self._fitted.prior_texts,
                "posterior": posterior,
                "probability_rising": self.trend().probability,
                "misfit": [item.kind for item in self._fitted.misfits],
                "agreement": [asdict(item) for item in self._fitted.agreements],
                "mle": check.mle and {name: check.mle[name] for name in check.mle.parameters},
                "diagnostics": self.diagnostics,
                "cross_check": check,
            }
        )

    def _blocks(self, level: float = 0.9) -> list[str | pd.DataFrame]:
        stopped = self.fleet.failure_truncated
        unit = f" {self.fleet.unit}" if self.fleet.unit else ""
        return [
            f"Posterior of the {self._fitted.model.title} process: {headline(self.fleet)}",
            *self._fitted.answer(level),
            *formula_of(self.process),
            self.summary(level).drop(columns="mean").rename_axis(None),
            self._fitted.meanings,
            f"Intervals hold {100 * level:g}%. The reference age is {self.process.ref_age:,.6g}{unit}.",
            *([f"Taken as failure-truncated: {listing(stopped)}."] if stopped else []),
            f"Priors: {'; '.join(map(' ~ '.join, self._fitted.prior_texts.items()))}.",
            f"{self.diagnostics!r} The seed is {self.seed}.",
        ]


def restore_posterior(saved: storage.Saved, own: object) -> Posterior:
    """Make a posterior from its file. `own` is the class of a user's shape."""
    found, chains = saved.description, saved.arrays("posterior")
    model = storage.restore_model(saved, own, {name: values[0] for name, values in chains.items()})
    return Posterior(
        saved.fleet,
        model.process,
        {name: as_prior(prior) for name, prior in found["priors"].items()},
        found["engine"],
        found["seed"],
        Diagnostics(**found["diagnostics"]),
        {name: chains[name] for name in with_mtbf(model, found["priors"]).reported},
        saved.arrays("sample_stats"),
        tuple(found.get("extension", ())),
        found.get("versions", {}),
        {name: saved.groups[name].load() for name in _PREDICTIVE if name in saved.groups},
    )
