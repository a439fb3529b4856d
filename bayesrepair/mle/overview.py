"""The first look at a fleet: rates, trend, whether systems differ, and what to fit."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import EstimationError, listing
from bayesrepair._common.results import Result, blocks_of, figures
from bayesrepair._common.text import estimate, figure
from bayesrepair.classical import constant_rates
from bayesrepair.classical.interevent import counts_left_out
from bayesrepair.classical.risk import risk_set
from bayesrepair.classical.trend import TESTS, trend_table
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.significance import Significance, p_text
from bayesrepair.mle import advice
from bayesrepair.processes.process import Process

_MOST_ROWS = 15


@dataclass(frozen=True, eq=False, repr=False)
class FirstLook(Result):
    """What the classical methods say about a fleet.

    Attributes
    ----------
    rates : DataFrame
        As from `rates`.
    trend : DataFrame
        The combined row of each trend test. A test that cannot be made has a ``note``.
    equal_rates : Significance or None
        Whether the systems differ, age for age if the data permit. None with one system or no failure.
    notes : tuple of str
        Cautions.
    """

    fleet: Fleet
    rates: pd.DataFrame
    trend: pd.DataFrame
    equal_rates: Significance | None
    notes: tuple[str, ...]
    level: float
    seed: int
    _suggestions: tuple[advice.Suggestion, ...]

    @property
    def process(self) -> Process:
        """The process to fit first."""
        return self._suggestions[0].process

    @property
    def suggestions(self) -> dict[str, str]:
        """The reason for each process worth fitting, by its name on the command line; the best first."""
        return {item.process._key: item.reason for item in self._suggestions}

    def _rate_line(self) -> str:
        row, unit = self.rates.iloc[-1], f", in {self.fleet.unit}," if self.fleet.unit else ""
        if not self.fleet.n_failures:
            least = constant_rates.rates(self.fleet, level=self.level, side="lower")["mtbf_lower"].iloc[-1]
            return f"The MTBF{unit} is at least {figure(least)}, with {100 * self.level:g}% confidence."
        mtbf = estimate(row["mtbf"], row["mtbf_lower"], row["mtbf_upper"], self.level)
        return f"The MTBF over all ages{unit} is {mtbf}."

    def _trend_line(self) -> str:
        row = self.trend.loc["laplace"]
        if row["note"]:
            return "There is too little to test for a trend."
        evidence = f"(Laplace test, {p_text(row['p_value'])})"
        found = self.trend[self.trend["significant"]]
        if len({*found["direction"], row["direction"]}) > 1:
            return _no_one_direction(self.fleet, found)
        if row["significant"]:
            return f"The failure rate is {row['direction']} with age {evidence}, so no single MTBF holds."
        if len(found):
            return (
                f"The failure rate may be {row['direction']} with age. That is not clear {evidence}, but it "
                f"is found by {listing(found.index)}."
            )
        return f"There is no clear trend {evidence}, which does not prove that the rate is constant."

    def _advice_lines(self) -> list[str]:
        return [
            f"{'Compare it with' if i else 'Suggested process'}: {name}. {reason}"
            for i, (name, reason) in enumerate(self.suggestions.items())
        ]

    def _content(self) -> dict[str, Any]:
        return figures(self, "suggestions") | {"suggested_process": self.process._key}

    def _blocks(self) -> list[str | pd.DataFrame]:
        return [
            *blocks_of(replace(self.fleet, notes=())),
            "",
            *answer_lines(self),
            "",
            *rate_blocks(self),
            *trend_blocks(self),
        ]


def answer_lines(look: FirstLook) -> list[str]:
    """Return the findings, in sentences."""
    test = look.equal_rates
    differ = [f"{test.conclusion.removesuffix('.')} ({p_text(test.p_value)})."] if test else []
    return [look._rate_line(), look._trend_line(), *differ, *look._advice_lines(), *look.notes]


def rate_blocks(look: FirstLook) -> list[str | pd.DataFrame]:
    """Return the table of rates, with its title."""
    table, n = look.rates.drop(columns=["rate_lower", "rate_upper"]), look.fleet.n_systems
    title = f"Rates taken as constant, with {100 * look.level:g}% limits"
    if n <= _MOST_ROWS:
        return [f"{title}:", table.iloc[1:] if n == 1 else table]
    # The lower limit, unlike the rate, does not favour a system that failed once in a short record.
    worst = np.argsort(-look.rates["rate_lower"].to_numpy()[:-1], kind="stable")[:10]
    return [
        f"{title}, for the 10 of {n:,} systems whose rates are most surely high:",
        table.iloc[[*worst, n]],
    ]


def trend_blocks(look: FirstLook) -> list[str | pd.DataFrame]:
    """Return the table of trend tests, and which could not be made."""
    made = look.trend["note"] == ""
    table: list[str | pd.DataFrame] = [
        "Trend tests, all systems combined:",
        look.trend[made].drop(columns="note"),
    ]
    skipped = look.trend["note"][~made]
    return (table if made.any() else []) + [
        f"Not run: {listing(names)}. {reason}" for reason, names in skipped.index.groupby(skipped).items()
    ]


def _no_one_direction(fleet: Fleet, found: pd.DataFrame) -> str:
    """Reconcile tests that point in opposite directions, by showing the rate over age."""
    line = (
        f"The failure rate changes with age (found by {listing(found.index)}), but has no one direction. The "
        "tests disagree on that, because each weighs young and old ages differently."
    )
    records = fleet._records
    if records.windows.counted.any():
        return line
    edges = np.linspace(records.first_age, fleet.max_age, 5)
    watched = np.diff(risk_set(fleet).exposure(edges))
    counts = np.histogram(records.failures.age, edges)[0]
    means = [
        figure(time / count) if count else "unknown" for time, count in zip(watched, counts, strict=True)
    ]
    return (
        f"{line} In the four quarters of the observed ages the MTBF is {', '.join(means[:3])} and {means[3]}."
    )


def _trends(fleet: Fleet, level: float) -> pd.DataFrame:
    columns, rows = ["statistic", "p_value", "direction", "significant", "note"], {}
    for test in TESTS:
        try:
            rows[test] = trend_table(fleet, test, level, "two")[columns].iloc[-1].tolist()
        except EstimationError as error:
            rows[test] = [np.nan, np.nan, "", False, str(error)]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("test")


def _equal_rates(fleet: Fleet, level: float, seed: int) -> tuple[Significance | None, list[str]]:
    if fleet.n_systems < 2 or not fleet.n_failures:
        return None, []
    with suppress(EstimationError):
        if not risk_set(fleet).notes:  # otherwise some counts cannot be placed by age
            return constant_rates.equal_rates_test(fleet, adjust_for_age=True, level=level, seed=seed), []
    note = "The records cannot be compared age for age, so a trend alone may make systems look different."
    return constant_rates.equal_rates_test(fleet, level=level, seed=seed), [note]


def first_look(fleet: Fleet, *, level: float = 0.9, seed: int | None = None) -> FirstLook:
    """Estimate the rates, test for a trend and for differences between systems, and suggest a process.

    Parameters
    ----------
    fleet : Fleet
    level : float
        The confidence of the limits. A test is significant if its p-value is below 1 - `level`.
    seed : int, optional
        For the test of equal rates, whose p-value is simulated where counts are small.
    """
    seed, trend = require.seed(seed), _trends(fleet, level)
    equal, notes = _equal_rates(fleet, level, seed)
    if len(fleet._records.failures):
        notes += counts_left_out(fleet, " from all trend tests but Laplace's")
    found, cautions = advice.suggest(
        fleet, bool(trend.loc["laplace", "significant"]), bool(equal and equal.significant)
    )
    rates = constant_rates.rates(fleet, level=level)
    return FirstLook(fleet, rates, trend, equal, (*cautions, *notes), level, seed, tuple(found))
