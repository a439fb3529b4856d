"""The pages of goodness-of-fit tests, predictive checks and comparisons."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from bayesrepair import plots
from bayesrepair._common.results import blocks_of
from bayesrepair.checks.goodness import GoodnessOfFit
from bayesrepair.checks.predictive import PredictiveCheck
from bayesrepair.data.fleet import Fleet
from bayesrepair.report.page import Page, Picture, Section, page_of


@page_of.register
def _goodness(result: GoodnessOfFit) -> Page:
    fit, (verdict, *details) = result.fit, blocks_of(result)
    pictures = [
        Picture(
            partial(plots.cumulative, fit, level=result.level),
            "The fitted curve, over the fleet's observed mean.",
        )
    ]
    if len(fit.fleet._records.failures):
        caption = "Gaps between failures, in expected failures. Under the right process they follow the line."
        pictures.append(Picture(partial(plots.residual_qq, fit, level=result.level), caption))
    return Page(
        f"Goodness of fit of the {fit._fitted.model.title} process",
        [str(verdict)],
        [Section("Tests", details), Section("Data against the fit", pictures)],
        {"Process": repr(fit.process), "Seed": result.seed},
        fit.fleet,
    )


@page_of.register
def _predictive(check: PredictiveCheck) -> Page:
    fit, (verdict, *details) = check.fit, blocks_of(check)
    captions = {
        "cumulative": "All the fleet's failures by each age. The data should mostly stay in the band."
    }
    if fit.fleet.n_systems > 1:
        captions["systems"] = "Each system's failures. Many outside their bars mean that the systems differ."
    if not check.gaps.empty:
        captions["gaps"] = "Gaps between failures. A curve that starts above the band means that they bunch."
    pictures = [
        Picture(partial(plots.predictive_check, check, kind), caption) for kind, caption in captions.items()
    ]
    return Page(
        f"Predictive check of the {fit._fitted.model.title} process",
        [str(verdict)],
        [Section("Measures of misfit", details), Section("Data against simulated fleets", pictures)],
        {"Process": repr(fit.process), "Seed": check.seed},
        fit.fleet,
    )


def checks_page(results: Sequence[GoodnessOfFit | PredictiveCheck], notes: Sequence[str]) -> Page:
    """Return one page for several checks of one fit."""
    pages = [page_of(result) for result in results]
    answer = [*(line for page in pages for line in page.answer), *notes]
    return replace(pages[0], answer=answer, sections=[part for page in pages for part in page.sections])


def comparison_page(
    table: pd.DataFrame, sentences: Sequence[str], fleet: Fleet | None, seed: int | None
) -> Page:
    """Return the page of a table from `compare`. The first of the `sentences` is the answer."""
    picture = Picture(partial(plots.comparison, table), "How far each process is behind the best.", (6.4, 3))
    items: list[str | pd.DataFrame | Picture] = [picture, table.drop(columns="note").rename_axis(None)]
    items += [*(f"{name!r}: {note}." for name, note in table["note"].items() if note), *sentences[1:]]
    repeat = {} if seed is None else {"Seed": seed}
    return Page("Comparison of processes", sentences[:1], [Section("Ranking", items)], repeat, fleet)
