"""The parts of a report that are about breaks."""

from collections.abc import Sequence
from functools import partial

from bayesrepair import plots
from bayesrepair._common.results import AtLevel, blocks_of
from bayesrepair._common.text import Blocks
from bayesrepair.checks.break_count import BreakProbabilities
from bayesrepair.fits.fit import Fit
from bayesrepair.mle.no_change import ChangeTest
from bayesrepair.processes.baselines.piecewise import Piecewise
from bayesrepair.report.page import Page, Picture, Section, page_of
from bayesrepair.report.pages.fit import process_sections
from bayesrepair.summaries.segment_table import Segments, segments


def _segment_section(fit: Fit, found: Segments, curves: Sequence[str]) -> Section:
    captions = {"cumulative": "One system's expected failures", "intensity": "The failure rate"}
    pictures = [
        Picture(
            partial(plots.breaks, fit, curve, level=found.level),
            f"{captions[curve]}. Dashed lines mark the breaks, with any doubt about their ages below.",
            (6.4, 4.8),
        )
        for curve in curves
    ]
    return Section("Segments and breaks", [*pictures, Blocks(blocks_of(found)[len(found.findings) :])])


@process_sections.register
def _piecewise(process: Piecewise, fit: Fit, level: float) -> list[Section]:
    return [_segment_section(fit, segments(fit, level=level), ["intensity"])]


def _count_section(result: BreakProbabilities) -> Section:
    caption = "A conclusion that holds in all three bars does not rest on the prior."
    picture = Picture(partial(plots.break_probabilities, result), caption, (6.4, 3.6))
    return Section("How many breaks", [picture, Blocks(blocks_of(result)[1:])])


@page_of.register
def _count(result: BreakProbabilities) -> Page:
    answer = [str(blocks_of(result)[0])]
    return Page("Number of breaks", answer, [_count_section(result)], {"Seed": result.seed}, result.fleet)


def breaks_page(
    fit: Fit, found: Segments, count: BreakProbabilities | None, test: ChangeTest | None, seed: int | None
) -> Page:
    """Return the page that says whether the failure pattern changed, when and how."""
    answer = [str(blocks_of(result)[0]) for result in (count, test) if result]
    sections = [_segment_section(fit, found, ["cumulative", "intensity"])]
    sections += [_count_section(count)] if count else []
    sections += [Section("Test of no change", [test])] if test else []
    sections.append(Section("The fit", [AtLevel(fit, found.level)]))
    repeat = {"Process": repr(fit.process), "Seed": seed}
    return Page("Change points", [*answer, *found.findings], sections, repeat, fit.fleet)
