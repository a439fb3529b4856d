"""The part of a report that is about a drifting level."""

from bayesrepair import plots
from bayesrepair.fits.fit import Fit
from bayesrepair.processes.terms.drifting import Drifting
from bayesrepair.report.page import Picture, Section
from bayesrepair.report.pages.fit import process_sections


@process_sections.register
def _(process: Drifting, fit: Fit, level: float) -> list[Section]:
    assert process.span is not None
    start, end = process.span
    picture = Picture(
        lambda ax: plots.intensity(fit, until=end + (end - start) / 4, level=level, ax=ax),
        "Past the dotted line the level goes on wandering as it has done, so the band widens.",
    )
    return [Section("The rate ahead", [picture])]
