"""Rounding in ages: a computer's, which is undone, and a record keeper's, which is measured."""

import numpy as np

ROUND_OFF = 1e-12  # ages that differ by less than this share are one age
_DECIMAL = (1, 2.5, 5)
# A second, a minute, an hour, a day, a week or a month, in one of the others or in years.
_CALENDAR = (
    *(1 / n for n in (86_400, 3600, 1440, 365.25, 365, 365.25 / 7, 60, 52, 365.25 / 12, 24, 12, 7)),
    *(7, 12, 24, 30, 365.25 / 12, 60, 168, 365, 365.25, 1440, 3600, 86_400),
)


def snap(ages: np.ndarray, slack: float = 0.0) -> np.ndarray:
    """Give ages that differ only by round-off, as 0.1 + 0.2 and 0.3 do, the roundest value among them.

    `slack` is a further, absolute error, such as subtraction leaves.
    """
    values = np.sort(ages, axis=None)
    with np.errstate(invalid="ignore"):
        steps = np.diff(values)
        if not ((steps > 0) & (steps < ROUND_OFF * np.nanmax(values, initial=0) + slack)).any():
            return ages
        near = (steps > 0) & (steps < np.minimum(ROUND_OFF * values[1:] + slack, 0.5 + slack))
    distinct = np.r_[True, steps != 0]
    values, group = values[distinct], np.cumsum(np.r_[True, ~near][distinct]) - 1
    shared = np.flatnonzero(np.bincount(group)[group] > 1)
    digits = np.array([len(repr(value)) for value in values[shared].tolist()])
    ranked = shared[np.lexsort((digits, group[shared]))]
    chosen = values.copy()
    chosen[shared] = values[ranked[np.searchsorted(group[ranked], group[shared])]]
    return chosen[np.searchsorted(values, ages)]


def grid_step(values: np.ndarray) -> float:
    """Return the coarsest step of which nine values in ten are multiples, beyond chance; 0 if none is."""
    from scipy.special import bdtrc

    values = np.unique(np.abs(values[np.isfinite(values) & (values != 0)]))
    if not len(values):
        return 0.0
    values = values[:: len(values) // 2000 + 1]
    top = int(np.floor(np.log10(values[-1])))
    decades = 10.0 ** np.arange(top - 8, top + 1)
    noise = values[-1] * ROUND_OFF

    def hits(step: float, error: float) -> int:
        return int(np.count_nonzero(np.abs(values - step * np.rint(values / step)) <= error))

    # Days that are written as years to three decimals miss their grid by up to half of the last decimal.
    written = max((step for step in decades if step < 1 and hits(step, noise) == len(values)), default=0.0)
    steps = [*np.outer(decades, _DECIMAL).flat, *_CALENDAR, *np.sort(np.diff(values, prepend=0))[:1]]
    found, whole = 0.0, hits(1, noise) == len(values)
    for step in sorted(map(float, steps)):
        blurred = step in _CALENDAR and 10 * written <= step and not whole
        error = noise + (written / 2 if blurred else 0)
        chance = max(found, 2 * error) / step
        if chance > 0.51 or step < decades[0] or (count := hits(step, error)) < 0.9 * len(values):
            continue
        if bdtrc(count - 1, len(values), chance) < 1e-3 or (step == 1 and count == len(values)):
            found = step
    return found
