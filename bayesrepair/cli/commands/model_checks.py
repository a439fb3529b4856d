"""``bayesrepair goodness`` and ``bayesrepair compare``."""

from functools import partial
from typing import Annotated, Any

import bayesrepair as br
from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.notation import as_process
from bayesrepair.cli.registry import Answer, command
from bayesrepair.processes.binding import bind

_USUAL_RIVALS = ("constant_rate", "power_law", "log_linear", "kijima")


@command("goodness")
def goodness(analysis: Analysis, replicates: Annotated[int, "Fleets to simulate."] = 999) -> Answer:
    """Test whether the process fits: bootstrap tests, and for a posterior a predictive check."""
    from bayesrepair.report.pages.model_checks import checks_page

    fit, skipped = analysis.fit, []
    options: dict[str, Any] = {"replicates": replicates, "level": analysis.level, "seed": analysis.seed}
    shown: list[Any] = []
    data: dict[str, Any] = {"process": fit.process._described(), "tests": None, "predictive_check": None}
    try:
        tests = br.goodness_of_fit(fit, **options)
        shown.append(tests)
        data["tests"] = tests
    except EstimationError as error:
        if not fit._fitted.bayesian:
            raise
        skipped.append(f"The bootstrap tests are skipped. {error}")
    if fit._fitted.bayesian:
        check = br.predictive_check(fit, **options)
        shown.append(check)
        data["predictive_check"] = check
    return Answer([*shown, *skipped], data, partial(checks_page, shown, skipped))


@command("compare")
def compare(
    analysis: Analysis,
    against: Annotated[
        list[str] | None,
        "A rival to --process, under default priors; once for each. By default: " + ", ".join(_USUAL_RIVALS),
    ] = None,
) -> Answer:
    """Rank processes by leave-one-out cross-validation, or with --engine mle by AIC."""
    from bayesrepair.checks.comparison import verdict
    from bayesrepair.report.pages.model_checks import comparison_page

    own = bind(analysis.process, analysis.fleet).process
    rivals, left_out = {}, []
    # A rival that the user did not name is left out if the data or the engine cannot serve it.
    unusable = (EstimationError,) if against else (EstimationError, DataError)
    for text in against or _USUAL_RIVALS:
        try:
            rival = bind(as_process(text), analysis.fleet).process
        except DataError as error:
            if against:
                raise
            left_out.append(f"Left out {text}. {error}")
            continue
        if rival != own:
            rivals[text] = rival
    if not rivals:
        raise DataError(
            "--against names only the process itself. Give another, such as --against log_linear."
        )
    name = analysis.model if isinstance(analysis.model, str) else own._key
    fits = {f"{name} (given)" if name in rivals else name: analysis.fit}
    for text, rival in rivals.items():
        try:
            fits[text] = analysis.fit_of(rival)
        except unusable as error:
            left_out.append(f"Left out {text}. {error}")
    if len(fits) < 2:
        raise EstimationError(" ".join(["There is nothing to compare.", *left_out]))
    table = br.compare(fits)
    sentences = [verdict(table), *left_out]
    if table.attrs:
        sentences.append(
            f"Each of {table.attrs['n_units']:,} parts ({table.attrs['unit']}) was left out in turn."
        )
    # The notes are printed as warnings, and would make the table too wide for a terminal.
    shown = [sentences[0], table.drop(columns="note").rename_axis(None), *sentences[1:]]
    data = {"best": table.index[0], "table": table, "left_out": left_out}
    return Answer(shown, data, partial(comparison_page, table, sentences, analysis.fleet, analysis.seed))
