"""Scene in, Result out."""

from collections.abc import Callable, Iterable
from numbers import Integral
from typing import Any

from hsi_models.errors import InputError
from hsi_models.inference.candidates import Candidates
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
    candidates: KnownSource = None,
    max_materials: int = 12,
    tiled: bool | None = None,
    client: Any = None,
    checkpoint: CheckpointSource = None,
    trust: bool = False,
    progress: Progress | None = None,
    callbacks: Iterable[Callable[[Step], object]] = (),
) -> Result:
    """Split a scene into the spectra of its materials and a map of each, with error bars.

    Each pixel y is modelled as a mixture of N spectra s, the endmembers::

        y = b (a[1] s[1] + ... + a[N] s[N]) + variability + noise,    a >= 0,    sum(a) = 1

    The abundances a are the fractions of the pixel that the materials cover, and b is its
    brightness. The config gives the priors on all of these, and how they are inferred and learned.
    The paper's configs have b = 1 and no variability.

    Parameters
    ----------
    scene : Scene, path, xarray.DataArray or array_like
        An array is (rows, cols, bands), or (pixels, bands). NaN marks a missing value.
    n_materials : int, optional
        N, from 2 to 32, and no more than the usable bands or pixels. By default it is chosen.
    config : str, path or dict
        ``"default"`` for real scenes, ``"intimate"`` for powders, ``"concentrations"`` for
        solutions, or ``"hut-amp"`` for the paper's method. Or another config's name, a TOML file,
        or a dict such as ``result.config``.
    seed : int
        The same seed gives the same result.
    known : dict or array_like, optional
        Spectra of materials that are in the scene, on its bands and in its units: by name, or as
        rows. A name with several rows, (spectra, bands), is a class. They come first in the result,
        and count towards N. NaN marks values to be learned.
    known_std : float
        Their uncertainty in each band, relative to their RMS value. 0 holds them fixed.
    candidates : dict or array_like, optional
        Spectra of materials that may be in the scene, up to thousands, on its bands and in any
        units. The result's `names` are those chosen, and its `identities` say how surely.
    max_materials : int
        The largest N to try, if N is chosen.
    tiled : bool, optional
        Whether to learn on a sample and map window by window, with the maps in temporary files. By
        default, that is done for scenes of more than 65,536 pixels.
    client : distributed.Client or str, optional
        A Dask client, or a scheduler's address, whose workers map the windows. It needs a scene in
        a file and a `checkpoint`, both of which they can reach.
    checkpoint : path, optional
        A folder in which a tiled run keeps its work until it succeeds. The same call resumes from
        what it finds there.
    trust : bool
        Whether to import, and so run, the modules that a checkpoint or a loaded result's config
        names.
    progress : callable, optional
        Called as ``progress(stage, done, total)``.
    callbacks : list of callable
        Each is called with every `turbograph.Step`, of every phase and every copy in the search.

    Returns
    -------
    Result
        Read its `caveats` before you rely on it.

    Raises
    ------
    InputError
        If the scene, the config or an argument cannot be used.

    See Also
    --------
    read_scene : Choose the bands, the window, the mask or the scale of a file.
    hsi_models.estimator.Unmixer : The same as a scikit-learn transformer.

    References
    ----------
    Vila, Schniter and Meola, "Hyperspectral unmixing via turbo bilinear approximate message
    passing", IEEE Trans. Comput. Imaging 1(3), 2015.

    Examples
    --------
    >>> from hsi_models import unmix
    >>> from hsi_models.scoring import score
    >>> from hsi_models.synthetic import smooth_scene
    >>> truth = smooth_scene(3, shape=(20, 20), bands=30, sparse=True)
    >>> result = unmix(truth.cube, 3)
    >>> result.endmembers.shape, result.abundances.shape
    ((3, 30), (20, 20, 3))
    >>> score(truth, result.endmembers, result.abundances).rmse < 0.03
    True
    """
    with vetting("the result", trust=trust or not is_stored(config)):
        settings = load_settings(config)
    scene = as_scene(scene)
    asked, settings = settings, settings.for_learning()
    given = Known.parse(known, known_std, scene.shape[2])
    seed = _whole("seed", seed, 0, 2**32 - 1)
    least = max(2, len(given))
    _check_count(len(given), max_materials if n_materials is None else n_materials)
    if n_materials is None:
        max_materials = _whole("max_materials", max_materials, least, MOST_MATERIALS)
    else:
        n_materials = _whole("the number of materials", n_materials, least, MOST_MATERIALS)
    tiling = Tiling.choose(scene, tiled, client, checkpoint, trust=trust)
    screening = screen(scene)
    check_room(n_materials or least, len(screening.bands), "usable bands")
    if transform := settings.transform:
        transform.check(some_pixels(scene, screening), "the scene's values")
    library = Candidates.parse(candidates, scene.shape[2], screening, transform)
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
        candidates=library,
        progress=progress or unwatched,
        callbacks=tuple(callbacks),
    )

    options = {"n_materials": n_materials, "max_materials": max_materials, **given.to_options()}
    if library:
        options["candidates"] = library.option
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
            *(library.notes if library else ()),
            *learned.cautions,
            *[MEANS_ONLY] * (given.has_classes and VARIABILITY not in graph.wiring().ports),
            *[UPGRADED] * is_first_default(asked.graph),
        ),
        config=graph.to_dict(),
        seed=seed,
        options=options,
    )
    return Result.of(record)


def _check_count(known: int, asked: object) -> None:
    limit = min(int(asked), MOST_MATERIALS) if isinstance(asked, Integral) else MOST_MATERIALS
    if known > max(limit, 1):
        more = f"ask for {known} materials or more, " * (known <= MOST_MATERIALS)
        raise InputError(
            f"{known} known materials are more than the {limit} to be found; {more}group them in "
            "classes, or give them as candidates= to have those in the scene chosen"
        )


def _whole(name: str, value: object, least: int, most: int) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} is {value!r}; give a whole number from {least} to {most}")
    return int(value)
