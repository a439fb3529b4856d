"""The mean cost of a repair, as the record shows it."""

import math
from dataclasses import dataclass

import numpy as np

from bayesrepair._common.errors import DataError
from bayesrepair._common.intervals import stated
from bayesrepair._common.text import figure, plural
from bayesrepair.data.fleet import records_of
from bayesrepair.decisions import amounts
from bayesrepair.decisions.mode_split import own_modes
from bayesrepair.decisions.warranty import repair_costs
from bayesrepair.fits.fit import Fit, fitted


@dataclass(frozen=True, eq=False)
class RepairPrice:
    """The record's `mean` cost, and each draw's cost over it: (D, 1), or (D, modes) for a fit of `ByMode`."""

    mean: float
    relative: np.ndarray
    note: str


def repair_price(fit: Fit, level: float) -> RepairPrice:
    """Learn the cost of a repair. The draws carry the doubt about it, and average to the record's mean."""
    costs, model = records_of(fit.fleet).failures.cost, own_modes(fit)
    known = repair_costs(fit.fleet, None)[0]
    if not known.mean() > 0:
        raise DataError(f"The data's costs have a mean of {figure(known.mean())}. Give repair_cost.")
    # The same fit must give the same plan, so the numbers are always the same.
    rng = np.random.default_rng(0) if fitted(fit).bayesian else None
    size = math.prod(fitted(fit).shape) if rng else 1
    if model:
        laws = list(amounts.by_mode(costs, model.record.code, len(model.modes), size, rng))
        shares = np.bincount(model.record.code, ~np.isnan(costs), len(model.modes)) / len(known)
    else:
        laws, shares = (
            [amounts.doubted(known, size, rng) if rng else amounts.as_seen(known, size)],
            np.ones(1),
        )
    means = np.maximum(np.column_stack([law.mean for law in laws]), 0)
    relative = means / max((means @ shares).mean(), 1e-300)
    note = f"A repair is taken to cost {figure(known.mean(), 4)}, the mean of the data's {len(known):,}."
    if rng and np.ptp(known):
        doubt = stated(relative @ shares * known.mean(), level)
        note += f" The bounds allow for the doubt about that mean: {doubt}."
    if model:
        note += " Each mode has its own cost."
    if blank := fit.fleet.n_failures - len(known):
        note += f" A blank ({plural(blank, 'failure')}) is taken to be like the rest."
    return RepairPrice(float(known.mean()), relative, note)
