"""A system as a block diagram."""

import os
from dataclasses import dataclass

from numpy.typing import ArrayLike

from bayesrepair.data.fleet import Fleet
from bayesrepair.diagrams.layout import DiagramLayout
from bayesrepair.diagrams.notation import read_diagram


@dataclass(frozen=True, repr=False)
class Diagram(DiagramLayout):
    """A system as a block diagram. Repair takes no time, and makes a part as good as new.

    A failed part that the system can do without stays failed until the system fails or the part is
    serviced. When the system fails, every failed part is renewed. Parts fail independently.

    Parameters
    ----------
    structure : Series, Parallel or KOutOfN
        Each part appears once, by name.
    identical : mapping, optional
        Named sets of parts that share a distribution: ``{"front brake": ["left front", "right front"]}``.
    lives : mapping, optional
        A `Life`, or a distribution's name, for any part or set. The others are Weibull, to be fitted.
    services : list of Service, optional
        Preventive maintenance.
    """

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Diagram":
        """Read a diagram from a TOML file."""
        return read_diagram(path, cls)

    def simulate(self, end: ArrayLike, *, unit: str | None = None, seed: int | None = None) -> Fleet:
        """Simulate the logs of systems watched from new to the ages `end`, with failed parts and services.

        Every life must be stated, and the parts in series.
        """
        from bayesrepair.diagrams.running import simulate_log  # loads Numba

        return simulate_log(self, end, unit, seed)
