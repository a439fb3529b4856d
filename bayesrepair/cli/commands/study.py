"""``bayesrepair study``."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any

import bayesrepair as br
from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.execution import workers
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.notation import as_priors
from bayesrepair.cli.registry import STUDY, Answer, Jobs, Output, Progress, Scheduler, command

_TRUTH = "A true value, a list of them or a prior, for each parameter: beta=1.5, 'beta=[1, 2]', lam=1e-4."
_QUANTITIES = "beta, intensity, mtbf, forecast, overhaul_loss, or any parameter, such as rate_ratio or tau."
_VERSUS = "Another set of priors to score, such as 'expert=beta ~ Between(1.5, 3)'."


def _truth(analysis: Analysis, truth: dict[str, Any] | None, truth_from: Path | None) -> Any:
    if truth and truth_from:
        raise DataError("Give truth or truth_from, but not both.")
    if truth_from:
        return br.load(truth_from)
    if not truth and analysis.source is None:
        raise DataError(
            "The study needs a truth, such as --truth beta=1.5 --truth lam=1e-4, or --truth-from fit.nc."
        )
    return truth or analysis.fit


def _column(text: str) -> list[Any]:
    values = [item.strip() for item in text.split(",")]
    try:
        return [float(item) for item in values]
    except ValueError:
        return values


@command("study", needs="model", panel=STUDY)
def study(
    analysis: Analysis,
    systems: Annotated[list[int], "A fleet size. Repeat it for several."],
    end: Annotated[list[float], "The age to which fleets are observed. Repeat it for several."],
    truth: Annotated[dict[str, Any] | None, _TRUTH] = None,
    truth_from: Annotated[Path | None, "Draw the true values from this saved fit."] = None,
    horizon: Annotated[float | None, "Of the forecast; by default half of --end."] = None,
    replicates: Annotated[int, "Simulated fleets in each cell."] = 1000,
    versus: Annotated[dict[str, str] | None, _VERSUS] = None,
    wrong_prior: Annotated[bool, "Score a confidently wrong prior on β too."] = True,
    quantities: Annotated[list[str] | None, _QUANTITIES] = None,
    against: Annotated[dict[str, float] | None, "The value to exclude, for a power: mtbf=500."] = None,
    age: Annotated[float | None, "Where the failure rate and MTBF are judged; by default --end."] = None,
    repair_cost: Annotated[float | None, "With --overhaul-cost, score the overhaul age."] = None,
    overhaul_cost: Annotated[float | None, "The cost of one overhaul."] = None,
    max_age: Annotated[float | None, "The latest overhaul; by default three times --end."] = None,
    start: Annotated[float, "The age at which observation begins."] = 0,
    stagger: Annotated[float, "The youngest system is watched for this share less than the oldest."] = 0,
    inspections: Annotated[list[float] | None, "An age at which failures are counted. Repeat it."] = None,
    stop_after: Annotated[int | None, "End each system's record at this failure."] = None,
    covariates: Annotated[dict[str, str] | None, "Values dealt to the systems in turn: batch=A,B."] = None,
    precision: Annotated[float | None, "Also find the data needed to know a quantity to ± this."] = None,
    assurance: Annotated[float, "The share of fleets that must reach --precision."] = 0.8,
    power: Annotated[float | None, "Also find the data needed to detect an effect this often: 0.8."] = None,
    plan_for: Annotated[str | None, "The quantity to plan for; by default the first parameter, or β."] = None,
    engine: Annotated[str | None, "exact or nuts; by default exact where it applies."] = None,
    draws: Annotated[int, "Draws in each chain, where fleets are fitted one by one."] = 1000,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    checkpoint: Annotated[Output, "Keep finished work here; the same command goes on from it."] = None,
    progress: Progress = None,
    csv: Annotated[Output, "Write the table as a CSV file."] = None,
) -> Answer:
    """Simulate small fleets, and score the posterior against maximum likelihood."""
    if precision is not None:
        require.number("precision", precision, positive=True)
        require.probability("assurance", assurance)
    if power is not None:
        require.probability("power", power)
        if precision is not None:
            raise DataError("A plan is for a precision or for a power. Give one of them.")
    if plan_for and power is None and precision is None:
        raise DataError("plan_for needs a target. Give a power or a precision.")
    if "posterior" in (versus or {}):
        raise DataError("'posterior' names the priors of --prior. Give the other set another name.")
    true = _truth(analysis, truth, truth_from)
    others = {name: as_priors(name, text) for name, text in (versus or {}).items()}
    resuming = checkpoint is not None and checkpoint.exists()
    with workers(jobs, scheduler) as executor:
        result = br.small_fleet_study(
            None if analysis.model is None else analysis.process,
            true,
            systems=systems,
            end=end,
            horizon=horizon,
            level=analysis.level,
            replicates=replicates,
            priors={"posterior": analysis.priors} | others,
            wrong_prior=wrong_prior,
            quantities=quantities or None,
            against=against,
            age=age,
            repair_cost=repair_cost,
            overhaul_cost=overhaul_cost,
            max_age=max_age,
            start=start,
            stagger=stagger,
            inspections=inspections or None,
            stop_after=stop_after,
            covariates={name: _column(text) for name, text in (covariates or {}).items()},
            engine=engine or (None if analysis.engine == "mle" else analysis.engine),
            draws=draws,
            seed=None if resuming and not analysis.seed_given else analysis.seed,
            executor=executor,
            checkpoint=checkpoint,
            progress=progress,
        )
        plan = None
        if power is not None:
            plan = result.plan(power=power, quantity=plan_for, executor=executor)
        elif precision is not None:
            plan = result.plan(precision, assurance=assurance, quantity=plan_for, executor=executor)
    if csv:
        br.write_csv(result.table, csv)
    data = result.to_dict() | {"plan": plan and plan.table}
    if plan is None:
        return Answer([result], data, result)
    from bayesrepair.report.pages.study import planned

    return Answer([result, plan], data, partial(planned, result, plan))
