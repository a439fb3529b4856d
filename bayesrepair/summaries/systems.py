"""Which systems are worse than the rest, and how probably."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair._common.results import Result
from bayesrepair._common.text import estimate, figure, percent
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.fit import Fit
from bayesrepair.processes.draws import Params, in_chunks, longest, rows
from bayesrepair.processes.folds import by_system
from bayesrepair.processes.intensity import IntensityModel
from bayesrepair.processes.ops import NUMPY
from bayesrepair.processes.pooling import frailty
from bayesrepair.processes.pooling.alike import Own
from bayesrepair.processes.pooling.groups import GroupPooling
from bayesrepair.processes.pooling.partial import ERRORS, PartialPooling

_MOST_SHOWN = 20
_STANDS_OUT = 0.9
_FACTORS = np.exp(np.linspace(-4, 4, 801))  # on the fleet's β: where a system's own is sought


@dataclass(frozen=True, eq=False, repr=False)
class SystemComparison(Result):
    """Each system against the rest of its fleet.

    Attributes
    ----------
    table : DataFrame
        A row for each system, worst first: `failures`; the `estimate` with its `lower` and `upper` bounds;
        `p_worse`, the probability that it is above the average of the others; and for a posterior `p_worst`,
        that it is the highest of all. Under partial pooling, `alone`, `alone_lower` and `alone_upper` are
        the classical estimate from that system's failures only.
    overall : DataFrame
        The same bounds for the fleet's `average` and, under partial pooling, for a `new` system.
    quantity : str
        "m_ref" or "beta".
    level : float
    fleet : Fleet
    ref_age : float
    bayesian : bool
        False for a classical fit, whose `p_worse` is a normal approximation.
    by : str or None
        The column whose groups are the table's rows, if systems are not.
    """

    table: pd.DataFrame
    overall: pd.DataFrame
    quantity: str
    level: float
    fleet: Fleet
    ref_age: float
    bayesian: bool
    by: str | None = None
    _minimal_repair: bool = True

    def _content(self) -> dict[str, Any]:
        rows = {
            "groups" if self.by else "systems": self.table.to_dict("index"),
            **self.overall.to_dict("index"),
        }
        return rows | {"quantity": self.quantity, "level": self.level, "ref_age": self.ref_age}

    def _blocks(self) -> list[str | pd.DataFrame]:
        whose = {"average": "The fleet's average is", "new": f"A new {self.by or 'system'} would have"}
        overall = [
            f"{whose[str(name)]} {estimate(centre, lower, upper, self.level)}."
            for name, centre, lower, upper in self.overall.itertuples()
        ]
        shown = extremes(self, _MOST_SHOWN)
        blocks = [
            verdict(self),
            " ".join([f"Compared by {quantity_label(self)}.", *overall]),
            shown.drop(columns=["alone_lower", "alone_upper"], errors="ignore").round(
                {"p_worse": 3, "p_worst": 3}
            ),
        ]
        if len(shown) < len(self.table):
            blocks.append(f"Shown: the worst and the best of {len(self.table):,}; .table has them all.")
        if not self.bayesian:
            blocks.append("From a classical fit: the bounds and p_worse are normal approximations.")
        return blocks


def quantity_label(found: SystemComparison) -> str:
    """Name what is compared."""
    unit = f" {found.fleet.unit}" if found.fleet.unit else ""
    if not found._minimal_repair:
        return f"failures by age {figure(found.ref_age, 4)}{unit} if repairs undid no wear"
    return "β" if found.quantity == "beta" else f"expected failures by age {figure(found.ref_age, 4)}{unit}"


def extremes(found: SystemComparison, most: int) -> pd.DataFrame:
    """Return the table, or in a large fleet its worst and its best systems."""
    if len(found.table) <= most:
        return found.table
    return pd.concat([found.table.head(most - most // 4), found.table.tail(most // 4)])


def verdict(found: SystemComparison) -> str:
    """Say in a sentence which systems stand out."""
    chance = found.table["p_worse"].dropna().sort_values(ascending=False)
    if chance.empty:
        return f"The fit finds no difference between the {'groups' if found.by else 'systems'}."
    words = ("worse", "better") if found.quantity == "m_ref" else ("ageing faster", "ageing more slowly")
    sentences = []
    for word, sure in zip(words, (chance, 1 - chance[::-1]), strict=True):
        if names := [f"{name} ({percent(p)})" for name, p in sure.items() if p >= _STANDS_OUT]:
            sentences.append(f"Probably {word} than the rest: {listing(names)}.")
    if chance.iloc[0] < _STANDS_OUT:
        likeliest = f"the likeliest is {chance.index[0]} ({percent(chance.iloc[0])})"
        sentences.insert(0, f"No {found.by or 'system'} is clearly {words[0]} than the rest; {likeliest}.")
    return " ".join(sentences)


def _last(values: np.ndarray) -> np.ndarray:
    """Of a β for each segment, take the last: it says whether a system is wearing out now."""
    return values if values.ndim == 2 else values[..., -1]


def _alone(model: IntensityModel, fit: Fit, quantity: str, level: float) -> np.ndarray:
    """Return each system's estimate and bounds from its own failures, at the fleet's shape: (3, systems)."""
    tails, counts = require.tails(level), by_system(fit.fleet).counts
    shared = [name for name, item in model.reported.items() if not item.by_system]
    p = {name: np.median(x, axis=0)[None] for name, x in fit._fitted.params.items() if name in shared}
    if quantity == "m_ref":
        # Like the pooled level, this is to be the one under a system's present covariates.
        present = model.typical(p | {"m_ref": np.ones(1)}, np.arange(len(counts)))[0]
        arrays = model.arrays(by_system(fit.fleet))
        exposure = np.ravel(model.shape_and_exposure(arrays, rows(p), NUMPY)[1]) / present
        lower, upper = special.gammaincinv([counts, counts + 1], np.array(tails)[:, None])
        return np.array([counts, np.nan_to_num(lower), upper]) / exposure
    d = model.system_arrays()

    def profile(part: Params) -> np.ndarray:
        factor = np.repeat(part["factor"][:, None], fit.fleet.n_systems, axis=1)
        own = frailty.scaled_beta(model.baseline, p["beta"][:, None], factor)
        shape, exposure = model.shape_and_exposure(d, rows(p), NUMPY, own)
        return shape - counts * np.log(exposure)

    with np.errstate(all="ignore"):
        loglik = in_chunks(profile, {"factor": _FACTORS}, longest(d))
    loglik = np.where(np.isfinite(loglik), loglik, -np.inf)
    inside = loglik >= loglik.max(axis=0) - special.ndtri(tails[1]) ** 2 / 2
    betas = np.r_[0, p["beta"].flat[-1] * _FACTORS[1:-1], np.inf]
    best, lowest, highest = loglik.argmax(axis=0), inside.argmax(axis=0), -1 - inside[::-1].argmax(axis=0)
    found = betas[np.array([best, lowest, highest])]
    return np.where((found[0] > 0) & np.isfinite(found[0]) & ~inside.all(axis=0), found, np.nan)


def _groups(model: IntensityModel, by: str | None, quantity: str) -> GroupPooling | None:
    """Return the pooling whose groups are to be ranked, if any are."""
    if by is None:
        return None
    if not (isinstance(model.pooling, GroupPooling) and model.pooling.column == by and quantity == "m_ref"):
        raise DataError(
            f"by={by!r} ranks the levels of a fit of Hierarchical(groups={by!r}), and nothing else."
        )
    return model.pooling


@dataclass(frozen=True, eq=False)
class _Compared:
    """The quantities of a comparison, as functions of D draws. A row is a system, or one of the `groups`.

    A classical fit only estimates each row's own value. The delta method allows for that by adding to a
    draw the `ERRORS`: one standard normal number for each kind of value, which all rows share.
    """

    model: IntensityModel
    name: str
    groups: GroupPooling | None

    def _own(self, p: Params) -> Own:
        return self.model.pooling.own(p, np.arange(self.model.fleet.n_systems))

    def values(self, p: Params) -> np.ndarray:
        """Return the rows' values, (D, rows). Systems take such shares of an error as suit their mean."""
        if self.groups:
            return p["m_ref"][:, None] * self.groups.factors(p)
        return _last(self._own(p)[self.name])

    def each(self, p: Params) -> np.ndarray:
        """As `values`, but each row takes the whole of its own error."""
        if self.groups:
            return self.values(p)
        p = {key: x for key, x in p.items() if key != ERRORS["group"]}  # the dispersion below includes it
        error = p.pop(ERRORS["m_ref"], np.zeros(1))[:, None]
        if ERRORS["beta"] in p:
            p[ERRORS["beta"]] = p[ERRORS["beta"]] * np.sqrt(self.model.fleet.n_systems)
        own = self._own(p)
        if self.name == "beta":
            return _last(own["beta"])
        return own["m_ref"] * (1 + error * np.sqrt(own.get("dispersion", 0)))

    def average(self, p: Params) -> np.ndarray:
        """Return the mean of the rows: (D, 1)."""
        if self.groups and ERRORS["group"] in p:  # their errors are independent
            p = p | {ERRORS["group"]: p[ERRORS["group"]] / np.sqrt(len(self.groups.labels))}
        return self.values(p).mean(axis=1, keepdims=True)

    def over_average(self, p: Params) -> np.ndarray:
        """Return each row over the mean of all, whose own error is left out: (D, rows)."""
        return self.each(p) / self.average({key: x for key, x in p.items() if key not in ERRORS.values()})

    def new(self, p: Params) -> np.ndarray:
        """Return a posterior's value for a new system or group: (D, 1)."""
        if self.groups:
            return (p["m_ref"] * p["new_group_factor"])[:, None]
        return _last(p[f"new_{self.name}"][:, None])


def compare_systems(
    fit: Fit, quantity: str | None = None, *, level: float = 0.9, by: str | None = None
) -> SystemComparison:
    """Rank a fleet's systems, and say how probably each is worse than the rest.

    Parameters
    ----------
    fit : Posterior or ClassicalFit
        A fit of `Hierarchical`, `Unpooled` or `WithCovariates`.
    quantity : {"m_ref", "beta"}, optional
        Compare the failures expected by the reference age, or the shape (a piecewise process's last). By
        default the first of them that varies.
    level : float
        The probability of the intervals.
    by : str, optional
        The `groups` of a hierarchical fit, to rank those. A group's level is that of a typical system in it,
        apart from what any covariates explain.
    """
    model: Any = fit._fitted.model if isinstance(fit, Fit) else None
    if not getattr(model, "systems_differ", False):
        raise DataError(
            "compare_systems needs a fit in which systems differ, such as "
            "bayesrepair.fit(fleet, bayesrepair.Hierarchical(bayesrepair.PowerLaw()))."
        )
    varying = list(model.pooling.vary or ["m_ref"])
    name = varying[0] if quantity is None else quantity
    if name not in varying:
        raise unknown("quantity that varies in this fit", name, varying)
    fitted, groups = fit._fitted, _groups(model, by, name)
    compared, bounds = _Compared(model, name, groups), ["estimate", "lower", "upper"]
    table = fit.fleet.summary()[["failures"]]
    if groups:
        table = table.groupby(groups.group).sum().set_axis(pd.Index(groups.labels, name=by))
    table = table.assign(**dict(zip(bounds, fitted.band(compared.each, level), strict=True)))
    overall = {"average": fitted.band(compared.average, level)[:, 0]}
    if fitted.bayesian:
        draws = compared.values(fitted.params)
        table["p_worse"] = (draws > draws.mean(axis=1, keepdims=True)).mean(axis=0)
        worst = draws == draws.max(axis=1, keepdims=True)
        table["p_worst"] = (worst / worst.sum(axis=1, keepdims=True)).mean(axis=0)
        if groups or f"new_{name}" in fitted.params:
            overall["new"] = fitted.band(compared.new, level)[:, 0]
    else:
        one_sd = special.erf(0.5**0.5)  # the level whose limits are one standard error away
        ratio, _, upper = fitted.band(compared.over_average, one_sd)
        error = np.log(upper / ratio)
        table["p_worse"] = special.ndtr(np.log(ratio) / np.where(error > 1e-7, error, np.nan))
    if isinstance(model.pooling, PartialPooling) and not groups:
        table[["alone", "alone_lower", "alone_upper"]] = _alone(model, fit, name, level).T
    return SystemComparison(
        table.sort_values("estimate", ascending=False, kind="stable"),
        pd.DataFrame.from_dict(overall, orient="index", columns=bounds),
        name,
        level,
        fit.fleet,
        model.ref_age,
        fitted.bayesian,
        by,
        model.minimal_repair,
    )
