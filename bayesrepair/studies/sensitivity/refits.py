"""Fitting one model under many priors."""

from dataclasses import dataclass, field
from typing import Any

from bayesrepair._common.notes import collecting
from bayesrepair.bayes.fitting import quickest_fit
from bayesrepair.bayes.posterior import Posterior
from bayesrepair.bayes.resolve import Priors
from bayesrepair.processes.model import Model


@dataclass(frozen=True, eq=False)
class Refits:
    """Posteriors by their priors, each made once. All share a seed, so that less of what differs is noise."""

    model: Model
    engine: str | None
    seed: int
    sampling: dict[str, Any]
    made: list[Posterior] = field(default_factory=list)

    def _fit(self, priors: Priors) -> Posterior:
        with collecting():
            # The analysis reports these itself, with the name of the priors.
            fleet, process = self.model.fleet, self.model.process
            return quickest_fit(fleet, process, self.engine, priors=priors, seed=self.seed, **self.sampling)

    def __call__(self, priors: Priors) -> Posterior:
        for post in self.made:
            if post.priors == priors:
                return post
        post = self._fit(priors)
        self.made.append(post)
        return post
