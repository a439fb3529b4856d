"""Whether a sampler's draws can be trusted."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesrepair._common.errors import DiagnosticsWarning
from bayesrepair._common.notes import warn
from bayesrepair._common.results import Result, figures
from bayesrepair._common.text import figure, plural
from bayesrepair.bayes import compat

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_PARETO_K = 0.7


@dataclass(frozen=True, repr=False)
class Diagnostics(Result):
    """The worst R-hat and effective size among the parameters, and the number of divergences.

    Attributes
    ----------
    r_hat : float
        Near 1 when the chains agree. NaN for independent draws.
    ess : float
        The smaller of the bulk and tail effective sizes.
    divergences : int
        Steps on which the sampler lost the posterior's shape.
    pareto_k : float or None
        The laplace engine's: how heavy the tail of its importance weights is. Above 0.7 they are unreliable.
    """

    r_hat: float
    ess: float
    divergences: int
    pareto_k: float | None = None

    @property
    def problems(self) -> tuple[str, ...]:
        """Each failed check, with what to try."""
        found = []
        if self.r_hat > MAX_R_HAT:
            found.append(
                f"The chains disagree (R-hat {self.r_hat:.3f}, above {MAX_R_HAT}). "
                "Try more draws and tune, the exact engine, or firmer priors."
            )
        if not math.isnan(self.r_hat) and self.ess < MIN_ESS:
            found.append(
                f"There are only {self.ess:.0f} effective draws, of {MIN_ESS} needed. Try more draws."
            )
        if self.pareto_k is not None and (self.pareto_k > MAX_PARETO_K or self.ess < MIN_ESS):
            cure = 'engine="nuts"' if self.pareto_k > MAX_PARETO_K else 'engine="nuts", or more draws'
            found.append(
                f"The quick engine cannot be trusted here: Pareto k is {self.pareto_k:.2f} (at most "
                f"{MAX_PARETO_K} will do), with {self.ess:.0f} effective draws ({MIN_ESS} are needed). "
                f"Use {cure}."
            )
        if self.divergences:
            found.append(
                f"The sampler had {plural(self.divergences, 'divergence')}. "
                "Try target_accept=0.99, the exact engine, or firmer priors."
            )
        return tuple(found)

    @property
    def ok(self) -> bool:
        """Whether every check passed."""
        return not self.problems

    def _content(self) -> dict[str, Any]:
        return figures(self, "ok")

    def _blocks(self) -> list[str]:
        if self.pareto_k is not None:
            found = f"Pareto k {self.pareto_k:.2f}, {figure(self.ess)} effective draws"
            return list(self.problems) or [f"The quick engine passed its checks: {found}."]
        if math.isnan(self.r_hat):
            return [f"The {figure(self.ess)} draws are independent."]
        found = f"R-hat {self.r_hat:.3f}, {figure(self.ess)} effective draws, no divergences"
        return list(self.problems) or [f"Sampling passed its checks: {found}."]


def diagnose(columns: list[np.ndarray], diverging: np.ndarray) -> Diagnostics:
    """Check the draws (chain, draw) of each free scalar."""
    r_hat = np.nan_to_num([compat.r_hat(column) for column in columns], nan=np.inf)
    ess = np.nan_to_num([compat.ess(column, method) for column in columns for method in ("bulk", "tail")])
    return Diagnostics(float(r_hat.max(initial=1)), float(ess.min(initial=np.inf)), int(diverging.sum()))


def warn_of(diagnostics: Diagnostics) -> None:
    """Warn of any problem, at the line that asked for the draws."""
    if not diagnostics.ok:
        warn(" ".join(diagnostics.problems), DiagnosticsWarning, stacklevel=3)
