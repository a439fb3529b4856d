"""A ridge regression of counts, which learns how far to trust each group of its columns.

    count ~ negative binomial, with mean exposure × exp(design @ coefficients) and a gamma shape k
    coefficient ~ normal, with mean 0 and the variance of its group

The variances and k are those that make the counts most probable (empirical Bayes). A useless group's variance
becomes small, which all but takes it out of the fit. The age curve and the attributes are both fitted so.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse, special

from bayesrepair.numerics.newton import maximise_batch

# A gamma distribution with mean 1 describes how rates differ. Its shape is the number of failures that the
# average counts for: the larger, the more alike the rates.
SHAPES = np.geomspace(0.03, 3000, 11)
SHAPES_LOG_PRIOR = -0.5 * ((np.log(SHAPES) - 2) / 2) ** 2
FREE = -1  # the group of columns that are not shrunk, such as an intercept
_FREE_VARIANCE = 25.0
# Each variance is estimated as if its group had one more coefficient, of this size. Without that, a lone
# coefficient is either dropped or barely shrunk.
_USUAL_EFFECT = 0.1
_ROUNDS = 3


def shape_loglik(count: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return the negative binomial log-likelihood of the counts at each of `SHAPES`, without log count!."""
    k, (distinct, times) = SHAPES[:, None], np.unique(count, return_counts=True)
    count_terms = (special.gammaln(distinct + k) - special.gammaln(k)) @ times
    count_terms += special.xlogy(count, mean).sum() - count.sum() * np.log(SHAPES)
    # A shape at a time, since a large fleet's table of them all is slow to pass through memory.
    return count_terms - [np.vdot(count + shape, np.log1p(mean / shape)) for shape in SHAPES]


@dataclass(frozen=True, eq=False)
class Ridge:
    """A regression with P columns in G groups.

    Attributes
    ----------
    design : sparse (rows, P)
    group : (P,)
        Each column's group, or `FREE`.
    variance : (G,)
    shape : float
    coefficients, precision : (P,) and (P, P)
        The normal approximation to the posterior.
    log_evidence : float
        The log marginal likelihood, by Laplace's method.
    """

    design: sparse.csr_array
    group: np.ndarray
    variance: np.ndarray
    shape: float
    coefficients: np.ndarray
    precision: np.ndarray
    log_evidence: float = np.nan

    @classmethod
    def learn(
        cls, design: sparse.csr_array, group: np.ndarray, count: np.ndarray, exposure: np.ndarray
    ) -> Self:
        """Fit the coefficients, the variances and the shape in turn."""
        start = np.zeros(len(group))
        fit = cls(design, group, np.full(group.max() + 1, 0.25), 3.0, start, np.diag(start))
        for _ in range(_ROUNDS):
            fit = fit.refit(count, exposure)
            mean = exposure * np.exp(design @ fit.coefficients)
            weight = special.softmax(shape_loglik(count, mean) + SHAPES_LOG_PRIOR)
            fit = replace(fit, variance=fit._better_variance(), shape=float(np.exp(weight @ np.log(SHAPES))))
        return fit.refit(count, exposure)

    def _prior_variance(self, variance: np.ndarray) -> np.ndarray:
        return np.r_[variance, _FREE_VARIANCE][self.group]

    def _better_variance(self) -> np.ndarray:
        """Apply MacKay's update a few times, with the log-likelihood taken to be quadratic."""
        precision, shrunk = self.precision, self.group != FREE
        information = precision - np.diag(1 / self._prior_variance(self.variance))
        score, variance = precision @ self.coefficients, self.variance
        for _ in range(3):
            prior = self._prior_variance(variance)
            covariance = np.linalg.inv(information + np.diag(1 / prior))
            # The share of each coefficient that the data determine, and not the prior.
            determined = np.bincount(self.group[shrunk], (1 - np.diag(covariance) / prior)[shrunk])
            squares = np.bincount(self.group[shrunk], (covariance @ score)[shrunk] ** 2)
            variance = (squares + _USUAL_EFFECT**2) / (determined + 1)
        return variance

    def refit(self, count: np.ndarray, exposure: np.ndarray) -> Self:
        """Fit the coefficients to these counts, at the present variances and shape."""
        design, k, prior = self.design, self.shape, self._prior_variance(self.variance)

        def mean_at(x: np.ndarray) -> np.ndarray:
            return exposure * np.exp(design @ x)

        def log_posterior(points: np.ndarray, _: np.ndarray) -> np.ndarray:
            return np.array(
                [score @ x - (count + k) @ np.log1p(mean_at(x) / k) - x @ (x / prior) / 2 for x in points]
            )

        def derivatives(points: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            mean = mean_at(points[0])
            fitted = (count + k) * mean / (k + mean)
            gradient = score - fitted @ design - points[0] / prior
            information = (transposed.multiply(fitted * k / (k + mean)) @ design).toarray()
            information += np.diag(1 / prior)
            return log_posterior(points, which), gradient[None], -information[None]

        score, transposed = count @ design, design.T.tocsr()
        found = maximise_batch(
            log_posterior, self.coefficients[None], 0.02, derivatives=derivatives, concave=True
        )
        constant = (special.gammaln(count + k) - special.gammaln(k) - count * np.log(k)).sum()
        return replace(
            self,
            coefficients=found.x[0] + found.step[0] * found.converged[0],
            precision=found.precision[0],
            log_evidence=float(found.log_integral[0] + constant - np.log(prior).sum() / 2),
        )
