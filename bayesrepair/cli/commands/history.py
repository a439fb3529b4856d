"""``bayesrepair history``, and the priors from earlier fleets that other commands take."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import bayesrepair as br
from bayesrepair._common.errors import DataError
from bayesrepair.cli.analysis import Analysis
from bayesrepair.cli.registry import Answer, command

if TYPE_CHECKING:
    from bayesrepair.bayes.history.borrowing import History

EARLIER = "An earlier fleet: a data file, a bundled name or a saved fit. Repeat it for more."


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


def _opened(analysis: Analysis, source: str) -> Any:
    other = Analysis(source, folder=analysis.folder)
    try:
        return other.saved if isinstance(other.saved, br.Posterior) else other.fleet
    except DataError as error:
        raise DataError(
            f"Earlier fleet {source}: {error}\nReading options apply to the new fleet alone. If an earlier "
            "one needs them, fit it with --save and give the saved fit."
        ) from None


def history_of(
    analysis: Analysis,
    earlier: Sequence[str],
    borrow_level: bool,
    history_weight: float = 0.8,
    **spreads: float,
) -> "History":
    """Open the earlier fleets, and make the priors."""
    fleets = {source: _opened(analysis, source) for source in earlier}
    priors = br.priors_from(fleets, level=borrow_level, weight=history_weight, seed=analysis.seed, **spreads)
    return replace(priors, probability=analysis.level)


def borrow(analysis: Analysis, values: dict[str, Any]) -> None:
    """Give an analysis the priors of earlier fleets, beside its own."""
    analysis.history, own = history_of(analysis, **values), analysis.given_priors or {}
    if isinstance(own, str):
        raise DataError(f"The priors are either {own} or borrowed from earlier fleets. Leave one out.")
    if twice := [name for name in own if name in analysis.history]:
        raise DataError(
            f"The earlier fleets give the prior on {twice[0]}. Leave out yours, or leave out them."
        )
    analysis.given_priors = {**analysis.history, **own}
