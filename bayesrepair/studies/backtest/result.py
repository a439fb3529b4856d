"""What a back-test found."""

from dataclasses import dataclass, field

import pandas as pd

from bayesrepair._common.results import Result
from bayesrepair._common.text import figure, percent, plural
from bayesrepair.data.fleet import Fleet, headline

_MOST_ROWS = 12
_CLEAR = 1.25  # a score must be this many times another before a few cuts are said to favour either


def _apart(spans: pd.DataFrame) -> int:
    """Return the greatest number of forecast spans that do not overlap."""
    count, reached = 0, 0.0
    for seen, until in spans.sort_values("until")[["seen", "until"]].to_numpy():
        if seen >= reached - 1e-9:
            count, reached = count + 1, until
    return count


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """Forecasts of a fleet's total failures from several cuts of its record, beside what happened.

    Attributes
    ----------
    table : DataFrame
        A row for each method, the best first. `held` is the share of its intervals that held the total, and
        `held_50` that of its 50% intervals. `score` is its mean error on the log scale, where lower is
        better, and `width` that of its intervals. `gain` says how much better than running time alone it
        shared the failures among systems, in nats a failure, and `caught` is the share of them that fell
        on the 5% of the fleet that it ranked worst. `cuts` counts its forecasts.
    forecasts : DataFrame
        A row for each `cut` and `method`: the shares of the record `seen` and forecast `until`, with their
        `start` and `end` dates if it has any, the failures `fitted` and `actual`, the forecast's `median`,
        `lower` and `upper`, and the figures above. `ratio` is `caught` over the share that was forecast.
    level : float
        The probability of the intervals.
    seed : int
        The seed that repeats the back-test.
    notes : tuple of str
        Cuts that were left out, and fits that failed.
    ok : bool
        False if a posterior failed its diagnostics.
    parts : DataFrame
        `held`, `score` and `cuts` for each `part` that was asked for and each `method`.
    """

    fleet: Fleet
    table: pd.DataFrame
    forecasts: pd.DataFrame
    level: float
    seed: int
    notes: tuple[str, ...]
    ok: bool
    parts: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def _cuts(self) -> pd.DataFrame:
        return self.forecasts.groupby("cut").first()

    def _verdict(self) -> str:
        table, cuts = self.table, len(self._cuts)
        whole = table[table["cuts"] == table["cuts"].max()]
        best, score = whole.index[0], whole["score"]
        held = ", ".join(
            f"{name} {round(row.held * row.cuts)} of {row.cuts:g}"
            for name, row in table.dropna(subset="held").iterrows()
        )
        said = f"Over {plural(cuts, 'cut')}, {best} scored best ({figure(score[best], 2)})."
        if near := list(score.index[1:][score.iloc[1:] < _CLEAR * score[best]]):
            said += f" Its lead over {' and '.join(near)} is too small to choose by score alone."
        return f"{said} The {100 * self.level:g}% intervals that held the total: {held}."

    def _caution(self) -> str:
        apart = _apart(self._cuts)
        return (
            "A few cuts prove little. These share one record, and amount to about "
            f"{plural(apart, 'separate trial')}: a method that holds only half the time would pass with "
            f"probability {percent(0.5**apart)}, and an honest one would miss at least once with probability "
            f"{percent(1 - self.level**apart)}. Take repeated misses as a warning, but do not choose a "
            "method by a small lead."
        )

    def _side_by_side(self) -> pd.DataFrame:
        cuts, rows = self._cuts, self.forecasts
        cells = pd.Series(
            [f"{figure(r.lower)} to {figure(r.upper)}{' ' if r.held else '*'}" for r in rows.itertuples()],
            rows.index,
        )
        answered = self.table.index[self.table["cuts"] > 0]
        shown = pd.concat([cuts["actual"], cells.unstack("method", fill_value="")[answered]], axis=1)
        return shown.set_axis(pd.Index(span_names(self)))

    def _blocks(self) -> list[str | pd.DataFrame]:
        blocks: list[str | pd.DataFrame] = [
            f"Back-test on {headline(self.fleet)}",
            self._verdict(),
            self.table.dropna(axis=1, how="all").round(3).rename_axis(None) + 0,
            "A lower score is better: a forecast that is sure of itself and 10% out scores 0.1.",
        ]
        if self.table["caught"].notna().any():
            blocks.append(
                "caught is the share of the failures that fell on the 5% of the fleet ranked worst."
            )
        if len(self.parts):
            blocks += ["The parts of each forecast:", self.parts.round(3)]
        if len(self._cuts) <= _MOST_ROWS:
            blocks += [
                "The failures in each part of the record, and each forecast (* missed):",
                self._side_by_side(),
            ]
        return [*blocks, self._caution(), *self.notes]


def span_names(result: Backtest) -> list[str]:
    """Name the part of the record that was forecast from each cut."""
    cuts = result._cuts
    if "start" in cuts:
        return [f"{a:%Y-%m-%d} to {b:%Y-%m-%d}" for a, b in zip(cuts["start"], cuts["end"], strict=True)]
    return [f"{a:.0%} to {b:.0%}" for a, b in zip(cuts["seen"], cuts["until"], strict=True)]
