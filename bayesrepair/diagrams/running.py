"""From a diagram and values for its lives to the event loop, and back."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.units import in_unit
from bayesrepair.diagrams import kernel
from bayesrepair.diagrams.blocks import is_redundant
from bayesrepair.processes.draws import Params
from bayesrepair.processes.simulation import empty_fleet

if TYPE_CHECKING:
    from bayesrepair.diagrams.diagram import Diagram

_LAWS = {"weibull": kernel.WEIBULL, "lognormal": kernel.LOGNORMAL, "gamma": kernel.GAMMA}
_LONGEST_LOG = 100_000  # events of one simulated system

Laws = dict[str, tuple[str, Params]]  # for each kind of part, its distribution and draws of `k` and `scale`


def stated(diagram: "Diagram") -> Laws:
    """Return the lives that the diagram states."""
    return {kind: (life.distribution, life._stated) for kind, life in diagram._lives.items() if life._stated}


@dataclass(frozen=True, eq=False)
class Runner:
    """A diagram with values for every life."""

    diagram: "Diagram"
    laws: Laws

    def __post_init__(self) -> None:
        if missing := [repr(kind) for kind in self.diagram._lives if kind not in self.laws]:
            raise DataError(
                f"The life of {listing(missing)} is neither stated nor fitted. State it in the diagram's "
                "lives, or fit it to a log with fit_components()."
            )

    @cached_property
    def _lives(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each part's law (parts,), and its shapes and scales (draws, parts)."""
        laws = [self.laws[kind] for kind in self.diagram._kind_of.values()]
        shape, scale = (
            np.column_stack(np.broadcast_arrays(*(p[name] for _, p in laws))) for name in ("k", "scale")
        )
        return np.array([_LAWS[name] for name, _ in laws]), shape, scale

    @property
    def draws(self) -> int:
        """The number of sets of values."""
        return len(self._lives[1])

    @cached_property
    def _layout(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        diagram = self.diagram
        blocks = list(diagram.structure._nested())
        holder: dict[object, int] = {member: i for i, block in enumerate(blocks) for member in block.members}
        member = [[part in parts for part in diagram.parts] for parts in diagram._serviced]
        return (
            np.array([holder.get(item, -1) for item in (*diagram.parts, *blocks)]),
            np.array([len(block.members) - block.k for block in blocks]),
            np.array(member, dtype=bool).reshape(len(member), len(diagram.parts)),
            np.array([service.every or np.inf for service in diagram.services], dtype=float),
            np.array([service.on_failure for service in diagram.services], dtype=bool),
        )

    def run(
        self,
        draw: int,
        ages: np.ndarray,
        mission: float,
        histories: int,
        budget: int,
        rng: np.random.Generator,
        log: np.ndarray | None = None,
    ) -> Any:
        """Return what `kernel.run` does, for one set of values."""
        law, shape, scale = self._lives
        log = np.empty((0, 2)) if log is None else log
        lives = law, shape[draw].copy(), scale[draw].copy()
        return kernel.run(*lives, *self._layout, ages, float(mission), histories, budget, log, rng)


def simulate_log(diagram: "Diagram", end: ArrayLike, unit: str | None, seed: int | None) -> Fleet:
    """Return a fleet whose log names each failed part, and each part that a service renewed."""
    if is_redundant(diagram.structure):
        raise DataError(
            "A log renews a part when it fails, but a redundant part stays failed, so only a diagram of "
            "parts in series has a log. simulate_diagram() takes any diagram."
        )
    runner, rng = Runner(diagram, stated(diagram)), require.generator(seed)
    empty = empty_fleet(in_unit("end", end, unit))
    log, rows, parts = np.empty((_LONGEST_LOG, 2)), [], diagram.parts
    for system, age in zip(empty.systems, empty._records.cycle_end, strict=True):
        events = runner.run(0, np.array([age]), 0, 1, _LONGEST_LOG, rng, log)[2]
        if events == _LONGEST_LOG:
            raise DataError(
                f"System {system} has over {_LONGEST_LOG:,} failures and services. Check the time unit."
            )
        for time, event in zip(log[:events, 0], log[:events, 1].astype(int), strict=True):
            if event < len(parts):
                rows.append((system, time, "failure", parts[event]))
            else:
                name = diagram.services[event - len(parts)].name
                renewed = [name] if name else diagram._serviced[event - len(parts)]
                rows += [(system, time, "pm", item) for item in renewed]
        rows.append((system, age, "end", ""))
    return Fleet.from_frame(pd.DataFrame(rows, columns=["system", "time", "event", "component"]), unit=unit)
