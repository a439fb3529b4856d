"""The entry point of a small-fleet study, and the checks of its arguments."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError, unknown
from bayesrepair._common.execution import as_executor
from bayesrepair._common.files import check_writable
from bayesrepair._common.limits import check_events, check_size
from bayesrepair.bayes.fitting import ENGINES
from bayesrepair.data.ages import as_span, calendar_unit, has_dates
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.binding import bind
from bayesrepair.processes.process import Process, includes
from bayesrepair.processes.terms.calendar import WithCalendar
from bayesrepair.studies.fleet_study import checkpoint as stored
from bayesrepair.studies.fleet_study.design import IN_SERVICE, Observation, StudyDesign, name_methods
from bayesrepair.studies.fleet_study.quantities import choose_quantities, has_trend, read_against
from bayesrepair.studies.fleet_study.result import Study
from bayesrepair.studies.fleet_study.running import run
from bayesrepair.studies.fleet_study.truth import first_fit, read_truths


def _several(name: str, value: Any) -> list[Any]:
    values = np.array(value, dtype=object)
    if values.ndim > 1 or not values.size:
        raise DataError(f"{name} must be a number, or a list of one or more; got {value!r}.")
    return values.ravel().tolist()


def _optional(name: str, value: Any) -> float | None:
    return None if value is None else require.number(name, value, positive=True)


def _layout(start: float, stagger: float, inspections: ArrayLike | None, covariates: Any) -> Observation:
    if require.number("stagger", stagger) >= 1:
        raise DataError(f"stagger must be at least 0 and below 1, such as 0.5; got {stagger!r}.")
    if not isinstance(covariates, Mapping | pd.DataFrame | None):
        raise DataError(
            f'covariates must map names to values, like {{"batch": ["A", "B"]}}; got {covariates!r}.'
        )
    columns = {} if covariates is None else {name: np.asarray(covariates[name]) for name in covariates}
    ages = None if inspections is None else require.numbers("inspections", inspections, positive=True)
    return Observation(
        require.number("start", start),
        float(stagger),
        None if ages is None else tuple(np.unique(ages).tolist()),
        {str(name): _several(f"The covariate {name}", values) for name, values in columns.items()},
    )


def _try_out(design: StudyDesign) -> None:
    """Raise now what any cell would raise after the cells before it had run."""
    for cell in design.cells():
        fleet = cell.fleet()
        try:
            cell.resolved(fleet)
        except EstimationError as error:
            raise DataError(f"No fleet of this study has a posterior. {error}") from None
        true, values = cell.truth.draw(100, fleet, np.random.default_rng(0))
        for name, item in design.elements.items():
            for model in (true, bind(design.process, fleet)):
                item.index(model)
            if "m_ref" in name and true.ref_age != design.process.ref_age:
                raise DataError(f"To score {name}, give the process the truth's ref_age={true.ref_age:g}.")
            if name == "n_expected" and design.stop_after:
                raise DataError("With stop_after, n_expected depends on the failures. Score m_ref instead.")
        if "n_expected" in values and not design.stop_after:
            check_events(values["n_expected"].max())


def small_fleet_study(
    process: Process | None = None,
    truth: Any = None,
    *,
    systems: int | Sequence[int],
    end: float | Sequence[float],
    horizon: float | None = None,
    level: float = 0.9,
    replicates: int = 1000,
    priors: Mapping[str, Any] | str | None = None,
    wrong_prior: bool = True,
    quantities: Sequence[str] | None = None,
    against: Mapping[str, float] | None = None,
    age: float | None = None,
    repair_cost: float | None = None,
    overhaul_cost: float | None = None,
    max_age: float | None = None,
    start: float = 0,
    stagger: float = 0,
    inspections: ArrayLike | None = None,
    stop_after: int | None = None,
    covariates: Mapping[str, ArrayLike] | pd.DataFrame | None = None,
    engine: str | None = None,
    draws: int = 1000,
    seed: int | None = None,
    executor: Executor | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool | None = None,
) -> Study:
    """Simulate fleets of known truth, and measure how well the posterior and the MLE answer for them.

    There is a cell for every combination of `truth`, `end` and `systems`. Ages are in the truth's unit.

    Parameters
    ----------
    process : Process, optional
        The process to fit. By default the power law, or the process of a fit given as `truth`.
    truth : mapping or Posterior, or several
        Values, spelled as for `simulate`, or priors in their place, such as
        ``{"beta": 1.5, "lam": 1e-4}``; or a fit to draw from. For several, give a list, a mapping from names,
        or a list of values for a single parameter: ``{"beta": [1, 1.5], "m_ref": 3}``.
    systems : int or list of int
        Fleet sizes.
    end : float or list of float
        Ages to which fleets are observed. Unless the process has a `ref_age`, it is the greatest of these.
    horizon : float, optional
        The further running time to forecast. By default, half of `end`.
    level : float
        The probability of the intervals.
    replicates : int
        Fleets in each cell.
    priors : mapping, optional
        One set of priors for the method "posterior", in place of the defaults; or named sets, such as
        ``{"expert": {"beta": ...}}``, each of which adds a method; one named "posterior" is the first.
    wrong_prior : bool
        Whether to add a narrow prior on β that is off by a factor of two.
    quantities : list of str, optional
        Which of "beta", "intensity", "mtbf", "forecast" and "overhaul_loss" to judge; by default, all. Any
        parameter may be named too, such as "rate_ratio" or "tau", or one element, as in "beta[1]".
    against : mapping, optional
        For any quantity, the value that an interval must exclude to count towards its power:
        ``{"mtbf": 500}``. By default it is the value of no effect, such as 1 for a rate ratio.
    age : float, optional
        Where the intensity and the MTBF are judged. By default, at the end of the record.
    repair_cost, overhaul_cost : float, optional
        With both, the study finds the share of cost lost by each method's overhaul age.
    max_age : float, optional
        The age at which a system is overhauled at the latest. By default, three times `end`.
    start : float
        The age at which observation begins.
    stagger : float
        Spreads the systems' ages evenly, so that the youngest is watched for this share less than the oldest.
    inspections : list of float, optional
        Ages at which failures are counted. With these, no failure's age is recorded.
    stop_after : int, optional
        End a system's record at this failure, if it comes before the system's end.
    covariates : mapping or DataFrame, optional
        Columns whose values are dealt to the systems in turn, for a process with covariates. By default,
        those of a fit given as `truth`. Dates named "in_service" are those of age 0, with ages in days.
    engine : {"exact", "laplace", "nuts"}, optional
        By default, the first of these that applies.
    draws : int
        Draws in each of four chains, where fleets are fitted one by one.
    seed : int, optional
        The same seed gives the same table, whatever the executor.
    executor : concurrent.futures.Executor or Dask client, optional
        Where to run. By default, in this process.
    checkpoint : path, optional
        A file that keeps finished work. The same call goes on from it; other settings are refused.
    progress : bool, optional
        Whether to show progress. By default a long study does, in a terminal or a notebook.
    """
    if engine not in (None, *ENGINES):
        raise unknown("engine", engine, ENGINES)
    if stop_after is not None and inspections is not None:
        raise DataError("stop_after needs the failures' ages, which inspections hide. Give one or the other.")
    costs = require.costs(repair_cost, overhaul_cost)
    sizes = tuple(dict.fromkeys(require.whole("systems", n) for n in _several("systems", systems)))
    fit = first_fit(truth)
    # The simulated fleets have the unit of a fitted truth, and no dates.
    given: dict[str, Any] = {"end": end, "start": start, "horizon": horizon, "age": age, "max_age": max_age}
    given["inspections"] = inspections
    end, start, horizon, age, max_age, inspections = (
        as_span(fit.fleet if fit else None, value, name) for name, value in given.items()
    )
    ends = tuple(dict.fromkeys(require.number("end", x, positive=True) for x in _several("end", end)))
    if covariates is None and fit and fit._fitted.model.reported.has("effect"):
        covariates = fit.fleet.covariates
    layout, executor = _layout(start, stagger, inspections, covariates), as_executor(executor)
    check_size(100.0 * max(sizes) * (1 + len(layout.inspections or ())), "This study", "Give fewer systems.")
    largest = layout.fleet(max(sizes), max(ends))
    process = (fit.process if fit else PowerLaw()) if process is None else process
    if includes(process, WithCalendar) and not (
        has_dates(largest) and (not fit or calendar_unit(fit.fleet) == "days")
    ):
        raise DataError(
            "A study of WithCalendar needs ages in days, and the dates of age 0 to deal to its systems: "
            f'covariates={{"{IN_SERVICE}": ["2019-01-01", "2020-07-01"]}}.'
        )
    # One reference age serves all cells, so that a value or a prior on m_ref means the same in each.
    ref_age = bind(process, largest).ref_age
    process = replace(process, ref_age=ref_age)
    model = bind(process, largest)
    trend = has_trend(model)
    scored, elements = choose_quantities(quantities, model, trend, costs is not None)
    state = None
    if checkpoint is not None:
        check_writable(checkpoint)
        state = stored.load(checkpoint)
    design = StudyDesign(
        process=process,
        truths=read_truths(truth, process, largest),
        systems=sizes,
        ends=ends,
        layout=layout,
        priors=name_methods(priors),
        wrong_prior=bool(wrong_prior) and trend and model.reported.exponent is not None,
        planning=False,
        quantities=scored,
        horizon=_optional("horizon", horizon),
        age=_optional("age", age),
        costs=costs,
        max_age=_optional("max_age", max_age),
        level=require.probability("level", level),
        replicates=require.whole("replicates", replicates),
        engine=engine,
        draws=require.whole("draws", draws, 10),
        seed=require.seed(state.settings.get("seed") if state and seed is None else seed),
        elements=elements,
        against=read_against(against, scored),
        stop_after=None if stop_after is None else require.whole("stop_after", stop_after),
    )
    _try_out(design)
    settings = design.settings()
    if state and checkpoint is not None:
        state.require(settings, checkpoint)
    rows = run(design, state or stored.Progress(settings), executor, checkpoint, progress)
    return Study(pd.DataFrame(rows), design)
