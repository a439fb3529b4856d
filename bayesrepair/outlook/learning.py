"""All that the outlook takes from a fleet, before any random number."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrepair.data import ages
from bayesrepair.data.fleet import Fleet
from bayesrepair.outlook import seasons
from bayesrepair.outlook.ageing import Ageing, ageing
from bayesrepair.outlook.attributes import Register
from bayesrepair.outlook.curve import bent
from bayesrepair.outlook.effects import COLUMNS, ODDS, Effects, Regression
from bayesrepair.outlook.levels import Levels, levels, whole_record
from bayesrepair.outlook.rounding import spread_out
from bayesrepair.outlook.stages import Stages
from bayesrepair.outlook.wander import Tuning, Wander, wander

_NO_ATTRIBUTES = pd.DataFrame(columns=COLUMNS).rename_axis("attribute")


@dataclass(frozen=True, eq=False)
class Learned:
    """The fitted parts. `past_level` is each system's level in the past, and `attributes` is `Outlook`'s."""

    fleet: Fleet
    stages: Stages
    ageing: Ageing
    season: seasons.FittedSeason | None
    effects: Effects | None
    attributes: pd.DataFrame
    levels: Levels
    past_level: np.ndarray
    wander: Wander
    notes: tuple[str, ...]


def learn(fleet: Fleet, register: Register | None = None, recent: float = Tuning.recent) -> Learned:
    """Fit the age curve, any season, the attributes, the systems' levels, and the path that they share."""
    smooth = spread_out(fleet)
    stages = Stages.of(smooth, ages.has_dates(fleet))
    regression = None if register is None or register.empty else Regression(register, stages)
    factor = regression.apart_from_age() if regression else np.ones(fleet.n_systems)

    age = ageing(smooth, factor)
    if curve := bent(stages, age.curve.beta, factor):
        age = ageing(smooth, factor, curve)
    by_age = age.curve.exposure(stages.start, stages.end)
    season = seasons.find(smooth, stages, factor[stages.system] * by_age)
    in_season = season.of_stages(fleet, stages) if season else 1.0

    # From here, arrays are (stages, systems).
    exposure, time = stages.by_system(by_age * in_season), stages.by_system(stages.end - stages.start)
    count = stages.by_system(stages.failures) + stages.closing * time / time.sum(axis=0)
    # Periods of the calendar hold different systems, and a change in that mix must not pass for drift.
    lasting = factor * whole_record(count, exposure * factor) if stages.by_date else factor
    # Measured against the fleet's own count in each stage, whatever all systems share drops out.
    average = exposure * (count.sum(axis=1) / np.maximum(exposure @ lasting, 1e-300))[:, None]

    effects, table = None, _NO_ATTRIBUTES.copy()
    if regression:
        fit, priors = regression.lately(count, average, recent)
        systems = levels(stages, count, exposure, average, priors, ODDS, recent)
        weight = np.bincount(systems.candidate, systems.weight, len(ODDS))
        effects, table = regression.effects(fit, weight), regression.table(fit, weight)
    else:
        systems = levels(stages, count, exposure, average, {0: factor[None]}, np.ones(1), recent)

    past_level = lasting / (systems.exposure @ lasting) if stages.by_date else systems.mean
    path = wander(stages, age, past_level[stages.system] * in_season)
    notes = register.notes if register else ()
    return Learned(fleet, stages, age, season, effects, table, systems, past_level, path, notes)
