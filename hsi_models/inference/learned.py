"""What a result takes from learning, and what a user should be told of it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import chain, count
from typing import Any, Self

import numpy as np

from hsi_models.inference.known import Known
from hsi_models.inference.learning.selection import Selection
from hsi_models.inference.model import Model
from hsi_models.inference.settings import Settings
from hsi_models.inference.uncertainty.caveats import faults, signs
from hsi_models.results.findings import Identity
from turbograph.foundation.parameters import Array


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
    order_endmembers: dict[int, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, selection: Selection, known: Known, settings: Settings) -> Self:
        fit = selection.fit
        names = material_names(known.names, len(fit.model.endmembers))
        names = _identified(names, fit.model.identities)
        wrong = tuple(faults(selection, names, settings))
        caveats = (*wrong, *signs(selection, names, known, settings.application))
        model = fit.model.replace(terms_scores=selection.terms_scores, caveats=caveats)
        warnings: tuple[str, ...] = (
            *_additions(selection, known, len(names)),
            *wrong,
            *_doubtful_names(names, fit.model.identities),
            *_extrapolations(selection, names, known, settings.application.caveats.far),
        )
        notes = list(fit.start.found.notes) if fit.start.found else []
        for name, reason in fit.aside.items():
            sentence = f"The subgraph {name} took no part, since {reason}."
            if settings.graph.plugin(name).__module__.startswith(("hsi_models.", "turbograph.")):
                notes.append(sentence)
            else:
                warnings += (sentence,)
        outcome = bool(fit.converged), names, warnings, fit.history, selection.order_scores
        return cls(model, *outcome, tuple(notes), selection.order_endmembers)

    def to_dict(self) -> dict[str, Any]:
        scores = [(int(n), float(score)) for n, score in self.order_scores.items()]
        spectra = [(int(n), rows.tolist()) for n, rows in self.order_endmembers.items()]
        plain = {"model": self.model.to_dict(), "order_scores": scores, "order_endmembers": spectra}
        return vars(self) | plain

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
            {n: np.array(rows) for n, rows in data.get("order_endmembers", ())},
        )


def material_names(known: tuple[str, ...], n: int) -> tuple[str, ...]:
    numbered = (f"material {k}" for k in range(len(known) + 1, 2 * n + 1))
    return (*known, *(name for name in numbered if name not in known))[:n]


def _identified(names: tuple[str, ...], identities: tuple[Identity | None, ...]) -> tuple[str, ...]:
    """If two materials are the same candidate, the less likely gets a number after its name."""
    named = [
        (-one.probability, k, one.name) for k, one in enumerate(identities) if one and one.name
    ]
    result = list(names)
    for _, k, name in sorted(named):
        result[k], tried = "", (f"{name} ({number})" for number in count(2))
        result[k] = next(one for one in chain([name], tried) if one not in result)
    return tuple(result)


def _doubtful_names(
    names: tuple[str, ...], identities: tuple[Identity | None, ...]
) -> Iterable[str]:
    for name, one in zip(names, identities, strict=False):
        if one and one.name and one.probability < 0.5:
            yield f'The name "{name}" is only {one.probability:.0%} likely; see its runners-up.'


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


def _extrapolations(
    selection: Selection, names: tuple[str, ...], known: Known, far: float
) -> Iterable[str]:
    for name, purity in zip(names, selection.fit.maps.abundances.max(axis=0), strict=True):
        if purity < far and name not in known.names:
            yield (
                f"{name} makes up at most {purity:.0%} of any pixel, so its spectrum lies far "
                "beyond the data; trust it only if mixing is linear."
            )
