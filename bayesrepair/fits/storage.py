"""Saved files: one netCDF file of plain arrays and JSON. docs/fitting.md describes the format."""

import dataclasses
import io
import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from bayesrepair import __version__
from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.files import replacing
from bayesrepair._common.limits import check_size
from bayesrepair._common.notes import Note, Weight, notes_from_json, notes_to_json
from bayesrepair.data.fleet import Fleet
from bayesrepair.data.records import Changes, Columns, Cycles, Dates, Events, Records, Windows
from bayesrepair.processes.baselines.rate_shape import restore_shape
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import Params, take
from bayesrepair.processes.model import Model
from bayesrepair.processes.process import USERS_OWN, Process, from_dict, layers

if TYPE_CHECKING:
    import xarray as xr

T = TypeVar("T")
FORMAT_VERSION = 2
_TABLES: dict[str, type[Columns]] = {
    "cycles": Cycles,
    "windows": Windows,
    "failures": Events,
    "pm": Events,
    "dates": Dates,
    "changes": Changes,
}
_TEXTS = ("component", "mode", "name", "value")


def _plain(cell: Any) -> Any:
    return cell.item() if isinstance(cell, np.generic) else cell


def _table(table: Columns) -> "xr.Dataset":
    import xarray as xr

    arrays, attributes = table.arrays(), {}
    for name in set(_TEXTS) & set(arrays):
        cells = arrays[name]
        if name == "value":  # cells of any type, among which True and 1 must stay apart
            arrays[name], texts = np.arange(len(cells)), [_plain(cell) for cell in cells]
        else:
            arrays[name], texts = pd.factorize(cells)
        attributes[f"{name}s"] = json.dumps(list(texts), default=str)
    return xr.Dataset({name: ("row", array) for name, array in arrays.items()}, attrs=attributes)


def _columns(kind: type[Columns], group: "xr.Dataset") -> Any:
    arrays = {
        item.name: group[item.name].to_numpy() for item in dataclasses.fields(kind) if item.name in group
    }
    for name in set(_TEXTS) & set(arrays):
        arrays[name] = np.array(json.loads(group.attrs[f"{name}s"]), dtype=object)[arrays[name]]
    if kind is Events:  # version 1 has neither
        arrays = {"mode": arrays["component"], "downtime": np.full(len(arrays["age"]), np.nan)} | arrays
    if kind is Changes:
        arrays.setdefault("categorical", np.zeros(len(arrays["name"]), dtype=bool))
    return kind(**arrays)


def _fleet_description(fleet: Fleet) -> dict[str, Any]:
    return {
        "systems": fleet.systems,
        "unit": fleet.unit,
        "currency": fleet.currency,
        "downtime_unit": fleet._records.downtime_unit,
        "notes": fleet.notes,
        "typed_notes": notes_to_json(fleet.notes),
        "retired": fleet.retired,
        "categories": [str(name) for name in fleet.covariates.select_dtypes("category")],
        "covariates": {
            str(name): column.astype(object).where(column.notna(), None).tolist()
            for name, column in fleet.covariates.items()
        },
    }


def _fleet(saved: dict[str, Any], tree: "xr.DataTree") -> Fleet:
    systems = tuple(saved["systems"])
    index = pd.Index(systems, name="system") if saved["covariates"] else None
    tables = {
        name: _columns(kind, tree[f"fleet_{name}"].to_dataset())
        for name, kind in _TABLES.items()
        if f"fleet_{name}" in tree.children
    }
    records = Records(**tables, downtime_unit=saved.get("downtime_unit"))
    covariates = pd.DataFrame(saved["covariates"], index).astype(
        dict.fromkeys(saved.get("categories", ()), "category")
    )
    if "typed_notes" in saved:
        notes = notes_from_json(saved["typed_notes"])
    else:  # an older file does not say which of its notes matter, so any may
        notes = tuple(Note(text, weight=Weight.ASSUMPTION) for text in saved["notes"])
    retired = tuple(saved.get("retired", ()))
    return Fleet(systems, records, covariates, saved["unit"], notes, retired, saved.get("currency"))


@dataclasses.dataclass(frozen=True, eq=False)
class Saved:
    """What a file holds.

    Attributes
    ----------
    kind : str
        Which class wrote it, such as "posterior".
    description : dict
        That class's settings, as plain values.
    groups : mapping
        Its arrays, as datasets by name.
    """

    kind: str
    fleet: Fleet
    description: dict[str, Any]
    groups: Mapping[str, "xr.Dataset"]

    def arrays(self, group: str) -> dict[str, np.ndarray]:
        """Return a group's arrays."""
        return {str(name): value.to_numpy() for name, value in self.groups[group].data_vars.items()}


def write(saved: Saved, path: str | os.PathLike[str]) -> None:
    """Write a file. The one at `path` changes in one step, or not at all."""
    import xarray as xr

    description = saved.description | {"kind": saved.kind} | _fleet_description(saved.fleet)
    header = {"bayesrepair_format": FORMAT_VERSION, "bayesrepair_version": __version__}
    groups = {"/": xr.Dataset(attrs=header | {"description": json.dumps(description, default=str)})}
    tables = {name: getattr(saved.fleet._records, name) for name in _TABLES}
    groups |= {f"fleet_{name}": _table(table) for name, table in tables.items() if table is not None}
    content = io.BytesIO()  # HDF5 crashes the process if one of its own writes fails, as on a full disk
    xr.DataTree.from_dict(groups | dict(saved.groups)).to_netcdf(content, engine="h5netcdf")
    with replacing(path) as scratch:
        scratch.write_bytes(content.getbuffer())


def read(path: str | os.PathLike[str], make: Callable[[Saved], T]) -> T:
    """Open a file, and return what `make` makes of it. Whatever is missing from it is called damage."""
    import xarray as xr

    if not Path(path).is_file():
        raise DataError(f"Cannot find the saved fit {path}. Check the name and the folder.")
    try:
        with xr.open_datatree(Path(path), engine="h5netcdf", phony_dims="sort") as tree:
            version = tree.attrs.get("bayesrepair_format")
            if version is None:
                raise DataError(f"{path} is a netCDF file, but not a fit that bayesrepair saved.")
            if version > FORMAT_VERSION:
                raise DataError(
                    f"{path} was saved by a newer bayesrepair, in format {version}; this one reads up to "
                    f"format {FORMAT_VERSION}. Upgrade bayesrepair."
                )
            # A compressed file can claim far more than it weighs.
            groups = {name: node.to_dataset() for name, node in tree.children.items()}
            for name, group in groups.items():
                sizes = [variable.size for variable in group.variables.values()]
                claimed = sum(group[key].size for key in group) if name == "posterior" else 0
                check_size(max([claimed, *sizes]), str(path), "Fit it again with fewer draws.")
            description = json.loads(tree.attrs["description"])
            kind = description.get("kind", "posterior")  # version 1 has no other kind
            return make(Saved(kind, _fleet(description, tree), description, groups))
    except (DataError, EstimationError):
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError, AttributeError) as error:
        raise DataError(
            f"{path} is not a saved fit, or is cut short or damaged ({type(error).__name__}). "
            "Copy it again, or fit the data again."
        ) from None


def describe_model(model: Model, p: Params) -> dict[str, Any]:
    """Return a process's settings, with a figure by which to know a user's shape again."""
    description: dict[str, Any] = {"process": model.process._described()}
    if layers(model.process)[-1]._key == USERS_OWN:
        description["first_loglik"] = float(model.loglik(take(p, slice(1)))[0])
    return description


def restore_model(saved: Saved, own: object, p: Params) -> Model:
    """Return the model that `describe_model` described. `own` is the class of a user's shape, if any."""
    found = []

    def make(options: dict[str, Any]) -> Process:
        found.append(restore_shape(own, options))
        return found[0]

    model = bind(from_dict(saved.description["process"], make), saved.fleet)
    if own is not None and not found:
        raise DataError(f"This is a fit of the package's own {model.title} process. Leave out process=.")
    if found:
        if missing := [item.name for item in model.parameters if item.name not in p]:
            raise DataError(
                f"The fit has no parameter {missing[0]}, so it is not of {type(found[0]).__name__}."
            )
        then, now = saved.description["first_loglik"], model.loglik(take(p, slice(1)))[0]
        if not np.isclose(then, now, rtol=1e-8, atol=1e-6, equal_nan=True):
            raise DataError(
                f"{type(found[0]).__name__} is not the shape that was fitted: its log-likelihood is "
                f"{now:.8g} where the file has {then:.8g}. Give the class as it was then, or fit the data "
                "again."
            )
    return model
