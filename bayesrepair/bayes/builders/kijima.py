"""The model of a Kijima process."""

from bayesrepair.bayes.builders.graph import Graph, add_process
from bayesrepair.bayes.builders.level import add_level_process
from bayesrepair.processes.repair.kijima import KijimaModel


@add_process.register
def _(model: KijimaModel, graph: Graph) -> None:
    # β is known far better at some values of q than at others, and one step size must serve them all.
    graph.settings["target_accept"] = 0.97
    add_level_process(model, graph)
