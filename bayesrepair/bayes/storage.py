"""Saved fits: one netCDF file of plain arrays and JSON. docs/fitting.md describes the format."""

import dataclasses
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair import __version__
from bayesrepair._common.errors import DataError
from bayesrepair._common.files import replacing
from bayesrepair._common.limits import check_size
from bayesrepair.bayes.diagnostics import Diagnostics
from bayesrepair.bayes.notation import as_prior, stored
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.data.records import Columns, Cycles, Events, Records, Windows
from bayesrepair.processes.base import from_dict

FORMAT_VERSION = 1
_TABLES: dict[str, type[Columns]] = {"cycles": Cycles, "windows": Windows, "failures": Events, "pm": Events}


def _table(table: Columns) -> xr.Dataset:
    arrays, attributes = table.arrays(), {}
    if "component" in arrays:
        arrays["component"], names = pd.factorize(arrays["component"])
        attributes["components"] = json.dumps(list(names))
    return xr.Dataset({name: ("row", array) for name, array in arrays.items()}, attrs=attributes)


def _columns(kind: type[Columns], group: xr.Dataset) -> Any:
    arrays = {item.name: group[item.name].to_numpy() for item in dataclasses.fields(kind)}
    if "component" in arrays:
        arrays["component"] = np.array(json.loads(group.attrs["components"]), dtype=object)[
            arrays["component"]
        ]
    return kind(**arrays)


def _description(post: Posterior) -> dict[str, Any]:
    fleet = post.fleet
    return {
        "process": post.process._to_dict(),
        "priors": {name: stored(prior) for name, prior in post.priors.items()},
        "engine": post.engine,
        "seed": post.seed,
        "diagnostics": dataclasses.asdict(post.diagnostics),
        "systems": fleet.systems,
        "unit": fleet.unit,
        "notes": fleet.notes,
        "covariates": {
            str(name): column.astype(object).where(column.notna(), None).tolist()
            for name, column in fleet.covariates.items()
        },
    }


def save(post: Posterior, path: str | os.PathLike[str]) -> None:
    """Write a posterior. The file at `path` changes in one step, or not at all."""
    header = {"bayesrepair_format": FORMAT_VERSION, "bayesrepair_version": __version__}
    groups = {
        "/": xr.Dataset(attrs=header | {"description": json.dumps(_description(post), default=str)}),
        "posterior": xr.Dataset({name: post[name] for name in post._draws}),
        "sample_stats": xr.Dataset(
            {name: post._labelled(value.ravel(), {}) for name, value in post._statistics.items()}
        ),
    } | {f"fleet_{name}": _table(getattr(records_of(post.fleet), name)) for name in _TABLES}
    with replacing(path) as scratch:
        xr.DataTree.from_dict(groups).to_netcdf(scratch, engine="h5netcdf")


def _posterior(tree: xr.DataTree) -> Posterior:
    saved = json.loads(tree.attrs["description"])
    systems = tuple(saved["systems"])
    index = pd.Index(systems, name="system") if saved["covariates"] else None
    records = Records(*(_columns(kind, tree[f"fleet_{name}"].to_dataset()) for name, kind in _TABLES.items()))
    fleet = Fleet(
        systems,
        records,
        pd.DataFrame(saved["covariates"], index),
        saved["unit"],
        tuple(saved["notes"]),
    )
    process = from_dict(saved["process"])._bind(fleet)
    return Posterior(
        fleet,
        process,
        {name: as_prior(prior) for name, prior in saved["priors"].items()},
        saved["engine"],
        saved["seed"],
        Diagnostics(**saved["diagnostics"]),
        {name: tree["posterior"][name].to_numpy() for name in process._reported()},
        {str(name): value.to_numpy() for name, value in tree["sample_stats"].data_vars.items()},
    )


def load(path: str | os.PathLike[str]) -> Posterior:
    """Open a posterior that `Posterior.save` wrote. Nothing in the file is run as code."""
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
            claimed = sum(variable.size for variable in tree["posterior"].data_vars.values())
            check_size(
                max(claimed, *(v.size for node in tree.subtree for v in node.variables.values())),
                str(path),
                "Fit it again with fewer draws.",
            )
            return _posterior(tree)
    except DataError:
        raise
    except (OSError, RuntimeError, KeyError, ValueError, TypeError, IndexError, AttributeError) as error:
        raise DataError(
            f"{path} is not a saved fit, or is cut short or damaged ({type(error).__name__}). "
            "Copy it again, or fit the data again."
        ) from None
