"""``bayesrepair fit`` and ``bayesrepair mle``."""

from typing import TYPE_CHECKING, Annotated, Any

import bayesrepair as br
from bayesrepair._common.text import Blocks
from bayesrepair.bayes.posterior import draws_of
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.registry import Answer, Output, command
from bayesrepair.processes.process import described

if TYPE_CHECKING:
    from bayesrepair.mle.result import ClassicalFit
    from bayesrepair.report.page import Page


def _estimates(ref: "ClassicalFit | None") -> dict[str, Any] | None:
    return None if ref is None else {name: ref[name] for name in ref.parameters}


@command("fit")
def fit(
    analysis: Analysis, save: Annotated[Output, "Save the posterior, with its data, as a netCDF file."] = None
) -> Answer:
    """Sample the posterior, and cross-check it against maximum likelihood."""
    post = analysis.posterior
    if save:
        post.save(save)
    check, table = post.cross_check(), post.summary(analysis.level)
    posterior = {}
    for name, rows in table.groupby(table.index.str.partition("[").get_level_values(0), sort=False):
        posterior[name] = rows.iloc[0] if name in rows.index else rows.to_dict("list")
    data = {
        "process": described(post.process),
        "engine": post.engine,
        "seed": post.seed,
        "level": analysis.level,
        "priors": draws_of(post).prior_texts,
        "posterior": posterior,
        "probability_rising": post.trend().probability,
        "mle": _estimates(check.mle),
        "diagnostics": vars(post.diagnostics) | {"ok": post.diagnostics.ok},
        "cross_check": {"ok": check.ok} | check.checks.to_dict("index"),
    }

    def page() -> "Page":
        from bayesrepair.report.pages.fit import posterior_page

        return posterior_page(post, analysis.level)

    # The cross-check's table adds only one column to the posterior's, so they are printed as one.
    both = table.join(check.table["mle"]).dropna(axis="columns", how="all").rename_axis(None)
    shown = Blocks([block if isinstance(block, str) else both for block in post._blocks(analysis.level)])
    verdict = Blocks([block for block in check._blocks() if isinstance(block, str)])
    return Answer([post.fleet, shown, verdict], data, page, check.ok)


@command("mle", needs="process")
def mle(
    analysis: Analysis,
    method: Annotated[str, "mle, conditional, unbiased or least_squares."] = "mle",
    interval: Annotated[str, "profile, wald or exact."] = "profile",
    side: Annotated[str, "two, lower or upper."] = "two",
    fixed: Annotated[dict[str, float] | None, "Hold a parameter, such as beta=1.5."] = None,
) -> Answer:
    """Fit by maximum likelihood, or another classical method."""
    ref = br.mle.fit(analysis.fleet, analysis.process, method=method.replace("-", "_"), fixed=fixed)
    table = ref.summary(analysis.level, method=interval, side=side)
    shown = [ref.fleet, Blocks(ref._blocks(analysis.level, interval, side))]
    data = {
        "process": described(ref.process),
        "method": ref.method,
        "mle": _estimates(ref),
        "loglik": ref.loglik,
        "level": analysis.level,
        "intervals": table.to_dict("index"),
    }

    def page() -> "Page":
        from bayesrepair.report.pages.fit import classical_page

        return classical_page(ref, analysis.level, interval, side)

    return Answer(shown, data, page)
