"""`hutamp unmix`: find the materials in a scene, and map them."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hsi_models.cli import laboratory, large_options, materials, options
from hsi_models.cli.large_options import checkpoint_beside
from hsi_models.cli.running import run_and_save
from hsi_models.errors import InputError
from hsi_models.progress import Progress

if TYPE_CHECKING:
    from hsi_models.pipeline.result import Result
    from hsi_models.scenes.scene import Scene


def _library_option(flag: str, metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(
        flag, metavar=metavar, help=text, rich_help_panel="Spectral libraries", **more
    )


@options.takes_scene
def unmix(
    *,
    n_materials: Annotated[
        int | None,
        typer.Option(
            "-n", "--n-materials", metavar="N", help="How many materials. Chosen, if not given."
        ),
    ] = None,
    max_materials: Annotated[
        int, typer.Option(metavar="N", help="The most materials to try, without -n.")
    ] = 12,
    config: options.Config = "default",
    seed: options.Seed = 0,
    output: options.Output,
    force: options.Force = False,
    formats: options.Formats = None,
    scene: "Scene",
    known: Annotated[
        Path | None,
        _library_option(
            "--known",
            "LIBRARY",
            "Materials that are in the scene: a CSV, .sli, text file or folder.",
        ),
    ] = None,
    marks: Annotated[
        Path | None,
        _library_option(
            "--marks",
            "FILE",
            "Known materials marked in the scene: a label image, GeoJSON, GeoPackage or shapefile.",
        ),
    ] = None,
    classes: Annotated[
        str | None,
        _library_option(
            "--classes", "COLUMN", "Take the classes of the library or the marks from this."
        ),
    ] = None,
    picks: Annotated[
        list[str] | None,
        _library_option(
            "--pick", "NAME", "Take only this known spectrum or class. May be repeated."
        ),
    ] = None,
    known_std: Annotated[
        float,
        _library_option(
            "--known-std",
            "FRACTION",
            "Their relative uncertainty. 0 holds them fixed.",
            min=0,
            max=1e6,
        ),
    ] = 0.0,
    known_scale: Annotated[
        float | None,
        _library_option("--known-scale", "FACTOR", "Multiply them by this, to the scene's units."),
    ] = None,
    candidates: Annotated[
        Path | None,
        _library_option("--candidates", "LIBRARY", "Materials that may be there, to choose from."),
    ] = None,
    library: Annotated[
        Path | None,
        _library_option("--library", "LIBRARY", "Name each material found after its nearest here."),
    ] = None,
    library_units: Annotated[
        str | None,
        _library_option(
            "--library-units", "UNIT", "The unit of a library's axis: nm, um, cm-1, raman or eV."
        ),
    ] = None,
    incidence: laboratory.Incidence = None,
    emergence: laboratory.Emergence = None,
    calibrate: laboratory.Calibrate = None,
    tiled: large_options.Tiled = None,
    scheduler: large_options.Scheduler = None,
    resume: large_options.Resume = False,
    trust: large_options.Trust = False,
) -> None:
    """Find the materials in a scene, map them, and write a result folder with a report."""
    if resume:
        scene = large_options.scene_to_resume(scene, output)
    spectra = None
    notes: tuple[str, ...] = ()
    if known is not None or marks is not None:
        most = max_materials if n_materials is None else n_materials
        spectra, notes = materials.open_known(
            known,
            marks,
            scene,
            units=library_units,
            classes=classes,
            picks=picks or (),
            scale=known_scale,
            most=most,
        )
    elif picks or known_std or (classes is not None and not candidates) or known_scale is not None:
        raise InputError(
            "--pick, --classes, --known-std and --known-scale describe known materials; "
            "add --known LIBRARY or --marks FILE"
        )
    if library_units is not None and not (known or library or candidates):
        raise InputError(
            "--library-units describes a library; for the scene, give --wavelength-units"
        )
    if candidates is not None and library is not None:
        raise InputError("--candidates names the materials already; leave out --library")
    choices, column = None, None if spectra else classes
    if candidates is not None:
        choices = materials.open_candidates(candidates, scene, library_units, column)
    for_names = None if library is None else materials.open_library(library, scene, library_units)
    recipe = laboratory.with_angles(config, incidence=incidence, emergence=emergence)
    compositions = None
    if calibrate is not None:
        from hsi_models.io.compositions import read_compositions

        compositions = read_compositions(calibrate, scene)
        laboratory.check_columns(
            compositions,
            [*(spectra or ()), *(choices or ()), *(for_names.names if for_names else ())],
        )

    def run(progress: Progress) -> "Result":
        from hsi_models.pipeline import unmixing

        result = unmixing.unmix(
            scene,
            n_materials,
            recipe,
            seed,
            known=spectra,
            known_std=known_std,
            candidates=choices,
            max_materials=max_materials,
            tiled=tiled,
            client=scheduler,
            checkpoint=checkpoint,
            trust=trust,
            progress=progress,
        )
        result = replace(result, warnings=tuple(dict.fromkeys((*notes, *result.warnings))))
        if for_names is not None:
            result = materials.name_by_angle(result, for_names, keep=spectra or ())
        return result.calibrated(**compositions) if compositions else result

    def details(result: "Result") -> None:
        if for_names is not None:
            materials.show_angles(result, for_names, keep=spectra or ())

    with checkpoint_beside(
        output, scene, known, marks, library, candidates, calibrate, resume=resume, force=force
    ) as checkpoint:
        run_and_save(run, scene, output, force=force, formats=formats, details=details)
