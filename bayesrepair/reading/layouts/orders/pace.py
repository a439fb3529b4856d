"""How fast each system of a dated log gains age."""

import re

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair.data import units
from bayesrepair.data.units import DAY
from bayesrepair.reading.cells import headers
from bayesrepair.reading.findings import shown
from bayesrepair.reading.layouts.log import Log
from bayesrepair.reading.layouts.orders.clocks import names
from bayesrepair.reading.options import spell
from bayesrepair.reading.table import Column, Table

_PERIOD = re.compile(r"(?:\bper|\ba|/|_per)[ _]*(week|month|year)|Per(Week|Month|Year)", re.IGNORECASE)


def _usage(log: Log, table: Table, column: Column) -> np.ndarray:
    period = _PERIOD.search(column.header)
    days = units.SECONDS[f"{(period[1] or period[2]).lower()}s"] / DAY if period else 1
    return log.ages(table, column) / days


def pace(log: Log) -> tuple[np.ndarray, float]:
    """Return the age that each system gains in a number of seconds, and that number. Set the unit."""
    usage = log.facts("usage", lambda table, column: _usage(log, table, column))
    usage = np.where(np.isnan(usage), log.option("usage"), usage)
    if np.isnan(usage).all():
        log.unit = units.canonical(log.options.unit or "days")
        if log.unit not in units.SECONDS:
            raise DataError(
                f"dates cannot become {shown(log.unit)} without a usage rate. Give {spell('usage')}, "
                f"or a unit among {', '.join(units.SECONDS)}."
            )
        return np.ones(len(usage)), units.SECONDS[log.unit]
    if (missing := ~(usage > 0) & ~log.unreadable).any():
        log.findings.ask(
            log.table.name,
            f"there is no usage rate above 0 for {names(log.names, missing)}. Give one for each, or "
            f"{spell('usage')}.",
        )
    named = [
        headers.usage_unit(sheet.roles["usage"].header) for sheet in log.sheets if "usage" in sheet.roles
    ]
    log.unit = log.options.unit or next(filter(None, named), None)
    log.findings.note("Ages are days in service times each system's usage a day, taken as steady.")
    return np.where(usage > 0, usage, 1), DAY
