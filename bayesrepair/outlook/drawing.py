"""From what was learned of a fleet to its futures."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import special

from bayesrepair.outlook.curve import AgeCurve, exposure
from bayesrepair.outlook.futures import Futures, Paths
from bayesrepair.outlook.learning import Learned
from bayesrepair.outlook.stages import STAGES
from bayesrepair.outlook.wander import BURST, WALK

# The future's steps, in lengths of the record: as fine as the past for one more record, and then ever longer.
_EDGES = np.r_[np.arange(STAGES) / STAGES, 1.25 ** np.arange(7), 4 * 2.0 ** np.arange(1, 7)]
_WIDTHS, _CLOCK = np.diff(_EDGES), np.log1p((_EDGES[:-1] + _EDGES[1:]) / 2)
# The formulas integrate over so many fixed paths, which are made to have the mean of so many.
_NODES, _FOR_MEANS = 256, 2048
_NORMALS = STAGES + 4  # of a path: three that `_paths` names, the tilt of β, and each stage's departure
_BLOCK = 32  # of the points for means; no fewer than `_NORMALS`
_SCORES = np.linspace(-5, 5, 201)


def _in_proportion(weight: np.ndarray, draws: int) -> np.ndarray:
    """Return a choice for each draw, in order, with each as near its weight as whole draws allow."""
    return np.searchsorted(np.cumsum(weight), (np.arange(draws) + 0.5) / draws * weight.sum())


def allot(weight: np.ndarray, draws: int, rng: np.random.Generator) -> np.ndarray:
    """As `_in_proportion`, in random order."""
    return rng.permutation(_in_proportion(weight, draws))


def _normals(draws: int, columns: int, rng: np.random.Generator) -> np.ndarray:
    """Return a Latin hypercube of standard normals: each column has one from every slice of probability."""
    slices = special.ndtri((np.arange(draws) + 0.5) / draws)
    return rng.permuted(np.tile(slices, (columns, 1)), axis=1).T


@cache
def _balanced_normals() -> np.ndarray:
    """Return fixed points that stand for standard normals: (`_FOR_MEANS`, `_NORMALS`).

    Each block has exactly their covariance, and each point is followed by its negative. A mean over them has
    a fifth or less of the error that random points leave.
    """
    blocks = np.random.default_rng(0).standard_normal((_FOR_MEANS // (2 * _BLOCK), _BLOCK, _NORMALS))
    points = np.sqrt(_BLOCK) * np.linalg.qr(blocks).Q.reshape(-1, _NORMALS)
    return np.stack([points, -points], axis=1).reshape(-1, _NORMALS)


def _log_ages_ahead(learned: Learned) -> np.ndarray:
    """Return the mean log age at which failures will fall in each step, if systems run as they have."""
    fleet, curve = learned.fleet, learned.ageing.curve
    running = learned.stages.pace > 0
    ages = fleet._records.current_age[running] / fleet.max_age + np.outer(
        _EDGES, learned.stages.pace[running]
    )
    wear, level, power_law = curve.wear(ages), learned.levels.mean[running], AgeCurve(curve.beta)
    # Measured against the oldest in each step, a steep curve cannot overflow.
    oldest = wear[1:].max(axis=1, keepdims=True)
    spans = wear[:-1] / oldest, wear[1:] / oldest
    mean = power_law.weighted_log_wear(*spans) @ level / (power_law.exposure(*spans) @ level)
    return mean + np.log(oldest[:, 0])


def _departures_ahead(model: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw the walk and the bursts to come, as factors: (D, steps)."""
    walk, burst = np.hsplit(_normals(len(model), 2 * len(_WIDTHS), rng), 2)
    walk = WALK[model, None] * np.cumsum(walk * np.sqrt(np.diff(_CLOCK, prepend=0)), axis=1)
    # A long step averages several bursts: it keeps their mean, with less of their variance.
    variance = np.log1p(np.expm1(BURST[:, None] ** 2) / (STAGES * _WIDTHS))
    return np.exp(walk + np.sqrt(variance)[model] * burst + 0.5 * (BURST[:, None] ** 2 - variance)[model])


def _paths(
    learned: Learned, model: np.ndarray, normals: np.ndarray, log_ages: np.ndarray, rng: np.random.Generator
) -> tuple[Paths, np.ndarray]:
    """Draw a path from each of these models, with no departures ahead. Also return its past stages."""
    age, past, draws = learned.ageing, learned.wander, len(model)
    for_total, for_beta, for_level = normals[:, :3].T
    tilt, departure = past.draw(model, normals[:, 3:])
    history = np.exp(np.clip(departure + np.outer(tilt, past.log_age - past.log_age[-1]), -200, 200))
    # With Jeffreys' prior, the failures that were to be expected so far are gamma whatever the path's shape.
    log_quantiles = np.log(special.gammaincinv(learned.fleet.n_failures + 0.5, special.ndtr(_SCORES)))
    so_far = np.exp(np.interp(for_total, _SCORES, log_quantiles))
    now = so_far / (history @ past.exposure)
    trend = np.exp(np.clip(np.outer(tilt, log_ages - past.log_age[-1]), -200, 200))

    # The record cannot tell whether its drift came with age, and so awaits a new system too, or with the
    # calendar, and so is over. Half the futures take the whole record's curve, and half today's level.
    log_beta = np.log(age.curve.beta) + age.spread * for_beta
    grid = np.linspace(log_beta.min(), log_beta.max() + 1e-9, 8)
    records = learned.fleet._records
    spans = records.windows.start / learned.fleet.max_age, records.windows.end / learned.fleet.max_age
    level = learned.past_level[records.window_system]
    totals = [np.log(replace(age.curve, beta=np.exp(x)).exposure(*spans) @ level) for x in grid]
    today = (for_level < 0) & (model > 0)
    fresh = np.where(today, now * past.exposure.sum(), so_far) / np.exp(np.interp(log_beta, grid, totals))
    paths = Paths(
        path=now[:, None] * trend,
        new_beta=np.exp(log_beta),
        new_path=fresh[:, None] * learned.levels.mean.mean(),
        method=allot(learned.levels.weight, draws, rng),
        season=learned.season.draw(draws, rng) if learned.season else None,
    )
    return paths, now[:, None] * history


def _times(paths: Paths, factor: np.ndarray) -> Paths:
    return replace(paths, path=paths.path * factor, new_path=paths.new_path * factor)


def _with_mean(values: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Give each column of positive values, (D, steps), this mean by stretching or shrinking its upper tail.

    A skewed sample's mean errs through its few largest values. To scale them all would pass that error on to
    the probability of a failure, which rests on the ordinary ones.
    """
    body = np.minimum(values, np.minimum(mean, values.mean(axis=0)))
    tail = values - body
    return body + tail / np.maximum(tail.mean(axis=0), 1e-300) * (mean - body.mean(axis=0))


def _exposure_when_new(learned: Learned, beta: np.ndarray) -> np.ndarray:
    """Return a new system's exposure in each step under each β: (D, steps).

    Steps past the length of the record repeat the last within it, since a steep curve would overflow there.
    """
    wear = learned.ageing.curve.wear(np.linspace(0, min(learned.stages.span, 1), STAGES + 1))
    within = np.maximum(exposure(wear[:-1], wear[1:], beta[:, None]), 1e-100)
    return within[:, np.minimum(np.arange(len(_WIDTHS)), STAGES - 1)]


def _nodes(learned: Learned, weight: np.ndarray, log_ages: np.ndarray) -> Paths:
    """Return the paths over which the formulas integrate. They depend on the record alone, and on no seed."""
    rng = np.random.default_rng(0)
    many, few = (_in_proportion(weight, points // 2).repeat(2) for points in (_FOR_MEANS, _NODES))
    # The departures ahead are lognormal, so their mean is known.
    mean_ahead = np.exp((WALK[:, None] ** 2 * _CLOCK + BURST[:, None] ** 2) / 2)[many]
    wanted = _times(_paths(learned, many, _balanced_normals(), log_ages, rng)[0], mean_ahead)
    nodes = _paths(learned, few, _balanced_normals()[:_NODES], log_ages, rng)[0]
    nodes = _times(nodes, _departures_ahead(few, rng))
    if nodes.season is not None and wanted.season is not None:
        nodes.season[:] *= wanted.season.mean(axis=0) / np.maximum(nodes.season.mean(axis=0), 1e-300)
    # A new system's failures in a step depend on its β as well as on its path, so their product is matched.
    own, theirs = (_exposure_when_new(learned, paths.new_beta) for paths in (nodes, wanted))
    return replace(
        nodes,
        path=_with_mean(nodes.path, wanted.path.mean(axis=0)),
        new_path=_with_mean(nodes.new_path * own, (wanted.new_path * theirs).mean(axis=0)) / own,
    )


def draw(
    learned: Learned, model: np.ndarray, weight: np.ndarray, rng: np.random.Generator
) -> tuple[Futures, np.ndarray]:
    """Draw a future from each `model`, and return the draws of `path` in the past stages too.

    The formulas take the models by their `weight`.
    """
    log_ages = _log_ages_ahead(learned)
    paths, past = _paths(learned, model, _normals(len(model), _NORMALS, rng), log_ages, rng)
    futures = Futures(
        fleet=learned.fleet,
        seed=int(rng.integers(2**62)),
        knots=_EDGES[:-1] * learned.stages.span,
        curve=learned.ageing.curve,
        levels=learned.levels,
        paths=_times(paths, _departures_ahead(model, rng)),
        nodes=_nodes(learned, weight, log_ages),
        effects=learned.effects,
        notes=learned.notes,
    )
    return futures, past
