"""The age curve: a power law, which bends where systems of different ages show that it does."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from bayesrepair.outlook.regression import FREE, Ridge
from bayesrepair.outlook.stages import STAGES, Stages

YOUNGEST = 1e-6  # a failure at age 0 in all but name would otherwise set the curve by itself
_KNOTS, _COHORTS, _AGE_CLASSES = 8, 16, 32
_FEWEST_FAILURES, _FEWEST_COHORTS = 30, 4
_ONE_AGE = 0.05  # systems whose ages differ by less than this share of the longest are of one age
_NEEDED = 2.5  # the log evidence for a bend, against a power law, at which it is used
_REACH = 2.0  # a bend carries on to so many times the longest observed age
_AHEAD = 0.1  # and its error is that at this share of that age past a system's present age


def exposure(start: np.ndarray, end: np.ndarray, beta: float | np.ndarray) -> np.ndarray:
    """Return the integral of u^(β - 1) over spans of u, which is age over the longest observed age."""
    with np.errstate(over="ignore", invalid="ignore"):
        rise = (end**beta - start**beta) / beta
    return np.where(end > start, np.where(np.isnan(rise), np.inf, np.maximum(rise, 1e-200)), 0.0)


@dataclass(frozen=True, eq=False)
class AgeCurve:
    """The expected failures by an age are in proportion to wear(age)^β. Ages are over the longest observed.

    Attributes
    ----------
    beta : float
    bend : (2, G) or None
        A table of ages and their wear, between which it is linear. Without one, wear is age.
    doubt : (G, R) or None
        What each of R standard normals adds to the log rate at those ages: the error of the bend.
    """

    beta: float = 1.0
    bend: np.ndarray | None = None
    doubt: np.ndarray | None = None

    def wear(self, age: np.ndarray) -> np.ndarray:
        if self.bend is None:
            return age
        ages, wear = self.bend
        last_slope = (wear[-1] - wear[-2]) / (ages[-1] - ages[-2])
        return np.interp(age, ages, wear) + last_slope * np.maximum(age - ages[-1], 0)

    def exposure(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return the expected failures in spans of age, at a rate of 1."""
        return exposure(self.wear(start), self.wear(end), self.beta)

    def weighted_log_wear(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        """Return `exposure` times the mean log wear of those failures, which is its derivative in β."""
        step = 1e-5 * self.beta
        return (replace(self, beta=self.beta + step).exposure(start, end) - self.exposure(start, end)) / step

    def error_ahead(self, age: np.ndarray, weight: np.ndarray) -> np.ndarray:
        """Return `doubt` a little past these ages, relative to its weighted mean at them: (ages, R)."""
        if self.bend is None or self.doubt is None:
            return np.empty((len(age), 0))
        now, ahead = (self.doubt[np.searchsorted(self.bend[0], x)] for x in (age, age + _AHEAD))
        return ahead - weight @ now / weight.sum()


def _classes(values: np.ndarray, weight: np.ndarray, most: int) -> np.ndarray:
    """Return the edges that cut values into so many classes of equal weight."""
    return np.unique(np.quantile(values, np.arange(1, most) / most, weights=weight, method="inverted_cdf"))


def _terms(age: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return the columns of the log rate: log age, age, and a change of slope at each knot."""
    log_age = np.log(age)
    # Past the oldest age seen, the curve keeps its last slope in log age.
    linear = np.minimum(age, 1) + np.maximum(log_age, 0)
    # A change of slope is usually some three times the effects that `Ridge` expects.
    slopes = 3 * np.maximum(log_age[:, None] - np.log(knots), 0)
    return np.column_stack([log_age - np.log(knots).mean(), linear, slopes])


def _cells(stages: Stages, beta: float, factor: np.ndarray, reached: np.ndarray) -> tuple[np.ndarray, ...]:
    """Add up the record by cohort, stage and class of age. A cohort's systems have `reached` like ages.

    Return each cell's stage, cohort and period, (3, cells); its mean age; its failures; and those that the
    power law expects.
    """
    expected = exposure(stages.start, stages.end, beta) * factor[stages.system]
    count = stages.shared_out(expected)
    expected *= count.sum() / expected.sum()
    # A piece counts at the age by which half of its failures come.
    log_age = np.log(np.maximum((stages.start**beta + stages.end**beta) / 2, YOUNGEST**beta)) / beta
    weight, some = count + expected, slice(None, None, len(count) // 20_000 | 1)  # odd, to meet every stage
    cohort = np.searchsorted(_classes(reached, np.bincount(stages.system, weight), _COHORTS), reached)
    age_class = np.searchsorted(_classes(log_age[some], weight[some], _AGE_CLASSES), log_age)
    cell = (cohort[stages.system] * STAGES + stages.stage) * _AGE_CLASSES + age_class
    cells = np.flatnonzero(np.bincount(cell, expected))
    left = reached[stages.system] - (stages.start + stages.end) / 2
    total = np.bincount(cell, expected)[cells]
    log_age, left = (np.bincount(cell, expected * x)[cells] / total for x in (log_age, left))
    # Most records end on one date, so the time left to the end stands in for dates that are not known.
    period = np.searchsorted(_classes(left, total, STAGES), left)
    cohort, stage = np.divmod(cells // _AGE_CLASSES, STAGES)
    return np.array([stage, cohort, period]), np.exp(log_age), np.bincount(cell, count)[cells], total


def bent(stages: Stages, beta: float, factor: np.ndarray) -> AgeCurve | None:
    """Return a curve with a bend, if the record shows one. `factor` is each system's relative rate.

    The log rate is the power law's, plus `_terms` of age, plus effects of the stage, cohort and period.
    So neither a bad year nor a bad vintage passes for ageing, and systems of one age can show no bend.
    """
    reached = np.zeros(len(factor))
    np.maximum.at(reached, stages.system, stages.end)
    if np.ptp(reached) < _ONE_AGE or stages.failures.sum() < _FEWEST_FAILURES:
        return None
    classes, age, count, expected = _cells(stages, beta, factor, reached)
    if classes[1].max() + 1 < _FEWEST_COHORTS:
        return None
    knots = _classes(age, count + expected, _KNOTS + 1)
    effects, terms = [x[:, None] == np.unique(x) for x in classes], _terms(age, knots)
    design = sparse.csr_array(np.hstack([*effects, terms]))
    group = np.repeat([FREE, 0, 1, FREE, 2], [*(x.shape[1] for x in effects), 2, len(knots)])
    of_age, unbent = slice(-terms.shape[1], None), slice(1 - terms.shape[1])
    fit, power_law = (Ridge.learn(design[:, x], group[x], count, expected) for x in (slice(None), unbent))
    # Where failures come in bursts, neighbouring cells share them, and the evidence is overstated.
    dispersion = 1 + count @ expected / count.sum() / fit.shape
    if not fit.log_evidence - power_law.log_evidence > _NEEDED * dispersion:
        return None

    ages = np.unique(np.r_[np.geomspace(age.min(), 1, 60), np.linspace(0, _REACH, 81)].round(9))
    terms = _terms(np.maximum(ages, age.min()), knots)
    log_factor = (terms[:-1] + terms[1:]) @ fit.coefficients[of_age] / 2
    wear = np.r_[0, np.cumsum(exposure(ages[:-1], ages[1:], beta) * np.exp(log_factor - log_factor.max()))]
    doubt = terms @ np.linalg.cholesky(np.linalg.inv(fit.precision)[of_age, of_age])
    return AgeCurve(1.0, np.array([ages, wear / np.interp(1, ages, wear)]), doubt)
