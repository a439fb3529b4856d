"""Life distributions fitted to the parts of a diagram."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError, listing, unknown
from bayesrepair._common.results import Result
from bayesrepair._common.text import plural
from bayesrepair.bayes import fitting as bayes
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.data.fleet import Fleet
from bayesrepair.diagrams.diagram import Diagram
from bayesrepair.diagrams.lives import component_lives
from bayesrepair.mle import fitting as classical
from bayesrepair.mle.estimate import NoMaximum
from bayesrepair.mle.result import ClassicalFit
from bayesrepair.processes.draws import Params
from bayesrepair.processes.repair.renewal import Renewal, RenewalModel

ENGINES = (*bayes.ENGINES, "mle")


def fit_with(fleet: Fleet, process: Any, engine: str, values: Mapping[str, Any], **sampling: Any) -> Any:
    """Fit with any engine. `values` are priors, or for maximum likelihood numbers to hold."""
    if engine == "mle":
        return classical.fit(fleet, process, fixed=values)
    return bayes.fit(fleet, process, priors=values, engine=engine, **sampling)


def doubts(fit: Posterior | ClassicalFit | None) -> tuple[str, ...]:
    """Return a fit's failed diagnostics, or what its estimator noted, for a result that is built on it."""
    if fit is None:
        return ()
    return fit.diagnostics.problems if isinstance(fit, Posterior) else fit.notes


@dataclass(frozen=True, eq=False, repr=False)
class ComponentFits(Result):
    """The fitted lives of a diagram's parts. ``fits["engine"]`` is the fit of one part, or set of parts.

    Each is a fit of `Renewal` in which every life counts as a system, so its ``reliability(t)`` is the
    part's survival curve. Under maximum likelihood a part that never failed has None.

    Attributes
    ----------
    lives : DataFrame
        As from `component_lives`.
    engine : str
    unit : str or None
        The fleet's.
    fleet : Fleet
    """

    lives: pd.DataFrame
    engine: str
    unit: str | None
    _fits: dict[str, Posterior | ClassicalFit | None]
    fleet: Fleet | None = None

    def __getitem__(self, name: str) -> Any:
        if name not in self._fits:
            raise unknown("fitted part", name, self._fits)
        return self._fits[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def summary(self, level: float = 0.9) -> pd.DataFrame:
        """Return each part's failures, suspensions, and each parameter's `estimate`, `lower` and `upper`.

        These are a posterior's median and quantiles, or the maximum and its profile-likelihood limits.
        """
        require.probability("level", level)
        rows: dict[tuple[str, str], list[Any]] = {}
        for kind, fit in self._fits.items():
            failed = self.lives.loc[self.lives["kind"] == kind, "failed"]
            counts = [int(failed.sum()), int((~failed).sum())]
            if fit is None:
                rows[kind, "scale"] = ["none", *counts, np.inf, np.nan, np.nan]
                continue
            assert isinstance(fit.process, Renewal)
            for name in ("mu", "sigma") if fit.process.distribution == "lognormal" else ("shape", "scale"):
                if isinstance(fit, ClassicalFit):
                    values = [fit[name], *fit.interval(name, level)]
                else:
                    values = list(fit.summary(level).loc[name, ["median", "lower", "upper"]])
                rows[kind, name] = [fit.process.distribution, *counts, *values]
        index = pd.MultiIndex.from_tuples(list(rows), names=["part", "parameter"])
        columns = ["distribution", "failures", "suspensions", "estimate", "lower", "upper"]
        return pd.DataFrame(list(rows.values()), index=index, columns=columns)

    def _draws(self, kind: str, size: int, rng: np.random.Generator) -> tuple[str, Params, Params]:
        """Return a part's law, with its shape `k` and `scale`: one central value, and draws."""
        fit = self[kind]
        if fit is None:
            never = {"k": np.ones(size), "scale": np.full(size, np.inf)}
            return "weibull", {name: value[:1] for name, value in never.items()}, never
        model = cast(RenewalModel, fit._fitted.model)
        law = model.law(fit._fitted.params)
        if self.engine == "mle":
            optimum = fit._fitted.optimum
            x = optimum.x + rng.standard_normal((size, len(optimum.x))) @ optimum.root.T
            return fit.process.distribution, law, model.law(optimum.at(x))
        chosen = np.resize(rng.permutation(len(law["k"])), size)
        centre = {name: np.median(value, keepdims=True) for name, value in law.items()}
        return fit.process.distribution, centre, {name: value[chosen] for name, value in law.items()}

    def _notes(self) -> list[str]:
        failures = self.lives.groupby("kind")["failed"].sum()
        never, thin = ([kind for kind in self if failures[kind] == count] for count in (0, 1))
        if self.engine == "mle":
            named = {
                "No failure was seen, so maximum likelihood says that these never fail": never,
                "Fitted to one failure, and not to be trusted": thin,
            }
        else:
            named = {"With one failure or none, the prior decides much": never + thin}
        return [f"{text}: {listing(kinds)}." for text, kinds in named.items() if kinds] + [
            f"{kind}: {doubt}" for kind, fit in self._fits.items() for doubt in doubts(fit)
        ]

    def _content(self) -> dict[str, Any]:
        return {"engine": self.engine, "unit": self.unit, "level": 0.9, "lives": self.summary()}

    def _blocks(self, level: float = 0.9) -> list[str | pd.DataFrame]:
        method = "maximum likelihood" if self.engine == "mle" else "their posteriors"
        unit = f" Scales are in {self.unit}." if self.unit else ""
        table = self.summary(level)
        labels = [(kind, f"{law} {name}") for (kind, name), law in table["distribution"].items()]
        priors: dict[str, list[str]] = {}
        for kind, fit in self._fits.items():
            if isinstance(fit, Posterior):
                text = "; ".join(f"{name} ~ {prior}" for name, prior in fit._fitted.prior_texts.items())
                priors.setdefault(text, []).append(kind)
        return [
            f"Part lives by {method}, from {plural(int(self.lives['failed'].sum()), 'failure')}.",
            table.set_index(pd.MultiIndex.from_tuples(labels)).drop(columns="distribution"),
            f"Intervals are {100 * level:g}%.{unit}",
            *self._notes(),
            *(f"Priors for {listing(kinds)}: {text}." for text, kinds in priors.items()),
        ]


def _as_fleet(lives: pd.DataFrame, unit: str | None) -> Fleet:
    """Make each life a system of its own, watched until its first failure or its suspension."""
    length = {f"life {i + 1}": value for i, value in enumerate(lives["length"])}
    failed = dict(zip(length, lives["failed"], strict=True))
    times = {name: [age] if failed[name] else [] for name, age in length.items()}
    return Fleet.from_times(times, end=length, unit=unit)


def fit_components(
    fleet: Fleet, diagram: Diagram, *, engine: str = "nuts", draws: int = 1000, seed: int | None = None
) -> ComponentFits:
    """Fit the life of each part that the diagram does not state, from a log with a `component` column.

    Parameters
    ----------
    fleet : Fleet
    diagram : Diagram
        Its `lives` give the distributions, and any priors. Maximum likelihood ignores the priors.
    engine : {"nuts", "exact", "mle"}
        A posterior, as in `bayesrepair.fit`, or maximum likelihood.
    draws : int
        Draws in each of four chains.
    seed : int, optional
    """
    if engine not in ENGINES:
        raise unknown("engine", engine, ENGINES)
    lives, rng = component_lives(fleet, diagram), require.generator(seed)
    fits: dict[str, Posterior | ClassicalFit | None] = {}
    for kind, life in diagram._lives.items():
        if life._stated:
            continue
        mine = lives[lives["kind"] == kind]
        if mine.empty:
            raise DataError(
                f"No life of {kind!r} was seen from its start. State its distribution in the diagram."
            )
        if engine == "mle" and not mine["failed"].any() and set(life._held) <= {"shape", "sigma"}:
            fits[kind] = None
            continue
        values = life._held if engine == "mle" else life.values
        sampling = {"draws": draws, "seed": int(rng.integers(2**31))}
        process = Renewal(life.distribution)
        try:
            fits[kind] = fit_with(_as_fleet(mine, fleet.unit), process, engine, values, **sampling)
        except EstimationError as error:
            reason = error.reason if isinstance(error, NoMaximum) else error
            raise EstimationError(
                f"Part {kind!r}: {reason} State its shape in its Life, or use a Bayesian engine."
            ) from None
    return ComponentFits(lives, engine, fleet.unit, fits, fleet)
