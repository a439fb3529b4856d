"""Columns that put systems into groups, and covariates that differ only between those groups."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair.data import changes
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes.process import Process, layers
from bayesrepair.processes.terms.coding import Regressor, category
from bayesrepair.processes.terms.steps import Steps


def groups_in(fleet: Fleet, column: str) -> tuple[np.ndarray, np.ndarray]:
    """Return a column's sorted values as text, and each system's position among them."""
    table = fleet.covariates.rename(columns=str)
    if column in changes.names(fleet):
        raise DataError(
            f"{column!r} changes over a system's life, but groups needs one value for each system."
        )
    if table.columns.empty:
        raise DataError(
            f"The fleet has no column {column!r} for groups. Add it, with a value for each system."
        )
    if column not in table:
        raise unknown("column for groups", column, table.columns)
    if (blank := np.flatnonzero(table[column].isna() | table[column].isin([""]))).size:
        raise DataError(
            f"{column!r} is missing for system {listing(fleet.systems[i] for i in blank)}. Fill it in, or "
            "leave those systems out with fleet.select()."
        )
    return np.unique(table[column].map(category).to_numpy(dtype=str), return_inverse=True)


def constant_within(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Say for each column of `values` whether all rows of one group agree."""
    _, first, group = np.unique(group, return_index=True, return_inverse=True)
    return (values == values[first[group]]).all(axis=0)


def cautions(process: Process, fleet: Fleet, regressors: Sequence[Regressor], steps: Steps) -> list[str]:
    """Warn of covariates that are constant within the groups of a column that the process leaves out.

    `steps` has the regressors' values. Of several such columns, that with the most groups is named.
    """
    if not regressors:
        return []
    names = np.array([regressor.column for regressor in regressors])
    modelled = [layer.groups for layer in layers(process) if getattr(layer, "groups", None)]
    best: tuple[int, str, list[str]] = (0, "", [])

    def nested(group: np.ndarray) -> list[str]:
        constant = constant_within(steps.values[:, : len(names)], group[steps.system])
        # A column with a category for each group is those groups under another name.
        return [
            x for x in dict.fromkeys(names) if constant[names == x].all() and (names == x).sum() < group.max()
        ]

    allowed_for = nested(groups_in(fleet, modelled[0])[1]) if modelled else []
    for name, values in fleet.covariates.rename(columns=str).items():
        group, labels = pd.factorize(values)
        measured = values.dtype.kind == "f" and (values % 1).any()
        if name in (*names, *modelled) or measured or group.min() < 0 or len(labels) > fleet.n_systems / 2:
            continue
        found = [column for column in nested(group) if column not in allowed_for]
        if found and np.isin(names, found).sum() < group.max() and len(labels) > best[0]:
            best = (len(labels), str(name), found)
    count, name, found = best
    if not found:
        return []
    return [
        f"All systems with one {name} have the same {listing(found)}, so the evidence on that is {count} "
        f"groups and not {fleet.n_systems:,} systems. If the groups differ for other reasons too, the "
        f"interval is too narrow. Allow for that with Hierarchical(process, groups={name!r})."
    ]
