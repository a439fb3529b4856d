"""Doubts over which columns name the systems and give the times. Each is put as a question."""

import numpy as np

from bayesrepair._common.errors import listing
from bayesrepair._common.notes import Cure, spell
from bayesrepair._common.text import plural
from bayesrepair.data.units import DAY
from bayesrepair.reading.cells import dates, events, headers
from bayesrepair.reading.findings import question, quoted, shown
from bayesrepair.reading.layouts.base import Layout
from bayesrepair.reading.roles import Candidates, choices, constant_within, name_in, naming, owners
from bayesrepair.reading.table import Column
from bayesrepair.reading.words import LABELS, MACHINE, REMARKS

_SAMPLE = 5000  # the rows on which a column is compared with the dates


def ask_if_spans_of_dates(found: Candidates, start: Column) -> None:
    """Refuse to date events by their start where start-stop rows, with the event at the stop, hold dates."""
    stops = [column for column in found.columns("end") if dates.holds_dates(column)]
    marks = found.columns("event", "censored")
    if stops and any(len(column.words) > 1 and events.known_share(column) == 1 for column in marks):
        raise question(
            f"each row's event may belong to the date in {shown(start.header)} or to that in "
            f"{shown(stops[0].header)}.",
            *choices(found.table, "date", (stops[0], start)),
        )


def guess_time(found: Candidates) -> None:
    """Ask which column holds the times, and go on with the likeliest."""
    table = found.table
    claimed = set(found.columns(*found.ranked))
    free = [c for c in found.strays() if c not in claimed and not c.blank.all()]
    numeric = [column for column in free if found.numbers(column) is not None]
    numeric.sort(key=lambda column: (_is_label(column), "0" in column.words, -len(column.words)))
    names = [name_in(table, column) for column in numeric]
    text = (
        f"none of the columns {quoted((c.header for c in table.columns if c.header), 12)} is known to hold "
        "ages or dates."
    )
    if names:
        text += f" Those with numbers are {quoted(names, 12)}."
    cures = (
        *choices(table, "time", numeric[:4]),
        Cure("For a column a system", {"layout": "wide"}),
        Cure("For a row a system", {"layout": "rows"}),
    )
    if not numeric or "time" in found.named:
        raise question(f"{text} If one does, name it: {spell('columns', {'time': 'NAME'})}.", *cures)
    found.doubt(text, *cures)
    found.add("time", numeric[0])


def _is_label(column: Column) -> bool:
    return LABELS.search(" ".join(headers.words_of(column.header))) is not None


def _first_times(found: Candidates) -> np.ndarray | None:
    """Return the dates, or else the ages, of the first rows."""
    if "date" in found.roles:
        return found.moments(found.roles["date"], _SAMPLE)
    ages = found.numbers(found.roles["time"]) if "time" in found.roles else None
    return None if ages is None else ages[:_SAMPLE]


def _slices_time(column: Column, times: np.ndarray | None) -> bool:
    """Say whether each value has a stretch of time to itself, as a month or a campaign has, and no system."""
    if times is None:
        return False
    codes = column.codes[: len(times)][np.argsort(times, kind="stable")]
    return len(set(codes)) > 2 and bool(np.count_nonzero(np.diff(codes)) < 1.5 * (len(set(codes)) - 1))


def _could_name_systems(found: Candidates) -> list[Column]:
    """Return the columns of names or whole numbers that have no other meaning, the likeliest first."""
    table, roles, fit = found.table, found.roles, []
    for column in found.strays():
        if headers.role_of(column.header) or REMARKS.search(headers.key(column.header)):
            continue
        repeats = len(column.words) < len(table)
        if len(column.words) > 1 and (repeats or "system" not in roles) and not dates.holds_dates(column):
            values = found.numbers(column)
            if values is None or (repeats and not np.any(values % 1 > 0)):
                fit.append(column)
    if len(fit) < 2:
        return fit
    times = _first_times(found)
    repeating = [
        c for c in fit[:30] if len(c.words) < len(table) and not c.blank.any() and not _slices_time(c, times)
    ]

    def unlikely(column: Column) -> tuple[bool, ...]:
        # A maker or a site is shared by several systems, so it is the same in all the rows of each.
        groups = any(len(c.words) > len(column.words) and constant_within(c, column) for c in repeating)
        unique = len(column.words) == len(table)
        return bool(column.blank.any()), unique, column not in repeating, not _is_label(column), groups

    return sorted(fit, key=unlikely)


def _ask_about_systems(found: Candidates) -> None:
    """Refuse to merge systems, or to take subsystems or record numbers for them."""
    table, roles, system = found.table, found.roles, found.roles.get("system")
    opening, otherwise = "no column is known to name the systems.", "there is one system"
    if system is None:
        others = _could_name_systems(found)
    elif rivals := [
        other
        for rank, other in found.ranked["system"]
        if rank < 2 and 1 < len(other.words) < len(table) and not constant_within(system, other)
    ]:
        found.doubt(
            f"the columns {quoted(c.header for c in (system, *rivals))} could each name the systems. Name "
            "the one with the machines.",
            *choices(table, "system", (*rivals, system)),
            about=rivals,
        )
        return
    elif headers.key(system.header) == "id" and len(system.words) == len(table) > 2:
        marked = {"event", "censored", "failures"} & set(roles)
        others = [] if marked else _could_name_systems(found)
        others = [column for column in others if not column.blank.any()]
        opening = f"column {shown(system.header)} may only number the rows."
        otherwise = "each row is a system"
    elif len(system.words) == 1:
        others = _could_name_systems(found)
        others = [column for column in others if MACHINE.fullmatch(headers.key(column.header))]
        opening = (
            f"column {shown(system.header)} is {shown(system.words[0])} in every row, so another may name "
            "the systems."
        )
    else:
        return
    if others:
        sizes = (f"{shown(name_in(table, c))} ({plural(len(c.words), 'name')})" for c in others)
        choice = f" The candidates are {listing(sizes, 12)}." if len(others) > 1 else ""
        cures = [
            naming(table, "system", c, f"If {shown(name_in(table, c))} names the systems") for c in others
        ]
        as_it_is = Cure(f"If {otherwise}", {"columns": {"system": system.header if system else ""}})
        found.doubt(opening + choice, *cures[:6], as_it_is)
        roles["system"] = others[0]


def _ask_about_flags(found: Candidates, dated: bool) -> None:
    """Refuse to count every row as a failure beside a column of flags under a header that is not known."""
    table, roles = found.table, found.roles
    single = "system" in roles and len(roles["system"].words) == len(table)
    for column in found.strays():
        several = len(column.words) > 1 and (not dated or events.names_failures(column))
        if several and events.known_share(column) == 1 and (single or found.varies(column)):
            found.doubt(
                f"column {shown(name_in(table, column))} may tell failures from ends.",
                naming(table, "event", column, "If 1 is a failure, or it holds words"),
                naming(table, "censored", column, "If 1 is an end"),
                Cure("If every row is a failure", {"columns": {"event": ""}}),
                about=[column],
            )


def share_against_dates(found: Candidates, column: Column, system: Column | None) -> float:
    """Return the share of later dates on which a column has not risen; NaN if that cannot be told."""
    if (ages := found.numbers(column)) is None:
        return np.nan
    date, rows = found.columns("date")[0], min(len(found.table), _SAMPLE)
    owner, shares = owners(system, rows)[:rows], []
    for day_first in (True, False):
        day = found.moments(date, rows, day_first=day_first) // DAY
        order = np.lexsort((ages[:rows], day, owner))
        later = (np.diff(owner[order]) == 0) & (np.diff(day[order]) > 0)
        if later.any():
            shares.append(float(np.mean(np.diff(ages[order])[later] <= 0)))
    return min(shares, default=np.nan)


def _ask_if_not_a_meter(found: Candidates) -> None:
    """Beside a date, "Hours" may be a meter's reading or the length of a job. A meter rises with the date."""
    roles = found.roles
    if share_against_dates(found, roles["time"], roles.get("system")) > 0.2:
        as_ages = naming(found.table, "time", roles["time"], "To go by that column")
        found.doubt(
            f"column {shown(roles['time'].header)} does not rise with "
            f"{shown(found.columns('date')[0].header)}, so it may not hold ages.",
            Cure("To go by the dates", {"layout": "dated"}),
            as_ages,
            as_ages._replace(when="If it holds gaps", options={**as_ages.options, "gaps": True}),
        )


def ask(found: Candidates, layout: type[Layout], gaps: bool) -> None:
    """Put each doubt that the options do not settle. Where no column names the systems, guess one."""
    if not {"event", "censored"} & {*found.roles, *found.named} and layout.may_have_ends(found):
        _ask_about_flags(found, layout.dated)
    if "system" not in found.named:
        _ask_about_systems(found)
    described = gaps or found.options.layout or "time" in found.named
    if "time" in found.roles and "date" in found and not described:
        _ask_if_not_a_meter(found)
