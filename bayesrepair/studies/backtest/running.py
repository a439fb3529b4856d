"""Forecasting from each cut with each method."""

from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError, listing, unknown
from bayesrepair._common.execution import as_executor, run_all
from bayesrepair._common.limits import LARGE_FLEET, futures_for
from bayesrepair._common.notes import collecting
from bayesrepair._common.text import plural
from bayesrepair.bayes.fitting import ENGINES, quickest_fit
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.data import ages
from bayesrepair.data.fleet import Fleet
from bayesrepair.decisions.forecasts import forecast
from bayesrepair.fits.predictor import Forecaster
from bayesrepair.outlook.attributes import Columns, Register
from bayesrepair.outlook.result import outlook
from bayesrepair.outlook.rounding import Rounding
from bayesrepair.processes.baselines.constant_rate import ConstantRate
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.binding import require_fleet
from bayesrepair.processes.process import USERS_OWN, Process
from bayesrepair.studies.backtest.cuts import Case, case, moment, recent
from bayesrepair.studies.backtest.parts import Happened, judge_parts, outcomes, recorded
from bayesrepair.studies.backtest.result import Backtest
from bayesrepair.studies.backtest.scoring import judge

Method = Process | Callable[[Fleet], Forecaster]
CUTS = ((0.4, 0.5), (0.4, 0.6), (0.5, 0.75), (0.6, 0.75), (2 / 3, 1.0), (0.8, 1.0))
FEWEST = 3  # failures before a cut
_OWN = ("outlook", "recent_rate")
_FIGURES = ["held", "held_50", "score", "width", "gain", "caught"]
_MOST_CUTS = 1000


class _Outlook(NamedTuple):
    """The outlook as a method, with its arguments."""

    covariates: list[str] | None = None
    size: str | None = None


def _shares(cuts: int | Iterable[tuple[float, float]] | None) -> list[tuple[float, float]]:
    if cuts is None:
        return list(CUTS)
    if not isinstance(cuts, Iterable):
        if require.whole("cuts", cuts) > _MOST_CUTS:
            raise DataError(f"cuts must be at most {_MOST_CUTS:,}; got {cuts:,}.")
        return list(pairwise(np.linspace(0.4, 1, cuts + 1).tolist()))
    pairs = require.numbers("cuts", list(cuts))
    if pairs.shape[1:] != (2,) or not ((pairs > 0) & (pairs <= 1) & (np.diff(pairs) > 0)).all():
        raise DataError(
            "cuts must be a number of cuts, or pairs of rising shares of the record, such as "
            f"[(0.5, 0.75), (0.75, 1)]; got {pairs.tolist()}."
        )
    return [(seen, until) for seen, until in pairs.tolist()]


def _named(processes: Method | Iterable[Method] | Mapping[str, Method] | None) -> dict[str, Method]:
    given = [PowerLaw(), ConstantRate()] if processes is None else processes
    if isinstance(given, Mapping):
        methods = {str(name): method for name, method in given.items()}
        if taken := [name for name in _OWN if name in methods]:
            raise DataError(f"{taken[0]} is in every back-test. Give your process another name.")
    else:
        methods = {}
        for method in given if isinstance(given, Iterable) and not isinstance(given, str) else [given]:
            name = method._key if isinstance(method, Process) else getattr(method, "__name__", "own")
            name = type(method).__name__ if name == USERS_OWN else name.strip("<>")
            names = (name, *(f"{name}_{i + 2}" for i in range(len(methods) + 1)))
            methods[next(x for x in names if x not in methods and x not in _OWN)] = method
    for method in methods.values():
        if not isinstance(method, Process) and (isinstance(method, type) or not callable(method)):
            raise DataError(
                "processes must be processes, such as bayesrepair.PowerLaw(), or functions from a fleet to a "
                f"fit; got {getattr(method, '__name__', None) or type(method).__name__}."
            )
    return methods


def _fitted(past: Fleet, method: Method | _Outlook, engine: str | None, seed: int) -> Forecaster:
    if isinstance(method, _Outlook):
        draws = futures_for(past.n_systems)
        return outlook(past, covariates=method.covariates, size=method.size, draws=draws, seed=seed)
    if not isinstance(method, Process):
        return method(past)
    return quickest_fit(past, method, engine, seed=seed)


class _Trial(NamedTuple):
    """How one forecast did, if it could be made; how its parts did; and what went wrong."""

    figures: dict[str, Any] | None
    parts: list[dict[str, Any]]
    trouble: str = ""


def _trial(
    known: Case,
    happened: dict[str, Happened],
    method: Method | _Outlook | None,
    engine: str | None,
    level: float,
    seed: int,
) -> _Trial:
    """Forecast from one cut by one method. None stands for the recent rate."""
    if method is None:
        (count, time), rng = recent(known.past), np.random.default_rng(seed)
        draws = rng.poisson(rng.gamma(count + 0.5, size=4000) * known.horizon.sum() / time)
        return _Trial(judge(known, draws, known.horizon * known.size, level), [])
    with collecting():
        try:
            source = _fitted(known.past, method, engine, seed)
            future = forecast(source, known.horizon, seed=seed) if isinstance(source, Forecaster) else None
            parts = [] if future is None else list(judge_parts(source, future, known, happened, level))
        except (DataError, EstimationError) as error:
            return _Trial(None, [], str(error))
        if future is None:
            raise DataError(f"A function in processes must return a fit; got {type(source).__name__}.")
        expected = future._schedule.expected if len(known.horizon) > 1 else known.horizon
    doubt = " ".join(source.diagnostics.problems) if isinstance(source, Posterior) else ""
    return _Trial(judge(known, future.total.values.ravel(), expected, level), parts, doubt)


def _cases(
    fleet: Fleet, shares: list[tuple[float, float]], size: pd.Series | None
) -> tuple[dict[tuple[float, float], Case], list[str]]:
    cases: dict[tuple[float, float], Case] = {}
    made, notes = set(), []
    for seen, until in shares:
        known = case(fleet, seen, until, size)
        if known and known.past.n_failures >= FEWEST:
            # Counted windows can bring two cuts to the same place.
            if (mark := (known.past.exposure, known.horizon.tobytes())) not in made:
                cases[seen, until] = known
            made.add(mark)
    reason = f"fewer than {FEWEST} failures before it, or no whole span of the record after it"
    if not cases:
        raise DataError(f"This record is too short for a back-test: every cut has {reason}.")
    if len(cases) < len(shares):
        notes.append(
            f"Left out {plural(len(shares) - len(cases), 'cut')}, as each repeats another or has {reason}."
        )
    records = fleet._records
    if Rounding.of(fleet).stopped.any():
        notes.append("A failure that ends a record is certain to be there, so it is not counted as forecast.")
    if len(records.cycles) > fleet.n_systems:
        notes.append("A system's forecast stops at its next overhaul.")
    return cases, notes


def backtest(
    fleet: Fleet,
    *,
    processes: Method | Iterable[Method] | Mapping[str, Method] | None = None,
    cuts: int | Iterable[tuple[float, float]] | None = None,
    covariates: Columns = None,
    size: str | None = None,
    parts: Iterable[str] | str | None = None,
    engine: str | None = None,
    level: float = 0.9,
    seed: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Backtest:
    """Cut a record at several points, forecast from each by several methods, and show what happened.

    The outlook always takes part, as does `recent_rate`, which carries on the rate of the last third of the
    record. Each fit sees nothing after its cut.

    Parameters
    ----------
    fleet : Fleet
        The whole history.
    processes : list or mapping, optional
        The other methods, by default the power law and the constant rate. Each is a process, or a function
        from a fleet to a fit, such as `bayesrepair.mle.fit`. A mapping gives their names.
    cuts : int or list of (float, float), optional
        Pairs of the share of the record that a fit sees, and the share to which it forecasts. A number cuts
        the last 60% into so many equal parts. A dated fleet is cut at one date, and any other at that share
        of each system's record. By default there are six cuts, from 40% to 80%.
    covariates, size : optional
        As `outlook` takes them. The outlook without them then takes part too, as `plain_outlook`.
    parts : "all" or list of str, optional
        What to score beside the total: "systems", "modes", "cost" or "downtime". "all" is those that the
        record has.
    engine : str, optional
        How the processes are fitted. By default, exactly where that can be done, and otherwise by NUTS.
    level : float
        The probability of the intervals.
    seed : int, optional
        The same seed gives the same result, on any executor.
    executor : concurrent.futures.Executor or Dask client, optional
        Where the fits run. By default, here, one after another.
    progress : bool, optional
        Whether to show progress. By default, a long run does in a terminal or a notebook.

    Examples
    --------
    >>> import bayesrepair as br
    >>> test = br.backtest(br.datasets.load("valve_seats"), seed=1)
    >>> sorted(test.table.index)
    ['constant_rate', 'outlook', 'power_law', 'recent_rate']
    """
    require_fleet(fleet)
    if engine is not None and engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    level, seed, executor = require.probability("level", level), require.seed(seed), as_executor(executor)
    # Columns are judged on the whole record: one that was filled in later has seen past every cut.
    register, values = Register.of(fleet, covariates, size), recorded(fleet, parts)
    methods: dict[str, Method | _Outlook | None] = {"outlook": _Outlook(list(register.attributes), size)}
    if not register.empty:
        methods["plain_outlook"] = _Outlook()
    methods |= {**_named(processes), "recent_rate": None}
    return _run(fleet, methods, _shares(cuts), register, values, engine, level, seed, executor, progress)


def of_outlook(fleet: Fleet, size: str | None, level: float, seed: int, progress: bool | None) -> Backtest:
    """Make a quick back-test: of the outlook with all its attributes, and of no rival that needs a fit.

    A large fleet is cut only where the forecasts do not overlap.
    """
    cuts = CUTS[1::2] if fleet.n_systems > LARGE_FLEET else CUTS
    register = Register.of(fleet, "all", size)
    methods = {"outlook": _Outlook(list(register.attributes), size), "recent_rate": None}
    return _run(fleet, methods, list(cuts), register, {}, None, level, seed, None, progress)


def _run(
    fleet: Fleet,
    methods: Mapping[str, Method | _Outlook | None],
    shares: list[tuple[float, float]],
    register: Register,
    values: dict[str, pd.Series],
    engine: str | None,
    level: float,
    seed: int,
    executor: Any,
    progress: bool | None,
) -> Backtest:
    cases, notes = _cases(fleet, shares, register.size)
    happened = {span: outcomes(known, values) for span, known in cases.items()}
    trials = [(cut, span, name) for cut, span in enumerate(cases, 1) for name in methods]
    tasks = ((cases[span], happened[span], methods[name], engine, level, seed) for _, span, name in trials)
    rows: list[dict[str, Any]] = []
    part_rows: list[dict[str, Any]] = []
    troubles: dict[tuple[str, bool], dict[int, str]] = {}  # by method and whether it failed, then by cut
    results = run_all(_trial, tasks, len(trials), executor, progress, "Forecasts")
    for (cut, span, name), (figures, of_parts, trouble) in zip(trials, results, strict=True):
        part_rows += [row | {"method": name} for row in of_parts]
        if trouble:
            troubles.setdefault((name, figures is None), {})[cut] = trouble
        if figures:
            row = {"cut": cut, "method": name, "seen": span[0], "until": span[1]}
            if ages.has_dates(fleet):
                row["start"], row["end"] = ages.as_datetimes(np.array([moment(fleet, x) for x in span]))
            known = cases[span]
            rows.append(row | {"fitted": known.past.n_failures, "actual": known.actual.sum()} | figures)
    for (name, failed), at in troubles.items():
        what = "is not comparable, as it gave no forecast" if failed else "failed its diagnostics"
        notes.append(f"{name} {what} at cut{'s' * (len(at) > 1)} {listing(at)}: {next(iter(at.values()))}")
    forecasts = pd.DataFrame(rows).set_index(["cut", "method"])
    groups = forecasts[_FIGURES].astype(float).groupby("method")
    names = pd.Index(list(methods), name="method")
    table = groups.mean().reindex(names).assign(cuts=groups.size().reindex(names, fill_value=0))
    table = table.sort_values(["cuts", "score"], ascending=[False, True], kind="stable")
    by_part = pd.DataFrame(part_rows, columns=["part", "method", "held", "score"]).groupby(["part", "method"])
    of_each = by_part.mean().assign(cuts=by_part.size()).sort_values(["part", "score"])
    if unscored := [part for part in values if part not in of_each.index]:
        notes.append(f"No cut has enough on both sides of it to score {listing(unscored)}.")
    ok = all(failed for _, failed in troubles)
    return Backtest(fleet, table, forecasts, level, seed, (*notes, *register.notes), ok, of_each)
