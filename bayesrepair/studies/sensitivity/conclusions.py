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
from bayesrepair.fits.fit import fitted
from bayesrepair.studies.sensitivity.alternatives import trend_parameter
from bayesrepair.studies.sensitivity.influence import element_names
from bayesrepair.studies.sensitivity.tipping import conclusion

MOVES = 0.25  # a median that moves by more than this share of its interval depends on the prior
REGRET = 0.05  # so does a plan that costs this much more than another prior's best


def shape_names(post: Posterior) -> list[str]:
    """Return the parameters that describe the whole fleet, apart from the level."""
    return [item.name for item in fitted(post).model.parameters if "system" not in item.dims]


def _with_limits(name: str, values: np.ndarray) -> dict[str, float]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), values.tolist(), strict=True))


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
    plan = None
    for name, post in fits.items():
        summary, rising = post.summary(level), post.trend().probability
        row: dict[str, float | str] = {"trend": conclusion(rising, threshold), "p_rising": rising}
        for label in (label for item in shape_names(post) for label in element_names(post, item)):
            row |= _with_limits(label, summary.loc[label, ["median", "lower", "upper"]].to_numpy())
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


def _range(values: pd.Series) -> str:
    low, high = (figure(value) if np.isfinite(value) else "never" for value in (values.min(), values.max()))
    if low != high and high == "never":
        return f"{low} or later, or never"
    return low if low == high else f"{low} to {high}"


def _series(things: Iterable[object]) -> str:
    items = [str(thing) for thing in things]
    return " and ".join([", ".join(items[:-1]), items[-1]] if len(items) > 1 else items)


class _Conclusion(NamedTuple):
    """One thing that the posteriors conclude, and whether it `moves` with the prior."""

    subject: str
    detail: str
    moves: bool

    def __str__(self) -> str:
        return f"{self.subject} ({self.detail})"


def _conclusions(table: pd.DataFrame, base: Posterior, horizon: float) -> Iterator[_Conclusion]:
    trend, rising = table["trend"], table["p_rising"].dropna()
    if len(rising):
        low, high = percent(rising.min()), percent(rising.max())
        chance = f"probability of a rising rate {low if low == high else f'{low} to {high}'}"
        known = trend[trend != "assumed"]
        differs = known.nunique() > 1
        yield _Conclusion("the trend", chance if differs else f"{known.iloc[0]}; {chance}", differs)
    ahead = span(horizon, base.fleet, bare="time units")
    counts = f"{_range(table['forecast'])} failures in the next {ahead}"
    yield _Conclusion("the forecast", counts, _moves(table, "forecast", count=True))
    if "overhaul_age" in table:
        costly = bool(table["overhaul_regret"].max() > REGRET)
        yield _Conclusion("the overhaul plan", f"best age: {_range(table['overhaul_age'])}", costly)
    model = fitted(base).model
    for name in shape_names(base):
        if name == trend_parameter(model):
            continue
        for label in model.labels(name):
            moves = _moves(table, label)
            if model.reported[name].role == "break":
                yield _Conclusion("the break's position", f"age {_range(table[label])}", moves)
            elif moves:
                yield _Conclusion(label, _range(table[label]), moves)


def judge(table: pd.DataFrame, base: Posterior, horizon: float) -> tuple[bool | None, str]:
    """Say whether the conclusions hold under every prior, and give the verdict in one sentence."""
    found = list(_conclusions(table, base, horizon))
    moving, firm = [item for item in found if item.moves], [item for item in found if not item.moves]
    if len(table) == 1:
        return None, f"Only one set of priors was tried, which gives {_series(firm)}."
    if not moving:
        sets = "both sets" if len(table) == 2 else f"all {len(table)} sets"
        return True, f"No conclusion changes with these priors: {sets} agree on {_series(firm)}."
    rest = f", and matters little for {_series(item.subject for item in firm)}" if firm else ""
    return False, f"The choice of prior changes {_series(moving)}{rest}."
