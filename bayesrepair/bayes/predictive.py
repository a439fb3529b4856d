"""Draws from the priors, and the counts of failures that the priors or the posterior predict."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from bayesrepair._common.errors import listing
from bayesrepair._common.notes import warn
from bayesrepair.bayes.draws import Draws, says_no_size
from bayesrepair.bayes.resolve import Priors, draw_priors, improper, is_fixed, spelling_of
from bayesrepair.data.records import Windows
from bayesrepair.processes.baselines.segments import observed_ages
from bayesrepair.processes.draws import Params, in_chunks, n_draws, take
from bayesrepair.processes.folds import Folds, by_system
from bayesrepair.processes.intensity import IntensityModel
from bayesrepair.processes.model import Model
from bayesrepair.processes.modes.by_system import SystemModesModel
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.priors.distributions import LogNormal, Prior
from bayesrepair.processes.rate import draw_poisson
from bayesrepair.processes.repair.histories import Histories, random_noise
from bayesrepair.processes.repair.spells import Spells
from bayesrepair.processes.repair.virtual_age import VirtualAgeModel

if TYPE_CHECKING:
    import xarray as xr

_STAND_IN_SPREAD = 0.5  # of the log of a level that stands in for a vague one: 90% within a factor of 2.3
_MOST_FAILURES = 1e15  # a count from the far tail of a prior is cut here, to stay a whole number


def sized_priors(post: Draws, around: Callable[[float], Prior]) -> Priors:
    """Return the priors, with any on a level that says nothing of size replaced by one `around` the data."""
    priors, model = dict(post.priors), post.model
    if (name := spelling_of(model, priors)) and says_no_size(post, name):
        del priors[name]
        if "n_expected" in model.reported:
            priors["n_expected"] = around(max(post.fleet.n_failures, 0.5))
        else:
            priors[name] = around(float(np.median(post.params[name])))
    if (name := "system_n_expected") in priors and says_no_size(post, name):
        priors[name] = tuple(around(max(count, 0.5)) for count in by_system(post.fleet).counts.tolist())
    return priors


def sample_prior(model: Model, priors: Priors, size: int, rng: np.random.Generator) -> Params:
    """Draw all that a model reports from proper priors, but for the values of pooled systems."""
    p = draw_priors(model, priors, size, rng)
    if model.reported.breaks and not is_fixed(priors[model.reported.breaks.name]):
        # As in a fit, the breaks are in order and lie within the observed ages.
        name, (first, last) = model.reported.breaks.name, observed_ages(model.fleet)
        kept = p[name][:0]
        while len(kept) < size:
            ages = draw_priors(model, priors, size, rng)[name]
            kept = np.r_[kept, ages[(np.diff(ages, prepend=first, append=last) > 0).all(axis=1)]]
        p[name] = kept[:size]
    return model.complete(p)


def _with_fresh_systems(model: Model, p: Params, rng: np.random.Generator) -> Params:
    """Draw pooled systems' own values anew, since the log-likelihood has those integrated out."""
    if isinstance(model, SystemModesModel):
        size, settled = model.fleet.n_systems, model.settled(p)
        unseen = [model.levels(settled, size + i, drawn=True)[0].sum(axis=1) for i in range(size + 1)]
        return p | {"new_m_ref": unseen[0], "system_m_ref": np.column_stack(unseen[1:])}
    if not (isinstance(model, IntensityModel) and model.pooling.has_level and model.pooling.vary):
        return p
    own = {item.name for item in model.derived if item.by_system}
    p = model.pooling.with_members({name: x for name, x in p.items() if name not in own}, rng)
    if "group_factor" in p:
        others = model.with_latent({name: x for name, x in p.items() if name != "group_factor"}, rng)
        p["new_group_factor"] = others["group_factor"][:, 0]
    return p | {f"new_{name}": x[:, 0] for name, x in model.draw_new(p, 1, rng).items()}


def _under_virtual_age(
    model: VirtualAgeModel, p: Params, windows: Windows, rng: np.random.Generator
) -> np.ndarray:
    """Run every cycle from new under every draw, and return the failures in each window: (D, windows)."""
    system, size = model.fleet._records.cycles.system, n_draws(p)
    law = take(model.law(p), np.arange(size).repeat(len(system)))
    if isinstance(model, IntensityModel):
        law["m_ref"] = model.pooling.own(p, np.arange(model.fleet.n_systems))["m_ref"][:, system].ravel()
    # A history stops at each window's end, to be counted, and at each preventive maintenance.
    spells = Spells.of(model.fleet, services=True)
    cycle = np.r_[windows.cycle, spells.cycle[spells.serviced]]
    age = np.r_[windows.end, (spells.start + spells.length)[spells.serviced]]
    order = np.lexsort((age, cycle))
    rank = np.arange(len(order)) - np.searchsorted(cycle[order], cycle[order])
    cap = 200 + 5 * int(np.bincount(windows.cycle, windows.failures).max())
    zeros, rows = np.zeros(size * len(system)), np.arange(size * len(system)).reshape(size, -1)
    histories, clock = Histories(model, law, zeros, zeros, random_noise(rng), cap), zeros.copy()
    so_far = np.empty((size, len(order)))
    for turn in range(rank.max() + 1):
        stops = order[rank == turn]
        clock[rows[:, cycle[stops]]] = age[stops]
        histories.advance(clock)
        so_far[:, stops] = (histories.count + np.round(histories.overflow(clock)))[rows[:, cycle[stops]]]
        serviced = rows[:, cycle[stops[stops >= len(windows)]]].ravel()
        histories.service(serviced, clock[serviced])
    so_far = so_far[:, : len(windows)]
    return np.where(np.diff(windows.cycle, prepend=-1) == 0, np.diff(so_far, prepend=0), so_far)


def replicate(model: Model, p: Params, folds: Folds, rng: np.random.Generator) -> np.ndarray:
    """Return each fold's failures if the same windows were watched again: (D, folds)."""
    windows = folds.windows

    def counts(part: Params) -> np.ndarray:
        if isinstance(model, VirtualAgeModel):
            drawn = _under_virtual_age(model, part, windows, rng)
        elif isinstance(model, IntensityModel) or not model.whole_systems:
            drawn = draw_poisson(model.expected_in(part, windows.cycle, windows.start, windows.end), rng)
        else:  # folds of whole systems have the fleet's own windows
            fleets = (model.simulate(take(part, slice(i, i + 1)), rng) for i in range(n_draws(part)))
            drawn = np.array([fleet._records.windows.failures for fleet in fleets], dtype=float)
        return np.fmin(NUMPY.group_sum(drawn, folds.window, folds.labels), _MOST_FAILURES).astype(np.int64)

    return in_chunks(counts, p, 10 * len(windows))


def predictive_groups(post: Draws, seed: int) -> dict[str, "xr.Dataset"]:
    """Return ArviZ's groups `posterior_predictive` and, if the priors are proper, the two of the prior."""
    import xarray as xr

    model, folds, rng = post.model, post.model.folds, np.random.default_rng([seed, 2])

    def predicted(p: Params, attrs: dict[str, str]) -> xr.Dataset:
        counts = post.labelled(replicate(model, p, folds, rng), {"unit": folds.labels})
        return xr.Dataset({"failures": counts}, attrs=attrs | {"unit": folds.kind})

    attrs = {"seed": str(seed)}
    priors = sized_priors(post, lambda centre: LogNormal(math.log(centre), _STAND_IN_SPREAD))
    with np.errstate(all="ignore"):
        groups = {"posterior_predictive": predicted(_with_fresh_systems(model, post.params, rng), attrs)}
        if flat := improper(priors):
            warn(
                f"The reference prior on {listing(flat)} has no draws, so the groups prior and "
                "prior_predictive are left out. Fit with a proper prior to have them."
            )
            return groups
        p = _with_fresh_systems(model, sample_prior(model, priors, n_draws(post.params), rng), rng)
        if scaled := [name for name in priors if priors[name] != post.priors.get(name)]:
            attrs["scaled"] = (
                f"The level's prior says nothing of size, so {scaled[0]} is drawn around its value in the "
                f"data, with a standard deviation of {_STAND_IN_SPREAD} in its logarithm."
            )
        prior = xr.Dataset({name: post.like(name, p[name]) for name in post.params if name in p}, attrs=attrs)
        return groups | {"prior": prior, "prior_predictive": predicted(p, attrs)}
