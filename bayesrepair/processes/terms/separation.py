"""Whether a record can tell a dated change, or the season, from ageing and from chance."""

import numpy as np
from scipy import special

from bayesrepair._common.text import figure, plural
from bayesrepair.data import units
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes import timeline
from bayesrepair.processes.draws import Params, n_draws, take
from bayesrepair.processes.model import Model
from bayesrepair.processes.spans import Spans
from bayesrepair.processes.terms.steps import Steps

LEAST_OVERLAP = 0.1
_SPELL = 0.25  # the last share of a system's watched time before its change
_UNUSUAL = 0.025
PICKED = (
    "If systems were picked for {} after a bad spell, they would have seemed to improve anyway, and the "
    "ratio overstates the gain. Where the worst systems were picked, fit with Hierarchical as well."
)


def overlap(fleet: Fleet, change: Steps) -> float:
    """Return the share of a change's variance over the watched time that is left among systems of one age.

    It is 0 if age alone says whether a system has had the change, and 1 if age says nothing of that.
    """
    pieces = change.cut(Spans.watched(fleet))
    after = change.values[pieces.row, 0]
    ages, place = np.unique(np.r_[pieces.start, pieces.end], return_inverse=True)
    without, with_it = (
        np.cumsum(np.bincount(place, np.r_[side, -side], len(ages)))[:-1] for side in (1 - after, after)
    )
    width = np.diff(ages)
    within = width @ (without * with_it / np.maximum(without + with_it, 1))
    before, since = width @ without, width @ with_it
    return float(within * (before + since) / (before * since)) if before * since else 0.0


def from_ageing(fleet: Fleet, name: str, change: Steps) -> list[str]:
    """Return a caution if the change came at about one age."""
    if overlap(fleet, change) >= LEAST_OVERLAP:
        return []
    return [
        f"The data cannot separate the change {name!r} from ageing: hardly any systems were watched at the "
        "same age with and without it. Its ratio, and the trend with age, rest on the assumed shape of the "
        "rate. Systems of other ages, or some left unchanged, would settle it."
    ]


def bad_spell(model: Model, p: Params, name: str, change: Steps) -> list[str]:
    """Return a caution if, just before their change, systems failed more often than the fit expects."""
    fleet, records = model.fleet, model.fleet._records
    windows, system = records.windows, records.window_system
    offset, changed = records.cycles.offset[windows.cycle], np.isfinite(change.since)
    when = np.zeros(fleet.n_systems)
    when[change.system[changed]] = change.since[changed]
    entry = (offset + windows.start)[np.searchsorted(system, np.arange(fleet.n_systems))]
    opens, closes = (when - _SPELL * (when - entry))[system] - offset, when[system] * (1 + 1e-10) - offset
    start, end = np.maximum(windows.start, opens), np.minimum(windows.end, closes)
    # A count cannot be cut, so it is used only if it lies wholly in the spell.
    used = (end > start) & (~windows.counted | ((start == windows.start) & (end == windows.end)))
    if not used.any():
        return []
    window, age = records.failure_window, records.failures.age
    seen = int(np.sum(used[window] & (age > start[window]) & (age <= end[window])))
    seen += int(windows.failures[used & windows.counted].sum())
    some = take(p, slice(None, None, max(1, n_draws(p) // 25)))
    expected = float(model.expected_in(some, windows.cycle[used], start[used], end[used]).sum(axis=1).mean())
    if not seen or special.gammainc(seen, expected) > _UNUSUAL:
        return []
    return [
        f"The change {name!r} followed a bad spell: in the last quarter of their time before it, the systems "
        f"had {plural(seen, 'failure')} where the fit expects {figure(expected)}. Such a spell tends to end "
        "by itself, so the ratio probably overstates the gain."
    ]


def of_season(fleet: Fleet) -> list[str]:
    """Return a caution if the record is too short to show that a pattern comes back each year."""
    years = (timeline.last_moment(fleet) - timeline.first_moment(fleet)) / units.SECONDS["years"]
    if years > 1.95:
        return []
    return [
        f"The record covers {plural(round(12 * years), 'month')}. In less than two years the data cannot "
        "separate a season from ageing, or from a bad spell that will not return."
    ]
