"""New systems that take the places of some of the fleet's.

Each starts at age 0 with no history, and has the attributes of the one that it replaces, except those that
the user states. D is the number of futures, and S that of the systems.
"""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrepair._common.errors import DataError
from bayesrepair.decisions.schedule import Schedule
from bayesrepair.fits.predictor import predictor_of
from bayesrepair.outlook.futures import Futures
from bayesrepair.processes.draws import NEW, Params
from bayesrepair.processes.future import Scenario, present_ages
from bayesrepair.processes.intensity import IntensityModel
from bayesrepair.processes.pooling.alike import Mixture, Own, Pooling
from bayesrepair.processes.rate import draw_poisson


class _InPlace(Pooling):
    """A fit's pooling, for new systems whose typical levels, (D, S), are known."""

    def __init__(self, pooling: Pooling, levels: np.ndarray) -> None:
        super().__init__(pooling.model)
        self.pooling, self.levels = pooling, levels

    def newcomer(self, p: Params, *, for_mean: bool = True) -> Mixture:
        """Return a new system whose level is 1."""
        shape = {"beta": p["new_beta"][:, None]} if "new_beta" in p else {}
        return {"m_ref": np.ones((len(p["m_ref"]), 1))} | shape, np.ones(1)

    def draw_around(self, p: Params, typical: np.ndarray, rng: np.random.Generator) -> Own:
        # The levels already hold the factors of the systems' groups.
        return self.pooling.draw_around(p | {"joining_factor": np.ones(1)}, self.levels, rng)


@dataclass(frozen=True, eq=False)
class Successors(Schedule):
    """A schedule of new systems, one for each of the `replaced`, which are positions in the fleet."""

    replaced: np.ndarray = field(kw_only=True)
    stated: Mapping[str, Any] = field(kw_only=True)

    @classmethod
    def of(cls, old: Schedule, stated: Mapping[str, Any]) -> "Successors":
        """Return the new systems that would run in place of a schedule's, over its one period."""
        future = replace(old.future, system=np.full(len(old.system), NEW))
        return cls(old.fit, old.edges, old.horizon, future, replaced=old.system, stated=stated)

    @cached_property
    def _model(self) -> Any:
        """The fit's model, if a new system's rate can depend on its place."""
        model = getattr(predictor_of(self.fit), "model", None)
        return model if isinstance(model, IntensityModel) else None

    @cached_property
    def _as_stated(self) -> Any:
        """The model in which every system has the stated attributes."""
        if (group := getattr(self._model.pooling, "column", None)) in self.stated:
            raise DataError(f"A new system has the {group} of the one that it replaces. Leave out {group}.")
        return self._model.stating(self.stated)

    def _in_place(self, p: Params, some: slice) -> Any:
        """Return the model whose new systems are some of these."""
        model, system = self._model, self.replaced[some]
        levels = model.pooling.typical(p, system)
        if self.stated:
            levels = levels * self._as_stated.typical(p, system) / model.typical(p, system)
        if any(term.changes and not term.by_age for term in model.terms):
            # The new one meets the same season and dated changes as the old one would.
            age = present_ages(model.fleet, system)
            spans = age, age + self.edges[some, -1], system
            levels = levels * model.expected(p, *spans) / (model.as_today.expected(p, *spans) + 1e-300)
        placed = copy.copy(model)
        placed.pooling = _InPlace(model.pooling, levels)
        placed.terms = tuple(term for term in model.terms if term.present is None)  # the rest are in `levels`
        return placed

    def _means(self, p: Params, some: slice) -> np.ndarray:
        """Return some systems' expected failures under a fit with minimal repair: (D, some)."""
        horizon = self.edges[some, -1]
        if not self._model.pooling.has_level:  # without pooling, each system is a kind of its own
            if self.stated:
                raise DataError("An unpooled fit cannot tell what other attributes do. Fit Hierarchical.")
            return self._model.as_today.expected(p, 0 * horizon, horizon, self.replaced[some])
        placed = self._in_place(p, some)
        return placed.expected(p, 0 * horizon, horizon, self.system[some]) * placed.pooling.levels

    @property
    def scenario(self) -> Scenario | None:
        predictor: Any = predictor_of(self.fit)
        if isinstance(predictor, Futures):
            return Scenario(
                lambda some, edges, rng: predictor.draw_renewed(edges[:, -1], self.expected[some], rng)
            )
        if self._model is None:
            return super().scenario

        def draw(some: slice, edges: np.ndarray, rng: np.random.Generator) -> np.ndarray:
            p = predictor.futures
            if self._model.pooling.has_level:
                return self._in_place(p, some).draw_counts(p, self.system[some], edges, rng)
            if not self._model.minimal_repair:
                self._model.pooling.newcomer(p)  # which refuses
            return draw_poisson(self._means(p, some), rng)[..., None]

        return Scenario(draw)

    @cached_property
    def expected(self) -> np.ndarray:
        predictor: Any = predictor_of(self.fit)
        with np.errstate(over="ignore"):
            if isinstance(predictor, Futures):
                stated = pd.DataFrame([self.stated]) if self.stated else None
                mean = predictor.renewed(self.edges[:, -1], self.replaced, stated)
            elif self._model is None:
                mean = self._by_formula(risk=False)
            elif self._model.minimal_repair:
                parts = self._slices(len(self.system), self.futures)
                mean = np.concatenate([self._means(predictor.params, some).mean(axis=0) for some in parts])
            else:
                mean = self._average(risk=False)
        return np.minimum(mean, 1e200)
