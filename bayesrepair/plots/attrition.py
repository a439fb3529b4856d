"""How long systems stay in service, by their health."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from bayesrepair._common.errors import DataError
from bayesrepair.fits.fit import Fit, require_fit
from bayesrepair.plots import _style as style
from bayesrepair.processes.draws import Params
from bayesrepair.processes.pooling.retirement import watched_times

_LEVELS = {"Half the typical failure rate": 0.5, "Typical": 1.0, "Twice the typical rate": 2.0}


def retirement(fit: Fit, *, level: float = 0.9, ax: Axes | None = None) -> Axes:
    """Draw the share of good, typical and bad systems that stay in service, from a fit of `WithRetirement`.

    Any covariates are at the fleet's mean of each number, and the baseline of each category.
    """
    require_fit(fit, "fit")
    if "association" not in fit._fitted.params:
        raise DataError("This plot needs a fit of WithRetirement.")
    ax, time = style.axes(ax), np.linspace(0, watched_times(fit.fleet)[1].max(), 81)
    for label, multiple in _LEVELS.items():

        def staying(p: Params, multiple: float = multiple) -> np.ndarray:
            rise = (time / fit._fitted.model.ref_age) ** p["retirement_beta"][:, None]
            return np.exp(-(p["retirement_hazard"] * multiple ** p["association"])[:, None] * rise)

        style.band(ax, time, *fit._fitted.band(staying, level, scale="probability"), label=label)
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    ax.set(xlim=(0, time[-1]), ylim=(0, 1.02), xlabel=style.with_unit("Running time", fit.fleet))
    ax.set_ylabel(f"Still in service, with {100 * level:g}% bands")
    style.legend(ax, loc="lower left")
    return ax
