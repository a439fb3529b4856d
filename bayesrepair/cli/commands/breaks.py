"""``bayesrepair breaks``."""

from functools import partial
from typing import Annotated, Any

import bayesrepair as br
from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.registry import Answer, command


def _count(analysis: Analysis, process: "br.Piecewise", weights: list[float] | None) -> Any:
    """Return the probability of each number of breaks, or why there is none."""
    options: dict[str, Any] = {"prior_probabilities": weights} if weights else {}
    try:
        return br.break_probabilities(
            analysis.fleet,
            join=process.join,
            priors=analysis.priors,
            ref_age=process.ref_age,
            seed=analysis.seed,
            **options,
        )
    except DataError as error:
        if weights:
            raise
        return f"The number of breaks is not weighed. {error}"


@command("breaks")
def breaks(
    analysis: Analysis,
    prior_probability: Annotated[
        list[float] | None, "Of 0, 1 and 2 breaks, once for each. By default 0.5, 0.25 and 0.25."
    ] = None,
    replicates: Annotated[int, "Simulated fleets for the test of no change; 0 skips it."] = 499,
    min_failures: Annotated[int | None, "The fewest failures in a segment, in the classical search."] = None,
) -> Answer:
    """Say whether the failure pattern changed, when and how. The process is piecewise by default."""
    from bayesrepair.report.pages.breaks import breaks_page

    chosen = analysis.model is not None or analysis.saved
    process = analysis.process if chosen else br.Piecewise()
    if not isinstance(process, br.Piecewise):
        raise DataError(
            f"breaks needs a piecewise process; got {process._title}. Give --process piecewise, or for "
            'example "piecewise(breaks=[8000])" or "piecewise(n_breaks=2, join=jump)".'
        )
    weighed = bool(process.n_breaks) and analysis.engine != "mle"
    if prior_probability and not weighed:
        raise DataError("--prior-probability needs unknown breaks, and the nuts or exact engine.")
    if analysis.engine == "mle" and not analysis.given_priors:
        fit: Any = br.mle.fit(analysis.fleet, process, min_failures=min_failures)
    else:
        fit = analysis.fit if chosen else analysis.fit_of(process, analysis.priors)
    found = br.segments(fit, level=analysis.level)
    count = _count(analysis, process, prior_probability) if weighed else None
    test: Any = None
    if replicates:
        options = {"min_failures": min_failures, "replicates": replicates, "seed": analysis.seed}
        try:
            test = br.mle.change_test(analysis.fleet, process, level=analysis.level, **options)  # type: ignore[arg-type]
        except EstimationError as error:
            test = f"The test of no change is skipped. {error}"
    shown = [item for item in (count, test, found) if item]
    count, test = (None if isinstance(item, str) else item for item in (count, test))
    data = {
        "process": fit.process._described(),
        **found.to_dict(),
        "break_probabilities": count and count.table,
        "change_test": test,
    }
    return Answer(shown, data, partial(breaks_page, fit, found, count, test, analysis.seed))
