"""The rows of a table of spectra, so that results can come back under the same names."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Samples:
    """What a table says of each of its spectra, in the table's order.

    Parameters
    ----------
    names : tuple of str
        Those of the table, or else numbers from 1. They need not differ.
    pixels : tuple of (row, col)
        Where each sample is in the scene, and so in the maps.
    positions : tuple of (x, y)
        Empty if the table gives none.
    """

    names: tuple[str, ...]
    pixels: tuple[tuple[int, int], ...]
    positions: tuple[tuple[float, float], ...] = ()

    def cropped(self, rows: range, cols: range) -> Samples:
        """Return those inside a window, with their pixels counted from its corner."""
        kept = [k for k, (row, col) in enumerate(self.pixels) if row in rows and col in cols]
        return Samples(
            tuple(self.names[k] for k in kept),
            tuple((self.pixels[k][0] - rows.start, self.pixels[k][1] - cols.start) for k in kept),
            tuple(self.positions[k] for k in kept if self.positions),
        )
