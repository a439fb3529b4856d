"""Is the time observed credible? A long stretch with no failure may be one in which no log was kept."""

import numpy as np

from bayesrepair._common.notes import Cure, spell
from bayesrepair.data.assemble import END, FAILURE, START
from bayesrepair.data.units import DAY
from bayesrepair.reading.audit.survey import Doubt, Severity, Survey, Suspect
from bayesrepair.reading.cells import dates
from bayesrepair.reading.findings import is_much, shown
from bayesrepair.reading.layouts.clocks import either, likely_start
from bayesrepair.reading.roles import choices

_STEEPEST = 5  # wear-out with this β is taken to be the most that could explain a quiet youth
_LONG = 0.3  # a silence matters if it is this share of the time observed
_NEAR = 10  # how many gaps between failures give the rate beside a silence


def young_log(survey: Survey) -> Doubt | None:
    """Refuse to take years before the log's first order as free of failures, when they cannot have been."""
    draft, clocks, local = survey.entries.orders, survey.entries.clocks, survey.entries.local
    if draft is None or clocks is None or local is None or not clocks.since_new.any():
        return None
    failed = draft.take((draft.event == FAILURE) & clocks.since_new[draft.system])
    if len(failed) < 3:
        return None
    begins, first = likely_start(local[draft.origin[draft.event == FAILURE]])
    end = either(clocks.end, draft.latest(len(clocks.zero), FAILURE, END))
    span = np.nan_to_num(np.maximum(end - clocks.zero, 0))[clocks.since_new]
    before = np.clip(begins - clocks.zero[clocks.since_new], 0, span)
    if not is_much(before.sum() / DAY, span.sum() / DAY):
        return None
    expected = min((before**_STEEPEST).sum() / (span**_STEEPEST).sum(), 1 - 1e-9)
    seen = max(float(np.mean(local[failed.origin] < begins)), 1e-12)
    if seen >= expected:
        return None
    # Chernoff's bound on the chance that so few failures fall in that time.
    surprise = len(failed) * (
        seen * np.log(seen / expected) + (1 - seen) * np.log((1 - seen) / (1 - expected))
    )
    if surprise <= np.log(1e3):
        return None
    entered = clocks.zero[clocks.since_new].min()
    return Doubt(
        "young_log",
        f"the log seems younger than its systems, which entered service from {dates.written(entered)} on. "
        f"Its {first}, so {before.sum() / span.sum():.0%} of their time would count as free of failures, "
        "which imitates wear-out.",
        Cure("If the log begins then", {"log_start": dates.written(begins)}),
        Cure("If it begins on another day", {"log_start": ...}),
        Cure("If it does hold every failure", {"log_start": dates.written(entered - DAY)}),
        severity=Severity.STOP if surprise > np.log(1e6) and len(failed) >= 10 else Severity.PROBLEM,
    )


def _ages_when_the_log_began(survey: Survey) -> np.ndarray | None:
    """Return each of the fleet's systems' age at the log's first date, going back at the usual usage."""
    if (readings := survey.readings) is None:
        return None
    gained, passed = (np.diff(values)[readings.follows].sum() for values in (readings.age, readings.moment))
    first = np.flatnonzero(np.r_[True, ~readings.follows])
    ages = np.zeros(len(survey.log.names))
    waited = readings.moment[first] - readings.moment.min()
    ages[survey.log.system[readings.row[first]]] = readings.age[first] - waited * gained / passed
    return np.fmax(ages, 0)[survey.kept] if gained > 0 < passed else None


def late_first_readings(survey: Survey) -> Doubt | None:
    """Doubt records from new whose failures all come late, as when a log begins with used systems."""
    log, records = survey.log, survey.fleet._records
    if survey.plan.dated or survey.plan.spans or survey.plan.gaps or survey.plan.knows("start"):
        return None
    if log.options.start is not None or records.windows.start.any() or records.cycles.offset.any():
        return None
    system, age, end = records.failure_system, records.failures.age, records.current_age
    first = np.diff(system, prepend=-1) != 0
    # One failure a system, or several at one age, says nothing about the gaps between them.
    repeats = np.count_nonzero(~first[1:] & (np.diff(age) > 0))
    quiet = age[first].sum() / end[system[first]].sum()
    if repeats < 3 or quiet < _LONG:
        return None
    dated = _ages_when_the_log_began(survey)
    before = np.minimum(age.min() if dated is None else dated, end)

    def chance_of_silence(beta: float) -> float:
        return float((1 - (before**beta).sum() / (end**beta).sum()) ** (repeats + first.sum() - 1))

    # Under a power law, -β log(age / end) is exponential, so its mean has a gamma distribution.
    inner = (age < end[system]) & np.r_[True, first[1:] | (np.diff(age) > 0)]
    mean, n = _STEEPEST * np.log(end[system] / age)[inner].mean(), inner.sum()
    too_steep = 3 * np.sqrt(n) * (np.cbrt(mean) - 1 + 1 / (9 * n)) < -2  # Wilson and Hilferty's normal score
    too_steep |= quiet > 0.85 and repeats >= max(8, 2 * first.sum())  # a few young systems can hide it
    silent = chance_of_silence(4) < 1e-3 if dated is None else chance_of_silence(3) < 0.03
    if not (too_steep or silent):
        return None
    sure = dated is not None and not survey.plan.marked and quiet > 0.5 and chance_of_silence(4) < 1e-3
    where = "the ages" if survey.plan.stacked else f"the ages in column {shown(log.roles['time'].header)}"
    return Doubt(
        "late_first_readings",
        f"{where} begin at {age.min():,.6g}, and {quiet:.0%} of the failed systems' time comes before their "
        "first failures. That time counts as observed and free of failures, which imitates wear-out.",
        Cure("If each record starts at its system's first row", {"start_at_first": True}),
        Cure("If all start at one age", {"start": ...}),
        Cure("If they do start from new", {"start": 0}),
        severity=Severity.STOP if sure else Severity.PROBLEM,
    )


def _chance_of_gap(gap: float, near: np.ndarray, share: float, n: int) -> float:
    """Return the chance of a gap that is this share of the time of `n` failures, at a steady rate.

    The rate is that of the whole record or that of the gaps `near` this one, whichever is kinder.
    """
    return float(max((1 - share) ** n, (near.sum() / (near.sum() + gap)) ** len(near)))


def _time_watched(start: np.ndarray, end: np.ndarray, until: np.ndarray) -> np.ndarray:
    """Return the total time for which the systems had been watched by each moment."""

    def since(moments: np.ndarray) -> np.ndarray:
        moments = np.sort(moments)
        count = np.searchsorted(moments, until)
        return count * until - np.r_[0, np.cumsum(moments)][count]

    return since(start) - since(end)


def silence_in_dates(survey: Survey) -> Doubt | None:
    """Doubt a stretch of a dated log, at either end or inside it, in which no system failed."""
    orders, clocks, local = survey.entries.orders, survey.entries.clocks, survey.entries.local
    if orders is None or clocks is None or local is None:
        return None
    options, suspect = survey.options, Suspect(survey, survey.roles["date"])
    if survey.vouched(suspect.column) or (orders.event == START).any():
        return None
    day = (local[orders.origin[orders.event == FAILURE]] // DAY).astype(int)
    if len(day) < 4 or len(days := (np.flatnonzero(np.bincount(day - day.min())) + day.min()) * DAY) < 4:
        return None
    end = clocks.end
    if np.isnan(end).any():
        end = either(end, orders.latest(len(end), FAILURE, END))
    start, end = clocks.start[end > clocks.start], end[end > clocks.start]
    marks = np.r_[start.min(initial=days[0]), days, end.max(initial=days[-1])]
    gaps = np.diff(_time_watched(start, end, marks))
    # With in-service dates, a quiet start with a stray order or two is for `young_log` to judge.
    aged = survey.plan.knows("in_service", "start") or options.in_service is not None
    first = 1 + len(days) // 100 if aged else 0
    i = first + int(np.argmax(gaps[first:]))
    share, near = gaps[i] / gaps.sum(), np.r_[gaps[max(i - _NEAR, 0) : i], gaps[i + 1 : i + 1 + _NEAR]]
    # A bound that the user gave gets more trust, and a gap inside the log has many places to fall.
    limit = 1e-2 if i == len(days) and options.export_date is None else 1e-5
    if not share > _LONG or _chance_of_gap(gaps[i], near, share, len(days)) > limit:
        return None
    since, until = dates.written(marks[i]), dates.written(marks[i + 1])
    cures = [Cure("If the log ends before that", {"export_date": since})] if i > 1 else []
    if i < len(days) - 1:
        cures.insert(2 * i > len(days), Cure("If the log begins after that", {"log_start": until}))
    return Doubt(
        "silence",
        f"column {shown(suspect.name)} has no failure between {since} and {until}, which is {share:.0%} of "
        "the time observed and far longer than its other gaps. A date may be wrong, or orders missing.",
        *cures,
        suspect.as_it_stands("If nothing failed then"),
        severity=Severity.PROBLEM,
    )


def silence_in_ages(survey: Survey) -> Doubt | None:
    """Doubt records that go on far beyond the age of any failure, as a stand-in for "no end" makes them."""
    records, column = survey.fleet._records, survey.roles.get("time")
    windows, ages = records.windows, records.failures.age
    if survey.plan.dated or survey.plan.stacked or column is None or survey.vouched(column):
        return None
    if len(ages) <= _NEAR // 2 or windows.counted.any():
        return None
    gap = float(np.maximum(windows.end - np.maximum(windows.start, ages.max()), 0).sum())
    if (share := gap / survey.fleet.exposure) < 0.5:
        return None
    ages = np.unique(ages)
    near = np.diff(_time_watched(windows.start, windows.end, np.r_[0, ages][-_NEAR - 1 :]))
    if _chance_of_gap(gap, near, share, len(ages)) > 1e-6:
        return None
    name = survey.fleet.systems[records.window_system[np.argmax(windows.end)]]
    return Doubt(
        "silence",
        f"no failure in column {shown(column.header)} comes after age {ages[-1]:,.6g}, yet {shown(name)} is "
        f"watched to {windows.end.max():,.6g}, and {share:.0%} of the time observed lies in between. That "
        "imitates a falling failure rate: check the end ages.",
        Suspect(survey, column).as_it_stands("If they are right"),
        severity=Severity.PROBLEM,
    )


def leavers(survey: Survey) -> Doubt | None:
    """Point out the systems that probably left the fleet."""
    draft, clocks = survey.entries.orders, survey.entries.clocks
    if draft is None or clocks is None:
        return None
    n = len(clocks.zero)
    count = np.bincount(draft.system[draft.event == FAILURE], minlength=n)
    active = (draft.latest(n, FAILURE) - clocks.start) / (clocks.end - clocks.start)
    # At a steady rate, all of k failures fall in the first share s of a record with chance s^k.
    if not (silent := (count > 0) & (active < 0.9) & (n * active**count < 1e-4)).any():
        return None
    return Doubt(
        "leavers",
        f"the orders of {survey.log.listing(silent)} stop long before observation ends, which looks "
        "like a falling failure rate.",
        Cure("If they left the fleet and a file has their end dates", {"system_table": ...}),
        Cure("To end each system at its last order", {"export_date": "last"}),
        severity=Severity.ASSUMPTION,
    )


def missing_ends(survey: Survey) -> Doubt | None:
    """Point out a table of systems with no end ages, where some records then stop at a failure."""
    plan, register = survey.plan, survey.plan.register
    if register is None or plan.knows("end") or plan.dated or not survey.fleet.failure_truncated:
        return None
    return Doubt(
        "end",
        "No column of the table of systems is known to hold end ages, so some systems end at their last "
        f"failure. If one does, name it: {spell('system_columns', {'end': 'NAME'})}.",
        *choices(register.table, "end", register.unused[:4], "system_columns"),
        severity=Severity.ASSUMPTION,
    )


def only_those_that_failed(survey: Survey) -> Doubt | None:
    """Doubt a log in which many systems failed just once, and yet next to none is listed that never did."""
    log, entries, kept, records = survey.log, survey.entries, survey.kept, survey.fleet._records
    if (entries.event == END).any() or records.windows.counted.any():
        return None
    # A system whose failures all lie outside the log's window is still listed only because it failed.
    failures = np.bincount(log.system[entries.event == FAILURE], minlength=len(log.names))[kept]
    n, once, never = len(kept), np.count_nonzero(failures == 1), np.count_nonzero(failures == 0)
    if log.options.never_failed is not None or n < 10 or 50 * never > once or 4 * once <= n:
        return None
    cures = [
        Cure("To list the whole fleet", {"system_table": ...}),
        Cure("To add the number that never failed, or 0", {"never_failed": ...}),
    ]
    if not log.plan.dated and records.cycle_truncated.all():
        cures.append(Cure("If they ran on after their last failures", {"end": ...}))
    failed = f"Each of the {n:,} has" if not never else f"Of the {n:,}, all but {never:,} have"
    text = (
        f"The data seem to list only systems that failed. {failed} a failure, "
        f"{once:,} just one, so many others probably had none. Without those, the failure rate of a system "
        "is too high, and a forecast for the fleet leaves out their first failures."
    )
    # Fewer than 20 may all have failed by chance.
    return Doubt("never_failed", text, *cures, severity=Severity.ASSUMPTION if n < 20 else Severity.WARNING)
