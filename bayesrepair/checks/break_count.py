"""The posterior probability of 0, 1 and 2 breaks, and how much of it is the prior's."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import percent, plural
from bayesrepair.bayes.breaks.cells import divide
from bayesrepair.bayes.breaks.moves import Proposal
from bayesrepair.bayes.breaks.target import BreakPosterior
from bayesrepair.bayes.resolve import GivenPriors, Priors, resolve
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.baselines.break_likelihood import BreakLikelihood
from bayesrepair.processes.baselines.piecewise import Piecewise, PiecewiseModel
from bayesrepair.processes.binding import bind
from bayesrepair.processes.level import with_mtbf
from bayesrepair.processes.model import model_for
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Fixed, LogNormal, Prior

_PROPOSALS = 40_000  # for each marginal likelihood
_WIDTHS = {"narrow": 0.5, "wide": 2.0}
_SURE = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class BreakProbabilities(Result):
    """How many breaks there are.

    Attributes
    ----------
    table : DataFrame
        For 0, 1 and 2 `breaks`: the `prior` and posterior `probability`; the `log_bayes_factor` against no
        break, with its Monte Carlo `error`; and the probability if the priors on `beta` and `step` were half
        as wide on the log scale (`narrow`) or twice as wide (`wide`).
    fleet : Fleet
    join : str
    priors : dict
        Every prior that was used, defaults included.
    seed : int
    """

    table: pd.DataFrame
    fleet: Fleet
    join: str
    priors: Priors
    seed: int

    @property
    def probability(self) -> float:
        """The posterior probability of at least one break."""
        return float(self.table["probability"].iloc[1:].sum())

    def _content(self) -> dict[str, Any]:
        return figures(self, "probability")

    def _blocks(self) -> list[str | pd.DataFrame]:
        table, chance = self.table, self.probability
        verdict = "The data do not settle whether the failure pattern changed"
        if chance >= _SURE:
            verdict = f"The failure pattern {'almost certainly' if chance > 0.995 else 'probably'} changed"
        elif chance <= 1 - _SURE:
            verdict = "The failure pattern probably did not change"
        best, views = int(table["probability"].argmax()), table[["probability", *_WIDTHS]]
        narrow, wide = (percent(1 - table[name].iloc[0]) for name in _WIDTHS)
        sides = {(none <= 1 - _SURE, none >= _SURE) for none in views.iloc[0]}
        rests = []
        if len(sides) > 1:
            rests.append("whether there is a break")
        if views.idxmax().nunique() > 1:
            rests.append("the likeliest number")
        priors = "; ".join(f"{name} ~ {prior!r}" for name, prior in self.priors.items())
        dependence = f"So the prior sways {' and '.join(rests)}." if rests else "The conclusion is the same."
        return [
            f"{verdict}: the probability of a break is {percent(chance)}, against "
            f"{percent(1 - table['prior'].iloc[0])} before the data. The likeliest number is "
            f"{plural(best, 'break') if best else 'none'} ({percent(table['probability'].iloc[best])}).",
            "This depends on how large a change the priors expect. If they were half as wide, the "
            f"probability of a break would be {narrow}, and if twice as wide, {wide}. {dependence}",
            table.round(4),
            f"The join is {self.join}. Priors: {priors}. The seed is {self.seed}.",
        ]


def _stretched(prior: Prior | tuple[Prior, ...], factor: float) -> Prior:
    """Return the lognormal with this prior's median and a multiple of its spread."""
    assert isinstance(prior, Prior)
    if isinstance(prior, Fixed):
        return prior
    low, middle, high = np.log(prior_math.quantile(prior, special.ndtr([-1, 0, 1])))
    return LogNormal(middle, factor * (high - low) / 2)


def _evidence(model: PiecewiseModel, priors: Priors, rng: np.random.Generator) -> np.ndarray:
    """Return the log marginal likelihoods of 0, 1 and 2 breaks, and their standard errors: (2, 3)."""
    scale, beta = model.ref_age, priors["beta"]
    assert isinstance(beta, Prior)
    # One power law is a piecewise one whose break comes after all that the likelihood sees.
    no_break = Piecewise([max(scale, model.fleet.max_age)], ref_age=scale)
    one_shape = {name: prior for name, prior in priors.items() if name != "step"} | {"beta": (beta, Fixed(1))}
    cases = [(no_break, one_shape)]
    cases += [(Piecewise(n_breaks=n, join=model.process.join, ref_age=scale), priors) for n in (1, 2)]
    found = []
    for process, given in cases:
        bound = with_mtbf(model_for(process, model.fleet), given)  # `bind` would refuse the first
        likelihood = BreakLikelihood.of(bound)
        found.append(Proposal(divide(BreakPosterior(likelihood, given))).evidence(_PROPOSALS, rng))
    return np.array(found).T


def break_probabilities(
    fleet: Fleet,
    *,
    join: str = "continuous",
    priors: GivenPriors = None,
    prior_probabilities: Sequence[float] = (0.5, 0.25, 0.25),
    ref_age: float | None = None,
    seed: int | None = None,
) -> BreakProbabilities:
    """Return the posterior probability of 0, 1 and 2 breaks at unknown ages, from marginal likelihoods.

    Parameters
    ----------
    fleet : Fleet
        The repair history.
    join : {"continuous", "jump"}
        As in `Piecewise`.
    priors : mapping, optional
        As in `bayesrepair.fit`, but one prior for a name, which serves every segment or break.
    prior_probabilities : three floats
        Of 0, 1 and 2 breaks, or weights in that proportion. By default, even odds on there being any.
    ref_age : float, optional
        The age to which a prior on `m_ref` refers.
    seed : int, optional
        For the importance sampling that corrects the quadrature.
    """
    model = bind(Piecewise(join=join, ref_age=ref_age), fleet)
    weights = require.numbers("prior_probabilities", prior_probabilities)
    if weights.shape != (3,) or np.count_nonzero(weights) < 2:
        raise DataError(
            "prior_probabilities needs three numbers, for 0, 1 and 2 breaks, of which at least two are "
            f"above 0; got {prior_probabilities!r}."
        )
    resolved = resolve(model, priors)
    if lists := [name for name, prior in resolved.items() if isinstance(prior, tuple)]:
        raise DataError(
            f"Prior on {lists[0]}: give one prior, not a list, since the number of breaks varies."
        )
    if isinstance(resolved["tau"], Fixed):
        raise DataError(
            "Prior on tau: give a range of ages. For a known break, use mle.change_test or compare."
        )
    seed = require.seed(seed)
    rng, prior = require.generator(seed), weights / weights.sum()
    log_prior = np.array([math.log(share) if share else -math.inf for share in prior])
    evidence, error = _evidence(model, resolved, rng)
    table = {"prior": prior, "probability": special.softmax(log_prior + evidence)}
    table |= {"log_bayes_factor": evidence - evidence[0], "error": np.r_[0, np.hypot(error[1:], error[0])]}
    for column, factor in _WIDTHS.items():
        other = {name: _stretched(resolved[name], factor) for name in ("beta", "step") if name in resolved}
        table[column] = special.softmax(log_prior + _evidence(model, resolved | other, rng)[0])
    return BreakProbabilities(pd.DataFrame(table).rename_axis("breaks"), fleet, join, resolved, seed)
