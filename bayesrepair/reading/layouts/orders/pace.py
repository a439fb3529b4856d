"""How fast each system of a dated log gains age."""

import re

import numpy as np

from bayesrepair._common.notes import Cure
from bayesrepair.data import units
from bayesrepair.data.units import DAY
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.orders.clocks import names
from bayesrepair.reading.table import Column, Table

_PERIOD = re.compile(r"(?:\bper|\ba|/|_per)[ _]*(week|month|year)|Per(Week|Month|Year)", re.IGNORECASE)


def _usage(log: Log, table: Table, column: Column) -> np.ndarray:
    period = _PERIOD.search(column.header)
    days = units.SECONDS[f"{(period[1] or period[2]).lower()}s"] / DAY if period else 1
    return log.ages(table, column) / days


def pace(log: Log) -> tuple[np.ndarray, float]:
    """Return the age that each system gains in a number of seconds, and that number."""
    usage = log.facts("usage", lambda table, column: _usage(log, table, column))
    usage = np.where(np.isnan(usage), log.option("usage"), usage)
    if np.isnan(usage).all() and log.plan.unit in units.SECONDS:
        return np.ones(len(usage)), units.SECONDS[log.plan.unit]
    if (missing := ~(usage > 0) & ~log.unreadable).any():
        log.findings.ask(
            log.table.name,
            f"there is no usage rate above 0 for {names(log.names, missing)}. Give one for each.",
            Cure("If they share one", {"usage": ...}),
        )
    log.findings.note("Ages are days in service times each system's usage a day, taken as steady.")
    return np.where(usage > 0, usage, 1), DAY
