"""Is each column of one kind? One currency, one unit, and one spelling of each name."""

import re
import unicodedata

import numpy as np
import pandas as pd

from bayesrepair._common.notes import Cure
from bayesrepair.data import units
from bayesrepair.reading.audit.survey import Doubt, Severity, Survey, Suspect
from bayesrepair.reading.cells import durations, headers, numbers
from bayesrepair.reading.findings import quoted, shown

_WITHOUT_COSTS = Cure("To go on without costs", {"columns": {"cost": ""}})


def _differ(signs: list[str]) -> bool:
    """Say whether no one currency has all these signs."""
    return len(signs) > 1 and not frozenset.intersection(*map(numbers.currencies, signs))


def currencies(survey: Survey) -> Doubt | None:
    """Refuse to add costs that are written in several currencies."""
    log, column = survey.log, survey.roles.get("cost")
    if column is None or numbers.only_digits(column):
        return None
    codes, texts = column.distinct
    used = survey.entries.draft.origin[survey.entries.draft.origin >= 0]
    signs = pd.Series([numbers.without_currency(text)[1] for text in texts], dtype=object).take(codes[used])
    first = {sign: row for sign, row in zip(signs[::-1], used[::-1], strict=True) if sign}
    if not _differ(list(first)):
        return None
    examples = (f"{shown(column.text(i))} in row {log.table.rows[i]}" for i in sorted(first.values())[:5])
    return Doubt(
        "currencies",
        f"column {shown(column.header)} has costs in several currencies, which cannot be added: "
        f"{', '.join(examples)}. Convert them to one.",
        _WITHOUT_COSTS,
    )


def currency_column(suspect: Suspect) -> Doubt | None:
    """Refuse to add costs beside a column that names several currencies."""
    if "cost" not in suspect.survey.roles or not (signs := suspect.few_words):
        return None
    if not all(map(numbers.currencies, signs)) or not _differ(signs):
        return None
    return Doubt(
        "currencies",
        f"column {shown(suspect.name)} names the currencies {quoted(signs)}, whose costs cannot be added. "
        "Convert them to one.",
        _WITHOUT_COSTS,
        suspect.as_it_stands("If they are converted already"),
    )


def unit_column(suspect: Suspect) -> Doubt | None:
    """Doubt a column of units that is not used, where it would change the ages or the downtime."""
    log, words = suspect.survey.log, suspect.few_words
    if not words or None in (found := set(map(durations.unit_named, words))):
        return None
    place = log.table.columns.index(suspect.column)
    before = log.table.columns[place - 1] if place else None
    measures = ["downtime"] if found <= set(units.SECONDS) else []
    measures = [role for role in (*measures, "time") if role in log.roles]
    beside = [role for role in measures if log.roles[role] is before]
    # It may be the unit of another quantity; and letters alone, such as H and M, may be priorities.
    if not beside and (
        max(map(len, words)) == 1
        or any(other.column is before and other.values is not None for other in suspect.survey.suspects)
    ):
        return None
    for role in beside or measures:
        measure, option = log.roles[role], "unit" if role == "time" else "downtime_unit"
        stated = getattr(log.options, option) or headers.unit_of(measure.header) or durations.unit_in(measure)
        if log.plan.knows(option) or (len(found) == 1 and (stated or role == "time")):
            continue
        return Doubt(
            "units",
            f"column {shown(suspect.name)} holds units ({quoted(words)}), but the numbers in "
            f"{shown(measure.header)} were read without them.",
            Cure("If they are its units", {"columns": {option: suspect.name}}, suspect.samples),
            Cure("If not", {"columns": {option: ""}}),
            severity=Severity.PROBLEM if stated and not beside else Severity.STOP,
        )
    return None


def similar_names(survey: Survey) -> Doubt | None:
    """Doubt systems whose names may be slips for each other."""
    names, column = survey.fleet.systems, survey.roles.get("system")
    joined = unicodedata.normalize("NFKC", "\0".join(names) + "\0").casefold()
    for slip, plain in ((" ", ""), (".\0", "\0"), (".0\0", "\0")):
        joined = joined.replace(slip, plain)
    folded = re.sub(r"[-_](?<!\d.)(?<!\0.)", "", joined).split("\0")[:-1]
    if column is None or survey.vouched(column) or not len(set(folded)) < len(folded) == len(names):
        return None
    alike = np.flatnonzero(pd.Index(folded, dtype=object).duplicated(keep=False))
    # A slip would hardly have a row of its own that ends its record.
    records = survey.fleet._records
    closed = survey.plan.marked and not survey.plan.dated and survey.options.end is None
    closed = closed and not records.cycle_truncated[records.last_cycle[alike]].any()
    # `merge_names` leaves a space between digits, since "1 12" is not "11 2".
    merge = [] if survey.options.merge_names else [Cure("If they are one system", {"merge_names": True})]
    return Doubt(
        "similar_names",
        f"column {shown(column.header)} has names that differ only in case, spaces or punctuation: "
        f"{quoted(names[i] for i in sorted(alike, key=folded.__getitem__))}. They were kept apart.",
        *merge,
        Suspect(survey, column).as_it_stands("If they are different systems"),
        severity=Severity.DETAIL if closed else Severity.PROBLEM,
    )


def shared_names(survey: Survey) -> Doubt | None:
    """Point out names that several files use over the same time, which one system's records would not."""
    log, table = survey.log, survey.table
    if table.parts is None or "system" not in log.roles:
        return None
    rows = pd.DataFrame({"system": log.system, "part": table.parts[1], "time": survey.entries.time})
    spans = rows[~table.bad].groupby(["system", "part"])["time"].agg(["min", "max"]).sort_values("min")
    overlaps = spans["min"] < spans["max"].groupby("system").cummax().groupby("system").shift()
    if not len(shared := spans.index[overlaps].unique("system").to_numpy()):
        return None
    return Doubt(
        "keep_apart",
        f"Several files or sheets have rows for {log.listing(shared)} over the same time. Each name was "
        "taken as one system.",
        Cure("If each file or sheet has systems of its own", {"keep_apart": True}),
        severity=Severity.ASSUMPTION,
    )
