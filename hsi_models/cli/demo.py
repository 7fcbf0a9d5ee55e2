"""`hutamp demo`: unmix a generated scene, whose truth is known."""

from pathlib import Path
from string import ascii_uppercase
from typing import Annotated

import typer

from hsi_models.cli import options
from hsi_models.cli.running import run_and_save
from hsi_models.cli.score import show_score


def demo(
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", metavar="DIR", help="Also write the result and its report."),
    ] = None,
    config: options.Config = "default",
    seed: options.Seed = 0,
    force: options.Force = False,
) -> None:
    """Unmix a generated scene, and print the error against its truth. Needs no file."""
    from dataclasses import replace

    from hsi_models.io.reading import as_scene
    from hsi_models.pipeline.unmixing import unmix
    from hsi_models.synthetic import demo_scene

    truth = demo_scene(seed)
    scene = replace(as_scene(truth.cube), wavelengths=truth.wavelengths)
    count = len(truth.endmembers)
    result = run_and_save(
        lambda progress: unmix(scene, count, config, seed, progress=progress),
        scene,
        output,
        force=force,
    )
    rows, cols, bands = scene.shape
    typer.echo(f"\nAgainst the truth: {count} minerals, {rows} x {cols} pixels, {bands} bands")
    show_score(result, replace(truth, names=tuple(f"mineral {c}" for c in ascii_uppercase[:count])))
    if output is None:
        typer.echo("\nAdd `-o demo` to write the maps and a report.")
