"""Which systems the data say are gone: by an event, by an end date, or by a status."""

import numpy as np

from bayesrepair.data.assemble import END, START
from bayesrepair.reading.cells import dates, events, headers
from bayesrepair.reading.layouts.entries import Draft
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.options import ReadOptions
from bayesrepair.reading.roles import find_column
from bayesrepair.reading.table import Column
from bayesrepair.reading.words import FLAGS, IS_ACTIVE, IS_GONE, WATCHED_UNTIL


def _marks_gone(column: Column, options: ReadOptions) -> np.ndarray:
    """Return which statuses, or flags under a header such as "Retired", say that a system is gone."""
    if not all(events.key(word) in FLAGS for word in column.words):
        return events.says_gone(column, options)
    gone_if = not IS_ACTIVE.fullmatch(headers.key(column.header))
    return column.where(lambda text: FLAGS.get(events.key(text)) is gone_if)


def by_status(log: Log) -> np.ndarray:
    """Return which systems have a status such as "Disposed"."""
    return log.having("status", lambda column: _marks_gone(column, log.options))


def by_event(log: Log, draft: Draft) -> np.ndarray:
    """Return which systems' records close with a word such as "retired"."""
    columns = [log.roles[role] for role in ("event", "censored", "type") if role in log.roles]
    columns += [find_column(log.table, name) for name in log.options.end_mark or ()]
    retired = np.zeros(len(log.names), dtype=bool)
    if not columns or not (said := np.any([events.says_gone(c, log.options) for c in columns], axis=0)).any():
        return retired
    latest = draft.latest(len(log.names), START, END)
    closing = (draft.event == END) & (draft.origin >= 0) & (draft.time == latest[draft.system])
    retired[draft.system[closing & said[draft.origin]]] = True
    return retired


def _under_header_of_retirement(log: Log) -> np.ndarray:
    def filled(column: Column) -> np.ndarray:
        if IS_GONE.fullmatch(headers.key(column.header)):
            return ~dates.blanked(column).blank
        return np.zeros(len(column.cells), dtype=bool)

    return log.having("end", filled)


def by_end_age(log: Log) -> np.ndarray:
    """Return which systems of a log of ages are gone, by their status or by a header such as "Retired at"."""
    return by_status(log) | _under_header_of_retirement(log)


def by_end_date(log: Log, own: np.ndarray, export: np.ndarray, last_order: float) -> np.ndarray:
    """Return which systems' `own` end dates say that they left before the `export`. NaN is no date."""
    columns = [sheet.roles["end"] for sheet in log.plan.sheets if "end" in sheet.roles]
    if all(WATCHED_UNTIL.fullmatch(headers.key(column.header)) for column in columns) or np.isnan(own).all():
        return np.zeros(len(own), dtype=bool)
    # With no export date, the systems that stay have no end date, or share the latest one.
    latest = np.nanmax(own)
    stayed = np.inf if np.isnan(own).any() else latest if np.count_nonzero(own == latest) > 1 else last_order
    closes = np.where(np.isnan(export), stayed, export)
    return (own < closes) | ((own == closes) & _under_header_of_retirement(log))
