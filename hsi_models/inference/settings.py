"""A turbograph config, and the `[application]` table in it that tells how to unmix with it."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from hsi_models.errors import InputError
from turbograph import Config, ConfigError, load_config
from turbograph.foundation.complaints import describe
from turbograph.storage.config_files import ConfigSource

SOLVER = "mixing"
"""The subgraph whose `left` port carries the endmembers, and whose `right` the abundances."""
ENDMEMBERS, ABUNDANCES = f"{SOLVER}.left", f"{SOLVER}.right"


class Application(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    start: Literal["fsnmf", "vca", "clusters", "contest"] = "fsnmf"
    remove_mean: bool = True
    order: Literal["aicc", "contest", "distinctness"] = "aicc"
    """How the number of materials is chosen, when it is not given. The last two are the same."""
    price_of_faces: float = Field(0.3, ge=0)
    residual_weight: float = Field(0.5, ge=0)
    price_of_material: float = Field(1.6, ge=0)
    price_of_unknown: float = Field(1.4, ge=0)
    order_weight: float = Field(4.0, ge=0)
    negligible_residual: float = Field(0.01, gt=0)
    """The rules of the contest, which `default.toml` explains."""
    select_terms: bool = False
    """Whether to choose the number of terms in the abundances' mixture prior, too."""


@dataclass(frozen=True)
class Settings:
    graph: Config
    application: Application


def load_settings(source: ConfigSource) -> Settings:
    try:
        config = load_config(source, folders=[Path(__file__).parents[1] / "configs"])
        application = Application.model_validate(config.application)
    except ConfigError as error:
        raise InputError(str(error)) from error
    except ValidationError as error:
        raise InputError(f"application: {describe(error, Application.model_fields)}") from None
    if not {ENDMEMBERS, ABUNDANCES} <= config.wiring().ports.keys():
        raise InputError(f"the config has no bilinear solver named {SOLVER!r}; give it that name")
    return Settings(config, application)
