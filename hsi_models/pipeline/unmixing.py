"""Scene in, Result out."""

from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any

from hsi_models.errors import InputError
from hsi_models.inference.known import MEANS_ONLY, Known, KnownSource
from hsi_models.inference.learned import Learned
from hsi_models.inference.learning.selection import select
from hsi_models.inference.learning.task import Task
from hsi_models.inference.mapping.beliefs import on_grid
from hsi_models.inference.pixels import Pixels
from hsi_models.inference.settings import VARIABILITY, load_settings
from hsi_models.inference.trust import vetting
from hsi_models.io.libraries.plausibility import Checked, check_known, some_pixels
from hsi_models.io.reading import as_scene
from hsi_models.legacy.configs import UPGRADED, is_first_default
from hsi_models.pipeline.assembly import assemble
from hsi_models.pipeline.limits import check_room
from hsi_models.pipeline.result import Result
from hsi_models.progress import Progress, unwatched
from hsi_models.results.stored import is_stored
from hsi_models.scale.census import Census
from hsi_models.scale.sample import draw_sample
from hsi_models.scale.tiling import CheckpointSource, Tiling, is_large
from hsi_models.scale.windows import Reader
from hsi_models.scale.workers import Workers
from hsi_models.scenes.screening import screen
from turbograph import Step
from turbograph.storage.config_files import ConfigSource

MOST_MATERIALS = 32


def unmix(
    scene: Any,
    n_materials: int | None = None,
    config: ConfigSource = "default",
    seed: int = 0,
    *,
    known: KnownSource = None,
    known_std: float = 0.0,
    max_materials: int = 12,
    tiled: bool | None = None,
    client: Any = None,
    checkpoint: CheckpointSource = None,
    trust: bool = False,
    progress: Progress | None = None,
    callbacks: Iterable[Callable[[Step], object]] = (),
) -> Result:
    """Split a scene into material spectra and abundance maps.

    Args:
        scene: A `Scene`, a path, a DataArray, or an array: (rows, cols, bands) or (pixels, bands).
        n_materials: How many materials there are. None chooses, up to `max_materials`.
        config: The name of a config, the path of a TOML file, or `result.config`.
        seed: The same seed gives the same result.
        known: Spectra of materials that are in the scene, on its bands and in its units: by name,
            or as rows. A name with several rows is a class. They come first in the result. NaN
            marks values to be learned.
        known_std: Their uncertainty in each band, relative to their RMS value. 0 holds them fixed.
        tiled: Whether to learn on a sample and map window by window, with the maps in temporary
            files. None does so for scenes of more than 65,536 pixels.
        client: A `distributed.Client`, or a Dask scheduler's address, whose workers map the
            windows. It needs a scene in a file and a `checkpoint`, both of which they can reach.
        checkpoint: A folder in which a tiled run keeps its work until it succeeds. The same call
            resumes from what it finds there.
        trust: Whether to import, and so run, the modules that the checkpoint or a loaded
            result's config names.
        progress: Called with the stage, how much of it is done, and its total.
        callbacks: Called with each `turbograph.Step`, of every copy in the search and every phase.
    """
    with vetting("the result", trust=trust or not is_stored(config)):
        settings = load_settings(config)
    scene = as_scene(scene)
    asked, settings = settings, settings.for_learning()
    given = Known.parse(known, known_std, scene.shape[2])
    seed = _whole("seed", seed, 0, 2**32 - 1)
    least = max(2, len(given))
    if n_materials is None:
        max_materials = _whole("max_materials", max_materials, least, MOST_MATERIALS)
    else:
        n_materials = _whole("the number of materials", n_materials, least, MOST_MATERIALS)
    tiling = Tiling.choose(scene, tiled, client, checkpoint, trust=trust)
    screening = screen(scene)
    check_room(n_materials or least, len(screening.bands), "usable bands")
    if transform := settings.transform:
        transform.check(some_pixels(scene, screening), "the scene's values")
    suspicions: tuple[str, ...] = ()
    if given and not isinstance(known, Checked):
        spectra = dict(zip(given.names, given.members, strict=True))
        suspicions = check_known(spectra, some_pixels(scene, screening), vouched=True)
    task = Task(
        settings=settings,
        seed=seed,
        known=given.on_bands(screening.bands).transformed(transform),
        bands=tuple(screening.bands.tolist()),
        scene_bands=scene.shape[2],
        progress=progress or unwatched,
        callbacks=tuple(callbacks),
    )

    options = {"n_materials": n_materials, "max_materials": max_materials, **given.to_options()}
    if tiling or is_large(scene):
        options["tiled"] = tiling is not None
    graph = settings.graph
    reader, remove_mean = Reader(scene, screening, transform), settings.application.remove_mean

    def learn_from_sample(census: Census, workers: Workers) -> Learned:
        check_room(n_materials or least, census.valid_pixels, "valid pixels")
        sample = draw_sample(reader, census, workers, seed, remove_mean=remove_mean)
        return Learned.of(select(task, sample, n_materials, max_materials), given, settings)

    if tiling:
        arguments = {"seed": seed, **options}
        learned, graph, layers = tiling.run(
            reader, graph, arguments, learn_from_sample, task.progress
        )
    else:
        values, valid = reader.read(reader.whole)
        check_room(n_materials or least, int(valid.sum()), "valid pixels")
        pixels = Pixels.of(
            values, valid, screening.positions, has_grid=scene.has_grid, remove_mean=remove_mean
        )
        selection = select(task, pixels, n_materials, max_materials)
        learned = Learned.of(selection, given, settings)
        layers = on_grid(selection.fit.maps, valid, has_grid=scene.has_grid)
    record = assemble(
        scene,
        learned,
        layers,
        settings,
        warnings=(
            *scene.notes,
            *screening.notes,
            *suspicions,
            *learned.cautions,
            *[MEANS_ONLY] * (given.has_classes and VARIABILITY not in graph.wiring().ports),
            *[UPGRADED] * is_first_default(asked.graph),
        ),
        config=graph.to_dict(),
        seed=seed,
        options=options,
    )
    return Result.of(record)


def _whole(name: str, value: object, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} is {value!r}; give a whole number from {least} to {most}")
    return int(value)
