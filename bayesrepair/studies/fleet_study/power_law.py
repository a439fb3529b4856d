"""A chunk of power-law fleets, simulated and analysed all at once."""

from collections.abc import Iterator

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from bayesrepair._common.limits import MAX_SIMULATED_EVENTS
from bayesrepair.bayes.resolve import Priors
from bayesrepair.processes.baselines.power_law import PowerLaw, PowerLawModel
from bayesrepair.processes.binding import bind
from bayesrepair.processes.rate import draw_poisson
from bayesrepair.studies.fleet_study.batch import FleetBatch, SharedWindows, among_nans, log_rate
from bayesrepair.studies.fleet_study.batch_classical import BatchEstimate
from bayesrepair.studies.fleet_study.batch_posterior import BatchPosterior, applies, has_posterior
from bayesrepair.studies.fleet_study.design import Cell
from bayesrepair.studies.fleet_study.tally import ChunkOutcome, Key

_NORMAL = 1e9  # a Poisson count with a larger mean is normal, to rounding


def is_batched(cell: Cell) -> bool:
    """Say whether the cell's fleets can be analysed together."""
    design = cell.design
    if design.engine == "nuts" or {type(design.process), type(cell.truth.process)} != {PowerLaw}:
        return False
    if design.stop_after or design.elements:
        return False
    model = bind(design.process, cell.fleet())
    return all(applies(model, x, design.layout.from_new) for x in cell.resolved(model.fleet).values())


def _poisson_quantiles(mean: np.ndarray, q: np.ndarray) -> np.ndarray:
    """Return quantiles (len(q), R) of Poisson counts, however large their means."""
    share, small = q[:, None], np.clip(mean, 1e-300, _NORMAL)
    count = np.ceil(special.pdtrik(share, small))
    count = np.where(special.pdtr(np.maximum(count - 1, 0), small) >= share, np.maximum(count - 1, 0), count)
    return np.where(mean < _NORMAL, count, np.round(mean * (1 + special.ndtri(share) / np.sqrt(mean))))


class BatchMethods:
    """Every method's answers for a batch of one cell's fleets: (1 or 3, R), in the user's time unit."""

    def __init__(self, cell: Cell) -> None:
        fleet = cell.fleet()
        self.model: PowerLawModel = bind(cell.design.process, fleet)
        self.cell, self.fleet, self.scale = cell, fleet, self.model.ref_age
        self.age = cell.age / self.scale
        windows, now = fleet._records.windows, fleet._records.current_age
        self.windows = SharedWindows.of(windows.start / self.scale, windows.end / self.scale)
        self.future = SharedWindows.of(now / self.scale, (now + cell.horizon) / self.scale)

    def _cost(self, beta: np.ndarray, log_m: np.ndarray, log_age: np.ndarray, slope: bool) -> np.ndarray:
        """Return the cost rate, or its slope in log age, for M(T) = Σ exp(log_m) T^β over the last axis."""
        assert self.cell.design.costs is not None
        repair, overhaul = self.cell.design.costs
        terms = np.exp(np.minimum(log_m + (beta - 1) * log_age[:, None], 600))
        if slope:
            return repair * ((beta - 1) * terms).sum(axis=1) - overhaul * np.exp(-log_age)
        return repair * terms.sum(axis=1) + overhaul * np.exp(-log_age)

    def overhaul_age(self, beta: np.ndarray, log_m: np.ndarray) -> np.ndarray:
        """Return the age of least cost, at most `max_age`. The cost is convex in log age."""
        last = np.full(len(beta), np.log(self.cell.max_age / self.scale))

        def slope(x: np.ndarray, row: np.ndarray) -> np.ndarray:
            return np.arcsinh(self._cost(beta[row], log_m[row], x, slope=True))

        rows = np.arange(len(beta))
        root = elementwise.find_root(slope, (last - 40, last), args=(rows,), tolerances={"xatol": 1e-7}).x
        return self.scale * np.exp(np.where(slope(last, rows) > 0, root, last))

    def loss(self, beta: np.ndarray, m_ref: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        """Return the share by which the true cost at the chosen ages exceeds the least possible."""
        true = beta[:, None], np.log(m_ref)[:, None]
        paid, least = (
            self._cost(*true, np.log(age / self.scale), slope=False)
            for age in (chosen, self.overhaul_age(*true))
        )
        return np.maximum(paid / least - 1, 0)

    def bayesian(self, batch: FleetBatch, priors: Priors) -> Iterator[tuple[str, np.ndarray]]:
        """Yield each quantity with the posterior's answers."""
        q, proper = self.cell.shares, has_posterior(batch.n, priors)
        post = BatchPosterior(batch.take(proper), self.model, priors)

        def overhaul() -> np.ndarray:
            beta, mixture = post.nodes(65)
            return self.overhaul_age(beta, mixture.log_scale + np.log(mixture.weight * mixture.shape))[None]

        questions = {
            "beta": lambda: post.beta(q),
            "intensity": lambda: post.intensity(self.age, q) / self.scale,
            "forecast": lambda: post.forecast(self.future, q),
            "overhaul_age": overhaul,
        }
        for quantity in self.cell.design.answers:
            yield quantity, among_nans(questions[quantity]() if proper.any() else np.empty((3, 0)), proper)

    def classical(self, batch: FleetBatch) -> Iterator[tuple[Key, np.ndarray]]:
        """Yield each method and quantity with the answers of maximum likelihood."""
        fit, q, asked = BatchEstimate.of(batch), self.cell.shares, self.cell.design.answers
        z, beta = special.ndtri(q), fit.beta[:, None]
        log_m, profile = fit.log_level(beta), fit.profile_beta(z)
        found = {}
        if "beta" in asked:
            found["mle", "beta"], found["mle profile", "beta"] = fit.wald_beta(z), profile
            if self.cell.design.layout.from_new:
                found["mle exact", "beta"] = np.vstack([fit.beta, fit.exact_beta(q[1:])])
        if "intensity" in asked:
            found["mle", "intensity"] = wald = fit.wald_intensity(self.age, z) / self.scale
            limits = fit.profile_intensity(self.age, z[2], profile[1:]) / self.scale
            found["mle profile", "intensity"] = np.vstack([wald[0], limits])
        if "forecast" in asked:
            mean = np.exp(log_m + self.future.log_total(beta))[:, 0]
            found["mle", "forecast"] = _poisson_quantiles(mean, q)
        if "overhaul_age" in asked:
            found["mle", "overhaul_age"] = self.overhaul_age(beta, log_m)[None]
        for key, values in found.items():
            yield key, among_nans(values, fit.exists)


def analyse(cell: Cell, size: int, rng: np.random.Generator) -> ChunkOutcome:
    """Simulate `size` fleets, and answer for each by every method."""
    methods = BatchMethods(cell)
    true, values = cell.truth.draw(size, methods.fleet, rng)
    beta = values["beta"]
    # Estimates from one or two failures overflow, and count as infinite.
    with np.errstate(all="ignore"):
        m_ref = values["m_ref"] * (methods.scale / true.ref_age) ** beta
        if cell.design.planning:
            # A long record of a steep draw would be refused, though far fewer failures pin its β down.
            m_ref = np.minimum(m_ref, MAX_SIMULATED_EVENTS / 2 * np.exp(-methods.windows.log_total(beta)))
        batch = FleetBatch.simulate(
            methods.windows, beta, m_ref, cell.design.layout.inspections is not None, rng
        )
        truth = {
            "beta": beta,
            "intensity": m_ref * np.exp(log_rate(beta, methods.age)) / methods.scale,
            "forecast": draw_poisson(m_ref * np.exp(methods.future.log_total(beta)), rng),
        }
        answers = {
            (method, quantity): found
            for method, priors in cell.resolved(methods.fleet).items()
            for quantity, found in methods.bayesian(batch, priors)
        }
        if not cell.design.planning:
            answers |= dict(methods.classical(batch))
        for method, quantity in list(answers):
            if quantity == "overhaul_age":
                chosen = answers.pop((method, quantity))[0]
                answers[method, "overhaul_loss"] = methods.loss(beta, m_ref, chosen)[None]
    return ChunkOutcome(batch.n, truth, answers)
