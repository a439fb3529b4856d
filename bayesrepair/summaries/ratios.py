"""How much each covariate multiplies the failure rate."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError, listing, unknown
from bayesrepair._common.notes import warn
from bayesrepair._common.results import Result
from bayesrepair._common.text import estimate, figure, percent
from bayesrepair.classical.andersen_gill import AndersenGill, ratio_limits, regress
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.fit import Fit
from bayesrepair.fits.significance import p_text
from bayesrepair.processes.intensity import term_of
from bayesrepair.processes.terms.covariates import Covariates, comparison, round_step, subject

# What counts as a disagreement. Each is strict enough to be rare where the fitted process is right.
_APART = 2.0  # robust standard errors between the two estimates
_WIDER, _WIDER_IF_DECISIVE = 1.5, 1.25  # the robust error over ours; the second if only ours excludes 1
_CHANGES = 0.01  # the p-value of constant ratios


@dataclass(frozen=True, eq=False, repr=False)
class RateRatios(Result):
    """The factors by which covariates multiply the failure rate, each with the others held equal.

    Attributes
    ----------
    table : DataFrame
        A row for each number, each category but the baseline, and each dated change: the `comparison`, and
        the ratio's `estimate`, `lower` and `upper`. A posterior adds `p_higher`, the probability that the
        ratio exceeds 1, and a classical fit the likelihood-ratio test's `p_value`. `robust`, `robust_lower`
        and `robust_upper` are the same ratio by `bayesrepair.mle.andersen_gill`; NaN if that has none.
    level : float
    notes : tuple of str
        Cautions, such as that a dated change cannot be told from ageing, or that the robust ratios disagree.
    robust : AndersenGill or None
        The robust regression in full.
    """

    table: pd.DataFrame
    level: float
    _subjects: tuple[str, ...]  # each ratio's name in a sentence or on an axis
    notes: tuple[str, ...] = ()
    robust: AndersenGill | None = None
    _remarks: tuple[str, ...] = ()  # on the robust check
    fleet: Fleet | None = field(default=None, compare=False)

    def _content(self) -> dict[str, Any]:
        ratios = self.table.to_dict("index")
        return {"ratios": ratios, "level": self.level, "cautions": self.notes, "robust": self.robust}

    def _blocks(self) -> list[str | pd.DataFrame]:
        sentences = []
        for label, (_, row) in zip(self._subjects, self.table.iterrows(), strict=True):
            size = estimate(row["estimate"], row["lower"], row["upper"], self.level)
            if "p_higher" in row:
                higher = row["p_higher"]
                word, chance = ("higher", higher) if higher >= 0.5 else ("lower", 1 - higher)
                sure = f" The probability that it is {word} is {percent(chance)}."
            else:
                sure = "" if np.isnan(row["p_value"]) else f" Against no effect, {p_text(row['p_value'])}."
            sentences.append(f"{label} multiplies the failure rate by {size}.{sure}")
        return [*sentences, *self.notes, *self._remarks, self.table.dropna(axis=1, how="all")]


def covariates_of(fit: object) -> Covariates | None:
    """Return the term of a fit's model that holds its covariates and dated changes, if it has one."""
    term = term_of(fit._fitted.model, Covariates) if isinstance(fit, Fit) else None
    return term if term and term.regressors else None


def _disagreements(
    labels: pd.Index, own: np.ndarray, robust: AndersenGill, steps: np.ndarray, *, widths: bool
) -> list[str]:
    """Say where the robust ratios speak against the fit's `own` estimates and limits, (3, ratios).

    With `widths`, an interval that is much narrower than the robust one counts too.
    """
    theirs = ratio_limits(robust, steps)
    with np.errstate(all="ignore"):
        (centre, lower, upper), (robust_centre, robust_lower, robust_upper) = np.log([own, theirs])
        width, apart = upper - lower, abs(centre - robust_centre)
        wider = (robust_upper - robust_lower) / width
        decisive = (lower * upper > 0) & (robust_lower * robust_upper < 0)
    # Errors are compared and not limits, which Student's t widens for few systems whether or not they differ.
    error = steps * np.maximum(robust.table["se"].to_numpy(), robust.table["robust_se"].to_numpy())
    own_error = width / (2 * special.ndtri((1 + robust.level) / 2))
    estimated = width > 0  # a ratio that was held fixed has no interval to judge
    notes = []
    for j in np.flatnonzero(estimated & (apart > _APART * error)):
        ratio, least, most = theirs[:, j]
        notes.append(
            f"The robust check disagrees on {labels[j]}: {estimate(ratio, least, most, robust.level)}, "
            f"against {figure(own[0, j])}. This fit's ratio rests on its shape of the rate, or on its "
            "priors. Try another process."
        )
    narrow = estimated & (error > own_error * np.where(decisive, _WIDER_IF_DECISIVE, _WIDER))
    if widths and narrow.any():
        notes.append(
            f"The robust check disagrees on how sure {listing(labels[narrow])} can be: its interval is up to "
            f"{figure(wider[narrow].max(), 2)} times as wide. Systems may differ, or failures cluster, more "
            "than this fit allows. Trust the wider interval."
        )
    if robust.constant and robust.constant.p_value < _CHANGES:
        notes.append(
            f"The robust check finds that the ratios change with age ({p_text(robust.constant.p_value)}), "
            f"most clearly for {robust.table['p_constant'].idxmin()}. Each is then only an average over the "
            "ages watched."
        )
    return notes


def _robust_regression(fit: Fit, covariates: Covariates, level: float) -> tuple[AndersenGill | None, str]:
    """Return the robust regression on a fit's covariates, or else None and the reason."""
    if "season" in fit._fitted.params:
        return None, "There is no robust check, since that would not allow for the season."
    if not fit._fitted.model.minimal_repair:
        return None, "There is no robust check, since that would not allow for imperfect repair."
    if covariates.size is not None:
        return None, f"There is no robust check, since that would not allow for {covariates.size}."
    try:
        return regress(fit.fleet, covariates.regressors, level), ""
    except (EstimationError, DataError) as error:
        return None, f"There is no robust check by the Andersen-Gill model. {error}"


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
    if covariates is None:
        raise DataError(
            "rate_ratios needs a fit with covariates or dated changes, such as "
            'bayesrepair.fit(fleet, bayesrepair.WithCovariates(bayesrepair.PowerLaw(), ["batch"])).'
        )
    regressors = covariates.regressors
    if not isinstance(per, Mapping | None):
        raise DataError(f'per maps numeric covariates to increases, such as {{"load": 100}}; got {per!r}.')
    steps = {regressor.column: round_step(regressor) for regressor in regressors if regressor.numeric}
    for name, step in (per or {}).items():
        if name not in steps:
            raise unknown("numeric covariate", name, steps)
        steps[name] = require.number(f"per[{name!r}]", step, positive=True)
    if fit._fitted.bayesian:
        effect = fit._fitted.band(lambda p: p["effect"], level, scale="linear")
        evidence = {"p_higher": (fit._fitted.params["effect"] > 0).mean(axis=0)}
    else:
        classical: Any = fit
        effect = np.array([classical["effect"], *classical.interval("effect", level)])
        profiles = [classical._fitted.optimum.profile("effect", j) for j in range(len(regressors))]
        evidence = {"p_value": 2 * special.ndtr([-root(0.0) if root else np.nan for root in profiles])}
    increases = np.array([steps.get(regressor.column, 1.0) for regressor in regressors])
    with np.errstate(over="ignore"):
        ratio = np.exp(effect * increases / [regressor.sd for regressor in regressors])
    index = pd.Index([regressor.label for regressor in regressors], name="covariate")
    cautions = list(covariates.cautions(fit._fitted.model, fit._fitted.params))
    robust, reason = _robust_regression(fit, covariates, level)
    if robust is None:
        robust_ratio, remarks = np.full_like(ratio, np.nan), [reason]
    else:
        # Groups that the robust regression ignores make its interval too wide for a covariate that varies
        # within them, and too narrow for one that does not. So its width is then no test of the fit's.
        grouped = "group_cv" in fit._fitted.params
        disagreements = _disagreements(index, ratio, robust, increases, widths=not grouped)
        cautions += disagreements
        remark = "The robust ratios are the Andersen-Gill model's, which assumes no shape for the rate."
        if not disagreements:
            remark += " They agree."
        if grouped:
            remark += " Their intervals leave out the groups, so go by the fit's own."
        robust_ratio, remarks = ratio_limits(robust, increases), [remark, *robust.notes]
    for note in cautions:
        warn(note)
    columns = {
        "comparison": list(map(comparison, regressors, increases)),
        **dict(zip(["estimate", "lower", "upper"], ratio, strict=True)),
        **evidence,
        **dict(zip(["robust", "robust_lower", "robust_upper"], robust_ratio, strict=True)),
    }
    subjects, notes = tuple(map(subject, regressors, increases)), (*cautions, *covariates.provisos)
    return RateRatios(pd.DataFrame(columns, index), level, subjects, notes, robust, tuple(remarks), fit.fleet)
