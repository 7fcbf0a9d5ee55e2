"""Materials whose spectra the user gives: one spectrum each, or a class of many."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsi_models.errors import InputError
from hsi_models.geometry.angles import spectral_angles
from hsi_models.inference.pixels import Pixels, Units, interpolated
from hsi_models.inference.settings import ENDMEMBERS, SOLVER, VARIABILITY
from hsi_models.transforms import Transform
from turbograph import Config, Engine
from turbograph.core.phases import behind
from turbograph.foundation.parameters import Array

KnownSource = Mapping[str, ArrayLike] | ArrayLike | None
MEANS_ONLY = (
    "This config has no SpectralClasses, so each class stands for its mean alone; "
    "use the default config to take in how the classes vary."
)
_SUBGRAPH = "known spectra"
_MOST_UNLIKE = 30.0
"""A known spectrum this many times brighter or darker than any pixel is in other units."""
_EXAMPLES = 48


@dataclass(frozen=True, eq=False)
class Known:
    names: tuple[str, ...]
    members: tuple[Array, ...]
    """For each, (spectra, bands) in the scene's units, with NaN where a value is not known."""
    relative_std: float

    @classmethod
    def parse(cls, source: KnownSource, relative_std: float, bands: int) -> Self:
        if not (np.isfinite(relative_std) and relative_std >= 0):
            raise InputError(f"known_std is {relative_std}; give 0, or a fraction such as 0.05")
        if not isinstance(source, Mapping):
            rows = () if source is None else _rows(source, bands)
            source = {f"known {k}": row for k, row in enumerate(rows, 1)}
        members = tuple(_rows(spectra, bands) for spectra in source.values())
        return cls(tuple(map(str, source)), members, float(relative_std))

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def spectra(self) -> Array:
        """(known, bands): the mean of each."""
        return np.array([_mean(each) for each in self.members])

    @property
    def has_classes(self) -> bool:
        return any(len(each) > 1 for each in self.members)

    def to_options(self) -> dict[str, Any]:
        rows = (each[0] if len(each) == 1 else each for each in self.members)
        plain = (np.where(np.isnan(each), np.array(None), each).tolist() for each in rows)
        known = dict(zip(self.names, plain, strict=True))
        return {"known": known or None, "known_std": self.relative_std}

    def on_bands(self, bands: NDArray[np.intp]) -> Self:
        """Without any spectrum that is blank there."""
        usable = (each[:, bands] for each in self.members)
        members = tuple(each[np.nan_to_num(each).any(axis=1)] for each in usable)
        for name, each in zip(self.names, members, strict=True):
            if not len(each):
                raise InputError(f"{name!r} is blank in the scene's usable bands; leave it out")
        return replace(self, members=members)

    def transformed(self, transform: Transform | None) -> Self:
        if transform is None or not self:
            return self
        transform.check(np.vstack(self.members), "the known spectra")
        return replace(self, members=tuple(map(transform.forward, self.members)))

    def deviations(self, units: Units) -> list[Array]:
        """Each spectrum less its class's mean, as the graph sees it."""
        pairs = zip(self.members, self.spectra, strict=True)
        return [np.nan_to_num(each - mean) / units.scale for each, mean in pairs]

    def mean_variance(self, units: Units) -> Array:
        """(known, bands): the squared standard error of each class's mean."""
        squares = ((np.sum(each**2, axis=0), len(each)) for each in self.deviations(units))
        return np.array([total / max(count * (count - 1), 1) for total, count in squares])

    def filled(self, pixels: Pixels) -> Array:
        """The means, as the graph sees them, with their gaps interpolated."""
        return interpolated(pixels.units.inward(self.spectra), pixels.positions)

    def examples(self, pixels: Pixels) -> Array:
        """A few dozen of the classes' spectra, spread evenly over them."""
        if not self.has_classes:
            return pixels.spectra[:0]
        quota = max(_EXAMPLES // len(self), 2)
        pairs = zip(self.filled(pixels), self.deviations(pixels.units), strict=True)
        return np.vstack([mean + _spread_out(each, quota) for mean, each in pairs])

    def span(self, pixels: Pixels, most_axes: int, origin: float) -> Array | None:
        """What a frame must take in: the means, and the main ways in which the classes vary."""
        if not self:
            return None
        _, lengths, axes = np.linalg.svd(np.vstack(self.deviations(pixels.units)), False)
        return np.vstack([self.filled(pixels) - origin, axes[lengths > 1e-9][:most_axes]])

    def place(self, start: Array, units: Units) -> Array:
        """Put each known spectrum first, in the place of the starting one most like it."""
        if not self:
            return start
        from scipy.optimize import linear_sum_assignment

        found = units.outward(start)
        size = np.sqrt(np.mean(found**2, axis=1))
        for name, own in zip(self.names, np.sqrt(np.nanmean(self.spectra**2, axis=1)), strict=True):
            if not size.min() / _MOST_UNLIKE < own < size.max() * _MOST_UNLIKE:
                raise InputError(
                    f"{name!r} has values near {own:.3g}, but the scene's are near "
                    f"{size.mean():.3g}; give known spectra in the scene's units"
                )
        angles = np.vstack([spectral_angles(row[None], found) for row in self.spectra])
        taken = linear_sum_assignment(angles)[1]
        given = np.where(np.isnan(self.spectra), start[taken], units.inward(self.spectra))
        return np.vstack([given, np.delete(start, taken, axis=0)])

    def inputs(self, n: int, units: Units) -> dict[str, Any]:
        mean = np.full((n, self.spectra.shape[1]), np.nan)
        mean[: len(self)] = units.inward(self.spectra)
        variance = np.zeros_like(mean)
        level = np.nanmean((self.spectra / units.scale) ** 2, axis=1, keepdims=True)
        variance[: len(self)] = self.relative_std**2 * level
        return {
            "known_mean": mean,
            "known_variance": variance,
            "known_deviations": self.deviations(units),
            "anchored": np.arange(n) < len(self),
        }


def _rows(spectra: ArrayLike, bands: int) -> Array:
    try:
        rows = np.array(spectra, ndmin=2)
        rows = rows if np.iscomplexobj(rows) else rows.astype(np.float64)
    except (TypeError, ValueError):
        raise InputError(f"known spectra must each be {bands} numbers; resample them") from None
    if np.iscomplexobj(rows):
        raise InputError("known spectra hold complex numbers; give real ones")
    if rows.size and rows.shape[1:] != (bands,):
        raise InputError(
            f"known spectra have shape {rows.shape}, but the scene has {bands} bands; "
            "give one row for each spectrum, resampled to the scene's bands"
        )
    return np.where(np.isfinite(rows), rows, np.nan).reshape(-1, bands)


def _mean(spectra: Array) -> Array:
    count = np.isfinite(spectra).sum(axis=0)
    return np.where(count > 0, np.nansum(spectra, axis=0) / np.maximum(count, 1), np.nan)


def _spread_out(rows: Array, count: int) -> Array:
    """At most `count` of the rows, each as far as can be from zero and from those before it."""
    chosen, distances = [], np.sum(rows**2, axis=1)
    for _ in range(min(count, len(rows))):
        chosen.append(rows[distances.argmax()])
        distances = np.minimum(distances, np.sum((rows - chosen[-1]) ** 2, axis=1))
    return np.array(chosen)


def known_bias(engine: Engine, n: int) -> Array:
    """(materials,): what the subgraph at the solver's port `variability` leaves to the bars."""
    bias = np.zeros(n)
    for name in behind(engine.graph, [VARIABILITY]):
        if (own := getattr(engine.graph[name].parameters, "bias", None)) is not None:
            bias[: len(own)] = own
    return bias


def with_known_spectra(config: Config) -> Config:
    """Splice KnownSpectra into the wire between the solver and its spectral prior."""
    data = config.to_dict()
    near, far = f"{_SUBGRAPH}.solver", f"{_SUBGRAPH}.prior"
    data["subgraphs"][_SUBGRAPH] = {"type": "hsi_models.subgraphs:KnownSpectra"}
    data["wires"] = [[far if end == ENDMEMBERS else end for end in wire] for wire in data["wires"]]
    data["wires"].append([ENDMEMBERS, near])
    data["first_messages"] |= {near: "flat", far: "left_held"}
    schedule = data["schedule"]
    # What the pixels say of a spectrum that is held has no bearing on whether the run has settled.
    schedule["watch"] = [far if port == ENDMEMBERS else port for port in schedule.get("watch", ())]
    for table in (schedule, *schedule["phases"].values()):
        if steps := table.get("steps"):
            turns = ((near, s, far) if s in (SOLVER, ENDMEMBERS) else (s,) for s in steps)
            table["steps"] = [name for turn in turns for name in turn]
            if near not in table["steps"]:  # The solver must hear what the priors have just said.
                table["steps"].append(near)
    if criterion := data.get("search", {}).get("criterion"):
        criterion["without"] = [*criterion.get("without", ()), _SUBGRAPH]
    return Config.from_dict(data)
