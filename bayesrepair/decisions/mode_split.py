"""Each failure mode's share of the failures to come."""

from dataclasses import dataclass

import numpy as np

from bayesrepair._common.errors import unknown
from bayesrepair._common.limits import check_size
from bayesrepair.bayes.exact import engine as exact
from bayesrepair.bayes.resolve import resolve
from bayesrepair.data.fleet import records_of, with_records
from bayesrepair.decisions.schedule import Schedule
from bayesrepair.fits.fit import Fit, fitted
from bayesrepair.fits.predictor import Forecaster, predictor_of
from bayesrepair.mle.point import estimate_by
from bayesrepair.processes.binding import bind
from bayesrepair.processes.by_mode import ByMode, ByModeModel
from bayesrepair.processes.modes import COLUMNS, OTHER, common_modes, mode_codes, require_modes
from bayesrepair.processes.params import Params

_MOST_FAILURES = 1e15  # beyond this a count overflows NumPy's multinomial


def own_modes(fit: Forecaster) -> ByModeModel | None:
    """Return the fit's model, if that has modes of its own."""
    model = fitted(fit).model if isinstance(fit, Fit) else None
    return model if isinstance(model, ByModeModel) else None


@dataclass(frozen=True, eq=False)
class ModeSplit:
    """K modes, the mode of each exact failure, and a fit of `ByMode`. A single mode needs no fit."""

    names: tuple[str, ...]
    code: np.ndarray
    model: ByModeModel | None
    params: Params

    @classmethod
    def of(cls, fit: Forecaster, column: str | None, futures: int, rng: np.random.Generator) -> "ModeSplit":
        """Take the fit's own modes. Any other fit gives only the total, and `ByMode` is fitted beside it."""
        model = own_modes(fit)
        if model and column in (None, model.process.column) and isinstance(fit, Fit):
            return cls(model.modes, model.record.code, model, fitted(fit).params)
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
        if predictor_of(fit).bayesian:
            params = exact.sample(model, resolve(model, None), futures, rng)
        else:
            params = estimate_by("mle", model, {}, {}).params
        return cls(model.modes, model.record.code, model, params)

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
        shares = self.model.shares(self.params, *(schedule.ages[:, None] + edges).T)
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
