"""A chunk of fleets of any process, simulated and fitted one by one, as a user would."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.intervals import quantiles
from bayesrepair.bayes import fitting
from bayesrepair.data.fleet import Fleet, in_service
from bayesrepair.decisions.forecasts import forecast
from bayesrepair.decisions.overhaul import optimal_overhaul
from bayesrepair.fits.fit import Fit, fitted
from bayesrepair.fits.fitted import Scale
from bayesrepair.mle import fitting as classical
from bayesrepair.mle.result import ClassicalFit, point_of
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import Params, take
from bayesrepair.processes.model import Model
from bayesrepair.studies.fleet_study.design import Cell
from bayesrepair.studies.fleet_study.tally import ChunkOutcome, Key

CHUNK = 5
_AGES = np.geomspace(1e-6, 1, 1500)  # shares of `max_age` at which the true cost is found


@dataclass(frozen=True)
class _Replicate:
    """A simulated fleet and the true values behind it."""

    cell: Cell
    model: Model
    values: Params
    fleet: Fleet

    def true(self, quantity: str, rng: np.random.Generator) -> float:
        model, p, fleet = self.model, self.values, self.fleet
        if quantity == "beta":
            return model.late_beta(p).item()
        if quantity == "intensity":
            return model.intensity(p, np.array([self.cell.age])).item()
        running = np.flatnonzero(in_service(fleet))
        return model.draw_counts(p, running, np.tile([0, self.cell.horizon], (len(running), 1)), rng).sum()

    def loss(self, chosen: float) -> float:
        """Return the share by which the true cost at the chosen age exceeds the least possible."""
        assert self.cell.design.costs is not None
        repair, overhaul = self.cell.design.costs
        ages = np.r_[self.cell.max_age * _AGES, min(chosen, self.cell.max_age)]
        failures = self.model.expected(self.values, np.zeros(len(ages)), ages)[0]
        cost = (repair * failures + overhaul) / ages
        return cost[-1] / cost.min() - 1


def _questions(replicate: _Replicate, fit: Fit, seed: int) -> dict[str, Callable[[], np.ndarray]]:
    """Return what either kind of fit can answer."""
    cell, level = replicate.cell, replicate.cell.design.level

    def beta() -> np.ndarray:
        scale: Scale = "log" if fitted(fit).model.exponent else "linear"
        return fitted(fit).band(lambda p: fitted(fit).model.late_beta(p)[:, None], level, scale=scale)[:, 0]

    def count() -> np.ndarray:
        return quantiles(forecast(fit, cell.horizon, seed=seed).total.values.ravel(), level, whole=True)

    def loss() -> np.ndarray:
        assert cell.design.costs is not None
        return np.array([replicate.loss(optimal_overhaul(fit, *cell.design.costs, max_age=cell.max_age).age)])

    def intensity() -> np.ndarray:
        return fitted(fit).band(fitted(fit).quantity("intensity", np.array([cell.age])), level)[:, 0]

    return {"beta": beta, "intensity": intensity, "forecast": count, "overhaul_loss": loss}


def _other_intervals(cell: Cell, fit: ClassicalFit) -> dict[Key, Callable[[], np.ndarray]]:
    optimum, z = point_of(fit).optimum, special.ndtri(cell.shares)
    rate = fitted(fit).quantity("intensity", np.array([cell.age]))

    def profile_beta() -> np.ndarray:
        # The last segment's shape is the one that says whether the systems are wearing out now.
        return np.array([optimum.limit("beta", np.size(fit["beta"]) - 1, quantile) for quantile in z])

    def profile_intensity() -> np.ndarray:
        lower, upper = optimum.extreme(rate, "log", z[1], 0), optimum.extreme(rate, "log", z[2], np.inf)
        return np.array([rate(fitted(fit).params).item(), lower, upper])

    def exact_beta() -> np.ndarray:
        return np.array([fit["beta"], *fit.interval("beta", cell.design.level, method="exact")])

    return {
        ("mle profile", "beta"): profile_beta,
        ("mle profile", "intensity"): profile_intensity,
        ("mle exact", "beta"): exact_beta,
    }


def _keys(cell: Cell, methods: list[str]) -> list[Key]:
    """Return the rows that this process has, whether or not a given fleet has an answer."""
    design = cell.design
    asked = [name.replace("overhaul_age", "overhaul_loss") for name in design.answers]
    if design.planning:
        return [(method, name) for method in methods for name in asked]
    keys = [(method, name) for method in [*methods, "mle"] for name in asked]
    power_law = isinstance(design.process, PowerLaw)
    others = {
        ("mle profile", "beta"): bind(design.process, cell.fleet()).exponent is not None,
        ("mle profile", "intensity"): power_law,
        ("mle exact", "beta"): power_law and design.layout.from_new,
    }
    return keys + [key for key, offered in others.items() if offered and key[1] in asked]


def analyse(cell: Cell, size: int, rng: np.random.Generator) -> ChunkOutcome:
    """Simulate `size` fleets, and answer for each by every method."""
    design, blank = cell.design, cell.fleet()
    model, values = cell.truth.draw(size, blank, rng)
    priors = cell.priors(blank)
    answers = {
        key: np.full((1 if key[1] == "overhaul_loss" else 3, size), np.nan)
        for key in _keys(cell, list(priors))
    }
    truth = {name: np.empty(size) for name in design.answers if name != "overhaul_age"}
    failures, suspect = np.empty(size), dict.fromkeys(priors, 0)
    with np.errstate(all="ignore"):
        for i, own in enumerate(rng.spawn(size)):
            p, seed = take(values, slice(i, i + 1)), int(own.integers(2**31))
            fleet = model.simulate(p, own)
            # Given the failures, a draw of each system's own values is as good as the ones that made them.
            p = model.on(fleet).with_systems(p, own)
            replicate, failures[i] = _Replicate(cell, model.on(fleet), p, fleet), fleet.n_failures
            for name, column in truth.items():
                column[i] = replicate.true(name, own)
            questions: dict[Key, Callable[[], np.ndarray]] = {}
            for method, given in priors.items():
                with suppress(EstimationError):
                    post = fitting.quickest_fit(
                        fleet, design.process, design.engine, priors=given, draws=design.draws, seed=seed
                    )
                    suspect[method] += not post.diagnostics.ok
                    questions |= {
                        (method, name): ask for name, ask in _questions(replicate, post, seed).items()
                    }
            if not design.planning:
                with suppress(EstimationError):
                    fit = classical.fit(fleet, design.process)
                    questions |= {
                        ("mle", name): ask for name, ask in _questions(replicate, fit, seed).items()
                    }
                    questions |= _other_intervals(cell, fit)
            for key in [key for key in answers if key in questions]:
                # Wild estimates can ask for more failures than may be simulated. Both count as no estimate.
                with suppress(EstimationError, DataError):
                    answers[key][:, i] = questions[key]()
    return ChunkOutcome(failures, truth, answers, suspect)
