"""The commands of growth programmes and demonstration tests."""

from pathlib import Path
from typing import Annotated, Any

import bayesrepair as br
from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.commands.decisions import decision_answer
from bayesrepair.cli.commands.history import EARLIER, history_of
from bayesrepair.cli.registry import DEVELOP, Age, Answer, command

Concurrent = Annotated[bool, "Add up the times of systems that started together but end at different ages."]
Unit = Annotated[str | None, "The unit of time, for labels."]
Initial = Annotated[Age | None, "The MTBF at the start."]
Goal = Annotated[Age | None, "The MTBF to reach."]
Length = Annotated[Age | None, "The planned test time, of all the systems together."]
FirstPhase = Annotated[Age | None, "Idealised curve: the time over which the MTBF averages --initial."]
GrowthRate = Annotated[float | None, "Idealised curve: 1 - β."]
Addressed = Annotated[float | None, "PM2 curve: the share of the initial failure rate that gets fixes."]
Effectiveness = Annotated[float | None, "PM2 curve: the share of a mode's rate that a fix removes."]


@command("demonstration-test", needs="nothing", panel=DEVELOP)
def demonstration_test(
    analysis: Analysis,
    mtbf: Annotated[Age | None, "The least MTBF to be shown."] = None,
    confidence: Annotated[float | None, "How sure a pass must make the target."] = None,
    failures: Annotated[int | None, "The most failures that still pass, on all the systems."] = None,
    length: Annotated[Age | None, "Each system's running time."] = None,
    systems: Annotated[int | None, "How many systems run; 1 unless it is solved for."] = None,
    prior: Annotated[str | None, "On the failure rate, such as 'Gamma(3, 1500)'."] = None,
    earlier: Annotated[list[str] | None, f"In place of --prior. {EARLIER}"] = None,
    expected_failures: Annotated[float | None, "The target as one system's failures by --age."] = None,
    age: Annotated[Age | None, "The age by which the target holds."] = None,
    beta: Annotated[float, "The power law's shape, which is assumed."] = 1.0,
    ratio: Annotated[float | None, "A good design's MTBF over the target."] = None,
    producer_risk: Annotated[float | None, "The probability that the good design fails."] = None,
    observed: Annotated[int | None, "After the test: the failures that there were."] = None,
    ran: Annotated[list[Age] | None, "How long the systems ran, if not as planned: once, or each."] = None,
    stopped_at_failure: Annotated[bool, "The last failure, not the clock, stopped the test."] = False,
    unit: Unit = None,
) -> Answer:
    """Plan a test that shows an MTBF. Whichever part of the plan you leave out is solved for."""
    if observed is None and (ran or stopped_at_failure):
        raise DataError("To say what the test showed, give observed too: the number of failures.")
    if earlier and prior:
        raise DataError("Give the prior once: as prior, or by earlier fleets.")
    plan = br.demonstration_test(
        mtbf=mtbf,
        confidence=confidence,
        failures=failures,
        length=length,
        systems=systems,
        prior=history_of(analysis, earlier, borrow_level=True) if earlier else prior,
        expected_failures=expected_failures,
        age=age,
        beta=beta,
        ratio=ratio,
        producer_risk=producer_risk,
        unit=unit,
    )
    if observed is None:
        return Answer.of(plan)
    lengths = ran[0] if ran and len(ran) == 1 else ran or None
    return Answer.of(plan.outcome(observed, lengths, stopped_at_failure=stopped_at_failure))


@command("mtbf-bounds", needs="data", panel=DEVELOP)
def mtbf_bounds(
    analysis: Analysis, side: Annotated[str, "two, lower or upper."] = "two", concurrent: Concurrent = False
) -> Answer:
    """Give Crow's exact bounds on the MTBF at the end of a growth test."""
    return Answer.of(br.mle.mtbf_bounds(analysis.fleet, analysis.level, side=side, concurrent=concurrent))


@command("time-to-goal", panel=DEVELOP)
def time_to_goal(
    analysis: Analysis,
    goal: Annotated[Age, "The MTBF to reach, in the data's unit."],
    cumulative: Annotated[bool, "Judge the MTBF averaged from age 0."] = False,
) -> Answer:
    """Say how much longer a growth test must run to reach an MTBF."""
    return decision_answer(
        analysis, br.time_to_goal(analysis.fit, goal, cumulative=cumulative, level=analysis.level)
    )


@command("growth-projection", needs="data", panel=DEVELOP)
def growth_projection(
    analysis: Analysis,
    modes: Annotated[Path, "A table with the columns mode, class (A, BC or BD) and effectiveness."],
    goal: Goal = None,
    firmness: Annotated[float, "An effectiveness is as firm as a share seen in this many trials."] = 10.0,
    correlation: Annotated[float, "How far the errors in different fixes go together."] = 0.3,
    unbiased: Annotated[bool, "Give Crow Extended the unbiased shapes."] = True,
    concurrent: Concurrent = False,
) -> Answer:
    """Project the MTBF after delayed fixes: the posterior, and Crow Extended beside it."""
    shared: dict[str, Any] = {"goal": goal, "concurrent": concurrent}
    result = br.growth_projection(
        analysis.fleet,
        modes,
        firmness=firmness,
        correlation=correlation,
        level=analysis.level,
        seed=analysis.seed,
        **shared,
    )
    try:
        crow = br.mle.growth_projection(analysis.fleet, modes, unbiased=unbiased, **shared)
    except EstimationError as error:
        return Answer(
            [result, f"Crow Extended has no answer. {error}"], result.to_dict() | {"mle": None}, result
        )

    def page() -> Any:
        from bayesrepair.report.pages.growth import both_projections

        return both_projections(result, crow)

    return Answer([result, crow], result.to_dict() | {"mle": crow.to_dict()}, page)


@command("growth-plan", needs="nothing", panel=DEVELOP)
def growth_plan(
    analysis: Analysis,
    initial: Initial = None,
    goal: Goal = None,
    length: Length = None,
    first_phase: FirstPhase = None,
    growth_rate: GrowthRate = None,
    addressed: Addressed = None,
    effectiveness: Effectiveness = None,
    unit: Unit = None,
) -> Answer:
    """Plan how the MTBF is to grow: by the idealised curve, or by PM2."""
    plan = br.growth_plan(
        initial=initial,
        goal=goal,
        length=length,
        first_phase=first_phase,
        growth_rate=growth_rate,
        addressed=addressed,
        effectiveness=effectiveness,
        unit=unit,
    )
    return Answer.of(plan)


@command("growth-progress", panel=DEVELOP)
def growth_progress(
    analysis: Analysis,
    initial: Initial = None,
    goal: Goal = None,
    length: Length = None,
    first_phase: FirstPhase = None,
    growth_rate: GrowthRate = None,
    addressed: Addressed = None,
    effectiveness: Effectiveness = None,
    concurrent: Concurrent = False,
) -> Answer:
    """Compare a growth test so far with its plan, which is stated as for growth-plan."""
    plan = br.growth_plan(
        initial=initial,
        goal=goal,
        length=length,
        first_phase=first_phase,
        growth_rate=growth_rate,
        addressed=addressed,
        effectiveness=effectiveness,
        unit=analysis.fleet.unit,
    )
    result = br.growth_progress(analysis.fit, plan, concurrent=concurrent, level=analysis.level)
    return decision_answer(analysis, result, plan=plan)
