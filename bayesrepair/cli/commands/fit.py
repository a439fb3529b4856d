"""``bayesrepair fit`` and ``bayesrepair mle``."""

from functools import partial
from typing import Annotated

import bayesrepair as br
from bayesrepair._common.results import AtLevel, blocks_of
from bayesrepair._common.text import Blocks
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.registry import Answer, Output, command


@command("fit")
def fit(
    analysis: Analysis, save: Annotated[Output, "Save the posterior, with its data, as a netCDF file."] = None
) -> Answer:
    """Sample the posterior, and cross-check it against maximum likelihood. Or show the outlook."""
    if analysis.wants_outlook and isinstance(view := analysis.forecaster, br.Outlook):
        if save:
            view.save(save)
        shown = [view.fleet, AtLevel(view, analysis.level), *analysis.shortcuts]
        return Answer(shown, view.to_dict(analysis.level), view)
    post = analysis.posterior
    if save:
        post.save(save)
    check, table = post.cross_check(), post.summary(analysis.level)

    # The cross-check's table adds only one column to the posterior's, so they are printed as one.
    both = table.drop(columns="mean").join(check.table["mle"]).dropna(axis=1, how="all").rename_axis(None)
    printed = Blocks([block if isinstance(block, str) else both for block in blocks_of(post, analysis.level)])
    verdict = Blocks([block for block in blocks_of(check) if isinstance(block, str)])
    return Answer([post.fleet, printed, verdict], post.to_dict(analysis.level), post, check.ok)


@command("mle", needs="process")
def mle(
    analysis: Analysis,
    method: Annotated[str, "mle, conditional, unbiased or least_squares."] = "mle",
    interval: Annotated[str, "profile, wald or exact."] = "profile",
    side: Annotated[str, "two, lower or upper."] = "two",
    fixed: Annotated[dict[str, float] | None, "Hold a parameter, such as beta=1.5."] = None,
) -> Answer:
    """Fit by maximum likelihood, or another classical method."""
    from bayesrepair.report.pages.fit import classical_page

    ref = br.mle.fit(analysis.fleet, analysis.process, method=method.replace("-", "_"), fixed=fixed)
    shown = [ref.fleet, Blocks(blocks_of(ref, analysis.level, interval, side))]
    page = partial(classical_page, ref, analysis.level, interval, side)
    return Answer(shown, ref.to_dict(analysis.level, method=interval, side=side), page)
