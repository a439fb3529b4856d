"""What the data did to a prior."""

import contextlib

import numpy as np
from matplotlib.axes import Axes

from bayesrepair import mle
from bayesrepair._common.errors import DataError, EstimationError, unknown
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.bayes.resolve import each, is_fixed
from bayesrepair.plots import _style as style
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.distributions import Reference


def _element(post: Posterior, label: str) -> tuple[str, int]:
    """Return the parameter and the position in it that a row of the summary stands for."""
    labels = list(post.summary().index)
    label = next((item for item in labels if label in (item, item.partition("[")[0])), label)
    if label not in labels:
        raise unknown("parameter", label, labels)
    name = label.partition("[")[0]
    return name, [item for item in labels if item.partition("[")[0] == name].index(label)


def prior_posterior(post: Posterior, parameter: str = "beta", *, ax: Axes | None = None) -> Axes:
    """Draw a parameter's posterior against its prior, with the maximum-likelihood estimate marked.

    Parameters
    ----------
    post : Posterior
    parameter : str
        A row of `post.summary()`, such as "beta" or "beta[2]". A derived one is drawn without a prior.
    """
    if not isinstance(post, Posterior):
        raise DataError("This picture needs a posterior. Make one with bayesrepair.fit().")
    name, j = _element(post, parameter)
    draws = post._fitted.params[name].reshape(len(post._fitted.params[name]), -1)[:, j]
    low, high = np.quantile(draws, [0.001, 0.995], method="nearest")
    if not low < high:
        raise DataError(f"{parameter} is fixed, so it has no posterior to draw. Choose another parameter.")
    ax = style.axes(ax)
    edges = np.linspace(low, min(high, 30 * abs(np.median(draws)) + abs(low)) if low > 0 else high, 41)
    density = np.histogram(draws, edges)[0] / len(draws) / np.diff(edges)
    ax.stairs(density, edges, fill=True, color=style.BLUE, alpha=0.45, label="Posterior")
    margin = 0.6 * (edges[-1] - low)
    item = post._fitted.model.reported[name]
    left, right = np.clip([low - margin, edges[-1] + margin], *item.range)
    priors = each(post.priors.get(name, Reference()))  # one for each element, or one for all
    if (prior := priors[j % len(priors)]) != Reference():
        x = np.linspace(left, right, 400)[1:]
        ax.plot(x, np.exp(prior_math.log_density(prior, x)), color=style.ORANGE, linewidth=1.8, label="Prior")
    fixed = {key: post._fitted.params[key][0] for key, value in post.priors.items() if is_fixed(value)}
    with contextlib.suppress(EstimationError, DataError):
        best = np.ravel(mle.fit(post.fleet, post.process, fixed=fixed)[name])[j]
        where = "" if left <= best <= right else f" ({best:.3g}, off the scale)"
        ax.axvline(best, color=style.BLACK, linestyle="--", linewidth=1.2, label=f"Maximum likelihood{where}")
    if item.exponent and left < 1 < right:
        ax.axvline(1, color=style.GREY, linestyle=":", linewidth=1.2, label="No trend")
    label = style.literal(parameter if "[" in parameter or not item.dims else f"{name}[1]").replace(
        name, item.symbol
    )
    ax.set(xlim=(left, right), ylim=(0, 1.15 * density.max()), ylabel="Probability density")
    ax.set_xlabel(style.with_unit(label, post.fleet) if item.age else label)
    style.legend(ax)
    return ax
