"""The posterior of a piecewise process on a plain grid, sharing no code with the package."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import special, stats

import bayesrepair as br


@dataclass
class History:
    ages: list
    windows: list  # every (start, end), counted or not
    counts: tuple = ()  # (start, end, failures)

    @property
    def n(self):
        return len(self.ages) + sum(k for *_, k in self.counts)

    @property
    def span(self):
        return min(a for a, _ in self.windows), max(b for _, b in self.windows)


def history(fleet):
    w = fleet._records.windows
    counts = [
        row for row, on in zip(zip(w.start, w.end, w.failures, strict=True), w.counted, strict=True) if on
    ]
    return History(list(fleet._records.failures.age), list(zip(w.start, w.end, strict=True)), tuple(counts))


def terms(h, taus, betas, steps=None):
    """Return the log-likelihood's shape term at λ = 1, and the mean function at λ = 1."""
    lams = [1.0]
    for j, tau in enumerate(taus):
        factor = 1 if steps is None else steps[j] * betas[j] / betas[j + 1]
        lams.append(lams[-1] * factor * tau ** (betas[j] - betas[j + 1]))
    ends = [0, *taus, np.inf]

    def mean(a, b):
        return sum(
            lam * (min(b, high) ** beta - max(a, low) ** beta)
            for lam, beta, low, high in zip(lams, betas, ends, ends[1:], strict=False)
            if min(b, high) > max(a, low)
        )

    shape = sum(k * np.log(mean(a, b)) - special.gammaln(k + 1) for a, b, k in h.counts if k)
    for lam, beta, low, high in zip(lams, betas, ends, ends[1:], strict=False):
        logs = [np.log(t) for t in h.ages if low < t <= high]
        shape = shape + len(logs) * np.log(lam * beta) + (beta - 1) * sum(logs)
    return shape, mean


def tau_grid(h, changes, cells):
    """Return midpoints, upper edges and prior weights of cells that end at every failure."""
    first, last = h.span
    edges = np.unique(np.r_[np.linspace(first, last, cells + 1), h.ages, np.ravel(h.windows)])
    width = np.diff(edges)
    for index in itertools.combinations_with_replacement(range(len(width)), changes):
        i = np.array(index, dtype=int)
        same = len(set(index)) < changes
        tau = edges[i] + width[i] * (np.array([1, 2]) / 3 if same else 0.5)
        yield tau, edges[i + 1], np.prod(width[i] / (last - first)) * (2 if changes == 2 and not same else 1)


class Brute:
    """Default priors, unless `tau_density` (relative to uniform) or `level` (log marginal of λ) is given."""

    def __init__(self, fleet, changes=1, jump=False, cells=150, points=41, tau_density=None, level=None):
        h, z = history(fleet), np.linspace(-4.5, 4.5, points)
        axes = np.meshgrid(*[z] * (changes + 1 + jump * changes), sparse=True, indexing="ij")
        log_prior = sum(stats.norm.logpdf(axis) + np.log(z[1] - z[0]) for axis in axes)
        betas = [np.exp(0.75 * axis) for axis in axes[: changes + 1]]
        steps = [np.exp(axis) for axis in axes[changes + 1 :]] if jump else None
        rows, uppers = [], []
        for tau, upper, weight in tau_grid(h, changes, cells):
            shape, mean = terms(h, tau, betas, steps)
            total = sum(mean(a, b) for a, b in h.windows)
            given = level(h, total, mean, betas) if level else -h.n * np.log(total)
            density = shape + given + log_prior
            mass = np.exp(density - density.max())
            logs = [np.log(value) for value in (*betas, *(steps or ()))]
            moments = [(mass * x**power).sum() / mass.sum() for power in (1, 2) for x in logs]
            prior = weight * (tau_density(tau) if tau_density else 1)
            rows.append([density.max() + np.log(mass.sum() * prior), *moments])
            uppers.append(upper)
        rows = np.array(rows)
        self.log_evidence, self.share = special.logsumexp(rows[:, 0]), special.softmax(rows[:, 0])
        self.upper = np.array(uppers)
        self.mean, square = np.split(self.share @ rows[:, 1:], 2)
        self.sd = np.sqrt(square - self.mean**2)

    def below(self, age, change=0):
        return self.share[self.upper[:, change] <= age].sum()

    def check(self, draws, effective):
        """Hold the log parameters' moments and the breaks' distribution to 4.5 Monte Carlo errors."""
        logs = np.log(np.hstack([draws[name] for name in ("beta", "step") if name in draws]))
        assert (abs(logs.mean(axis=0) - self.mean) < 4.5 * self.sd / np.sqrt(effective)).all()
        # A standard deviation's error depends on the kurtosis, which two modes can raise.
        error = ((logs - self.mean) ** 2).std(axis=0) / np.sqrt(effective)
        assert (abs(logs.var(axis=0) - self.sd**2) < 4.5 * error).all()
        for j, tau in enumerate(draws["tau"].T):
            gaps = [abs(np.mean(tau <= age) - self.below(age, j)) for age in np.unique(self.upper[:, j])]
            assert max(gaps) < 4.5 * 0.5 / np.sqrt(effective)


# A bathtub: one break can explain the end of the early failures or the start of the late ones, not both.
TWO_MODES = br.Fleet.from_times([*np.linspace(2, 20, 18), 38, 57, 72, *np.linspace(86, 99, 9)], end=100)
