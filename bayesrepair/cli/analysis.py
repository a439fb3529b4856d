"""What the commands share: the data, the model and the fit, each made at most once."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import bayesrepair as br
from bayesrepair._common import require
from bayesrepair._common.errors import DataError, listing, unknown
from bayesrepair._common.limits import LARGE_FLEET, futures_for
from bayesrepair._common.notes import spell
from bayesrepair.cli.notation import as_process, names_outlook, outlook_options
from bayesrepair.processes.process import Process

if TYPE_CHECKING:
    from bayesrepair.bayes.history.borrowing import History
    from bayesrepair.bayes.posterior import Posterior
    from bayesrepair.data.fleet import Fleet
    from bayesrepair.fits.fit import Fit
    from bayesrepair.outlook.result import Outlook

ENGINES = ("nuts", "exact", "laplace", "mle")
NO_PRIORS = "Maximum likelihood takes no priors. Leave them out, or use the nuts or exact engine."


def _is_saved_fit(path: Path) -> bool:
    if path.suffix.lower() == ".nc":
        return True
    try:
        if not path.is_file():  # a pipe cannot be read twice
            return False
        with path.open("rb") as file:
            return file.read(4) == b"\x89HDF"
    except OSError:  # the reader says what is wrong
        return False


@dataclass
class Analysis:
    """The settings of one command or one analysis file.

    Attributes
    ----------
    source : str or None
        A data file, a bundled data set's name, a saved fit, or "-" for standard input.
    reading : dict
        Options for `bayesrepair.read`.
    model : str, mapping or None
        The process, as it was written.
    given_priors : mapping, str or None
        The priors, as they were written.
    engine : str or None
        "nuts", "exact", "laplace" or "mle"; None if the user did not say.
    sampling : dict
        Any of `draws`, `chains`, `tune` and `target_accept`.
    folder : Path
        What relative paths start from.
    file : Path or None
        The analysis file, if there is one.
    history : History or None
        The priors from earlier fleets, if any are among `given_priors`.
    attended : bool
        Whether a person is at a terminal, to answer questions.
    """

    source: str | None = None
    reading: dict[str, Any] = field(default_factory=dict)
    model: str | Mapping[str, Any] | None = None
    given_priors: Mapping[str, Any] | str | None = None
    engine: str | None = None
    sampling: dict[str, Any] = field(default_factory=dict)
    seed: int | None = None
    level: float = 0.9
    folder: Path = Path()
    file: Path | None = None
    history: "History | None" = None
    attended: bool = False

    def __post_init__(self) -> None:
        require.probability("level", self.level)
        if self.engine not in (None, *ENGINES):
            raise unknown("engine", self.engine, ENGINES)
        self.seed_given = self.seed is not None
        # One seed serves every step, so that the one printed repeats the whole run.
        self.seed = require.seed(self.seed)

    @cached_property
    def saved(self) -> "Fit | Outlook | None":
        """The saved fit or outlook, if the source is one."""
        if self.source is None or self.source == "-" or not _is_saved_fit(self.folder / self.source):
            return None
        if self.reading:
            raise DataError(
                f"{self.source} is a saved fit, which holds its data. Leave out {listing(self.reading)}."
            )
        return br.load(self.folder / self.source)

    @cached_property
    def fleet(self) -> "Fleet":
        """The data."""
        if self.source is None:
            raise DataError(
                "This needs data. Give a file, or in an analysis file a [data] table with a source."
            )
        if self.saved:
            return self.saved.fleet
        path = self.folder / self.source
        if self.source == "-":
            return br.read("-", **self.reading)
        if path.suffix == ".toml":
            raise DataError(f"{path} is an analysis file, not data. Use: bayesrepair run {path}")
        if path.is_file() or path.suffix or len(Path(self.source).parts) > 1:
            return br.read(path, **self.reading)
        if self.source not in br.datasets.names():
            raise DataError(
                f"There is no file {self.source!r}. {unknown('data set', self.source, br.datasets.names())}"
            )
        return br.datasets.load(self.source, **self.reading)

    @property
    def fleet_used(self) -> "Fleet | None":
        """The data, if a command has read them or a fit that holds them."""
        return self.fleet if "fleet" in vars(self) or vars(self).get("saved") else None

    @property
    def wants_outlook(self) -> bool:
        """Whether the outlook was asked for, or was saved and no process was asked for."""
        return isinstance(self.saved, br.Outlook) if self.model is None else names_outlook(self.model)

    @cached_property
    def process(self) -> "Process":
        """The process that was asked for; otherwise a saved fit's, or the power law."""
        if self.wants_outlook:
            raise DataError(
                "This needs a rate whose shape lasts, which the outlook does not claim. Use --process "
                "power_law or another process. The outlook serves forecasts, spares and warranties."
            )
        if self.model is not None:
            return as_process(self.model)
        return getattr(self.saved, "process", br.PowerLaw())

    @property
    def priors(self) -> Mapping[str, Any] | str | None:
        """The priors that were asked for; otherwise those of a saved fit of the same process."""
        if self.given_priors or self.model is not None:
            return self.given_priors or None
        return getattr(self.saved, "priors", None)

    def fit_of(self, process: "Process", priors: Mapping[str, Any] | str | None = None) -> "Fit":
        """Fit any process to the data, with this analysis's engine and seed."""
        if self.engine != "mle":
            engine = self.engine or "nuts"
            return br.fit(self.fleet, process, priors=priors, engine=engine, seed=self.seed, **self.sampling)
        if priors:
            raise DataError(NO_PRIORS)
        return br.mle.fit(self.fleet, process)

    @cached_property
    def fit(self) -> "Fit":
        """The posterior, or the classical fit for the engine "mle". A saved one stands if nothing is set."""
        changed = self.model or self.given_priors or self.engine or self.sampling
        if self.saved and not changed and not isinstance(self.saved, br.Outlook):
            return self.saved
        return self.fit_of(self.process, self.given_priors if self.engine == "mle" else self.priors)

    @cached_property
    def forecaster(self) -> "Fit | Outlook":
        """The outlook if it was asked for, and otherwise the fit: for commands that need only futures."""
        if not self.wants_outlook:
            return self.fit
        settings = {"priors": self.given_priors, "engine": self.engine} | self.sampling
        if extra := [name for name, value in settings.items() if value and name != "draws"]:
            raise DataError(f"The outlook has no choices to make. Leave out {listing(extra)}.")
        if isinstance(self.saved, br.Outlook) and not self.sampling and not outlook_options(self.model):
            return self.saved
        return self.outlook(**self.attributes, **self.sampling)

    def outlook(self, **options: Any) -> "Outlook":
        """Make an outlook that has, unless `draws` is given, as many futures as that of `analyse`."""
        options = {"draws": futures_for(self.fleet.n_systems)} | options
        return br.outlook(self.fleet, seed=self.seed, **options)

    @property
    def shortcuts(self) -> list[str]:
        """A sentence to show with an outlook that was given fewer futures than usual."""
        if self.forecaster is self.saved or self.sampling or (systems := self.fleet.n_systems) <= LARGE_FLEET:
            return []
        few = f"For speed, so large a fleet has only {futures_for(systems)} simulated futures."
        return [f"{few} For more, give {spell('draws')}."]

    @property
    def attributes(self) -> dict[str, Any]:
        """The outlook's `covariates` and `size`: those that were asked for, or else a saved outlook's."""
        from bayesrepair.outlook.result import options_of

        return outlook_options(self.model) or (
            options_of(self.saved) if isinstance(self.saved, br.Outlook) else {}
        )

    @property
    def posterior(self) -> "Posterior":
        """The posterior, for a command that cannot use a classical fit."""
        if self.engine == "mle" or not isinstance(self.fit, br.Posterior):
            raise DataError("This needs a posterior. Use the nuts or exact engine.")
        return self.fit
