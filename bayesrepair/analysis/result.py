"""What `analyse` says of one fleet."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from bayesrepair._common.results import Result
from bayesrepair.analysis.evidence import Evidence, Judged
from bayesrepair.analysis.findings import actions, answers, doubts
from bayesrepair.data.fleet import headline


@dataclass(frozen=True, eq=False, repr=False)
class FleetAnalysis(Evidence, Result):
    """The answers to the usual questions about a fleet, and the results that they rest on.

    Attributes
    ----------
    posterior : Posterior
        Of the power law, cross-checked.
    outlook : Outlook
    forecast : Forecast
        From the outlook, for the systems still in service.
    backtest : Backtest or None
        None if the record is too short.
    modes, budget, availability
        As from `rank_modes`, `budget` and `availability`; None where the data lack the column.
    pooled : Fit or None
        Where the systems differ, the fit of `Hierarchical(PowerLaw())` by which ageing is judged.
    monitor : Monitor or None
        Of the latest period; None if the record is too short.
    skipped : dict
        Why a part is missing that the data seemed to allow.
    """

    @cached_property
    def _judged(self) -> Judged:
        return Judged(self)

    @cached_property
    def answers(self) -> dict[str, tuple[str, ...]]:
        """The sentences under each question. A question that the data cannot answer is left out."""
        return answers(self._judged)

    @property
    def findings(self) -> tuple[str, ...]:
        """All those sentences, in order."""
        return tuple(line for said in self.answers.values() for line in said)

    @property
    def actions(self) -> tuple[str, ...]:
        """What the findings support doing, the most pressing first."""
        return tuple(actions(self._judged))

    def _content(self) -> dict[str, Any]:
        parts = ("forecast", "backtest", "modes", "budget", "availability", "skipped", "level", "seed", "ok")
        return {
            "findings": self.findings,
            "answers": self.answers,
            "actions": self.actions,
            "alerts": self.monitor and self.monitor.alerts,
            "pooled_beta": self.pooled and self._judged.beta,
            "posterior": self.posterior.to_dict(self.level),
            "outlook": self.outlook.to_dict(self.level),
        } | {name: getattr(self, name) for name in parts}

    def _blocks(self) -> list[str]:
        first = doubts(self.fleet)
        blocks = [headline(self.fleet), *(f"Settle this first: {doubt}" for doubt in first)]
        for number, (question, said) in enumerate(self.answers.items(), 1):
            blocks += [f"{number}. {question}", *(f"   {line}" for line in said if line not in first)]
        return [*blocks, f"The seed is {self.seed}."]

    def _closing(self) -> list[str]:
        return []  # the answers hold the notes
