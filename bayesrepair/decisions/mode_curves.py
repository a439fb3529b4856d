"""Each failure mode's rate against age, to say which are growing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrepair.bayes.exact import engine as exact
from bayesrepair.bayes.resolve import resolve
from bayesrepair.data.fleet import with_records
from bayesrepair.decisions.mode_split import Modes
from bayesrepair.fits.fit import Fit
from bayesrepair.fits.predictor import Forecaster, predictor_of
from bayesrepair.mle.point import estimate_by
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import Params
from bayesrepair.processes.modes.by_mode import ByMode, ByModeModel

_MOST_FITTED = 500  # modes, the commonest; the rest have too few failures to show a trend
_DRAWS = 2000


@dataclass(frozen=True, eq=False)
class ModeCurves:
    """A model of `ByMode`, with values for its parameters."""

    model: ByModeModel
    params: Params

    @classmethod
    def of(cls, fit: Forecaster, modes: Modes) -> "ModeCurves | None":
        """Take the fit's own, or fit `ByMode` beside it. A single mode has none."""
        if modes.model and isinstance(fit, Fit):
            return cls(modes.model, fit._fitted.params)
        if len(modes.names) < 2:
            return None
        # Counts say nothing of the modes, so their windows are left out.
        windows = fit.fleet._records.windows
        exact_only = with_records(fit.fleet, windows=windows.take(~windows.counted))
        model = bind(ByMode(column=modes.column, modes=modes.names[:_MOST_FITTED]), exact_only)
        assert model is not None
        if not predictor_of(fit).bayesian:
            return cls(model, estimate_by("mle", model, {}, {}).params)
        # A fixed seed keeps the list of growing modes the same from run to run.
        return cls(model, exact.sample(model, resolve(model, None), _DRAWS, np.random.default_rng(0)))

    @property
    def shapes(self) -> dict[str, pd.Series]:
        """By mode: the pooled `beta`, the `own_beta` of its failures alone, and `p_growing`."""
        model, found = self.model, [np.full(len(self.model.modes), np.nan)] * 3
        if model.shaped:
            found = [
                np.median(self.params["mode_beta"], axis=0),
                model.record.own_betas,
                model.rising(self.params),
            ]
        names = ("beta", "own_beta", "p_growing")
        return {name: pd.Series(values, model.modes) for name, values in zip(names, found, strict=True)}
