"""A fleet as a table in the events layout."""

import numpy as np
import pandas as pd

from bayesrepair.data.assemble import COUNT, END, EVENT_NAMES, FAILURE, OVERHAUL, PM, START
from bayesrepair.data.fleet import Fleet, records_of


def to_frame(fleet: Fleet) -> pd.DataFrame:
    """Return the rows from which `assemble` rebuilds the fleet."""
    cycles, windows = records_of(fleet).cycles, records_of(fleet).windows

    def block(event: int, cycle: np.ndarray, age: np.ndarray, **extra: np.ndarray) -> pd.DataFrame:
        time = cycles.offset[cycle] + age
        # Adding the offset back can overshoot the next overhaul, or miss it, by a rounding error.
        following = np.where(np.roll(cycles.offset, -1) > 0, np.roll(cycles.offset, -1), np.inf)[cycle]
        time = np.where(age == following - cycles.offset[cycle], following, time)
        return pd.DataFrame({"system": cycles.system[cycle], "time": time, "event": event, **extra})

    starts, ends = block(START, windows.cycle, windows.start), block(END, windows.cycle, windows.end)
    system, opens, closes = (
        records_of(fleet).window_system,
        starts["time"].to_numpy(),
        ends["time"].to_numpy(),
    )
    first = np.r_[True, system[1:] != system[:-1]]
    # A window runs on from the one before after a count, or across an overhaul.
    runs_on = ~first & (opens == np.roll(closes, 1))
    runs_on &= np.roll(windows.counted, 1) | ((windows.start == 0) & ~windows.counted)
    counted, overhauled = windows.take(windows.counted), np.flatnonzero(cycles.offset > 0)
    blocks = [
        block(
            FAILURE,
            records_of(fleet).failures.cycle,
            records_of(fleet).failures.age,
            cost=records_of(fleet).failures.cost,
            component=records_of(fleet).failures.component,
        ),
        block(
            PM,
            records_of(fleet).pm.cycle,
            records_of(fleet).pm.age,
            cost=records_of(fleet).pm.cost,
            component=records_of(fleet).pm.component,
        ),
        block(COUNT, counted.cycle, counted.end, failures=counted.failures),
        block(OVERHAUL, overhauled, np.zeros(len(overhauled))),
        starts[~runs_on & ~(first & (opens == 0))],
        ends[~np.roll(runs_on, -1)],
    ]
    frame = pd.concat([part for part in blocks if len(part)]).sort_values(
        ["system", "time", "event"], ignore_index=True
    )
    if "component" in frame:
        frame["component"] = frame["component"].replace("", None)
    frame = frame.dropna(axis="columns", how="all")
    position = frame["system"].to_numpy()
    frame["system"] = np.array(fleet.systems, dtype=object)[position]
    frame["event"] = np.array(EVENT_NAMES, dtype=object)[frame["event"].to_numpy()]
    for column in fleet.covariates:
        frame[column] = fleet.covariates[column].to_numpy()[position]
    return frame
