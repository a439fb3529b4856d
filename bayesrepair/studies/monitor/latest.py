"""The latest period beside its forecast: the fleet, each system, each mode, and each mode of each system.

Each check returns a table with a row for each thing that it looked at. `p` is the probability of so high a
value, and `weight` the row's part of the false alarms that the check is allowed. Those parts add up to 1 at
most, and follow the expected failures, so that a crowd of things that hardly ever fail costs little.

The count of a part, such as a system, is Poisson with the mean

    expected × the part's own factor × a factor that it shares with the rest

Both factors are gamma with mean 1. A "variance" below is that of such a factor.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesrepair.data.fleet import Fleet
from bayesrepair.decisions.outages import Outages
from bayesrepair.decisions.repairs import Repairs, has_values
from bayesrepair.decisions.schedule import Schedule, stream
from bayesrepair.fits.predictor import predictor_of
from bayesrepair.outlook.futures import Futures
from bayesrepair.outlook.result import Outlook
from bayesrepair.processes.modes.mode_shares import OTHER, mode_codes
from bayesrepair.processes.poisson import draw_poisson
from bayesrepair.studies.backtest.cuts import Case


def count_tail(count: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the negative binomial P(X ≥ count), for a Poisson `mean` times a factor of this `variance`."""
    variance = np.maximum(variance, 1e-9)
    return special.betainc(np.maximum(count, 1e-300), 1 / variance, mean * variance / (1 + mean * variance))


def _variance_of_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Return the variance of the product of two independent factors, from theirs."""
    return (1 + first) * (1 + second) - 1


def _lognormal_variance(logs: np.ndarray) -> np.ndarray:
    """Return the variance of a lognormal factor from draws of its log, which are along the first axis."""
    return np.expm1(logs.var(axis=0).clip(max=9))


class _Parts(NamedTuple):
    """Parts that are to be judged, each beside the rest of its whole. All arrays have one value a part."""

    observed: np.ndarray
    expected: np.ndarray
    own_variance: np.ndarray
    shared_variance: np.ndarray
    rest_observed: np.ndarray
    rest_expected: np.ndarray

    @classmethod
    def within(
        cls,
        whole: tuple[ArrayLike, ArrayLike],
        observed: ArrayLike,
        expected: ArrayLike,
        own: ArrayLike,
        shared: ArrayLike,
    ) -> "_Parts":
        """Take the `whole`'s observed and expected failures, the parts', and the variances of the factors."""
        rest = np.subtract(whole[0], observed), np.maximum(np.subtract(whole[1], expected), 0)
        return cls(*np.broadcast_arrays(observed, expected, own, shared, *rest))

    def tail(self) -> np.ndarray:
        """Return the chance of so many failures or more, once the rest have shown the shared factor.

        So a bad month for all names no part. A good month for the rest never lowers what a part is allowed.
        """
        observed, expected = self.rest_observed, self.rest_expected
        # Where the rest rose by more than the forecast allows, the variance that their count shows is taken.
        shown = (np.maximum(observed - expected, 0) ** 2 - observed) / np.maximum(expected, 1) ** 2
        prior_shape = 1 / np.maximum(self.shared_variance, shown.clip(1e-9))
        # The shared factor's gamma posterior.
        shape, rate = prior_shape + np.maximum(observed, expected), prior_shape + expected
        variance = _variance_of_product(self.own_variance, 1 / shape)
        return count_tail(self.observed, self.expected * shape / rate, variance)


@dataclass(frozen=True, eq=False)
class Latest:
    """A whole record, its cut, and the futures and repairs that were forecast from there."""

    whole: Fleet
    case: Case
    futures: Futures
    repairs: Repairs
    means: np.ndarray  # the fleet's expected failures in each future

    @classmethod
    def of(cls, whole: Fleet, case: Case, view: Outlook) -> "Latest":
        """Forecast the period from an outlook of its past. Only the fleet's total is drawn."""
        futures, schedule = predictor_of(view), Schedule.make(view, case.horizon)
        means = schedule.poisson_means()
        assert isinstance(futures, Futures) and means is not None
        counts = draw_poisson(means, np.random.default_rng(stream(view.seed)))
        return cls(whole, case, futures, Repairs(schedule, counts, view.seed, pooled=True), means[:, 0])

    @cached_property
    def outages(self) -> Outages:
        """Those of the whole record."""
        return Outages.of(self.whole)

    @cached_property
    def amounts(self) -> dict[str, np.ndarray]:
        """The cost and the downtime of each of the period's exact failures, if the past has any too."""
        values = {"cost": self.whole._records.failures.cost, "downtime": self.outages.added}
        return {x: values[x][self.case.later] for x in values if has_values(self.repairs.recorded(x))}

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The period's exact failures, with their `amounts`.

        `system` is a position in the past's systems, and `code` that of the `mode` among the forecast's.
        """
        records, later = self.whole._records, self.case.later
        place = pd.Index(self.case.past.systems).get_indexer(pd.Index(self.whole.systems))
        columns = {"system": place[records.failure_system], "mode": records.failures.mode}
        columns["code"] = mode_codes(self.whole, "mode", self.repairs.modes.names)
        return pd.DataFrame({name: x[later] for name, x in columns.items()} | self.amounts)

    @property
    def totals(self) -> tuple[int, float]:
        """The whole fleet's observed and expected failures."""
        return self.case.actual.sum(), self.repairs.schedule.expected.sum()

    @cached_property
    def _shared_variance(self) -> np.ndarray:
        """The variance of the factor that all systems share."""
        return _lognormal_variance(np.log(self.means + 1e-300))

    def with_names(self, table: pd.DataFrame) -> pd.DataFrame:
        """Put names in place of the positions in a table's column `system`."""
        names = np.array(self.case.past.systems, dtype=object)
        return table.assign(system=names[table["system"].to_numpy(int)])

    def usual_amount(self, measure: str, system: np.ndarray, code: np.ndarray) -> np.ndarray:
        """Return the expected amount of one repair. A mode with the code -1 is like the average."""
        model = self.repairs.model(measure)
        average = model.mode_expected @ self.repairs.split.mean[0]
        return model.systems.expected(system) * np.r_[model.mode_expected, average][code]

    def _with_amounts(self, table: pd.DataFrame) -> pd.DataFrame:
        """Add the recorded amounts to a table that is indexed by system, mode or both. Blanks add nothing."""
        for name in self.amounts:
            total = self.failures.groupby(list(table.index.names))[name].sum(min_count=1)
            table[name] = total.reindex(table.index).where(table["observed"] > 0, 0.0)
        return table.reset_index()

    def fleet(self) -> pd.DataFrame:
        """Return a row with the `observed` and `expected` failures, and the same of each amount."""
        observed, expected = self.totals
        # A log that ends with its last failure is certain to have that one, so it is not judged.
        records = self.whole._records
        at_the_end = records.failures.age == records.cycle_end[records.failures.cycle]
        judged = observed - at_the_end[self.case.later].any()
        tail = special.pdtrc(judged - 1, self.means).mean() if judged else 1.0
        table = pd.DataFrame({"observed": [observed], "expected": expected, "p": tail, "weight": 1.0})
        for name in self.amounts:
            table[name] = self.failures[name].sum(min_count=1) if observed else 0.0
            table[f"expected_{name}"] = self.repairs.expected_by(name, "mode").sum()
        return table

    def _tail_in_systems(self, parts: _Parts, system: np.ndarray) -> np.ndarray:
        """Return the tails of parts that each lie in one `system`, allowing for the doubt about its level.

        The outlook has several weighted ways of setting levels. Each gives a gamma posterior: (parts, ways).
        """
        levels = self.futures.levels
        shape, level = levels.posterior(system)
        parts = _Parts(*(values[:, None] for values in parts))
        each_way = parts._replace(
            expected=parts.expected * level / (level @ levels.weight)[:, None],
            own_variance=_variance_of_product(parts.own_variance, 1 / shape),
        )
        return each_way.tail() @ levels.weight

    def systems(self) -> pd.DataFrame:
        """As `fleet`, with a row for each system, judged given how the others fared."""
        observed, expected = self.case.actual, self.repairs.schedule.expected
        table = pd.DataFrame({"observed": observed, "expected": expected, "p": 1.0}).rename_axis("system")
        failed = np.flatnonzero(observed)
        parts = _Parts.within(self.totals, observed[failed], expected[failed], 0.0, self._shared_variance)
        table.loc[failed, "p"] = self._tail_in_systems(parts, failed)
        table["weight"] = expected / expected.sum()
        for name in self.amounts:
            table[f"expected_{name}"] = self.repairs.expected_by(name, "system")
        return self.with_names(self._with_amounts(table[self.case.horizon > 0].copy()))

    @cached_property
    def _modes(self) -> pd.DataFrame:
        """Each named mode's `observed` and `expected` failures, its `code`, and its factor's `variance`."""
        modes, observed = self.repairs.modes, self.failures["mode"].value_counts()
        shares = self.repairs.split.shares[0, 0]  # (futures, modes)
        known = pd.DataFrame({"code": np.arange(len(modes.names))}, pd.Index(modes.names, dtype=object))
        known["expected"] = self.repairs.expected_by("failures", "mode")
        known["variance"] = _lognormal_variance(special.logit(shares.clip(1e-30, 1 - 1e-9)))
        known = known.drop(OTHER, errors="ignore")
        # The forecast keeps no new or rare mode apart. With one failure added to its past ones, the negative
        # binomial is the exact test of whether its failures crowd into the latest period.
        names = observed.index.difference([*known.index, ""])
        past = pd.Series(self.case.past._records.failures.mode).value_counts().reindex(names).fillna(0) + 1
        expected = past * self.totals[1] / max(len(modes.code), 1)
        table = pd.concat([known, pd.DataFrame({"code": -1, "expected": expected, "variance": 1 / past})])
        return table.assign(observed=observed.reindex(table.index, fill_value=0)).rename_axis("mode")

    def modes(self) -> pd.DataFrame:
        """As `fleet`, with a row for each mode, judged given how the others fared."""
        table = self._modes[["observed", "expected"]].copy()
        observed, expected, variance = self._modes[["observed", "expected", "variance"]].to_numpy(float).T
        table["p"] = _Parts.within(self.totals, observed, expected, variance, self._shared_variance).tail()
        table["weight"] = expected / self.totals[1]
        for name in self.amounts:
            by_code = np.r_[self.repairs.expected_by(name, "mode"), np.nan]  # the code -1 has no forecast
            table[f"expected_{name}"] = by_code[self._modes["code"]]
        return self._with_amounts(table)

    def _shares(self, system: np.ndarray, mode: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Return the expected share of each `mode` in its `system`, and the variance of its own factor."""
        split, code = self.repairs.split, mode["code"].to_numpy(int)
        share = np.where(code < 0, mode["expected"] / self.totals[1], split.mean[0, code])
        if split.own is None or not len(system):
            return share, np.zeros(len(share))
        # Systems differ in their modes, and a system's shares are then Dirichlet.
        shape = split.own.concentration * share + np.where(code < 0, 0, split.own.failures[system, code])
        share = shape / (split.own.concentration + split.own.failures.sum(axis=1)[system])
        return share, (1 - share) / shape

    def pairs(self) -> pd.DataFrame:
        """As `fleet`, with a row for each mode that a system had, judged given that mode in the others."""
        table = (
            self.failures[self.failures["mode"] != ""].groupby(["system", "mode"]).size().to_frame("observed")
        )
        system = table.index.get_level_values("system").to_numpy(int)
        mode = self._modes.loc[table.index.get_level_values("mode")]
        share, own_variance = self._shares(system, mode)
        table["expected"] = expected = self.repairs.schedule.expected[system] * share
        whole = mode["observed"].to_numpy(), mode["expected"].to_numpy()
        shared_variance = _variance_of_product(self._shared_variance, mode["variance"].to_numpy())
        parts = _Parts.within(whole, table["observed"].to_numpy(), expected, own_variance, shared_variance)
        table["p"], table["weight"] = self._tail_in_systems(parts, system), expected / self.totals[1]
        for name in self.amounts:
            table[f"expected_{name}"] = expected * self.usual_amount(name, system, mode["code"].to_numpy(int))
        return self.with_names(self._with_amounts(table))
