"""A turbograph config, and the `[application]` table in it that tells how to unmix with it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from hsi_models.configs import FOLDER, shipped
from hsi_models.errors import InputError
from hsi_models.legacy.configs import for_learning, todays_application
from hsi_models.transforms import Transform, transform_of
from turbograph import Config, ConfigError, load_config
from turbograph.configuration.rewiring import merged
from turbograph.core.phases import Count
from turbograph.foundation.complaints import describe
from turbograph.storage.config_files import ConfigSource

SOLVER = "mixing"
"""The subgraph whose `left` port carries the endmembers, and whose `right` the abundances."""
ENDMEMBERS, ABUNDANCES = f"{SOLVER}.left", f"{SOLVER}.right"
COORDINATES, PIXELS = f"{SOLVER}.coordinates", f"{SOLVER}.pixels"
VARIABILITY = f"{SOLVER}.variability"

Size = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Share = Annotated[float, Field(ge=0, le=1)]
_PAPER = {"start": "fsnmf", "order": "aicc", "remove_mean": True, "warm_start": False}
"""What a config that is silent gets. For any other key it gets the default's value."""


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class ClusterSearch(_Table):
    lift: Size
    power: Size
    purity: Size


class Background(_Table):
    brightness: Share
    black: Share
    empty: Size
    room: Size
    least_share: float = Field(gt=0, le=1)


class ErrorBars(_Table):
    rival_scale: float = Field(gt=0, allow_inf_nan=False)
    hidden: float = Field(ge=1, allow_inf_nan=False)
    own_brightness: Size
    mean_brightness: Size
    blurred_facet: Size
    unreached_facet: Size


class Caveats(_Table):
    unexplained: tuple[Size, Size]
    standing_out: Size
    region: Share
    gross: Size
    dark_region: Share
    rival: Size
    distinct: Size
    nonlinear: Share
    negligible: Size
    brightness: Size
    close_order: Size
    twin_degrees: Size
    unused: Share
    far: Share


class CandidateRules(_Table):
    exact: bool
    iterations: Count
    prior: dict[str, Any]


class Application(_Table):
    """How `unmix` feeds a graph, and reads it. `default.toml` explains the keys not listed here.

    Parameters
    ----------
    start : str
        How the first endmembers are found: ``"fsnmf"`` or ``"vca"``, which pick extreme pixels;
        ``"clusters"``; or ``"search"``, the config's own. If omitted, ``"fsnmf"``.
    order : str
        How the number of materials is chosen: ``"aicc"``, by Akaike's corrected criterion, or
        ``"search"``. If omitted, ``"aicc"``.
    remove_mean : bool
        Whether to subtract the mean of the cube, as the paper does. That is wrong if brightness
        varies. If omitted, true.
    warm_start : bool
        Whether the priors go on from what the search's best copy learned. If omitted, false.
    """

    start: Literal["fsnmf", "vca", "clusters", "search"]
    order: Literal["aicc", "search"]
    remove_mean: bool
    warm_start: bool
    search_pixels: Count
    anchored_pixels: Count
    spatial_pixels: Count
    spatial_iterations: Count
    least_smoothing: Share
    expected_materials: Count
    uniform_share: Share
    centred_below: Share
    cluster_searches: tuple[ClusterSearch, ...] = Field(min_length=1)
    background: Background
    error_bars: ErrorBars
    caveats: Caveats
    candidates: CandidateRules
    transform: dict[str, Any] | None = None
    """The `type` and fields of a `Transform`, under which the scene's values mix linearly."""
    amounts: bool = False
    """Whether the amounts are the answer, and not only their fractions."""
    select_terms: bool = False
    """Whether to choose the number of terms in the abundances' mixture prior, too, by AICc.
    ``result.model["terms_scores"]`` then has the scores."""

    @model_validator(mode="before")
    @classmethod
    def _complete(cls, table: dict[str, Any]) -> Any:
        return merged(shipped("application") | _PAPER, todays_application(table))


@dataclass(frozen=True)
class Settings:
    graph: Config
    application: Application
    transform: Transform | None = None

    def for_learning(self) -> "Settings":
        """With all that learning needs, which a config for an earlier release lacks."""
        try:
            graph = for_learning(self.graph)
        except ConfigError as error:
            raise InputError(str(error)) from error
        first, *_, last = 2 * list(graph.schedule.phases.values())
        if ENDMEMBERS in first.freeze or ENDMEMBERS not in last.freeze:
            raise InputError(
                f"unmix learns in a config's first phase and maps in its last, so the last must "
                f'freeze {ENDMEMBERS} and the first must not; give a new phase before = "constrain"'
            )
        return self if graph is self.graph else load_settings(graph)

    @cached_property
    def learning_phases(self) -> list[str]:
        """Those before the endmembers are frozen."""
        phases = self.graph.schedule.stages
        return list(phases)[: [ENDMEMBERS in one.freeze for one in phases.values()].index(True)]

    @cached_property
    def has_frame(self) -> bool:
        """Whether the graph takes the pixels in a frame, and so models how materials vary."""
        return "projection" in self.graph.input_names()


def load_settings(source: ConfigSource) -> Settings:
    try:
        config = load_config(source, folders=[FOLDER])
        application = Application.model_validate(config.application)
    except ConfigError as error:
        raise InputError(str(error)) from error
    except ValidationError as error:
        keys = {key for table in _Table.__subclasses__() for key in table.model_fields}
        raise InputError(f"application: {describe(error, keys)}") from None
    if not {ENDMEMBERS, ABUNDANCES} <= config.wiring().ports.keys():
        raise InputError(f"the config has no bilinear solver named {SOLVER!r}; give it that name")
    return Settings(config, application, transform_of(config.application))
