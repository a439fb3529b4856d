"""``bayesrepair diagram`` and ``bayesrepair five-methods``."""

from pathlib import Path
from typing import Annotated, Any

import bayesrepair as br
from bayesrepair._common.errors import DataError, listing
from bayesrepair._common.results import AtLevel
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.registry import DECIDE, Age, Answer, command

_AGES = "An age at which to predict; repeat it for more. By default, five up to the longest observed."


def _settings(analysis: Analysis, name: str) -> dict[str, Any]:
    """Return the options of the fits, and refuse the shared ones that would have no effect."""
    unused = [key for key, value in (("process", analysis.model), ("priors", analysis.given_priors)) if value]
    if unused := unused + [key for key in analysis.sampling if key != "draws"]:
        raise DataError(
            f"{name} chooses its own processes and sampling. Leave out {listing(unused)}. "
            "A part's distribution and priors go in the diagram's [lives] table."
        )
    return {"engine": analysis.engine or "nuts", "seed": analysis.seed, **analysis.sampling}


def _ages(analysis: Analysis, ages: list[Age] | None) -> list[Age]:
    return ages or [analysis.fleet.max_age * step / 5 for step in range(1, 6)]


@command("diagram", panel=DECIDE)
def diagram(
    analysis: Analysis,
    diagram: Annotated[Path, "The block diagram's TOML file."],
    age: Annotated[list[Age] | None, _AGES] = None,
    mission: Annotated[Age | None, "The duration of a mission that starts at each age."] = None,
    histories: Annotated[int, "The number of simulated systems."] = 400_000,
) -> Answer:
    """Fit each part's life from the log, and simulate the block diagram."""
    system, settings = br.Diagram.read(diagram), _settings(analysis, "diagram")
    fits = None if analysis.source is None else br.fit_components(analysis.fleet, system, **settings)
    fits = fits if fits and list(fits) else None
    result = br.simulate_diagram(
        system,
        _ages(analysis, age),
        fits=fits,
        mission=mission,
        level=analysis.level,
        histories=histories,
        seed=analysis.seed,
    )
    return Answer([result, AtLevel(fits, analysis.level) if fits else system], result.to_dict(), result)


@command("five-methods", panel=DECIDE)
def five_methods(
    analysis: Analysis,
    age: Annotated[list[Age] | None, _AGES] = None,
    diagram: Annotated[Path | None, "The block diagram's TOML file."] = None,
    truth: Annotated[Path | None, "A diagram with every life stated, to compare with."] = None,
    distribution: Annotated[str, "Of the gaps: weibull, lognormal or gamma."] = "weibull",
    kind: Annotated[int, "Of the Kijima process: 1 or 2."] = 2,
) -> Answer:
    """Predict failures by MTBF, renewal, block diagram, power law and general renewal."""
    result = br.five_methods(
        analysis.fleet,
        _ages(analysis, age),
        diagram=br.Diagram.read(diagram) if diagram else None,
        truth=br.Diagram.read(truth) if truth else None,
        distribution=distribution,
        kind=kind,
        level=analysis.level,
        **_settings(analysis, "five-methods"),
    )
    return Answer.of(result)
