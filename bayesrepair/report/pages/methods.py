"""The pages of a block diagram and of the five methods."""

from functools import partial

from bayesrepair import plots
from bayesrepair._common.results import blocks_of
from bayesrepair.diagrams.prediction import DiagramSimulation
from bayesrepair.report.page import Page, Picture, Section, page_of
from bayesrepair.studies.methods import FiveMethods


@page_of.register
def _diagram(result: DiagramSimulation) -> Page:
    answer, *details = blocks_of(result)
    picture = Picture(partial(plots.part_shares, result), "The parts that bring the system down.")
    sections = [Section("Predictions", [picture, *details]), Section("Diagram", [result.diagram])]
    if result.fits:
        sections.append(Section("Part lives", blocks_of(result.fits, result.level)))
    return Page("Block diagram", [str(answer)], sections, {"Seed": result.seed})


@page_of.register
def _methods(result: FiveMethods) -> Page:
    answer, *details = blocks_of(result)
    caption = "Where the methods differ by more than their intervals, the choice of method matters."
    picture = Picture(partial(plots.five_methods, result), caption, (8.0, 4.6))
    sections = [Section("Expected failures", [picture, *details])]
    return Page("Five methods compared", [str(answer)], sections, {"Seed": result.seed}, result.fleet)
