"""What size and attributes do to a system's rate.

Each system's failures are regressed on its attributes, with recent failures counting most. Effects need not
last, so the regression is also made at earlier stages, and `levels` weighs it by how well those foretold the
failures that followed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair.data.fleet import Fleet
from bayesrepair.outlook.attributes import Register, as_labels, as_numbers, codings
from bayesrepair.outlook.regression import FREE, Ridge
from bayesrepair.outlook.stages import STAGES, Stages, discounts

VINTAGE = "(vintage)"  # a system's mean age while it was watched, which is an attribute of every fleet
# The candidates for a level's prior: the effects in full, at half strength, and not at all. The last ignores
# size too, and so is the plain outlook.
_SIZE_POWER, _STRENGTH, ODDS = np.array([[1, 1, 0], [1, 0.5, 0], [0.55, 0.4, 0.05]])
COLUMNS = ["mattered", "ratio", "worst", "best", "log_evidence"]  # of `Outlook.attributes`
_REFITS = (14, 12, 8, 4)  # the earlier stages at which the regression is made


def _factors(log_size: np.ndarray, log_effect: np.ndarray) -> np.ndarray:
    """Return each candidate's factor on the rate: (candidates, systems)."""
    return np.exp(np.outer(_SIZE_POWER, log_size) + np.outer(_STRENGTH, log_effect))


class Regression:
    """The regression of a fleet's failures on its register, as a design and the ways of fitting it."""

    def __init__(self, register: Register, stages: Stages) -> None:
        time = stages.end - stages.start
        middle = (stages.start + stages.end) / 2
        age = np.bincount(stages.system, time * middle) / np.bincount(stages.system, time)
        # Rounding errors in equal ages must not pass for vintages.
        self.values = {VINTAGE: pd.Series(age.round(6)), **dict(register.attributes.items())}
        self.stages, self.size, self.log_size = stages, None, np.zeros(len(age))
        lines = {}
        if register.size is not None:
            # Its own column lets the rate grow more or less than in proportion.
            self.size = str(register.size.name)
            self.values[self.size], lines[self.size] = register.size, np.log(register.size)
            self.log_size = np.log(register.size.to_numpy() / register.size.mean())
        groups = [
            (number, block)
            for number, (name, values) in enumerate(self.values.items())
            if values.nunique(dropna=False) > 1
            for block in codings(values, lines.get(name))
        ]
        widths = [block.shape[1] for _, block in groups]
        intercept = sparse.csr_array(np.ones((len(age), 1)))
        self.design = sparse.hstack([intercept, *(block for _, block in groups)], format="csr")
        # For each column of the design: its group of the ridge, and its place among `values`.
        self.group = np.repeat([FREE, *range(len(groups))], [1, *widths])
        self.owner = np.repeat([-1, *(number for number, _ in groups)], [1, *widths])

    def apart_from_age(self) -> np.ndarray:
        """Return each system's factor over the whole record, but for its vintage, which the curve takes."""
        stages = self.stages
        count = np.bincount(stages.system, stages.failures) + stages.closing
        exposure = np.bincount(stages.system, stages.end - stages.start) * np.exp(self.log_size)
        fit = Ridge.learn(self.design, self.group, count, exposure * count.sum() / exposure.sum())
        return np.exp(self.log_size + self.design @ (fit.coefficients * (self.owner > 0)))

    def lately(
        self, count: np.ndarray, average: np.ndarray, recent: float
    ) -> tuple[Ridge, dict[int, np.ndarray]]:
        """Return the fit to recent failures, and the candidates' factors as they were known at some stages.

        `count` and `average` are each system's failures and an average system's: (stages, systems).
        """
        expected = average * np.exp(self.log_size)
        expected *= count.sum() / max(expected.sum(), 1e-300)

        def before(stage: int) -> list[np.ndarray]:
            return [discounts(stage, recent) @ x[:stage] for x in (count, expected)]

        fit = earlier = Ridge.learn(self.design, self.group, *before(STAGES))
        known = {STAGES: fit.coefficients, 0: np.zeros(len(self.group))}
        for stage in _REFITS:
            earlier = earlier.refit(*before(stage))
            known[stage] = earlier.coefficients
        return fit, {stage: _factors(self.log_size, self.design @ x) for stage, x in known.items()}

    def effects(self, fit: Ridge, weight: np.ndarray) -> "Effects":
        """Return a fit's effects, given the weight of each candidate."""
        own = self.owner[:, None] == np.arange(len(self.values))
        log_effect = self.design @ (fit.coefficients[:, None] * own)
        weight = weight / _factors(self.log_size, log_effect.sum(axis=1)).mean(axis=1)
        newest = log_effect[self.values[VINTAGE].argmin(), 0]
        return Effects(list(self.values), self.size, self.log_size, log_effect, float(newest), weight)

    def table(self, fit: Ridge, weight: np.ndarray) -> pd.DataFrame:
        """Return `Outlook.attributes`."""
        covariance, rows = np.linalg.inv(fit.precision), {}
        for number, (name, values) in enumerate(self.values.items()):
            own = np.flatnonzero(self.owner == number)
            effect = self.design[:, own] @ fit.coefficients[own] * (weight @ _STRENGTH)
            if name == self.size:
                effect += self.log_size * (weight @ _SIZE_POWER)
            # The Savage-Dickey ratio: the density of no effect in the prior, over that in the posterior.
            block, coefficients = covariance[np.ix_(own, own)], fit.coefficients[own]
            shrinkage = np.linalg.slogdet(block)[1] - np.log(fit.variance[self.group[own]]).sum()
            evidence = (coefficients @ np.linalg.solve(block, coefficients) + shrinkage) / 2
            low, high = np.quantile(effect, [0.01, 0.99], method="nearest")
            if low == high:
                low, high = effect.min(), effect.max()
            at_ends = values.iloc[[np.argmax(effect == x) for x in (high, low)]]
            at_ends = at_ends.map(lambda x: float(f"{x:.6g}") if isinstance(x, float) else x)
            ends = [label or "(blank)" for label in as_labels(at_ends)]
            # Attributes that stand in for each other have little evidence each, but may have large effects.
            mattered = effect.std() > 0.25 or (evidence > 1 and effect.std() > 0.02)
            if not mattered or name == VINTAGE:
                ends = ["", ""]
            rows[name] = [mattered, np.exp(high - low), *ends, evidence]
        table = pd.DataFrame.from_dict(rows, "index", columns=COLUMNS).rename_axis("attribute")
        return table.sort_values(["mattered", "ratio"], ascending=False, kind="stable")


@dataclass(frozen=True, eq=False)
class Effects:
    """The effects in S systems of A attributes, the first of which is `VINTAGE`.

    Attributes
    ----------
    names : list of A str
    size : str or None
        The name of the size, which is also among `names`.
    log_size, log_effect : (S,) and (S, A)
        The log of each system's size over the mean size, and of each attribute's factor on its rate.
    newest : float
        The log factor of the newest vintage.
    weight : (candidates,)
        Scaled so that the systems' factors average 1.
    """

    names: list[str]
    size: str | None
    log_size: np.ndarray
    log_effect: np.ndarray
    newest: float
    weight: np.ndarray

    def factor(self, logs: np.ndarray) -> np.ndarray:
        """Return the factor on the rate, for rows of log effects followed by a log size."""
        return self.weight @ _factors(logs[:, -1], logs[:, :-1].sum(axis=1))

    @cached_property
    def logs(self) -> np.ndarray:
        """Each system's row for `factor`: (S, A + 1)."""
        return np.column_stack([self.log_effect, self.log_size])

    def as_new(self, system: slice | np.ndarray) -> np.ndarray:
        """Return the rows of new systems like these."""
        logs = self.logs[system].copy()
        logs[:, 0] = self.newest
        return logs

    def newcomers(self, stated: np.ndarray) -> np.ndarray:
        """Return the mean and the mean square of new systems' factors: (2, rows of `stated`).

        Whatever is not stated is that of a system of the fleet, picked at random.
        """
        fleet = self.as_new(slice(None))
        # NaN equals nothing, so infinity marks what is not stated while equal rows are found.
        kinds, kind = np.unique(np.nan_to_num(stated, nan=np.inf), axis=0, return_inverse=True)
        factors = (self.factor(np.where(np.isinf(row), fleet, row)) for row in kinds)
        return np.array([[x.mean(), (x**2).mean()] for x in factors]).reshape(-1, 2)[kind.ravel()].T

    def stated(self, fleet: Fleet, table: pd.DataFrame) -> np.ndarray:
        """Return the rows for a table of attributes, with NaN wherever it has no value.

        A value has the effect that it has in the fleet. A number takes it from its neighbours on either side.
        """
        logs = np.full((len(table), len(self.names) + 1), np.nan)
        for name, column in table.items():
            if name not in self.names[1:]:
                raise unknown("attribute of this outlook", name, self.names[1:])
            given, place = column.notna().to_numpy(), self.names.index(name)
            values, effect = fleet.covariates.rename(columns=str)[name], self.log_effect[:, place]
            if as_numbers(values) is None:
                known = dict(zip(as_labels(values), effect, strict=True))
                if strange := [x for x in as_labels(column[given]) if x not in known]:
                    raise unknown(f"category of {name}", strange[0], known)
                logs[given, place] = [known[x] for x in as_labels(column[given])]
                continue
            # Read together, the stated values and the fleet's get one scale, even if they are dates.
            both = as_numbers(pd.concat([values, column[given].infer_objects()], ignore_index=True))
            if both is None or not (both[len(values) :] > (0 if name == self.size else -np.inf)).all():
                kind = "a number above 0" if name == self.size else "a number"
                raise DataError(
                    f"covariates must give {name} as {kind}; got {listing(column.dropna().unique())}."
                )
            numbers, wanted = both[: len(values)], both[len(values) :].to_numpy()
            curve = pd.Series(effect).groupby(numbers).first()
            logs[given, place] = np.interp(wanted, curve.index, curve)
            if name == self.size:
                some = numbers.first_valid_index()
                logs[given, -1] = np.log(wanted / numbers[some]) + self.log_size[some]
        return logs
