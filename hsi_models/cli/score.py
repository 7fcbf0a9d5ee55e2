"""`hutamp score`: measure a result against a reference."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from hsi_models.cli import options
from hsi_models.cli.display import show_table
from hsi_models.errors import InputError

if TYPE_CHECKING:
    from hsi_models.pipeline.result import Result
    from hsi_models.scoring import Reference
    from hsi_models.synthetic import Truth


def score(
    folder: options.ResultFolder,
    reference: Annotated[
        Path,
        typer.Argument(
            metavar="REFERENCE",
            help="A .mat with M and A, an .npz with endmembers and abundances, or a result folder.",
        ),
    ],
    shares: Annotated[
        bool | None,
        typer.Option(
            "--shares/--fractions",
            help="Whether the reference's maps are shares of the signal or area fractions.",
            show_default="shares for a .mat, else fractions",
        ),
    ] = None,
) -> None:
    """Measure a result's spectra and maps against a reference."""
    from hsi_models.experiments.datasets import read_reference
    from hsi_models.pipeline.result import load_result
    from hsi_models.scoring import Reference

    result = load_result(folder)
    if reference.is_dir() or reference.suffix.lower() == ".json":
        other = load_result(reference)
        spectra, maps = other.endmembers.astype(float), other.abundances.astype(float)
        truth, usual = Reference(spectra, maps, other.names), False
    elif _is_npz(reference):
        truth, usual = _read_npz(reference), False
    else:
        # The layout of Zhu's references, whose maps are shares.
        truth, usual = read_reference(reference, result.pixel_shape), True
    shares = usual if shares is None else shares
    show_score(result, truth, shares=shares)
    if truth.abundances is not None and shares:
        typer.echo("Maps were compared as shares of the signal. For area fractions: --fractions.")
    elif truth.abundances is not None:
        typer.echo("Maps were compared as area fractions. For shares of the signal: --shares.")


def show_score(result: "Result", truth: "Reference | Truth", *, shares: bool = False) -> None:
    from hsi_models import scoring

    found = scoring.score(
        truth, result.endmembers, result.abundances, result.abundance_std, shares=shares
    )
    names = truth.names or [f"spectrum {number + 1}" for number in range(len(found.order))]
    show_table(
        ["Reference", "Matched with", "Angle (degrees)"],
        [
            [name, result.names[match], f"{angle:.2f}"]
            for name, match, angle in zip(names, found.order, found.angles, strict=True)
        ],
    )
    if spare := len(result.names) - len(found.order):
        typer.echo(f"Materials that match none in the reference, and are not scored: {spare}")
    for label, value, form in [
        ("SAD", found.sad, "{:.2f} degrees: the mean spectral angle"),
        ("RMSE", found.rmse, "{:.4f}: the abundances' RMS error"),
        ("NMSE_S", found.nmse_s, "{:.1f} dB: the spectra's normalised error"),
        ("Floor", found.floor, "{:.1f} dB: the NMSE_S of least squares given the true abundances"),
        ("NMSE_A", found.nmse_a, "{:.1f} dB: the abundances' normalised error"),
        ("Coverage", found.coverage, "{:.0%} of mixed abundances lie in their 90% error bars"),
    ]:
        if value is not None:
            typer.echo(f"{label:<10}{form.format(value)}")


def _is_npz(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(2) == b"PK"


def _read_npz(path: Path) -> "Reference":
    import numpy as np

    from hsi_models.scoring import Reference

    layout = "`endmembers` (materials, bands), and perhaps `abundances` (rows, cols, materials)"
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as held:
            endmembers = held["endmembers"].astype(float)
            abundances = held["abundances"].astype(float) if "abundances" in held else None
            names = tuple(map(str, held["names"].ravel())) if "names" in held else ()
    except Exception as error:  # A damaged archive can raise nearly anything.
        raise InputError(f"{path} is no reference ({error}); it must hold {layout}") from None
    if (
        endmembers.ndim != 2
        or not endmembers.size
        or (abundances is not None and abundances.shape[-1:] != endmembers.shape[:1])
        or len(names) not in (0, len(endmembers))
    ):
        raise InputError(f"the shapes of the arrays in {path} do not agree; it must hold {layout}")
    return Reference(endmembers, abundances, names)
