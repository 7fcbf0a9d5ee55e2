"""The log-evidence of a graph, from its subgraphs' log-partitions and its latest messages."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from turbograph.core.graph import Graph, owner
from turbograph.core.junction import Junction
from turbograph.distributions.evidence import log_overlap, remembering_overlaps, total
from turbograph.distributions.messages import Gaussian


@dataclass(frozen=True)
class Bethe:
    """Bethe's approximation, which is EP's where messages are projected."""

    graph: Graph
    sent: Mapping[str, Any]
    heard: Callable[[str], Any]
    junctions: Mapping[str, Junction]

    def whole(self) -> float | str:
        """The log-evidence, or what it lacks."""
        evidence = 0.0
        if silent := [port for port in self.graph.ports if port not in self.sent]:
            return f"{silent[0]} has sent nothing; add it to the steps"
        with remembering_overlaps():
            for wire in self.graph.wires:
                if (share := self._wire_share(wire)) is None:
                    end = min(wire, key=lambda end: isinstance(self.sent[end], Gaussian))
                    return f"give {type(self.sent[end]).__name__}, at {end}, a log_overlap"
                evidence -= share
            for name, subgraph in self.graph.subgraphs.items():
                if (partition := self._partition(name)) is None:
                    return f"give {name}'s {type(subgraph).__name__} a log_partition"
                evidence += float(partition)
        return evidence

    def without(self, left_out: Collection[str]) -> tuple[float, list[str]]:
        """The log-evidence with some factors flat, and the subgraphs that could not be counted.

        It is the sum of log Z_f over the overlaps at f's ports, for each subgraph f, and of the log
        of the integral of all messages on each wire. A subgraph with no log Z_f adds no term of the
        first kind, so that the messages which it sends stand in for its factor.
        """
        evidence, lacking = 0.0, []
        with remembering_overlaps():
            for name in self.graph.subgraphs:
                if name not in left_out:
                    overlaps = total(*map(self._overlap, self.graph.addresses(name)))
                    if overlaps is None or (partition := self._partition(name)) is None:
                        lacking.append(name)
                    else:
                        evidence += partition - overlaps
            for wire in self.graph.wires:
                evidence += self._together([e for e in wire if owner(e) not in left_out]) or 0.0
        return evidence, lacking

    def _partition(self, name: str) -> float | None:
        ports = self.graph.ports
        incoming = {ports[end].name: self.heard(end) for end in self.graph.addresses(name)}
        return self.graph[name].log_partition(incoming)

    def _overlap(self, address: str) -> float | None:
        return log_overlap(self.sent[address], self.heard(address))

    def _together(self, ends: Collection[str]) -> float | None:
        """The log of the integral of the product of what these ports sent."""
        if len(ends) < 3:
            return log_overlap(*(self.sent[end] for end in ends)) if len(ends) == 2 else 0.0
        junction = self.junctions[next(iter(ends))]
        if len(ends) < len(junction.ports):
            junction = Junction({end: junction.ports[end] for end in ends}, junction.shape)
        return junction.log_partition(self.sent)

    def _wire_share(self, wire: tuple[str, ...]) -> float | None:
        """What the subgraphs' log-partitions count too often of a wire's variables."""
        together = self._together(wire)
        if len(wire) == 2 or together is None:
            return together
        return total(*map(self._overlap, wire), -together)
