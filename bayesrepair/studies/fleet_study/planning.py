"""How many systems, or how long a record, until a quantity is known closely enough, or detected."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common.errors import DataError
from bayesrepair._common.execution import in_order
from bayesrepair._common.results import Result
from bayesrepair._common.text import figure, plural
from bayesrepair.decisions.shared import share
from bayesrepair.studies.fleet_study.design import Cell, StudyDesign
from bayesrepair.studies.fleet_study.quantities import STANDARD
from bayesrepair.studies.fleet_study.running import chunks, run_chunk
from bayesrepair.studies.fleet_study.tally import merge

MOST_SYSTEMS = 5000
MOST_LONGER = 100  # times the observed span of ages
_CLOSE = 1.03  # the search ends when it has the answer within this factor
_MOST_REPLICATES = 2000  # at each size tried, which puts the Monte Carlo error near that factor


@dataclass(frozen=True, eq=False, repr=False)
class StudyPlan(Result):
    """The data that it takes to know a quantity to within ± `precision`, or to detect it with some `power`.

    Attributes
    ----------
    table : DataFrame
        A row for each cell of the study. `precision`, or `power`, is what it reaches now; `systems_needed`
        reach the target by the same `end`, and `end_needed` with the same `systems`. Infinity means that
        neither 5,000 systems nor, respectively, a record 100 times as long is enough, or can be simulated.
    precision : float or None
        The target for half the width of the interval.
    assurance : float
        The share of fleets that must reach the target.
    level : float
        The probability of that interval.
    quantity : str
    power : float or None
        The target for the share of fleets in which the effect is detected.
    """

    table: pd.DataFrame
    precision: float | None
    assurance: float
    level: float
    quantity: str
    power: float | None
    _goal: str  # the target in words, after "To"
    _comparisons: str

    def _blocks(self) -> list[str | pd.DataFrame]:
        reachable = np.isfinite(self.table[["systems_needed", "end_needed"]]).any(axis=1)
        row, ways = self.table.iloc[int(reachable.argmax())], []
        if math.isfinite(row["systems_needed"]):
            ways.append(f"{plural(int(row['systems_needed']), 'system')} to age {figure(row['end'], 4)}")
        if math.isfinite(row["end_needed"]):
            ways.append(f"{plural(int(row['systems']), 'system')} to age {figure(row['end_needed'])}")
        goal = f"{self._goal} ({share(self.level)} interval) in {share(self.assurance)} of fleets"
        answer = (
            f"To {goal}, watch about {', or '.join(ways)}."
            if ways
            else f"Neither {MOST_SYSTEMS:,} systems nor a record {MOST_LONGER} times as long is enough "
            f"to {goal}."
        )
        if self.table["truth"].nunique() > 1:
            answer += f" That is for the truth {row['truth']}; the table has the others."
        table = self.table.set_index(["truth", "systems", "end"])
        answer = f"{answer} {self._comparisons}".rstrip()
        return [answer, table.droplevel("truth") if self.table["truth"].nunique() == 1 else table]


def _least(
    shortfall: Callable[[float], float], first: float, low: float, high: float, *, whole: bool
) -> float:
    """Return about the least size from `low` to `high` at which the interval is narrow enough.

    `shortfall` is its width at a size, over the width that would do.
    """
    short, enough, size = 0.0, math.inf, first  # the answer lies between `short` and `enough`
    while True:
        ratio = shortfall(size)
        short, enough = (short, size) if ratio <= 1 else (size, enough)
        if short >= high or enough <= max(low, short * _CLOSE, short + 1 if whole else 0):
            return enough
        if short and math.isfinite(enough):
            size = math.sqrt(short * enough)
        else:
            # Widths fall as the root of the data. Overshooting a little closes the bracket.
            step = min(max(ratio, 0.25), 4) ** 2
            size = min(size * step * 1.1, high) if short else max(size * step / 1.1, low)
        if whole:
            size = min(max(round(size), short + 1), enough - 1)


@dataclass(frozen=True, eq=False)
class _SizeSearch:
    """The search for one truth and one quantity. With no `precision`, `assurance` is the wanted power."""

    design: StudyDesign
    precision: float | None
    assurance: float
    executor: Executor | None

    def reached(self, systems: float, span: float) -> float:
        """Return the power, or the half-width that enough fleets reach, when they are watched for `span`."""
        design = self.design
        cell = Cell(design, int(systems), design.layout.start + span)
        try:
            tallies = reduce(merge, in_order(run_chunk, chunks(cell), self.executor))
        except DataError:  # such as a record that ends before a known break, or a fleet of one group
            return math.inf if self.precision else 0.0
        tally = tallies["posterior", design.quantities[0]]
        if self.precision is None:
            return tally.measures()["power"]
        # Fleets with no posterior count among those that miss the target.
        needed = self.assurance * design.replicates / max(tally.widths.counts.sum(), 1e-9)
        return tally.widths.quantile(needed) / 2 if needed <= 1 else math.inf

    def shortfall(self, reached: float) -> float:
        """Return the factor by which intervals are too wide."""
        if self.precision:
            return reached / self.precision
        # For a normal estimate, the effect over its standard error is the sum of these two quantiles.
        wanted, now = special.ndtri((1 + self.design.level) / 2) + special.ndtri([self.assurance, reached])
        ratio = max(wanted, 0.1) / max(now, 0.1)
        return min(ratio, 1.0) if reached >= self.assurance else max(ratio, _CLOSE)

    def rows(self) -> Iterator[dict[str, Any]]:
        """Yield a row for each cell."""
        design, reached, start = self.design, cache(self.reached), self.design.layout.start

        def shortfall(systems: float, span: float) -> float:
            return self.shortfall(reached(systems, span))

        for cell in design.cells():
            span, systems, longer = cell.end - start, math.inf, math.inf
            if self.precision or not cell.has_no_effect(design.quantities[0]):
                sizes = (design.systems[0], 1, MOST_SYSTEMS)
                spans = (span, span / MOST_LONGER, span * MOST_LONGER)
                systems = _least(partial(shortfall, span=span), *sizes, whole=True)
                longer = start + _least(partial(shortfall, cell.systems), *spans, whole=False)
            now = {"precision" if self.precision else "power": reached(cell.systems, span)}
            yield cell.label() | now | {"systems_needed": systems, "end_needed": longer}


def make_plan(
    design: StudyDesign, quantity: str, precision: float | None, assurance: float, executor: Executor | None
) -> StudyPlan:
    """Search by simulation, from each cell, along the number of systems and along the observed age.

    With no `precision`, the search is for a power of `assurance`.
    """
    given = {name for truth in design.truths for name in (*truth.priors, *truth.pool)}
    if totals := given & {"n_expected", "system_n_expected", "n_gaps"}:
        raise DataError(
            f"This study's truth fixes the failures in the observed windows ({min(totals)}), so more data "
            "would bring no more of them. State the truth's level in another spelling, such as m_ref."
        )
    lean = replace(
        design,
        priors={"posterior": design.priors["posterior"]},
        wrong_prior=False,
        planning=True,
        quantities=(quantity,),
        elements={name: item for name, item in design.elements.items() if name == quantity},
        replicates=min(design.replicates, _MOST_REPLICATES),
    )
    own = [_SizeSearch(replace(lean, truths=(x,)), precision, assurance, executor) for x in design.truths]
    table = pd.DataFrame([row for search in own for row in search.rows()])
    goal = f"detect {design.detects(quantity)}"
    if precision is not None:
        goal = f"know {STANDARD.get(quantity, quantity)} to ±{precision:g}"
    if len(design.priors) > 1 and not design.priors["posterior"]:
        goal += " under the default priors"
    power = None if precision else assurance
    return StudyPlan(table, precision, assurance, design.level, quantity, power, goal, design.comparisons)
