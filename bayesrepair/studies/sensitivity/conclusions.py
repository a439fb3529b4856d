"""What each posterior concludes, and whether they agree."""

from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._common.intervals import quantiles
from bayesrepair._common.notes import collecting
from bayesrepair._common.text import figure, percent
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.decisions.forecasts import forecast
from bayesrepair.decisions.overhaul import cost_at, optimal_overhaul
from bayesrepair.decisions.shared import span
from bayesrepair.processes.terms.covariates import round_step
from bayesrepair.studies.sensitivity.alternatives import trend_parameter
from bayesrepair.studies.sensitivity.influence import element_names
from bayesrepair.studies.sensitivity.tipping import conclusion
from bayesrepair.summaries.ratios import covariates_of
from bayesrepair.summaries.systems import compare_systems

MOVES = 0.25  # a median that moves by more than this share of its interval depends on the prior
REGRET = 0.05  # so does a plan that costs this much more than another prior's best
_MOST_WORST = 10  # a ranking is judged by its worst tenth, and by at most this many systems
_MOST_NAMED = 3  # rate ratios that a verdict names one by one


def shape_names(post: Posterior) -> list[str]:
    """Return the parameters that describe the whole fleet, apart from the level."""
    return [item.name for item in post._fitted.model.parameters if "system" not in item.dims]


def _with_limits(name: str, values: np.ndarray) -> dict[str, float]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), values.tolist(), strict=True))


def _ratios(post: Posterior) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each rate ratio's label and draws, for the same increase as in `rate_ratios`."""
    covariates = covariates_of(post)
    for j, regressor in enumerate(covariates.regressors if covariates else ()):
        step = round_step(regressor)
        label = regressor.label if step == 1 else f"{regressor.label} +{step:g}"
        yield label, np.exp(post._fitted.params["effect"][:, j] * step / regressor.sd)


def _ranking(own: pd.Series, first: pd.Series) -> dict[str, float | str]:
    """Compare two rankings of the systems' estimates, each worst first.

    Systems that are nearly tied change places by chance, so this measures what the change would cost.
    """
    size = min(max(len(own) // 10, 1), _MOST_WORST)
    missed = 1 - own[first.index[:size]].sum() / own.iloc[:size].sum()
    return {"worst_system": own.index[0], "ranking_regret": max(float(missed), 0.0)}


def tabulate(
    fits: Mapping[str, Posterior],
    horizon: float,
    costs: tuple[float, float] | None,
    threshold: float,
    level: float,
    seed: int,
) -> tuple[pd.DataFrame, list[str]]:
    """Return a row of conclusions for each posterior, with the cautions that apply to the first."""
    rows: dict[str, dict[str, float | str]] = {}
    notes: list[str] = []
    plan = ranking = None
    for name, post in fits.items():
        summary, rising = post.summary(level), post.trend().probability
        row: dict[str, float | str] = {"trend": conclusion(rising, threshold), "p_rising": rising}
        for label in (label for item in shape_names(post) for label in element_names(post, item)):
            row |= _with_limits(label, summary.loc[label, ["median", "lower", "upper"]].to_numpy())
        for label, ratio in _ratios(post):
            row |= _with_limits(f"rate_ratio[{label}]", quantiles(ratio, level))
            row[f"p_higher[{label}]"] = float((ratio > 1).mean())
        if post._fitted.model.whole_systems and post.fleet.n_systems > 1:
            estimates = compare_systems(post).table["estimate"]
            ranking = estimates if ranking is None else ranking
            row |= _ranking(estimates, ranking)
        with collecting():
            future = forecast(post, horizon, seed=seed)
        row |= _with_limits("forecast", quantiles(future.total.values.ravel(), level, whole=True))
        if not rows:
            notes += future.notes
        if costs:
            best = optimal_overhaul(post, *costs)
            plan = plan or best
            followed = cost_at(best, plan.age) if rows else best.cost_rate
            row |= {
                "overhaul_age": best.age,
                "p_never_pays": best.probability_never,
                "overhaul_regret": max(float(followed) / best.cost_rate - 1, 0.0),
            }
        rows[name] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("prior"), notes


def _moves(table: pd.DataFrame, name: str, count: bool = False) -> bool:
    first = table.iloc[0]
    width = first[f"{name}_upper"] - first[f"{name}_lower"]
    # A count's interval can be wide enough to hide any move, and its median jumps by 1 through chance.
    allowed = max(MOVES * min(width, first[name]), 1) if count else MOVES * width
    return bool((table[name] - first[name]).abs().max() > allowed)


def spanned(values: pd.Series) -> str:
    """Give the least and the greatest value in words."""
    low, high = (figure(value) if np.isfinite(value) else "never" for value in (values.min(), values.max()))
    if low != high and high == "never":
        return f"{low} or later, or never"
    return low if low == high else f"{low} to {high}"


def _series(things: Iterable[object], word: str = "and") -> str:
    items = [str(thing) for thing in things]
    return f" {word} ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


class _Conclusion(NamedTuple):
    """One thing that the posteriors conclude, and whether it `moves` with the prior."""

    subject: str
    detail: str
    moves: bool

    def __str__(self) -> str:
        return f"{self.subject} ({self.detail})"


def _on_ratios(table: pd.DataFrame, base: Posterior, threshold: float) -> Iterator[_Conclusion]:
    found = []
    for label, _ in _ratios(base):
        name, higher = f"rate_ratio[{label}]", table[f"p_higher[{label}]"]
        detail, moves = (
            spanned(table[name]),
            _moves(np.log(table[[name, f"{name}_lower", f"{name}_upper"]]), name),
        )
        if higher.map(lambda p: conclusion(p, threshold)).nunique() > 1:
            detail += f"; probability above 1: {percent(higher.min())} to {percent(higher.max())}"
            moves = True
        found.append(_Conclusion(f"the rate ratio for {label}", detail, moves))
    for moves in (True, False):
        alike = [item for item in found if item.moves == moves]
        if len(alike) > _MOST_NAMED:
            alike = [_Conclusion(f"{len(alike)} rate ratios", "see the table", moves)]
        yield from alike


def _conclusions(
    table: pd.DataFrame, base: Posterior, horizon: float, threshold: float
) -> Iterator[_Conclusion]:
    trend, rising = table["trend"], table["p_rising"].dropna()
    if len(rising):
        low, high = percent(rising.min()), percent(rising.max())
        chance = f"probability of a rising rate {low if low == high else f'{low} to {high}'}"
        known = trend[trend != "assumed"]
        differs = known.nunique() > 1
        yield _Conclusion("the trend", chance if differs else f"{known.iloc[0]}; {chance}", differs)
    ahead = span(horizon, base.fleet, bare="time units")
    counts = f"{spanned(table['forecast'])} failures in the next {ahead}"
    yield _Conclusion("the forecast", counts, _moves(table, "forecast", count=True))
    if "overhaul_age" in table:
        costly = bool(table["overhaul_regret"].max() > REGRET)
        yield _Conclusion("the overhaul plan", f"best age: {spanned(table['overhaul_age'])}", costly)
    yield from _on_ratios(table, base, threshold)
    if "worst_system" in table:
        worst = _series(table["worst_system"].unique(), "or")
        yield _Conclusion("the ranking of systems", f"worst: {worst}", table["ranking_regret"].max() > REGRET)
    model = base._fitted.model
    for name in shape_names(base):
        if name == trend_parameter(model) or (name == "effect" and covariates_of(base)):
            continue
        for label in model.reported.labels(name):
            moves = _moves(table, label)
            if model.reported[name].role == "break":
                yield _Conclusion("the break's position", f"age {spanned(table[label])}", moves)
            elif moves:
                yield _Conclusion(label, spanned(table[label]), moves)


def _agreement(found: list[_Conclusion], names: pd.Index, tried: int) -> tuple[bool | None, str]:
    """Say whether the sets of priors with these names agree, of the number that were tried."""
    moving, firm = [item for item in found if item.moves], [item for item in found if not item.moves]
    sets, which = len(names), " that the data allow" if len(names) < tried else ""
    if sets == 1:
        only = f"the set named {names[0]!r} is allowed" if which else "one set of priors was tried"
        return None, f"only {only}, which gives {_series(firm)}"
    if not moving:
        named = f"both sets{which}" if sets == 2 else f"all {sets} sets{which}"
        return True, f"no conclusion changes with these priors: {named} agree on {_series(firm)}"
    rest = f", and matters little for {_series(item.subject for item in firm)}" if firm else ""
    return False, f"the choice of prior changes {_series(moving)}{rest}"


def judge(
    table: pd.DataFrame, allowed: pd.DataFrame, base: Posterior, horizon: float, threshold: float
) -> tuple[bool | None, str]:
    """Say whether the conclusions hold under every set of priors that the data allow, and give the verdict.

    `table` has a row for every set, and `allowed` for those that the data do not reject.
    """
    rejected = [repr(name) for name in table.index if name not in allowed.index]
    if allowed.empty:
        return None, (
            f"The data reject every set of priors that was tried ({_series(rejected)}), so no conclusion "
            "can be drawn: try wider priors, or add the standard sets."
        )
    found = list(_conclusions(allowed, base, horizon, threshold))
    robust, verdict = _agreement(found, allowed.index, len(table))
    if table.index[0] in allowed.index:
        aside = (
            f"; the data reject the priors named {_series(rejected)}, which do not count" if rejected else ""
        )
        return robust, f"{verdict[0].upper()}{verdict[1:]}{aside}."
    # Whoever gave the baseline would have reported its conclusions, so what it gets wrong leads.
    pair = _conclusions(table.loc[[table.index[0], allowed.index[0]]], base, horizon, threshold)
    changed = [item.subject for item in pair if item.moves]
    harm = f"which changes {_series(changed)}" if changed else "though it changes no conclusion"
    others = f" They reject {_series(rejected[1:])} too." if rejected[1:] else ""
    lead = f"The data reject the baseline, {rejected[0]}, {harm}.{others}"
    return False if changed else robust, f"{lead} Otherwise, {verdict}."
