"""From one fleet's checks to its alerts, in words, and its control chart."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from bayesrepair._common.limits import LARGE_FLEET
from bayesrepair._common.text import capitalised, figure, plural
from bayesrepair.data.fleet import Fleet
from bayesrepair.decisions.shared import span
from bayesrepair.outlook.result import outlook
from bayesrepair.outlook.rounding import spread_out
from bayesrepair.processes.modes.mode_shares import has_modes
from bayesrepair.studies.monitor.dear_repairs import dear_repairs
from bayesrepair.studies.monitor.latest import Latest
from bayesrepair.studies.monitor.period import STEPS_IN_PERIOD, Period
from bayesrepair.studies.monitor.rises import CusumSteps, closing_failures, cusum, dispersion

_COLUMNS = ["system", "mode", "observed", "expected"]


@dataclass(frozen=True)
class Watch:
    """The settings that all groups share. `whole` is the word for all the systems."""

    period: Period
    soon: float
    false_alarms: float
    covariates: list[str]
    size: str | None
    seed: int
    whole: str = "fleet"


class _Check(NamedTuple):
    """A kind of alert, its share of the false alarms against those of the other checks, and its rows."""

    kind: str
    share: float
    rows: pd.DataFrame


def _checks(latest: Latest, steps: CusumSteps) -> list[_Check]:
    """Return the checks that the record allows. The first two are the fleet's count and its CUSUM."""
    several, modes = latest.whole.n_systems > 1, has_modes(latest.case.past)
    checks = [_Check("failures", 6, latest.fleet()), _Check("rise", 3, steps.whole())]
    if several:
        checks += [_Check("failures", 4, latest.systems()), _Check("rise", 1, steps.systems())]
    if modes:
        checks += [_Check("failures", 2, latest.modes()), _Check("rise", 1, steps.modes())]
    if several and modes:
        checks.append(_Check("failures", 2, latest.pairs()))
    return checks + [_Check(name, 1, dear_repairs(latest, name)) for name in latest.amounts]


def _words(row: Any, latest: Latest, watch: Watch) -> str:
    """Say what came, and what was expected."""
    fleet, expected = latest.whole, figure(row.expected, 2)
    who = f"the {watch.whole}" if pd.isna(row.system) else f"system {row.system}"
    failures = plural(round(row.failures if row.kind in latest.amounts else row.observed), "failure")
    had = f"{who} had {failures}" + ("" if pd.isna(row.mode) else f" of mode {row.mode!r}")
    if row.kind == "failures":
        return f"{capitalised(had)}, against {expected} expected."
    if row.kind in latest.amounts:
        unit = latest.repairs.outages.unit if row.kind == "downtime" else None
        amount = f"{figure(row.observed)} {unit or ''}".rstrip()
        lead = "Dear repairs" if row.kind == "cost" else "Long repairs"
        return f"{lead}: {had} with a {row.kind} of {amount}, against {expected} for so many."
    about = "about " if row.kind == "rise" else ""
    when = (
        f"since {about}{row.since:%Y-%m-%d}"
        if watch.period.seconds
        else f"in the last {span(-row.since, fleet)}"
    )
    if row.kind == "rise":
        return f"A lasting rise: {had} {when}, against {expected} at the earlier rate."
    soon = span(watch.soon, fleet, 2)
    return f"Repeats: {when}, {had} within {soon} of the one before, against {expected} by chance."


def _history(latest: Latest, steps: CusumSteps, width: int, limit: float, alarm: float) -> pd.DataFrame:
    """Return the control chart, in periods of `width` steps.

    `limit` and `alarm` are the false alarms that are allowed to the fleet's count, and to its CUSUM.
    """
    count, base = steps.totals
    evidence = [cusum(count[:, :i], base[:, :i])[0] for i in range(width, count.shape[1] + 1, width)]
    values = np.array([x.max() for x in evidence]).clip(0) / -np.log(alarm)
    # The usual rate is that before any rise.
    before = slice(evidence[-1].argmax() if values[-1] >= 1 else -width)
    usual = base[0] * count[0, before].sum() / max(base[0, before].sum(), 1e-300)
    seen, usual = (x.reshape(-1, width).sum(axis=1)[:-1] for x in (count, usual))
    # The square root of a Poisson count is nearly normal, with a variance of a quarter.
    spread = np.sqrt(dispersion(count[:, :-width], base[:, :-width])) / 2
    upper = np.where(usual > 0, (np.sqrt(usual) - special.ndtri(limit) * spread) ** 2, 0)
    return pd.DataFrame(
        {
            "start": steps.shown[:-1:width],
            "end": steps.shown[width::width],
            "observed": np.r_[seen, latest.totals[0]],
            "expected": np.r_[usual, latest.totals[1]],
            "limit": np.r_[upper, np.quantile(latest.repairs.counts, 1 - limit)],
            "cusum": values,
        }
    )


def _notes(latest: Latest, steps: CusumSteps, width: int) -> list[str]:
    """Return the outlook's notes, and say what the period's totals leave out."""
    notes, failures = list(latest.futures.notes), latest.totals[0]
    for name, values in latest.amounts.items():
        if blank := failures - np.count_nonzero(~np.isnan(values)):
            notes.append(
                f"No {name} is recorded for {blank:,} of the period's {plural(failures, 'failure')}. Its "
                f"{name} leaves those out, but the expected {name} is that of all failures."
            )
    if "downtime" in latest.amounts:
        outages, later = latest.outages, latest.case.later
        if overlap := np.nansum((outages.length - outages.added)[later]):
            amount = f"{figure(overlap)} {outages.unit or ''}".rstrip()
            notes.append(f"Outages that overlap count once, which takes {amount} off the period's downtime.")
    if closing := closing_failures(latest.whole).sum():
        notes.append(
            f"The failure that ends a record was bound to come, and is not judged ({closing:,} in all)."
        )
    if (unjudged := round(steps.totals[0][0, -width:].sum() - failures)) > 0:
        notes.append(
            f"Only the CUSUM counts {plural(unjudged, 'failure')} of this period, as no forecast covers a "
            "new system, the time after an overhaul or gap, part of a count, or a failure that ends a record."
        )
    elif unjudged < 0:
        notes.append("The period begins earlier than asked, since a count cannot be split.")
    return notes


def _said_once(alerts: pd.DataFrame, latest_step: int) -> pd.DataFrame:
    """Drop a rise that the latest count shows, and the fleet's dear repairs if they are one part's."""
    new = alerts[alerts["kind"].isin(["failures", "rise"]) & (alerts["start"] >= latest_step)].sort_values(
        "kind"
    )
    dear = alerts[alerts["kind"].isin(["cost", "downtime"])]
    of_fleet = dear["system"].isna() & dear["mode"].isna()
    again = dear.index[of_fleet & dear.duplicated(["kind", "observed"], keep=False)]
    return alerts.drop([*new.index[new.duplicated(["system", "mode"])], *again])


def watch_over(fleet: Fleet, watch: Watch) -> tuple[list[pd.DataFrame], list[str]]:
    """Return the `alerts`, `table`, `history` and `repeats` of a `Monitor`, and its notes."""
    # Failures that are dated by the month must fall inside their month, or a cut would miss them.
    smooth, width = spread_out(fleet), watch.period.steps
    known, edges, shown = watch.period.cut(smooth)
    draws = 1000 if fleet.n_systems > LARGE_FLEET else 4000
    view = outlook(known.past, covariates=watch.covariates, size=watch.size, draws=draws, seed=watch.seed)
    # The time before the failure that ends an undated record is in the past, and that failure is not. So the
    # past's rate is too low by that share, which a longer period makes up for.
    missing = closing_failures(smooth).sum() / max(known.past.n_failures, 1)
    latest = Latest.of(smooth, replace(known, horizon=known.horizon * (1 + missing)), view)
    steps, count = CusumSteps(smooth, latest.futures, edges, shown), len(edges) - 1
    # The steps at which the latest period begins, and the search for repeats: about the last third of them.
    begins = count - width
    repeats_from = min(count - min(len(edges) // 3, STEPS_IN_PERIOD), begins)
    repeats, listed = replace(steps, fleet=fleet).repeats(repeats_from, begins, watch.soon)
    checks = [*_checks(latest, steps), _Check("repeats", 1, repeats)]

    # This is Bonferroni's correction, with weights.
    shares = np.array([check.share for check in checks]) / sum(check.share for check in checks)
    tables = (x.rows.assign(kind=x.kind, share=share) for x, share in zip(checks, shares, strict=True))
    rows = pd.concat(tables, ignore_index=True)
    rows[["system", "mode"]] = rows.reindex(columns=["system", "mode"]).astype(object)
    rows["p"] /= rows["weight"] * rows["share"]
    rows["start"] = rows["start"].fillna(begins).astype(int)
    rows["since"] = shown[rows["start"]]
    if fleet.n_systems == 1:
        rows = rows[rows["system"].isna()]

    alerts = rows[(rows["p"] <= watch.false_alarms) & (rows["observed"] > rows["expected"])]
    alerts = _said_once(alerts, begins).sort_values("p", kind="stable")
    alerts["words"] = pd.Series([_words(x, latest, watch) for x in alerts.itertuples()], alerts.index, object)
    flagged = alerts["system"][alerts["kind"] == "repeats"]
    amounts = [column for name in latest.amounts for column in (name, f"expected_{name}")]
    return [
        alerts[[*_COLUMNS, "kind", "since", "p", "words"]],
        rows.loc[rows["kind"] == "failures", _COLUMNS + amounts].astype({"observed": int}),
        _history(latest, steps, width, *(watch.false_alarms * shares[:2])),
        listed[listed["system"].isin(flagged) | flagged.isna().any()],
    ], _notes(latest, steps, width)
