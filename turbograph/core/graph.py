"""Subgraphs and the wires between their ports, checked before any number is computed."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import permutations

import networkx as nx

from turbograph.core.subgraph import Port, Subgraph
from turbograph.distributions.messages import Gaussian, Message, Prior
from turbograph.foundation.complaints import suggest
from turbograph.foundation.display import Displayed, show, text_view
from turbograph.foundation.errors import WiringError


class Wiring(Displayed):
    """Which port meets which. Ports are addressed as `"subgraph.port"`. This needs no data."""

    def __init__(
        self,
        ports: Mapping[str, Sequence[Port]],
        wires: Iterable[Sequence[str]],
        held: Iterable[str] = (),
    ) -> None:
        """`held` ports need no wire: without one, they keep hearing their first message."""
        self.ports = {
            f"{name}.{port.name}": port for name, declared in ports.items() for port in declared
        }
        self.wires: list[tuple[str, ...]] = []
        self.partners: dict[str, tuple[str, ...]] = {}
        """The other ports on each port's wire."""
        self.network = nx.MultiGraph()
        """A node for each subgraph, and an edge from a wire's first port to each of its others."""
        self.network.add_nodes_from(ports)
        for name in ports:
            if not name or "." in name:
                raise WiringError(f"{name!r} cannot name a subgraph; choose a name without a dot")
        for wire in wires:
            if isinstance(wire, str) or len(wire) < 2:
                raise WiringError(
                    f"the wire {wire!r} must be a pair of 'subgraph.port' addresses, or more"
                )
            self._connect(tuple(wire))
        self.partners |= {address: () for address in held if address not in self.partners}
        loose = [address for address in self.ports if address not in self.partners]
        if needed := [address for address in loose if not self.ports[address].optional]:
            raise WiringError(f"no wire reaches {', '.join(needed)}; every port needs one")
        self.ports = {address: port for address, port in self.ports.items() if address not in loose}
        self.partner = {address: others[0] for address, others in self.partners.items() if others}
        """The first of them: on a wire of two ports, the other end."""

    def check_address(self, address: str, place: str) -> None:
        if address not in self.ports:
            raise WiringError(f"{place}: no port {address!r}; {suggest(address, self.ports)}")

    def addresses(self, subgraph: str) -> list[str]:
        return [address for address in self.ports if owner(address) == subgraph]

    def __repr__(self) -> str:
        return str(show(text_view, self))

    def _connect(self, ends: tuple[str, ...]) -> None:
        wire = f"wire {' - '.join(ends)}"
        for address in ends:
            self.check_address(address, wire)
            if address in self.partners:
                raise WiringError(
                    f"{wire}: {address} is already wired to {self.partners[address][0]}; "
                    "keep one wire, and list all the ports of one variable in it"
                )
        if len(set(map(owner, ends))) < len(ends):
            raise WiringError(f"{wire}: both ends are on one subgraph; wire it to another")
        for source, target in permutations(ends, 2):
            self._check_fit(wire, source, target, shared=len(ends) > 2)
        self.wires.append(ends)
        self.partners |= {end: tuple(other for other in ends if other != end) for end in ends}
        for other in ends[1:]:
            self.network.add_edge(owner(ends[0]), owner(other), ends=(ends[0], other))

    def _check_fit(self, wire: str, source: str, target: str, *, shared: bool) -> None:
        one, other = self.ports[source], self.ports[target]
        projected = shared and issubclass(one.sends, Prior) and issubclass(Gaussian, other.receives)
        if not (projected or issubclass(one.sends, other.receives)):
            raise WiringError(
                f"{wire}: {source} sends {one.sends.__name__}, but {target} receives "
                f"{other.receives.__name__}; wire ports whose types match"
            )
        if shared and one.sends.__mul__ is Message.__mul__:
            raise WiringError(
                f"{wire}: {one.sends.__name__} has no product; define __mul__, or wire two ports"
            )
        if len(one.axes) != len(other.axes):
            raise WiringError(
                f"{wire}: the axes {one.axes} and {other.axes} differ "
                "in number; wire ports whose shapes match"
            )


class Graph(Wiring):
    """Wired subgraphs, each of which knows the size of every axis of its ports."""

    def __init__(
        self,
        subgraphs: Mapping[str, Subgraph],
        wires: Iterable[Sequence[str]],
        held: Iterable[str] = (),
    ) -> None:
        for name, subgraph in subgraphs.items():
            if not isinstance(subgraph, Subgraph):
                raise WiringError(f"{name} is {subgraph!r}; give an instance of a Subgraph")
            if not hasattr(subgraph, "sizes"):
                raise WiringError(f"{name}'s __init__ must call super().__init__(**parameters)")
        super().__init__(
            {name: subgraph.ports for name, subgraph in subgraphs.items()}, wires, held
        )
        self.subgraphs = dict(subgraphs)
        self._spread_sizes()

    def __getitem__(self, name: str) -> Subgraph:
        return self.subgraphs[name]

    def shape(self, address: str) -> tuple[int, ...]:
        return self[owner(address)].shape(self.ports[address].name)

    def _spread_sizes(self) -> None:
        """Axes that wires join form a group, which must have exactly one size."""
        joined = nx.Graph()
        for one, other in self.partner.items():
            for mine, theirs in zip(self.ports[one].axes, self.ports[other].axes, strict=True):
                joined.add_edge((owner(one), mine), (owner(other), theirs), wire=f"{one} - {other}")
        for group in nx.connected_components(joined):
            known = {
                self[name].sizes[axis]: (name, axis)
                for name, axis in sorted(group)
                if axis in self[name].sizes
            }
            if not known:
                axes = " or ".join(f"{name}'s {axis!r}" for name, axis in sorted(group))
                raise WiringError(f"nothing gives the size of {axes}; wire in a subgraph with data")
            if len(known) > 1:
                (size, here), (rival, there), *_ = known.items()
                path = nx.utils.pairwise(nx.shortest_path(joined, here, there))
                wires = ", ".join(joined.edges[edge]["wire"] for edge in path)
                raise WiringError(
                    f"wire {wires}: {here[0]}'s axis {here[1]!r} has size {size}, but "
                    f"{there[0]}'s {there[1]!r} has size {rival}; give them data of one size"
                )
            for name, axis in group:
                self[name].sizes[axis] = next(iter(known))


def owner(address: str) -> str:
    """The subgraph in `"subgraph.port"`."""
    return address.partition(".")[0]
