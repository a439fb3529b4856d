"""Ranking fits of one fleet by how well they predict it."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common.errors import DataError, EstimationError, listing
from bayesrepair._common.limits import check_size
from bayesrepair._common.notes import warn
from bayesrepair._common.text import figure, plural
from bayesrepair.bayes import compat
from bayesrepair.data.fleet import Fleet, headline
from bayesrepair.fits.fit import Fit, require_fit
from bayesrepair.processes import folds as partition
from bayesrepair.processes.pooling.retirement import RetirementPooling

_HIGH_K = 0.7
_SMALL_ELPD = 4  # smaller differences are too noisy for their standard error to be trusted
_UNRANKED = (
    "learns nothing of a system that is left out. Use Hierarchical in place of Unpooled, or compare "
    "classical fits by AIC"
)


def _folds(fleet: Fleet, whole_systems: bool) -> partition.Folds:
    """Return folds that do not depend on the order of the systems, once sorted by label."""
    folds = partition.choose(fleet, whole_systems=whole_systems)
    if folds.system is None or len(folds) == fleet.n_systems:
        return folds
    group = np.empty_like(folds.system)
    group[sorted(range(fleet.n_systems), key=fleet.systems.__getitem__)] = folds.system
    return replace(
        folds,
        system=group,
        window=group[fleet._records.window_system],
        failure=group[fleet._records.failure_system],
    )


def _error(values: np.ndarray) -> np.ndarray:
    """Return the standard error of each row's sum."""
    return np.sqrt(values.shape[1] * values.var(axis=1, ddof=1))


def _leave_one_out(fits: Mapping[Any, Any]) -> pd.DataFrame:
    whole_systems = any(fit._fitted.model.whole_systems for fit in fits.values())
    densities, in_sample, pareto_ks, notes = [], [], [], []
    for name, fit in fits.items():
        folds = _folds(fit.fleet, whole_systems)
        if len(folds) < 2:
            raise EstimationError(
                f"Leave-one-out needs two or more parts, but here there is only one {folds.kind}. "
                "Compare fits from bayesrepair.mle.fit(), by AIC and BIC."
            )
        draws = math.prod(fit._fitted.shape)
        if draws < 100:
            raise DataError(f"{name!r} has {draws} draws; leave-one-out needs 100 or more. Fit it with more.")
        check_size(draws * len(folds), f"Comparing {name!r}", "Fit it with fewer draws.")
        pointwise = fit._fitted.model.pointwise(fit._fitted.params, folds)[:, np.argsort(folds.labels)]
        density, pareto_k = compat.loo(pointwise.reshape(*fit._fitted.shape, -1))
        densities.append(density)
        in_sample.append(special.logsumexp(pointwise, axis=0).sum() - math.log(draws) * len(folds))
        pareto_ks.append(pareto_k)
        high = np.sort(folds.labels)[~(pareto_k <= min(_HIGH_K, 1 - 1 / math.log10(draws)))]
        problems = [] if fit.diagnostics.ok else ["its sampler's diagnostics failed"]
        if len(high):
            problems.append(
                f"Pareto k is high for {len(high)} of {plural(len(folds), 'part')} ({listing(high, 3)}), "
                "so its elpd is likely too high"
            )
        notes.append("; ".join(problems))
    each = np.array(densities)  # (fits, folds)
    elpd = each.sum(axis=1)
    table = pd.DataFrame(
        {
            "elpd_loo": elpd,
            "se": _error(each),
            "difference": elpd.max() - elpd,
            "difference_se": _error(each - each[elpd.argmax()]),
            "p_loo": np.array(in_sample) - elpd,
            "pareto_k": np.max(pareto_ks, axis=1),
            "note": notes,
        }
    )
    table.attrs = {"unit": folds.kind, "n_units": len(folds)}
    return table


def _posterior_scores(fits: Mapping[Any, Any]) -> pd.DataFrame:
    """Score the fits that can predict a part left out. With its own priors, a system left out has no data."""
    scored = {
        name: fit for name, fit in fits.items() if not any(x.by_system for x in fit._fitted.model.parameters)
    }
    if not scored:
        raise EstimationError(f"None of these fits can be ranked: each {_UNRANKED}.")
    table = _leave_one_out(scored)
    table.index = [i for i, name in enumerate(fits) if name in scored]
    return table.reindex(range(len(fits))).fillna({"note": f"it is not ranked, since it {_UNRANKED}"})


def _information_criteria(fits: Mapping[Any, Any]) -> pd.DataFrame:
    for name, fit in fits.items():
        if fit.method != "mle":
            raise DataError(f"AIC and BIC need maximum likelihood, but {name!r} has method={fit.method!r}.")
    columns = ("loglik", "n_parameters", "aic", "bic")
    table = pd.DataFrame({key: [getattr(fit, key) for fit in fits.values()] for key in columns})
    table["difference"] = table["aic"] - table["aic"].min()
    table["weight"] = special.softmax(-table["difference"] / 2)
    searched = [
        [name for name in fit._fitted.found.estimate.held if name not in fit.fixed] for fit in fits.values()
    ]
    table["note"] = [
        f"the search for {listing(names)} fits more noise than AIC charges for" if names else ""
        for names in searched
    ]
    return table


def _retirements(fit: Fit) -> list[bool] | None:
    """Say which systems a fit takes as retired, if its likelihood includes that."""
    pooling = getattr(fit._fitted.model, "pooling", None)
    return pooling.retired.tolist() if isinstance(pooling, RetirementPooling) else None


def compare(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    """Rank fits of the same fleet, best first.

    Posteriors are ranked by leave-one-out cross-validation (LOO), on parts of the data that are the same for
    all. Classical fits are ranked by AIC.

    Parameters
    ----------
    fits : mapping
        Two or more fits by name: all posteriors, or all classical.

    Returns
    -------
    DataFrame
        Indexed by name. For posteriors: `elpd_loo` (higher is better) and its `se`; the `difference` from the
        best and its `difference_se`; `p_loo`, the effective number of parameters; and the largest `pareto_k`.
        For classical fits: `loglik`, `n_parameters`, `aic`, `bic`, the `difference` in AIC, and Akaike's
        `weight`. A `note` says where a figure is unreliable, and is also raised as a warning.
        An unpooled posterior has no score, and comes last.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise DataError('compare needs two or more fits by name, such as {"power law": a, "piecewise": b}.')
    first = next(iter(fits))
    for name, fit in fits.items():
        require_fit(fit, repr(name))
        if fit._fitted.bayesian != fits[first]._fitted.bayesian:
            raise DataError(
                f"Of {first!r} and {name!r}, one is a posterior and one a classical fit. Compare one kind."
            )
        if (_retirements(fit) is None) != (_retirements(fits[first]) is None):
            raise DataError(
                f"Of {first!r} and {name!r}, only one also predicts the retirements, so their scores "
                "cannot be compared. Fit both WithRetirement, and in one of them fix association at 0."
            )
        if fit.fleet.checksum != fits[first].fleet.checksum:
            raise DataError(
                f"Only fits of the same data, in the same time unit, can be compared. {first!r} has "
                f"{headline(fits[first].fleet)} {name!r} has other data: {headline(fit.fleet)}"
            )
        if _retirements(fit) != _retirements(fits[first]):
            raise DataError(
                f"{first!r} and {name!r} take different systems as retired, so their scores cannot be "
                "compared. Give both the same early_ends."
            )
    table = (_posterior_scores if fits[first]._fitted.bayesian else _information_criteria)(fits)
    table.index = pd.Index(list(fits), name="name", tupleize_cols=False)
    for name, note in table["note"].items():
        if note:
            warn(f"{name!r}: {note}.")
    if table.attrs.get("n_units", math.inf) < partition.FEWEST_SYSTEMS:
        parts = plural(table.attrs["n_units"], "part")
        warn(f"The data split into only {parts}, so standard errors are rough.")
    return table.sort_values("difference", kind="stable")


def verdict(table: pd.DataFrame) -> str:
    """Say in a sentence what a table from `compare` shows."""
    best, rest = table.index[0], table.iloc[1:].dropna(subset="difference")
    if rest.empty:
        return f"Only {best!r} can be ranked, so there is no comparison."
    if "elpd_loo" in table:
        close = rest["difference"] < np.maximum(2 * rest["difference_se"], _SMALL_ELPD)
        margin = (
            f"{figure(rest['difference'].iloc[0], 2)} ± {figure(rest['difference_se'].iloc[0], 2)} in elpd"
        )
    else:
        close, margin = rest["difference"] < 4, f"{figure(rest['difference'].iloc[0], 2)} in AIC"
    if close.any():
        rivals = listing(map(repr, rest.index[close]))
        return f"{best!r} leads by {margin}, but is not clearly better than {rivals}."
    return f"{best!r} is clearly the best of these, by {margin}."
