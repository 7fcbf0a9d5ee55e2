"""Connected components. Every run needs them, and need not wait for networkx to be imported."""

from collections.abc import Hashable, Iterable
from typing import TypeVar

Node = TypeVar("Node", bound=Hashable)


def connected_groups(links: Iterable[Iterable[Node]]) -> list[set[Node]]:
    """The sets of nodes that the links join, in order of first mention. A link has any number."""
    group_of: dict[Node, set[Node]] = {}
    for link in map(tuple, links):
        joined = set(link).union(*(group_of.get(node, ()) for node in link))
        group_of |= dict.fromkeys((*link, *joined), joined)
    return list({id(group): group for group in group_of.values()}.values())
