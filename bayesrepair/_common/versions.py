"""The versions of the programs on which a result depends."""

import platform
from functools import cache
from importlib import metadata

from bayesrepair import __version__

_DEPENDENCIES = ("numpy", "scipy", "pymc", "nutpie", "arviz")


@cache
def versions() -> dict[str, str]:
    """Return each program's version, by its name."""
    own = {"bayesrepair": __version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _DEPENDENCIES}
