"""The parts of a result that only some runs have, as plain data."""

from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, FiniteFloat


class Calibration(BaseModel):
    """One factor for each material, from the fractions of its signal to those of its mass.

    Attributes
    ----------
    factors : (materials,) tuple
    covariance : (materials, materials) tuple
        Of the factors' logarithms.
    source : "samples" or "grains"
        Whether they came from samples of known composition, or from densities and grain sizes.
    """

    model_config = ConfigDict(frozen=True)

    factors: tuple[Annotated[FiniteFloat, Field(gt=0)], ...]
    covariance: tuple[tuple[FiniteFloat, ...], ...]
    source: Literal["samples", "grains"]


class Identity(BaseModel):
    """Which of the candidates one material is.

    Attributes
    ----------
    name : str or None
        None if it is likelier to be none of them.
    probability : float
        That `name` is right.
    runners_up : tuple of (str, float)
        The next likeliest candidates, each with its probability.
    angle : float
        In degrees, from the likeliest candidate to the spectrum that the pixels give.
    """

    model_config = ConfigDict(frozen=True)

    name: str | None
    probability: float
    runners_up: tuple[tuple[str, float], ...]
    angle: float
