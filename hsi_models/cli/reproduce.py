"""`hutamp reproduce`: run an experiment, and write its table and figure."""

from pathlib import Path
from typing import Annotated, Any

import typer

from hsi_models.cli import scene_options as flags
from hsi_models.cli.display import progress_bar, show_table
from hsi_models.errors import InputError


def _option(flag: str, metavar: str, text: str, **more: Any) -> Any:
    return typer.Option(flag, metavar=metavar, help=text, show_default=False, **more)


def reproduce(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[EXPERIMENT]", help="A name or a TOML file. Without it, list the names."
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o",
            "--output",
            metavar="DIR",
            help="The folder to write, or to resume.",
            show_default="results/NAME",
        ),
    ] = None,
    full: Annotated[
        bool, typer.Option("--full/--quick", help="The full size, or a small sample of it.")
    ] = False,
    methods: Annotated[
        str | None, _option("--methods", "A,B", "Methods to run instead: hut-ep,vca+fcls.")
    ] = None,
    trials: Annotated[
        int | None, _option("--trials", "R", "Trials at each point.", min=1, max=100_000)
    ] = None,
    seed: Annotated[int | None, _option("--seed", "S", "The first trial's seed.", min=0)] = None,
    sweep: Annotated[
        list[str] | None,
        _option("--sweep", "KEY=A,B", "Other levels of a scene's setting: snr=15,20. Repeatable."),
    ] = None,
    scene: Annotated[
        Path | None, _option("--scene", "FILE", "Your own scene, for cuprite and share.")
    ] = None,
    reference: Annotated[
        Path | None, _option("--reference", "FILE", "Its true spectra: CSV, .sli or .mat.")
    ] = None,
    variable: flags.Variable = None,
    window: flags.Window = None,
) -> None:
    """Run one of the paper's experiments, or ours. Running it again resumes it."""
    from hsi_models.experiments.config import built_in, load_experiment
    from hsi_models.experiments.runner import run_experiment

    if name is None:
        listed = [[known, load_experiment(known).description] for known in built_in()]
        show_table(["Experiment", "What it measures"], listed)
        return
    experiment = load_experiment(name) if full else load_experiment(name).at_quick_size()
    own = {"path": scene, "reference": reference, "variable": variable, "window": window}
    own = {key: str(value) for key, value in own.items() if value is not None}
    if own and experiment.scene.get("type") != "file":
        raise InputError(f"{name} reads no file of yours; leave out the options that describe one")
    experiment = experiment.changed(
        methods=None if methods is None else _split(methods),
        trials=trials,
        seed=seed,
        scene=experiment.scene | own,
        sweep=experiment.sweep | dict(map(_parse_sweep, sweep or [])),
    )
    folder = output or Path("results", Path(name).stem)
    with progress_bar() as progress:
        summary = run_experiment(experiment, folder, progress)
    heading, *rows = summary.table()
    show_table(heading, rows)
    for line in (*summary.remarks(), f"Wrote table.csv, table.md and figure.png in {folder}."):
        typer.echo(line)


def _split(text: str) -> list[str]:
    return [word.strip() for word in text.split(",") if word.strip()]


def _parse_sweep(text: str) -> tuple[str, list[int | float | str]]:
    def level(word: str) -> int | float | str:
        try:
            number = float(word)
        except ValueError:
            return word
        return int(number) if number.is_integer() and abs(number) < 2**53 else number

    key, _, levels = text.partition("=")
    if not _split(levels):
        raise InputError(f"--sweep {text} gives no levels; write it like snr=15,20")
    return key.strip(), [level(word) for word in _split(levels)]
