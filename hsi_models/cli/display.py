"""What commands show: progress and warnings on stderr, and results on stdout."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from hsi_models.progress import Progress

if TYPE_CHECKING:
    from hsi_models.pipeline.result import Result
    from hsi_models.results.report.summary import Summary

_MOST_SAMPLES = 40
_FORCING = {"FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"}
"""The variables with which rich can be told that it writes to a terminal."""
_COMPILING = "Compiling for this machine. Later runs skip this, and start sooner."


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Show a bar in a terminal. A log gets one line for each stage."""
    from turbograph.compilation.compiled import announce_compilation

    shown = _bar() if _is_interactive() else nullcontext(_log())
    with shown as progress, announce_compilation(lambda: print(_COMPILING, file=sys.stderr)):
        yield progress


def _is_interactive() -> bool:
    if not (sys.stderr.isatty() or os.environ.keys() & _FORCING):
        return False  # So a log need not wait for rich to be imported.
    from rich.console import Console

    return Console(stderr=True).is_interactive


def _log() -> Progress:
    current = ""

    def progress(stage: str, done: int, total: int) -> None:
        nonlocal current
        if stage != current:
            current = stage
            print(f"{stage[:1].upper()}{stage[1:]}...", file=sys.stderr, flush=True)

    return progress


@contextmanager
def _bar() -> Iterator[Progress]:
    from rich import progress as bars
    from rich.console import Console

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
    )
    current = ""

    def progress(stage: str, done: int, total: int) -> None:
        nonlocal current
        if stage != current:
            current = stage
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(stage[:1].upper() + stage[1:], total=None)
        bar.update(bar.task_ids[0], completed=done, total=total or None)

    with bar:
        yield progress


def show_materials(result: Result, summary: Summary) -> None:
    """The caveats, and then the tables."""
    from hsi_models.results.report.samples import list_amounts, list_samples
    from hsi_models.results.report.sentences import purest_pixels

    for caveat in result.caveats:
        typer.echo(f"{typer.style('Caveat:', 'red', bold=True)} {printable(caveat)}\n")
    columns = summary.mean_abundance, summary.mean_std, purest_pixels(result)
    show_table(
        [
            "Material",
            "Mean abundance",
            "Mean std",
            "Purest sample" if result.has_samples else "Purest pixel",
        ],
        [
            [name, f"{mean:.3f}", f"{std:.3f}", purest]
            for name, mean, std, purest in zip(result.names, *columns, strict=True)
        ],
    )
    if count := summary.background_pixels:
        noun = "sample" if result.has_samples else "pixel"
        typer.echo(f"These leave out {count:,} {noun}{'s' * (count > 1)} of background.")
    if 0 < len(amounts := list_amounts(result, _MOST_SAMPLES + 1)) <= _MOST_SAMPLES:
        typer.echo()
        show_table(["Sample", *(f"{name} (amount)" for name in result.names)], amounts)
    elif 0 < len(listed := list_samples(result, _MOST_SAMPLES + 1, "+-")) <= _MOST_SAMPLES:
        typer.echo()
        show_table(
            ["Sample", *(f"{name} (%)" for name in result.names), "Misfit", "Residual"],
            [[sample.name, *sample.cells, sample.misfit, sample.residual] for sample in listed],
        )
    if named := [pair for pair in zip(result.names, result.identities, strict=False) if pair[1]]:
        typer.echo()
        show_table(["Material", "Probability", "Runners-up"], [_identity(*one) for one in named])


def show_outcome(result: Result, folder: Path | None) -> None:
    from hsi_models.results.fractions import LINEAR
    from hsi_models.results.report.sentences import other_warnings, without_caveats

    if result.fraction_kind != LINEAR:
        typer.echo(f"The abundances are {result.fraction_kind}.")
    if len(result.order_scores) > 1:
        tried = f"{min(result.order_scores)} to {max(result.order_scores)}"
        typer.echo(f"Chose {len(result.names)} materials, having tried {tried}.")
    if result.converged:
        typer.echo("The run converged.")
    if not result.caveats:
        typer.echo(without_caveats(result))
    for note in result.notes:
        typer.secho(f"Note: {printable(note)}", dim=True)
    for warning in other_warnings(result):
        warn(warning)
    if folder is not None:
        typer.echo(printable(f"Wrote {folder}. Open {folder / 'report.html'} to see it."))


def _identity(material: str, found: Any) -> list[str]:
    others = "; ".join(f"{name} ({chance:.0%})" for name, chance in found.runners_up)
    return [material, f"{found.probability:.0%}" + " that it is none" * (not found.name), others]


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
