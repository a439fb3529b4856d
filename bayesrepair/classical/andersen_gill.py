"""Andersen and Gill's regression: rate ratios with no assumed shape of the rate, and robust errors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import EstimationError, listing
from bayesrepair._common.limits import check_size
from bayesrepair._common.results import Result, blocks_of
from bayesrepair._common.text import estimate, plural
from bayesrepair.classical.mean_function import FEW_SYSTEMS
from bayesrepair.classical.partial_likelihood import Evaluation, FailureRows, PartialLikelihood, WatchedSpans
from bayesrepair.classical.risk import risk_set
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.significance import Significance, p_text, rejects, warn
from bayesrepair.processes.baselines.constant_rate import ConstantRate
from bayesrepair.processes.binding import bind
from bayesrepair.processes.spans import Spans
from bayesrepair.processes.terms import coding
from bayesrepair.processes.terms.coding import Regressor
from bayesrepair.processes.terms.covariates import WithCovariates, round_step, subject

_ESTIMATES = ("coefficient", "se", "robust_se")
_NO_INFORMATION = 1e-8  # for each failure; one that does tell two groups apart brings up to 0.25
_LEAST_SYSTEMS = 5  # on either side of a comparison of categories


@dataclass(frozen=True, eq=False, repr=False)
class AndersenGill(Result):
    """Rate ratios from comparing the systems that were watched at each failure's age.

    Attributes
    ----------
    table : DataFrame
        A row for each number, and for each category but the baseline. `coefficient` is the log of the
        `rate_ratio` for one more unit, or against the baseline. Its standard error `se` takes failures to be
        independent, and `robust_se` only the systems. The ratio's `lower` and `upper` limits, and the
        `p_value` of no effect, use `robust_se` with Student's t, or `se` if that gives wider limits.
        `p_constant` tests that the ratio holds at all ages.
    constant : Significance or None
        The test that all the ratios hold at all ages. None if the data cannot tell.
    loglik : float
        The log partial likelihood.
    """

    table: pd.DataFrame
    constant: Significance | None
    loglik: float
    level: float
    fleet: Fleet
    notes: tuple[str, ...]
    _regressors: tuple[Regressor, ...]

    def _blocks(self) -> list[str | pd.DataFrame]:
        steps, lines = [round_step(regressor) for regressor in self._regressors], []
        ratios = ratio_limits(self, np.array(steps)).T
        for regressor, step, ratio, p_value in zip(
            self._regressors, steps, ratios, self.table["p_value"], strict=True
        ):
            size = estimate(ratio[0], ratio[1], ratio[2], self.level)
            evidence = f"Against no effect, {p_text(p_value)}."
            lines.append(f"{subject(regressor, step)} multiplies the failure rate by {size}. {evidence}")
        return [
            *lines,
            *(blocks_of(self.constant) if self.constant else []),
            self.table.rename_axis(None),
            "This is the Andersen-Gill model, which assumes no shape for the rate. The table is for one unit "
            "of a number. Limits and p-values use whichever standard error gives the wider limits.",
            *self.notes,
        ]


def _small_sample(n_systems: int, n_terms: int) -> tuple[int, float]:
    """Return the degrees of freedom of a robust error, and the factor that corrects its downward bias."""
    dof = max(n_systems - n_terms - 1, 1)
    return dof, math.sqrt(n_systems / dof)


def _limits(estimates: np.ndarray, n_systems: int, level: float) -> np.ndarray:
    """From the `_ESTIMATES` (3, p), return each coefficient and its lower and upper limits: (3, p)."""
    coefficient, se, robust_se = estimates
    (dof, factor), share = _small_sample(n_systems, len(se)), (1 + level) / 2
    # The robust error is far too small where few systems decide a coefficient, so it is never used alone.
    margin = np.maximum(special.ndtri(share) * se, special.stdtrit(dof, share) * factor * robust_se)
    return coefficient + np.outer([0, -1, 1], margin)


def _p_values(estimates: np.ndarray, n_systems: int) -> np.ndarray:
    """Return the p-values of no effect that go with `_limits`."""
    size, se, robust_se = abs(estimates)
    dof, factor = _small_sample(n_systems, len(se))
    return 2 * np.fmax(special.ndtr(-size / se), special.stdtr(dof, -size / (factor * robust_se)))


def ratio_limits(found: AndersenGill, steps: np.ndarray) -> np.ndarray:
    """Return each rate ratio for an increase of `steps`, and its lower and upper limits: (3, p)."""
    estimates = np.array([found.table[name].to_numpy() for name in _ESTIMATES])
    with np.errstate(over="ignore"):
        return np.exp(steps * _limits(estimates, found.fleet.n_systems, found.level))


def _arranged(fleet: Fleet, regressors: tuple[Regressor, ...]) -> tuple[PartialLikelihood, list[str]]:
    """Cut the windows wherever a covariate changes. Return the likelihood, and what was left out of it."""
    risk, steps = risk_set(fleet), coding.design(fleet, regressors).steps
    windows, x = risk.windows, steps.values
    pieces = steps.cut(Spans.watched(fleet, windows))
    check_size(
        (len(pieces.span) + len(risk.age)) * len(regressors), "This regression", "Use fewer categories."
    )
    system, counted = risk.window_system[pieces.span], windows.counted[pieces.span]
    if (cut := counted & (pieces.start > windows.start[pieces.span])).any():
        raise EstimationError(
            "A covariate changes inside a counted window, so its value at those failures is not known "
            f"(systems: {listing(fleet.systems[i] for i in np.unique(system[cut]))}). WithCovariates takes "
            "such counts."
        )
    # The risk set lists the failures of known age, and then the counted windows.
    step = np.r_[steps.cut(Spans.at_failures(fleet)).row, pieces.row[counted]]
    some = np.flatnonzero(risk.size)
    some = some[np.argsort(risk.age[some])]  # in order of age, the likelihood reads its memory in order
    if not len(some):
        raise EstimationError("There is no failure, so rates cannot be compared.")
    spans = WatchedSpans(system, pieces.start, pieces.end, x[pieces.row])
    failures = FailureRows(risk.system[some], risk.age[some], risk.size[some], x[step[some]])
    return PartialLikelihood(spans, failures, fleet.n_systems), list(risk.notes)


def _uninformed(at: Evaluation, regressors: tuple[Regressor, ...]) -> list[str]:
    """Name the regressors along which the likelihood is flat."""
    information, vectors = np.linalg.eigh(at.information() / at.data.counts.sum())
    flat = abs(vectors[:, information < _NO_INFORMATION]).max(axis=1, initial=0) > 0.05
    return [regressor.label for regressor, is_flat in zip(regressors, flat, strict=True) if is_flat]


def _maximum(likelihood: PartialLikelihood, regressors: tuple[Regressor, ...]) -> Evaluation:
    if flat := _uninformed(Evaluation(likelihood, np.zeros(len(regressors))), regressors):
        raise EstimationError(
            f"Systems that differ in {listing(flat)} were not watched together at any failure's age, so the "
            "effect cannot be told from ageing. WithCovariates can, by assuming a shape for the rate."
        )
    with np.errstate(all="ignore"):
        best, converged = likelihood.maximise()
        flat = _uninformed(best, regressors) if np.isfinite(best.information()).all() else []
        largest = regressors[int(abs(best.coefficients).argmax())].label
    if flat or not converged:
        raise EstimationError(
            f"The rate ratio of {listing(flat or [largest])} runs to 0 or infinity, as when a category has "
            "no failure. Merge it with another, or use bayesrepair.fit() with WithCovariates."
        )
    return best


def _constancy(best: Evaluation, *, robust: bool, level: float) -> tuple[np.ndarray, Significance | None]:
    """Test that the ratios hold at all ages: return each regressor's p-value (p,), and the test of them all.

    It is the score test of further covariates x g(t), as Grambsch and Therneau's is. Here g is the rank of
    the age among the failures', so that no unit or stray old system matters.
    """
    counts = best.data.counts
    rank = (np.cumsum(counts) - counts / 2) / counts.sum() - 0.5
    score, cross = best.score(rank), best.information(rank)
    # Estimating the coefficients absorbs this much of the further covariates' score.
    absorbed = np.linalg.solve(best.information(), cross)
    variance = best.information(rank**2) - cross @ absorbed
    testable = np.linalg.eigvalsh(variance)[0] > _NO_INFORMATION * counts.sum()
    if robust:
        parts = best.system_scores(rank) - best.system_scores() @ absorbed
        variance = parts.T @ parts
    if not testable or np.linalg.matrix_rank(variance) < len(score):
        return np.full(len(score), np.nan), None
    statistic = float(score @ np.linalg.solve(variance, score))
    p_value = float(special.chdtrc(len(score), statistic))
    significant = bool(rejects(p_value, level))
    conclusion = "No ratio clearly changes with age."
    if significant:
        conclusion = "The ratios change with age, so each is only an average over the ages watched."
    name = f"{'Robust score' if robust else 'Score'} test of constant ratios"
    each = special.chdtrc(1, score**2 / np.diag(variance))
    return each, Significance(name, statistic, p_value, significant, conclusion)


def _thin_categories(spans: WatchedSpans, regressors: tuple[Regressor, ...]) -> list[str]:
    """Name the comparisons of categories that have few systems on one side."""
    thin = []
    for j, regressor in enumerate(regressors):
        if not regressor.numeric:
            siblings = [other.column == regressor.column for other in regressors]
            sides = spans.x[:, j] == 1, ~spans.x[:, siblings].any(axis=1)
            if min(np.count_nonzero(np.bincount(spans.system[side])) for side in sides) < _LEAST_SYSTEMS:
                thin.append(regressor.label)
    return thin


def regress(fleet: Fleet, regressors: tuple[Regressor, ...], level: float) -> AndersenGill:
    """Fit covariates that are already coded, such as those of another fit. Nothing is warned of."""
    likelihood, notes = _arranged(fleet, regressors)
    best = _maximum(likelihood, regressors)
    covariance = np.linalg.inv(best.information())
    influence = best.system_scores() @ covariance  # of each system on each coefficient: (n, p)
    estimates = np.array([best.coefficients, np.sqrt(np.diag(covariance)), np.linalg.norm(influence, axis=0)])
    estimates /= [regressor.sd for regressor in regressors]
    enough = fleet.n_systems - len(regressors) >= FEW_SYSTEMS
    p_constant, constant = _constancy(best, robust=enough, level=level)
    with np.errstate(all="ignore"):
        ratios = np.exp(_limits(estimates, fleet.n_systems, level))
        p_value = _p_values(estimates, fleet.n_systems)
    table = pd.DataFrame(
        np.vstack([estimates, ratios, p_value, p_constant]).T,
        pd.Index([regressor.label for regressor in regressors], name="covariate"),
        [*_ESTIMATES, "rate_ratio", "lower", "upper", "p_value", "p_constant"],
    )
    if not enough:
        few = f"{plural(fleet.n_systems, 'system')} for {plural(len(regressors), 'ratio')}"
        notes.append(f"With only {few}, the robust errors are rough.")
    elif thin := _thin_categories(likelihood.spans, regressors):
        notes.append(
            f"One side of {listing(thin)} has fewer than {_LEAST_SYSTEMS} systems, so the robust error is "
            "too small if the systems differ."
        )
    return AndersenGill(table, constant, float(best.loglik), level, fleet, tuple(notes), regressors)


def andersen_gill(
    fleet: Fleet, columns: Sequence[str], *, baseline: Mapping[str, Any] | None = None, level: float = 0.9
) -> AndersenGill:
    """Estimate how much covariates multiply the failure rate, with no assumed shape for that rate.

    The rate of a system at age t is r(t) exp(x'b), for any function r. The estimate maximises Cox's partial
    likelihood, with Breslow's rule for ties. The robust errors hold if systems differ or failures cluster.

    Parameters
    ----------
    fleet : Fleet
        Each overhaul cycle counts from age 0. Counts are used where systems share inspection ages.
    columns, baseline
        As in `bayesrepair.WithCovariates`: numbers or categories, which may change over a system's life.
    level : float
        The confidence of the limits. A test is significant if its p-value is below 1 - `level`.

    Raises
    ------
    EstimationError
        If a ratio has no finite estimate, or cannot be told from ageing.
    """
    level = require.probability("level", level)
    # Binding a process checks and codes the columns just as a fit does. Its shape plays no part.
    model: Any = bind(WithCovariates(ConstantRate(), columns, baseline=baseline or {}), fleet)
    found = regress(fleet, model.terms[0].regressors, level)
    warn(found.notes)
    return found
