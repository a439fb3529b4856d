"""The model of a Kijima process."""

from bayesrepair.bayes.builders.graph import Graph, add_process
from bayesrepair.bayes.builders.intensity import add_intensity
from bayesrepair.bayes.builders.level import add_level_process
from bayesrepair.processes.repair.kijima import KijimaModel
from bayesrepair.processes.repair.with_levels import KijimaIntensityModel

# β is known far better at some values of q than at others, and one step size must serve them all.
_TARGET_ACCEPT = 0.97


@add_process.register
def _(model: KijimaModel, graph: Graph) -> None:
    graph.take_care(target_accept=_TARGET_ACCEPT)
    add_level_process(model, graph)


@add_process.register
def _(model: KijimaIntensityModel, graph: Graph) -> None:
    graph.take_care(target_accept=_TARGET_ACCEPT)
    add_intensity(model, graph)
