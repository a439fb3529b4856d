"""``bayesrepair backtest``."""

from functools import partial
from typing import Annotated, Any

import bayesrepair as br
from bayesrepair._common.errors import DataError
from bayesrepair._common.execution import workers
from bayesrepair.cli.analysis import NO_PRIORS, Analysis
from bayesrepair.cli.notation import as_process, names_outlook
from bayesrepair.cli.registry import DECIDE, Answer, Jobs, Output, Scheduler, command
from bayesrepair.processes.process import Process


def _shares(text: str) -> tuple[float, float]:
    try:
        seen, until = map(float, text.split(":"))
    except ValueError:
        raise DataError(f"A cut is two shares of the record, such as 0.5:0.75; got {text!r}.") from None
    return seen, until


@command("backtest", panel=DECIDE)
def backtest(
    analysis: Analysis,
    against: Annotated[
        list[str] | None, "Another process, under default priors; once for each. By default: constant_rate."
    ] = None,
    cuts: Annotated[int | None, "Cut the last 60% of the record into this many equal parts."] = None,
    cut: Annotated[list[str] | None, "Or fit to one share and forecast to another, such as 0.5:0.75."] = None,
    parts: Annotated[
        list[str] | None, "Also score systems, modes, cost or downtime; once for each, or all."
    ] = None,
    jobs: Jobs = 1,
    scheduler: Scheduler = None,
    csv: Annotated[Output, "Write every forecast, beside what happened, as a CSV file."] = None,
) -> Answer:
    """Test forecasts on the record's own past: the outlook, --process, and the recent rate."""
    from bayesrepair.bayes.fitting import quickest_fit

    if cut and cuts is not None:
        raise DataError("Give cuts or cut, but not both.")
    if analysis.engine == "mle" and analysis.given_priors:
        raise DataError(NO_PRIORS)

    def method(process: Process, priors: Any = None) -> Any:
        if analysis.engine == "mle":
            return partial(br.mle.fit, process=process)
        options = {"priors": priors, "engine": analysis.engine, "seed": analysis.seed} | analysis.sampling
        return partial(quickest_fit, process=process, **options)

    own = br.PowerLaw() if analysis.wants_outlook else analysis.process
    name = analysis.model if isinstance(analysis.model, str) and "(" in analysis.model else own._key
    rivals = {text: as_process(text) for text in against or ["constant_rate"] if not names_outlook(text)}
    rivals = {text: rival for text, rival in rivals.items() if rival != own or analysis.priors}
    methods = {f"{name} (given)" if name in rivals else name: method(own, analysis.priors)}
    with workers(jobs, scheduler) as executor:
        result = br.backtest(
            analysis.fleet,
            processes=methods | {text: method(rival) for text, rival in rivals.items()},
            cuts=[_shares(text) for text in cut] if cut else cuts,
            parts=parts,
            **analysis.attributes,
            level=analysis.level,
            seed=analysis.seed,
            executor=executor,
        )
    if csv:
        br.write_csv(result.forecasts, csv)
    return Answer.of(result, ok=result.ok)
