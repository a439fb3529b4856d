"""The pages of an outlook and of a back-test."""

from functools import partial

from bayesrepair import plots
from bayesrepair.decisions.shared import share
from bayesrepair.outlook.result import Outlook
from bayesrepair.report.page import Page, Picture, Section, page_of, sentences_of
from bayesrepair.studies.backtest.result import Backtest

_MODELS = (
    "weight is a model's share of the futures, and prior its share before this record was seen. log_evidence "
    "is the log of how much more probable it makes the record than one power law does."
)
_ATTRIBUTES = (
    "ratio is the rate at an attribute's worst value over that at its best, other things being equal. "
    "log_evidence is above 0 where the record speaks for an effect. (vintage) is how old a system is for its "
    "fleet, apart from ageing."
)
_PARTS = "The same figures for single systems and modes, on average, and for the total cost and downtime."
_SCORES = (
    "held is the share of the intervals that held the total, and held_50 that of the 50% intervals. score is "
    "the mean error, and width the mean length of the intervals, both on the log scale: a forecast that is "
    "sure of itself and 10% out scores 0.1. gain is above 0 where a method told the systems apart better "
    "than their running times alone."
)


@page_of.register
def _outlook(result: Outlook, level: float = 0.9) -> Page:
    answer = sentences_of(result, level)[:-1]  # the last gives the seed
    caption = "The fleet's rate in 16 equal stages of its record, and for half a record more."
    sections = [
        Section("The failure rate", [Picture(partial(plots.outlook, result, level=level), caption)]),
        Section("The models", [_MODELS, result.models.round(3)]),
    ]
    if len(result.attributes):
        sections.append(Section("The attributes", [_ATTRIBUTES, result.attributes.round(2)]))
    if result.fleet.n_systems > 1:
        key = (
            "Each system's present rate over an average system's at the same age, the highest first. "
            f"lower and upper bound a {share(level)} interval."
        )
        systems = result.system_table(level=level).sort_values("mean", ascending=False, kind="stable")
        sections.append(Section("The systems", [key, systems]))
    return Page("Outlook", answer[1:], sections, {"Process": "outlook", "Seed": result.seed}, result.fleet)


@page_of.register
def _backtest(result: Backtest) -> Page:
    picture = Picture(
        partial(plots.backtest, result),
        "Each forecast was made from the record before its part alone.",
    )
    answer = sentences_of(result)
    listed = ["fitted", "actual", "median", "lower", "upper", "held", "score"]
    sections = [
        Section("Forecast and outcome", [picture]),
        Section("The methods", [_SCORES, result.table.round(3)]),
        Section(
            "Every forecast",
            ["fitted counts the failures before the cut.", result.forecasts[listed].round(3)],
        ),
    ]
    if len(result.parts):
        sections.insert(2, Section("The parts", [_PARTS, result.parts.round(3)]))
    return Page("Back-test", answer[1:], sections, {"Seed": result.seed}, result.fleet)
