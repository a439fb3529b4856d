"""A fit on the calendar: its season, and its expected failures month by month."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair import mle
from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.notes import warn
from bayesrepair._common.results import Result
from bayesrepair._common.text import estimate
from bayesrepair.data import ages
from bayesrepair.data.fleet import Fleet
from bayesrepair.fits.fit import Fit, require_fit
from bayesrepair.fits.significance import p_text
from bayesrepair.processes.draws import Params, n_draws, take
from bayesrepair.processes.intensity import term_of
from bayesrepair.processes.spans import Spans
from bayesrepair.processes.terms import season, separation

_MOST_DRAWS, _MOST_VALUES = 50, 10_000_000


def monthly(fit: Fit, *, seasonal: bool = True) -> pd.DataFrame:
    """Return the `failures` and the `expected` number in each month of the record, by its first day.

    A count that spans several months is shared among them as the fit expects.
    """
    require_fit(fit)
    fleet, model, p = fit.fleet, fit._fitted.model, fit._fitted.params
    if not model.minimal_repair:
        raise DataError(
            f"The {model.title} process has no expected failures by month. Fit a Poisson process."
        )
    windows, failures = fleet._records.windows, fleet._records.failures
    pieces = season.Season(ages.dates_of(fleet), 0).cut(Spans.watched(fleet))
    cycle = windows.cycle[pieces.span]
    size = np.clip(_MOST_VALUES // len(cycle), 5, _MOST_DRAWS)
    p = take(p, slice(None, None, max(1, n_draws(p) // size)))
    if not seasonal and "season" in p:
        p["season"] = np.zeros_like(p["season"])
    expected = model.expected_in(p, cycle, pieces.start, pieces.end).mean(axis=0)
    month = ages.date_at(fleet, cycle, (pieces.start + pieces.end) / 2).astype("datetime64[M]")
    months = np.arange(month.min(), month.max() + np.timedelta64(1, "M"))
    place = (month - months[0]).astype(int)
    of_window = np.maximum(np.bincount(pieces.span, expected), 1e-300)
    shared = (windows.failures * windows.counted / of_window)[pieces.span] * expected
    failure_month = ages.date_at(fleet, failures.cycle, failures.age).astype("datetime64[M]") - months[0]
    exact = np.bincount(np.clip(failure_month.astype(int), 0, len(months) - 1), minlength=len(months))
    return pd.DataFrame(
        {"failures": exact + np.bincount(place, shared), "expected": np.bincount(place, expected)},
        index=pd.DatetimeIndex(months.astype("datetime64[ms]"), name="month"),
    )


@dataclass(frozen=True, eq=False, repr=False)
class Seasonality(Result):
    """The factor by which the time of year multiplies the failure rate. It averages 1 over the year.

    Attributes
    ----------
    table : DataFrame
        A row for each month: its `failures`; `observed`, their ratio to the number expected without a
        season, which assumes no curve; and the fitted factor's `estimate`, `lower` and `upper`.
    highest, lowest : str
        The months with the greatest and the least factor.
    ratio : Series
        The `estimate`, `lower` and `upper` of the highest month's failure rate over the lowest's.
    p_value : float
        Against no season: the likelihood-ratio test, or for a posterior Wald's test on its draws.
    level : float
    notes : tuple of str
        Cautions, such as that the record is too short.
    """

    table: pd.DataFrame
    highest: str
    lowest: str
    ratio: pd.Series
    p_value: float
    level: float
    notes: tuple[str, ...]
    fleet: Fleet | None = field(default=None, compare=False)

    def _blocks(self) -> list[str | pd.DataFrame]:
        centre, lower, upper = self.ratio
        answer = (
            f"The failure rate in {self.highest}, the highest month, is "
            f"{estimate(centre, lower, upper, self.level)} times that in {self.lowest}, the lowest."
        )
        if self.p_value >= 0.05:
            answer = f"No season is established ({p_text(self.p_value)}). {answer}"
        elif not np.isnan(self.p_value):
            answer += f" Against no season, {p_text(self.p_value)}."
        return [answer, *self.notes, self.table]


def _p_value(fit: Any) -> float:
    weights = fit._fitted.params["season"]
    if fit._fitted.bayesian:
        centre, spread = weights.mean(axis=0), np.cov(weights.T)
        if not (free := np.linalg.matrix_rank(spread, tol=1e-12)):
            return np.nan
        return float(special.chdtrc(free, centre @ np.linalg.pinv(spread, hermitian=True) @ centre))
    if "season" in fit.fixed:
        return np.nan
    try:
        flat = mle.fit(fit.fleet, fit.process, fixed={**fit.fixed, "season": 0})
    except EstimationError:
        return np.nan
    return float(special.chdtrc(weights.shape[1], max(2 * (fit.loglik - flat.loglik), 0)))


def seasonality(fit: Fit, *, level: float = 0.9) -> Seasonality:
    """Say how the failure rate follows the time of year.

    Parameters
    ----------
    fit : Posterior or ClassicalFit
        A fit of `WithCalendar` with a season. A classical fit's intervals come from the delta method.
    level : float
        The probability of the intervals.
    """
    if not isinstance(fit, Fit) or not term_of(fit._fitted.model, season.Season):
        raise DataError(
            "seasonality needs a fit with a season, such as "
            "bayesrepair.fit(fleet, bayesrepair.WithCalendar(season=True))."
        )

    def months(p: Params) -> np.ndarray:
        return season.by_month(season.factors(p["season"]))

    bounds, band = ["estimate", "lower", "upper"], fit._fitted.band(months, level)
    high, low = int(band[0].argmax()), int(band[0].argmin())
    ratio = fit._fitted.band(lambda p: months(p)[:, [high]] / months(p)[:, [low]], level)[:, 0]
    record = monthly(fit, seasonal=False)
    table = record.groupby(pd.DatetimeIndex(record.index).month).sum().reindex(range(1, 13), fill_value=0)
    table["observed"] = table["failures"] / table.pop("expected").where(lambda x: x > 0)
    table[bounds] = band.T
    notes = separation.of_season(fit.fleet)
    for note in notes:
        warn(note)
    return Seasonality(
        table.set_axis(pd.Index(season.MONTHS, name="month")),
        season.MONTHS[high],
        season.MONTHS[low],
        pd.Series(ratio, bounds),
        _p_value(fit),
        level,
        tuple(notes),
        fit.fleet,
    )
