"""What a term or a kind of pooling adds to a model's parameters, and to what its fits say."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesrepair.processes.draws import Params
from bayesrepair.processes.model import Model
from bayesrepair.processes.parameter import Parameter

Checker = Callable[[Mapping[str, Any]], Params]


class Part:
    """One part of an `IntensityModel`. Each member adds to `Model`'s of the same name, by default nothing."""

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return ()

    @property
    def derived(self) -> tuple[Parameter, ...]:
        return ()

    @property
    def coords(self) -> dict[str, list[Any]]:
        return {}

    def point(self, values: Mapping[str, Any], check: Checker) -> Params:
        """Accept other spellings of the part's parameters. `check` is the rest of `Model.point`."""
        return check(values)

    def with_latent(self, p: Params, rng: np.random.Generator) -> Params:
        return p

    def complete(self, p: Params) -> Params:
        return p

    def findings(self, p: Params, level: float) -> list[str]:
        return []

    def cautions(self, model: Model, p: Params) -> list[str]:
        """Say where the record cannot bear out what the part estimates."""
        return []

    @property
    def provisos(self) -> list[str]:
        """What a reader of its estimates should keep in mind, whatever the data."""
        return []
