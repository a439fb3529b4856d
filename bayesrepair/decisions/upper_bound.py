"""Crow's cautious plan: take β at its upper confidence bound."""

from bayesrepair._common.errors import DataError
from bayesrepair._common.text import figure
from bayesrepair.decisions.shared import share
from bayesrepair.fits.fit import Fit
from bayesrepair.mle import fitting
from bayesrepair.mle.result import ClassicalFit


def at_upper_bound(fit: Fit, level: float) -> tuple[ClassicalFit, str]:
    """Refit the level with β held at its exact one-sided bound, and say so."""
    if not isinstance(fit, ClassicalFit) or fit.process._key != "power_law" or fit.fixed:
        raise DataError(
            "method='upper_bound' needs a classical power-law fit with nothing fixed: "
            "bayesrepair.mle.fit(fleet). A posterior already allows for the doubt about β."
        )
    bound = fit.interval("beta", level, method="exact", side="upper")[1]
    note = (
        f"Crow's method: the plan and its costs take β = {figure(bound, 4)}, the {share(level)} upper "
        f"confidence bound, as the truth. The estimate is {figure(fit['beta'])}. {fit.trend()!r}"
    )
    return fitting.fit(fit.fleet, fit.process, fixed={"beta": bound}), note
