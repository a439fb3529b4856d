"""From a fleet to its alerts."""

from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.execution import as_executor, in_order, progress_bar
from bayesrepair._common.notes import collecting, spell
from bayesrepair._common.text import figure, plural
from bayesrepair.data import ages, units
from bayesrepair.data.by_period import group_labels, numbered
from bayesrepair.data.fleet import Fleet, in_service, records_of, subset
from bayesrepair.decisions.periods import is_date, moment_of
from bayesrepair.decisions.repairs import Repairs
from bayesrepair.decisions.schedule import Schedule
from bayesrepair.decisions.shared import span
from bayesrepair.fits.predictor import predictor_of
from bayesrepair.outlook.attributes import Columns, Register
from bayesrepair.outlook.futures import Futures
from bayesrepair.outlook.result import outlook
from bayesrepair.processes.binding import require_fleet
from bayesrepair.processes.modes.mode_shares import has_modes
from bayesrepair.processes.poisson import draw_poisson
from bayesrepair.studies.backtest.cuts import _extent as extent
from bayesrepair.studies.backtest.cuts import case, moment
from bayesrepair.studies.monitor.latest import Latest
from bayesrepair.studies.monitor.result import Monitor
from bayesrepair.studies.monitor.rises import Steps, cusum, dispersion

_ALERTS = ["system", "mode", "observed", "expected", "kind", "since", "p", "words"]
_MOST_STEPS = 60  # that the CUSUM looks back over
_MOST_IN_PERIOD = 12  # steps; a long period is cut up, so that a rise can be dated within it
_LARGE = 2000  # systems; a larger fleet's total has fewer draws
_ENOUGH = 10  # failures that a default period should hold


@dataclass(frozen=True)
class _Settings:
    """What all groups share.

    A period is `last` of running time, and has so many of the CUSUM's `steps`. On a calendar it lasts
    `seconds`, and the latest closes at the moment `end`.
    """

    last: float
    steps: int
    soon: float
    seconds: float | None
    end: float | None
    false_alarms: float
    covariates: list[str]
    size: str | None
    seed: int


def _default_last(fleet: Fleet, record: float, a_day: float | None) -> float:
    """Return the shortest round period that holds enough failures, up to a third of the record."""
    records = records_of(fleet)
    if a_day:
        lengths = a_day * np.array([1, 7, 30, 91, 365])
        lengths = lengths[2:] if 3 * lengths[2] <= record else lengths
    else:
        lengths = np.outer(10 ** np.floor(np.log10(record) - np.array([2, 1, 0])), [1, 2, 5]).ravel()
        lengths = lengths[lengths >= record / 30]
    lengths = lengths[3 * lengths <= record] if 3 * lengths[0] <= record else np.array([record / 4])
    enough = lengths[fleet.n_failures * lengths / record >= _ENOUGH]
    counted = (records.windows.end - records.windows.start)[records.windows.counted]
    return float(max(enough.min(initial=lengths[-1]), np.median(counted) if len(counted) else 0))


def _length(fleet: Fleet, last: Any) -> tuple[float, float, float | None]:
    """Return a period's running time, the default for that, and its seconds if the fleet has dates."""
    if not ages.has_dates(fleet):
        usual = _default_last(fleet, float(np.median(np.diff(extent(records_of(fleet)), axis=0))), None)
        if is_date(last):
            ages.dates_of(fleet)  # which says how to give it dates
        last = usual if last is None else ages.as_age(fleet, last, "last")
        return require.number("last", last, positive=True), usual, None
    a_day, end = float(ages.usage_of(fleet).mean()), moment(fleet, 1)
    usual = _default_last(fleet, (end - moment(fleet, 0)) / units.DAY * a_day, a_day)
    if is_date(last):
        if (since := float(moment_of("last", last))) >= end:
            raise DataError(f"last must be a date before the end of the record, {_day(end)}; got {last}.")
        last = (end - since) / units.DAY * a_day
    elif units.is_timed(last):
        last = units.in_unit("last", last, "days") * a_day
    last = require.number("last", usual if last is None else last, positive=True)
    return last, usual, round(last / a_day * units.DAY, 3)


def _day(seconds: float) -> str:
    return str(ages.as_datetimes(np.array(seconds)).astype("M8[D]"))


def _words(row: Any, fleet: Fleet, soon: float, unit: str | None) -> str:
    """Say what was expected and what came."""
    system, mode = (None if pd.isna(x) else x for x in (row.system, row.mode))
    who = "The fleet" if system is None else f"System {system}"
    failures = plural(round(row.failures if row.kind in ("cost", "downtime") else row.observed), "failure")
    had = f"{who} had {failures}" + ("" if mode is None else f" of mode {mode!r}")
    expected = figure(row.expected, 2)
    if row.kind == "failures":
        return f"{had}, against {expected} expected."
    if row.kind in ("cost", "downtime"):
        amount = f"{figure(row.observed)} {unit if row.kind == 'downtime' and unit else ''}".rstrip()
        return f"{had} with a {row.kind} of {amount}, against {expected} expected of so many."
    when = (
        f"since about {row.since:%Y-%m-%d}"
        if ages.has_dates(fleet)
        else f"in the last {span(-row.since, fleet)}"
    )
    had = had[0].lower() + had[1:]
    if row.kind == "rise":
        return f"A lasting rise: {had} {when}, against {expected} at the earlier rate."
    return f"Repeats: {had} within {span(soon, fleet, 2)} of the one before, {when}; chance gives {expected}."


def _cut(fleet: Fleet, settings: _Settings) -> tuple[Latest, Steps]:
    """Forecast the latest period from the record before it, and lay out the steps that led up to it."""
    (first, end), moments = extent(records_of(fleet)), None
    if settings.seconds is None or settings.end is None:
        # Without dates, the latest period is the last of each record, and a retired system has none.
        length = settings.last * in_service(fleet)
        count, seen = np.max(end - first) / settings.last, np.maximum(1 - length / (end - first), 0)
    else:
        begins, ends = moment(fleet, 0), moment(fleet, 1)
        count = (settings.end - begins) / settings.seconds
        seen = min((settings.end - settings.seconds - begins) / (ends - begins), 1)
    known = case(fleet, seen, 1) if count > 1 else None
    if known is None or not known.past.n_failures:
        raise DataError(
            f"To judge the last {span(settings.last, fleet, bare='time units')}, the record needs a failure "
            f"before that period, and a whole span of running in it. Give another with {spell('last')}."
        )
    steps = settings.steps * min(max(int(count + 1e-9), 2), _MOST_STEPS // settings.steps)
    back = np.arange(-steps, 1) / settings.steps
    if settings.seconds is None or settings.end is None:
        edges = end + np.outer(back, length)
    else:
        moments = settings.end + settings.seconds * back
        edges = np.array([ages.dates_of(fleet).time_at(np.arange(fleet.n_systems), x) for x in moments])
    draws, options = (
        1000 if fleet.n_systems > _LARGE else 4000,
        {"size": settings.size, "seed": settings.seed},
    )
    view = outlook(known.past, covariates=settings.covariates, draws=draws, **options)
    futures = predictor_of(view)
    assert isinstance(futures, Futures)
    schedule = Schedule.make(view, known.horizon)
    means = schedule.poisson_means()
    assert means is not None
    counts = draw_poisson(means, np.random.default_rng(settings.seed))
    latest = Latest(fleet, known, futures, Repairs(schedule, counts, settings.seed, pooled=True), means[:, 0])
    return latest, Steps(fleet, futures, edges, moments)


def _history(latest: Latest, steps: Steps, edges: np.ndarray, limit: float, alarm: float) -> pd.DataFrame:
    """Return the control chart. `limit` and `alarm` are the false alarms of a count, and of the CUSUM."""
    count, base = steps.totals
    width = count.shape[1] // (len(edges) - 1)
    evidence = [cusum(count[:, :i], base[:, :i])[0] for i in range(width, count.shape[1] + 1, width)]
    values = np.array([x.max() for x in evidence]).clip(0) / -np.log(alarm)
    # The usual rate is that before any rise.
    before = slice(evidence[-1].argmax() if values[-1] >= 1 else -width)
    usual = base[0] * count[0, before].sum() / max(base[0, before].sum(), 1e-300)
    seen, usual = (x.reshape(-1, width).sum(axis=1) for x in (count, usual))
    # The square root of a count is nearly normal, with a variance of a quarter.
    upper = (np.sqrt(usual) - special.ndtri(limit) * np.sqrt(dispersion(count, base)) / 2) ** 2 * (usual > 0)
    table = {"start": edges[:-1], "end": edges[1:], "observed": np.r_[seen[:-1], latest.case.actual.sum()]}
    table["expected"] = np.r_[usual[:-1], latest.repairs.schedule.expected.sum()]
    table["limit"] = np.r_[upper[:-1], np.quantile(latest.repairs.counts, 1 - limit)]
    return pd.DataFrame(table | {"cusum": values})


def _one(fleet: Fleet, settings: _Settings) -> tuple[list[pd.DataFrame], list[str]]:
    """Return a fleet's alerts, table, history and repeats, and notes on them."""
    latest, steps = _cut(fleet, settings)
    names, count = np.array(latest.case.past.systems, dtype=object), len(steps.edges) - 1
    several, modes = fleet.n_systems > 1, has_modes(latest.case.past)

    def named(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(system=table["system"].map(pd.Series(names))) if "system" in table else table

    stretch = max(min(count // 3, _MOST_IN_PERIOD), settings.steps)  # the steps in which repeats are counted
    repeats, listed = steps.repeats(stretch, settings.steps, settings.soon)
    # Each check has its kind, its share of the false alarms, and its rows.
    checks = [("failures", 6, latest.fleet()), ("rise", 3, steps.whole())]
    checks.append(("repeats", 1, repeats.assign(start=count - stretch)))
    if several:
        checks += [("failures", 4, named(latest.systems())), ("rise", 1, steps.systems())]
    if modes:
        checks += [("failures", 2, latest.modes()), ("rise", 1, steps.modes())]
    if several and modes:
        checks.append(("failures", 2, named(latest.pairs())))
    checks += [(name, 1, named(latest.dear(name))) for name in latest.amounts]
    unit = 1 / sum(share for _, share, _ in checks)
    rows = pd.concat(
        [x.assign(kind=kind, p=x["p"] / (x["weight"] * share * unit)) for kind, share, x in checks]
    )
    rows = rows.reindex(columns=list(dict.fromkeys([*_ALERTS, "start", "failures", *rows])))
    rows = rows.astype({"system": object, "mode": object}).reset_index(drop=True)
    if not several:
        rows = rows[rows["system"].isna()]
    edges = (
        settings.last / settings.steps * np.arange(-count, 1)
        if steps.moments is None
        else ages.as_datetimes(steps.moments)
    )
    rows["start"] = rows["start"].fillna(count - settings.steps).astype(int)
    rows["since"] = edges[rows["start"]]
    alerts = rows[(rows["p"] <= settings.false_alarms) & (rows["observed"] > rows["expected"])]
    # A rise that began in the latest period is said once.
    new = alerts[alerts["kind"].isin(["failures", "rise"]) & (alerts["start"] >= count - settings.steps)]
    new = new.sort_values("kind")
    alerts = alerts.drop(new.index[new.duplicated(["system", "mode"])]).sort_values("p", kind="stable")
    downtime_unit = latest.repairs.outages.unit
    alerts["words"] = [_words(row, fleet, settings.soon, downtime_unit) for row in alerts.itertuples()]
    flagged = alerts["system"][alerts["kind"] == "repeats"]
    listed = listed[listed["system"].isin(flagged) | flagged.isna().any()]
    amounts = [column for name in latest.amounts for column in (name, f"expected_{name}")]
    table = rows.loc[rows["kind"] == "failures", [*_ALERTS[:4], *amounts]].astype({"observed": int})
    history = _history(
        latest, steps, edges[:: settings.steps], *(settings.false_alarms * unit * np.array([6, 3]))
    )
    notes = list(latest.futures.notes)
    if (unjudged := round(steps.totals[0][0, -settings.steps :].sum() - latest.case.actual.sum())) > 0:
        notes.append(
            f"Only the CUSUM counts {plural(unjudged, 'failure')} of this period, as no forecast covers a "
            "new system, the time after an overhaul or gap, part of a count, or a failure that ends a record."
        )
    elif unjudged < 0:
        notes.append("The period begins earlier than asked, as the record has counts or rounded ages.")
    return [alerts[_ALERTS], table, history, listed], notes


def _group(fleet: Fleet, settings: _Settings) -> tuple[list[pd.DataFrame], list[str]]:
    """As `_one`. A group that cannot be judged has only a note, and the others go on."""
    with collecting():
        try:
            return _one(fleet, settings)
        except (DataError, EstimationError) as error:
            return [], [f"It was not monitored. {error}"]


def monitor(
    fleet: Fleet,
    last: units.Time | None = None,
    *,
    by: str | None = None,
    false_alarms: float = 0.1,
    soon: units.Time | None = None,
    covariates: Columns = None,
    size: str | None = None,
    seed: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Monitor:
    """Forecast the latest period from the record before it, and give an alert wherever more came.

    It looks at the fleet, each system, each mode and each mode of each system, and at the cost and downtime
    of their repairs. A CUSUM looks for a slow rise, and another check for failures soon after a repair.

    Parameters
    ----------
    fleet : Fleet
        The whole history, with the latest period.
    last : float, duration or date, optional
        The length of that period in the fleet's unit, or the date after which it begins. Without dates, it
        is the last running time of each system. By default, a round period that holds ten failures.
    by : str, optional
        A covariate, such as a site. Each of its groups is monitored alone, over one period.
    false_alarms : float
        The greatest share of runs with any alert in a steady fleet, over all its groups.
    soon : float or duration, optional
        The running time within which a failure is a repeat. By default, a tenth of the default period or of
        a system's mean time between failures, whichever is less.
    covariates, size : optional
        As `outlook` takes them.
    seed : int, optional
        The same seed gives the same result, on any executor.
    executor : concurrent.futures.Executor or Dask client, optional
        Where the groups are monitored.
    progress : bool, optional
        Whether to show progress. By default, a long run of groups does in a terminal or a notebook.

    Examples
    --------
    >>> import bayesrepair as br
    >>> print(br.monitor(br.datasets.load("valve_seats"), last=100, seed=1))
    No alert for the last 100 days of each system. ...
    """
    require_fleet(fleet)
    rate, seed = require.probability("false_alarms", false_alarms), require.seed(seed)
    executor, (length, usual, seconds) = as_executor(executor), _length(fleet, last)
    steps = int(np.clip(round(length / usual), 1, _MOST_IN_PERIOD))
    if soon is None:
        soon = float(f"{min(usual, fleet.exposure / max(fleet.n_failures, 1)) / 10:.1g}")
    soon = require.number("soon", ages.as_span(fleet, soon, "soon"), positive=True)
    end, period = (
        None,
        f"the last {span(length, fleet, bare='time units')}"
        + (" of each system" if fleet.n_systems > 1 else ""),
    )
    if seconds is not None:
        end = moment(fleet, 1)
        period = f"the {figure(seconds / units.DAY)} days to {_day(end)}"
    attributes = list(Register.of(fleet, covariates, size).attributes)
    settings = _Settings(length, steps, soon, seconds, end, rate, attributes, size, seed)
    if by is None:
        tables, notes = _one(fleet, settings)
    else:
        tables, notes = _groups(fleet, by, settings, executor, progress)
    alerts, table, history, repeats = (x.reset_index(drop=True) for x in tables)
    table.attrs["downtime_unit"] = ages.downtime_as_age(fleet)[1]
    return Monitor(fleet, alerts, table, history, repeats, length, period, rate, seed, by, tuple(notes))


def _groups(
    fleet: Fleet, by: str, settings: _Settings, executor: Any, progress: bool | None
) -> tuple[list[pd.DataFrame], list[str]]:
    """Monitor each group with an equal part of the false alarms, and join their tables."""
    (code, names), bare = numbered(group_labels(fleet, by)), replace(fleet, notes=())
    each = replace(settings, false_alarms=settings.false_alarms / len(names))
    tasks = ((subset(bare, np.flatnonzero(code == i)), each) for i in range(len(names)))
    found, notes = {}, []
    with (
        progress_bar(len(names), 0, progress, "Groups") as advance,
        closing(in_order(_group, tasks, executor)) as outcomes,
    ):
        for name, (tables, said) in zip(names, outcomes, strict=True):
            notes += [f"{by} {name}: {note}" for note in said]
            if tables:
                found[name] = tables
            advance(1)
    if not found:
        raise DataError(f"No group can be monitored. {notes[0]}")
    alerts, *others = (
        pd.concat(parts, keys=list(found), names=["group"]).reset_index("group")
        for parts in zip(*found.values(), strict=True)
    )
    alerts["words"] = [f"{by} {name}: {words}" for name, words in alerts[["group", "words"]].to_numpy()]
    return [alerts.assign(p=alerts["p"] * len(names)).sort_values("p", kind="stable"), *others], notes
