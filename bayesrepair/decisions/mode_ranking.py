"""Which failure modes to attack first."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesrepair._common import require
from bayesrepair._common.errors import listing, unknown
from bayesrepair._common.intervals import quantiles
from bayesrepair._common.text import estimate, percent, plural
from bayesrepair.decisions.forecasts import Forecast, describe, repairs_of
from bayesrepair.decisions.mode_curves import ModeCurves
from bayesrepair.decisions.mode_split import Modes
from bayesrepair.decisions.repair_model import require_values
from bayesrepair.decisions.repairs import MEASURES, Repairs, has_values
from bayesrepair.decisions.shared import MOST_ROWS, Decision, labelled, provisos, share, wild_mean
from bayesrepair.decisions.spares import stock_by_mode
from bayesrepair.fits.predictor import Forecaster
from bayesrepair.processes.modes.by_mode import SURE
from bayesrepair.processes.modes.mode_shares import OTHER, labels_of

_CLEAR = 0.8  # the first mode leads clearly from this probability on


@dataclass(frozen=True, eq=False, repr=False)
class ModeRanking(Decision):
    """Failure modes, from the one expected to do most harm over a forecast's horizon.

    "other" is no one mode, so it comes last, and has no `p_first`.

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
        parts = table[self.by] / max(table[self.by].clip(lower=0).sum(), 1e-300)
        if first.name == OTHER:
            return f"No named mode has failed more than once, so every failure counts as {OTHER!r}."
        answer = (
            f"By {self.by}, for {describe(self._repairs.schedule)}, {first.name!r} comes first of "
            f"{plural(len(table), 'mode')}: {amount}{unit}, or about {percent(parts.iloc[0])} of the total."
        )
        if table["p_first"].count() > 1:
            rival = table["p_first"].iloc[1:].idxmax()
            answer += f" The probability that it turns out the worst is {percent(first['p_first'])}"
            if first["p_first"] < _CLEAR:
                answer += f"; for {rival!r} it is {percent(table['p_first'][rival])}"
            answer += "."
        if parts.get(OTHER, 0) > parts.iloc[0]:
            answer += f" More, {percent(parts[OTHER])}, belongs to no mode that is kept apart."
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
        shown = self.table.head(MOST_ROWS).drop(columns="median").dropna(axis=1, how="all")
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
            f"In the table, {key}" + (f" It leaves out the last {plural(more, 'mode')}." if more else ""),
            shown.round(dict.fromkeys(("p_first", "beta", "own_beta", "p_growing"), 2)),
        ]


def fit_curves(ranking: ModeRanking) -> ModeCurves | None:
    """Return the curves against age that a ranking's trends come from."""
    return ModeCurves.of(ranking._source, ranking._repairs.modes)


def _other(modes: Modes) -> tuple[str, ...]:
    """Say what "other" holds."""
    if OTHER not in modes.names:
        return ()
    names = pd.Series(labels_of(modes.fleet, modes.column)[modes.code == modes.position(OTHER)], dtype=object)
    rare = names[(names != "") & (names.str.casefold() != OTHER)]
    parts = {
        "with a blank mode": (names == "").sum(),
        "recorded so": (names.str.casefold() == OTHER).sum(),
        f"of {plural(rare.nunique(), 'mode')} not kept apart ({listing(rare.unique(), 3)})": len(rare),
    }
    held = " and ".join(f"{plural(int(count), 'failure')} {what}" for what, count in parts.items() if count)
    unseen = "" if modes.rare() is None else " Its forecast takes in the modes that have yet to fail."
    return (f"{OTHER!r} holds {held}.{unseen}",) if held else ()


def _p_first(draws: np.ndarray, named: np.ndarray) -> np.ndarray:
    """Return the probability that each of the `named` modes is the worst of them, from draws (D, K)."""
    chances = np.full(len(named), np.nan)
    if named.any():
        worst = draws[:, named] == draws[:, named].max(axis=1, keepdims=True)
        chances[named] = (1 / worst.sum(axis=1)) @ worst / len(worst)
    return chances


def rank_modes(
    future: Forecast, by: str = "failures", *, service_level: float = 0.95, column: str | None = None
) -> ModeRanking:
    """Rank the failure modes by what they will bring, say which are growing, and find the spares for each.

    A fit of `ByMode` has the modes. The outlook, or any other fit, gives the total, which is shared out by
    the record's recent shares. The order does not depend on the forecast's seed.

    Parameters
    ----------
    future : Forecast
        What `forecast` returned. Its level and seed are used.
    by : {"failures", "cost", "downtime"}
        What to rank by. Where every cost or downtime on record is 0, failures take its place.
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
    modes = repairs.modes.require()
    notes = (*future.notes, *_other(modes))
    if by != "failures":
        require_values(repairs.recorded(by), by)
        if np.nan_to_num(repairs.recorded(by)).any():
            notes += repairs.model(by).notes
        else:
            notes += (f"Every {by} on record is 0, so the modes are ranked by failures.",)
            by = "failures"
    measures = ["failures", *(name for name in MEASURES[1:] if has_values(repairs.recorded(name)))]
    expected = {name: repairs.expected_by(name, "mode") for name in measures}
    on_calendar = "downtime" in measures and repairs.outages.clock == "calendar"
    repairs.add_up({"failures", by, "downtime"} if on_calendar else {"failures", by})
    if on_calendar and expected["downtime"].any():
        # The formula counts whole repairs. The futures tell how much of them falls within the horizon.
        expected["downtime"] *= (
            repairs.sums("downtime", "mode").sum(axis=1).mean() / expected["downtime"].sum()
        )
    ranked, named = repairs.sums(by, "mode"), np.array(modes.names) != OTHER
    curves = ModeCurves.of(repairs.schedule.fit, modes)
    table = pd.DataFrame(
        {"seen": modes.counts}
        | expected
        | dict(zip(("median", "lower", "upper"), quantiles(ranked, future.level, whole=True), strict=True))
        | {"p_first": _p_first(ranked, named)}
        | (curves.shapes if curves else dict.fromkeys(("beta", "own_beta", "p_growing"), np.nan))
        | {"stock": stock_by_mode(repairs, service_level)},
        index=pd.Index(modes.names, name="mode"),
    ).iloc[np.lexsort((-expected[by], ~named))]
    return ModeRanking(
        by,
        table,
        labelled(repairs.schedule.fit, ranked, by, mode=np.array(modes.names, dtype=object)),
        tuple(table.index[table["p_growing"] >= SURE]),
        tuple(table.index[table["p_growing"] <= 1 - SURE]),
        service_level,
        repairs.outages.unit,
        future.level,
        future.seed,
        notes + wild_mean(repairs.counts.sum(axis=1), "The order of the modes", least=100),
        repairs,
    )
