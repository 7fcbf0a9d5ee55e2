"""Subgraphs and the wires between their ports, checked before any number is computed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import permutations
from typing import Any

import numpy as np

from turbograph.core.sampling import draw_all
from turbograph.core.subgraph import Port, Subgraph
from turbograph.distributions.messages import ComplexGaussian, Gaussian, Message, Prior
from turbograph.foundation.complaints import suggest
from turbograph.foundation.display import Displayed, show, text_view
from turbograph.foundation.errors import ConfigError, WiringError
from turbograph.foundation.groups import connected_groups

_Axis = tuple[str, str]
"""A subgraph's name, and that of one of its axes."""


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
        self.names = tuple(ports)
        """Of the subgraphs."""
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
        self._addresses: dict[str, list[str]] = {}
        for address in self.ports:
            self._addresses.setdefault(owner(address), []).append(address)
        self.partner = {address: others[0] for address, others in self.partners.items() if others}
        """The first of them: on a wire of two ports, the other end."""
        self._type_relays()
        for ends in self.wires:
            for source, target in permutations(ends, 2):
                self._check_fit(f"wire {' - '.join(ends)}", source, target, shared=len(ends) > 2)

    @property
    def network(self) -> Any:
        """A networkx MultiGraph of the subgraphs, with edges from each wire's first port."""
        import networkx as nx

        network = nx.MultiGraph()
        network.add_nodes_from(self.names)
        for first, *others in self.wires:
            for other in others:
                network.add_edge(owner(first), owner(other), ends=(first, other))
        return network

    def check_address(self, address: str, place: str) -> None:
        """Raise a `WiringError` that names `place`, unless there is such a port."""
        if address not in self.ports:
            raise WiringError(f"{place}: no port {address!r}; {suggest(address, self.ports)}")

    def addresses(self, subgraph: str) -> list[str]:
        """A subgraph's ports that are in use, each as ``"subgraph.port"``."""
        return list(self._addresses.get(subgraph, ()))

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
        self.wires.append(ends)
        self.partners |= {end: tuple(other for other in ends if other != end) for end in ends}

    def _type_relays(self) -> None:
        """A pair of ports that relay messages takes its types from a neighbour of either one."""

        def typed(end: str) -> bool:
            return self.ports[end].relays is None or end in done

        done: set[str] = set()
        # The strictest neighbours come first: a junction, or a port that projects, can adapt.
        order = sorted(
            (end for end, port in self.ports.items() if port.relays),
            key=lambda end: (len(self.partners[end]) > 1, self.ports[self.partner[end]].projects),
        )
        while near := next((x for x in order if not typed(x) and typed(self.partner[x])), None):
            far, model = f"{owner(near)}.{self.ports[near].relays}", self.ports[self.partner[near]]
            sends, receives = model.sends, model.receives
            if issubclass(sends, Prior) and not issubclass(sends, Gaussian):
                sends = Prior
            if len(self.partners[near]) > 1 and issubclass(sends, Prior):
                sends = receives = Gaussian
            self.ports[near] = replace(self.ports[near], receives=sends, sends=receives)
            self.ports[far] = replace(self.ports[far], receives=receives, sends=sends)
            done |= {near, far}

    def _check_fit(self, wire: str, source: str, target: str, *, shared: bool) -> None:
        one, other = self.ports[source], self.ports[target]
        sends = [one.sends]
        if issubclass(one.sends, Prior) and (shared or one.projects or one.sends is Gaussian):
            sends.append(ComplexGaussian if one.allows_complex else Gaussian)
        if not any(issubclass(kind, other.receives) for kind in sends):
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
    """Subgraphs, and the wires that join their ports. All is checked before any number is computed.

    The model is the product of the subgraphs' factors. The ports on one wire share one array of
    variables, and each hears the product of what the others send.

    Parameters
    ----------
    subgraphs : mapping of str to Subgraph
        By name. ``graph[name]`` gives one back.
    wires : iterable of sequence of str
        Each lists two or more ports, as ``"subgraph.port"``.
    held : iterable of str
        Ports that need no wire. Without one, they keep hearing their first message.

    Raises
    ------
    WiringError
        If a port that needs a wire has none, or the ends of a wire differ in type or in size.

    Examples
    --------
    >>> from turbograph.subgraphs import GaussianChannel, GaussMarkovChain
    >>> parts = {"sensor": GaussianChannel(np.ones(50)), "smooth": GaussMarkovChain()}
    >>> Graph(parts, wires=[("sensor.signal", "smooth.values")]).shape("smooth.values")
    (1, 50)
    """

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
        self._spread_complex()
        for name, subgraph in self.subgraphs.items():
            subgraph.gaussian_ports = frozenset(
                self.ports[end].name
                for end in self.addresses(name)
                if self.ports[end].projects
                and len(self.partners[end]) == 1
                and not issubclass(Prior, self.ports[self.partner[end]].receives)
            )

    def __getitem__(self, name: str) -> Subgraph:
        return self.subgraphs[name]

    def shape(self, address: str) -> tuple[int, ...]:
        """The shape of the variables at ``"subgraph.port"``."""
        return self[owner(address)].shape(self.ports[address].name)

    def sample(
        self, seed: int | np.random.Generator | None = None, given: Mapping[str, Any] | None = None
    ) -> dict[str, Any]:
        """Draw every variable, and new observations, from the model at its present parameters.

        The observations that the subgraphs hold give only the shapes, and what is missing. So to
        make data, build the graph round any array of the right shape, and give the noise variance.

        Parameters
        ----------
        seed : int or numpy.random.Generator, optional
            The source of randomness.
        given : mapping, optional
            Values by ``"subgraph.port"``, which stand in for what would be drawn there. What
            depends on them is drawn from them.

        Returns
        -------
        dict
            The values at every ``"subgraph.port"``, and each ``"subgraph.observations"``.

        Raises
        ------
        ConfigError
            If a subgraph has no `sample`, or a variable has two priors or none.

        Examples
        --------
        >>> from turbograph.subgraphs import GaussianChannel, IndependentGaussian
        >>> parts = {"x": IndependentGaussian(), "y": GaussianChannel(np.ones(5), noise_variance=1)}
        >>> sorted(Graph(parts, [("x.values", "y.signal")]).sample(seed=0))
        ['x.values', 'y.observations', 'y.signal']
        """
        known = {}
        for port, values in (given or {}).items():
            self.check_address(port, "given")
            if np.size(values) != np.prod(self.shape(port)):
                raise ConfigError(f"give the values at {port} in the shape {self.shape(port)}")
            known[port] = np.reshape(values, self.shape(port))
        return draw_all(self.subgraphs, self.partners, known, np.random.default_rng(seed))

    def _spread_sizes(self) -> None:
        """Axes that wires join form a group, which must have exactly one size."""
        joined: dict[tuple[_Axis, _Axis], str] = {}
        for one, other in self.partner.items():
            for mine, theirs in zip(self.ports[one].axes, self.ports[other].axes, strict=True):
                ends = (owner(one), mine), (owner(other), theirs)
                joined[ends] = joined[ends[::-1]] = f"{one} - {other}"
        groups, before = [sorted(group) for group in connected_groups(joined)], None
        while before != (before := {name: dict(x.sizes) for name, x in self.subgraphs.items()}):
            for name, subgraph in self.subgraphs.items():
                for axis, size in subgraph.implied_sizes().items():
                    if (found := subgraph.sizes.setdefault(axis, size)) != size:
                        raise WiringError(
                            f"{name}'s axis {axis!r} has size {found}, but its other axes call "
                            f"for {size}; give its neighbours data that agree"
                        )
            for group in groups:
                self._share_size(group, joined)
        for group in groups:
            if group[0][1] not in self[group[0][0]].sizes:
                axes = " or ".join(f"{name}'s {axis!r}" for name, axis in group)
                raise WiringError(f"nothing gives the size of {axes}; wire in a subgraph with data")

    def _share_size(self, group: list[_Axis], joined: dict[tuple[_Axis, _Axis], str]) -> None:
        known = {
            self[name].sizes[axis]: (name, axis) for name, axis in group if axis in self[name].sizes
        }
        if len(known) > 1:
            import networkx as nx

            (size, here), (rival, there), *_ = known.items()
            path = nx.utils.pairwise(nx.shortest_path(nx.Graph(list(joined)), here, there))
            wires = ", ".join(joined[edge] for edge in path)
            raise WiringError(
                f"wire {wires}: {here[0]}'s axis {here[1]!r} has size {size}, but "
                f"{there[0]}'s {there[1]!r} has size {rival}; give them data of one size"
            )
        for name, axis in group if known else ():
            self[name].sizes[axis] = next(iter(known))

    def _spread_complex(self) -> None:
        """If one end of a wire is complex, all are."""

        def is_complex(end: str) -> bool:
            port = self.ports[end]
            return port.is_complex or (port.allows_complex and self[owner(end)].is_complex)

        sources = [
            end
            for end in self.ports
            if is_complex(end) and issubclass(self.ports[end].sends, Prior)
        ]
        while sources:
            source = sources.pop()
            for end in (end for end in self.partners[source] if not is_complex(end)):
                if not self.ports[end].allows_complex:
                    raise WiringError(
                        f"{source} is complex, but {end} takes only real variables; wire it to a "
                        "port that allows complex ones"
                    )
                self[owner(end)].is_complex = True
                sources += filter(is_complex, self.addresses(owner(end)))


def owner(address: str) -> str:
    """The subgraph in `"subgraph.port"`."""
    return address.partition(".")[0]
