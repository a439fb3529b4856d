"""A chunk of fleets of any process, simulated and fitted one by one, as a user would."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from bayesrepair._common.errors import DataError, EstimationError
from bayesrepair._common.intervals import quantiles
from bayesrepair.bayes import fitting
from bayesrepair.data.fleet import Fleet, in_service
from bayesrepair.decisions.forecasts import forecast
from bayesrepair.decisions.overhaul import optimal_overhaul
from bayesrepair.fits.fit import Fit
from bayesrepair.fits.fitted import Scale
from bayesrepair.mle import fitting as classical
from bayesrepair.mle.result import ClassicalFit
from bayesrepair.numerics.transforms import POSITIVE
from bayesrepair.processes.baselines.power_law import PowerLaw
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import Params, take
from bayesrepair.processes.model import Model
from bayesrepair.processes.poisson import PoissonModel
from bayesrepair.processes.simulation import stopped
from bayesrepair.studies.fleet_study.design import Cell
from bayesrepair.studies.fleet_study.quantities import Element, changes_at
from bayesrepair.studies.fleet_study.tally import ChunkOutcome, Key

_AGES = np.geomspace(1e-6, 1, 1500)  # shares of a greatest age, at which curves are searched


def _age(cell: Cell, fleet: Fleet) -> np.ndarray:
    """Return the age at which the failure rate is judged. A record that stops at a failure ends early."""
    return np.array([cell.design.age or fleet.max_age])


@dataclass(frozen=True)
class _Replicate:
    """A simulated fleet and the true values behind it."""

    cell: Cell
    model: Model
    values: Params
    fleet: Fleet

    def true(self, quantity: str, rng: np.random.Generator) -> float:
        model, p, fleet = self.model, self.values, self.fleet
        if quantity in self.cell.design.elements:
            return self.cell.design.elements[quantity].values(model, p).item()
        if quantity == "beta":
            return model.late_beta(p).item()
        if quantity == "intensity":
            return model.intensity(p, _age(self.cell, fleet)).item()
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


def _questions(
    replicate: _Replicate, method: str, fit: Fit, seed: int
) -> dict[Key, Callable[[], np.ndarray]]:
    """Return for each quantity a function that gives a fit's estimate and limits."""
    cell, level, fitted = replicate.cell, replicate.cell.design.level, fit._fitted

    def band(values: Callable[[Params], np.ndarray], positive: bool) -> np.ndarray:
        scale: Scale = "log" if positive else "linear"
        return fitted.band(lambda p: values(p)[:, None], level, scale=scale)[:, 0]

    def count() -> np.ndarray:
        return quantiles(forecast(fit, cell.horizon, seed=seed).total.values.ravel(), level, whole=True)

    def loss() -> np.ndarray:
        assert cell.design.costs is not None
        return np.array([replicate.loss(optimal_overhaul(fit, *cell.design.costs, max_age=cell.max_age).age)])

    def intensity() -> np.ndarray:
        return fitted.band(fitted.quantity("intensity", _age(cell, fit.fleet)), level)[:, 0]

    beta = partial(band, fitted.model.late_beta, fitted.model.reported.exponent is not None)
    own = {
        name: partial(band, partial(item.values, fitted.model), item.parameter.range == POSITIVE)
        for name, item in _estimated(cell, fit).items()
    }
    every: dict[str, Callable[[], np.ndarray]] = {"beta": beta, "intensity": intensity, **own}
    every |= {"forecast": count, "overhaul_loss": loss}
    return {(method, name): ask for name, ask in every.items()}


def _estimated(cell: Cell, fit: Fit) -> dict[str, Element]:
    """Return the study's parameters that a fit has. A classical fit may have integrated some out."""
    return {name: x for name, x in cell.design.elements.items() if x.parameter.name in fit._fitted.params}


def _finds_break(fit: Fit, tau: Element, level: float) -> bool:
    """Say whether a posterior's interval of the change in β, or of the step, excludes no change."""
    changes = changes_at(fit._fitted.model, fit._fitted.params, tau)
    # Two chances of a false alarm share the one allowance.
    _, lower, upper = quantiles(changes, 1 - (1 - level) / changes.shape[1])
    return bool(((lower > 0) | (upper < 0)).any())


def _other_intervals(cell: Cell, fit: ClassicalFit) -> dict[Key, Callable[[], np.ndarray]]:
    """As `_questions`, for the profile and the exact intervals of a classical fit."""
    optimum, z = fit._fitted.optimum, special.ndtri(cell.shares)
    rate = fit._fitted.quantity("intensity", _age(cell, fit.fleet))

    def profile(item: Element) -> np.ndarray:
        return np.array([optimum.limit(item.parameter.name, item.index(fit._fitted.model), x) for x in z])

    def profile_beta() -> np.ndarray:
        # The last segment's shape is the one that says whether the systems are wearing out now.
        return np.array([optimum.limit("beta", np.size(fit["beta"]) - 1, quantile) for quantile in z])

    def profile_intensity() -> np.ndarray:
        lower, upper = optimum.extreme(rate, "log", z[1], 0), optimum.extreme(rate, "log", z[2], np.inf)
        return np.array([rate(fit._fitted.params).item(), lower, upper])

    def exact_beta() -> np.ndarray:
        return np.array([fit["beta"], *fit.interval("beta", cell.design.level, method="exact")])

    return {
        ("mle profile", "beta"): profile_beta,
        ("mle profile", "intensity"): profile_intensity,
        ("mle exact", "beta"): exact_beta,
        **{("mle profile", name): partial(profile, item) for name, item in _estimated(cell, fit).items()},
    }


def _keys(cell: Cell, methods: list[str]) -> list[Key]:
    """Return the rows that this process has, whether or not a given fleet has an answer."""
    design = cell.design
    asked = [name.replace("overhaul_age", "overhaul_loss") for name in design.answers]
    keys = [(method, name) for method in methods for name in asked]
    if design.planning:
        return keys
    # A classical fit does not estimate latent values, or those of single systems under pooling.
    model = bind(design.process, cell.fleet())
    estimated = {item.name for item in model.parameters}
    kept = [
        x for x, item in design.elements.items() if item.parameter.listed or item.parameter.name in estimated
    ]
    # The likelihood is not smooth in a break's age, which therefore has no Wald interval.
    keys += [("mle", x) for x in asked if x not in design.elements or (x in kept and not design.is_break(x))]
    keys += [("mle profile", name) for name in kept]
    power_law = isinstance(design.process, PowerLaw)
    others = {
        ("mle profile", "beta"): model.reported.exponent is not None,
        ("mle profile", "intensity"): power_law,
        ("mle exact", "beta"): power_law and design.layout.from_new,
    }
    return keys + [key for key, offered in others.items() if offered and key[1] in asked]


def _simulate(model: Model, p: Params, stop_after: int | None, rng: np.random.Generator) -> Fleet:
    """Simulate one fleet. With `stop_after`, its `end` may lie far beyond what could be simulated."""
    if stop_after is None:
        return model.simulate(p, rng)
    if isinstance(model, PoissonModel):
        start = model.fleet._records.windows.start[0]
        ends = start + (model.fleet.max_age - start) * _AGES
        # By these ages, all but one system in 10¹⁵ has had its last failure.
        enough = special.pdtr(stop_after, model.expected(p, np.full_like(ends, start), ends)[0]) < 1e-15
        if enough.any():
            model = model.on(model.fleet.truncate(ends[enough.argmax()]))
    return stopped(model.simulate(p, rng), stop_after)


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
    breaks = {(method, name): 0 for method in priors for name in design.elements if design.is_break(name)}
    with np.errstate(all="ignore"):
        for i, own in enumerate(rng.spawn(size)):
            p, seed = take(values, slice(i, i + 1)), int(own.integers(2**31))
            fleet = _simulate(model, p, design.stop_after, own)
            # Given the failures, a draw of each system's own values is as good as the ones that made them.
            p = model.on(fleet).with_systems(p, own)
            replicate, failures[i] = _Replicate(cell, model.on(fleet), p, fleet), fleet.n_failures
            for name, column in truth.items():
                column[i] = replicate.true(name, own)
            try:
                bind(design.process, fleet)
            except DataError:  # such as records that stopped before a known break: they give no estimate
                if design.stop_after:
                    continue
                raise
            questions: dict[Key, Callable[[], np.ndarray]] = {}
            for method, given in priors.items():
                with suppress(EstimationError):
                    post = fitting.quickest_fit(
                        fleet, design.process, design.engine, priors=given, draws=design.draws, seed=seed
                    )
                    suspect[method] += not post.diagnostics.ok
                    for name in filter(design.is_break, design.elements):
                        breaks[method, name] += _finds_break(post, design.elements[name], design.level)
                    questions |= _questions(replicate, method, post, seed)
            if not design.planning:
                with suppress(EstimationError):
                    fit = classical.fit(fleet, design.process)
                    questions |= _questions(replicate, "mle", fit, seed) | _other_intervals(cell, fit)
            for key in [key for key in answers if key in questions]:
                # Wild estimates can ask for more failures than may be simulated. Both count as no estimate.
                with suppress(EstimationError, DataError):
                    answers[key][:, i] = questions[key]()
    return ChunkOutcome(failures, truth, answers, suspect, breaks)
