"""What a result takes from learning, and what a user should be told of it."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hsi_models.geometry.angles import spectral_angles
from hsi_models.inference.known import Known
from hsi_models.inference.learning.selection import Selection
from hsi_models.inference.model import Model
from hsi_models.transforms import Transform, transform_of
from turbograph import Config

_TWINS = 1.0
"""Degrees."""
_UNUSED = 0.05
"""The largest abundance of a material that is nowhere."""
_FAR = 0.5
_BLANK = 1e-6
"""Of the RMS value in the scene."""


@dataclass(frozen=True, eq=False)
class Learned:
    """All that a Result takes from learning, which is also what a checkpoint keeps of it."""

    model: Model
    converged: bool
    names: tuple[str, ...]
    cautions: tuple[str, ...]
    history: tuple[dict[str, float], ...]
    order_scores: dict[int, float]
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, selection: Selection, known: Known, config: Config) -> Self:
        fit = selection.fit
        names = material_names(known.names, len(fit.model.endmembers))
        model = fit.model.replace(terms_scores=selection.terms_scores)
        warnings: tuple[str, ...] = (
            *_additions(selection, known, len(names)),
            *cautions(selection, names, known, transform_of(config.application)),
        )
        notes = list(fit.start.found.notes) if fit.start.found else []
        for name, reason in fit.aside.items():
            sentence = f"The subgraph {name} took no part, since {reason}."
            if config.plugin(name).__module__.startswith(("hsi_models.", "turbograph.")):
                notes.append(sentence)
            else:
                warnings += (sentence,)
        outcome = bool(fit.converged), names, warnings, fit.history, selection.order_scores
        return cls(model, *outcome, tuple(notes))

    def to_dict(self) -> dict[str, Any]:
        scores = [(int(n), float(score)) for n, score in self.order_scores.items()]
        return {**vars(self), "model": self.model.to_dict(), "order_scores": scores}

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        return cls(
            Model.from_dict(data["model"]),
            data["converged"],
            tuple(data["names"]),
            tuple(data["cautions"]),
            tuple(data["history"]),
            dict(data["order_scores"]),
            tuple(data.get("notes", ())),
        )


def material_names(known: tuple[str, ...], n: int) -> tuple[str, ...]:
    numbered = (f"material {k}" for k in range(len(known) + 1, 2 * n + 1))
    return (*known, *(name for name in numbered if name not in known))[:n]


def _additions(selection: Selection, known: Known, n: int) -> Iterable[str]:
    """Whether the library was found to be enough, if the number of materials was left open."""
    if not (selection.order_scores and known.has_classes):
        return
    if further := n - len(known):
        were = "material was" if further == 1 else "materials were"
        yield (
            f"{further} further {were} added, since the classes do not explain the whole scene; "
            f"ask for {len(known)} materials to use the classes alone."
        )
    else:
        yield "No further materials were added to the classes."


def cautions(
    selection: Selection, names: tuple[str, ...], known: Known, transform: Transform | None
) -> Iterable[str]:
    """What a user should know about a fit, in plain words."""
    fit = selection.fit
    if fit.failure:
        yield f"The run went wrong and did not converge: {fit.failure}."
    elif not fit.converged:
        yield (
            f"The run stopped after {len(fit.history)} iterations without converging, "
            "so the spectra may still be some way from their best values."
        )
    if selection.at_limit:
        yield f"The search ended at its limit of {len(names)} materials; there may be more."
    # Left at unit size, since the squares of the scene's own units may overflow.
    spectra = fit.model.endmembers + fit.model.offset / fit.model.scale
    shapes = transform.inverse(spectra * fit.model.scale) if transform else spectra
    for one, other in np.argwhere(np.triu(spectral_angles(shapes, shapes) < _TWINS, 1)):
        yield f"{names[one]} and {names[other]} have almost one shape; try fewer materials."
    for name, spectrum, purity in zip(names, spectra, fit.maps.abundances.max(axis=0), strict=True):
        if not np.abs(spectrum).max() > _BLANK:
            yield f"{name} has a spectrum of zeros; it stands for shade or for nothing."
        if purity < _UNUSED:
            yield f"{name} makes up less than {_UNUSED:.0%} of any pixel; it may not be there."
        elif purity < _FAR and name not in known.names:
            yield (
                f"{name} makes up at most {purity:.0%} of any pixel, so its spectrum lies far "
                "beyond the data; trust it only if mixing is linear."
            )
