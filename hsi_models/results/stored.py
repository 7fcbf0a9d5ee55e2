"""Tell a config that was read from a result folder from one that the user wrote."""

from collections.abc import Mapping
from typing import Any


class _StoredTable(dict[str, Any]):
    """The mark is on an inner table, so that it outlasts `dict(config)` and `config | changes`."""


def marked(config: Mapping[str, Any]) -> dict[str, Any]:
    subgraphs = config.get("subgraphs", {} if "extends" in config else None)
    if not isinstance(subgraphs, dict):
        return dict(config)  # It cannot get as far as naming a plugin.
    return {**config, "subgraphs": _StoredTable(subgraphs)}


def is_stored(config: object) -> bool:
    return isinstance(config, Mapping) and isinstance(config.get("subgraphs"), _StoredTable)
