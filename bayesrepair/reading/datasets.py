"""Bundled data sets, with their credits."""

from dataclasses import replace
from importlib import resources
from typing import Any

import pandas as pd

from bayesrepair._common.errors import unknown
from bayesrepair.data.fleet import Fleet

__all__ = ["catalog", "load", "names"]

_CROW = 'Crow, "Practical Methods for Analyzing the Reliability of Repairable Systems"'
_GOVAN = 'Govan, the "Repairable Systems Analysis" chapter for ReliaGrowR'
_CATALOG = {
    "valve_seats": (
        "days",
        "Real: valve seats replaced on 41 diesel engines",
        "Nelson (1995), Technometrics 37; copy from R's survival",
    ),
    "coal_disasters": (
        "years",
        "Real: explosions in British coal mines, in years from 1851.2",
        "Jarrett (1979), Biometrika 66; copy from R's boot",
    ),
    "crow_three": ("hours", "Worked example: three systems run to 2000 hours", _CROW),
    "crow_overhaul": ("hours", "Hypothetical: 11 overhaul cycles, each entered as a system", _CROW),
    "three_systems": (
        "hours",
        "Simulated: three systems; the ages 848.6, 871.9 and 961.6 are solved from the source's statistics",
        'Statgraphics, "Repairable Systems (Times)"',
    ),
    "racing_cars": (
        "km",
        "Simulated: three cars, with failed parts and brake services",
        '"Different analysis procedures for computing the reliability of repairable systems"',
    ),
    "pump_fleet": ("hours", "Teaching example: five pumps", _GOVAN),
    "pump_orders": (
        "days",
        "Simulated: dated work orders of eight pumps, with failure modes, costs and outages",
        "this package",
    ),
    "pump_counts": ("hours", "Teaching example: counts at inspections of a pump", _GOVAN),
    "compressor_counts": ("hours", "Teaching example: counts at inspections of a compressor", _GOVAN),
    "overhaul_counts": (
        "hours",
        "Teaching example: counts before and after an overhaul at 8000 hours",
        _GOVAN,
    ),
    "test_fix_find_test": (
        "hours",
        "Worked example: a growth test, with A, BC and BD failure modes",
        "MIL-HDBK-189; copy from SurPyval's tests",
    ),
    "test_find_test": (
        "hours",
        "Worked example: the same growth test, less its BC failures",
        "MIL-HDBK-189; copy from SurPyval's tests",
    ),
}
_OPTIONS = {"pump_orders": {"export_date": "2024-12-31"}}


def names() -> list[str]:
    """Return the names that `load` takes."""
    return list(_CATALOG)


def catalog() -> pd.DataFrame:
    """Return each data set's unit, description and credit."""
    table = pd.DataFrame.from_dict(_CATALOG, orient="index", columns=["unit", "description", "credit"])
    return table.rename_axis("name")


def load(name: str, **options: Any) -> Fleet:
    """Return a bundled fleet, such as ``"valve_seats"``. Printing it shows its unit and credit.

    It takes the options of `bayesrepair.read`, such as ``ties="merge"``.
    """
    from bayesrepair.reading.reader import read

    if name not in _CATALOG:
        raise unknown("data set", name, _CATALOG)
    unit, description, credit = _CATALOG[name]
    with resources.as_file(resources.files("bayesrepair.data") / "tables" / f"{name}.csv") as path:
        fleet = read(path, **{"unit": unit} | _OPTIONS.get(name, {}) | options)
    # What the reader assumes of a bundled log is known to be so, unless the user reads it another way.
    notes = () if name in _OPTIONS and not options else fleet.notes
    return replace(fleet, notes=(*notes, f"{description}. Source: {credit}."))
