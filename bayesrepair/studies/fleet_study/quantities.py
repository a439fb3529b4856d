"""What a study can score: five standard quantities, and any parameter of the process."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair.bayes.resolve import draw_priors, resolve
from bayesrepair.numerics.transforms import REAL
from bayesrepair.processes.draws import Params
from bayesrepair.processes.model import Model
from bayesrepair.processes.parameter import Parameter

# With each one's name in a sentence.
STANDARD = {
    "beta": "β",
    "intensity": "the failure rate",
    "mtbf": "the MTBF",
    "forecast": "the forecast count",
    "overhaul_loss": "the overhaul's cost",
}


@dataclass(frozen=True)
class Element:
    """One number of a parameter. Its `label`, such as ``rate_ratio[site=north]``, finds it in any model."""

    parameter: Parameter
    label: str

    def index(self, model: Model) -> int:
        """Return the element's position within the parameter."""
        name = self.parameter.name
        if name not in model.reported or self.label not in model.reported.labels(name):
            raise DataError(
                f"{self.label} cannot be scored: the {model.title} process has no such value for "
                f"{model.fleet.n_systems} systems. The truth and the fit both need it, at every fleet size."
            )
        return model.reported.labels(name).index(self.label)

    def values(self, model: Model, p: Params) -> np.ndarray:
        """Return the element in each draw: (D,)."""
        index, draws = self.index(model), p[self.parameter.name]
        return draws.reshape(len(draws), -1)[:, index]

    @property
    def no_effect(self) -> float | None:
        """The value at which the parameter does nothing, if that lies inside its range."""
        item = self.parameter
        if item.role == "effect" or item.trend or item.name == "step":
            return 0.0 if item.range == REAL else 1.0
        return None


def changes_at(model: Model, p: Params, tau: Element) -> np.ndarray:
    """Return the logs of the factors by which β, and any step, change the process at a break: (D, 1 or 2)."""
    j = tau.index(model)
    factors = [p["beta"][:, j + 1] / p["beta"][:, j]]
    if "step" in p:
        factors.append(p["step"][:, j])
    return np.log(np.column_stack(factors))


def has_trend(model: Model) -> bool:
    """Say whether the process lets the long-run failure rate change with age."""
    draws = draw_priors(model, resolve(model, None), 8, np.random.default_rng(0))
    draws |= {"n_expected": np.ones(8)} if "n_expected" in draws else {}
    return not np.allclose(model.late_beta(model.complete(draws)), 1)


def choose_quantities(
    asked: Sequence[str] | str | None, model: Model, trend: bool, costs: bool
) -> tuple[tuple[str, ...], dict[str, Element]]:
    """Return the quantities in the order of the table, and the element behind each that is a parameter."""
    barred = {}
    if not trend:
        barred["beta"] = "This process has no trend, so it has no beta to judge. Leave it out of quantities."
    if not costs:
        barred["overhaul_loss"] = "overhaul_loss needs repair_cost and overhaul_cost. Give both."
    if asked is None:
        return tuple(name for name in STANDARD if name not in barred), {}
    names, elements = [asked] if isinstance(asked, str) else list(asked), {}
    for name in names or [""]:
        if name in barred:
            raise DataError(barred[name])
        if name in STANDARD:
            continue
        item = model.reported.get(str(name).partition("[")[0])
        if item is None:
            raise unknown("quantity", name, dict.fromkeys([*STANDARD, *model.reported]))
        labels = model.reported.labels(item.name)
        if name not in (item.name, *labels):
            raise unknown("quantity", name, labels)
        # A parameter with one element keeps the name by which it was asked for.
        for label in labels if name == item.name else [name]:
            elements[label if len(labels) > 1 else name] = Element(item, label)
    return (*elements, *(name for name in STANDARD if name in names)), elements


def read_against(against: Any, quantities: tuple[str, ...]) -> dict[str, float] | None:
    """Check the values that a user wants to tell the quantities from."""
    if not isinstance(against, Mapping | None):
        raise DataError(f'against must map quantities to values, like {{"mtbf": 500}}; got {against!r}.')
    offered = [name for name in quantities if name not in ("forecast", "overhaul_loss")]
    values: dict[str, float] = {}
    for name, value in (against or {}).items():
        matches = [item for item in offered if name in (item, item.partition("[")[0])]
        if not matches:
            raise DataError(f"against names {name!r}. It can name only {listing(offered) or 'a parameter'}.")
        require.number(f"against[{name!r}]", abs(value) if isinstance(value, int | float) else value)
        values |= dict.fromkeys(matches, float(value))
    return values or None
