"""The pages of `analyse`: the answers, a picture for each, and the detail folded away."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from bayesrepair import plots
from bayesrepair._common.notes import Note, Weight
from bayesrepair._common.results import AtLevel, blocks_of
from bayesrepair._common.text import Printable, plural
from bayesrepair.analysis.findings import QUESTIONS, assumptions, doubts, reservations, verdict
from bayesrepair.analysis.groups import GroupAnalysis, group_actions, ranked_by, rounded
from bayesrepair.analysis.history import amounts, by_machine, by_period, covered, periods_before
from bayesrepair.analysis.result import FleetAnalysis
from bayesrepair.data.ages import has_dates
from bayesrepair.data.fleet import Fleet
from bayesrepair.plots.decisions import forecast_total
from bayesrepair.plots.intervals import ranking
from bayesrepair.plots.outlooks import history_and_forecast
from bayesrepair.report.page import Page, Picture, Section, page_of

_MOST_DRAWN = 15
_WORSE, _NEXT, _ATTENTION, _TRUST, _STEPS = QUESTIONS
_COLUMNS = (
    "forecast is the median number of failures, between lower and upper, and cost their expected cost. "
    "p_worse is the probability that the group is getting worse, beta the β of one curve through its "
    "record, fits whether that curve passed a quick check, alert whether its failures have lately risen, "
    "and held the share of back-tests in which the "
    "forecast held."
)


_GROUP_HEADINGS = {
    "systems": "Systems",
    "failures": "Failures so far",
    "forecast": "Failures to come",
    "lower": "From",
    "upper": "To",
    "cost": "Cost to come",
}
_SENTENCE_END = re.compile(r"(?<=\.) (?=[A-Z'])")


def _ranking(table: pd.DataFrame, label: str, caption: str, reference: float | None = None) -> Picture:
    if len(table) > _MOST_DRAWN:
        caption += f" These are the first {_MOST_DRAWN} of {len(table):,}."
    rows = table.head(_MOST_DRAWN)
    return Picture(partial(ranking, rows, label, reference=reference), caption, (6.4, 1.4 + 0.27 * len(rows)))


def _pictures(result: FleetAnalysis) -> dict[str, list[Picture]]:
    found, level, wide = result._judged, result.level, (6.4, 3.2)
    pictures: dict[str, list[Picture]] = {question: [] for question in QUESTIONS}
    if result.fleet.n_failures:
        caption = "The failure rate through the record, and the forecast after it."
        pictures[_WORSE].append(Picture(partial(plots.outlook, result.outlook, level=level), caption, wide))
    if result.fleet.n_failures and not found.misleads and not has_dates(result.fleet):
        caption = "The fitted failure rate against age, and the rate that was observed."
        pictures[_WORSE].append(
            Picture(partial(plots.intensity, result.posterior, level=level), caption, wide)
        )
    if found.all_retired:
        return pictures
    if before := periods_before(result.forecast):
        caption = "The coming period, after earlier ones as long. Each counts the systems of its own time."
        draw = partial(history_and_forecast, *before, result.forecast)
        pictures[_NEXT].append(Picture(draw, caption, wide))
    else:
        caption = "How probable each number of failures is."
        pictures[_NEXT].append(Picture(partial(forecast_total, result.forecast), caption, (6.4, 2.8)))
    if budget := result.budget:
        caption = "The probability that a budget of each size is enough."
        pictures[_NEXT].append(Picture(partial(plots.budget, budget), caption, wide))
    if found.systems_differ:
        table = found.systems.rename(columns={"median": "estimate"})
        label = (
            f"for each unit of {found.size}, over the fleet's" if found.size else "over an average system's"
        )
        pictures[_ATTENTION].append(
            _ranking(table, f"Failure rate now, {label}", "A bar right of the line is clearly worse.", 1)
        )
    if modes := result.modes:
        size = (6.4, 1.4 + 0.27 * min(len(modes.table), 10))
        caption = f"Each mode's {modes.by} in the coming period."
        if found.misleads:
            caption += (
                " Its trend is that of one curve through the whole record, which is a rough guide here."
            )
        pictures[_ATTENTION].append(Picture(partial(plots.modes, modes, most=10), caption, size))
    return pictures


def _details(result: FleetAnalysis) -> list[Section]:
    post, replay = page_of(AtLevel(result.posterior, result.level)), result.backtest
    sections = [Section(post.title, [*post.answer, *(item for part in post.sections for item in part.items)])]
    caption = "Forecasts made from earlier parts of the record alone, beside what then happened."
    parts: dict[str, list[Any]] = {
        "The fit with a level for each system": [result.pooled and AtLevel(result.pooled, result.level)],
        "The outlook": [AtLevel(result.outlook, result.level)],
        "The forecast": [result.forecast],
        "The budget": [result.budget],
        "Availability": [result.availability],
        "Failure modes": [result.modes],
        "The latest period": [result.monitor],
        "The back-test": [replay, replay and Picture(partial(plots.backtest, replay), caption)],
    }
    return sections + [Section(title, items) for title, items in parts.items() if items[0]]


def _plainly(lines: Iterable[str]) -> list[str]:
    """Return sentences as a manager needs them: with no minor note, and no option that would settle one."""
    kept = (line for line in lines if not isinstance(line, Note) or line.weight > Weight.DETAIL)
    return [Note.of(line).text for line in kept]


def _unsaid(items: Iterable[Any], said: set[str]) -> Iterator[Any]:
    """Yield the items without the sentences that were `said`, and add the others to those."""
    for item in items:
        if isinstance(item, Printable):
            yield from _unsaid(blocks_of(item), said)
        elif not isinstance(item, str):
            yield item
        elif new := [part for part in dict.fromkeys(_SENTENCE_END.split(item)) if part not in said]:
            said.update(new)
            yield " ".join(new)


def _to_send(
    title: str, answer: list[str], shown: list[Section], detail: list[Section], fleet: Fleet, **repeat: object
) -> Page:
    """Return a page on which each sentence stands only in the first place that has it."""
    said: set[str] = set()
    if count := len(assumptions(fleet)):
        answer = [
            *answer,
            f"This rests on {plural(count, 'assumption')} about the data, as set out at the end.",
        ]
    answer = list(_unsaid([*_plainly([*answer, *doubts(fleet)])], said))
    detail = [*detail, Section("How the data were read", fleet.notes)]
    sections = [*shown, *(replace(section, folded=True) for section in detail)]
    sections = [replace(section, items=list(_unsaid(section.items, said))) for section in sections]
    return Page(title, answer, [x for x in sections if x.items], repeat, fleet, covered(fleet))


def _history(fleet: Fleet) -> list[Section]:
    tables = {"History by period": by_period(fleet)}
    if fleet.n_systems > 1:
        tables["History by system"] = by_machine(fleet)
    return [Section(title, items) for title, items in tables.items()]


@page_of.register
def _one(result: FleetAnalysis) -> Page:
    said, pictures = result.answers, _pictures(result)
    found, subject = result._judged, "The fleet" if result.fleet.n_systems > 1 else "The system"
    answer = [verdict(found, subject), said[_NEXT][0], *reservations(found)]
    # Only the verdict leads, and its grounds stay under the question.
    grounds = said[_WORSE][0].removeprefix(verdict(found)).strip()
    said = said | {_WORSE: (*filter(None, [grounds]), *said[_WORSE][1:])}
    worse, coming, attention, trust = (
        Section(question, [*_plainly(said.get(question, ())), *pictures[question]])
        for question in (_WORSE, _NEXT, _ATTENTION, _TRUST)
    )
    shown = [Section("What to do", result.actions), worse, coming, attention, *_history(result.fleet), trust]
    detail = [Section(_STEPS, [*said[_STEPS], *said[_TRUST]]), *_details(result)]
    repeat = {"Engine": result.posterior.engine, "Seed": result.seed}
    return _to_send("Reliability review", answer, shown, detail, result.fleet, **repeat)


@page_of.register
def _groups(result: GroupAnalysis) -> Page:
    table, fleet, (pressing, actions) = result.table, result.fleet, group_actions(result)
    done = table.dropna(subset="forecast").rename(columns={"forecast": "estimate"})
    caption = f"Each group's forecast, with its {100 * result.level:g}% interval."
    picture = [_ranking(done, "Failures in the coming period", caption)] if len(done) else []
    notes = [f"{name}: {note}" for name, note in table["note"].items() if note]
    plain = table.reindex(columns=list(_GROUP_HEADINGS)).dropna(axis=1, how="all").map(amounts)
    key = f"The groups are ranked by the {'cost' if ranked_by(table) == 'cost' else 'failures'} to come."
    plain = plain.rename(columns=_GROUP_HEADINGS).rename_axis(None)
    shown = [
        Section("What to do", pressing),
        Section("The ranking", [*picture, key, plain, *notes]),
        *_history(fleet),
        Section(_TRUST, _plainly(assumptions(fleet))),
    ]
    answer = [line for line in result.findings if line not in assumptions(fleet)]
    detail = [Section("The whole table", [rounded(table), _COLUMNS])]
    page = _to_send(f"Reliability review by {result.by}", answer, shown, detail, fleet, Seed=result.seed)
    # A group's own answers stay whole, even where another group has the same.
    groups = []
    for name, said in result.answers.items():
        parts = {"What to do:": actions[name]} | said
        items = [
            f"{heading} {' '.join(lines)}" for heading, lines in parts.items() if lines and heading != _STEPS
        ]
        if items:
            groups.append(Section(f"{result.by}: {name}", items, folded=True))
    return replace(page, sections=[*page.sections, *groups])
