"""Loading every module of a package, so that a new file can register itself."""

import importlib
import pkgutil
from functools import cache


@cache
def import_all(package: str) -> None:
    """Import each module inside `package`, at any depth."""
    for module in pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}."):
        importlib.import_module(module.name)
