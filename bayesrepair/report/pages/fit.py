"""The page of a fit, Bayesian or classical."""

from functools import partial, singledispatch
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesrepair import plots
from bayesrepair._common.results import AtLevel, blocks_of
from bayesrepair._common.text import Blocks
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.data.fleet import headline
from bayesrepair.fits.fit import Fit
from bayesrepair.fits.predictor import Forecaster
from bayesrepair.mle.result import ClassicalFit
from bayesrepair.processes.process import Process
from bayesrepair.report.page import Page, Picture, Section, page_of, plain_page

_ONLY_ARITHMETIC = (
    "The cross-check tests the computation, not whether this process suits the data. For that, use "
    "goodness_of_fit (bayesrepair goodness)."
)


@singledispatch
def process_sections(process: Process, fit: Fit, level: float) -> list[Section]:
    """Return the sections that only this kind of process has."""
    return []


def _curves(fit: Fit, level: float) -> Section:
    unit = f" ({fit.fleet.unit})" if fit.fleet.unit else ""
    ages = np.array([float(f"{age:.3g}") for age in fit.fleet.max_age * np.array([0.25, 0.5, 0.75, 1])])
    columns = {"Expected failures": "expected_failures", f"MTBF{unit}": "mtbf"}
    table = pd.concat(
        {name: fit.curve(quantity, ages, level=level) for name, quantity in columns.items()}, axis=1
    )
    table.index = pd.Index([f"{age:,.10g}" for age in ages])
    return Section(
        "Failures against age",
        [
            Picture(
                partial(plots.cumulative, fit, level=level),
                "One system's expected failures, and the fleet's observed mean. If the points bend away from "
                "the curve, another process may suit them better.",
            ),
            Picture(
                partial(plots.intensity, fit, level=level),
                "The fitted failure rate, and the observed rate in bins of age.",
            ),
            f"One system at each age, with {100 * level:g}% limits. The MTBF is that at the age, not the "
            "average up to it.",
            table.rename_axis(columns=[None, f"Age{unit}"]),
        ],
    )


def _meanings(fit: Fit, table: pd.DataFrame) -> str:
    names = dict.fromkeys(label.partition("[")[0] for label in table.index)
    return "; ".join(f"{name}: {fit._fitted.model.reported[name].meaning}" for name in names) + "."


@page_of.register
def _posterior(post: Posterior, level: float = 0.9) -> Page:
    check, table = post.cross_check(), post.summary(level).rename_axis(None)
    answer = post._fitted.answer(level)
    if not (check.ok and post.diagnostics.ok):
        answer.insert(0, "Do not rely on this result: it failed its checks, which are given below.")
    scalars = [name for name, _ in post._fitted.free if name in table.index]
    pictures = [
        Picture(
            partial(plots.prior_posterior, post, name),
            f"{name} before and after the data. The narrower the posterior against the prior, the "
            "more the data say.",
            (6.4, 3.2),
        )
        for name in scalars[:1]
    ]
    priors = pd.DataFrame({"prior": post._fitted.prior_texts})
    unit = f" {post.fleet.unit}" if post.fleet.unit else ""
    reference = (
        f"The reference age is {post._fitted.model.ref_age:,.6g}{unit}. An infinite mean is shown as inf."
    )
    chains, draws = post._fitted.shape
    return Page(
        f"Posterior of the {post._fitted.model.title} process",
        [*answer, f"The data: {headline(post.fleet)}"],
        [
            _curves(post, level),
            *process_sections(post.process, post, level),
            Section(
                "Parameters",
                [
                    f"Intervals hold {100 * level:g}% of the posterior. {reference}",
                    table,
                    post._fitted.meanings,
                ],
            ),
            Section("Priors", [priors, *pictures]),
            Section("Diagnostics", [post.diagnostics]),
            Section("Cross-check", [check, _ONLY_ARITHMETIC]),
        ],
        {
            "Process": repr(post.process),
            "Sampling": f"{post.engine}, {chains} chains of {draws:,} draws",
            "Seed": post.seed,
        },
        post.fleet,
    )


@page_of.register
def classical_page(ref: ClassicalFit, level: float = 0.9, method: str = "profile", side: str = "two") -> Page:
    """Return a classical fit's page, with the parameters' intervals as `ClassicalFit.summary` takes them."""
    title, *blocks = blocks_of(ref, level, method, side)
    split = next(i for i, block in enumerate(blocks) if isinstance(block, pd.DataFrame))
    return Page(
        f"Classical fit of the {ref._fitted.model.title} process",
        [*map(str, blocks[:split]), str(title)],
        [
            _curves(ref, level),
            *process_sections(ref.process, ref, level),
            Section(
                "Parameters",
                [Blocks(blocks[split:]), _meanings(ref, ref.summary(level, method=method, side=side))],
            ),
        ],
        {"Process": repr(ref.process), "Method": ref.method},
        ref.fleet,
    )


@page_of.register
def _at_level(item: AtLevel) -> Page:
    if isinstance(item.result, Forecaster):
        return cast(Any, page_of)(item.result, item.level)
    return plain_page(item, getattr(item.result, "fleet", None))
