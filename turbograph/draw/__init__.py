"""Picture a graph with its ports and message types. A config needs no data for this."""

from turbograph.draw.picture import draw, outline

__all__ = ["draw", "outline"]
