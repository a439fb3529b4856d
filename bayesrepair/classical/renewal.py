"""The renewal process: independent gaps with one law, fitted by maximum likelihood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError, listing, unknown
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import figure, plural
from bayesrepair.classical import adequacy
from bayesrepair.classical.interevent import counts_left_out, find_gaps
from bayesrepair.classical.laws import LAWS, Sample, maximise, profile_bound
from bayesrepair.classical.trend import trend_table
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.significance import Significance, p_text, rejects, warn
from bayesrepair.processes.repair.spells import TiedFailures

CAUTION = (
    "This is the law of the gaps between failures. It is not the system's reliability at a given age, "
    "and its shape does not say whether the system is wearing out."
)


@dataclass(frozen=True, eq=False)
class UsableGaps:
    """A fleet's usable gaps, in units of their mean."""

    fleet: Fleet
    sample: Sample
    unit: float
    notes: tuple[str, ...]

    def describe(self) -> str:
        """Count the gaps, for a sentence."""
        return (
            f"{plural(len(self.sample.complete), 'complete gap')} and {len(self.sample.censored):,} censored"
        )


@dataclass(frozen=True, eq=False, repr=False)
class RenewalFit(Result):
    """A law fitted to the gaps between failures. ``fit["shape"]`` gives a parameter.

    Attributes
    ----------
    name : str
        The law's name.
    """

    name: str
    _data: UsableGaps
    _values: np.ndarray

    @property
    def fleet(self) -> Fleet:
        """The fleet that was fitted."""
        return self._data.fleet

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out, and any sign that the gaps do not share one law."""
        return self._data.notes

    @property
    def params(self) -> dict[str, float]:
        """The estimates, in the fleet's unit."""
        law = LAWS[self.name]
        return dict(zip(law.parameters, law.rescaled(self._values, self._data.unit).tolist(), strict=True))

    def __getitem__(self, name: str) -> float:
        if name not in self.params:
            raise unknown("parameter", name, self.params)
        return self.params[name]

    @property
    def distribution(self) -> Any:
        """The fitted law as a frozen SciPy distribution, with ``mean``, ``ppf``, ``sf`` and the rest."""
        law = LAWS[self.name]
        return law.family(*law.arguments(*self.params.values()))

    @cached_property
    def loglik(self) -> float:
        """The log-likelihood of the gaps used, in the fleet's unit."""
        sample, unit = self._data.sample, self._data.unit
        return float(LAWS[self.name].loglik(self._values, sample) - len(sample.complete) * np.log(unit))

    @property
    def aic(self) -> float:
        """Akaike's criterion. Lower is better."""
        return 2 * len(self._values) - 2 * self.loglik

    @cached_property
    def ks(self) -> float:
        """Kolmogorov and Smirnov's D against the Kaplan-Meier curve of the gaps. Lower is better."""
        return adequacy.distance(LAWS[self.name], self._values, self._data.sample)

    def summary(self, *, level: float = 0.9, side: str = "two") -> pd.DataFrame:
        """Return each ``estimate`` with its profile-likelihood bounds. Pareto's threshold has none."""
        law, tails = LAWS[self.name], require.tails(level, side)

        def bound(which: int, name: str, tail: float) -> float:
            if name == law.held:
                return np.nan
            if 0 < tail < 1:
                return profile_bound(law, self._data.sample, self._values, which, ndtri(tail))
            return law.natural(np.full(len(self._values), ndtri(tail)))[which]

        ends = [np.array([bound(i, name, tail) for i, name in enumerate(law.parameters)]) for tail in tails]
        table = np.array([law.rescaled(values, self._data.unit) for values in (self._values, *ends)]).T
        index = pd.Index(list(law.parameters), name="parameter")
        return pd.DataFrame(table, index=index, columns=["estimate", "lower", "upper"])

    def goodness_of_fit(
        self,
        test: str = "ks",
        *,
        level: float = 0.9,
        replicates: int = 499,
        classes: int | None = None,
        seed: int | None = None,
    ) -> Significance:
        """Test whether the gaps could have come from this law.

        Parameters
        ----------
        test : {"ks", "chi-square"}
            D with a bootstrap p-value, or χ² on classes of equal expected frequency.
        level : float
            The law is rejected if the p-value is below 1 - `level`.
        replicates, seed
            For "ks": the number of simulated samples, each of which is fitted again.
        classes : int, optional
            For "chi-square". By default 2 n^0.4 for n complete gaps, if that leaves 5 to a class.
        """
        law, sample = LAWS[self.name], self._data.sample
        require.probability("level", level)
        if test == "ks":
            replicates, rng = require.whole("replicates", replicates), require.generator(seed)
            p_value, done = adequacy.bootstrap_p(law, self._values, sample, replicates, rng)
            statistic, name = self.ks, f"Kolmogorov-Smirnov test ({done:,} bootstrap samples)"
        elif test == "chi-square":
            n, least = len(sample.complete), len(self._values) + 1
            if n < 5 * least:
                raise EstimationError(f"The χ² test needs {5 * least} complete gaps; got {n}. Use test='ks'.")
            classes = (
                min(n // 5, int(2 * n**0.4)) if classes is None else require.whole("classes", classes, least)
            )
            if classes > n // 2:
                raise DataError(f"classes must be at most {n // 2}, half the complete gaps; got {classes}.")
            statistic, dof, p_value = adequacy.chi_square(law, self._values, sample, classes)
            name = f"χ² test ({classes} classes, {dof} degrees of freedom)"
        else:
            raise unknown("test", test, ("ks", "chi-square"))
        rejected = bool(rejects(p_value, level))
        conclusion = f"The gaps {'do not follow' if rejected else 'are consistent with'} the {self.name} law."
        return Significance(name, statistic, float(p_value), rejected, conclusion)

    def _content(self) -> dict[str, Any]:
        return figures(self, "params", "loglik", "aic", "ks", "notes")

    def _blocks(self, level: float = 0.9) -> list[str | pd.DataFrame]:
        with np.errstate(all="ignore"):
            law = self.distribution
            mean, median, negative = law.mean(), law.median(), law.cdf(0)
        return [
            f"Renewal process with {self.name} gaps, fitted to {self._data.describe()}. The median gap is "
            f"{figure(median)} and the mean {figure(mean) if np.isfinite(mean) else 'infinite'}.",
            f"Estimates, with {100 * level:g}% bounds:",
            self.summary(level=level),
            f"Log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}, Kolmogorov-Smirnov D {self.ks:.4f}.",
            *([f"This law gives negative gaps a probability of {negative:.0%}."] if negative > 0.01 else []),
            *self.notes,
            CAUTION,
        ]


@dataclass(frozen=True, eq=False, repr=False)
class RenewalRanking(Result):
    """Laws for the gaps, best first.

    Attributes
    ----------
    table : DataFrame
        ``ks``, ``aic``, ``loglik`` and ``parameters``; ``note`` says why a law could not be fitted.
    fits : mapping
        The `RenewalFit` of each law that could.
    """

    table: pd.DataFrame
    fits: Mapping[str, RenewalFit]
    _by: str

    @property
    def best(self) -> RenewalFit:
        """The fit in the first row."""
        return self.fits[self.table.index[0]]

    def _blocks(self) -> list[str | pd.DataFrame]:
        data, measure = self.best._data, {"ks": "Kolmogorov-Smirnov D", "aic": "AIC"}[self._by]
        table = self.table if self.table["note"].any() else self.table.drop(columns="note")
        return [
            f"By {measure}, the {self.best.name} law best fits the {data.describe()}.",
            table,
            *data.notes,
            CAUTION,
        ]


def quantile_pairs(fit: RenewalFit) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted complete gaps, and the fitted law's quantile for each, in the fleet's unit."""
    gaps, before, after = adequacy.kaplan_meier(fit._data.sample)
    return gaps * fit._data.unit, fit.distribution.ppf((before + after) / 2)


def _trend_note(fleet: Fleet) -> list[str]:
    try:
        row = trend_table(fleet, "lewis-robinson", 0.95, "two").iloc[-1]
    except EstimationError:
        return []  # too few gaps in any system to show a trend
    if not row["significant"]:
        return []
    return [
        f"The failure rate is {row['direction']} (Lewis-Robinson test, {p_text(row['p_value'])}), so the "
        "gaps do not share one law and this is not a renewal process. Fit a process with a trend, such as "
        "the power law."
    ]


def _prepare(fleet: Fleet) -> UsableGaps:
    gaps, notes = find_gaps(fleet), counts_left_out(fleet)
    if (tied := gaps.length == 0).any():
        names = listing(fleet.systems[i] for i in np.unique(gaps.system[tied]))
        raise TiedFailures(
            f"Two failures at one age (systems: {names}) make a gap of 0, and the likelihood unbounded. "
            'Use bayesrepair.untie(fleet, "merge"), or untie(fleet, "spread", width=1).'
        )
    if unknown_start := int((~gaps.start_known).sum()):
        # Treating them as censored would favour long gaps, which are the likeliest to cover a window's start.
        notes.append(f"Left out {plural(unknown_start, 'gap')} that began before observation did.")
    gaps = gaps.take(gaps.start_known)
    if not gaps.failed.any():
        raise EstimationError(
            "No gap was seen from its start to a failure, so no law can be fitted. See rates()."
        )
    unit = float(gaps.length.mean())
    sample = Sample(np.sort(gaps.length[gaps.failed]) / unit, np.sort(gaps.length[~gaps.failed]) / unit)
    return UsableGaps(fleet, sample, unit, (*notes, *_trend_note(fleet)))


def _law_name(distribution: str) -> str:
    name = str(distribution).lower().replace("_", " ").replace("-", " ")
    if name not in LAWS:
        raise unknown("distribution", distribution, LAWS)
    return name


def fit_renewal(fleet: Fleet, distribution: str = "weibull") -> RenewalFit:
    """Fit one law to the gaps between failures of all systems, censored gaps included.

    It warns if the Lewis-Robinson test finds a trend at the 5% level.

    Parameters
    ----------
    fleet : Fleet
    distribution : str
        "exponential", "weibull", "gamma", "lognormal", "loglogistic", "normal", "logistic",
        "largest extreme value", "smallest extreme value", "laplace" or "pareto".
    """
    name, data = _law_name(distribution), _prepare(fleet)
    try:
        values = maximise(LAWS[name], data.sample)
    except EstimationError as error:
        raise EstimationError(f"The {name} law cannot be fitted: {error}.") from None
    warn(data.notes)
    return RenewalFit(name, data, values)


def rank_renewal(
    fleet: Fleet, distributions: Sequence[str] | None = None, *, by: str = "ks"
) -> RenewalRanking:
    """Fit several laws to the gaps between failures, and rank them.

    Parameters
    ----------
    fleet : Fleet
    distributions : list of str, optional
        By default, all eleven of `fit_renewal`.
    by : {"ks", "aic"}
        Rank by Kolmogorov and Smirnov's D, or by Akaike's criterion.
    """
    if by not in ("ks", "aic"):
        raise unknown("criterion", by, ("ks", "aic"))
    names = (
        list(LAWS) if distributions is None else [_law_name(name) for name in np.atleast_1d(distributions)]
    )
    if not names:
        raise DataError(f"distributions is empty. Name some of: {listing(LAWS, 11)}.")
    data, fits, rows = _prepare(fleet), {}, {}
    for name in names:
        try:
            fit = fits[name] = RenewalFit(name, data, maximise(LAWS[name], data.sample))
        except EstimationError as error:
            rows[name] = (np.nan, np.nan, np.nan, "", str(error))
        else:
            values = ", ".join(f"{key} {figure(value, 4)}" for key, value in fit.params.items())
            rows[name] = (fit.ks, fit.aic, fit.loglik, values, "")
    if not fits:
        raise EstimationError(f"None of these laws can be fitted. For the {names[0]}, {rows[names[0]][-1]}.")
    table = pd.DataFrame.from_dict(
        rows, orient="index", columns=["ks", "aic", "loglik", "parameters", "note"]
    )
    warn(data.notes)
    return RenewalRanking(table.rename_axis("distribution").sort_values(by, kind="stable"), fits, by)
