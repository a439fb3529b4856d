"""Each failure mode's share of the failures to come."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrepair._common.errors import unknown
from bayesrepair._common.limits import check_size
from bayesrepair.bayes.exact import engine as exact
from bayesrepair.bayes.resolve import resolve
from bayesrepair.data.fleet import records_of, with_records
from bayesrepair.decisions.growth.mode_rates import draw_mode_rates
from bayesrepair.decisions.schedule import Schedule
from bayesrepair.fits.fit import Fit, fitted
from bayesrepair.fits.predictor import Forecaster, predictor_of
from bayesrepair.mle.point import estimate_by
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import Params
from bayesrepair.processes.modes.by_mode import ByMode, ByModeModel
from bayesrepair.processes.modes.mode_shares import (
    COLUMNS,
    OTHER,
    common_modes,
    labels_of,
    mode_codes,
    require_modes,
)

_MOST_FAILURES = 1e15  # beyond this a count overflows NumPy's multinomial
_PLUG_IN_DRAWS = 4000
_RARE = 20  # failures; a mode with more goes by its own count, lest a crowd of rare ones pull it down


def own_modes(fit: Forecaster) -> ByModeModel | None:
    """Return the fit's model, if that has modes of its own."""
    model = fitted(fit).model if isinstance(fit, Fit) else None
    return model if isinstance(model, ByModeModel) else None


def _with_unseen(model: ByModeModel, p: Params, size: int, rng: np.random.Generator | None) -> Params | None:
    """Return the values with the shares of failures to come, if "other" holds a mode that failed just once.

    Rare modes were sorted by their own counts: those kept apart were unlucky, and those in "other" lucky.
    It will also get every mode that has yet to fail. The fit, to which it is one mode, knows neither.
    Without `rng` the shares are their means.
    """
    labels = pd.Series(labels_of(model.fleet, model.process.column), dtype=object)
    modes = pd.Series(model.record.code).groupby(labels).agg(["size", "first"])
    modes = modes[(modes["size"] <= _RARE) & ~modes.index.str.casefold().isin(["", OTHER])]
    counts, group, width = modes["size"].to_numpy(), modes["first"].to_numpy(), len(model.modes)
    if OTHER not in model.modes or 1 not in counts[group == (other := model.modes.index(OTHER))]:
        return None
    source, size = (rng, size) if rng else (np.random.default_rng(0), _PLUG_IN_DRAWS)
    seen, unseen = draw_mode_rates(counts, size, source, group)
    rates = np.pad(seen, [(0, 0), (0, width - seen.shape[1])])
    rates[:, other] += unseen
    # The rare modes and the unseen ones share the rate that the rare ones have shown together.
    rates *= (source.gamma(counts.sum(), size=size) / rates.sum(axis=1))[:, None]
    # The rest move with the fit's own draws, from which the total to be shared out was drawn.
    rest, p = model.record.counts - np.bincount(group, counts, width), model.complete(p)
    own = rest * p["mode_share"] / p["mode_share"].mean(axis=0)
    rates += source.gamma(rest.sum(), size=(size, 1)) * own / (own.sum(axis=1, keepdims=True) + 1e-300)
    shares = rates / rates.sum(axis=1, keepdims=True)
    shares = shares if rng else shares.mean(axis=0, keepdims=True)
    # A mode that the user named, and that has not failed, keeps the fit's share.
    return model.weighted(p, np.where(model.record.counts > 0, shares / p["mode_share"], 1))


@dataclass(frozen=True, eq=False)
class ModeSplit:
    """K modes, the mode of each exact failure, and a fit of `ByMode`. A single mode needs no fit.

    `coming` takes the place of `params` for the future, where modes that were not seen have a part in it.
    """

    names: tuple[str, ...]
    code: np.ndarray
    model: ByModeModel | None
    params: Params
    coming: Params | None = None

    @classmethod
    def of(cls, fit: Forecaster, column: str | None, futures: int, rng: np.random.Generator) -> "ModeSplit":
        """Take the fit's own modes. Any other fit gives only the total, and `ByMode` is fitted beside it."""
        model, bayesian = own_modes(fit), predictor_of(fit).bayesian

        def split(model: ByModeModel, params: Params) -> "ModeSplit":
            coming = _with_unseen(model, params, futures, rng if bayesian else None)
            return cls(model.modes, model.record.code, model, params, coming)

        if model and column in (None, model.process.column) and isinstance(fit, Fit):
            return split(model, fitted(fit).params)
        process, fleet = ByMode(column=column or COLUMNS[0]), fit.fleet
        require_modes(fleet, process.column)
        names = common_modes(fleet, process.column, process.min_failures)
        code = mode_codes(fleet, process.column, names)
        if not names or (len(names) == 1 and not code.any()):
            return cls(names or (OTHER,), np.zeros_like(code), None, {})
        # Counts say nothing of the modes, so their windows are left out.
        windows = records_of(fleet).windows
        model = bind(process, with_records(fleet, windows=windows.take(~windows.counted)))
        assert model is not None
        if bayesian:
            return split(model, exact.sample(model, resolve(model, None), futures, rng))
        return split(model, estimate_by("mle", model, {}, {}).params)

    def position(self, mode: object) -> int:
        """Return the position of the mode that a user named."""
        if str(mode) not in self.names:
            raise unknown("mode", mode, self.names)
        return self.names.index(str(mode))

    def shares(self, schedule: Schedule, period: int | None = None) -> np.ndarray:
        """Return the modes' shares of a period's failures, or of the whole horizon's: (D, K)."""
        if self.model is None:
            return np.ones((schedule.futures, 1))
        edges = schedule.edges[:, [0, -1] if period is None else [period, period + 1]]
        shares = self.model.shares(self.coming or self.params, *(schedule.ages[:, None] + edges).T)
        return np.broadcast_to(shares, (schedule.futures, len(self.names)))

    def counts(self, schedule: Schedule, totals: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Share out each future's failures in P periods, (D, P), among the modes: (D, P, K)."""
        check_size(totals.size * len(self.names), "A forecast by mode", "Ask for fewer periods.")
        counts = np.empty((*totals.shape, len(self.names)))
        for period, total in enumerate(totals.T):
            drawn = rng.multinomial(
                np.minimum(total, _MOST_FAILURES).astype(np.int64), self.shares(schedule, period)
            )
            counts[:, period] = drawn * np.clip(total / _MOST_FAILURES, 1, 1e290)[:, None]
        return counts
