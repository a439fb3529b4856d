"""The monitor as its user sees it."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import figure, percent, plural
from bayesrepair.data.fleet import Fleet

_MOST_SHOWN = 12
_MOST_LISTED = 5000  # in JSON


@dataclass(frozen=True, eq=False, repr=False)
class Monitor(Result):
    """The latest period beside what was expected of it, and any alerts.

    In each table, a row with no `system` is about all systems, and one with no `mode` about all modes. Where
    groups were monitored, each table also has a column `group`.

    Attributes
    ----------
    alerts : DataFrame
        A row an alert, the least probable first: `system`, `mode`, `observed`, `expected` and `words`. Its
        `kind` is "failures", "cost" or "downtime" for the latest period, "rise" for the CUSUM, or "repeats".
        It counts from `since`: a date, or else a running time from the end of the record. `p` is the
        probability of so high a value, times the number of things that were looked at.
    table : DataFrame
        The latest period's `observed` and `expected` failures: for the fleet, each system, each mode, and
        each mode that a system had. Any recorded `cost` and `downtime` stand beside their expected values.
    history : DataFrame
        The fleet's control chart. Each period has its `start` and `end`, the `observed` and `expected`
        failures, their upper `limit`, and the `cusum`, which gives an alert at 1.
    repeats : DataFrame
        The failures behind any alert of repeats, latest first, each with its `gap` from the one before.
    last : float
        The length of a period, in the fleet's unit.
    period : str
        The latest period, in words.
    """

    fleet: Fleet
    alerts: pd.DataFrame
    table: pd.DataFrame
    history: pd.DataFrame
    repeats: pd.DataFrame
    last: float
    period: str
    false_alarms: float
    seed: int
    by: str | None = None
    notes: tuple[str, ...] = ()

    def _content(self) -> dict[str, Any]:
        return figures(self) | {"table": self.table if len(self.table) <= _MOST_LISTED else totals(self)}

    def _blocks(self) -> list[str | pd.DataFrame]:
        shown = [f"- {words}" for words in self.alerts["words"].head(_MOST_SHOWN)]
        if len(self.alerts) > _MOST_SHOWN:
            shown.append(f"These are the first {_MOST_SHOWN}. The report and the table of alerts have all.")
        return [verdict(self), *shown, *self.notes, f"{promise(self)} The seed is {self.seed}."]


def totals(result: Monitor) -> pd.DataFrame:
    """Return the rows of the table that are about the whole fleet, or whole groups."""
    return result.table[result.table["system"].isna() & result.table["mode"].isna()]


def verdict(result: Monitor) -> str:
    """Say how many alerts there are, and what the period brought."""
    total, count = totals(result).sum(numeric_only=True, min_count=1), len(result.alerts)
    who = "The fleet" if result.by is None else f"The {plural(len(totals(result)), 'group')} by {result.by}"
    said = (
        f"{plural(count, 'alert') if count else 'No alert'} for {result.period}. {who} had "
        f"{plural(int(total['observed']), 'failure')}, against {figure(total['expected'])} expected."
    )
    for name, unit in (("cost", ""), ("downtime", result.table.attrs.get("downtime_unit"))):
        if pd.notna(total.get(name)):
            amount = f"{figure(total[name])} {unit or ''}".rstrip()
            said += f" The {name} was {amount}, against {figure(total[f'expected_{name}'])}."
    return said


def promise(result: Monitor) -> str:
    """Say how often an alert is false."""
    return (
        "Alerts allow for how many things were looked at: in a steady fleet, at most "
        f"{percent(result.false_alarms)} of runs have any."
    )
