"""Refitting under named priors."""

from collections.abc import Mapping

import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, DiagnosticsWarning
from bayesrepair._common.notes import warn
from bayesrepair._common.text import plural
from bayesrepair.bayes.resolve import GivenPriors
from bayesrepair.data.ages import as_span
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import Time
from bayesrepair.decisions.schedule import stream
from bayesrepair.processes.binding import bind
from bayesrepair.processes.process import Process
from bayesrepair.studies.sensitivity import influence
from bayesrepair.studies.sensitivity.alternatives import Refits, alternatives, reweighted, standard
from bayesrepair.studies.sensitivity.conclusions import Questions
from bayesrepair.studies.sensitivity.result import Sensitivity
from bayesrepair.studies.sensitivity.tipping import tipping_point
from bayesrepair.studies.sensitivity.verdict import judge


def _stacked(tables: Mapping[str, pd.DataFrame | None]) -> pd.DataFrame:
    kept = {name: table for name, table in tables.items() if table is not None}
    return pd.concat(kept, names=["prior"]) if kept else pd.DataFrame()


def prior_sensitivity(
    fleet: Fleet,
    process: Process | None = None,
    *,
    priors: Mapping[str, GivenPriors] | None = None,
    add_standard: bool = False,
    horizon: Time | None = None,
    repair_cost: float | None = None,
    overhaul_cost: float | None = None,
    threshold: float = 0.9,
    level: float = 0.9,
    engine: str | None = None,
    draws: int = 1000,
    chains: int = 4,
    tune: int | None = None,
    target_accept: float | None = None,
    seed: int | None = None,
) -> Sensitivity:
    """Refit under several sets of priors, and say whether the conclusions hold under all that the data allow.

    Parameters
    ----------
    fleet : Fleet
        The repair history.
    process : Process, optional
        By default, the power law.
    priors : mapping, optional
        Sets of priors by name; the first is the baseline. A set is a mapping as in `fit`, or one of the
        standard sets "default", "reference", "wider", "narrower", "sceptical" and "wear-out". By
        default, all of those that suit the process.
    add_standard : bool
        Try the standard sets after the ones given.
    horizon : float, optional
        The forecast's running time, in the fleet's unit. By default, half the longest observed age.
    repair_cost, overhaul_cost : float, optional
        With both, the overhaul age is among the conclusions.
    threshold : float
        The probability at which a rising or a falling failure rate counts as established.
    level : float
        The probability of the intervals.
    engine : {"exact", "laplace", "nuts"}, optional
        By default, the first of these that applies.
    draws, chains, tune, target_accept
        As in `fit`.
    seed : int, optional
        The same seed gives the same result.

    Warns
    -----
    DiagnosticsWarning
        If the draws of any fit are in doubt.

    Examples
    --------
    >>> import bayesrepair as br
    >>> result = br.prior_sensitivity(br.datasets.load("crow_three"), seed=1)
    >>> print(result.verdict)
    The choice of prior changes the trend ...
    """
    model, costs = bind(process, fleet), require.costs(repair_cost, overhaul_cost)
    level, seed = require.probability("level", level), require.seed(seed)
    if require.probability("threshold", threshold) <= 0.5:
        raise DataError(f"threshold must lie between 0.5 and 1, such as 0.9; got {threshold!r}.")
    horizon = as_span(fleet, horizon, "horizon")
    horizon = fleet.max_age / 2 if horizon is None else require.number("horizon", horizon, positive=True)
    sets, notes = alternatives(model, priors, add_standard=add_standard)
    sampling = {"draws": draws, "chains": chains, "tune": tune, "target_accept": target_accept}
    refit = Refits(model, engine, seed, sampling)
    fits = {name: refit(each) for name, each in sets.items()}
    base, vague = next(iter(fits.values())), refit(standard("wider", model))

    asked = Questions(horizon, costs, threshold, level, seed)
    every = asked.put_to(fits)
    conflicts = {name: influence.conflict(post, vague) for name, post in fits.items()}
    # Bonferroni's correction, so that a process with many parameters raises no more false alarms.
    table = every.table.assign(conflict_p=[min(x["p_value"].min() * len(x), 1) for x in conflicts.values()])
    table["rejected"] = table["conflict_p"] < influence.CONFLICT
    kept = table.index[~table["rejected"]]
    if table["rejected"].iloc[0] and len(kept):  # regrets are then those of another set's plans
        allowed = asked.put_to({name: fits[name] for name in kept})
    else:
        allowed = every.under(kept)
    robust, verdict = judge(every, allowed, base, asked)
    tipping, by_weight = tipping_point(base, refit, threshold), None
    if weighted := reweighted(sets.values()):
        posts = {weight: refit(priors) for weight, priors in weighted.items()}
        by_weight = asked.put_to(posts).table.rename_axis("weight")

    doubts = [
        f"Under the priors named {name!r}: {' '.join(post.diagnostics.problems)}"
        for name, post in fits.items()
        if not post.diagnostics.ok
    ]
    if others := sum(not post.diagnostics.ok for post in refit.made if post not in fits.values()):
        doubts.append(
            f"The sampler failed its checks in {plural(others, 'further fit')}, made for the tipping point, "
            "the test of conflict or the weight of history. Try more draws, or target_accept=0.99."
        )
    if doubts:
        warn(" ".join(doubts), DiagnosticsWarning)
    if len(fits) == 1:
        notes.append("To compare priors, name a second set or add the standard ones.")
    if not costs:
        notes.append("Give the costs of a repair and of an overhaul to compare the overhaul age as well.")
    curves = {
        name: influence.prior_curve(post, level, require.generator(stream(seed)))
        for name, post in fits.items()
    }
    return Sensitivity(
        verdict=verdict,
        robust=robust,
        table=table,
        power_scaling=_stacked({name: influence.power_scaling(post) for name, post in fits.items()}),
        conflicts=_stacked(conflicts),
        prior_curves=_stacked(curves),
        tipping_point=tipping,
        by_weight=by_weight,
        fits=fits,
        horizon=horizon,
        threshold=threshold,
        level=level,
        seed=seed,
        ok=not doubts,
        notes=(*doubts, *every.notes, *notes),
    )
