"""The `[scene]` table of an experiment. Each type draws one case for each seed."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from hsi_models import synthetic
from hsi_models.errors import InputError
from hsi_models.experiments import collection, datasets
from hsi_models.geometry.angles import spectral_angles
from hsi_models.results.record import Map
from hsi_models.scoring import Reference
from hsi_models.synthetic import Array, Truth

Snr = Annotated[float, Field(gt=-100)]
"""In dB. `inf` adds no noise."""
Count = Annotated[int, Field(ge=2)]
Strength = Annotated[float, Field(ge=0, le=1)]


@dataclass(frozen=True, eq=False)
class Case:
    """What a method is given, and what it is scored against."""

    cube: Array
    n: int
    truth: Truth | Reference | None
    entry: collection.Entry | None = None
    """For a scene of the collection, which has its own way of scoring."""
    library: dict[str, Array] | None = None
    """Spectra of each class, for the methods that take them."""
    candidates: dict[str, Array] | None = None
    """A library to choose from, in which the true materials have the truth's names."""
    water: tuple[NDArray[np.bool_], NDArray[np.bool_]] | None = None
    """The pixels that are surely water, and those that surely are not."""

    @classmethod
    def of(cls, truth: Truth) -> Case:
        return cls(truth.cube, len(truth.endmembers), truth)

    @property
    def spectra(self) -> Array:
        return self.cube.reshape(-1, self.cube.shape[-1])

    @property
    def names(self) -> tuple[str, ...]:
        """Of the true materials."""
        if self.truth is None:
            return ()
        numbers = range(1, len(self.truth.endmembers) + 1)
        return self.truth.names or tuple(f"material {number}" for number in numbers)


class Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Sparse(Table):
    type: Literal["sparse"]
    spectra: Literal["iid", "usgs"]
    n: Count = 10
    sparsity: int
    purity: int
    snr: Snr

    def draw(self, rng: np.random.Generator) -> Case:
        source = synthetic.iid_spectra if self.spectra == "iid" else datasets.usgs_spectra
        spectra = source(self.n, seed=rng)
        return Case.of(
            synthetic.sparse_scene(
                self.sparsity, self.purity, rng, endmembers=spectra, snr=self.snr
            )
        )


class Dirichlet(Table):
    type: Literal["dirichlet"]
    n: Count
    log10_alpha: float = Field(ge=-10, le=10)
    snr: Snr

    def draw(self, rng: np.random.Generator) -> Case:
        spectra = datasets.usgs_spectra(self.n, rng)
        return Case.of(synthetic.dirichlet_scene(spectra, 10**self.log10_alpha, rng, snr=self.snr))


class PublicMaps(Table):
    type: Literal["strips", "fractal"]
    snr: Snr

    def draw(self, rng: np.random.Generator) -> Case:
        load = datasets.strips if self.type == "strips" else datasets.fractal
        return Case.of(load(self.snr, rng))


class FromLibrary(Table):
    """Nine of all the USGS spectra, on the fractal maps."""

    type: Literal["from-library"]
    snr: Snr
    degrees: float = Field(4.44, ge=0)
    library: Literal["exact", "altered", "lacking"] = "exact"
    """Whether each candidate is a little changed, or the first material is left out."""

    def draw(self, rng: np.random.Generator) -> Case:
        truth = datasets.fractal(self.snr, rng, self.degrees)
        spectra = datasets.usgs_library()[0]
        names = tuple(
            f"USGS {k}" for k in spectral_angles(truth.endmembers, spectra).argmin(axis=1)
        )
        if self.library == "altered":
            waves = np.cos(np.outer(range(5), np.linspace(0.0, np.pi, spectra.shape[1])))
            spectra *= 1.0 + rng.normal(0.0, 0.015, (len(spectra), 5)) @ waves
            spectra += rng.normal(0.0, 0.002, spectra.shape)
        candidates = {f"USGS {k}": row for k, row in enumerate(spectra)}
        if self.library == "lacking":
            del candidates[names[0]]
        return replace(Case.of(replace(truth, names=names)), candidates=candidates)


class Smooth(Table):
    type: Literal["smooth"]
    n: Count
    snr: Snr
    size: Count = 64
    bands: Count = 200
    sparse: bool = False

    def draw(self, rng: np.random.Generator) -> Case:
        shape = (self.size, self.size)
        return Case.of(
            synthetic.smooth_scene(
                self.n, self.snr, rng, shape=shape, bands=self.bands, sparse=self.sparse
            )
        )


class Variable(Table):
    type: Literal["variable"]
    n: Count
    snr: Snr
    size: Count = 64
    effect: Literal["none", "brightness", "variability", "outliers", "all"] = "all"
    brightness: Strength = 0.2
    variability: Strength = 0.05
    outliers: Strength = 0.005

    def draw(self, rng: np.random.Generator) -> Case:
        effects = {
            name: getattr(self, name) * (self.effect in (name, "all"))
            for name in ("brightness", "variability", "outliers")
        }
        shape = (self.size, self.size)
        return Case.of(synthetic.variable_scene(self.n, self.snr, rng, shape=shape, **effects))


class Random(Table):
    type: Literal["random"]
    varied: bool = False
    """Whether brightness and materials vary too, and some pixels are outliers."""
    miscount: int = 0
    """Added to the number of materials that each method is told."""

    def draw(self, rng: np.random.Generator) -> Case:
        if self.varied:
            shape = (int(rng.integers(8, 50)), int(rng.integers(8, 50)))
            brightness, variability, outliers = rng.uniform(0.0, (0.3, 0.15, 0.02))
            truth = synthetic.variable_scene(
                int(rng.integers(2, 8)),
                rng.uniform(20, 60),
                rng,
                shape=shape,
                bands=int(rng.integers(20, 225)),
                brightness=brightness,
                variability=variability,
                outliers=outliers,
            )
        else:
            truth = synthetic.random_scene(rng)
        return Case(truth.cube, max(len(truth.endmembers) + self.miscount, 2), truth)


class Collected(Table):
    type: Literal["collection"]
    name: str
    n: Count | None = None
    """By default that of the reference, or 4."""
    reference: tuple[str, ...] = ()
    """Spectra of the scene's library to score against, where it has no reference of its own."""
    snr: Snr = np.inf
    preparation: collection.Preparation = "none"

    def draw(self, rng: np.random.Generator) -> Case:
        entry = collection.prepared(collection.load(self.name, rng), self.preparation)
        known: dict[str, Any] = entry.known
        names, truth, library = tuple(map(str, known.get("names", ()))), None, None
        if "endmembers" in known:
            truth = Reference(
                known["endmembers"].astype(np.float64), known.get("abundances"), names
            )
        if names and "library" in known:
            # A class with no true fractions, such as a blackbody, comes last and is not scored.
            classes = dict.fromkeys([*names, *map(str, known["library_names"])])
            library = {name: known["library"][known["library_names"] == name] for name in classes}
        elif "endmembers" in known and not entry.shares:
            library = dict(zip(names, known["endmembers"][:, None], strict=True))
        if self.reference:
            spectra = dict(
                zip(known.get("library_names", ()), known.get("library", ()), strict=True)
            )
            if absent := [name for name in self.reference if name not in spectra]:
                raise InputError(f"{self.name} has no library spectrum {absent[0]!r}; leave it out")
            chosen = np.array([spectra[name] for name in self.reference], np.float64)
            truth = Reference(chosen, None, self.reference)
        cube = synthetic.add_noise(entry.cube, self.snr, rng)
        return Case(cube, self.n or len(names) or 4, truth, entry, library)


class River(Table):
    """Potsdam's pixels, among `times` as many, of which the rest are drawn from its land."""

    type: Literal["river"]
    times: int = Field(1, ge=1, le=64)

    def draw(self, rng: np.random.Generator) -> Case:
        cube = collection.load("potsdam").cube / 10_000.0
        spectra = cube.reshape(-1, cube.shape[-1])
        land = spectra[spectra.mean(axis=1) > 0.03]
        spectra = np.vstack([spectra, rng.choice(land, (self.times - 1) * len(spectra))])
        means = spectra.mean(axis=1)
        return Case(spectra, 4, None, water=(means < 0.01, means > 0.08))


class Slide(Table):
    """Three fluorescent dyes, counted in photons, on a slide of which a part is empty."""

    type: Literal["slide"]
    empty: float = Field(ge=0, le=0.9)

    def draw(self, rng: np.random.Generator) -> Case:
        nanometres, peaks = np.arange(430.0, 700.0, 9.0), np.c_[[470.0, 530.0, 595.0]]
        dyes = 200.0 * np.exp(-(((nanometres - peaks) / 28.0) ** 2))
        fractions = rng.dirichlet(np.full(3, 0.5), (40, 40))
        fractions[: round(40 * self.empty)] = np.nan
        photons = rng.poisson(np.nan_to_num(fractions) @ dyes)
        return Case(rng.normal(photons, 2.0), 3, Reference(dyes, fractions, ()))


class PixelMixtures(Table):
    type: Literal["pixel-mixtures"]
    name: str
    size: Count = 48
    library: int = Field(15, ge=1)

    def draw(self, rng: np.random.Generator) -> Case:
        truth, library = collection.pixel_mixtures(self.name, self.size, self.library, rng)
        return replace(Case.of(truth), library=library)


class Real(Table):
    type: Literal["samson", "jasper-ridge"]
    change: Literal["none", "crop", "transpose", "half-bands", "units", "noise"] = "none"

    def draw(self, rng: np.random.Generator) -> Case:
        truth = datasets.samson() if self.type == "samson" else datasets.jasper_ridge()
        cube, spectra, maps = truth.cube, truth.endmembers, truth.abundances
        match self.change:
            case "crop":
                starts = rng.integers(np.array(cube.shape[:2]) - 80 + 1)
                window = tuple(slice(start, start + 80) for start in starts)
                cube, maps = cube[window], maps[window]
            case "transpose":
                cube, maps = cube.swapaxes(0, 1), maps.swapaxes(0, 1)
            case "half-bands":
                bands = slice(rng.integers(2), None, 2)
                cube, spectra = cube[..., bands], spectra[:, bands]
            case "units":
                cube = cube * 10 ** rng.uniform(-4, 4)
            case "noise":
                cube = synthetic.add_noise(cube, 40.0, rng)
        cube = np.ascontiguousarray(cube)
        return Case.of(replace(truth, cube=cube, endmembers=spectra, abundances=maps))


class File(Table):
    """The user's own scene. `bands` and `shape`, if given, are checked against it."""

    type: Literal["file"]
    n: Count
    path: Path | None = None
    reference: Path | None = None
    variable: str | None = None
    window: str | None = None
    drop_bands: str | None = None
    bands: Count | None = None
    shape: tuple[int, int] | None = None
    snr: Snr = np.inf

    def draw(self, rng: np.random.Generator) -> Case:
        from hsi_models.io.reading import read_scene

        if self.path is None:
            raise InputError("this experiment runs on your own file; give it with --scene FILE")
        scene = read_scene(self.path, variable=self.variable, window=self.window)
        rows, cols, bands = scene.shape
        if self.bands not in (None, bands):
            raise InputError(f"{self.path} has {bands} bands; give the file with all {self.bands}")
        if self.shape not in (None, (rows, cols)):
            raise InputError(
                f"the scene is {rows} x {cols} pixels; choose "
                f"{' x '.join(map(str, self.shape or ()))} of them with --window ROWS,COLS"
            )
        cube = scene.read(slice(None), slice(None)).astype(np.float64)
        used = scene.good_bands & np.isfinite(cube).any(axis=(0, 1))
        used &= read_scene(cube[:1, :1], drop_bands=self.drop_bands).good_bands
        cube = np.ascontiguousarray(cube[..., used] if scene.has_grid else cube[:, 0, used])
        if not (cube.size and np.isfinite(cube).all()):
            raise InputError("the baselines cannot skip no-data; avoid it with --window ROWS,COLS")
        truth = None
        if self.reference is not None:
            truth = self._read_reference(self.reference, scene.wavelengths, used)
        return Case(synthetic.add_noise(cube, self.snr, rng), self.n, truth)

    def _read_reference(
        self, path: Path, wavelengths: Map | None, used: NDArray[np.bool_]
    ) -> Reference:
        from hsi_models.io.library import SpectralLibrary, read_library

        if path.suffix.lower() == ".mat":
            matlab = datasets.read_reference(path)
            library = SpectralLibrary(matlab.names, matlab.endmembers)
        else:
            library = read_library(path)
        names = library.names
        if len(names) > self.n or len(set(names)) < len(names):
            raise InputError(
                f"{path} has {len(names)} spectra; keep at most {self.n}, each with its own name"
            )
        spectra = library.resample(wavelengths, len(used)).astype(np.float64)
        return Reference(spectra[:, used], None, names)


AnyScene = (
    Sparse
    | Dirichlet
    | PublicMaps
    | FromLibrary
    | Smooth
    | Variable
    | Random
    | Real
    | Collected
    | River
    | Slide
    | PixelMixtures
    | File
)
SCENE: TypeAdapter[AnyScene] = TypeAdapter(Annotated[AnyScene, Field(discriminator="type")])
