"""`hutamp bench`: measure speed, memory and accuracy on this machine."""

from collections.abc import Iterable
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hsi_models.cli import options
from hsi_models.cli import scene_options as flags
from hsi_models.cli.display import progress_bar, show_table
from hsi_models.errors import InputError

if TYPE_CHECKING:
    from hsi_models.experiments.bench.large import LargeScene
    from hsi_models.scenes.scene import Scene
    from hsi_models.synthetic import Truth

_LARGE = "Large generated files"


class Public(StrEnum):
    JASPER_RIDGE = "jasper-ridge"
    SAMSON = "samson"
    STRIPS = "strips"


class Measure(StrEnum):
    LARGE = "large"
    THREADS = "threads"
    GROWTH = "growth"
    RARE = "rare"
    AGREEMENT = "agreement"
    SMALL = "small"
    STARTUP = "startup"


def bench(
    path: Annotated[
        Path | None,
        typer.Argument(metavar="[SCENE]", help="Your own scene, in place of a generated one."),
    ] = None,
    public: Annotated[
        Public | None,
        typer.Option(
            metavar="NAME",
            help=f"A scene from HSI_DATA_DIR: {', '.join(Public)}. --measure mirrors it to --size.",
        ),
    ] = None,
    n_materials: Annotated[
        int | None,
        typer.Option("-n", "--n-materials", metavar="N", min=2, max=32, help="How many materials."),
    ] = None,
    configs: Annotated[
        list[str] | None,
        typer.Option("--config", metavar="NAME|FILE", help="Only this config. May be repeated."),
    ] = None,
    seed: options.Seed = 0,
    repeats: Annotated[
        int, typer.Option(metavar="R", min=1, max=1000, help="A time is the median of R runs.")
    ] = 3,
    size: Annotated[
        int | None,
        typer.Option(
            metavar="SIDE",
            min=40,
            max=30_000,
            help="The generated scene's rows and columns.",
            show_default="64, or 1000 with --measure",
        ),
    ] = None,
    measures: Annotated[
        list[Measure] | None,
        typer.Option(
            "--measure",
            metavar="WHAT",
            help=f"Measure this instead of comparing methods: {', '.join(Measure)}. Repeatable.",
            rich_help_panel=_LARGE,
        ),
    ] = None,
    scratch: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR",
            exists=True,
            file_okay=False,
            help="Where the temporary files go.",
            rich_help_panel=_LARGE,
        ),
    ] = None,
    against: Annotated[
        Path | None,
        typer.Option(
            metavar="PYTHON",
            exists=True,
            dir_okay=False,
            help="Also run the release in this Python's environment, and give the ratios.",
            rich_help_panel=_LARGE,
        ),
    ] = None,
    variable: flags.Variable = None,
    window: flags.Window = None,
) -> None:
    """Time each config against its peers and the limit; or measure a large scene."""
    from hsi_models.experiments.bench.methods import CONFIGS, compare_methods
    from turbograph.compilation.compiled import thread_count

    if against and not measures:
        raise InputError("--against compares whole processes; add --measure large, or another")
    if sum(map(bool, (path, public and not measures, measures or size))) > 1:
        raise InputError("--measure and --size generate a scene; give one, or SCENE, or --public")
    if path is None and (variable or window):
        raise InputError("--variable and --window describe a SCENE; give one, or leave them out")
    if measures:
        large = _large_scene(public, n_materials, seed, size or 1000)
        _measure(measures, large, configs or ["default"], scratch, repeats, against)
        return
    if path is None:
        scene, truth = _with_truth(public, n_materials, seed, size or 64)
        n_materials = len(truth.endmembers)
    elif n_materials is None:
        raise InputError("the rivals cannot choose the number of materials; give it with -n")
    else:
        scene, truth = flags.open_scene(path, variable=variable, window=window), None
    with progress_bar() as progress:
        more = {"seed": seed, "repeats": repeats}
        rows = list(
            compare_methods(
                scene, n_materials, truth, configs=configs or CONFIGS, progress=progress, **more
            )
        )
    shape = " x ".join(map(str, scene.shape))
    typer.echo(f"{shape}, {n_materials} materials, {thread_count()} thread(s)\n")
    _show(rows)


def _with_truth(
    public: Public | None, n: int | None, seed: int, side: int
) -> "tuple[Scene, Truth]":
    from hsi_models import synthetic
    from hsi_models.experiments import datasets
    from hsi_models.io.reading import as_scene

    if public is None:
        truth = synthetic.smooth_scene(n or 4, seed=seed, shape=(side, side), sparse=True)
    elif n is not None:
        raise InputError("a public scene has its own number of materials; leave out -n")
    elif public is Public.STRIPS:
        truth = datasets.strips(30.0, seed)
    else:
        truth = datasets.samson() if public is Public.SAMSON else datasets.jasper_ridge()
    return as_scene(truth.cube), truth


def _large_scene(public: Public | None, n: int | None, seed: int, side: int) -> "LargeScene":
    from hsi_models.experiments.bench.generated import GeneratedScene, MirroredScene

    if public is None:
        return GeneratedScene(rows=side, cols=side, materials=n or 6, seed=seed)
    _, truth = _with_truth(public, n, seed, side)
    return MirroredScene(truth=truth, rows=side, cols=side, seed=seed)


def _measure(
    measures: list[Measure],
    scene: "LargeScene",
    configs: list[str],
    scratch: Path | None,
    repeats: int,
    against: Path | None,
) -> None:
    from tempfile import TemporaryDirectory

    from hsi_models.experiments.bench.large import Trials
    from hsi_models.inference.settings import load_settings

    if len(configs) > 1:
        raise InputError("--measure takes one config at a time; give --config once")
    load_settings(configs[0])
    if Measure.RARE in measures and scene.materials < 3:
        raise InputError("a rare material needs two common ones beside it; give -n 3 or more")
    with TemporaryDirectory(prefix="hutamp-bench-", dir=scratch) as folder, progress_bar() as bar:
        trials = Trials(scene, configs[0], Path(folder), bar, repeats, against)
        for measure in dict.fromkeys(measures):
            _show(list(getattr(trials, measure.value)()))
            typer.echo()


def _show(rows: Iterable[tuple[str, ...]]) -> None:
    heading, *body = rows
    show_table(heading, [row + ("",) * (len(heading) - len(row)) for row in body])
