"""Maximum likelihood for the IBM model, whose likelihood can peak at each of the first few failures."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import special

from bayesrepair._common.errors import EstimationError
from bayesrepair.data.fleet import with_records
from bayesrepair.mle.estimate import Estimate, maximum, require_failures
from bayesrepair.mle.estimators.level import LevelLikelihood, search
from bayesrepair.mle.uncertainty import Optimum
from bayesrepair.processes.baselines.ibm import IBMModel
from bayesrepair.processes.draws import Params, take

_LEAST_LASTING = 1e-6  # a lasting rate with a smaller share is lost in the rounding of `share`


def _highest(model: IBMModel, fixed: Params) -> Estimate:
    fleet = model.fleet
    if "decay" in fixed:
        return search(model, fixed)
    require_failures(fleet)
    first = np.r_[fleet._records.failures.age, fleet._records.windows.end].min()
    decays = np.geomspace(0.1 / fleet.max_age, 3 / first, 30) * model.ref_age
    shares = fixed.get("share", np.array([1e-6, 0.3 / fleet.n_failures, 0.1, 0.25, 0.5, 0.75, 0.95]))
    share, decay = np.meshgrid(shares, decays)
    grid = {name: np.repeat(value, share.size) for name, value in fixed.items()}
    grid |= {"share": share.ravel(), "decay": decay.ravel()}
    likelihood = LevelLikelihood(model)
    loglik = np.nan_to_num(likelihood(grid), nan=-np.inf).reshape(share.shape)
    if "share" not in fixed and loglik.max() <= likelihood(take(grid, slice(1)) | {"share": np.zeros(1)})[0]:
        raise EstimationError(
            "The IBM process has no maximum-likelihood estimate for these data: its rate can only fall, and "
            "they show no early excess of failures. ConstantRate() fits as well."
        )
    profile = np.r_[-np.inf, loglik.max(axis=1), -np.inf]
    peaks = np.flatnonzero((profile[1:-1] > profile[:-2]) & (profile[1:-1] >= profile[2:]))
    return search(model, fixed, take(grid, peaks * len(shares) + loglik[peaks].argmax(axis=1)))


def _limit_from_entry(optimum: Optimum, name: str, index: int, z: float) -> float | None:
    """Return a profile limit of what does not depend on where the clock starts."""
    return optimum.limit(name, index, z) if name in ("decay", "a", "c") else None


def _after_late_entry(model: IBMModel, fixed: Params, entry: float) -> Estimate:
    """Search on a clock that starts at the earliest entry, where the rate has the same form.

    From age 0, a quick decay needs a `share` so near 1 that the search stalls short of the peak.
    """
    windows, failures = model.fleet._records.windows, model.fleet._records.failures
    shifted = with_records(
        model.fleet,
        windows=replace(windows, start=windows.start - entry, end=windows.end - entry),
        failures=replace(failures, age=failures.age - entry),
    )
    found = _highest(model.on(shifted), fixed)
    decay, share = found.params["decay"], found.params["share"]
    from_new = special.expit(special.logit(share) + decay * entry / model.ref_age)
    if share[0] < 1 and from_new[0] > 1 - _LEAST_LASTING:
        raise EstimationError(
            f"The IBM process has no usable estimate for these data: the excess of failures just after age "
            f"{entry:g}, where the record begins, dies away so fast that a new system would have had "
            "countless defects. If the defects date from then, count ages from there."
        )
    best = search(model, fixed, {"share": from_new, "decay": decay})
    return replace(best, limit=partial(_limit_from_entry, Optimum(model.on(shifted), fixed, found)))


@maximum.register
def _(model: IBMModel, fixed: Params) -> Estimate:
    entry = model.fleet._records.first_age
    if entry > 0 and not fixed.keys() & {"share", "m_ref"}:
        return _after_late_entry(model, fixed, entry)
    return _highest(model, fixed)
