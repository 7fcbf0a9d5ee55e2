"""What was learned from a scene: all that mapping more pixels needs."""

from typing import Any, Literal, Self

from pydantic import Field, JsonValue, ValidationError

from hsi_models.errors import InputError
from hsi_models.inference.pixels import Units
from hsi_models.results.findings import Identity
from turbograph import Parameters, Positive, Real
from turbograph.foundation.complaints import describe


def stored(parameters: Parameters) -> dict[str, Any]:
    """A subgraph's parameters, as a `Model` keeps them."""
    return parameters.model_dump(mode="json", exclude_none=True)


class Model(Parameters):
    """Spectra and variances are in the graph's units, on the usable bands in spectral order."""

    format: Literal[1] = 1
    scene_bands: int
    bands: tuple[int, ...]
    """Which of the scene's bands were used."""
    positions: Real
    offset: Real
    scale: Positive
    endmembers: Real
    """(materials, bands)."""
    endmember_variance: Real
    face_std: Real
    """(materials,): the uncertainty in where each abundance is zero."""
    scale_std: Real = 0.0
    """The relative uncertainty in each material's brightness within a pixel."""
    widening: Positive = 1.0
    """A factor on the variance of each abundance, for variability that looks like mixing."""
    rival_variance: Real | None = None
    """(materials, materials): what rival answers add to each variance, in a pure pixel of each."""
    bias_std: Real = 0.0
    """(materials,): the error of each abundance from a mismatch of the known spectra."""
    background: Real = 0.0
    """A pixel whose RMS value is below this, once its noise is taken off, is background."""
    subgraphs: dict[str, dict[str, JsonValue]]
    """The parameters of each subgraph."""
    terms_scores: dict[int, float] = Field(default_factory=dict)
    """The score of each number of mixture terms, if that was chosen."""
    identities: tuple[Identity | None, ...] = ()
    """Which of the candidates each material is, if any were given."""
    caveats: tuple[str, ...] = ()
    """Those that hold for any scene that it maps."""

    @property
    def units(self) -> Units:
        return Units(float(self.offset), float(self.scale))

    def to_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            problem = describe(error, cls.model_fields)
            raise InputError(
                f"the result's model cannot be used ({problem}); unmix again"
            ) from None
