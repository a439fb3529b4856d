"""A plan that has been carried out, as the audit receives it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesrepair.data.fleet import Fleet
from bayesrepair.reading.layouts.draft import Draft
from bayesrepair.reading.layouts.orders.clocks import Timeline
from bayesrepair.reading.plan import Planned


@dataclass(frozen=True, eq=False)
class Outcome(Planned):
    """What became of each row of the log, and the fleet that the rows made."""

    names: Sequence[str]  # every system that was met; `system`, `listed`, `draft` and `kept` point into it
    system: np.ndarray  # of each row of the log
    listed: np.ndarray  # the system of each row of the table of systems
    time: np.ndarray  # of each row: its age or, in a dated log, its seconds since 1970
    event: np.ndarray  # of each row; below 0 for one that is left out, such as an order of another type
    local: np.ndarray | None  # of each row: its date, in local seconds since 1970, also beside ages
    downtime: np.ndarray | None  # of each row, as it was read, in the unit of the fleet's downtime
    outage: np.ndarray | None  # of each row: the seconds from going down to being restored, by its timestamps
    draft: Draft  # the events that went into the fleet, by age. `origin` is each one's position in the table
    timeline: Timeline | None  # of a log of dated orders
    fleet: Fleet | None  # None if no row could be used. It may be incomplete while there are problems
    kept: np.ndarray  # for each system of the fleet, its position in `names`
