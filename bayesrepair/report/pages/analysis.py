"""The pages of `analyse`: the answers, a picture for each, and the detail folded away."""

from dataclasses import replace
from functools import partial

import pandas as pd

from bayesrepair import plots
from bayesrepair._common.results import AtLevel
from bayesrepair.analysis.findings import QUESTIONS
from bayesrepair.analysis.groups import GroupAnalysis
from bayesrepair.analysis.result import FleetAnalysis, judged
from bayesrepair.data.fleet import headline
from bayesrepair.plots.decisions import forecast_total
from bayesrepair.plots.intervals import ranking
from bayesrepair.report.page import Page, Picture, Section, page_of

_MOST_DRAWN = 15
_WORSE, _NEXT, _ATTENTION, _TRUST, _STEPS = QUESTIONS
_COLUMNS = (
    "forecast is the median number of failures, between lower and upper, and cost their expected cost. "
    "p_worse is the probability that the group is getting worse, beta the β of one curve through its "
    "record, fits whether that curve passed a quick check, and held the share of back-tests in which the "
    "forecast held."
)


def _ranking(table: pd.DataFrame, label: str, caption: str, reference: float | None = None) -> Picture:
    if len(table) > _MOST_DRAWN:
        caption += f" These are the first {_MOST_DRAWN} of {len(table):,}."
    rows = table.head(_MOST_DRAWN)
    return Picture(partial(ranking, rows, label, reference=reference), caption, (6.4, 1.4 + 0.27 * len(rows)))


def _pictures(result: FleetAnalysis) -> dict[str, list[Picture]]:
    found, level, wide = judged(result), result.level, (6.4, 3.2)
    pictures: dict[str, list[Picture]] = {question: [] for question in QUESTIONS}
    if found.misleads:
        caption = "The failure rate through the record, and the outlook beyond it."
        pictures[_WORSE].append(
            Picture(lambda ax: plots.outlook(result.outlook, level=level, ax=ax), caption, wide)
        )
    elif result.fleet.n_failures:
        caption = "The fitted failure rate against age, and the rate that was observed."
        pictures[_WORSE].append(
            Picture(lambda ax: plots.intensity(result.posterior, level=level, ax=ax), caption, wide)
        )
    caption = "How probable each number of failures is."
    pictures[_NEXT].append(Picture(partial(forecast_total, result.forecast), caption, (6.4, 2.8)))
    if budget := result.budget:
        caption = "The probability that a budget of each size is enough."
        pictures[_NEXT].append(Picture(lambda ax: plots.budget(budget, ax=ax), caption, wide))
    if up := result.availability:
        pictures[_NEXT].append(
            Picture(lambda ax: plots.availability(up, ax=ax), "The share of time up.", wide)
        )
    if found.systems_differ:
        table, label = (
            found.systems.rename(columns={"median": "estimate"}),
            "Failure rate now, over an average system's",
        )
        pictures[_ATTENTION].append(_ranking(table, label, "A bar right of the line is clearly worse.", 1))
    if modes := result.modes:
        size = (6.4, 1.4 + 0.27 * min(len(modes.table), 10))
        caption = f"Each mode's {modes.by} in the coming period."
        caption += (
            " Its trend is that of one curve through the whole record, which is a rough guide here."
            * found.misleads
        )
        pictures[_ATTENTION].append(Picture(lambda ax: plots.modes(modes, most=10, ax=ax), caption, size))
    if replay := result.backtest:
        caption = "Forecasts made from earlier parts of the record alone, beside what then happened."
        pictures[_TRUST].append(Picture(lambda ax: plots.backtest(replay, ax=ax), caption))
    return pictures


def _details(result: FleetAnalysis) -> list[Section]:
    post = page_of(AtLevel(result.posterior, result.level))
    sections = [Section(post.title, [*post.answer, *(item for part in post.sections for item in part.items)])]
    parts = {
        "The outlook": AtLevel(result.outlook, result.level),
        "The forecast": result.forecast,
        "The budget": result.budget,
        "Availability": result.availability,
        "Failure modes": result.modes,
        "The back-test": result.backtest,
    }
    sections += [Section(title, [part]) for title, part in parts.items() if part]
    return [replace(section, folded=True) for section in sections]


@page_of.register
def _one(result: FleetAnalysis) -> Page:
    said, pictures = result.answers, _pictures(result)
    answer = [said[_WORSE][0], *said[_NEXT][:3], *said.get(_ATTENTION, ())[:2], *said[_TRUST][:2]]
    sections = [Section(question, [*lines, *pictures[question]]) for question, lines in said.items()]
    return Page(
        "Fleet analysis",
        [*answer, f"The data: {headline(result.fleet)}"],
        [*sections, *_details(result)],
        {"Engine": result.posterior.engine, "Seed": result.seed},
        result.fleet,
    )


@page_of.register
def _groups(result: GroupAnalysis) -> Page:
    table = result.table.dropna(axis=1, how="all").round({"p_worse": 2, "beta": 2, "held": 2})
    done = result.table.dropna(subset="forecast").rename(columns={"forecast": "estimate"})
    caption = f"Each group's forecast, with its {100 * result.level:g}% interval."
    picture = [_ranking(done, "Failures in the coming period", caption)] * bool(len(done))
    notes = [f"{name}: {note}" for name, note in table["note"].items() if note]
    sections = [Section("The ranking", [*picture, table.drop(columns="note"), _COLUMNS, *notes])]
    sections += [
        Section(
            f"{result.by}: {name}",
            [f"{question} {' '.join(lines)}" for question, lines in said.items() if question != _STEPS],
            folded=True,
        )
        for name, said in result.answers.items()
        if said
    ]
    answer = [*result.findings, f"The data: {headline(result.fleet)}"]
    return Page(f"Fleet analysis by {result.by}", answer, sections, {"Seed": result.seed}, result.fleet)
