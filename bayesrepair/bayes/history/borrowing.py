"""From earlier fleets to the priors of a new one."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from bayesrepair._common import require
from bayesrepair._common.errors import DataError, EstimationError, listing
from bayesrepair._common.intervals import quantiles
from bayesrepair._common.notes import spell, warn
from bayesrepair._common.results import Result
from bayesrepair._common.text import estimate, figure, plural
from bayesrepair.bayes.history.earlier import (
    Earlier,
    conversion,
    default_fit,
    pooled,
    require_level,
    summarise,
    systems_differ,
)
from bayesrepair.bayes.history.predictive import Predictive, outliers, predictive
from bayesrepair.data.ages import time_unit
from bayesrepair.data.units import in_unit
from bayesrepair.processes import parameter
from bayesrepair.processes.model import Model
from bayesrepair.processes.priors import prior_math
from bayesrepair.processes.priors.borrowed import Borrowed, pending, worth
from bayesrepair.processes.priors.distributions import LogNormal, Prior

SHAPE, LEVEL = "beta", "m_ref"
_VAGUE_LEVEL = 2.5  # the vague part reaches a factor of 60 beyond history, either way, with probability 90%
_FEW = 3  # failures, below which the log of a level is far from normal
_DEFAULT = cast(LogNormal, parameter.beta("").prior)  # centred on 0, as `predictive` takes it to be
_PRECISION = _DEFAULT.sigma**-2


def _level_option() -> str:
    return spell("level", True, flag="borrow_level")


def _shapes(fleets: Iterable[Earlier]) -> tuple[np.ndarray, np.ndarray]:
    """Return each fleet's precision of log β, and that precision times its estimate: both (fleets,)."""
    p, h = np.transpose([item.shape(_PRECISION) for item in fleets])
    return p, h


@dataclass(frozen=True, eq=False, repr=False)
class History(Result, Mapping[str, Prior]):
    """Priors by parameter name, to pass as ``priors=``. They print what they rest on.

    Attributes
    ----------
    weight : float
        The probability that the new fleet is one of the same family.
    age, unit
        Where the level is shown. A fit restates it at its own reference age, in its own unit.
    probability : float
        That of the intervals shown. The priors do not depend on it.
    """

    weight: float
    shape_spread: float
    level_spread: float
    age: float
    unit: str | None
    seed: int
    notes: tuple[str, ...]
    _names: tuple[str, ...]
    _earlier: dict[str, Earlier]
    _odd: tuple[str, ...]
    probability: float = 0.9

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __getitem__(self, name: str) -> Borrowed:
        if name not in self._names:
            raise KeyError(name)
        return pending(self._prior(name, self.age, self.unit), partial(self._for_model, name))

    def _predictive(self, name: str, age: float, unit: str | None) -> Predictive:
        family = [item for label, item in self._earlier.items() if label not in self._odd]
        if name == SHAPE:
            return predictive(*_shapes(family), self.shape_spread, _PRECISION)
        mean, variance = np.transpose([item.level(age, unit) for item in family])
        return predictive(1 / variance, mean / variance, self.level_spread)

    def _prior(self, name: str, age: float, unit: str | None) -> Borrowed:
        mu, sigma, tail, _ = self._predictive(name, age, unit)
        vague = _DEFAULT if name == SHAPE else LogNormal(mu, math.hypot(_VAGUE_LEVEL, tail))
        return Borrowed(mu, sigma, tail, self.weight, vague.mu, vague.sigma)

    def _for_model(self, name: str, model: Model) -> Borrowed:
        for label, item in self._earlier.items():
            if (
                item.failures
                and item.failures == model.fleet.n_failures
                and item.checksum == model.fleet.checksum
            ):
                raise DataError(
                    f"This fleet is also the earlier fleet {label!r}, so its failures would count twice. "
                    "Leave it out of priors_from."
                )
        if name == LEVEL:
            require_level(model)
        return self._prior(name, model.ref_age, time_unit(model.fleet) or self.unit)

    def failure_rate(self, age: float | None = None, unit: str | None = None) -> Prior:
        """Return the prior on a new system's average failure rate up to an age, by default `age`.

        The age and the rate are in `unit`, which by default is the earlier fleets'.
        """
        if LEVEL not in self._names:
            raise DataError(
                "These priors borrow the shape alone, and say nothing of the failure rate. If the machines "
                f"are alike, make them with {_level_option()}."
            )
        unit = unit or self.unit
        age = self.age * conversion(self.unit, unit) if age is None else in_unit("age", age, unit)
        shift, prior = math.log(require.number("age", age, positive=True)), self._prior(LEVEL, age, unit)
        return replace(prior, mu=prior.mu - shift, vague_mu=prior.vague_mu - shift)

    @property
    def fleets(self) -> pd.DataFrame:
        """Each earlier fleet's `failures`, and its own median and interval of what is borrowed."""
        rows = {}
        for label, item in self._earlier.items():
            row: dict[str, float] = {"failures": item.failures}
            for name in self._names:
                if name == LEVEL:
                    mean, variance = item.level(self.age, self.unit)
                    values = prior_math.band(LogNormal(mean, math.sqrt(variance)), self.probability)
                elif item.beta is None:
                    values = np.full(3, np.nan)
                else:
                    values = quantiles(item.beta, self.probability)
                row |= dict(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))
            rows[label] = row
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("fleet")

    @property
    def table(self) -> pd.DataFrame:
        """Each prior's `median`, interval and `worth` in failures, and the spread `between` fleets."""
        rows = [
            (
                *prior_math.band(self[name], self.probability),
                worth(self[name]),
                self._predictive(name, self.age, self.unit).between,
            )
            for name in self._names
        ]
        columns = ["median", "lower", "upper", "worth", "between"]
        return pd.DataFrame(rows, pd.Index(self._names, name="parameter"), columns)

    def _blocks(self) -> list[str | pd.DataFrame]:
        table, count, lines = self.table, len(self._earlier) - len(self._odd), []
        for name, (median, lower, upper, value, _) in zip(table.index, table.to_numpy(), strict=True):
            age = f"{figure(self.age, 4)} {self.unit or ''}".rstrip()
            what = "β" if name == SHAPE else f"a system's expected failures by age {age}"
            default = f" (the default is worth {_PRECISION:.1f})" if name == SHAPE else ""
            stated = estimate(median, lower, upper, self.probability)
            lines.append(
                f"For a new fleet, the prior on {what} is {stated}. It is worth about {figure(value, 2)} "
                f"failures{default}."
            )
        if SHAPE in self._names and self.weight and table.at[SHAPE, "worth"] < _PRECISION:
            lines.append(
                "These fleets differ so much, or say so little, that borrowing their β gains nothing."
            )
        between = " and ".join(
            f"{math.expm1(value):.0%} in {'β' if name == SHAPE else 'the level'}"
            for name, value in table["between"].items()
        )
        basis = "appear" if count > 1 else "cannot be compared when there is only one, so they are assumed"
        failures = sum(item.failures for label, item in self._earlier.items() if label not in self._odd)
        lines += [
            f"This rests on {plural(count, 'earlier fleet')} with {plural(failures, 'failure')}. Fleets "
            f"{basis} to differ by about {between}.",
            f"History has a weight of {100 * self.weight:g}%.",
        ]
        if self.weight < 1:
            lines[-1] += " The rest is vague, so that new data win if they disagree."
        if LEVEL in self._names:
            lines.append(
                "A fit restates the level for its own reference age and unit. A fleet with no stated unit is "
                "taken to share the others'."
            )
        else:
            lines.append(f"The level is not borrowed. If the machines are alike, {_level_option()} adds it.")
        if unfit := [label for label, item in self._earlier.items() if item.misfits]:
            lines.insert(
                len(table), f"But the process does not fit earlier fleet {listing(unfit)}: see below."
            )
        return [*lines, self.fleets, *self.notes]

    def _content(self) -> dict[str, Any]:
        names = ("table", "fleets", "weight", "shape_spread", "level_spread", "age", "unit", "seed")
        texts = {name: repr(prior) for name, prior in self.items()}
        misfits = {label: [misfit.kind for misfit in item.misfits] for label, item in self._earlier.items()}
        settings = {name: getattr(self, name) for name in names} | {"level": self.probability}
        return {"priors": texts, **settings, "misfit": misfits, "cautions": self.notes}


def _common_unit(earlier: dict[str, Earlier]) -> str | None:
    stated = [item.unit for item in earlier.values() if item.unit]
    differ = [conversion(unit, stated[0]) != 1 for unit in stated]
    if any(differ) and (blank := [label for label, item in earlier.items() if not item.unit]):
        raise DataError(
            f"The earlier fleets are in different units, and none is stated for {listing(blank)}. Give it "
            "when reading, as in unit='days'."
        )
    return stated[0] if stated else None


@contextmanager
def _naming(label: object) -> Iterator[None]:
    """Say which earlier fleet an error is about."""
    try:
        yield
    except DataError as error:
        raise DataError(f"Earlier fleet {label}: {error}") from None


def _summaries(sources: Mapping[Any, object], level: bool, seed: int) -> tuple[dict[str, Earlier], list[str]]:
    """Fit and sum up each earlier fleet, by its label. Return the notes too, and warn of a misfit."""
    fits, notes = {}, []
    found: dict[str, Earlier] = {}
    for label, source in sources.items():
        with _naming(label):
            fits[str(label)] = default_fit(source, seed)
    # The check often misses a spread of levels, so where one fleet of a family shows it, all are pooled.
    pool = any(systems_differ(post) for post, _ in fits.values())
    for label, (post, on_priors) in fits.items():
        with _naming(label):
            post, on_pooling = pooled(post, seed) if pool else (post, [])
            item, on_rest = summarise(post, level)
        for other, seen in found.items():
            if item.failures and seen.checksum == item.checksum:
                raise DataError(f"The earlier fleets {other} and {label} hold the same data. Give them once.")
        found[label] = item
        notes += [f"Earlier fleet {label}: {note}" for note in (*on_priors, *on_pooling, *on_rest)]
        if item.misfits:
            notes.append(
                f"Earlier fleet {label}: its process does not fit, since "
                f"{'; '.join(misfit.how for misfit in item.misfits)}. So the priors may mislead, and be "
                "worth less than they say. Leave it out, or give history a lower weight."
            )
            warn(notes[-1], stacklevel=3)
    return found, notes


def priors_from(
    earlier: Any,
    *,
    level: bool = False,
    weight: float = 0.8,
    shape_spread: float = 0.3,
    level_spread: float = 0.5,
    seed: int | None = None,
) -> History:
    """Make priors for a new fleet from earlier ones. Pass the result as ``priors=``.

    Parameters
    ----------
    earlier : Fleet or Posterior, or a list or a mapping of them
        A fleet is fitted with the power law. A mapping's keys name the fleets.
    level : bool
        Borrow how often a system fails, as well as β. That needs machines that are alike, and ages that
        measure the same thing.
    weight : float
        The probability, from 0 to 1, that the new fleet is one of the same family. The rest goes to a vague
        part, which takes over if the new data disagree.
    shape_spread, level_spread : float
        How far fleets may differ: the scale of a half-normal prior on the standard deviation, between
        fleets, of log β and of the log of the level. Several fleets update it; one cannot.
    seed : int, optional
        The same seed gives the same priors.

    Examples
    --------
    >>> import bayesrepair as br
    >>> earlier = br.simulate(br.PowerLaw(), {"beta": 2, "eta": 500}, end=[2000] * 8, seed=1)
    >>> new = br.simulate(br.PowerLaw(), {"beta": 2, "eta": 400}, end=[700] * 2, seed=2)
    >>> post = br.fit(new, priors=br.priors_from(earlier, seed=1), engine="exact", seed=1)
    """
    if not isinstance(level, bool | np.bool_):
        raise DataError(
            f"level says whether to borrow how often a system fails: True or False; got {level!r}."
        )
    if (weight := require.number("weight", weight)) > 1:
        raise DataError(f"weight must lie between 0 and 1, such as 0.8; got {weight:g}.")
    shape_spread = require.number("shape_spread", shape_spread, positive=True)
    level_spread, seed = require.number("level_spread", level_spread, positive=True), require.seed(seed)
    if not isinstance(earlier, Mapping):
        several = isinstance(earlier, Iterable) and not isinstance(earlier, str | pd.DataFrame)
        earlier = dict(enumerate(earlier if several else [earlier], 1))
    if not earlier:
        raise DataError("There is no earlier fleet. Give at least one.")
    found, notes = _summaries(earlier, level, seed)
    has_shape = any(item.failures for item in found.values() if item.beta is not None)
    names = tuple(name for name, wanted in ((SHAPE, has_shape), (LEVEL, level)) if wanted)
    if not names:
        raise EstimationError(
            "No earlier fleet has both failures and an estimate of β, so there is no shape to borrow. If the "
            f"machines are alike, {_level_option()} borrows how seldom they fail."
        )
    if level and (few := [label for label, item in found.items() if item.failures < _FEW]):
        notes.append(f"With under {_FEW} failures, the level is only roughly summed up for: {listing(few)}.")
    odd = tuple(list(found)[j] for j in outliers(*_shapes(found.values()), shape_spread, _PRECISION))
    if odd:
        notes.append(
            f"Left out, as their β is unlike all the others': {listing(odd)}. The vague part allows for such "
            "fleets."
        )
    unit = _common_unit(found) if level else None
    # Left unstated, a unit would later be taken for that of the new fleet.
    found = {label: replace(item, unit=item.unit or unit) for label, item in found.items()}
    age = float(np.median([item.age * conversion(item.unit, unit) for item in found.values()]))
    return History(weight, shape_spread, level_spread, age, unit, seed, tuple(notes), names, found, odd)
