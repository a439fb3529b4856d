"""How far the prior on the trend must move before the conclusion changes."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common.results import Result
from bayesrepair._common.text import figure
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.bayes.resolve import each, log_prior, resolve
from bayesrepair.numerics.transforms import POSITIVE
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Fixed, LogNormal, Normal, Prior, Reference
from bayesrepair.studies.sensitivity.alternatives import Refits, trend_parameter

_REACH = math.log(20)  # the least distance searched: a factor of 20 in β, or else 4 prior deviations
_ENOUGH = 0.25  # draws are reweighted while this share of them stays effective; then the model is refitted
_EDGE = 0.07  # prior deviations: so small a move shifts the probability by about its Monte Carlo error
_HALVINGS = 12  # of the step in which the conclusion changes
_POINTS = 81  # of the curve


def conclusion(probability: float, threshold: float) -> str:
    """Turn the probability of a rising rate into "rising", "falling", "unclear" or "assumed"."""
    if math.isnan(probability):
        return "assumed"
    return "rising" if probability >= threshold else "falling" if probability <= 1 - threshold else "unclear"


@dataclass(frozen=True, eq=False, repr=False)
class TippingPoint(Result):
    """Where the conclusion on the trend changes, as the prior's centre moves and its width stays.

    Attributes
    ----------
    parameter : str
        The parameter whose prior moves: `beta`, or a log-linear rate's `slope`.
    start, median : float
        The prior's median at the start and at the tipping point; NaN if there is none within reach.
    prior : Prior or None
        The prior at the tipping point.
    before, after : str
        The conclusion on either side: "rising", "unclear" or "falling".
    threshold : float
        The probability at which a trend counts as established.
    curve : Series
        The probability of a rising rate, by the prior's median.
    """

    parameter: str
    start: float
    median: float
    prior: Prior | None
    before: str
    after: str
    threshold: float
    curve: pd.Series
    _end: float  # the furthest median tried
    _on_edge: bool

    def _blocks(self) -> list[str]:
        name = symbol_of(self)
        if self.prior is None:
            return [
                f'There is no tipping point within reach: the trend stays "{self.before}" even if the median '
                f"of the prior on {name} moves from {figure(self.start)} to {figure(self._end, 2)}."
            ]
        if self._on_edge:
            return [
                f'The trend is on the edge between "{self.before}" and "{self.after}": the least move of the '
                f"prior on {name} tips it."
            ]
        lower, upper = self.prior.interval()
        digits = 2 if abs(self.median - self.start) >= 0.05 * abs(self.start) else 3
        return [
            f'The trend tips from "{self.before}" to "{self.after}" if the median of the prior on {name} '
            f"moves from {figure(self.start)} to {figure(self.median, digits)}, with its width unchanged "
            f"(90% between {figure(lower, digits)} and {figure(upper, digits)})."
        ]


def symbol_of(point: TippingPoint) -> str:
    """Return the parameter's name in a sentence."""
    return "β" if point.parameter.endswith("beta") else point.parameter


def _movable(prior: Prior, family: type[LogNormal | Normal]) -> Prior:
    """Return the member of the family with the same central two thirds."""
    if isinstance(prior, Fixed) or type(prior) is LogNormal:
        return prior
    ends = prior_math.quantile(prior, special.ndtr([-1, 1]))
    lower, upper = np.log(ends) if family is LogNormal else ends
    return family((lower + upper) / 2, (upper - lower) / 2)


class _MovingPrior:
    """The probability of a rising rate, as a function of the move in the prior's centre."""

    def __init__(self, base: Posterior, name: str, refit: Refits) -> None:
        self.base, self.name, self.refit = base, name, refit
        family = LogNormal if base._fitted.model.reported[name].range == POSITIVE else Normal
        default = each(resolve(base._fitted.model, None)[name])[0]
        self.start = [
            _movable(default if prior == Reference() else prior, family) for prior in each(base.priors[name])
        ]
        self.samples = [self._sample(base)]

    def moved(self, move: float) -> list[Prior]:
        return [type(p)(p.mu + move, p.sigma) if isinstance(p, LogNormal | Normal) else p for p in self.start]

    def median(self, move: float) -> float:
        return float(prior_math.quantile(self.moved(move)[-1], np.array(0.5)))

    def _prior(self, move: float) -> Prior | tuple[Prior, ...]:
        moved = self.moved(move)
        return tuple(moved) if isinstance(self.base.priors[self.name], tuple) else moved[0]

    def _sample(self, post: Posterior) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return a fit's draws of the parameter, their log prior density, and whether each rate rises."""
        values = post._fitted.params[self.name]
        rising = post._fitted.model.late_beta(post._fitted.params) > 1
        return values, log_prior(post.priors[self.name], values), rising

    def reweighted(self, move: float) -> float:
        """Return the probability from the draws that suit this prior best; NaN if none do."""
        best, answer = _ENOUGH, math.nan
        for values, density, rising in self.samples:
            weights = special.softmax(
                (log_prior(self._prior(move), values) - density).reshape(len(values), -1).sum(1)
            )
            if (effective := 1 / (weights @ weights) / len(weights)) > best:
                best, answer = effective, float(weights @ rising)
        return answer

    def refitted(self, move: float) -> float:
        self.samples.append(self._sample(self.refit(self.base.priors | {self.name: self._prior(move)})))
        return float(self.samples[-1][2].mean())

    def __call__(self, move: float) -> float:
        answer = self.reweighted(move)
        return self.refitted(move) if math.isnan(answer) else answer


def tipping_point(base: Posterior, refit: Refits, threshold: float) -> TippingPoint | None:
    """Move the prior on the trend until the conclusion changes. None if the trend is not estimated."""
    name = trend_parameter(base._fitted.model)
    if name is None or math.isnan(base.trend().probability):
        return None
    moving = _MovingPrior(base, name, refit)
    last = moving.start[-1]
    if not isinstance(last, LogNormal | Normal):
        return None
    if tuple(moving.start) != each(base.priors[name]):
        # Draws under a prior with a narrower range cannot be reweighted to cover the rest.
        moving.samples.clear()
    probability = moving(0)
    before = conclusion(probability, threshold)
    rises = before == "falling" or (before == "unclear" and probability >= 0.5)
    after = "unclear" if before != "unclear" else "rising" if rises else "falling"
    reach = math.copysign(max(_REACH, 4 * last.sigma), 1 if rises else -1)
    # Step out from near by, where reweighting is free, then halve the step that crosses.
    near, far = 0.0, math.nan
    for move in reach * np.array([1 / 16, 1 / 4, 1 / 2, 1]):
        if conclusion(moving(move), threshold) != before:
            far = move
            break
        near = move
    found = not math.isnan(far)
    for _ in range(_HALVINGS if found else 0):
        middle = (near + far) / 2
        near, far = (middle, far) if conclusion(moving(middle), threshold) == before else (near, middle)
    extent = min(max(1.5 * abs(far), 2 * last.sigma), abs(reach)) if found else abs(reach)
    moves = np.union1d(np.linspace(-0.5, 1, _POINTS) * math.copysign(extent, reach), [0, near])
    medians = pd.Index([moving.median(move) for move in moves], name="median")
    curve = pd.Series([moving.reweighted(move) for move in moves], medians, name="p_rising").dropna()
    return TippingPoint(
        parameter=name,
        start=moving.median(0),
        median=moving.median(far) if found else math.nan,
        prior=moving.moved(far)[-1] if found else None,
        before=before,
        after=after,
        threshold=threshold,
        curve=curve,
        _end=moving.median(reach),
        _on_edge=abs(far) < _EDGE * last.sigma,
    )
