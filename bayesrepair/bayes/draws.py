"""Posterior draws, as the rest of the package sees them."""

import math
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError, EstimationError, listing
from bayesrepair._common.intervals import quantiles, stated
from bayesrepair._common.notes import collecting
from bayesrepair.bayes.agreement import Agreement, agreements
from bayesrepair.bayes.moments import infinite_means
from bayesrepair.bayes.resolve import Priors, each, element, is_fixed, spelling_of
from bayesrepair.fits.fit import Trend, only_totals
from bayesrepair.fits.fitted import LIMITS, Fitted, Quantity, Scale
from bayesrepair.fits.misfit import Misfit, find_misfits
from bayesrepair.mle import fit as classical_fit
from bayesrepair.mle.result import ClassicalFit
from bayesrepair.processes.draws import Params
from bayesrepair.processes.level import MTBF
from bayesrepair.processes.model import Model
from bayesrepair.processes.priors.distributions import Reference

if TYPE_CHECKING:
    import xarray as xr

TRACE = "trace"  # the engine of draws that the user made


def free_columns(draws: Mapping[str, np.ndarray], priors: Priors) -> dict[tuple[str, int], np.ndarray]:
    """Return the draws (chain, draw) of every scalar that has a prior and is not fixed."""
    columns = {}
    for name, prior in priors.items():
        flat = draws[name].reshape(*draws[name].shape[:2], -1)
        for j in range(flat.shape[2]):
            if not is_fixed(element(prior, j)):
                columns[name, j] = flat[..., j]
    return columns


class Draws(Fitted):
    """A model's draws, with how they were made. `chains` holds each parameter as (chain, draw, ...)."""

    bayesian: ClassVar[bool] = True

    def __init__(
        self, model: Model, chains: Params, priors: Priors, engine: str, seed: int, extension: tuple[str, ...]
    ) -> None:
        self.chains, self.priors, self.engine, self.seed = chains, priors, engine, seed
        self.extension = extension
        self.shape = next(iter(chains.values())).shape[:2]
        size = math.prod(self.shape)
        super().__init__(model, {name: x.reshape(size, *x.shape[2:]) for name, x in chains.items()})

    @property
    def free(self) -> dict[tuple[str, int], np.ndarray]:
        """The draws (chain, draw) of every scalar that has a prior and is not fixed."""
        return free_columns(self.chains, self.priors)

    @property
    def prior_texts(self) -> dict[str, str]:
        """Each prior as it is typed."""
        return {name: repr(list(x) if isinstance(x, tuple) else x) for name, x in self.priors.items()}

    @cached_property
    def misfits(self) -> tuple[Misfit, ...]:
        name = spelling_of(self.model, self.priors)
        found = find_misfits(self.model, self.params, None if not name or says_no_size(self, name) else name)
        if any(item.kind == "prior" for item in found):
            # A process that does not fit can put a sound prior at odds with the data, and only a fit that
            # no prior has bent can show that.
            with suppress(DataError, EstimationError), collecting():
                return (*without_priors(self)._fitted.misfits, *found)
        return found

    @cached_property
    def agreements(self) -> list[Agreement]:
        """How far the data bear out each prior that was borrowed from earlier fleets."""
        return agreements(self.model, self.priors, self.params)

    @property
    def meanings(self) -> str:
        """What each row of the summary stands for."""
        listed = (item for item in self.model.reported.values() if item.listed)
        return "; ".join(f"{item.name}: {item.meaning}" for item in listed) + "."

    @property
    def notes(self) -> tuple[str, ...]:
        notes = (*super().notes, *(item.sentence for item in self.agreements if item.conflict))
        if self.engine != TRACE:
            return notes
        added = f" ({listing(self.extension)})" if self.extension else ""
        return (
            *notes,
            f"These draws are from your model. Answers carry what your additions{added} taught about the "
            f"parameters, but take failures to follow the plain {self.model.title} process: any effect of "
            "the additions on the failure rate itself is left out.",
        )

    def labelled(
        self, values: np.ndarray, coords: Mapping[str, Any], name: str | None = None
    ) -> "xr.DataArray":
        """Label (D, ...) values with chain, draw and these further dimensions."""
        import xarray as xr

        labels: dict[str, Any] = dict(zip(("chain", "draw"), map(np.arange, self.shape), strict=True))
        labels |= {dim: list(x) for dim, x in coords.items()}
        return xr.DataArray(values.reshape(*self.shape, *values.shape[1:]), labels, tuple(labels), name)

    def like(self, name: str, values: np.ndarray) -> "xr.DataArray":
        """Label values that have the dimensions of a parameter."""
        coords = self.model.coords
        return self.labelled(values, {dim: coords[dim] for dim in self.model.reported[name].dims}, name)

    def wrap(self, values: np.ndarray, dim: str, labels: np.ndarray) -> "xr.DataArray":
        return self.labelled(values, {dim: labels.ravel()})

    def band(self, quantity: Quantity, level: float, side: str = "two", scale: Scale = "log") -> np.ndarray:
        return quantiles(quantity(self.params), level, side, limits=LIMITS[scale])

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Return the table of `Posterior.summary`."""
        infinite = infinite_means(self.model, self.priors)
        found: dict[str, np.ndarray] = {}
        for name, values in self.params.items():
            if not self.model.reported[name].listed:
                continue
            flat = values.reshape(len(values), -1)
            with np.errstate(over="ignore"):
                mean = np.full(flat.shape[1], np.inf) if name in infinite else flat.mean(axis=0)
            rows = np.vstack([quantiles(flat, level), mean]).T
            found |= dict(zip(self.model.reported.labels(name), rows, strict=True))
        table = pd.DataFrame.from_dict(found, orient="index", columns=["median", "lower", "upper", "mean"])
        return table.rename_axis("parameter")

    def trend(self) -> Trend:
        """Return P(β > 1) at the longest observed age."""
        late = self.model.late_beta(self.params)
        late = late[~np.isnan(late)]
        assumed = not len(late) or late.max() - 1e-9 <= late.min()
        rising = math.nan if assumed else float((late > 1).mean())
        return Trend(rising, bayesian=True, between_systems=only_totals(self.fleet))

    def answer(self, level: float) -> list[str]:
        """Return what the posterior says, in sentences."""
        lead, exponent = repr(self.trend()), self.model.reported.exponent
        if exponent and not exponent.dims and not is_fixed(self.priors[exponent.name]):
            lead = f"β = {stated(self.params[exponent.name], level)}. {lead}"
        lines = [lead, *self.model.findings(self.params, level)]
        if not self.fleet.n_failures:
            lines.append("No failure was seen, so what is said of the shape rests on the priors.")
        lines += [item.sentence for item in self.agreements if not item.conflict]
        return [*lines, *self.notes]


def without_priors(post: Draws) -> ClassicalFit:
    """Return the classical fit of the same process, with the same values fixed."""
    held = {name: prior for name, prior in post.priors.items() if any(map(is_fixed, each(prior)))}
    if partly := [name for name, prior in held.items() if not is_fixed(prior)]:
        raise EstimationError(f"Only a part of {partly[0]} is fixed, which a classical fit cannot copy.")
    if MTBF in post.model.spellings and MTBF.name in held:
        raise EstimationError("The MTBF is fixed, which a classical fit cannot copy.")
    return classical_fit(post.fleet, post.model.process, fixed={name: post.params[name][0] for name in held})


def says_no_size(post: Draws, name: str) -> bool:
    """Say whether a prior is the default or the reference prior on a level."""
    item = post.model.reported[name]
    return item.role == "level" and post.priors[name] in (Reference(), item.prior)
