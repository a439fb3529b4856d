"""A check of milliseconds that every fit gets: of its shape, its systems, its gaps and its early ends.

Each part compares counts with their compensators, which holds however the records were stopped. The
parameters were fitted to the same data, so the p-values err on the quiet side. A part must also be large
enough to matter, since with 100,000 failures any real fleet departs from any curve.
"""

import math
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy import special

from bayesrepair._common.errors import DataError
from bayesrepair._common.text import figure
from bayesrepair.data.ages import resolution
from bayesrepair.data.coarsening import merged_share, unrounded
from bayesrepair.fits.early_ends import excess_before_leaving
from bayesrepair.processes.draws import Params, n_draws, take
from bayesrepair.processes.intensity import IntensityModel
from bayesrepair.processes.model import Model
from bayesrepair.processes.repair.spells import check_history
from bayesrepair.processes.wrapper import takes

FALSE_ALARM = 0.006  # for each part
_IF_RETIRED = 0.025  # owners so often retire their worst systems that less evidence will do for that
_IF_MISFIT = 0.05  # so will this to blame a prior on the level, once the fit is known to be poor
_MATTERS = 0.1  # the least departure that is reported, as a share
_LEAST_FAILURES = 10
_BINS = 24
_WORK = 400_000  # draws × rows at which the rate is integrated


@dataclass(frozen=True)
class Misfit:
    """One way in which the data depart from a fit."""

    kind: str
    how: str
    remedy: str


def unevenness(gap: np.ndarray, run: np.ndarray, merged: float) -> tuple[float, float]:
    """Return how unlike neighbouring gaps of one `run` are, and the p-value of that under a Poisson process.

    The index is Shinomoto's local variation: 1 for a Poisson process, and up to 3 for clusters. A failure is
    then uniform between its neighbours whatever the rate, so neither a trend nor a system's level moves it.
    A `merged` share of the shortest gaps lowers it by up to twice that share, which is allowed for.
    """
    paired = np.flatnonzero(run[1:] == run[:-1])
    if len(paired) < 15:  # with fewer, the index is too skewed for its normal law
        return 1.0, 1.0
    with np.errstate(invalid="ignore"):
        contrast = (gap[paired] - gap[paired + 1]) / (gap[paired] + gap[paired + 1])
    terms = 3 * np.nan_to_num(contrast, nan=1) ** 2
    # A term has variance 0.8, and by quadrature this covariance with the next, which shares a gap.
    variance = 0.8 * len(paired) + 2 * 0.1871 * np.count_nonzero(np.diff(paired) == 1)
    index = float(max(terms.mean(), min(terms.mean() + 2 * merged, 1)))
    return index, float(2 * special.ndtr(-abs(index - 1) * len(terms) / math.sqrt(variance)))


class _Evidence:
    """Observed and expected failures, by window and by age. Expectations are averaged over a few draws `p`.

    Attributes
    ----------
    step : ndarray
        To what each system's failure ages are rounded, or 0.
    window, age, first : ndarray
        For each failure of known age: its window, its age with the rounding undone, and whether it is the
        first in that window.
    to_failure, gap : ndarray
        The failures expected up to each of those, from its window's start and from the failure before.
    to_end, stopped : ndarray
        For each window: the failures expected in it, and whether a failure ended the record there.
    """

    def __init__(self, model: Model, p: Params) -> None:
        self.model, self.records = model, model.fleet._records
        records, windows = self.records, self.records.windows
        rows = len(records.failures) + _BINS * len(windows)
        draws = min(n_draws(p), max(_WORK // rows, 1), 16)
        self.p = take(p, np.arange(draws) * (n_draws(p) // draws))
        self.step, self.window = resolution(model.fleet), records.failure_window
        last = np.diff(windows.cycle, append=-1) != 0
        self.stopped = last & records.cycle_truncated[windows.cycle]
        if model.minimal_repair:
            self.age = unrounded(model.fleet, self.step)
            self.to_failure = self.expected(windows.start[self.window], self.age, self.window)
            self.to_end = self.expected(windows.start, windows.end, np.arange(len(windows)))
            if self.step.any() and self.stopped.any() and self._by_chance(last & ~windows.counted):
                self.stopped = np.zeros_like(last)
        else:
            each = [cast(Any, model).compensator(take(self.p, slice(i, i + 1))) for i in range(draws)]
            self.age = records.failures.age
            self.to_failure, self.to_end = (np.mean(x, axis=0) for x in zip(*each, strict=True))
        self.first = np.diff(self.window, prepend=-1) != 0
        self.gap = np.maximum(self.to_failure - np.where(self.first, 0, np.roll(self.to_failure, 1)), 0)

    def expected(self, start: np.ndarray, end: np.ndarray, window: np.ndarray) -> np.ndarray:
        if not len(window):
            return np.zeros(0)
        return self.model.expected_in(self.p, self.records.windows.cycle[window], start, end).mean(axis=0)

    def _by_chance(self, last: np.ndarray) -> bool:
        """Say whether rounding alone would put a failure at the end of as many of these windows."""
        window = np.flatnonzero(last)
        start, end = self.records.windows.start[window], self.records.windows.end[window]
        start = np.maximum(end - self.step[self.records.window_system[window]], start)
        chance = -np.expm1(-self.expected(start, end, window)).mean()
        return bool(special.bdtrc(self.stopped.sum() - 1, len(window), chance) > 1e-3)

    def by_system(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.records.window_system, values, self.model.fleet.n_systems)

    def _edges(self, bins: int) -> np.ndarray:
        """Return ages between which about equally many failures are expected."""
        windows = self.records.windows
        some = np.arange(len(windows))[:: len(windows) // 100 + 1]
        low, high = self.records.first_age, self.model.fleet.max_age
        grid = low + (high - low) * np.union1d(np.linspace(0, 1, 33), np.geomspace(1e-6, 1, 24))
        ends = np.clip(grid, windows.start[some, None], windows.end[some, None])
        window = np.repeat(some, len(grid))
        so_far = self.expected(windows.start[window], ends.ravel(), window).reshape(ends.shape).sum(axis=0)
        return np.r_[low, np.interp(so_far[-1] * np.arange(1, bins) / bins, so_far, grid), high]

    def _cells(self, bins: int) -> tuple[np.ndarray, ...]:
        """Return the bins' edges, and each cell's age, window, count and expected count."""
        windows, edges = self.records.windows, self._edges(bins)
        # Whether ages were rounded up, down or to the nearest shows only in a window's first and last step.
        margin = self.step[self.records.window_system] * ~windows.counted
        start = windows.start + margin
        end = np.maximum(windows.end - margin * ~self.stopped, start)
        cuts = np.clip(edges, start[:, None], end[:, None])
        window, j = np.nonzero((np.diff(cuts) > 0) & ~windows.counted[:, None])
        lower, upper, counted = cuts[window, j], cuts[window, j + 1], np.flatnonzero(windows.counted)
        kept = (self.age > start[self.window]) & (self.age <= end[self.window])
        return (
            edges,
            np.r_[(lower + upper) / 2, (start + end)[counted] / 2, self.age[kept]],
            np.r_[window, counted, self.window[kept]],
            np.r_[np.zeros(len(window)), windows.failures[counted], np.ones(kept.sum())],
            np.r_[self.expected(lower, upper, window), self.to_end[counted], np.zeros(kept.sum())],
        )

    def _spells(self, bins: int) -> tuple[np.ndarray, ...]:
        """As `_cells`, where the rate depends on history: each gap counts at the age where it began."""
        windows = self.records.windows
        last = np.diff(self.window, append=-1) != 0
        since, used = windows.start.copy(), np.zeros(len(windows))
        since[self.window[last]], used[self.window[last]] = self.age[last], self.to_failure[last]
        began = np.where(self.first, windows.start[self.window], np.roll(self.age, 1))
        inner_edges = np.quantile(began, np.arange(1, bins) / bins)
        return (
            np.r_[self.records.first_age, inner_edges, self.model.fleet.max_age],
            np.r_[began, since],
            np.r_[self.window, np.arange(len(windows))],
            np.r_[np.ones(len(began)), np.zeros(len(windows))],
            np.r_[self.gap, np.maximum(self.to_end - used, 0)],
        )

    def by_age(self, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the bins' edges, and their counts: seen, and expected with each system's `factor`."""
        bins = min(_BINS, self.model.fleet.n_failures // 3)
        cut = self._cells if self.model.minimal_repair else self._spells
        edges, age, window, seen, expected = cut(bins)
        index = np.searchsorted(edges[1:-1], age)
        expected = expected * factor[self.records.window_system[window]]
        return edges, np.bincount(index, seen, bins), np.bincount(index, expected, bins)


def _for_regular_gaps(model: Model) -> str:
    try:
        check_history(model.fleet, model.title)
    except DataError:
        return "Repairs may undo wear, but modelling that needs every failure's age since new, and no ties."
    return "Try Kijima or Renewal." if model.minimal_repair else "Try another kind of Kijima or Renewal."


def _for_differing_systems(model: Model) -> str:
    if model.whole_systems:
        return "Fit the systems that stand out apart from the rest."
    if takes(model.process, "hierarchical"):
        return "Try Hierarchical, which gives each its own level."
    return "Try Hierarchical(Kijima()), which gives each its own level, and is a renewal process at q = 0."


def _gaps(evidence: _Evidence) -> tuple[Misfit | None, float]:
    """Return the finding, and the factor by which such clusters inflate the variance of a count."""
    merged = merged_share(evidence.model.fleet, evidence.step)
    index, p_value = unevenness(evidence.gap, evidence.window, merged)
    if not (p_value < FALSE_ALARM and abs(index - 1) > _MATTERS):
        return None, 1.0
    if index < 1:
        remedy = _for_regular_gaps(evidence.model)
        return Misfit("regular", "the gaps between failures are too regular", remedy), 1.0
    remedy = "Look for repeat orders on one fault."
    # Gamma gaps with this index have that squared coefficient of variation.
    return Misfit("clusters", "failures come in clusters", remedy), 2 * index / max(3 - index, 0.1)


def _systems(
    model: Model, seen: np.ndarray, expected: np.ndarray, stopped: np.ndarray, inflation: float
) -> Misfit | None:
    """Test the systems' totals: by Dean's score, or if every record stops at a failure by their gamma law.

    Where only some stop so, those may be the ones that failed soonest, and so have no such law. The score has
    mean 0 however the records were stopped.
    """
    if len(seen) < 2:
        return None
    if stopped.all():
        z = special.ndtri(np.clip(special.gammainc(seen, expected), 1e-15, 1 - 1e-15))
        p_value = special.chdtrc(len(z), np.sum(z**2) / inflation)
    else:
        count, mean = seen / inflation, expected / inflation
        score, variance = np.sum((count - mean) ** 2 - count), 2 * np.sum(mean**2)
        scale = np.sum(8 * mean**3 + 4 * mean**2) / (2 * variance)  # of the gamma law with its third moment
        p_value = special.gammaincc(variance / scale**2, max(score / scale + variance / scale**2, 0))
    spread = math.sqrt(max(np.sum((seen - expected) ** 2 - seen), 0) / np.sum(expected**2))
    if not (p_value < FALSE_ALARM and spread > _MATTERS):
        return None
    how = f"the systems' rates differ by about {spread:.0%} more than it allows"
    return Misfit("systems", how, _for_differing_systems(model))


def _shape(evidence: _Evidence, factor: np.ndarray, inflation: float) -> Misfit | None:
    """Test the counts by age: for smooth departures by Neyman's test, and for any by their deviance."""
    edges, seen, expected = evidence.by_age(factor)
    used = expected > 0.5
    if (bins := int(used.sum())) < 2:
        return None
    root, residual = np.sqrt(expected[used]), (seen - expected)[used]
    place = (np.cumsum(root**2) - root**2 / 2) / np.sum(root**2)
    basis = np.linalg.qr(root[:, None] * np.vander(2 * place - 1, min(bins, 5), increasing=True))[0]
    smooth = np.sum((residual / root @ basis) ** 2)
    deviance = 2 * special.kl_div(seen[used], expected[used]).sum()
    # The fitted level takes one degree of freedom, unless a prior holds it. Then all that it adds is misfit.
    p_value = 2 * min(
        special.chdtrc(basis.shape[1] - 1, smooth / inflation), special.chdtrc(bins, deviance / inflation)
    )
    if not (p_value < FALSE_ALARM and math.sqrt(max(deviance - bins, 0) / expected.sum()) > _MATTERS):
        return None
    # Name the run of bins that departs the most.
    totals = [np.r_[0, np.cumsum(x)] for x in (seen, expected)]
    found, due = (np.triu(x[None] - x[:, None]) for x in totals)
    i, j = np.unravel_index(np.argmax(special.kl_div(found, np.maximum(due, 0.5))), found.shape)
    how = (
        f"between ages {figure(edges[i])} and {figure(edges[j])} there were {found[i, j]:,.0f} failures "
        f"where it expects {figure(due[i, j], 2)}"
    )
    remedy = "Try another shape, such as Piecewise or, in a Bayesian fit, Drifting."
    if evidence.step.max() > evidence.model.fleet.max_age / 100:
        remedy += f" Ages that are rounded to {figure(evidence.step.max())} are better given as counts."
    return Misfit("shape", how, remedy)


def _retirement(model: Model, p: Params) -> Misfit | None:
    """Test whether the worst systems leave the record first, unless the model allows for that."""
    if "association" in model.reported:
        return None
    typical = np.ones(model.fleet.n_systems)
    if isinstance(model, IntensityModel):
        with_level = {"m_ref": np.ones(n_draws(p))} | p  # an unpooled model has none
        typical = model.pooling.typical(with_level, np.arange(len(typical))).mean(axis=0)
    ratio, p_value = excess_before_leaving(model.fleet, typical)
    if not (p_value < (_IF_RETIRED if model.fleet.retired else FALSE_ALARM) and ratio > 1 + _MATTERS):
        return None
    who = "were retired" if model.fleet.retired else "left the record early"
    how = (
        f"the systems that {who} had failed {figure(ratio, 2)} times as often as the others of their age, "
        "which makes the rate seem to fall"
    )
    if model.fleet.retired:
        return Misfit("retirement", how, "Try WithRetirement(Hierarchical()).")
    remedy = (
        "If they were retired, try WithRetirement(Hierarchical(), early_ends=True). If they are only newer, "
        "give the year of manufacture as a covariate."
    )
    return Misfit("retirement", how, remedy)


def _level(
    prior_on: str, seen: float, expected: float, inflation: float, false_alarm: float
) -> Misfit | None:
    """Test the fleet's total. A free level would match it, so only its prior can hold the two apart."""
    p_value = special.chdtrc(1, 2 * special.kl_div(seen, expected) / inflation)
    if not (p_value < false_alarm and abs(seen / expected - 1) > _MATTERS):
        return None
    how = (
        f"the prior on {prior_on} makes it expect {figure(expected, 2)} failures where there were {seen:,.0f}"
    )
    return Misfit(
        "prior", how, "Check that prior, its unit of time and any prior on the shape, or widen them."
    )


def find_misfits(model: Model, p: Params, prior_on: str | None = None) -> tuple[Misfit, ...]:
    """Return the ways in which a model's fleet plainly departs from an estimate, or from posterior draws.

    `prior_on` is the spelling of the level, if the user gave that a prior.
    """
    if model.fleet.n_failures < _LEAST_FAILURES:
        return ()
    with np.errstate(all="ignore"):
        evidence = _Evidence(model, p)
        seen = evidence.by_system(evidence.records.windows.failures)
        expected = evidence.by_system(evidence.to_end)
        if not (np.isfinite(expected).all() and expected.any()):
            return ()
        gaps, inflation = _gaps(evidence)
        systems = _systems(model, seen, expected, evidence.by_system(evidence.stopped) > 0, inflation)
        # Systems that differ, and are watched at different ages, would pass for a wrong shape.
        factor = np.nan_to_num(seen / expected) if systems else np.ones(len(seen))
        shape = _shape(evidence, factor, inflation)
        false_alarm = _IF_MISFIT if shape or systems else FALSE_ALARM
        if prior_on and (level := _level(prior_on, seen.sum(), expected.sum(), inflation, false_alarm)):
            return (level,)  # a wrong level would pass for every other fault
        retirement = _retirement(model, evidence.p)
    return tuple(filter(None, (shape, systems, gaps, retirement)))


def misfit_lines(title: str, misfits: tuple[Misfit, ...]) -> tuple[str, ...]:
    """Say that a process does not fit, how, and what to try."""
    lines = []
    if faults := [item for item in misfits if item.kind != "prior"]:
        lines.append(
            f"The {title} process does not fit: {'; '.join(item.how for item in faults)}. So its intervals "
            f"may mislead. {' '.join(item.remedy for item in faults)} For a forecast, the outlook is safer."
        )
    if prior := next((item for item in misfits if item.kind == "prior"), None):
        lines.append(
            f"The data also contradict a prior, perhaps only because of that: {prior.how}."
            if faults
            else f"The data contradict a prior, so this fit may mislead: {prior.how}. {prior.remedy}"
        )
    return tuple(lines)
