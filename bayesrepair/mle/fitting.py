"""Fitting a process without priors."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair.data.fleet import Fleet
from bayesrepair.mle.estimate import METHODS
from bayesrepair.mle.point import estimate_by, estimator
from bayesrepair.mle.result import ClassicalFit
from bayesrepair.processes.binding import bind
from bayesrepair.processes.draws import Params
from bayesrepair.processes.model import Model
from bayesrepair.processes.process import Process


def _fixed(values: Mapping[str, Any] | None, model: Model) -> Params:
    """Check the values to hold, and return them as one draw."""
    if values is None:
        return {}
    if not isinstance(values, Mapping):
        raise DataError(f'fixed maps parameters to values, such as {{"beta": 1.5}}; got {values!r}.')
    shape, levels = ([item.name for item in items] for items in (model.parameters, model.spellings))
    for name in values:
        if name not in shape + levels:
            raise unknown("parameter to fix", name, shape + levels)
    given = [name for name in levels if name in values]
    if len(given) > 1:
        raise DataError(f"{listing(given)} are spellings of one level. Fix at most one of them.")
    # The process checks whole points only, so the free parameters get a value that every range allows.
    free = model.reported.placeholder(model.reported[name] for name in shape + (given or levels[:1]))
    point = model.point({name: value[0] for name, value in free.items()} | dict(values))
    return {name: np.array(point[name]) for name in values}


def fit(
    fleet: Fleet,
    process: Process | None = None,
    *,
    method: str = "mle",
    fixed: Mapping[str, Any] | None = None,
    **options: Any,
) -> ClassicalFit:
    """Fit a process by maximum likelihood, or by another classical estimator.

    Parameters
    ----------
    fleet : Fleet
        The repair history.
    process : Process, optional
        How failures arise. By default, the power law.
    method : {"mle", "conditional", "unbiased", "least_squares"}
        Maximum likelihood; the power law's shape given each system's count; that shape without bias; or
        least squares of log cumulative failures on log age.
    fixed : mapping, optional
        Parameters to hold, such as ``{"beta": 1.774}``. The level may be held in any one spelling.
    **options
        Settings of a particular process's estimator.

    Raises
    ------
    EstimationError
        If the estimate does not exist for these data.

    Examples
    --------
    >>> import bayesrepair as br
    >>> estimate = br.mle.fit(br.datasets.load("crow_three"))
    >>> print(f"{estimate.summary().loc['beta', 'estimate']:.3f}")
    1.447
    """
    model = bind(process, fleet)
    key = str(method).replace("-", "_")
    if key not in METHODS:
        raise unknown("method", method, METHODS)
    if options:
        valid = inspect.getfullargspec(estimator(key, model)).kwonlyargs
        for name in options.keys() - valid:
            raise unknown(f"option of a {model.title} fit", name, ["method", "fixed", *valid])
    return ClassicalFit(
        fleet, model.process, key, estimate_by(key, model, _fixed(fixed, model), options), options
    )
