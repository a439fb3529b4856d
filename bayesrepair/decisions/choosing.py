"""What replacing each system takes, in size or in money, and how many a limit allows."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair._common.notes import spell
from bayesrepair.data.fleet import position_of
from bayesrepair.decisions import shared
from bayesrepair.decisions.schedule import Schedule
from bayesrepair.fits.fit import Fit
from bayesrepair.outlook.attributes import Register
from bayesrepair.outlook.result import Outlook, options_of
from bayesrepair.processes.intensity import term_of
from bayesrepair.processes.terms.covariates import Covariates

_SHARE = 0.02  # of the fleet, where nothing says how many to choose
_SLACK = 1 + 1e-9  # lest rounding leave out a system that just fits


def sizes_of(schedule: Schedule, size: str | None) -> tuple[pd.Series | None, tuple[str, ...]]:
    """Return the systems' sizes, by default those that the fit has, and any notes on them."""
    fit, used = schedule.fit, []
    if isinstance(fit, Outlook):
        size, used = size or options_of(fit).get("size"), options_of(fit).get("covariates", [])
    elif isinstance(fit, Fit) and (term := term_of(fit._fitted.model, Covariates)):
        used = [term.size, *(regressor.column for regressor in term.regressors)]
        size = size or (term.size if term.size in fit.fleet.covariates else None)
    register = Register.of(fit.fleet, None, size)
    if register.size is None:
        return None, ()
    notes = register.notes
    if size not in used:
        cure = f"Give {size} to the outlook, or to WithCovariates, as its size."
        notes += (shared.caution(f"The forecast ignores {size}, so the list favours small systems. {cure}"),)
    return register.size.iloc[schedule.system].set_axis(schedule.names), notes


def _prices(schedule: Schedule, name: str, given: Any) -> np.ndarray:
    """Return a price for each system, from one for all, a column's name, or a mapping by system."""
    fleet = schedule.fit.fleet
    if isinstance(given, str):
        columns = fleet.covariates.rename(columns=str)
        if given not in columns:
            raise unknown("column of prices", given, columns)
        values = columns[given].reset_index(drop=True)
    elif isinstance(given, Mapping | pd.Series):
        values = pd.Series({position_of(fleet, key): value for key, value in given.items()}, dtype=object)
    else:
        return np.full(len(schedule.system), require.number(name, given, positive=True))
    prices = pd.to_numeric(values.reindex(schedule.system).astype(object), errors="coerce").to_numpy(float)
    if (wrong := schedule.system[~(np.isfinite(prices) & (prices > 0))]).size:
        raise DataError(
            f"{name} must be a number above 0 for every system, and is not for "
            f"{listing(fleet.systems[i] for i in wrong)}. Correct it, or rank only some of the systems."
        )
    return prices


def units_of(schedule: Schedule, sizes: pd.Series | None, price: Any, per_size: Any) -> dict[str, np.ndarray]:
    """Return what each counts for: 1 as a "system", and where they are known its "size" and its "price"."""
    units = {"system": np.ones(len(schedule.system))} | ({} if sizes is None else {"size": sizes.to_numpy()})
    if per_size is None:
        return units if price is None else units | {"price": _prices(schedule, "price", price)}
    if price is not None or sizes is None:
        raise DataError(f"{spell('price_per_size')} takes the place of {spell('price')}, and needs a size.")
    return units | {"price": _prices(schedule, "price_per_size", per_size) * units["size"]}


class Limit(NamedTuple):
    """How much may be replaced. At most one of these is set."""

    share: float | None
    number: int | None
    budget: float | None

    @classmethod
    def of(cls, share: float | None, count: int | None, budget: float | None) -> "Limit":
        """Check a user's limit."""
        if sum(limit is not None for limit in (share, count, budget)) > 1:
            raise DataError("Give only one of share, count and budget.")
        if share is not None and (share := require.number("share", share, positive=True)) > 1:
            raise DataError(f"share is a part of the fleet, such as 0.02 for 2%; got {share:g}.")
        number = None if count is None else require.whole("count", count)
        return cls(share, number, None if budget is None else require.number("budget", budget))

    def choose(
        self, ranked: np.ndarray, units: dict[str, np.ndarray], saving: np.ndarray | None
    ) -> tuple[np.ndarray, tuple[str, ...]]:
        """Mark the systems that are taken from the `ranked` places, and say if that breaks the limit."""
        chosen = np.zeros(len(units["system"]), dtype=bool)
        if self.budget is not None:
            left = self.budget * _SLACK
            for place, price in zip(ranked, units["price"][ranked], strict=True):
                if price <= left:  # one that is too dear is passed over
                    chosen[place], left = True, left - price
        elif self.number is not None:
            chosen[ranked[: self.number]] = True
        elif self.share is None and saving is not None:
            chosen = saving > 0
        else:
            share, size = self.share or _SHARE, units.get("size", units["system"])
            fitting = np.count_nonzero(size[ranked].cumsum() <= share * size.sum() * _SLACK)
            chosen[ranked[: max(fitting, 1)]] = True
            if len(ranked) and not fitting:
                return chosen, (f"The first system alone is over {shared.share(share)} of the fleet.",)
        return chosen, ()
