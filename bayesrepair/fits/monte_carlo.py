"""How much of a prediction is the luck of its simulation."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesrepair._common import require
from bayesrepair.data.ages import ages_from, as_span
from bayesrepair.fits.fit import Fit, require_fit
from bayesrepair.processes.process import layers


def reseeded(fit: Fit, replicate: int) -> Fit:
    """Return the fit with other random numbers behind its predictions, if it has any."""
    *wrappers, process = layers(fit.process)
    seed = getattr(process, "simulation_seed", None)
    if seed is None or not replicate:
        return fit
    other, process = copy.copy(fit), replace(process, simulation_seed=seed + replicate)
    for wrapper in reversed(wrappers):
        process = replace(wrapper, process=process)
    object.__setattr__(other, "process", process)
    return other


def simulation_error(
    fit: Fit, quantity: str, t: ArrayLike, *, age: float = 0, system: str | None = None, replicates: int = 8
) -> pd.DataFrame:
    """Return the Monte Carlo standard error of a prediction, by repeating its simulation with other seeds.

    It is 0 where the process has a formula. It says nothing of the uncertainty of the parameters.

    Parameters
    ----------
    fit : Posterior or ClassicalFit
    quantity, t, age, system
        As for ``fit.curve``.
    replicates : int
        The number of simulations.

    Returns
    -------
    DataFrame
        `estimate` (a posterior's median) and its `error`, indexed by `time`.
    """
    require_fit(fit)
    t = as_span(fit.fleet, t, "t") if quantity == "reliability" else t
    times = ages_from(fit.fleet, "t", t, positive=quantity == "cumulative_mtbf").ravel()
    params = fit._fitted.params
    runs = np.array(
        [
            np.median(reseeded(fit, i)._fitted.quantity(quantity, times, age, system)(params), axis=0)
            for i in range(require.whole("replicates", replicates, 2))
        ]
    )
    with np.errstate(invalid="ignore"):
        error = (runs - runs[0]).std(axis=0, ddof=1)
    return pd.DataFrame({"estimate": runs[0], "error": error}, index=pd.Index(times, name="time"))
