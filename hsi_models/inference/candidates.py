"""A library from which the materials are to be chosen."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hsi_models.errors import InputError
from hsi_models.inference.known import Known, KnownSource
from hsi_models.inference.pixels import interpolated
from hsi_models.inference.settings import ENDMEMBERS, CandidateRules
from hsi_models.results.findings import Identity
from hsi_models.scenes.screening import Screening
from hsi_models.transforms import Transform
from turbograph import Config
from turbograph.foundation.parameters import Array

SUBGRAPH = "candidates"
_LEAST_COVER = 0.8
_RUNNERS_UP = 3


@dataclass(frozen=True, eq=False)
class Candidates:
    names: tuple[str, ...]
    spectra: Array
    """(entries, usable bands), with no gaps."""
    owners: NDArray[np.intp]
    """(entries,): the index of each one's name."""
    notes: tuple[str, ...]
    option: dict[str, Any]
    """As they were given, in plain data."""

    @classmethod
    def parse(
        cls, source: KnownSource, bands: int, screening: Screening, transform: Transform | None
    ) -> Self | None:
        if source is None:
            return None
        try:
            given = Known.parse(source, 0.0, bands)
        except InputError as error:
            raise InputError(str(error).replace("known spectra", "candidates")) from None
        names = given.names
        if not isinstance(source, Mapping):
            names = tuple(f"candidate {k + 1}" for k in range(len(names)))
        owners = np.repeat(np.arange(len(names)), [len(each) for each in given.members])
        spectra = np.vstack([np.empty((0, bands)), *given.members])[:, screening.bands]
        kept = (np.isfinite(spectra).mean(axis=1) >= _LEAST_COVER) & np.nan_to_num(spectra).any(1)
        if not kept.any():
            raise InputError(
                f"no candidate has values in {_LEAST_COVER:.0%} of the scene's usable bands; "
                "give some that do, or drop the bands that they lack"
            )
        spectra = interpolated(spectra[kept], screening.positions)
        if transform:
            transform.check(spectra, "the candidates")
            spectra = transform.forward(spectra)
        note = (
            f"{np.sum(~kept)} of the {len(kept)} candidates were left out, being blank or having "
            f"values in less than {_LEAST_COVER:.0%} of the usable bands."
        )
        option = dict(zip(names, given.to_options()["known"].values(), strict=True))
        spectra = spectra / max(np.abs(spectra).max(), 1e-300)
        return cls(names, spectra, owners[kept], () if kept.all() else (note,), option)

    def identity(self, probabilities: Array, angle: float) -> Identity:
        """From the probability of each entry. What they lack of 1 is that of none."""
        by_name = np.minimum(np.bincount(self.owners, probabilities, len(self.names)), 1.0)
        ranked = [(self.names[k], float(by_name[k])) for k in np.argsort(-by_name) if by_name[k]]
        none = max(1.0 - float(by_name.sum()), 0.0)
        name, probability = (None, none) if none > 0.5 else ranked.pop(0)
        return Identity(
            name=name, probability=probability, runners_up=tuple(ranked[:_RUNNERS_UP]), angle=angle
        )


def with_candidates(config: Config, rules: CandidateRules) -> Config:
    """Join the library's prior to the endmembers, in a phase of its own after the first."""
    data = config.to_dict()
    port, schedule = f"{SUBGRAPH}.values", data["schedule"]
    data["subgraphs"][SUBGRAPH] = rules.prior
    data["wires"] = [[*wire, port] if ENDMEMBERS in wire else wire for wire in data["wires"]]
    schedule["steps"] = [*schedule["steps"], SUBGRAPH]
    (name, first), *later = schedule["phases"].items()
    own = first | {"iterations": rules.iterations, "monotone": False, "evidence": False}
    if own.get("steps"):
        own["steps"] = [*own["steps"], SUBGRAPH]
    own["learn"] = own["learn"] + [SUBGRAPH] if isinstance(own.get("learn"), list) else True
    first = first | {"without": [*first.get("without", ()), SUBGRAPH]}
    schedule["phases"] = {name: first, SUBGRAPH: own, **dict(later)}
    return Config.from_dict(data)
