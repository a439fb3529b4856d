"""The plain record behind an analysis, in the words and figures of a report."""

import numpy as np
import pandas as pd

from bayesrepair._common.text import figure, plural
from bayesrepair.analysis.period import dates_covered, round_down
from bayesrepair.data import ages
from bayesrepair.data.fleet import Fleet, headline
from bayesrepair.decisions.forecasts import Forecast
from bayesrepair.decisions.repairs import has_values

_MOST_ROWS, _MOST_BARS = 15, 24
_SLIVER = 0.05  # of a period, as when a record begins on the last day of a year
_DAYS = {"day": 1, "week": 7, "month": 30.4, "quarter": 91.3}


def covered(fleet: Fleet) -> str:
    """Say what the record covers, and in which currency."""
    said = headline(fleet)
    if ages.has_dates(fleet):
        first, last = (moment.astype("M8[D]") for moment in dates_covered(fleet))
        said = f"{plural(fleet.n_systems, 'system')} and {plural(fleet.n_failures, 'failure')}"
        said += f", from {first} to {last}."
    if has_values(fleet._records.failures.cost):
        said += f" Costs are in {fleet.currency or 'the currency of the records'}."
    return said


def amounts(value: float) -> str:
    """Write a figure of a table: whole if it is large, and blank if it is missing."""
    return "" if pd.isna(value) else f"{value:,.0f}" if abs(value) >= 100 else figure(value)


def _worded(table: pd.DataFrame, fleet: Fleet) -> pd.DataFrame:
    """Give the columns of `Fleet.by_period` plain headings with units, and leave out the empty ones."""
    unit, down = ages.time_unit(fleet), ages.downtime_as_age(fleet)[1]
    if down == "days" and table["mttr"].median() < 2:  # repairs of some hours read badly in days
        table, down = table.assign(downtime=24 * table["downtime"], mttr=24 * table["mttr"]), "hours"
    columns = {
        "failures": ("Failures", None),
        "mtbf": ("Mean time between failures", unit),
        "cost": ("Cost", fleet.currency),
        "downtime": ("Downtime", down),
        "mttr": ("Mean time to repair", down),
    }
    headings = {name: f"{words} ({unit})" if unit else words for name, (words, unit) in columns.items()}
    return table[list(columns)].dropna(axis=1, how="all").map(amounts).rename(columns=headings)


def by_period(fleet: Fleet) -> list[str | pd.DataFrame]:
    """Return the history in the shortest periods that keep the table short, and a key to it."""
    if ages.has_dates(fleet):
        first, last = dates_covered(fleet)
        days = (last - first) / np.timedelta64(1, "D")
        period = next((name for name, length in _DAYS.items() if days <= _MOST_ROWS * length), "year")
        table = fleet.by_period(period).rename_axis(None)
        failures, exposure = table["failures"].iloc[0], table["exposure"].iloc[0]
        if not failures and exposure < _SLIVER * table["exposure"].head(2).max():
            table = table.iloc[1:]
        key = f"The first and the last {period} may be incomplete."
        if len(table) > _MOST_ROWS + 1:
            table = table.tail(_MOST_ROWS)
            key = "Earlier years are left out, and the last may be incomplete."
    else:
        length = round_down(fleet._records.current_time.max() / 5)
        table = fleet.by_period(length)
        table.index = pd.Index([f"{x:,.10g} to {x + length:,.10g}" for x in table.index])
        key = f"With no dates on record, a period is a span of a system's {fleet.unit or 'running time'}."
    return [_worded(table, fleet), key]


def by_machine(fleet: Fleet) -> list[str | pd.DataFrame]:
    """Return the history of the systems that have cost most or else failed most, and a key to it."""
    whole_record = 2 * fleet._records.current_time.max()
    table = fleet.by_period(whole_record, by="system").droplevel(0).rename_axis(None)
    measure = "cost" if table["cost"].max() > 0 else "failures"
    key = f"The systems are in order of their {measure} over the whole record."
    # A list that must be cut short keeps the systems about which something can still be done.
    if fleet.n_systems > _MOST_ROWS and 0 < len(fleet.retired) < fleet.n_systems:
        table = table[~table.index.isin(fleet.retired)]
        key += " Retired ones are left out."
    if len(table) > _MOST_ROWS:
        key += f" These are the first {_MOST_ROWS} of {len(table):,}."
    table = table.sort_values(measure, ascending=False, kind="stable").head(_MOST_ROWS)
    table = table.rename(index={name: f"{name} (retired)" for name in fleet.retired})
    return [_worded(table, fleet), key]


def periods_before(future: Forecast) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the dates of past periods as long as a forecast's and then of its own, and their failures.

    Return None where the record cannot be cut so, or holds fewer than two such periods.
    """
    schedule = future._schedule
    fleet = schedule.fit.fleet
    records = fleet._records
    if not ages.has_dates(fleet) or records.windows.counted.any():
        return None
    first, last = dates_covered(fleet)
    if schedule.dates is not None:
        length = schedule.dates.dates[-1].to_datetime64() - last
    else:
        days = schedule.edges[:, -1].sum() / ages.usage_of(fleet)[schedule.system].sum()
        length = pd.Timedelta(days=min(days, 1e5)).to_timedelta64().astype("m8[ms]")
    if not np.timedelta64(0, "s") < 2 * length <= last - first:
        return None
    edges = last + length * np.arange(-min((last - first) // length, _MOST_BARS), 2)
    struck = np.sort(ages.date_at(fleet, records.failures.cycle, records.failures.age))
    return edges, np.diff(np.searchsorted(struck, edges[:-1], side="right"))
