"""A posterior against independent evidence: maximum likelihood, and the other engine."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.results import Result
from bayesrepair._common.text import figure, plural
from bayesrepair.bayes import compat
from bayesrepair.bayes.draws import TRACE, Draws, without_priors
from bayesrepair.bayes.exact import engine as exact
from bayesrepair.bayes.laplace import engine as laplace
from bayesrepair.bayes.resolve import is_fixed, log_prior
from bayesrepair.mle.result import ClassicalFit
from bayesrepair.processes.draws import Params, n_draws, take
from bayesrepair.processes.level import MTBF

_PROBABILITIES = np.array([0.05, 0.25, 0.5, 0.75, 0.95])
_EXACT_DRAWS, _QUICK_DRAWS = 20_000, 4000
# The whole comparison's false-alarm rate if effective sizes were known. They are estimates, so this is
# kept far below the promised 1 in 1,000.
_FALSE_ALARMS = 1e-5
_FEWEST_EFFECTIVE = 100  # with fewer, a tail's count is too far from normal

Outcome = tuple[Literal["passed", "failed", "skipped"], str]
_OWN_MODEL: Outcome = ("skipped", "the draws come from your own model, whose additions may move them.")


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck(Result):
    """Three checks of a posterior.

    Attributes
    ----------
    checks : DataFrame
        Of "likelihood", "sampler" and "estimates": `status` ("passed", "failed" or "skipped") and `detail`.
    table : DataFrame
        The posterior's median and 90% interval beside the maximum-likelihood estimate.
    mle : ClassicalFit or None
        The classical fit, where one exists.
    """

    checks: pd.DataFrame
    table: pd.DataFrame
    mle: ClassicalFit | None

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return bool((self.checks["status"] != "failed").all())

    def _content(self) -> dict[str, Any]:
        return {"ok": self.ok} | self.checks.to_dict("index")

    def _blocks(self) -> list[str | pd.DataFrame]:
        passed = (self.checks["status"] == "passed").any()
        verdict = "FAILED" if not self.ok else "passed" if passed else "does not apply"
        lines = [
            f"{str(name).capitalize()}, {status}: {detail}"
            for name, status, detail in self.checks.itertuples()
        ]
        return [f"Cross-check {verdict}.", *lines, *([self.table.rename_axis(None)] if self.mle else [])]


def _nudged(post: Draws, ref: ClassicalFit, peak: Params) -> Params:
    """Return the peak, then the points a little to each side of it along each smooth, free parameter."""
    points = [peak]
    for (name, j), column in post.free.items():
        if name in ref._fitted.found.estimate.held:
            continue
        limits = post.model.reported[name].range
        with np.errstate(divide="ignore"):
            step = 0.02 * min(np.ptp(np.quantile(limits.free(column), [0.16, 0.84], method="nearest")), 1)
            for sign in (-1, 1):
                moved = peak[name].copy()
                moved.flat[j] = limits.bounded(limits.free(moved.flat[j]) + sign * step)
                points.append(peak | {name: moved})
    return {name: np.concatenate([point[name] for point in points]) for name in peak}


def _likelihood(post: Draws, ref: ClassicalFit, peak: Params) -> Outcome:
    points = _nudged(post, ref, peak)
    if post.engine != "nuts":
        values = post.model.loglik(post.model.complete(points))
    else:
        from bayesrepair.bayes.nuts import model_loglik

        # The PyMC model takes the groups' factors as given, where the classical fit integrates them out.
        factors: Params = {}
        if "group_factor" in post.params:
            factors["group_factor"] = post.params["group_factor"][:1].repeat(n_draws(points), axis=0)
        found = model_loglik(post.model, post.priors, points | factors)
        if found is None:
            return "skipped", "the model's likelihood depends on each system's own parameters."
        values, whole = found, post.model.complete(points)
        if factors:
            values = found - post.model.loglik(whole | factors) + post.model.loglik(whole)
    tolerance = 1e-6 + 1e-10 * (abs(ref.loglik) + post.fleet.n_failures)
    if not abs(values[0] - ref.loglik) <= tolerance:
        return "failed", f"at the MLE the model's log-likelihood is {values[0]:.6f}, not {ref.loglik:.6f}."
    if (values[1:] > values[0] + tolerance).any():
        return (
            "failed",
            f"the model's log-likelihood is {np.nanmax(values) - values[0]:.2g} higher next to the MLE.",
        )
    return (
        "passed",
        f"the model's log-likelihood equals the classical {ref.loglik:.4f} at the MLE, and peaks there.",
    )


def _sampler(post: Draws) -> Outcome:
    if post.engine == "exact":
        return "skipped", "these draws are the exact posterior's."
    if post.engine == "laplace":
        return "skipped", "the quick engine's own check is Pareto k; a fit by NUTS compares the two."
    if post.engine == TRACE:
        return _OWN_MODEL
    rng = np.random.default_rng([post.seed, 1])
    if laplace.applies(post.model):
        reference, quick = laplace.sample(post.model, post.priors, _QUICK_DRAWS, rng)
        if not quick.ok:
            return "skipped", "the quick engine, with which NUTS is compared, cannot be trusted here."
        other, effective, cure = "the quick engine", quick.ess, "target_accept=0.99"
    else:
        try:
            reference = exact.sample(post.model, post.priors, _EXACT_DRAWS, rng)
        except exact.NoQuadrature as error:
            return "skipped", f"there is no exact posterior to compare with: {error.reason}."
        other, effective, cure = "the exact posterior", _EXACT_DRAWS, 'engine="exact"'
    reference = post.model.complete(reference)
    scores = {}
    for (name, j), column in post.free.items():
        cuts = np.quantile(reference[name].reshape(n_draws(reference), -1)[:, j], _PROBABILITIES)
        for p, cut in zip(_PROBABILITIES, cuts, strict=True):
            below = (column <= cut).astype(float)
            size = min(compat.ess(below, "mean"), below.size) if below.std() else below.size
            if size >= _FEWEST_EFFECTIVE:
                # The arcsine makes a proportion's error nearly normal, and free of the proportion.
                gap = 2 * (math.asin(math.sqrt(below.mean())) - math.asin(math.sqrt(p)))
                scores[name, j, p] = abs(gap) / math.sqrt(1 / size + 1 / effective)
    if not scores:
        return "skipped", "there are too few effective draws, or no free parameter, to compare."
    worst = max(scores, key=scores.__getitem__)
    if scores[worst] > -special.ndtri(_FALSE_ALARMS / (2 * len(scores))):
        where = f"the {worst[2]:.0%} point of {worst[0]}"
        return (
            "failed",
            f"NUTS misses {where} by {scores[worst]:.1f} Monte Carlo errors. Try more draws, or {cure}.",
        )
    return (
        "passed",
        f"NUTS matches {other}; the largest gap is {scores[worst]:.1f} Monte Carlo errors.",
    )


def _log_posterior(post: Draws, points: Params) -> np.ndarray:
    """Return the log posterior density on the unconstrained scale, up to a constant."""
    total = post.model.loglik(points)
    for name, prior in post.priors.items():
        if not is_fixed(prior):
            limits, value = post.model.reported[name].range, points[name]
            with np.errstate(divide="ignore", invalid="ignore"):
                slope = limits.log_jacobian(limits.free(value))
                total = total + (log_prior(prior, value) + slope).reshape(len(value), -1).sum(axis=1)
    return total


def _estimates(post: Draws, ref: ClassicalFit, peak: Params, table: pd.DataFrame) -> Outcome:
    columns = post.free
    if post.engine == TRACE:
        return _OWN_MODEL
    if not columns:
        return "skipped", "every parameter is fixed."
    if post.model.whole_systems:
        excess = -math.inf  # integrating out the systems at every draw costs too much
    else:
        # A sample that missed the posterior's bulk lies far below the MLE even with the prior counted.
        some = take(post.params, slice(None, None, max(1, math.prod(post.shape) // 100)))
        reached = _log_posterior(post, some)
        if not np.isfinite(reached).any():
            return "failed", "the data are impossible under the draws, so these are not the posterior's."
        excess = _log_posterior(post, post.model.complete(peak))[0] - np.nanmax(reached)
    if excess > 10 + len(columns):
        return (
            "failed",
            f"the MLE is e^{excess:.0f} times as probable as any draw, prior included, so the draws miss it.",
        )
    rows = table[[label.partition("[")[0] in post.priors for label in table.index]]
    gap = (abs(rows["mle"] - rows["median"]) / (rows["upper"] - rows["lower"])).dropna()
    if gap.empty or gap.max() < 0.1:
        return "passed", "the posterior medians and the MLE agree."
    name, failures = gap.idxmax(), plural(post.fleet.n_failures, "failure")
    mle, median, lower, upper = rows.loc[name, ["mle", "median", "lower", "upper"]]
    found = f"{name} has median {figure(median)} and MLE {figure(mle)}"
    if lower <= mle <= upper:
        return (
            "passed",
            f"{found}. That is inside the interval: only the prior's pull on a sample of {failures}.",
        )
    if mle in post.model.reported[name.partition("[")[0]].range:
        return "passed", f"{found}. That is the edge of its range, which no posterior interval reaches."
    return (
        "passed",
        f"{found}, outside the interval. The prior outweighs these {failures}; see prior_sensitivity.",
    )


def cross_check(post: Draws) -> CrossCheck:
    """Run the checks that apply."""
    table = post.summary().drop(columns="mean")
    ref: ClassicalFit | None = None
    try:
        ref = without_priors(post)
        # A classical fit does not report the MTBF, but the posterior's model can spell its level so.
        found = {name: ref._fitted.params[name] for name in ref.parameters}
        if MTBF.name in post.priors:
            found[MTBF.name] = post.model.complete(ref._fitted.params)[MTBF.name]
        if missing := [name for name in post.priors if name not in found]:
            raise EstimationError(f"The classical fit has no estimate of {missing[0]}.")
    except (EstimationError, DataError) as error:
        likelihood: Outcome = ("skipped", str(error))
        estimates: Outcome = ("skipped", "there is no MLE to compare with.")
        table["mle"] = np.nan
    else:
        peak = {name: np.array(found[name], dtype=float) for name in post.priors}
        listed = {name: x[0] for name, x in post.params.items() if post.model.reported[name].listed}
        table["mle"] = np.concatenate([np.ravel(found.get(name, np.nan * x)) for name, x in listed.items()])
        likelihood, estimates = _likelihood(post, ref, peak), _estimates(post, ref, peak, table)
    outcomes = {"likelihood": likelihood, "sampler": _sampler(post), "estimates": estimates}
    return CrossCheck(
        pd.DataFrame.from_dict(outcomes, orient="index", columns=["status", "detail"]), table, ref
    )
