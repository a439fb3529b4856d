"""Which process the classical evidence points to."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc

from bayesrepair._common.errors import DataError, EstimationError, listing
from bayesrepair.data.ages import resolution
from bayesrepair.data.coarsening import merged_share, unrounded
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.misfit import unevenness
from bayesrepair.fits.significance import p_text
from bayesrepair.mle.fitting import fit
from bayesrepair.processes.baselines.constant_rate import ConstantRate
from bayesrepair.processes.baselines.piecewise import Piecewise
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.pooling.hierarchical import Hierarchical
from bayesrepair.processes.process import Process
from bayesrepair.processes.repair.kijima import Kijima
from bayesrepair.processes.repair.renewal import Renewal
from bayesrepair.processes.repair.spells import check_history

# The two screens are stricter than the tests, so that chance alone seldom leads away from the power law.
SCREEN = 0.01
LEAST_FAILURES = 20


@dataclass(frozen=True)
class Suggestion:
    """A process, whose key is its name on the command line, and the reason for it."""

    process: Process
    reason: str


def _change_p_value(fleet: Fleet, loglik: float) -> float:
    """Return the p-value of a change in the power law's shape at any quartile of the failures' ages."""
    windows = fleet._records.windows
    ages = np.r_[fleet._records.failures.age, ((windows.start + windows.end) / 2)[windows.counted]]
    weights = np.r_[np.ones(len(fleet._records.failures)), windows.failures[windows.counted]]
    gain = 0.0
    for age in np.unique(np.quantile(ages, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf")):
        with suppress(DataError, EstimationError):  # a second shape that has no estimate makes no case
            gain = max(gain, fit(fleet, Piecewise([age])).loglik - loglik)
    return min(1.0, 3 * float(chdtrc(1, 2 * gain)))  # Bonferroni's correction


def _unevenness(fleet: Fleet, beta: float) -> tuple[float, float]:
    """Return `unevenness` on the clock of a power law with this shape."""
    window = fleet._records.failure_window
    start = fleet._records.windows.start[window]
    step = resolution(fleet)
    age = unrounded(fleet, step)
    before = np.where(np.diff(window, prepend=-1) != 0, start, np.roll(age, 1))
    gap = (age / fleet.max_age) ** beta - (before / fleet.max_age) ** beta
    return unevenness(gap, window, merged_share(fleet, step))


def _screens(fleet: Fleet, trend: bool) -> tuple[list[Suggestion], list[str]]:
    try:
        line = fit(fleet)
    except EstimationError:
        return [], []
    found, notes = [], []
    index, p_value = _unevenness(fleet, line["beta"])
    # In a large fleet anything is significant, so the effect must be large too.
    if p_value < SCREEN and index > 1.1:
        notes.append(
            f"Failures come in clusters ({p_text(p_value)}). Look for repeat repairs of one fault, or "
            "repeated rows: they make a Poisson process's intervals too narrow."
        )
    elif p_value < SCREEN and index < 0.9:
        reason = f"Gaps are more regular than chance allows ({p_text(p_value)}), as when repairs undo wear."
        try:
            check_history(fleet, "Kijima" if trend else "renewal")
            found.append(Suggestion(Kijima() if trend else Renewal(), reason))
        except DataError as error:
            notes.append(f"{reason} {error}")
    if (p_value := _change_p_value(fleet, line.loglik)) < SCREEN:
        reason = f"One power law does not describe both early and late failures ({p_text(p_value)})."
        found.append(Suggestion(Piecewise(), reason))
    return found, notes


def suggest(fleet: Fleet, trend: bool, differ: bool) -> tuple[list[Suggestion], list[str]]:
    """Return the processes worth fitting, best first, and any cautions."""
    if not fleet.n_failures:
        return [Suggestion(ConstantRate(), "With no failure, the data can only bound a rate.")], []
    found, notes = _screens(fleet, trend) if fleet.n_failures >= LEAST_FAILURES else ([], [])
    if differ:
        found.append(Suggestion(Hierarchical(), "It gives each system its own level, and shares the shape."))
    if found:
        reason = "It is the baseline that the others must beat."
    elif trend:
        reason = "It describes a steady trend."
    else:
        reason = "It includes a constant rate (β = 1), and keeps the doubt about a trend in its forecasts."
    if fleet.covariates.shape[1] and fleet.n_systems > 2:
        notes.append(
            f"The fleet has covariates ({listing(fleet.covariates.columns)}). To see whether they matter, "
            "compare the groups' mean cumulative functions, or fit with covariates."
        )
    return [*found, Suggestion(PowerLaw(), reason)], notes
