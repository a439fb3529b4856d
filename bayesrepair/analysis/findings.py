"""The five answers, in plain words. In each, the first sentence is the answer and the others support it."""

from collections.abc import Iterator

import numpy as np

from bayesrepair._common.errors import listing
from bayesrepair._common.intervals import quantiles, stated
from bayesrepair._common.notes import Weight, weighty
from bayesrepair._common.text import estimate, figure, percent, percents, plural
from bayesrepair.analysis.evidence import Judged, n_modes
from bayesrepair.analysis.period import ended_early
from bayesrepair.data.ages import has_dates
from bayesrepair.data.fleet import Fleet, records_of
from bayesrepair.decisions.forecasts import describe
from bayesrepair.decisions.repairs import has_values
from bayesrepair.decisions.shared import share
from bayesrepair.outlook.result import mattered

SURE, _LEANING = 0.9, 0.8
_PRIOR_MATTERS = 0.15
_MOST_NAMED = 3
_MISFITS = {
    "shape": "the rate has had ups and downs",
    "systems": "the systems differ",
    "clusters": "failures come in clusters",
    "regular": "failures come too regularly to be chance",
    "retirement": "the worst systems left the record first",
}


def _names(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _verdict(rising: float) -> str:
    sure = max(rising, 1 - rising)
    if sure < _LEANING:
        return "The data show no clear change."
    word = "almost certainly" if sure > 0.995 else "probably" if round(sure, 2) >= SURE else "possibly"
    return f"It is {word} getting {'worse' if rising > 0.5 else 'better'}."


def _money(amount: float) -> str:
    return figure(float(f"{amount:.3g}"))


def worsening(found: Judged) -> Iterator[str]:
    """Say whether the fleet is getting worse."""
    post, level = found.evidence.posterior, found.evidence.level
    if not found.fleet.n_failures:
        yield "The data cannot tell, since no failure was seen."
        return
    if post.trend().between_systems:
        yield f"The data cannot tell. {post.trend()!r}"
    elif found.misleads:
        yield (
            f"{_verdict(found.rising)} The failure rate now is {stated(found.change, level)} times "
            f"that of the record so far, so the probability that it is higher is {percent(found.rising)}."
        )
    else:
        yield (
            f"{_verdict(found.rising)} The probability that the failure rate is rising with age is "
            f"{percent(found.rising)}."
        )
    beta = post["beta"].values.ravel()
    meaning = "where 1 is a steady rate and more than 1 a rising one"
    if not found.misleads:
        yield f"The fitted curve has β = {stated(beta, level)}, {meaning}."
        return
    curve = post.trend().probability
    against = min(found.rising, curve) <= 1 - _LEANING and max(found.rising, curve) >= _LEANING
    why = "points the other way because it misses the recent past" if against else "is only a rough guide"
    yield f"One curve through the whole record has β = {figure(np.median(beta))}, {meaning}. That {why}."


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
        cost, least, most = map(_money, quantiles(evidence.budget.draws.values.ravel(), level))
        yield (
            f"Their repair will cost about {cost} ({share(level)}: {least} to {most}). A budget of "
            f"{_money(evidence.budget.amount)} is enough with probability {share(level)}."
        )
    if evidence.availability:
        up, lowest, highest = percents(*quantiles(evidence.availability.draws.values.ravel(), level))
        yield f"Availability will be about {up} ({share(level)}: {lowest} to {highest})."
    if np.ptp(factor := evidence.outlook.season_table()["median"]) > 0:
        yield (
            f"Failures follow the seasons: {factor.idxmax()} has {factor.max():.2g} times the year's "
            f"mean rate, and {factor.idxmin()} {factor.min():.2g} times."
        )


def _systems(found: Judged) -> str:
    if not found.systems_differ and found.outliers.empty:
        return "No system stands out by more than chance can explain."
    now = found.systems
    if found.evidence.level < SURE:  # narrower intervals must not lower the bar for "clearly"
        now = found.evidence.outlook.system_table(level=SURE).loc[now.index]
    if found.systems_differ and len(worst := now.query("lower > 1")):
        named = [f"{name!r} ({figure(x, 2)} times)" for name, x in worst["median"].items()]
        said = "These systems fail" if len(named) > 1 else "One system fails"
        said = "The only system in service fails" if len(now) == 1 else said
        said += " clearly more often than an average one of the same age"
    elif len(worst := found.outliers[found.outliers.index.isin(now.query("median > 1").index)]):
        named = [f"{x.Index!r} ({x.failures:,}, against {figure(x.due, 2)})" for x in worst.itertuples()]
        said = "These systems have" if len(named) > 1 else "One system has"
        said += " had more failures than chance can explain, even in a fleet of this size"
    else:
        return "The systems have differed, but none in service is clearly worse than the average now."
    more = f" The same holds for {len(named) - _MOST_NAMED:,} more." * (len(named) > _MOST_NAMED)
    return f"{said}: {_names(named[:_MOST_NAMED])}.{more}"


def attention(found: Judged) -> Iterator[str]:
    """Name the systems and the modes that deserve attention."""
    if found.all_retired:
        return
    if found.fleet.n_systems > 1 and found.fleet.n_failures:
        yield _systems(found)
    if found.evidence.outlook.attributes["mattered"].any():
        yield mattered(found.evidence.outlook)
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
            yield f"No mode is sure to lead. {_names(named)} have the largest shares of {whole}."
        # A mode's trend is that of one curve, and so misleads where the fleet's does.
        doubtful = {"shape", "clusters"} & {item.kind for item in found.misfits}
        if ranking.growing and not doubtful and not found.evidence.posterior.trend().between_systems:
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
        return (
            f"One curve does not fit, because {_names([_MISFITS[item.kind] for item in found.misfits])}. "
            + (
                "The forecast comes from the outlook, which allows for that."
                if found.misleads
                else "So the intervals may be wider than they need be."
            )
        )
    if found.fleet.n_failures < 30:
        return f"With {plural(found.fleet.n_failures, 'failure')}, the data could hardly show a wrong model."
    other = "other " * bool(len(found.outliers))
    return f"A quick check finds no {other}departure of the data from the fitted curve."


def _replayed(found: Judged) -> str:
    if (replay := found.evidence.backtest) is None:
        return "The record is too short to try the forecast on its own past."
    row = replay.table.loc["outlook"]
    held, cuts = round(row["held"] * row["cuts"]), int(row["cuts"])
    warning = " Take the intervals above as too narrow." * (
        cuts - held > 1 and held / cuts < replay.level - 0.3
    )
    return (
        f"Tried on this record's own past, the forecast's {share(replay.level)} interval held {held} of "
        f"{plural(cuts, 'time')}.{warning}"
    )


def doubts(fleet: Fleet) -> list[str]:
    """Return the notes that put the data themselves in doubt. They are shown before any answer."""
    return [note for note in weighty(fleet.notes) if note.weight == Weight.DOUBT]


def assumptions(fleet: Fleet) -> list[str]:
    """Return what could change the answers, the weightiest first. Only a doubt comes with its cure."""
    found = [note if note.weight == Weight.DOUBT else note.text for note in weighty(fleet.notes)]
    if stopped := fleet.failure_truncated:
        whose = f" of {listing(map(repr, stopped), _MOST_NAMED)}" * (fleet.n_systems > 1)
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
    yield from dict.fromkeys([*evidence.outlook.notes, *cautions])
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
        if name != "back-test":
            yield f"There is no answer on {name}. {reason}"


def _lacking(fleet: Fleet) -> list[str]:
    failures = records_of(fleet).failures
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
    known = fleet.n_failures and not found.misleads and not found.evidence.posterior.trend().between_systems
    wearing = known and round(found.rising, 2) >= SURE
    retiring = "with_retirement" if fleet.retired else "'with_retirement(early_ends=true)'"
    steps = {
        "To see all that was assumed in reading: bayesrepair check FILE": bool(weighty(fleet.notes)),
        f"To allow for retirement: bayesrepair fit FILE --process {retiring}": "retirement" in kinds,
        "To see when the rate changed: bayesrepair breaks FILE": "shape" in kinds,
        "To compare all the systems: bayesrepair systems FILE": "systems" in kinds,
        "To see how much a repair restores: bayesrepair fit FILE --process kijima": "regular" in kinds,
        "To time an overhaul: bayesrepair overhaul FILE --repair-cost R --overhaul-cost C": wearing,
        "To try other priors: bayesrepair sensitivity FILE": fleet.n_failures
        and found.prior_weight > _PRIOR_MATTERS,
        "To rank every mode: bayesrepair modes FILE --horizon H": found.evidence.modes,
        "To stock spares: bayesrepair spares FILE --lead-time T --process outlook": True,
    }
    yield from [step for step, useful in steps.items() if useful][:_MOST_NAMED]
    if lacking := _lacking(fleet):
        yield (
            f"More could be said with {'a column' if len(lacking) == 1 else 'columns'} for {_names(lacking)}."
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
