"""The latest period beside its forecast: the fleet, each system, each mode, and each mode of each system.

Each check returns a table with a row for each thing that it looked at. `p` is the probability of so high a
value, and `weight` the row's part of the false alarms that the check is allowed. Those parts add up to 1 at
most, and follow the expected failures, so that a crowd of things that hardly ever fail costs little.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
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

_LEAST_SPREAD = 0.1  # of log amounts: a record of flat rates does not make a slight change certain


def count_tail(count: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Return the negative binomial P(X ≥ count). `variance` is that of the mean, over its square."""
    variance = np.maximum(variance, 1e-9)
    return special.betainc(np.maximum(count, 1e-300), 1 / variance, mean * variance / (1 + mean * variance))


def _given_the_rest(
    count: np.ndarray, mean: np.ndarray, own: np.ndarray, shared: np.ndarray, rest: tuple[np.ndarray, ...]
) -> np.ndarray:
    """Return the tail of a part's count, once the rest's count and mean have shown the factor that all share.

    So a bad month for all names no part. A good month for the rest never lowers what a part is allowed.
    `own` and `shared` are the relative variances of the part's level and of that factor, which is gamma.
    """
    came, expected = rest
    # Where the rest rose by more than the forecast allows, their count is believed.
    excess = (np.maximum(came - expected, 0) ** 2 - came) / np.maximum(expected, 1) ** 2
    prior = 1 / np.maximum(shared, excess.clip(1e-9))
    shape = prior + np.maximum(came, expected)
    factor = shape / (prior + expected)
    return count_tail(count, mean * factor, (1 + own) * (1 + 1 / shape) - 1)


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
    def amounts(self) -> dict[str, np.ndarray]:
        """The cost and the downtime of each of the period's exact failures, if the past has any too."""
        values = {"cost": self.whole._records.failures.cost, "downtime": Outages.of(self.whole).added}
        return {x: values[x][self.case.later] for x in values if has_values(self.repairs.recorded(x))}

    @cached_property
    def failures(self) -> pd.DataFrame:
        """The period's exact failures: the `system`'s position in the past, the `mode`, and its `code`."""
        records, later = self.whole._records, self.case.later
        place = pd.Index(self.case.past.systems).get_indexer(pd.Index(self.whole.systems))
        columns = {"system": place[records.failure_system], "mode": records.failures.mode}
        columns["code"] = mode_codes(self.whole, "mode", self.repairs.modes.names)
        return pd.DataFrame({name: x[later] for name, x in columns.items()} | self.amounts)

    @cached_property
    def _shared(self) -> np.ndarray:
        """The relative variance of the factor that all systems share."""
        return np.expm1(np.log(self.means + 1e-300).var().clip(max=9))

    def _with_amounts(self, table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
        """Add the observed amounts. A blank one is taken to be like the others of its row."""
        for name in self.amounts:
            each = self.failures.groupby(keys)[name].mean() if keys else self.failures[name].mean()
            table[name] = (table["observed"] * each).reindex(table.index).where(table["observed"] > 0, 0.0)
        return self._named(table.reset_index(drop=not keys))

    def _named(self, table: pd.DataFrame) -> pd.DataFrame:
        if "system" in table:
            table["system"] = np.array(self.case.past.systems, dtype=object)[table["system"].to_numpy(int)]
        return table

    def fleet(self) -> pd.DataFrame:
        """Return a row with the `observed` and `expected` failures, and `p`, the chance of so many or more.

        `weight` is a row's share of the false alarms that its table is allowed.
        """
        count, expected = self.case.actual.sum(), self.repairs.schedule.expected.sum()
        # A log that ends with its last failure is certain to have that one.
        records = self.whole._records
        free = (
            count - (records.failures.age == records.cycle_end[records.failures.cycle])[self.case.later].any()
        )
        tail = special.pdtrc(free - 1, self.means).mean() if free else 1.0
        table = pd.DataFrame({"observed": [count], "expected": expected, "p": tail, "weight": 1.0})
        for name in self.amounts:
            table[f"expected_{name}"] = self.repairs.expected_by(name, "mode").sum()
        return self._with_amounts(table, [])

    def _system_tails(
        self, system: np.ndarray, count: np.ndarray, mean: np.ndarray, own: np.ndarray, *rest: np.ndarray
    ) -> np.ndarray:
        """Average `_given_the_rest` over the outlook's ways of setting these systems' levels."""
        levels = self.futures.levels
        shape, level = levels.posterior(system)
        mean = mean[:, None] * level / (level @ levels.weight)[:, None]
        shared, *others = (x[:, None] for x in np.broadcast_arrays(*rest))
        own = (1 + own[:, None]) * (1 + 1 / shape) - 1
        return _given_the_rest(count[:, None], mean, own, shared, tuple(others)) @ levels.weight

    def systems(self) -> pd.DataFrame:
        """As `fleet`, with a row for each system, judged given how the others fared."""
        count, mean = self.case.actual, self.repairs.schedule.expected
        table = pd.DataFrame({"observed": count, "expected": mean, "p": 1.0, "weight": mean / mean.sum()})
        hit = np.flatnonzero(count)
        rest = (count.sum() - count)[hit], (mean.sum() - mean)[hit]
        table.loc[hit, "p"] = self._system_tails(hit, count[hit], mean[hit], 0.0 * hit, self._shared, *rest)
        for name in self.amounts:
            table[f"expected_{name}"] = self.repairs.expected_by(name, "system")
        return self._with_amounts(table.rename_axis("system")[self.case.horizon > 0], ["system"])

    @cached_property
    def _modes(self) -> pd.DataFrame:
        """Each named mode's `observed` and `expected` failures, its `code`, and its level's `variance`."""
        modes, shares = self.repairs.modes, self.repairs.split.shares[0, 0]
        table = pd.DataFrame({"code": np.arange(len(modes.names))}, pd.Index(modes.names, dtype=object))
        table["expected"] = self.repairs.expected_by("failures", "mode")
        table["variance"] = np.expm1(special.logit(shares.clip(1e-30, 1 - 1e-9)).var(axis=0).clip(max=9))
        # The forecast keeps no new or rare mode apart. With one failure added to its past ones, the negative
        # binomial is the exact test of whether its failures crowd into the latest period.
        table, count = table.drop(OTHER, errors="ignore"), self.failures["mode"].value_counts()
        rare = count.index.difference([*table.index, ""])
        past = pd.Series(self.case.past._records.failures.mode).value_counts().reindex(rare).fillna(0) + 1
        mean = past * self.repairs.schedule.expected.sum() / max(len(modes.code), 1)
        table = pd.concat([table, pd.DataFrame({"code": -1, "expected": mean, "variance": 1 / past})])
        return table.assign(observed=count.reindex(table.index, fill_value=0)).rename_axis("mode")

    def modes(self) -> pd.DataFrame:
        """As `fleet`, with a row for each mode, judged given how the others fared."""
        table, total = self._modes.copy(), self.repairs.schedule.expected.sum()
        count, mean, own = (table[name].to_numpy(float) for name in ("observed", "expected", "variance"))
        rest = self.case.actual.sum() - count, np.maximum(total - mean, 0)
        table["p"], table["weight"] = _given_the_rest(count, mean, own, self._shared, rest), mean / total
        for name in self.amounts:
            table[f"expected_{name}"] = np.r_[self.repairs.expected_by(name, "mode"), np.nan][table["code"]]
        return self._with_amounts(table.drop(columns=["code", "variance"]), ["mode"])

    def pairs(self) -> pd.DataFrame:
        """Look at each mode of each system. Only those that failed can be too high, so only they get rows."""
        named = self.failures[self.failures["mode"] != ""]
        table = named.groupby(["system", "mode"]).size().to_frame("observed")
        system, count = table.index.get_level_values(0).to_numpy(int), table["observed"].to_numpy()
        mode, split = self._modes.loc[table.index.get_level_values(1)], self.repairs.split
        code, expected = mode["code"].to_numpy(int), self.repairs.schedule.expected
        share, own = np.where(code < 0, mode["expected"] / expected.sum(), split.mean[0, code]), 0.0 * code
        if split.own is not None and len(table):  # a system's shares are then Dirichlet
            shape = split.own.concentration * share + (code >= 0) * split.own.failures[system, code]
            share = shape / (split.own.concentration + split.own.failures.sum(axis=1)[system])
            own = (1 - share) / shape
        table["expected"] = mean = expected[system] * share
        shared = (1 + self._shared) * (1 + mode["variance"].to_numpy()) - 1
        rest = mode["observed"].to_numpy() - count, np.maximum(mode["expected"].to_numpy() - mean, 0)
        table["p"] = self._system_tails(system, count, mean, own, shared, *rest)
        table["weight"] = mean / expected.sum()
        for name in self.amounts:
            table[f"expected_{name}"] = mean * self._usual(name, system, code)
        return self._with_amounts(table, ["system", "mode"])

    def _usual(self, measure: str, system: np.ndarray, code: np.ndarray) -> np.ndarray:
        """Return the expected amount of one repair. A mode with no code is like the average."""
        model = self.repairs.model(measure)
        average = model.mode_expected @ self.repairs.split.mean[0]
        return model.systems.expected(system) * np.r_[model.mode_expected, average][code]

    def _scores(self, measure: str) -> pd.DataFrame:
        """Return the period's repairs, each with the normal `score` of its rank among like ones of the past.

        Ranks hold however skewed the amounts are. Past the greatest, the tail is Pareto's. `of_system` and
        `of_mode` are the variances of the errors that scores of one system, or of one mode, share.
        """
        model, rows = self.repairs.model(measure), self.failures.dropna(subset=measure)
        system, code = rows["system"].to_numpy(), rows["code"].to_numpy()
        past_code, past_system = self.repairs.modes.code, self.case.past._records.failure_system
        past = self.repairs.recorded(measure) / self._usual(measure, past_system, past_code).clip(1e-100)
        usual = self._usual(measure, system, code)
        now, (score, error) = rows[measure].to_numpy() / usual.clip(1e-100), np.zeros((2, len(rows)))
        spread = max(np.log(past[past > 0]).std(), _LEAST_SPREAD) if (past > 0).any() else np.inf
        for law in np.unique(model.law_of[code]):
            known, own = past[(model.law_of[past_code] == law) & ~np.isnan(past)], model.law_of[code] == law
            if not len(known):
                continue
            known, values = np.sort(known), np.r_[now[own], known]
            below = np.searchsorted(known, values) + np.searchsorted(known, values, side="right")
            tail = (len(known) + 0.5 - below / 2) / (len(known) + 1)
            tail *= np.maximum(values / max(known[-1], 1e-100), 1) ** (-1 / spread)
            scores = -special.ndtri(tail.clip(1e-300))
            score[own], error[own] = scores[: own.sum()] - scores[own.sum() :].mean(), 1 / len(known)
        scales = model.systems
        of_system = np.where(scales.seen, scales.sd**2, scales.mean[scales.seen].var())[system] / spread**2
        of_mode = np.log(model.mode_scale).var(axis=0)[code] / spread**2 + error
        return rows.assign(score=score, usual=usual, of_system=of_system, of_mode=of_mode, fleet=0)

    def dear(self, measure: str) -> pd.DataFrame:
        """Ask whether the repairs of the fleet, a system or a mode were dearer, or longer, than usual."""
        rows, tables = self._scores(measure), []
        for key in ("fleet", "system", "mode"):
            rows["of_systems"] = rows["of_system"] * rows.groupby([key, "system"])["score"].transform("size")
            groups = rows.groupby(key)
            sums, count = groups[[measure, "usual", "score", "of_systems", "of_mode"]].sum(), groups.size()
            tail = special.ndtr(-sums["score"] / np.sqrt(count * (1 + sums["of_mode"]) + sums["of_systems"]))
            table = {"observed": sums[measure], "expected": sums["usual"], "failures": count, "p": tail}
            tables.append(pd.DataFrame(table).assign(weight=count / len(rows) / 3).drop("", errors="ignore"))
        return pd.concat([tables[0], *(self._named(table.reset_index()) for table in tables[1:])])
