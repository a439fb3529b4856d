"""The roles that no layout needs: mode, cost, downtime and its timestamps, a status, a column of units."""

import re
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from bayesrepair._common.notes import Cure, Note
from bayesrepair.data import units
from bayesrepair.data.units import DAY
from bayesrepair.reading import words
from bayesrepair.reading.cells import dates, durations, events, headers
from bayesrepair.reading.findings import quoted, shown
from bayesrepair.reading.layouts.base import Layout
from bayesrepair.reading.roles import Candidates, choices, naming
from bayesrepair.reading.table import Column

_SAMPLE = 200  # the rows on which two columns of dates are compared


def _called(pattern: re.Pattern[str], column: Column) -> bool:
    parts = headers.words_of(column.header)
    bare = "".join(word for word in parts if not units.of_time(word) and word != "in")
    return bool(pattern.fullmatch("".join(parts)) or (len(parts) > 1 and pattern.fullmatch(bare)))


def _suggests(column: Column, role: str, rank: int | None = None) -> bool:
    own, tier = headers.ranked_role(column.header)
    return own == role and rank in (tier, None)


def _are_flags(column: Column) -> bool:
    return 0 < len(column.words) <= 2 and all(events.key(word) in words.FLAGS for word in column.words)


def _earlier_dates(found: Candidates, column: Column, others: Iterable[Column]) -> list[Column]:
    """Return the columns whose dates come shortly before this one's, as a failure does before its repair."""
    earlier, system = [], found.best("system")
    for other in others:
        if other is not column and dates.holds_dates(other) and other.blank.mean() <= column.blank.mean():
            lag = found.moments(column, _SAMPLE) - found.moments(other, _SAMPLE)
            lag = lag[~np.isnan(lag)]
            moves = found.varies(other) or (system and len(system.words) == len(found.table))
            if moves and len(lag) and np.mean(lag >= 0) > 0.95 and 0 < np.median(lag) < 90 * DAY:
                earlier.append(other)
    return earlier


def prefer_failure_to_recovery(found: Candidates) -> None:
    """Do not date the failures by a column such as "Recovery timestamp", if another has earlier dates."""
    if "date" in found.named:
        return
    for column in found.columns("date"):
        if _called(words.RESTORED, column):
            others = found.columns("date", "start") + found.unclaimed()[:100]
            if earlier := _earlier_dates(found, column, others):
                found.drop(column, "date", "it dates the recovery, not the failure")
                if "date" not in found:
                    starts = found.ranked.get("start", [])
                    found.ranked["start"] = [pair for pair in starts if pair[1] not in earlier]
                    found.ranked["date"] = [(2, other) for other in earlier]
                if len(left := found.columns("date")) == 1:
                    found.table.findings.note(
                        f"Failures are dated by {shown(left[0].header)}, as {shown(column.header)} dates "
                        "the recovery.",
                        naming(found.table, "date", left[0], "To confirm it"),
                    )


def drop_flags_of_retirement(found: Candidates) -> None:
    """Keep a column "Retired" of yes or no from being taken for the end."""
    for rank, column in list(found.ranked.get("end", [])):
        if rank == 2 and (_are_flags(column) or (len(column.words) == 2 and events.known_share(column) == 1)):
            found.drop(column, "end", "it holds flags, not ages or dates")


def _wants(found: Candidates, role: str) -> bool:
    return role not in found.roles and role not in found.named


def _free(found: Candidates, pattern: re.Pattern[str] | None = None) -> list[Column]:
    """Return the columns with no role; with a pattern, those whose headers match it."""
    taken = (*found.roles.values(), *found.unit_columns)
    return [c for c in found.table.columns if c not in taken and (not pattern or _called(pattern, c))]


def _give(found: Candidates, role: str, columns: Iterable[Column], *, or_ask: bool = False) -> None:
    """Give a role to the only one of these columns that is not empty, unless the user has spoken."""
    filled = [column for column in columns if not column.blank.all()] if _wants(found, role) else []
    if len(filled) == 1:
        found.roles[role] = filled[0]
    elif filled and or_ask:
        found.table.findings.assume(
            role,
            f"The columns {quoted(c.header for c in filled)} could each be the {role}, so none was used.",
            *choices(found.table, role, filled),
            Cure("If none is", {"columns": {role: ""}}),
        )


def _holds_moments(found: Candidates, column: Column) -> bool:
    """Say whether a column holds dates, also as day numbers or as seconds since 1970."""
    if dates.has_dates(real := dates.blanked(column)):
        return True
    sample = np.array(real.words[:20], dtype=object)
    long = min(map(len, sample), default=0) > 4
    return long and not np.isnan(found.moments(Column("", sample), len(sample))).any()


def _find_date_beside_ages(found: Candidates) -> None:
    for rank in (0, 1):
        _give(found, "date", (column for column in _free(found) if _suggests(column, "date", rank)))
    # One date for each system, such as that of its purchase, is the date of no age.
    dated = (c for c in found.columns("date") if c in _free(found) and not _called(words.RESTORED, c))
    _give(found, "date", filter(found.varies, dated))


def _find_mode(found: Candidates) -> None:
    modes = _free(found, words.MODE)
    if "component" in found.roles:
        # A plain "mode" that a system has in all its rows is then how it is run.
        modes = [c for c in modes if headers.key(c.header) != "mode" or c.blank.any() or found.varies(c)]
    _give(found, "mode", [column for column in modes if column.header == "mode"] or modes)
    if "component" not in found.roles:
        _give(found, "mode", _free(found, words.CAUSE))
        if found.options.modes:
            _give(found, "mode", _free(found, words.DESCRIPTION))


def _find_cost(found: Candidates) -> None:
    # One cost for each system, such as its price, is a covariate.
    costs = [c for c in _free(found, words.ANY_COST) if found.varies(c) and c not in found.reserved]
    _give(found, "cost", (c for c in costs if any(map(str.isdigit, "".join(c.words[:20])))), or_ask=True)


def _find_downtime(found: Candidates) -> None:
    for pattern in (words.DOWNTIME, words.REPAIR_TIME):
        columns = [column for column in _free(found, pattern) if not dates.holds_dates(column)]
        for own in (r"downtime \(\w+s\)", "downtime"):  # as `Fleet.to_frame` writes it
            _give(found, "downtime", (column for column in columns if re.fullmatch(own, column.header)))
        _give(found, "downtime", columns, or_ask=True)
        if any(not column.blank.all() for column in columns):
            return


def _find_timestamps(found: Candidates, dated: bool) -> None:
    """Find when each outage began and ended."""
    roles = found.roles
    if "date" in roles or "down" in roles:
        _give(found, "restored", (c for c in _free(found, words.RESTORED) if _holds_moments(found, c)))
    if not dated or not _wants(found, "restored"):
        return
    starts, ends = ([c for c in _free(found) if _suggests(c, role)] for role in ("start", "end"))
    begun, start_clocks = list(filter(dates.holds_dates, starts)), list(filter(dates.has_clocks, starts))
    if begun or start_clocks or _suggests(roles["date"], "start"):
        _give(found, "restored", (c for c in ends if _holds_moments(found, c) and found.varies(c)))
        _give(found, "down", begun if "restored" in roles else [])
    if "restored" in roles:
        _give(found, "down_clock" if "down" in roles else "clock", start_clocks)
    elif len(start_clocks) == 1 and "down" not in roles:  # one date, and two times of day
        _give(found, "restored", filter(dates.has_clocks, dict.fromkeys(ends + _free(found, words.RESTORED))))
        _give(found, "down", start_clocks if "restored" in roles else [])


def _find_clocks(found: Candidates) -> None:
    """Give each date the time of day that shares its header's other words, or that stands beside it."""
    days = {clock: found.roles[role] for role, clock in dates.CLOCK_OF.items() if role in found.roles}
    days = {clock: day for clock, day in days.items() if _wants(found, clock) and not dates.has_clocks(day)}
    if not days or not (clocks := list(filter(dates.has_clocks, _free(found)))):
        return
    for role, day in days.items():
        stem = set(headers.words_of(day.header)) - words.DATE_WORDS
        _give(found, role, (c for c in clocks if set(headers.words_of(c.header)) - words.CLOCK_WORDS == stem))
    # A length of time is written like a time of day, but would not stand beside both dates of an outage.
    after, left = dict(pairwise(found.table.columns)), set(clocks) - set(found.roles.values())
    roles = {role: after[day] for role, day in days.items() if after.get(day) in left} | found.roles
    if "restored_clock" in roles and {"clock", "down_clock"} & set(roles):
        found.roles.update(roles)


def _find_units(found: Candidates, dated: bool) -> None:
    """Tell whose unit a column of units gives: by its header, or else by the column that it follows."""
    measured = {
        found.roles[role]: role for role in ("time", "start", "end", "downtime") if role in found.roles
    }
    preceding = {column: before for before, column in pairwise(found.table.columns)}
    for column in found.unit_columns:
        own, before = set(headers.words_of(column.header)) - words.UNIT_WORDS, preceding.get(column)
        named = [role for c, role in measured.items() if own and own <= set(headers.words_of(c.header))]
        if own - {"time", "age"} and not named:
            continue
        owner = named[0] if named else measured.get(before) if before else None
        if owner == "downtime" or (dated and "downtime" in found.roles and not before):
            if all(durations.unit_named(word) in units.SECONDS for word in column.words):
                _give(found, "downtime_unit", [column])
        elif not dated:
            _give(found, "unit", [column])


def _doubt_a_late_date(found: Candidates) -> None:
    """Warn where the date was taken from a vague header, and another column has earlier ones."""
    date, table = found.roles["date"], found.table
    if "date" in found.named or date in found.doubted or not words.FINISHED.search(headers.key(date.header)):
        return
    others = [found.roles["down"]] if "down" in found.roles else _free(found)[:100]
    if earlier := _earlier_dates(found, date, others):
        text = (
            f"the failures were dated by {shown(date.header)}, but {quoted(c.header for c in earlier)} "
            "comes before it, so that may be when the work was done."
        )
        as_it_is = naming(table, "date", date, "If the failures came then")
        table.warn(Note(text, "date"), *choices(table, "date", earlier), as_it_is, problem=True)


def find_status(found: Candidates) -> None:
    """Find the column that says of some systems that they are gone, by a word or by a flag."""
    for column in found.table.columns if _wants(found, "status") and "system" in found.roles else ():
        if column in found.roles.values() or len(column.words) > 12:
            continue
        key = headers.key(column.header)
        if _are_flags(column):
            marked = bool(words.IS_GONE.fullmatch(key) or words.IS_ACTIVE.fullmatch(key))
        else:  # "Action: scrapped" tells of a part
            gone = words.GONE if words.STATUS.search(key) else words.SURELY_GONE
            marked = not words.REMARKS.search(key) and any(map(gone.fullmatch, map(events.key, column.words)))
        if marked and not found.varies(column):
            found.roles["status"] = column
            return


def find(found: Candidates, layout: type[Layout]) -> None:
    """Give these roles to the free columns whose headers or cells suggest them."""
    if not layout.dated:
        _find_date_beside_ages(found)
    if not layout.counted:
        _find_mode(found)
        if not layout.spans:
            _find_cost(found)
        _find_downtime(found)
        _find_timestamps(found, layout.dated)
        _find_clocks(found)
    _find_units(found, layout.dated)
    if layout.dated:
        _doubt_a_late_date(found)
    find_status(found)
