"""Each part's lives, read from a log with a `component` column."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair._common.notes import warn
from bayesrepair._common.text import figure, plural
from bayesrepair.data.fleet import Fleet
from bayesrepair.diagrams.diagram import Diagram
from bayesrepair.processes.binding import require_fleet

_SAME_VISIT = 1e-6  # of the longest age: a service logged this soon after a renewal is that renewal
_LATE_SERVICE = 1.5  # a life this many service intervals long suggests that the log omits services


def _events(fleet: Fleet, diagram: Diagram) -> pd.DataFrame:
    """Return a row for each renewal of a part in the log: `cycle`, `age`, `part` and `failed`."""
    renews = {part: (part,) for part in diagram.parts} | dict(diagram.identical)
    triggered: dict[str, list[str]] = {part: [] for part in diagram.parts}
    for service, parts in zip(diagram.services, diagram._serviced, strict=True):
        if service.name:
            renews[service.name] = parts
        for part in parts if service.on_failure else ():
            triggered[part] += parts

    def rows(failed: bool) -> Iterator[tuple[int, float, str, bool]]:
        records = fleet._records
        events, valid = (records.failures, triggered) if failed else (records.pm, renews)
        for cycle, age, name in zip(events.cycle, events.age, events.component, strict=True):
            if name not in valid:
                system, time = fleet.systems[records.cycles.system[cycle]], age + records.cycles.offset[cycle]
                place = f"System {system!r}, {'failure' if failed else 'pm'} at time {time:g}"
                if not name:
                    raise DataError(f"{place}: no component is named. Add one.")
                fault = unknown("part" if failed else "part or service", name, valid)
                raise DataError(f"{place}: the diagram lacks this component. {fault}")
            if failed:
                yield cycle, age, name, True
            yield from ((cycle, age, part, False) for part in valid[name])

    return pd.DataFrame([*rows(True), *rows(False)], columns=["cycle", "age", "part", "failed"])


def component_lives(fleet: Fleet, diagram: Diagram) -> pd.DataFrame:
    """Return every life of every part, from a log whose `component` column names parts and services.

    A failure renews its part. A `pm` row, a renewal that another part's failure triggers, an overhaul and
    the end of observation are suspensions. A life that began out of sight is left out, with a warning.

    Returns
    -------
    DataFrame
        `system`, `part`, `kind` (the part's set of identical parts, or the part), the system's age at the
        life's `start`, its `length`, and whether it `failed`.
    """
    require_fleet(fleet)
    if not isinstance(diagram, Diagram):
        raise DataError(f"Expected a Diagram; got {type(diagram).__name__}.")
    windows = fleet._records.windows
    if windows.counted.any():
        raise DataError("Counts do not say which part failed, or when. Part lives need a log of events.")
    # A span is an unbroken run of windows, which `opens` at one age and closes at `age`.
    opens = (np.diff(windows.cycle, prepend=-1) > 0) | (windows.start > np.roll(windows.end, 1))
    spans = pd.DataFrame(
        {"cycle": windows.cycle[opens], "opens": windows.start[opens], "age": windows.end[np.roll(opens, -1)]}
    )
    events = _events(fleet, diagram).astype({"cycle": int, "age": float, "failed": bool})
    spans["span"] = spans.index
    events = pd.merge_asof(
        events.sort_values("age"), spans.sort_values("age"), "age", by="cycle", direction="forward"
    )
    # The end of a span suspends every part's life.
    ends = spans.assign(failed=False).merge(pd.DataFrame({"part": diagram.parts}), how="cross")
    table = pd.concat([events[events["age"] >= events["opens"]], ends], ignore_index=True)
    table = table.sort_values(["span", "part", "age", "failed"], ascending=[True, True, True, False])
    start = table.groupby(["span", "part"])["age"].shift()
    table["start"] = start.mask(start.isna() & (table["opens"] == 0), 0.0)
    table["length"] = table["age"] - table["start"]
    system = fleet._records.cycles.system[table["cycle"].to_numpy(int)]
    table["system"] = np.array(fleet.systems, dtype=object)[system]
    table["kind"] = table["part"].map(diagram._kind_of)
    if len(tied := table[table["failed"] & (table["length"] == 0)]):
        row = tied.iloc[0]
        raise DataError(
            f"System {row['system']!r}: {row['part']!r} fails twice at age {row['age']:g}, so one life has "
            "no length. Remove the repeat, or name the two parts apart."
        )
    unseen = int((table["start"].isna() & (table["age"] > table["opens"])).sum())
    table = table[table["length"] > np.where(table["failed"], 0, _SAME_VISIT * fleet.max_age)]
    if unseen:
        warn(f"Left out {plural(unseen, 'life span')} that began before observation did.")
    for service, parts in zip(diagram.services, diagram._serviced, strict=True):
        longest = table.loc[table["part"].isin(parts), "length"].max()
        if service.every and longest > _LATE_SERVICE * service.every:
            warn(
                f"The diagram renews {listing(parts)} after {figure(service.every, 4)}, but the log has a "
                f"life of {figure(longest, 4)}. Only logged services count: add any missing pm rows."
            )
    return table[["system", "part", "kind", "start", "length", "failed"]].reset_index(drop=True)
