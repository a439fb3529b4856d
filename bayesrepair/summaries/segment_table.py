"""A piecewise fit, segment by segment and break by break."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError
from bayesrepair._common.results import Result, figures
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.fit import Fit, require_fit
from bayesrepair.mle.result import ClassicalFit
from bayesrepair.processes.baselines import segments as parts
from bayesrepair.processes.baselines.piecewise import Piecewise
from bayesrepair.processes.wrapper import baseline_of


@dataclass(frozen=True, eq=False, repr=False)
class Segments(Result):
    """What changed at each break. Estimates are a posterior's medians, or the classical ones.

    Attributes
    ----------
    table : DataFrame
        For each segment: its `start` and `end`, its `failures`, `beta` with its limits, and one system's
        `mean_rate` in it. A posterior adds `probability_rising`, which is P(β > 1).
    changes : DataFrame
        For each break: `tau` and `rate_ratio`, the mean rate after it over that before, with their limits.
        A posterior adds `probability_beta_rose`.
    level : float
    findings : tuple of str
        The same in sentences, with a note on any segment that is mostly prior.
    """

    table: pd.DataFrame
    changes: pd.DataFrame
    level: float
    findings: tuple[str, ...]
    fleet: Fleet | None = field(default=None, compare=False)

    def _content(self) -> dict[str, Any]:
        return {"segments" if name == "table" else name: value for name, value in figures(self).items()}

    def _blocks(self) -> list[str | pd.DataFrame]:
        # Turned on their sides, the tables fit a terminal and a page.
        return [*self.findings, self.table.T, self.changes.T, f"Limits are {100 * self.level:g}% intervals."]


def require_breaks(fit: Fit) -> None:
    """Refuse a fit that has no breaks."""
    require_fit(fit)
    model = fit._fitted.model
    if model.reported.has("break"):
        return
    if isinstance(baseline_of(fit.process), Piecewise):
        raise DataError(
            f"The {model.title} process has no one curve for the fleet to divide into segments. Fit "
            "bayesrepair.Piecewise() alone or in Hierarchical."
        )
    raise DataError(f"The {model.title} process has no breaks. Fit bayesrepair.Piecewise() instead.")


def parameter_band(fit: Fit, name: str, level: float) -> np.ndarray:
    """Return the estimate and limits of each element of a parameter: (3, elements)."""
    if not isinstance(fit, ClassicalFit):
        return fit._fitted.band(lambda p: p[name], level)
    return np.array([fit[name], *fit.interval(name, level)])


def _columns(name: str, band: np.ndarray) -> dict[str, np.ndarray]:
    return dict(zip((name, f"{name}_lower", f"{name}_upper"), band, strict=True))


def segments(fit: Fit, *, level: float = 0.9) -> Segments:
    """Report each segment's β, and what changed at each break.

    Parameters
    ----------
    fit : Posterior or ClassicalFit
        A fit of a `Piecewise` process.
    level : float
        The intervals' probability. A posterior's include the uncertainty of the breaks.
    """
    require_breaks(fit)
    level = require.probability("level", level)
    model, fleet, p = fit._fitted.model, fit.fleet, fit._fitted.params
    tau = parameter_band(fit, "tau", level)
    ends = parts.bounds(tau[:1], fleet)[0]
    table = {"start": ends[:-1], "end": ends[1:], "failures": parts.failures(tau[:1], fleet)[0]}
    table |= _columns("beta", parameter_band(fit, "beta", level))
    table["mean_rate"] = np.median(parts.mean_rates(model, p), axis=0)
    changes = _columns("tau", tau)
    changes |= _columns("rate_ratio", fit._fitted.band(lambda q: parts.rate_ratios(model, q), level))
    if fit._fitted.bayesian:
        table["probability_rising"] = (p["beta"] > 1).mean(axis=0)
        changes["probability_beta_rose"] = (np.diff(p["beta"]) > 0).mean(axis=0)
    return Segments(
        pd.DataFrame(table, pd.RangeIndex(1, len(ends), name="segment")),
        pd.DataFrame(changes, pd.RangeIndex(1, len(ends) - 1, name="change")),
        level,
        tuple(parts.findings(model, p, level)),
        fit.fleet,
    )
