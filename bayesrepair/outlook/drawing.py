"""From a fleet to its futures."""

from dataclasses import dataclass, replace

import numpy as np

from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.outlook import seasons
from bayesrepair.outlook.ageing import Ageing, ageing
from bayesrepair.outlook.futures import Futures
from bayesrepair.outlook.levels import LIKENESS, Levels, levels
from bayesrepair.outlook.rounding import spread_out
from bayesrepair.outlook.stages import STAGES, Stages, exposure
from bayesrepair.outlook.wander import BURST, WALK, Wander, wander

# The future's steps, in lengths of the record: as fine as the past for one more record, and then ever longer.
_EDGES = np.r_[np.arange(STAGES) / STAGES, 1.25 ** np.arange(7), 4 * 2.0 ** np.arange(1, 7)]


@dataclass(frozen=True, eq=False)
class Learned:
    """All that the outlook takes from a fleet, before any tuned constant and any random number."""

    fleet: Fleet
    stages: Stages
    ageing: Ageing
    levels: Levels
    level: np.ndarray
    wander: Wander
    season: seasons.Season | None


def learn(fleet: Fleet) -> Learned:
    """Fit the age curve, the systems' levels about it, any season, and then the path that they share."""
    smooth = spread_out(fleet)
    stages, age = Stages.of(smooth), ageing(smooth)
    systems = levels(stages, age.beta)
    level = systems.mean()
    if season := seasons.find(smooth, stages, level[stages.system] * stages.exposure(age.beta)):
        stages = replace(stages, season=season.of_stages(fleet, stages))
        systems = levels(stages, age.beta)
        level = systems.mean()
    return Learned(fleet, stages, age, systems, level, wander(stages, age, level), season)


def allot(weight: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Return a choice for each draw, in random order, with each as near its weight as whole draws allow."""
    choice = np.searchsorted(np.cumsum(weight), (np.arange(draws) + 0.5) / draws * weight.sum())
    return rng.permutation(choice)


def _log_ages_ahead(learned: Learned) -> np.ndarray:
    """Return the mean log age at which failures will fall in each step, if systems run as they have."""
    fleet, beta = learned.fleet, learned.ageing.beta
    ages = records_of(fleet).current_age / fleet.max_age + np.outer(_EDGES, learned.stages.watched)
    plain, tilted = (exposure(ages[:-1], ages[1:], beta * x) @ learned.level for x in (1, 1 + 1e-4))
    return np.log(tilted / plain) / (1e-4 * beta)


def _departures_ahead(model: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the walk and the bursts to come, as factors: (D, steps)."""
    width, clock = np.diff(_EDGES), np.log1p((_EDGES[:-1] + _EDGES[1:]) / 2)
    walk, burst = rng.standard_normal((2, len(model), len(width)))
    walk = WALK[model, None] * np.cumsum(walk * np.sqrt(np.diff(clock, prepend=0)), axis=1)
    # A long step averages several bursts: it keeps their mean, with less of their variance.
    variance = np.log1p(np.expm1(BURST[:, None] ** 2) / (STAGES * width))
    return np.exp(walk + np.sqrt(variance)[model] * burst + 0.5 * (BURST[:, None] ** 2 - variance)[model])


def draw(learned: Learned, model: np.ndarray, seed: int) -> tuple[Futures, np.ndarray]:
    """Draw a future from each of these models. Also return its past stages, in the terms of its `path`."""
    fleet, age, past, stages = learned.fleet, learned.ageing, learned.wander, learned.stages
    rng, draws = np.random.default_rng(seed), len(model)
    own_beta = age.beta * np.exp(age.spread * rng.standard_normal(draws))
    tilt, departure = past.draw(model, rng)
    history = np.exp(np.clip(departure + np.outer(tilt, past.log_age - past.log_age[-1]), -200, 200))
    # With Jeffreys' prior, the failures that were to be expected so far are gamma whatever the path's shape.
    so_far = rng.standard_gamma(fleet.n_failures + 0.5, draws)
    now = so_far / (history @ past.exposure)
    ahead = _departures_ahead(model, rng)
    trend = np.exp(np.clip(np.outer(tilt, _log_ages_ahead(learned) - past.log_age[-1]), -200, 200))

    # The record cannot tell whether its drift came with age, and so awaits a new system too, or with the
    # calendar, and so is over. Half the futures take the whole record's power law, and half today's level.
    grid = np.linspace(np.log(own_beta.min()), np.log(own_beta.max()) + 1e-9, 12)
    windows, owner = records_of(fleet).windows, records_of(fleet).window_system
    spans = windows.start / fleet.max_age, windows.end / fleet.max_age
    totals = [np.log(exposure(*spans, np.exp(x)) @ learned.level[owner]) for x in grid]
    fresh = so_far / np.exp(np.interp(np.log(own_beta), grid, totals))
    today = (rng.random(draws) < 0.5) & (model > 0)
    fresh = np.where(today, fresh * now * past.exposure.sum() / so_far, fresh)
    size = np.bincount(stages.system, stages.exposure(age.beta), fleet.n_systems)

    likeness, memory = np.divmod(
        allot(learned.levels.weight.ravel(), draws, rng), len(learned.levels.failures)
    )
    futures = Futures(
        fleet=fleet,
        seed=int(rng.integers(2**62)),
        beta=age.beta,
        knots=_EDGES[:-1] * stages.span,
        path=now[:, None] * trend * ahead,
        new_beta=own_beta,
        new_path=(fresh * learned.level.mean())[:, None] * ahead,
        likeness=LIKENESS[likeness],
        memory=memory,
        failures=learned.levels.failures,
        average=learned.levels.expected,
        level=learned.level,
        size=size,
        season=learned.season.draw(draws, rng) if learned.season else None,
    )
    return futures, now[:, None] * history
