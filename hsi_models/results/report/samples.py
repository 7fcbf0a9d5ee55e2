"""What the report and the terminal show of samples that have names, and no map."""

from typing import NamedTuple

import numpy as np

from hsi_models.results.record import Record
from hsi_models.results.report.summary import POOR_FIT


class Listed(NamedTuple):
    name: str
    row: int
    cells: list[str]
    """For each material, its abundance and standard deviation in percent."""
    misfit: str
    is_poor: bool = False
    residual: str = ""


def list_samples(result: Record, most: int, plus_minus: str = "\u00b1") -> list[Listed]:
    if result.samples is None or not result.has_samples:
        return []
    names = ("abundances", "abundance_std", "brightness", "misfit")
    fields = [result.by_sample(name)[:most] for name in names]
    residuals = None if result.residual is None else result.by_sample("residual")
    listed = []
    for k, (means, stds, brightness, misfit) in enumerate(zip(*fields, strict=True)):
        name, (row, _) = result.samples.names[k], result.samples.pixels[k]
        if np.isnan(means).all() or brightness == 0:
            word = "background" if brightness == 0 else "no data"
            listed.append(Listed(name, row, [word] * len(means), ""))
            continue
        cells = [
            f"{100 * a:.1f} {plus_minus} {100 * s:.1f}" for a, s in zip(means, stds, strict=True)
        ]
        residual = "" if residuals is None else f"{residuals[k]:.1%}"
        listed.append(Listed(name, row, cells, f"{misfit:.2f}", bool(misfit > POOR_FIT), residual))
    return listed


def list_amounts(result: Record, most: int) -> list[list[str]]:
    """Each sample's name and then its amounts, if those are the answer."""
    if result.samples is None or not (result.has_samples and result.has_amounts):
        return []
    amounts = result.by_sample("amounts")
    # Four digits of each material's largest, so that a blank reads as 0.
    peaks = np.fmax.reduce(amounts, axis=0, initial=1e-9)
    decimals = np.maximum(3 - np.floor(np.log10(peaks)).astype(int), 0)
    return [
        [
            name,
            *(
                "no data" if np.isnan(x) else f"{x:.{d}f}"
                for x, d in zip(row, decimals, strict=True)
            ),
        ]
        for name, row in zip(result.samples.names[:most], amounts, strict=False)
    ]
