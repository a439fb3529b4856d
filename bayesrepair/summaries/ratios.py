"""How much each covariate multiplies the failure rate."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import AnalysisWarning, DataError, unknown
from bayesrepair._common.results import Result
from bayesrepair._common.text import estimate, percent
from bayesrepair.fits.fit import Fit, fitted
from bayesrepair.fits.significance import p_text
from bayesrepair.mle.result import point_of
from bayesrepair.processes.terms.covariates import comparison, round_step, subject
from bayesrepair.processes.varying import VaryingModel


@dataclass(frozen=True, eq=False, repr=False)
class RateRatios(Result):
    """The factors by which covariates multiply the failure rate, each with the others held equal.

    Attributes
    ----------
    table : DataFrame
        A row for each number, each category but the baseline, and each dated change: the `comparison`, and
        the ratio's `estimate`, `lower` and `upper`. A posterior adds `p_higher`, the probability that the
        ratio exceeds 1, and a classical fit the likelihood-ratio test's `p_value`.
    level : float
    notes : tuple of str
        Cautions, such as that a dated change cannot be told from ageing.
    """

    table: pd.DataFrame
    level: float
    _labels: tuple[str, ...]
    notes: tuple[str, ...] = ()

    def _content(self) -> dict[str, Any]:
        return {"ratios": self.table.to_dict("index"), "level": self.level, "cautions": self.notes}

    def _blocks(self) -> list[str | pd.DataFrame]:
        sentences = []
        for label, (_, row) in zip(ratio_labels(self), self.table.iterrows(), strict=True):
            size = estimate(row["estimate"], row["lower"], row["upper"], self.level)
            if "p_higher" in row:
                word, chance = max(
                    ("higher", row["p_higher"]), ("lower", 1 - row["p_higher"]), key=lambda x: x[1]
                )
                sure = f" The probability that it is {word} is {percent(chance)}."
            else:
                sure = "" if np.isnan(row["p_value"]) else f" Against no effect, {p_text(row['p_value'])}."
            sentences.append(f"{label} multiplies the failure rate by {size}.{sure}")
        return [*sentences, *self.notes, self.table]


def ratio_labels(found: RateRatios) -> list[str]:
    """Name each ratio."""
    return list(found._labels)


def covariates_of(fit: object) -> Any:
    """Return the part of a fit's model that holds its covariates and its calendar, or None."""
    model = fitted(fit).model if isinstance(fit, Fit) else None
    return model.covariates if isinstance(model, VaryingModel) else None


def rate_ratios(fit: Fit, *, per: Mapping[str, float] | None = None, level: float = 0.9) -> RateRatios:
    """Say how much each covariate, or dated change, multiplies the failure rate.

    Parameters
    ----------
    fit : Posterior or ClassicalFit
        A fit of `WithCovariates` or `WithCalendar`. A classical fit gives profile-likelihood intervals.
    per : mapping, optional
        For any numeric column, the increase for which to state the ratio, in that column's unit. By default
        it is the power of ten nearest the column's standard deviation.
    level : float
        The probability of the intervals.
    """
    covariates = covariates_of(fit)
    if not covariates or not (terms := covariates.coding):
        raise DataError(
            "rate_ratios needs a fit with covariates or dated changes, such as "
            'bayesrepair.fit(fleet, bayesrepair.WithCovariates(bayesrepair.PowerLaw(), ["batch"])).'
        )
    if not isinstance(per, Mapping | None):
        raise DataError(f'per maps numeric covariates to increases, such as {{"load": 100}}; got {per!r}.')
    steps = {term.column: round_step(term) for term in terms if term.numeric}
    for name, step in (per or {}).items():
        if name not in steps:
            raise unknown("numeric covariate", name, steps)
        steps[name] = require.number(f"per[{name!r}]", step, positive=True)
    if fitted(fit).bayesian:
        effect = fitted(fit).band(lambda p: p["effect"], level, scale="linear")
        evidence = {"p_higher": (fitted(fit).params["effect"] > 0).mean(axis=0)}
    else:
        classical: Any = fit
        effect = np.array([classical["effect"], *classical.interval("effect", level)])
        profiles = [point_of(classical).optimum.profile("effect", j) for j in range(len(terms))]
        evidence = {"p_value": 2 * special.ndtr([-root(0.0) if root else np.nan for root in profiles])}
    with np.errstate(over="ignore"):
        ratio = np.exp(effect * [steps.get(term.column, 1.0) / term.sd for term in terms])
    columns = {"comparison": [comparison(term, steps.get(term.column, 1.0)) for term in terms]}
    table = pd.DataFrame(
        columns | dict(zip(["estimate", "lower", "upper"], ratio, strict=True)) | evidence,
        index=pd.Index([term.label for term in terms], name="covariate"),
    )
    cautions = covariates.cautions(fitted(fit).model, fitted(fit).params)
    for note in cautions:
        warnings.warn(note, AnalysisWarning, stacklevel=2)
    labels = tuple(subject(term, steps.get(term.column, 1.0)) for term in terms)
    return RateRatios(table, level, labels, (*cautions, *covariates.provisos))
