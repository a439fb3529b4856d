"""``bayesrepair history``."""

from typing import Annotated

from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.earlier import EARLIER
from bayesrepair.cli.registry import Answer, command


@command("history", needs="nothing")
def history(
    analysis: Analysis,
    earlier: Annotated[list[str], EARLIER],
    borrow_level: Annotated[
        bool, "The machines are alike: borrow how often they fail, as well as β."
    ] = False,
    history_weight: Annotated[float, "The probability that the new fleet is of the same family."] = 0.8,
    shape_spread: Annotated[float, "How far log β may differ between fleets."] = 0.3,
    level_spread: Annotated[float, "How far the log of the level may differ between fleets."] = 0.5,
) -> Answer:
    """Show the priors that earlier fleets give a new one. To use them, give a fit the same options."""
    result = analysis.history  # made from these options before any step ran, since every step may need it
    assert result is not None
    return Answer([result], {"earlier": result.to_dict()}, result)
