"""Fitting one model under many priors."""

import warnings
from dataclasses import dataclass, field
from typing import Any

from bayesrepair._common.errors import AnalysisWarning
from bayesrepair.bayes.exact.engine import NoQuadrature
from bayesrepair.bayes.fitting import fit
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

    def _fit(self, priors: Priors, engine: str) -> Posterior:
        with warnings.catch_warnings():
            # The analysis reports these itself, with the name of the priors.
            warnings.simplefilter("ignore", AnalysisWarning)
            return fit(
                self.model.fleet,
                self.model.process,
                priors=priors,
                engine=engine,
                seed=self.seed,
                progress=False,
                **self.sampling,
            )

    def __call__(self, priors: Priors) -> Posterior:
        for post in self.made:
            if post.priors == priors:
                return post
        try:
            post = self._fit(priors, self.engine or "exact")
        except NoQuadrature:
            if self.engine:
                raise
            post = self._fit(priors, "nuts")
        self.made.append(post)
        return post
