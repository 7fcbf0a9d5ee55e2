"""Materials whose spectra the user gives."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hsi_models.errors import InputError
from hsi_models.geometry.angles import spectral_angles
from hsi_models.inference.pixels import Units
from hsi_models.inference.settings import ENDMEMBERS, SOLVER
from turbograph import Config
from turbograph.parameters import Array

KnownSource = Mapping[str, ArrayLike] | ArrayLike | None
_SUBGRAPH = "known spectra"
_MOST_UNLIKE = 30.0
"""A known spectrum this many times brighter or darker than any pixel is in other units."""


@dataclass(frozen=True, eq=False)
class Known:
    names: tuple[str, ...]
    spectra: Array
    """(known, bands), in the scene's units, with NaN where a value is not known."""
    relative_std: float

    @classmethod
    def parse(cls, source: KnownSource, relative_std: float, bands: int) -> Self:
        if not (np.isfinite(relative_std) and relative_std >= 0):
            raise InputError(f"known_std is {relative_std}; give 0, or a fraction such as 0.05")
        named = isinstance(source, Mapping)
        try:
            rows = list(source.values()) if isinstance(source, Mapping) else source
            spectra = np.array([] if rows is None else rows, ndmin=2)
            spectra = spectra if np.iscomplexobj(spectra) else spectra.astype(np.float64)
        except (TypeError, ValueError):
            raise InputError(f"known spectra must each be {bands} numbers; resample them") from None
        if np.iscomplexobj(spectra):
            raise InputError("known spectra hold complex numbers; give real ones")
        if spectra.size and spectra.shape[1:] != (bands,):
            raise InputError(
                f"known spectra have shape {spectra.shape}, but the scene has {bands} bands; "
                "give one row for each material, resampled to the scene's bands"
            )
        spectra = np.where(np.isfinite(spectra), spectra, np.nan).reshape(-1, bands)
        numbered = (f"known {k + 1}" for k in range(len(spectra)))
        names = map(str, source) if named else numbered  # type: ignore[arg-type]
        return cls(tuple(names), spectra, float(relative_std))

    def __len__(self) -> int:
        return len(self.names)

    def to_options(self) -> dict[str, Any]:
        rows = np.where(np.isnan(self.spectra), None, self.spectra).tolist()  # type: ignore[call-overload]
        known = dict(zip(self.names, rows, strict=True))
        return {"known": known or None, "known_std": self.relative_std}

    def on_bands(self, bands: NDArray[np.intp]) -> Self:
        for name, spectrum in zip(self.names, self.spectra[:, bands], strict=True):
            if not np.nan_to_num(spectrum).any():
                raise InputError(f"{name!r} is blank in the scene's usable bands; leave it out")
        return replace(self, spectra=self.spectra[:, bands])

    def whole(self, units: Units) -> Array | None:
        """The spectra that are known in every band, as the graph sees them."""
        whole = self.spectra[np.isfinite(self.spectra).all(axis=1)]
        return units.inward(whole) if len(whole) else None

    def place(self, start: Array, units: Units) -> Array:
        """Put each known spectrum first, in the place of the starting one most like it."""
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
            "anchored": np.arange(n) < len(self),
        }


def with_known_spectra(config: Config) -> Config:
    """Splice KnownSpectra into the wire between the solver and its spectral prior."""
    data = config.to_dict()
    near, far = f"{_SUBGRAPH}.solver", f"{_SUBGRAPH}.prior"
    data["subgraphs"][_SUBGRAPH] = {"type": "hsi_models.subgraphs:KnownSpectra"}
    data["wires"] = [[far if end == ENDMEMBERS else end for end in wire] for wire in data["wires"]]
    data["wires"].append([ENDMEMBERS, near])
    data["first_messages"] |= {near: "flat", far: "left_held"}
    data["schedule"]["steps"] = [
        name
        for step in data["schedule"]["steps"]
        for name in ((near, step, far) if step in (SOLVER, ENDMEMBERS) else (step,))
    ]
    return Config.from_dict(data)
