"""From what a user gave to the model that the package works with."""

from typing import Any

from bayesrepair._common.errors import DataError
from bayesrepair.data.fleet import Fleet
from bayesrepair.processes import predictions  # noqa: F401  (it registers the model of every wrapper)
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.model import model_for
from bayesrepair.processes.modes import by_system  # noqa: F401  (this, of Hierarchical around ByMode)
from bayesrepair.processes.process import Process
from bayesrepair.processes.repair import with_levels  # noqa: F401  (and this, of those around Kijima)


def require_fleet(fleet: object) -> None:
    """Refuse anything else, such as the data frame that a fleet is read from."""
    if not isinstance(fleet, Fleet):
        raise DataError(f"Expected a Fleet; got {type(fleet).__name__}. Make one with bayesrepair.read().")


def bind(process: Process | None, fleet: Fleet) -> Any:
    """Check that a process, by default the power law, suits a fleet. Return its own kind of `Model`."""
    require_fleet(fleet)
    if process is not None and not isinstance(process, Process):
        raise DataError(f"Expected a process, such as bayesrepair.PowerLaw(); got {process!r}.")
    return model_for((process or PowerLaw())._filled(fleet), fleet)
