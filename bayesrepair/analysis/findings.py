"""The five answers, in plain words. In each, the first sentence is the answer and the others support it."""

import re
import shlex
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayesrepair._common.errors import listing
from bayesrepair._common.intervals import quantiles, stated
from bayesrepair._common.limits import LARGE_FLEET
from bayesrepair._common.notes import Note, Weight, weighty
from bayesrepair._common.text import estimate, figure, joined, percent, percents, plural
from bayesrepair.analysis.evidence import Judged, n_modes
from bayesrepair.analysis.period import ended_early
from bayesrepair.data.ages import has_dates
from bayesrepair.data.fleet import Fleet
from bayesrepair.decisions.forecasts import describe
from bayesrepair.decisions.repairs import has_values
from bayesrepair.decisions.shared import share
from bayesrepair.outlook.attributes import as_labels
from bayesrepair.outlook.effects import VINTAGE
from bayesrepair.outlook.result import options_of

SURE, _LEANING = 0.9, 0.8
_PRIOR_MATTERS = 0.15
_MOST_NAMED = 3
SETTLE_DOUBTS = "Have the doubts about the data settled before you act on any figure."
_STATUS = re.compile(r"status|zustand|statut|estado|lifecycle|disposition", re.IGNORECASE)
_MISFITS = {
    "shape": "the rate has had ups and downs",
    "systems": "the systems differ",
    "clusters": "failures come in clusters",
    "regular": "failures come too regularly to be chance",
    "retirement": "the worst systems left the record first",
}


def _direction(rising: float) -> int:
    """Return 1 for worse, -1 for better, and 0 where neither is clear."""
    return int(rising >= _LEANING) - int(rising <= 1 - _LEANING)


def _getting(rising: float) -> str:
    sure = max(rising, 1 - rising)
    word = "almost certainly" if sure > 0.995 else "probably" if round(sure, 2) >= SURE else "possibly"
    return f"{word} getting {'worse' if rising > 0.5 else 'better'}"


def verdict(found: Judged, subject: str = "It") -> str:
    """Say whether `subject` is getting worse: one answer, or where they differ both, with age and lately."""
    if not found.fleet.n_failures:
        return "The data cannot tell, since no failure was seen."
    if found.evidence.posterior.trend().between_systems:
        return "The data cannot tell."
    age, lately = _direction(found.with_age), 1 if found.surge else _direction(found.lately)
    # A slow trend with age hardly shows in the latest rate, which is then no second answer.
    if age == lately or not (lately or found.rough):
        surest = max(found.with_age, found.lately) if found.surge else found.rising
        return f"{subject} is {_getting(surest)}." if age else "The data show no clear change."
    recent = f"{subject} is {_getting(found.lately)} lately" if lately else "There is no clear change lately"
    recent = f"{subject} has got worse lately" if found.surge else recent
    if not age:
        return f"{recent}, with no clear trend with age."
    if found.rough:
        return f"{recent}, though the whole record leans {'worse' if age > 0 else 'better'} with age."
    return f"{recent}, though with age it is {_getting(found.with_age)}."


def _false_fall(found: Judged) -> list[str]:
    """Return a caution if a fall in the rate may come from systems that have gone."""
    if found.leavers and min(_direction(found.lately), _direction(found.with_age)) < 0:
        return ["The fall may only mean that some systems have left the fleet, as their orders have stopped."]
    return []


def money(amount: float, fleet: Fleet) -> str:
    """Write a forecast cost to three figures, with the currency if that is known."""
    number, sign = figure(float(f"{amount:.3g}")), fleet.currency or ""
    return f"{number} {sign}" if sign[-1:].isalpha() else sign + number


def worsening(found: Judged) -> Iterator[str]:
    """Say whether the fleet is getting worse."""
    post, level = found.evidence.posterior, found.evidence.level
    if not found.fleet.n_failures:
        yield verdict(found)
        return
    if post.trend().between_systems:
        yield f"{verdict(found)} {post.trend()!r}"
        return
    age = f"The probability that the failure rate is rising with age is {percent(found.with_age)}."
    recent = (
        f"The failure rate now is {stated(found.change, level)} times that of the record so far, so the "
        f"probability that it is higher is {percent(found.lately)}."
    )
    grounds = recent if found.rough else age
    if (surge := found.surge) and (watch := found.evidence.monitor):
        # The words of a rise say since when, and those of one bad period do not.
        grounds = surge.words if surge.kind == "rise" else f"{surge.words} That was in {watch.period}."
    yield f"{verdict(found)} {grounds}"
    lately, with_age = _direction(found.lately), _direction(found.with_age)
    curve = "One curve through the whole record" if found.rough else "The fitted curve"
    if found.evidence.pooled:
        curve += ", with a level for each system,"
    meaning = "where 1 is a steady rate and more than 1 a rising one"
    said = f"{curve} has β = {estimate(*found.beta, level)}, {meaning}."
    if found.rough:
        against = with_age * (1 if found.surge else lately) < 0
        why = (
            "points the other way, but does not follow the recent past"
            if against
            else "is only a rough guide"
        )
        said += f" That {why}."
    yield said
    if any(item.kind == "retirement" for item in found.misfits):
        yield "The worst systems left first, so those that remain may be ageing faster than this shows."
    if found.surge and not found.rough:
        yield age
    yield from _false_fall(found)
    if found.surge and lately <= 0:
        yield (
            "That rise is measured from the recent past. Against the whole record, the rate now is "
            f"{stated(found.change, level)} times as high."
        )
    elif (found.rough and found.surge) or (not found.rough and lately not in (0, with_age)):
        yield recent  # the first sentence had other grounds


def coming(found: Judged) -> Iterator[str]:
    """Say what the next period brings."""
    evidence, level = found.evidence, found.evidence.level
    median, lower, upper = quantiles(evidence.forecast.total.values.ravel(), level, whole=True)
    count = f"{estimate(median, lower, upper, level)} failures for {describe(found.schedule)}"
    if found.all_retired:
        yield f"Nothing: every system is retired. Had they run on, the forecast would be {count}."
        return
    yield f"Expect {count}."
    if found.misleads and found.short_records_lead:
        yield (
            "That is more than the rate above suggests. The rate counts each system by the length of its "
            "record, and those with short records are now failing most."
        )
    if evidence.budget:
        cost, least, most = (
            money(x, found.fleet) for x in quantiles(evidence.budget.draws.values.ravel(), level)
        )
        yield (
            f"The repairs will cost about {cost} ({share(level)}: {least} to {most}). A budget of "
            f"{money(evidence.budget.amount, found.fleet)} is enough with probability {share(level)}."
        )
    if evidence.availability:
        up, lowest, highest = percents(*quantiles(evidence.availability.draws.values.ravel(), level))
        yield f"Availability will be about {up} ({share(level)}: {lowest} to {highest})."
    if np.ptp(factor := evidence.outlook.season_table()["median"]) > 0:
        yield (
            f"Failures follow the seasons: {factor.idxmax()} has {factor.max():.2g} times the year's "
            f"mean rate, and {factor.idxmin()} {factor.min():.2g} times."
        )


def _worst(found: Judged) -> pd.DataFrame:
    """Return the systems in service that clearly fail more than others, the worst first."""
    # Narrower intervals must not lower the bar for "clearly".
    now = found.systems if found.evidence.level >= SURE else found.systems_at(SURE)
    if found.systems_differ and len(worst := now.query("lower > 1 and failures > 0")):
        return worst
    return found.outliers[found.outliers.index.isin(now.query("median > 1").index)]


def _first(named: list[str]) -> str:
    """List the first few of a sentence's systems, and count the rest."""
    more = [f"{len(named) - _MOST_NAMED:,} more"] if len(named) > _MOST_NAMED else []
    return joined([*named[:_MOST_NAMED], *more])


def _systems(found: Judged) -> str:
    if not found.systems_differ and found.outliers.empty:
        return "No system stands out in its number of failures by more than chance can explain."
    if (worst := _worst(found)).empty:
        return "The systems have differed, but none in service is clearly worse than the average now."
    if "median" in worst:
        named = [f"{name!r} ({figure(x, 2)} times)" for name, x in worst["median"].items()]
        said = "These systems fail" if len(named) > 1 else "One system fails"
        said = "The only system in service fails" if len(found.systems) == 1 else said
        said += " clearly more often than an average one of the same age"
        if found.size:
            said += f", for each unit of {found.size}"
    else:
        named = [f"{x.Index!r} ({x.failures:,}, against {figure(x.due, 2)})" for x in worst.itertuples()]
        said = "These systems have" if len(named) > 1 else "One system has"
        said += " had more failures than chance can explain, even in a fleet of this size"
    return f"{said}: {_first(named)}."


def _dear(found: Judged) -> dict[str, pd.DataFrame]:
    """Return the systems that stand out by "cost" and by "downtime", where any do."""
    known = {"cost": found.evidence.budget, "downtime": found.evidence.availability}
    return {name: table for name, part in known.items() if part and len(table := found.dear(name))}


def _alerts(found: Judged) -> Iterator[str]:
    if (watch := found.evidence.monitor) is None:
        return
    said = [words for words in watch.alerts["words"] if not found.surge or words != found.surge.words]
    if said:
        first = f", of which these are the first {_MOST_NAMED}" if len(said) > _MOST_NAMED else ""
        count = plural(len(said), "other alert" if found.surge else "alert")
        yield f"A check of {watch.period} gives {count}{first}."
        yield from said[:_MOST_NAMED]
    else:
        yield f"A check of {watch.period} gives no {'other ' if found.surge else ''}alert."


def _attributes(found: Judged) -> Iterator[str]:
    """Name the attributes that go with the rate, but none that is likely to be a result of failing."""
    table, columns = found.evidence.outlook.attributes, found.fleet.covariates.rename(columns=str)
    mattered = table["ratio"][table["mattered"].astype(bool) & (table.index != found.size)]
    named = [
        f"{'how old a system is for its fleet' if name == VINTAGE else name} (a factor of {figure(ratio, 2)})"
        for name, ratio in mattered.items()
        # A status is set after the event, and a field of the repair orders is mostly blank.
        if name not in columns or not (_STATUS.search(name) or np.mean(as_labels(columns[name]) == "") > 0.5)
    ]
    if named:
        yield f"Failure rates differ with {_first(named)}, which need not be the cause."


def attention(found: Judged) -> Iterator[str]:
    """Name the systems and the modes that deserve attention, and give the monitor's alerts."""
    if found.all_retired:
        return
    if found.fleet.n_systems > 1 and found.fleet.n_failures:
        yield _systems(found)
    for measure, table in _dear(found).items():
        named = [
            f"{name!r} ({figure(ratio, 2)} times the usual, and {percent(part)} of the coming {measure})"
            for name, ratio, part in table.itertuples()
        ]
        yield f"Repairs clearly {'cost more' if measure == 'cost' else 'take longer'} on {_first(named)}."
    yield from _alerts(found)
    yield from _attributes(found)
    if ranking := found.evidence.modes:
        table = ranking.table
        parts = table[ranking.by].clip(lower=0) / max(table[ranking.by].clip(lower=0).sum(), 1e-300)
        other, parts = parts.get("other", 0), parts.drop("other", errors="ignore")
        if parts.empty:
            return
        named = [f"{name!r} ({percent(part)})" for name, part in parts.head(_MOST_NAMED).items()]
        whole = f"the coming {ranking.by}{', among the named modes' if other > parts.iloc[0] else ''}"
        if table["p_first"].iloc[0] >= _LEANING:
            yield f"The mode {named[0]} has clearly the largest share of {whole}."
        elif parts.iloc[0] > 0.5:
            yield f"The mode {named[0]} has the largest expected share of {whole}."
        else:
            yield f"No mode is sure to lead. {joined(named)} have the largest shares of {whole}."
        # A mode's trend is that of one curve, and so misleads where the fleet's does.
        if ranking.growing and not found.rough and not found.evidence.posterior.trend().between_systems:
            yield (
                "Whatever the total does, these modes are growing with age: "
                f"{listing(map(repr, ranking.growing), _MOST_NAMED)}."
            )


def _checks(found: Judged) -> str:
    post = found.evidence.posterior
    if not found.evidence.ok:
        fault = " ".join(post.diagnostics.problems) or "It disagrees with maximum likelihood."
        return f"Do not rely on β: its computation failed a check. {fault}"
    if found.misfits:
        reasons = joined([_MISFITS.get(item.kind, item.how) for item in found.misfits])
        so = "The forecast does not rest on it." if found.misleads else "So its intervals may be too wide."
        return f"One curve does not fit, because {reasons}. {so}"
    if found.fleet.n_failures < 30:
        return f"With {plural(found.fleet.n_failures, 'failure')}, the data could hardly show a wrong model."
    other = "" if found.outliers.empty else "other "
    return f"A quick check finds no {other}departure of the data from the fitted curve."


def _too_narrow(found: Judged) -> bool:
    """Say whether the back-test's intervals missed more than once, and far more often than they should."""
    if (replay := found.evidence.backtest) is None:
        return False
    held, cuts = replay.table.loc["outlook", ["held", "cuts"]]
    return bool(round((1 - held) * cuts) > 1 and held < replay.level - 0.3)


def _replayed(found: Judged) -> str:
    if (replay := found.evidence.backtest) is None:
        return "The record is too short to try the forecast on its own past."
    row = replay.table.loc["outlook"]
    held, cuts = round(row["held"] * row["cuts"]), int(row["cuts"])
    said = (
        f"Tried on this record's own past, the forecast's {share(replay.level)} interval held {held} of "
        f"{plural(cuts, 'time')}."
    )
    return f"{said} Take the intervals above as too narrow." if _too_narrow(found) else said


def reservations(found: Judged) -> list[str]:
    """Return the sentences of the answers without which the verdict and the forecast would mislead."""
    said = _false_fall(found)
    if not found.evidence.ok:
        said.append(_checks(found))
    if _too_narrow(found):
        said.append(_replayed(found))
    return said


def doubts(fleet: Fleet) -> list[str]:
    """Return the notes that put the data themselves in doubt. They are shown before any answer."""
    return [note for note in weighty(fleet.notes) if note.weight == Weight.DOUBT]


def assumptions(fleet: Fleet) -> list[str]:
    """Return what could change the answers, the weightiest first. Only a doubt comes with its cure."""
    found = [note if note.weight == Weight.DOUBT else note.text for note in weighty(fleet.notes)]
    if stopped := fleet.failure_truncated:
        whose = f" of {listing(map(repr, stopped), _MOST_NAMED)}" if fleet.n_systems > 1 else ""
        found.append(
            f"The record{whose} is taken to stop at its last failure; if it ran on, the rate is overstated."
        )
    return found


def trust(found: Judged) -> Iterator[str]:
    """Say how far the answers can be trusted."""
    yield _checks(found)
    yield _replayed(found)
    if found.fleet.n_failures:
        weight = found.prior_weight
        part = "Much" if weight > 0.4 else "Some" if weight > _PRIOR_MATTERS else "Little"
        yield f"{part} of what is said of β comes from the prior and not the data ({percent(weight)})."
    else:
        yield "The size of the forecast comes mostly from the prior."
    evidence = found.evidence
    parts = (evidence.forecast, evidence.budget, evidence.availability, evidence.modes)
    cautions = weighty(note for part in parts for note in getattr(part, "notes", ()))
    yield from map(Note.of, dict.fromkeys([*evidence.outlook.notes, *cautions]))
    if found.fleet.n_systems > LARGE_FLEET:
        yield f"For speed, so large a fleet has only {found.schedule.futures:,} simulated futures."
    if left := found.schedule.retired:
        names = listing(map(repr, left), _MOST_NAMED)
        yield f"The forecast leaves out {plural(len(left), 'retired system')}: {names}."
    run = {found.fleet.systems[i] for i in found.schedule.system}
    if early := [name for name in ended_early(found.fleet) if name in run]:
        yield (
            f"The record of {listing(map(repr, early), _MOST_NAMED)} ends well before the others, but is "
            "forecast as if it ran on. If a system is gone, end its record with the event 'retired'."
        )
    yield from assumptions(found.fleet)
    for name, reason in found.evidence.skipped.items():
        if name not in ("back-test", "monitor"):
            yield Note(f"There is no answer on {name}. {reason}")


def _wearing(found: Judged) -> bool:
    """Say whether the systems are known to wear out."""
    known = found.fleet.n_failures and not found.rough and not found.curve.trend().between_systems
    return bool(known) and round(found.with_age, 2) >= SURE


def actions(found: Judged, groups: int = 1) -> Iterator[str]:
    """Say what the findings support doing. The figures behind each stand in the answers.

    Where the fleet is one of several `groups`, an alert must stand out among those of them all.
    """
    evidence = found.evidence
    if found.all_retired:
        return
    if doubts(found.fleet):
        yield SETTLE_DOUBTS
    if found.leavers:
        silent = _first([*map(repr, found.leavers)])
        yield f"Confirm what is still in service: the orders of {silent} have stopped."
    if found.surge and found.surge.p * groups <= 1 - SURE:
        yield "Find out what has changed lately, in the fleet or in how its failures are recorded."
    if len(alerts := found.alerts_among(groups)):
        # An alert on one mode of one system is a matter for that system.
        names = {"system": alerts["system"], "mode": alerts["mode"][alerts["system"].isna()]}
        for noun, column in names.items():
            if named := [*map(repr, column.dropna().unique())]:
                yield f"Look into the recent repairs of {noun}{'s' if named[1:] else ''} {_first(named)}."
        if (alerts["kind"] == "repeats").any():
            yield "Find out why so many failures come soon after a repair."
    if found.fleet.n_systems > 1 and found.fleet.n_failures and len(worst := _worst(found)):
        first = joined([*map(repr, worst.index[:_MOST_NAMED])])
        yield f"Inspect {first} first, for a cause of frequent failures."
    for measure, table in _dear(found).items():
        yield f"Ask why a repair of {_first([*map(repr, table.index)])} brings so much {measure}."
    if (modes := evidence.modes) and modes.table["p_first"].iloc[0] >= _LEANING:
        yield f"Of the failure modes, work on {modes.table.index[0]!r} first."
    if _wearing(found):
        yield "The systems wear out, so weigh the price of overhauling or replacing the oldest."
    level, total = evidence.level, evidence.forecast.total.values
    plan = f"plan for {np.quantile(total, level, method='inverted_cdf'):,.0f} repairs"
    if evidence.budget and evidence.budget.amount > 0:
        plan += f" and set aside {money(evidence.budget.amount, found.fleet)}"
    yield f"To be {share(level)} sure of having enough in the coming period, {plan}."


def _lacking(fleet: Fleet) -> list[str]:
    failures = fleet._records.failures
    absent = {
        "cost (for a budget)": not has_values(failures.cost),
        "downtime (for availability)": not has_values(failures.downtime),
        "mode (to rank the causes)": not n_modes(fleet),
        "date (for seasons and dated changes)": not has_dates(fleet),
    }
    return [column for column, lacks in absent.items() if lacks]


def next_steps(found: Judged) -> Iterator[str]:
    """Suggest up to three commands, and the columns that would allow more."""
    fleet, kinds = found.fleet, {item.kind for item in found.misfits}
    watch, modes = found.evidence.monitor, found.evidence.modes
    # The same outlook and the same measure, so that the commands give the same figures.
    size = f", size={found.size!r}" if found.size else ""
    used = any(options_of(found.evidence.outlook).values())
    outlook = f'"outlook(covariates=all{size})"' if used else "outlook"
    by_cost = " --rank-by cost" if modes and modes.by == "cost" else ""
    by_size = f" --size {shlex.quote(found.size)}" if found.size else ""
    retiring = "with_retirement" if fleet.retired else "'with_retirement(early_ends=true)'"
    steps = {
        "To see all that was assumed in reading: bayesrepair check FILE": bool(weighty(fleet.notes)),
        f"To allow for retirement: bayesrepair fit FILE --process {retiring}": "retirement" in kinds,
        f"To see every alert: bayesrepair monitor FILE{by_size}": watch and len(watch.alerts),
        "To see when the rate changed: bayesrepair breaks FILE": "shape" in kinds,
        "To compare all the systems: bayesrepair systems FILE": "systems" in kinds,
        "To see how much a repair restores: bayesrepair fit FILE --process kijima": "regular" in kinds,
        "To time an overhaul: bayesrepair overhaul FILE --repair-cost R --overhaul-cost C": _wearing(found),
        "To try other priors: bayesrepair sensitivity FILE": fleet.n_failures
        and found.prior_weight > _PRIOR_MATTERS,
        f"To rank every mode: bayesrepair modes FILE --horizon H{by_cost} --process {outlook}": modes,
        f"To stock spares: bayesrepair spares FILE --lead-time T --process {outlook}": True,
    }
    yield from [step for step, useful in steps.items() if useful][:_MOST_NAMED]
    if lacking := _lacking(fleet):
        yield (
            f"More could be said with {'a column' if len(lacking) == 1 else 'columns'} for {joined(lacking)}."
        )


QUESTIONS = {
    "Is it getting worse?": worsening,
    "What comes next?": coming,
    "What deserves attention?": attention,
    "How far can this be trusted?": trust,
    "What to run next": next_steps,
}


def answers(found: Judged) -> dict[str, tuple[str, ...]]:
    """Return the sentences under each question that these data can answer."""
    return {question: said for question, answer in QUESTIONS.items() if (said := tuple(answer(found)))}
