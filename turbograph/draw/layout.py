"""Place subgraphs in columns and wires in rows, so that every wire is level and none cross."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import networkx as nx

from turbograph.core.graph import Wiring, owner


@dataclass
class Box:
    """A subgraph, and the boxes that hang from it."""

    name: str
    wires: list[tuple[str, str]] = field(default_factory=list)
    """To the parent, as (its port, this box's port). They take a row each, from `row` down."""
    repeat: bool = False
    """A wire that closes a loop ends at a second box of the same subgraph."""
    parent: Box | None = None
    children: list[Box] = field(default_factory=list)
    column: int = 0
    row: int = 0

    @property
    def height(self) -> int:
        """The rows that this box and all that hang from it take up."""
        return max(1, len(self.wires), sum(child.height for child in self.children))

    @property
    def last_row(self) -> int:
        """The row of the lowest wire that touches the box."""
        return max(self.row, *(box.row + len(box.wires) - 1 for box in (self, *self.children)))


def lay_out(wiring: Wiring) -> list[Box]:
    """The busiest subgraph goes in column 0, with its branches to the left and the right."""
    boxes: list[Box] = []
    top = 0
    for part in nx.connected_components(wiring.network):
        names = [name for name in wiring.network if name in part]
        root = _tree(wiring, max(names, key=wiring.network.degree))
        root.row = top
        boxes.append(root)
        free = {-1: top, 1: top}
        for branch in root.children:
            side = min(free, key=free.__getitem__)
            boxes += _place(branch, side, side, free[side])
            free[side] += branch.height
        top = max(top + 1, *free.values())
    return boxes


def _tree(wiring: Wiring, name: str) -> Box:
    root = Box(name)
    queue, reached, drawn = [root], {name}, set[tuple[str, str]]()
    for box in queue:
        neighbours: dict[str, list[tuple[str, str]]] = {}
        for address in wiring.addresses(box.name):
            hub = next(wire[0] for wire in wiring.wires if address in wire)
            for partner in wiring.partners[address] if address == hub else [hub]:
                if (partner, address) not in drawn:
                    drawn.add((address, partner))
                    neighbours.setdefault(owner(partner), []).append((address, partner))
        box.children = [Box(far, wires, far in reached, box) for far, wires in neighbours.items()]
        queue += [child for child in box.children if not child.repeat]
        reached.update(neighbours)
    return root


def _place(box: Box, side: int, column: int, row: int) -> Iterator[Box]:
    box.column, box.row = column, row
    yield box
    for child in box.children:
        yield from _place(child, side, column + side, row)
        row += child.height
