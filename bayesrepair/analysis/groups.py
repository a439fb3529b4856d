"""One analysis for each class of asset or site, and their ranking."""

import warnings
from collections.abc import Iterable
from concurrent.futures import Executor
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError, EstimationError, listing
from bayesrepair._common.execution import run_all
from bayesrepair._common.intervals import quantiles
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import estimate, percent, plural
from bayesrepair.analysis.evidence import Judged, Settings, gather
from bayesrepair.analysis.findings import SETTLE_DOUBTS, SURE, actions, answers, assumptions, doubts
from bayesrepair.analysis.period import closed_on, dates_covered, running_between
from bayesrepair.data.ages import has_dates
from bayesrepair.data.by_period import BLANK, group_labels
from bayesrepair.data.fleet import Fleet, headline
from bayesrepair.decisions.periods import is_date
from bayesrepair.decisions.shared import span

_MOST_ROWS = 15
_MOST_ADVISED = 3  # groups from the top of the ranking
_BOUNDS = ("forecast", "lower", "upper")
_COLUMNS = (
    "systems",
    "failures",
    *_BOUNDS,
    "per_system",
    "cost",
    "availability",
    "p_worse",
    "beta",
    "fits",
    "held",
    "alert",
)
Answers = dict[str, tuple[str, ...]]


class _Outcome(NamedTuple):
    """What is kept of a group's analysis. Its draws stay behind, as groups may be many."""

    row: dict[str, Any]
    answers: Answers
    actions: tuple[str, ...] = ()
    alerted: bool = False  # whether it has an alert of any kind
    expected: float = 0  # failures to come
    ok: bool = True


@dataclass(frozen=True, eq=False, repr=False)
class GroupAnalysis(Result):
    """The groups of a fleet, each analysed alone, from the one that will cost most or fail most.

    Attributes
    ----------
    table : DataFrame
        A row for each group: its `systems` and past `failures`; the `forecast` with its `lower` and `upper`
        bounds, and `per_system`; the expected `cost` and `availability`, if the data have them; `p_worse`,
        the probability that it is getting worse; the power law's `beta`, and whether it `fits`; the share of
        back-tests that `held`; whether the monitor gives an `alert` on its failures as a whole, allowing for
        the number of groups; and a `note` on a group that has no answer or failed a check.
    answers : dict
        For each group, the sentences under each question.
    horizon : float, date or duration
        The period that is forecast, which is the same for all.
    ok : bool
        False if any group's computation failed a check.
    """

    fleet: Fleet
    by: str
    table: pd.DataFrame
    answers: dict[Any, Answers]
    horizon: Any
    level: float
    seed: int
    ok: bool
    _outcomes: dict[Any, _Outcome]  # in the order of the table

    @property
    def findings(self) -> tuple[str, ...]:
        """What the ranking shows, in sentences."""
        done = self.table.dropna(subset="forecast")
        lines = []
        if len(done):
            first, by_cost = done.iloc[0], ranked_by(self.table) == "cost"
            period = (
                f"the next {span(self.horizon, self.fleet, bare='time units')}"
                if np.isreal(self.horizon)
                else f"the time to {str(self.horizon)[:10]}"
            )
            count = estimate(first["forecast"], first["lower"], first["upper"], self.level)
            said = (
                f"Of {plural(len(self.table), 'group')} by {self.by}, {str(first.name)!r} comes first for "
                f"{period}, with {count} failures"
            )
            # Shares come from means: the median of a small group's failures is often 0.
            means = done["cost"] if by_cost else pd.Series([x.expected for x in self._outcomes.values()])
            if means.sum() > 0:
                part = percent(means.iloc[0] / means.sum())
                said += f" and {part} of all the {'cost' if by_cost else 'failures'} to come"
            lines.append(f"{said}.")
            lines += _worsening(done)
            if others := [
                name for name, x in self._outcomes.items() if x.alerted and not done["alert"][name]
            ]:
                lines.append(f"There are alerts on single systems, modes or repairs in {_listed(others)}.")
        if len(noted := self.table.index[self.table["note"] != ""]):
            lines.append(f"See the note on {_listed(noted)}.")
        return (*lines, *assumptions(self.fleet))

    def _content(self) -> dict[str, Any]:
        return figures(self, "findings")

    def _closing(self) -> list[str]:
        return []  # the findings hold the notes

    def _blocks(self) -> list[str | pd.DataFrame]:
        table, notes = self.table.head(_MOST_ROWS), self.table["note"][self.table["note"] != ""]
        more = f"These are the first {_MOST_ROWS} groups. The report and the table have all."
        return [
            headline(self.fleet),
            *self.findings,
            rounded(table),
            *([more] if len(self.table) > _MOST_ROWS else []),
            *(f"{name}: {note}" for name, note in notes.head(5).items()),
            f"lower and upper bound a {100 * self.level:g}% interval. The seed is {self.seed}.",
        ]


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Return the figures of the table of groups, as they are shown."""
    return table.drop(columns="note").dropna(axis=1, how="all").round({"p_worse": 2, "beta": 2, "held": 2})


def ranked_by(table: pd.DataFrame) -> str:
    """Return the column that orders the groups: cost only if all that failed have one, or some would sink."""
    failed = table["cost"][table["forecast"].notna() & (table["failures"] > 0)]
    return "cost" if len(failed) and failed.notna().all() else "forecast"


def _listed(names: Iterable[Any]) -> str:
    return listing((repr(str(name)) for name in names), 5)


def _worsening(table: pd.DataFrame) -> list[str]:
    """Name the groups that are getting worse. Among many, some look so by chance, so the bar rises."""
    chance, risen = table["p_worse"].dropna(), table.index[table["alert"]]
    clear = chance[chance >= 1 - (1 - SURE) / max(len(chance), 1)].sort_values(ascending=False, kind="stable")
    lately = [f"Failures have lately risen in {_listed(risen)}."] if len(risen) else []
    if len(clear):
        return [
            f"Clearly getting worse, even allowing for the number of groups: {_listed(clear.index)}.",
            *lately,
        ]
    none = "no other" if lately else "none"
    return [*lately, f"Allowing for the number of groups, {none} is clearly getting worse."]


def group_actions(result: GroupAnalysis) -> tuple[list[str], dict[Any, tuple[str, ...]]]:
    """Return what to do first, which is for the groups that lead or have an alert; and each group's own."""
    own = {name: outcome.actions for name, outcome in result._outcomes.items()}
    first = [SETTLE_DOUBTS] if doubts(result.fleet) else []
    for place, (name, outcome) in enumerate(result._outcomes.items()):
        if place < _MOST_ADVISED or outcome.alerted:
            first += [f"{result.by} {name}: {action}" for action in outcome.actions]
    return first, own


def _one(
    fleet: Fleet | None, horizon: Any, settings: Settings, log: tuple[Any, Any] | None, groups: int
) -> _Outcome:
    """Analyse one of so many `groups`. `log` is the first and the last moment of a dated fleet's record."""
    if fleet is None:
        return _Outcome({"systems": 0, "failures": 0, "note": "It has no systems."}, {})
    row: dict[str, Any] = {"systems": fleet.n_systems, "failures": fleet.n_failures}
    level, idle = settings.level, "All its systems are retired."
    if log:
        first, today = log
        if len(fleet.retired) < fleet.n_systems and (closed := closed_on(fleet, today, today - first)):
            fleet = replace(fleet, retired=fleet.systems)
            idle = f"Its records stop on {closed}, so it is taken to be closed."
        # A forecast to a date runs from the end of each record, and all groups must have the same period.
        if is_date(horizon):
            horizon = running_between(fleet, today, horizon) or horizon
    try:
        evidence = gather(fleet, horizon, settings, progress=False, rivals=False)
        found = Judged(evidence)
        said, advice = answers(found), tuple(actions(found, groups))
    except (DataError, EstimationError) as error:
        return _Outcome(row | {"note": str(error)}, {})
    except Exception as error:  # whatever one group's data provoke, the others still get their answers
        return _Outcome(
            row | {"note": f"Its analysis failed ({type(error).__name__}: {error})."}, {}, ok=False
        )
    total = evidence.forecast.total.values.ravel()
    row |= dict(zip(_BOUNDS, quantiles(total, level, whole=True), strict=True))
    row |= {
        "per_system": row["forecast"] / len(found.schedule.system),
        "cost": evidence.budget and evidence.budget.expected,
        "availability": evidence.availability and float(evidence.availability.draws.median()),
        "held": evidence.backtest and evidence.backtest.table.loc["outlook", "held"],
        "alert": found.surge and found.surge.p,
        "note": "" if evidence.ok else "Its β failed a check of the computation.",
    }
    expected = 0.0 if found.all_retired else float(found.schedule.expected.sum())
    if found.all_retired:
        row |= dict.fromkeys((*_BOUNDS, "per_system"), 0) | {"availability": None}
        row |= {"cost": evidence.budget and 0, "note": f"{idle} {row['note']}".strip()}
    if fleet.n_failures and not evidence.posterior.trend().between_systems:
        row |= {"p_worse": found.rising, "beta": found.beta[0], "fits": not found.misfits}
    return _Outcome(row, said, advice, not found.alerts_among(groups).empty, expected, evidence.ok)


def analyse_groups(
    fleet: Fleet,
    by: str,
    horizon: Any,
    settings: Settings,
    executor: Executor | None,
    progress: bool | None,
) -> GroupAnalysis:
    """Analyse each group with one seed, so that neither the others nor the executor sway its answer."""
    labels, bare = group_labels(fleet, by), replace(fleet, notes=())
    members: dict[Any, list[str]] = {name: [] for name in getattr(labels.dtype, "categories", ())}
    for system, label in zip(fleet.systems, labels.astype(object).where(labels.notna(), BLANK), strict=True):
        members.setdefault(label, []).append(system)
    # A blank cell makes floats of a column of years.
    members = {int(x) if isinstance(x, float) and x.is_integer() else x: own for x, own in members.items()}
    log = dates_covered(fleet) if has_dates(fleet) else None
    tasks = (
        (bare.select(names) if names else None, horizon, settings, log, len(members))
        for names in members.values()
    )
    # pandas and ArviZ save and restore the warning filters, which threads can leave half restored.
    with warnings.catch_warnings() if executor else nullcontext():
        outcomes = dict(
            zip(members, run_all(_one, tasks, len(members), executor, progress, "Groups"), strict=True)
        )
    # The index becomes a column in JSON and CSV, so it cannot share a column's name.
    heading = f"{by}_group" if str(by) in (*_COLUMNS, "note") else str(by)
    index = pd.Index(list(members), name=heading, tupleize_cols=False)
    table = pd.DataFrame([item.row for item in outcomes.values()], index, [*_COLUMNS, "note"])
    table = table.astype(dict.fromkeys(set(_COLUMNS[2:]) - {"fits"}, float))
    table["alert"] = table["alert"] * len(table) <= 1 - SURE  # until here, it is a p-value
    table = table.sort_values([ranked_by(table), "forecast"], ascending=False, kind="stable")
    outcomes = {name: outcomes[name] for name in table.index}
    said, ok = {name: x.answers for name, x in outcomes.items()}, all(x.ok for x in outcomes.values())
    return GroupAnalysis(fleet, str(by), table, said, horizon, settings.level, settings.seed, ok, outcomes)
