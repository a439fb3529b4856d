"""Which failure modes to attack first."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._common import require
from bayesrepair._common.errors import listing, unknown
from bayesrepair._common.intervals import quantiles
from bayesrepair._common.text import estimate, percent, plural
from bayesrepair.data.fleet import records_of
from bayesrepair.decisions.forecasts import Forecast, describe, repairs_of
from bayesrepair.decisions.mode_split import ModeSplit
from bayesrepair.decisions.outages import Outages
from bayesrepair.decisions.repairs import Repairs, has_values, require_values
from bayesrepair.decisions.shared import Decision, labelled, provisos, share, wild_mean
from bayesrepair.decisions.spares import stock_by_mode
from bayesrepair.fits.predictor import Forecaster
from bayesrepair.processes.modes.by_mode import SURE
from bayesrepair.processes.modes.mode_shares import OTHER, labels_of

MEASURES = ("failures", "cost", "downtime")
_MOST_ROWS = 12
_CLEAR = 0.8  # the first mode leads clearly from this probability on


@dataclass(frozen=True, eq=False, repr=False)
class ModeRanking(Decision):
    """Failure modes, from the one expected to do most harm over a forecast's horizon.

    Attributes
    ----------
    by : str
        What they are ranked by: "failures", "cost" or "downtime".
    table : DataFrame
        For each mode: the failures `seen`; the expected `failures`, and `cost` and `downtime` where the data
        have them; the `median`, `lower` and `upper` of what is ranked; `p_first`, the probability that it
        turns out the worst; its pooled `beta`, and the classical `own_beta` of its failures alone;
        `p_growing`, the probability that its rate rises with age; and the `stock` of spares that is enough
        with probability `service_level`.
    draws : DataArray
        What is ranked, in each simulated future: (chain, draw, mode).
    growing, fading : tuple of str
        The modes whose rate rises, or falls, with a probability of 95% or more.
    unit : str or None
        That of the downtime.
    notes : tuple of str
        Cautions and assumptions.
    """

    by: str
    table: pd.DataFrame
    draws: xr.DataArray
    growing: tuple[str, ...]
    fading: tuple[str, ...]
    service_level: float
    unit: str | None
    level: float
    seed: int
    notes: tuple[str, ...]
    _repairs: Repairs

    @property
    def _source(self) -> Forecaster:
        return self._repairs.schedule.fit

    def _answer(self) -> str:
        first, table = self.table.iloc[0], self.table
        amount = estimate(first["median"], first["lower"], first["upper"], self.level)
        unit = f" {self.unit}" if self.by == "downtime" and self.unit else ""
        part = first[self.by] / max(table[self.by].clip(lower=0).sum(), 1e-300)
        answer = (
            f"By {self.by}, for {describe(self._repairs.schedule)}, {first.name!r} comes first of "
            f"{plural(len(table), 'mode')}: {amount}{unit}, or about {percent(part)} of the total."
        )
        if len(table) > 1:
            rival = table["p_first"].iloc[1:].idxmax()
            answer += f" The probability that it turns out the worst is {percent(first['p_first'])}"
            answer += (
                "."
                if first["p_first"] >= _CLEAR
                else f"; for {rival!r} it is {percent(table['p_first'][rival])}."
            )
        if first.name == OTHER and len(table) > 1:
            answer += f" The first named mode is {table.index[1]!r}."
        return answer

    def _trends(self) -> list[str]:
        if self.table["p_growing"].isna().all():
            return []
        growing = (
            f"Growing with age: {listing(self.growing)}." if self.growing else "No mode is clearly growing."
        )
        fading = f" Fading: {listing(self.fading)}." if self.fading else ""
        return [f"{growing}{fading} A mode is named here at a probability of {SURE:.0%} or more."]

    def _blocks(self) -> list[str | pd.DataFrame]:
        shown = self.table.head(_MOST_ROWS).drop(columns="median").dropna(axis=1, how="all")
        more = len(self.table) - len(shown)
        key = (
            f"lower and upper bound the {self.by} ({share(self.level)}), and stock is the spares that are "
            f"enough with probability {share(self.service_level)}."
        )
        return [
            self._answer(),
            *self._trends(),
            *provisos(self._source),
            *self.notes,
            f"In the table, {key}" + f" It leaves out the last {plural(more, 'mode')}." * bool(more),
            shown.round(dict.fromkeys(("p_first", "beta", "own_beta", "p_growing"), 2)),
        ]


def split_of(ranking: ModeRanking) -> ModeSplit:
    """Return the modes' fit."""
    return ranking._repairs.split


def _shapes(split: ModeSplit) -> dict[str, np.ndarray | float]:
    model, p = split.model, split.params
    if model is None or not model.shaped:
        return dict.fromkeys(("beta", "own_beta", "p_growing"), np.nan)
    return {
        "beta": np.median(p["mode_beta"], axis=0),
        "own_beta": model.record.own_betas,
        "p_growing": model.rising(p),
    }


def _other(repairs: Repairs) -> tuple[str, ...]:
    """Say what "other" holds."""
    split = repairs.split
    if OTHER not in split.names:
        return ()
    column = split.model.process.column if split.model else repairs.column or "mode"
    names = pd.Series(labels_of(repairs.fleet, column)[split.code == split.position(OTHER)], dtype=object)
    rare = names[(names != "") & (names.str.casefold() != OTHER)]
    parts = {
        "with a blank mode": (names == "").sum(),
        "recorded so": (names.str.casefold() == OTHER).sum(),
        f"of {plural(rare.nunique(), 'mode')} not kept apart ({listing(rare.unique(), 3)})": len(rare),
    }
    held = " and ".join(f"{plural(int(count), 'failure')} {what}" for what, count in parts.items() if count)
    unseen = " Its forecast takes in the modes that have yet to fail." * (split.coming is not None)
    return (f"{OTHER!r} holds {held}.{unseen}",) if held else ()


def rank_modes(
    future: Forecast, by: str = "failures", *, service_level: float = 0.95, column: str | None = None
) -> ModeRanking:
    """Rank the failure modes by what they will bring, say which are growing, and find the spares for each.

    A fit of `ByMode` has the modes. Any other fit, or the outlook, gives the total, which is shared out as
    a quick fit of `ByMode` expects.

    Parameters
    ----------
    future : Forecast
        What `forecast` returned. Its level and seed are used.
    by : {"failures", "cost", "downtime"}
        What to rank by. Downtime is that which each mode's failures add, even past the horizon's end.
    service_level : float
        The probability that a mode's stock is enough, at one spare a failure.
    column : {"mode", "component"}, optional
        Which column names the modes, if not the fit's own. "component" ranks the parts.

    Examples
    --------
    >>> import bayesrepair as br
    >>> post = br.fit(br.datasets.load("pump_orders"), br.ByMode(br.PowerLaw()), engine="exact", seed=1)
    >>> br.rank_modes(br.forecast(post, horizon=365, seed=1), by="cost").growing
    ('bearing',)
    """
    if by not in MEASURES:
        raise unknown("measure", by, MEASURES)
    repairs, service_level = repairs_of(future), require.probability("service_level", service_level)
    repairs = repairs if column is None else replace(repairs, column=column)
    split, outages = repairs.split, Outages.of(repairs.fleet)
    values = {"cost": records_of(repairs.fleet).failures.cost, "downtime": outages.added}
    notes = (*future.notes, *_other(repairs))
    if by in values:
        require_values(values[by], by)
        notes += repairs.notes(values[by], by, outages.unit if by == "downtime" else None, by_mode=True)
    draws = {"failures": repairs.mode_counts.sum(axis=1)} | {
        kind: np.column_stack([part.sum(axis=1) for part in repairs.by_mode(known, kind)])
        for kind, known in values.items()
        if has_values(known)
    }
    ranked = draws[by]
    worst = ranked == ranked.max(axis=1, keepdims=True)
    table = pd.DataFrame(
        {"seen": np.bincount(split.code, minlength=len(split.names))}
        | {kind: x.mean(axis=0) for kind, x in draws.items()}
        | dict(zip(("median", "lower", "upper"), quantiles(ranked, future.level, whole=True), strict=True))
        | {"p_first": (worst / worst.sum(axis=1, keepdims=True)).mean(axis=0)}
        | _shapes(split)
        | {"stock": stock_by_mode(repairs, service_level)},
        index=pd.Index(split.names, name="mode"),
    ).sort_values(by, ascending=False, kind="stable")
    return ModeRanking(
        by,
        table,
        labelled(repairs.schedule.fit, ranked, by, mode=np.array(split.names, dtype=object)),
        tuple(table.index[table["p_growing"] >= SURE]),
        tuple(table.index[table["p_growing"] <= 1 - SURE]),
        service_level,
        outages.unit,
        future.level,
        future.seed,
        notes + wild_mean(draws["failures"].sum(axis=1), "The order of the modes", least=100),
        repairs,
    )
