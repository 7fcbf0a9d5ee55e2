import pytest

from turbograph import Engine, Graph, Schedule


@pytest.fixture
def run():
    """Run subgraphs in their order from flat messages. A wire is its ports, with spaces between."""

    def finished(subgraphs, *wires, **schedule):
        graph = Graph(subgraphs, [wire.split() for wire in wires])
        schedule = Schedule(**{"steps": list(subgraphs), "learn": False} | schedule)
        engine = Engine(graph, schedule, dict.fromkeys(graph.ports, "flat"))
        engine.run()
        return engine

    return finished
