"""The one place that knows PyMC 5 with ArviZ 0.23 from PyMC 6 with ArviZ 1, and keeps both quiet."""

import atexit
import errno
import importlib
import logging
import os
import shutil
import sys
import tempfile
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.notes import warn

if TYPE_CHECKING:
    import xarray as xr

# Logging, warning filters, PyTensor's settings and Numba's compiler are all shared between threads.
_LOCK = threading.RLock()
_REMEDY = (
    "Set the environment variable PYTENSOR_FLAGS to base_compiledir=FOLDER, a folder that you can write to."
)


@contextmanager
def quiet() -> Iterator[None]:
    """Hide what dependencies say about compilers, BLAS and their own future, one thread at a time."""
    with _LOCK, warnings.catch_warnings(action="ignore"):
        before = logging.root.manager.disable
        logging.disable(logging.WARNING)
        try:
            yield
        finally:
            logging.disable(before)


def _can_write(folder: str) -> bool:
    """Say whether a folder takes files, or could be made."""
    path = Path(os.path.expanduser(folder)).absolute()
    nearest = next(filter(os.path.exists, (path, *path.parents)), path)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


@cache
def _temporary_folder() -> str:
    """Return a private folder that lasts as long as this process."""
    folder = tempfile.mkdtemp(prefix="bayesrepair-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder


def _avoid_a_read_only_home(module: str) -> None:
    """Give ArviZ and PyTensor somewhere else to write, since both do so as they are imported."""
    if not _can_write(os.environ.get("XDG_CACHE_HOME") or "~/.cache"):
        os.environ["XDG_CACHE_HOME"] = _temporary_folder()
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    chosen = (
        "compiledir" in flags
        or "PYTENSORRC" in os.environ
        or os.path.exists(os.path.expanduser("~/.pytensorrc"))
    )
    if module not in ("pymc", "pytensor") or "pytensor" in sys.modules or os.name == "nt" or chosen:
        return
    if not _can_write("~/.pytensor"):
        os.environ["PYTENSOR_FLAGS"] = f"base_compiledir={_temporary_folder()},{flags}"
        warn(f"The home folder is read-only, so every run compiles its models again. {_REMEDY}")


def _let_arviz_stamp_the_day(module: str) -> None:
    """Import ArviZ 0.23 alone, and forgive a first failure.

    The day's first import writes a file, and fails if another process does so at that moment. By the next
    try the file is there. PyMC and nutpie import ArviZ, and would be left half imported.
    """
    if sys.version_info < (3, 12) and module.startswith(("arviz", "pymc", "nutpie")):
        with suppress(OSError):
            importlib.import_module("arviz")


@cache
def load(module: str) -> Any:
    """Import a dependency without the messages that it gives on import."""
    _avoid_a_read_only_home(module)
    try:
        with quiet():
            _let_arviz_stamp_the_day(module)
            return importlib.import_module(module)
    except (ValueError, OSError) as error:
        # The first is PyTensor 2's own complaint; PyTensor 3 lets the system's through.
        refused = getattr(error, "errno", None) in (errno.EACCES, errno.EROFS, errno.ENOTDIR)
        if "compiledir" not in str(error) and not (refused and module.startswith(("pymc", "pytensor"))):
            raise
        raise DataError(f"PyTensor cannot keep its compiled code ({error}). {_REMEDY}") from None


@contextmanager
def building() -> Iterator[None]:
    """Build a PyMC model for the package's own use, apart from the user's settings and open models."""
    pymc, config = load("pymc"), load("pytensor").config
    # Only Numba's code is run at length, so a C compiler would add nothing but waiting.
    with quiet(), config.change_flags(cxx="", mode="FAST_COMPILE", floatX="float64"), pymc.Model(model=None):
        yield


def is_old_arviz() -> bool:
    """Say whether ArviZ is older than version 1."""
    return load("arviz").__version__.startswith("0.")


def inference_data(groups: Mapping[str, "xr.Dataset"]) -> Any:
    """Return the container that the installed ArviZ takes."""
    if is_old_arviz():
        return load("arviz").InferenceData(**groups)
    return load("xarray").DataTree.from_dict(dict(groups))


def r_hat(draws: np.ndarray) -> float:
    """Return the rank-normalised split R-hat of draws (chain, draw)."""
    if len(draws) == 1:
        draws = draws[:, : draws.size // 2 * 2].reshape(2, -1)
    with quiet():
        return float(load("arviz").rhat(draws))


def ess(draws: np.ndarray, method: str = "bulk") -> float:
    """Return the effective size of draws (chain, draw)."""
    options = {"prob": (0.05, 0.95)} if method == "tail" else {}
    with quiet():
        return float(load("arviz").ess(draws, method=method, **options))


def loo(pointwise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each fold's leave-one-out log density and Pareto k, from log-likelihoods (chain, draw, fold)."""
    density, shape = pointwise[0, 0].copy(), np.zeros(pointwise.shape[2])
    varies = np.ptp(pointwise, axis=(0, 1)) > 1e-9  # ArviZ cannot fit a tail to a constant
    if varies.any():
        draws = load("xarray").Dataset({"failures": (("chain", "draw", "unit"), pointwise[..., varies])})
        total = pointwise.sum(axis=2)
        efficiency = min(1.0, ess(total, "mean") / total.size)
        with quiet():
            data = inference_data({"posterior": draws, "log_likelihood": draws})
            result = load("arviz").loo(data, pointwise=True, reff=efficiency)
        density[varies] = result.loo_i if is_old_arviz() else result.elpd_i
        shape[varies] = result.pareto_k
    return density, shape


def smoothed_weights(log_weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Return Pareto-smoothed importance weights, which add up to 1, and the shape k of their tail."""
    if not np.isfinite(top := log_weights.max()):
        return np.full(len(log_weights), 1 / len(log_weights)), np.inf
    values = np.maximum(log_weights - top, -700)
    with quiet():
        if is_old_arviz():
            values, k = load("arviz").psislw(values)
        else:  # it takes log-likelihoods, whose inverses are the weights of leave-one-out
            values, k = load("arviz_stats.base").array_stats.psislw(-values)
    weights = np.exp(values - values.max())
    return weights / weights.sum(), float(np.nan_to_num(k, nan=np.inf, posinf=np.inf))


def power_scaling(draws: Mapping[str, np.ndarray], log_density: np.ndarray) -> list[float]:
    """Return each quantity's sensitivity to a small power of a density. All arrays are (chain, draw)."""
    if not draws or np.ptp(log_density) < 1e-9:  # any power of a flat density is the same density
        return [0.0] * len(draws)
    xarray, dims = load("xarray"), ("chain", "draw")
    coords = {dim: np.arange(size) for dim, size in zip(dims, log_density.shape, strict=True)}
    data = inference_data(
        {
            "posterior": xarray.Dataset({"x": ((*dims, "name"), np.stack(list(draws.values()), -1))}, coords),
            "log_prior": xarray.Dataset({"density": (dims, log_density)}, coords),
        }
    )
    with quiet():
        return getattr(load("arviz"), "psens" if is_old_arviz() else "psense")(data)["x"].values.tolist()
