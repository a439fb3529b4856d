"""Tests of whether a fitted process describes its data, calibrated by the parametric bootstrap."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError, listing
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import plural
from bayesrepair.bayes.resolve import each, is_fixed
from bayesrepair.checks.residuals import MEASURES, Residuals, applicable, caveats, with_progress
from bayesrepair.checks.stopping import replicator, stops_at_counts
from bayesrepair.data.ages import resolution
from bayesrepair.data.coarsening import rounded
from bayesrepair.fits.fit import Fit, require_fit
from bayesrepair.mle import fitting
from bayesrepair.mle.result import ClassicalFit
from bayesrepair.processes.level import MTBF

if TYPE_CHECKING:
    from bayesrepair.bayes.posterior import Posterior

_ROUNDING = 1e-6  # statistics this close are equal: counts tie, and a saturated fit gives 0 but for noise


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Result):
    """The outcome of `bayesrepair.goodness_of_fit`.

    Attributes
    ----------
    fit : ClassicalFit
        What was tested.
    table : DataFrame
        The `statistic` and `p_value` of each test that applies.
    p_value : float
        Of all the tests together: how often replicates had a smallest p-value as small as the data's.
    level : float
    replicates : int
        How many replicates could be refitted.
    seed : int
    notes : tuple of str
    """

    fit: ClassicalFit
    table: pd.DataFrame
    p_value: float
    level: float
    replicates: int
    seed: int
    notes: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether the tests together fail to reject the process, at significance 1 - `level`."""
        return self.p_value > 1 - self.level + 1e-12

    def _content(self) -> dict[str, Any]:
        return {"fits": self.ok} | figures(self)

    def _blocks(self) -> list[str | pd.DataFrame]:
        title, together = self.fit._fitted.model.title, f"p = {self.p_value:.2g}, all tests together"
        if self.ok:
            failures = plural(self.fit.fleet.n_failures, "failure")
            verdict = f"No misfit of the {title} process shows in {failures} ({together})."
        else:
            worst = self.table["p_value"].idxmin()
            verdict = f"The {title} process does not fit ({together}): {MEASURES[str(worst)]}."
        source = f"p-values are from {plural(self.replicates, 'simulated fleet')}, each refitted."
        return [verdict, self.table, source, *self.notes]


def _p_values(statistics: np.ndarray) -> np.ndarray:
    """Return, for each row, the share of rows at least as large in each column. NaN counts as no evidence."""
    columns = []
    for column in statistics.T:
        known = np.sort(column[~np.isnan(column)])
        columns.append(np.where(np.isnan(column), 1, 1 - known.searchsorted(column - _ROUNDING) / len(known)))
    return np.column_stack(columns)


def _classical(fit: Fit) -> tuple[ClassicalFit, list[str]]:
    if isinstance(fit, ClassicalFit):
        return fit, []
    note = "The tests are of the process at its maximum likelihood. predictive_check() includes the priors."
    priors = cast("Posterior", fit).priors
    fixed = {name: fit._fitted.params[name][0] for name, prior in priors.items() if is_fixed(prior)}
    partly = [name for name in priors if name not in fixed and any(map(is_fixed, each(priors[name])))]
    if partly:
        note += f" All of {listing(partly)} is estimated here, though the priors fix part of it."
    if MTBF in fit._fitted.model.spellings and fixed.pop(MTBF.name, None):
        note += " The MTBF is estimated here, though the priors fix it."
    return fitting.fit(fit.fleet, fit.process, fixed=fixed), [note]


def goodness_of_fit(
    fit: Fit,
    *,
    replicates: int = 999,
    level: float = 0.9,
    seed: int | None = None,
    progress: bool | None = None,
) -> GoodnessOfFit:
    """Test whether a fitted process describes its fleet.

    Failure ages get the Cramér-von Mises test, Neyman's smooth test, and the Kolmogorov-Smirnov test on the
    gaps of M(t). Counts get the χ² test, and several systems a test of their totals. Printed tables do not
    hold when parameters are estimated, so each p-value comes from simulating the fit and fitting again.

    Parameters
    ----------
    fit : ClassicalFit or Posterior
        For a posterior, its process is fitted by maximum likelihood.
    replicates : int
        Simulated fleets. No p-value can be below 1 / (replicates + 1).
    level : float
        The process is rejected at significance 1 - `level`.
    seed : int, optional
        The same seed gives the same p-values.
    progress : bool, optional
        Whether to count the replicates. By default, a long run does in a terminal or a notebook.
    """
    require_fit(fit)
    level, seed = require.probability("level", level), require.seed(seed)
    rng = require.generator(seed)
    require.whole("replicates", replicates, max(19, int(np.ceil(1 / (1 - level) - 1e-9)) - 1))
    fit, notes = _classical(fit)
    model, fleet = fit._fitted.model, fit.fleet
    rows = [Residuals.of(model, fit._fitted.params).measures()]
    used, replicate = applicable(rows[0]), replicator(model, fit._fitted.params)
    step = resolution(fleet)
    ties = bool(fleet._records.failures.tied.any())  # a log without ties may have had them merged
    for _ in with_progress(range(replicates), progress):
        again = rounded(replicate(rng), step, ties=ties)
        try:
            found = fit._fitted.refit(again)
            rows.append(Residuals.of(found.model, found.params).measures())
        except (EstimationError, DataError):  # the second, if the record stops before a known break
            continue  # the data did have an estimate, so they are compared with fleets that have one
    done = len(rows) - 1
    if done < replicates / 4:
        raise EstimationError(
            f"Only {done} of {replicates} simulated fleets had an estimate, too few for a test. "
            "Use predictive_check() on a posterior."
        )
    if done < replicates:
        notes.append(f"Left out {plural(replicates - done, 'simulated fleet')} with no estimate.")
    p_values = _p_values(np.array(rows)[:, used])
    smallest = p_values.min(axis=1)
    table = pd.DataFrame(
        {"statistic": rows[0][used], "p_value": p_values[0]},
        index=pd.Index(np.array(list(MEASURES))[used], name="test"),
    )
    together = float(np.mean(smallest <= smallest[0] + 1e-12))
    notes += caveats(fleet, to_counts=stops_at_counts(model))
    return GoodnessOfFit(fit, table, together, level, done, seed, tuple(notes))
