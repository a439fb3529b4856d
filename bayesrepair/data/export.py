"""A fleet as a table in the events layout."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesrepair.data.ages import as_datetimes
from bayesrepair.data.assemble import COUNT, END, EVENT_NAMES, FAILURE, OVERHAUL, PM, START
from bayesrepair.data.changes import EVENT, PLACES
from bayesrepair.data.records import Events
from bayesrepair.data.rounding import ROUND_OFF

if TYPE_CHECKING:
    from bayesrepair.data.fleet import Fleet


def to_frame(fleet: "Fleet") -> pd.DataFrame:
    """Return the rows from which `assemble` rebuilds the fleet, and those of its covariates' changes."""
    systems, records, covariates, changes = fleet.systems, fleet._records, fleet.covariates, fleet.changes
    cycles, windows = records.cycles, records.windows

    def block(event: int, cycle: np.ndarray, age: np.ndarray, **extra: np.ndarray) -> pd.DataFrame:
        time = cycles.offset[cycle] + age
        # Adding the offset back can overshoot the next overhaul, or miss it, by a rounding error.
        following = np.where(np.roll(cycles.offset, -1) > 0, np.roll(cycles.offset, -1), np.inf)[cycle]
        time = np.where(np.abs(time - following) < ROUND_OFF * time, following, time)
        return pd.DataFrame({"system": cycles.system[cycle], "time": time, "event": event, **extra})

    def events(event: int, table: Events) -> pd.DataFrame:
        known = {name: values for name, values in table.arrays().items() if name not in ("cycle", "age")}
        return block(event, table.cycle, table.age, **known)

    starts, ends = block(START, windows.cycle, windows.start), block(END, windows.cycle, windows.end)
    system, opens, closes = records.window_system, starts["time"].to_numpy(), ends["time"].to_numpy()
    first = np.r_[True, system[1:] != system[:-1]]
    # A window runs on from the one before after a count, or across an overhaul.
    runs_on = ~first & (opens == np.roll(closes, 1))
    runs_on &= np.roll(windows.counted, 1) | ((windows.start == 0) & ~windows.counted)
    counted, overhauled = windows.take(windows.counted), np.flatnonzero(cycles.offset > 0)
    blocks = [
        events(FAILURE, records.failures),
        events(PM, records.pm),
        block(COUNT, counted.cycle, counted.end, failures=counted.failures),
        block(OVERHAUL, overhauled, np.zeros(len(overhauled))),
        starts[~runs_on & ~(first & (opens == 0))],
        ends[~np.roll(runs_on, -1)],
    ]
    frame = pd.concat([part for part in blocks if len(part)]).sort_values(
        ["system", "time", "event"], ignore_index=True
    )
    if "mode" in frame:
        if frame["mode"].equals(frame["component"]):
            frame["mode"] = ""
        frame[["component", "mode"]] = frame[["component", "mode"]].replace("", None)
    frame = frame.dropna(axis="columns", how="all")
    if unit := records.downtime_unit:
        frame = frame.rename(columns={"downtime": f"downtime ({unit})"})
    if len(changes):
        taken = {name: f"{name}_covariate" for name in changes if name in frame and name not in PLACES}
        stated = changes.drop(columns="date", errors="ignore").rename(columns=taken)
        stated = stated.assign(system=pd.Index(systems).get_indexer(stated["system"]), event=len(EVENT_NAMES))
        frame = pd.concat([frame, stated]).sort_values(["system", "time", "event"], ignore_index=True)
    position = frame["system"].to_numpy()
    if (dates := records.dates) is not None:
        frame["date"] = as_datetimes(dates.moment_at(position, frame["time"].to_numpy()))
    frame["system"] = np.array(systems, dtype=object)[position]
    frame["event"] = np.array([*EVENT_NAMES, EVENT], dtype=object)[frame["event"].to_numpy()]
    stops = np.flatnonzero(frame["event"] == EVENT_NAMES[END])
    last = stops[np.diff(position[stops], append=-1) != 0]  # each system's last end row
    frame.loc[last[frame["system"].iloc[last].isin(fleet.retired).to_numpy()], "event"] = "retired"
    for name in covariates:
        values = pd.Series(covariates[name].array[position])
        if name not in frame:
            frame[name] = values
        elif (frame[name].isna() | (frame[name].astype(object) == values.astype(object))).all():
            # One column is both a covariate and the failures' mode or downtime, whose blanks must stay.
            frame[name] = frame[name].where(frame["event"].isin(["failure", "pm"]), values)
        else:
            frame[f"{name}_covariate"] = values
    return frame
