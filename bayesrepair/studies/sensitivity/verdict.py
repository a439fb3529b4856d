"""Whether the posteriors' conclusions agree, in words."""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._common.text import capitalised, figure, joined, percent
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.decisions.shared import span
from bayesrepair.studies.sensitivity.alternatives import trend_parameter
from bayesrepair.studies.sensitivity.conclusions import Conclusions, Questions, ratio_draws, shape_draws
from bayesrepair.summaries.ratios import covariates_of

MOVES = 0.25  # a median that moves by more than this share of its interval depends on the prior
REGRET = 0.05  # so does a plan that costs this much more than another prior's best
_MOST_NAMED = 3  # rate ratios that a verdict names one by one


class _Outcome(IntEnum):
    """What the choice of prior does to a conclusion. It is `CLOSE` if other draws could decide either way."""

    HOLDS = 0
    CLOSE = 1
    CHANGES = 2

    @classmethod
    def of(cls, least: float, most: float, limit: float) -> "_Outcome":
        """Compare a change that lies between `least` and `most` with the greatest that does not matter."""
        if least > limit:
            return cls.CHANGES
        return cls.CLOSE if most > limit else cls.HOLDS


class _Finding(NamedTuple):
    """One thing that the posteriors conclude."""

    subject: str
    detail: str
    outcome: _Outcome

    def __str__(self) -> str:
        return f"{self.subject} ({self.detail})"


def spanned(values: pd.Series) -> str:
    """Give the least and the greatest value in words."""
    low, high = (figure(value) if np.isfinite(value) else "never" for value in (values.min(), values.max()))
    if low != high and high == "never":
        return f"{low} or later, or never"
    return low if low == high else f"{low} to {high}"


def _chances(values: pd.Series) -> str:
    return " to ".join(dict.fromkeys([percent(values.min()), percent(values.max())]))


def _on_median(found: Conclusions, name: str, scale: str = "linear") -> _Outcome:
    """Judge how far a median moves from the baseline's, on a "linear", "log" or "count" scale."""
    interval = found.table.iloc[0][[f"{name}_lower", f"{name}_upper"]]
    interval, least, most = (x.to_numpy(float) for x in (interval, found.least[name], found.most[name]))
    if scale == "log":
        interval, least, most = np.log(interval), np.log(least), np.log(most)
    limit = MOVES * (interval[1] - interval[0])
    if scale == "count":  # its interval can be wide enough to hide any move, and one failure never matters
        limit = max(min(limit, MOVES * (least[0] + most[0]) / 2), 1)
    surely = np.maximum(least[1:] - most[0], least[0] - most[1:])
    possibly = np.maximum(most[1:] - least[0], most[0] - least[1:])
    return _Outcome.of(surely.max(initial=0), possibly.max(initial=0), limit)


def _on_probability(found: Conclusions, name: str, threshold: float) -> _Outcome:
    """Judge whether all sets put a probability on the same side of `threshold`, and of its complement."""
    # For each set: 1 if it is established, -1 if the opposite is, and 0 if neither.
    least, most = (
        (x >= threshold).astype(int) - (x <= 1 - threshold).astype(int)
        for x in (found.least[name].dropna(), found.most[name].dropna())
    )
    if len(least) == 1:
        return _Outcome.HOLDS
    return _Outcome.of(least.max() - most.min(), most.max() - least.min(), 0)


def _on_regret(regret: pd.Series) -> _Outcome:
    return _Outcome.CHANGES if regret.max() > REGRET else _Outcome.HOLDS


def _on_ratios(found: Conclusions, base: Posterior, threshold: float) -> Iterator[_Finding]:
    findings = []
    for label, _ in ratio_draws(base):
        ratio, higher = f"rate_ratio[{label}]", f"p_higher[{label}]"
        detail, side = spanned(found.table[ratio]), _on_probability(found, higher, threshold)
        if side != _Outcome.HOLDS:
            detail += f"; probability above 1: {_chances(found.table[higher])}"
        outcome = max(side, _on_median(found, ratio, "log"))
        findings.append(_Finding(f"the rate ratio for {label}", detail, outcome))
    for outcome in _Outcome:
        alike = [item for item in findings if item.outcome == outcome]
        if len(alike) > _MOST_NAMED:
            alike = [_Finding(f"{len(alike)} rate ratios", "see the table", outcome)]
        yield from alike


def _findings(found: Conclusions, base: Posterior, asked: Questions) -> Iterator[_Finding]:
    table, model = found.table, base._fitted.model
    if len(estimated := table[table["p_rising"].notna()]):
        outcome = _on_probability(found, "p_rising", asked.threshold)
        detail = f"probability of a rising rate {_chances(estimated['p_rising'])}"
        if outcome == _Outcome.HOLDS:
            detail = f"{estimated['trend'].iloc[0]}; {detail}"
        yield _Finding("the trend", detail, outcome)
    ahead = span(asked.horizon, base.fleet, bare="time units")
    counts = f"{spanned(table['forecast'])} failures in the next {ahead}"
    yield _Finding("the forecast", counts, _on_median(found, "forecast", "count"))
    if "overhaul_age" in table:
        ages = f"best age: {spanned(table['overhaul_age'])}"
        yield _Finding("the overhaul plan", ages, _on_regret(table["overhaul_regret"]))
    yield from _on_ratios(found, base, asked.threshold)
    if "worst_system" in table:
        worst = f"worst: {joined(table['worst_system'].unique(), 'or')}"
        yield _Finding("the ranking of systems", worst, _on_regret(table["ranking_regret"]))
    for name, label, _ in shape_draws(base):
        if name == trend_parameter(model) or (name == "effect" and covariates_of(base)):
            continue  # these were judged above
        outcome = _on_median(found, label)
        if model.reported[name].role == "break":
            yield _Finding("the break's position", f"age {spanned(table[label])}", outcome)
        elif outcome != _Outcome.HOLDS:
            yield _Finding(label, spanned(table[label]), outcome)


def _agreement(findings: list[_Finding], names: pd.Index, tried: int) -> tuple[bool | None, str]:
    """Say whether the sets of priors with these names agree, of the number that were tried."""
    firm, close, moving = ([item for item in findings if item.outcome == outcome] for outcome in _Outcome)
    sets, which = len(names), " that the data allow" if len(names) < tried else ""
    if sets == 1:
        only = f"the set named {names[0]!r} is allowed" if which else "one set of priors was tried"
        return None, f"only {only}, which gives {joined(firm)}"
    doubt = f"; the change in {joined(close)} is on the border of what matters" if close else ""
    if moving:
        rest = f", and matters little for {joined(item.subject for item in firm)}" if firm else ""
        return False, f"the choice of prior changes {joined(moving)}{rest}{doubt}"
    named = "both sets" if sets == 2 else f"all {sets} sets"
    agreed = f": {named}{which} agree on {joined(firm)}" if firm else ""
    if close:
        return None, f"no conclusion clearly changes with these priors{agreed}{doubt}"
    return True, f"no conclusion changes with these priors{agreed}"


def judge(
    every: Conclusions, allowed: Conclusions, base: Posterior, asked: Questions
) -> tuple[bool | None, str]:
    """Say whether the conclusions hold under every set of priors that the data allow, and give the verdict.

    `every` has a row for each set, and `allowed` for those that the data do not reject.
    """
    names, kept = every.table.index, allowed.table.index
    rejected = [repr(name) for name in names if name not in kept]
    if kept.empty:
        return None, (
            f"The data reject every set of priors that was tried ({joined(rejected)}), so no conclusion "
            "can be drawn: try wider priors, or add the standard sets."
        )
    robust, verdict = _agreement(list(_findings(allowed, base, asked)), kept, len(names))
    if names[0] in kept:
        if rejected:
            verdict += f"; the data reject the priors named {joined(rejected)}, which do not count"
        return robust, f"{capitalised(verdict)}."
    # Whoever gave the baseline would have reported its conclusions, so what it gets wrong leads.
    pair = list(_findings(every.under([names[0], kept[0]]), base, asked))
    harm = "though it changes no conclusion"
    if changed := [item.subject for item in pair if item.outcome == _Outcome.CHANGES]:
        robust, harm = False, f"which changes {joined(changed)}"
    elif close := [item.subject for item in pair if item.outcome == _Outcome.CLOSE]:
        robust, harm = (None if robust else robust), f"which may change {joined(close, 'or')}"
    others = f" They reject {joined(rejected[1:])} too." if rejected[1:] else ""
    return robust, f"The data reject the baseline, {rejected[0]}, {harm}.{others} Otherwise, {verdict}."
