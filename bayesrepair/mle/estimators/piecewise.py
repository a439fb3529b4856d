"""Maximum likelihood for a piecewise power law, with known or unknown breaks."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.text import figure, plural
from bayesrepair.mle.break_search import BreakSearch, Profile, smallest_segment
from bayesrepair.mle.estimate import Estimate, maximum, require_failures
from bayesrepair.mle.estimators.level import search
from bayesrepair.mle.uncertainty import Optimum
from bayesrepair.numerics.differences import holding
from bayesrepair.numerics.newton import maximise_batch
from bayesrepair.processes.baselines import segments
from bayesrepair.processes.baselines.break_likelihood import BreakLikelihood
from bayesrepair.processes.baselines.piecewise import PiecewiseModel
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import Params

_MOST_ROUNDS = 5


def _at_breaks(
    model: PiecewiseModel, fixed: Params, starts: Params | None = None, quick: BreakLikelihood | None = None
) -> Estimate:
    """Return the estimate with the breaks known or among the fixed values."""
    tau = np.array([model.process.breaks]) if model.process.breaks else fixed["tau"]
    bind(replace(model.process, breaks=tau[0], n_breaks=None), model.fleet)  # to check the breaks
    try:
        found = search(model, fixed, starts, quick)
    except EstimationError as error:
        empty = np.flatnonzero(segments.failures(tau, model.fleet)[0] == 0)
        if not len(empty) or not model.fleet.n_failures:
            raise
        raise EstimationError(f"Segment {empty[0] + 1} has no failures. {error}") from None
    # Being worked out apart from the process's own, this likelihood is also a check on it.
    return replace(found, likelihood=quick or BreakLikelihood.of(model))


@dataclass(frozen=True, eq=False)
class _Limits:
    """Profile limits that allow for the breaks being unknown."""

    search: BreakSearch
    found: Profile

    @cached_property
    def profile(self) -> Profile:
        """The profile over all breaks. The refits of a bootstrap never ask for it."""
        return self.search.finished(self.found)

    def __call__(self, name: str, index: int, z: float) -> float | None:
        tau, x, loglik, precision = self.profile
        deviance = 2 * (loglik.max() - loglik)
        if name == "tau":
            # Where the rate jumps, the deviance at the true break is not χ²: it is the larger of two
            # exponentials, one for each side (Siegmund's limit), which is the wider of the two.
            inside = tau[deviance <= -2 * math.log1p(-math.sqrt(special.erf(abs(z) / math.sqrt(2)))), index]
            return float(inside.max() if z > 0 else inside.min())
        axis = self.search.space.find(name, index)
        if axis is None:
            return None
        # Each break leaves part of the deviance to spend. A quadratic guesses which reaches furthest; then
        # the parameter is held at that limit, to see whether another break does better there.
        near = np.flatnonzero(deviance < z**2)
        left = np.copysign(np.sqrt(z**2 - deviance[near]), z)
        reach = x[near, axis] + left * np.sqrt(np.linalg.inv(precision[near])[:, axis, axis])
        limits: dict[int, float] = {}
        choice = int(np.argmax(z * reach))
        while choice not in limits and len(limits) < _MOST_ROUNDS:
            limits[choice] = limit = self._given(near[choice], name, index, left[choice])
            if 0 < limit < math.inf:
                choice = int(self._loglik_holding(near, axis, limit).argmax())
        return max(limits.values()) if z > 0 else min(limits.values())

    def deviance(self, name: str, index: int, value: float) -> float:
        """Return the deviance with one element at this value or beyond it, and the breaks free to move."""
        axis, loglik = self.search.space.find(name, index), self.profile.loglik
        assert axis is not None
        best, above = self.profile.best(1), self.profile.x[:, axis] > math.log(value)
        near = np.flatnonzero(loglik >= min(self._loglik_holding(best, axis, value)[0], loglik.max()))
        # Another break's own peak may lie on the far side of the value.
        rivals = np.where(above[near] == above[best], self._loglik_holding(near, axis, value), loglik[near])
        return max(2 * float(loglik.max() - rivals.max()), 0.0)

    def _loglik_holding(self, points: np.ndarray, axis: int, value: float) -> np.ndarray:
        """Return the highest log-likelihood at each of these points' breaks, with one element held."""
        tau, space = self.profile.tau[points], self.search.space

        def loglik(x: np.ndarray, which: np.ndarray) -> np.ndarray:
            return self.search.likelihood(space.params(x) | {"tau": tau[which]})

        start = np.delete(self.profile.x[points], axis, axis=1)
        return maximise_batch(holding(loglik, axis, math.log(value)), start, 1e-5).value

    def _given(self, point: int, name: str, index: int, z: float) -> float:
        model, fleet, fixed = self.search.model, self.search.model.fleet, self.search.fixed
        p = self.search.space.params(self.profile.x[[point]]) | {"tau": self.profile.tau[[point]]}
        if not any(item.name in fixed for item in model.spellings):
            p["n_expected"] = np.array([float(fleet.n_failures)])
        estimate = Estimate(p, self.search.likelihood, held=("tau",))
        return Optimum(model, fixed, estimate).limit(name, index, z)


@maximum.register
def _(model: PiecewiseModel, fixed: Params, *, min_failures: int | None = None) -> Estimate:
    if model.process.breaks or "tau" in fixed:
        if min_failures is not None:
            raise DataError(
                "min_failures limits the search for unknown breaks. With known ones, leave it out."
            )
        return _at_breaks(model, fixed)
    require_failures(model.fleet)
    breaks = BreakSearch(model, fixed, smallest_segment(model.fleet, min_failures))
    profile = breaks.thorough()
    top = profile.best(1)
    tau = profile.tau[top]
    try:
        found = _at_breaks(
            model, fixed | {"tau": tau}, breaks.space.params(profile.x[top]), breaks.likelihood
        )
    except EstimationError as error:
        ages = " and ".join(figure(age, 4) for age in tau[0])
        raise EstimationError(f"The likelihood is highest with a break at {ages}. {error}") from None
    allowing = "beta, step and tau" if "step" in model.reported else "beta and tau"
    note = (
        f"The search kept at least {plural(breaks.min_failures, 'failure')} in each segment (min_failures). "
        f"The profile limits of {allowing} allow for the unknown break; standard errors, the level's "
        "limits and the bands of curves take it as known, and are too narrow. A best break is found even "
        "where nothing changed, and then every limit and the trend are too sure: "
        "bayesrepair.mle.change_test() says whether to believe it."
    )
    notes = (*found.notes, note)
    if segments.failures(tau, model.fleet).min() <= breaks.min_failures:
        notes += ("A segment is as small as min_failures allows, so a better break may lie beyond it.",)
    limits, p = _Limits(breaks, profile), found.params
    if "n_expected" in p:  # quicker from the running sums than from every failure
        p = p | {"m_ref": p["n_expected"] * np.exp(-breaks.likelihood.totals(p)[1])}
    return replace(found, params=p, held=("tau",), limit=limits, deviance=limits.deviance, notes=notes)
