"""Opening whatever was saved."""

import os
from collections.abc import Callable
from typing import Any

from bayesrepair._common.errors import DataError
from bayesrepair.bayes.posterior import restore_posterior
from bayesrepair.fits import storage
from bayesrepair.mle.result import restore_classical
from bayesrepair.outlook.result import restore_outlook
from bayesrepair.processes.baselines.rate_shape import RateShape

# Each kind of file, and what makes its object from the file's contents and the class of a user's shape.
_KINDS: dict[str, Callable[[storage.Saved, object], Any]] = {
    "posterior": restore_posterior,
    "classical": restore_classical,
    "outlook": restore_outlook,
}


def load(path: str | os.PathLike[str], *, process: type[RateShape] | RateShape | None = None) -> Any:
    """Open a fit or an outlook that its `save` method wrote. Nothing that the file names is imported or run.

    Parameters
    ----------
    path : str or path
    process : RateShape, optional
        The class of your own rate shape, if the fit has one. The file holds its settings, but not its code.
    """

    def make(saved: storage.Saved) -> Any:
        if saved.kind not in _KINDS:
            raise DataError(f"{path} holds a kind of fit that this bayesrepair lacks. Upgrade bayesrepair.")
        return _KINDS[saved.kind](saved, process)

    return storage.read(path, make)
