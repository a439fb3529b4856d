"""``bayesrepair sensitivity``."""

from typing import Annotated, Any

import bayesrepair as br
from bayesrepair._common.errors import DataError
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.notation import as_priors
from bayesrepair.cli.registry import STUDY, Age, Answer, Output, command

_SETS = "Another set of priors, such as 'expert=beta ~ Between(1.5, 3); m_ref ~ Gamma(4, 1)'."


@command("sensitivity", panel=STUDY)
def sensitivity(
    analysis: Analysis,
    versus: Annotated[dict[str, str] | None, _SETS] = None,
    standard: Annotated[bool, "Try the standard sets too."] = True,
    horizon: Annotated[Age | None, "Of the forecast; by default half the longest observed age."] = None,
    repair_cost: Annotated[float | None, "With --overhaul-cost, compare the overhaul age."] = None,
    overhaul_cost: Annotated[float | None, "The cost of one overhaul."] = None,
    threshold: Annotated[float, "The probability at which a trend counts as established."] = 0.9,
    csv: Annotated[Output, "Write the table as a CSV file."] = None,
) -> Answer:
    """Say whether the conclusions depend on the priors. Those of --prior are the baseline."""
    if analysis.engine == "mle":
        raise DataError("Maximum likelihood takes no priors. Use the nuts or exact engine.")
    given = analysis.priors
    first = given if isinstance(given, str) else "yours" if given else "default"
    if first in (versus or {}):
        raise DataError(f"{first!r} names the baseline. Give the other set of priors another name.")
    sets: dict[str, Any] = {first: given} | {
        name: as_priors(name, text) for name, text in (versus or {}).items()
    }
    result = br.prior_sensitivity(
        analysis.fleet,
        analysis.process,
        priors=sets,
        add_standard=standard,
        horizon=horizon,
        repair_cost=repair_cost,
        overhaul_cost=overhaul_cost,
        threshold=threshold,
        level=analysis.level,
        engine=analysis.engine,
        seed=analysis.seed,
        **analysis.sampling,
    )
    if csv:
        br.write_csv(result.table, csv)
    return Answer.of(result, ok=result.ok)
