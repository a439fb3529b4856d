"""From a design to the rows of its table, in seeded chunks."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import closing
from time import monotonic
from typing import Any

from bayesrepair._common import notes
from bayesrepair._common.execution import in_order, progress_bar
from bayesrepair.studies.fleet_study import any_process, power_law, two_groups
from bayesrepair.studies.fleet_study.checkpoint import Progress
from bayesrepair.studies.fleet_study.design import Cell, StudyDesign
from bayesrepair.studies.fleet_study.tally import FAILURES, ChunkOutcome, Tallies, merge

_SAVE_SECONDS = 5.0  # between saves inside a cell
_BATCH, _ONE_BY_ONE = 500, 5  # fleets in a chunk
Analyser = Callable[..., ChunkOutcome]  # from a cell, a number of fleets and a generator


def run_chunk(cell: Cell, analyse: Analyser, chunk: int, size: int) -> Tallies:
    """Simulate and score one chunk. The result depends on nothing but the arguments, so it can be rerun."""
    # Warnings about single fleets are dropped. Failed diagnostics are counted instead.
    with notes.collecting():
        return analyse(cell, size, cell.generator(chunk)).score(cell.design.quantities, cell.design.nulls)


def chunks(cell: Cell, first: int = 0) -> Iterator[tuple[Cell, Analyser, int, int]]:
    """Yield the arguments of `run_chunk` for a cell. Chunk sizes do not depend on the number of workers."""
    path = next((path for path in (power_law, two_groups) if path.is_batched(cell)), any_process)
    total, size = cell.design.replicates, _ONE_BY_ONE if path is any_process else _BATCH
    for chunk in range(first, -(-total // size)):
        yield cell, path.analyse, chunk, min(size, total - chunk * size)


def _fleets(tallies: Tallies) -> int:
    return int(tallies[FAILURES].sums[0]) if tallies else 0


def _rows(cell: Cell, tallies: Tallies) -> list[dict[str, Any]]:
    label = cell.label() | {"failures": tallies[FAILURES].measures()["bias"]}
    return [
        label | {"method": key[0], "quantity": key[1]} | tally.measures()
        for key, tally in tallies.items()
        if key != FAILURES
    ]


def run(
    design: StudyDesign,
    state: Progress,
    executor: Executor | None,
    checkpoint: str | os.PathLike[str] | None,
    progress: bool | None,
) -> list[dict[str, Any]]:
    """Go on from `state` to the end of the study, and return all its rows."""
    cells, first = design.cells(), state.chunks
    tasks = (task for i, cell in enumerate(cells[state.cells :]) for task in chunks(cell, 0 if i else first))
    done, saved = state.cells * design.replicates + _fleets(state.tallies), monotonic()
    with (
        progress_bar(len(cells) * design.replicates, done, progress) as advance,
        closing(in_order(run_chunk, tasks, executor)) as results,
    ):
        for part in results:
            state.tallies, state.chunks = merge(state.tallies, part), state.chunks + 1
            if _fleets(state.tallies) == design.replicates:
                state.rows += _rows(cells[state.cells], state.tallies)
                state.cells, state.chunks, state.tallies = state.cells + 1, 0, {}
            if checkpoint is not None and (not state.chunks or monotonic() > saved + _SAVE_SECONDS):
                state.save(checkpoint)
                saved = monotonic()
            advance(_fleets(part))
    return state.rows
