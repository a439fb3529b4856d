"""How many systems, or how long a record, until β is known closely enough."""

import itertools
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache, partial, reduce
from typing import Any

import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair._common.execution import in_order
from bayesrepair._common.results import Result
from bayesrepair._common.text import figure, plural
from bayesrepair.decisions.shared import share
from bayesrepair.studies.fleet_study.design import Cell, StudyDesign
from bayesrepair.studies.fleet_study.running import chunks, run_chunk
from bayesrepair.studies.fleet_study.tally import merge

MOST_SYSTEMS = 5000
MOST_LONGER = 100  # times the observed span of ages
_CLOSE = 1.03  # the search ends when it has the answer within this factor
_MOST_REPLICATES = 2000  # at each size tried, which puts the Monte Carlo error near that factor


@dataclass(frozen=True, eq=False, repr=False)
class StudyPlan(Result):
    """The data that it takes to know β to within ± `precision`.

    Attributes
    ----------
    table : DataFrame
        A row for each cell of the study. `precision` is what it reaches now; `systems_needed` reach the
        target by the same `end`, and `end_needed` with the same `systems`. Infinity means that neither
        5,000 systems nor, respectively, a record 100 times as long is enough, or can be simulated.
    precision : float
        The target: half the width of β's interval.
    assurance : float
        The share of fleets that must reach it.
    level : float
        The probability of that interval.
    """

    table: pd.DataFrame
    precision: float
    assurance: float
    level: float

    def _blocks(self) -> list[str | pd.DataFrame]:
        row = self.table.iloc[0]
        ways = []
        if math.isfinite(row["systems_needed"]):
            ways.append(f"{plural(int(row['systems_needed']), 'system')} to age {figure(row['end'], 4)}")
        if math.isfinite(row["end_needed"]):
            ways.append(f"{plural(int(row['systems']), 'system')} to age {figure(row['end_needed'])}")
        goal = f"β to ±{self.precision:g} ({share(self.level)} interval) in {share(self.assurance)} of fleets"
        answer = (
            f"To know {goal}, watch about {', or '.join(ways)}."
            if ways
            else f"Neither {MOST_SYSTEMS:,} systems nor a record {MOST_LONGER} times as long gives {goal}."
        )
        if self.table["truth"].nunique() > 1:
            answer += f" That is for the truth {row['truth']}; the table has the others."
        table = self.table.set_index(["truth", "systems", "end"])
        return [answer, table.droplevel("truth") if self.table["truth"].nunique() == 1 else table]


def _least(
    reached: Callable[[float], float], target: float, first: float, low: float, high: float, *, whole: bool
) -> float:
    """Return about the least size from `low` to `high` at which the half-width is at most the target."""
    short, enough, size = 0.0, math.inf, first
    while True:
        ratio = reached(size) / target
        short, enough = (short, size) if ratio <= 1 else (size, enough)
        if short >= high or enough <= max(low, short * _CLOSE, short + whole):
            return enough
        if short and math.isfinite(enough):
            size = math.sqrt(short * enough)
        else:
            # Widths fall as the root of the data. Overshooting a little closes the bracket.
            step = min(max(ratio, 0.25), 4) ** 2
            size = min(size * step * 1.1, high) if short else max(size * step / 1.1, low)
        if whole:
            size = min(max(round(size), short + 1), enough - 1)


def _half_width(
    design: StudyDesign, assurance: float, executor: Executor | None, systems: float, span: float
) -> float:
    """Return the half-width of β's interval that this share of fleets reach, when watched for `span`."""
    cell = Cell(design, int(systems), design.layout.start + span)
    try:
        tally = reduce(merge, in_order(run_chunk, chunks(cell), executor))["posterior", "beta"]
    except DataError:
        return math.inf  # such as a record that ends before a known break
    # Fleets with no posterior count among those that miss the target.
    needed = assurance * design.replicates / max(tally.widths.counts.sum(), 1e-9)
    return tally.widths.quantile(needed) / 2 if needed <= 1 else math.inf


def _rows(
    design: StudyDesign, precision: float, assurance: float, executor: Executor | None
) -> Iterator[dict[str, Any]]:
    """Yield the rows of a design with one truth."""
    reached, start = cache(partial(_half_width, design, assurance, executor)), design.layout.start
    for end, systems in itertools.product(design.ends, design.systems):
        span = end - start
        sizes = (design.systems[0], 1, MOST_SYSTEMS)
        spans = (span, span / MOST_LONGER, span * MOST_LONGER)
        yield Cell(design, systems, end).label() | {
            "precision": reached(systems, span=span),
            "systems_needed": _least(partial(reached, span=span), precision, *sizes, whole=True),
            "end_needed": start + _least(partial(reached, systems), precision, *spans, whole=False),
        }


def make_plan(
    design: StudyDesign, precision: float, assurance: float, executor: Executor | None
) -> StudyPlan:
    """Search by simulation, from each cell, along the number of systems and along the observed age."""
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
        quantities=("beta",),
        replicates=min(design.replicates, _MOST_REPLICATES),
    )
    own = [replace(lean, truths=(truth,)) for truth in design.truths]
    rows = [row for each in own for row in _rows(each, precision, assurance, executor)]
    return StudyPlan(pd.DataFrame(rows), precision, assurance, design.level)
