"""What commands show: progress and warnings on stderr, and results on stdout."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import typer

from hsi_models.progress import Progress

if TYPE_CHECKING:
    from hsi_models.pipeline.result import Result

_MOST_SAMPLES = 40
_COMPILING = "Compiling for this machine. Later runs skip this, and start sooner."


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show a bar in a terminal. A log gets one line for each stage."""
    from rich import progress as bars
    from rich.console import Console

    from turbograph.compilation.compiled import announce_compilation

    console = Console(stderr=True, markup=False, highlight=False, soft_wrap=True)
    bar = bars.Progress(
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not console.is_interactive,
    )
    current = ""

    def progress(stage: str, done: int, total: int) -> None:
        nonlocal current
        if stage != current:
            current = stage
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(stage[:1].upper() + stage[1:], total=None)
            if bar.disable:
                console.print(f"{bar.tasks[0].description}...")
        bar.update(bar.task_ids[0], completed=done, total=total or None)

    with bar, announce_compilation(lambda: console.print(_COMPILING)):
        yield progress


def show_result(result: Result, folder: Path | None) -> None:
    from hsi_models.results.fractions import LINEAR
    from hsi_models.results.report.samples import list_amounts, list_samples
    from hsi_models.results.report.survey import cautions, sightings, survey_maps

    for caveat in result.caveats:
        typer.echo(f"Caveat: {printable(caveat)}\n")
    survey = survey_maps(result)
    show_table(
        [
            "Material",
            "Mean abundance",
            "Mean std",
            "Purest sample" if result.has_samples else "Purest pixel",
        ],
        [
            [name, f"{mean:.3f}", f"{std:.3f}", sighting]
            for name, mean, std, sighting in zip(
                result.names, survey.mean_abundance, survey.mean_std, sightings(result), strict=True
            )
        ],
    )
    if 0 < len(amounts := list_amounts(result, _MOST_SAMPLES + 1)) <= _MOST_SAMPLES:
        typer.echo()
        show_table(["Sample", *(f"{name} (amount)" for name in result.names)], amounts)
    elif 0 < len(listed := list_samples(result, _MOST_SAMPLES + 1, "+-")) <= _MOST_SAMPLES:
        typer.echo()
        show_table(
            ["Sample", *(f"{name} (%)" for name in result.names), "Misfit"],
            [[sample.name, *sample.cells, sample.misfit] for sample in listed],
        )
    if result.fraction_kind != LINEAR:
        typer.echo(f"The abundances are {result.fraction_kind}.")
    if len(result.order_scores) > 1:
        tried = f"{min(result.order_scores)} to {max(result.order_scores)}"
        typer.echo(f"Chose {len(result.names)} materials, having tried {tried}.")
    if result.converged:
        typer.echo("The run converged.")
    for caution in cautions(result):
        warn(caution)
    if folder is not None:
        typer.echo(printable(f"Wrote {folder}. Open {folder / 'report.html'} to see it."))


def warn(text: str) -> None:
    print(f"hutamp: warning: {printable(text)}", file=sys.stderr)


def show_table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Print aligned columns that are never cut or wrapped, so that they suit a pipe too."""
    table = [[printable(cell) for cell in row] for row in (heading, *rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        print("  ".join(map(str.ljust, row, widths)).rstrip(), flush=True)


def printable(text: str) -> str:
    """Names come from files, and must not steer the terminal."""
    return "".join(letter if letter.isprintable() else "?" for letter in text)
