"""What a search tries, and how it compares the copies of a graph that it runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError, model_validator

from turbograph.core.engine import Engine
from turbograph.core.phases import Count
from turbograph.foundation import plugins
from turbograph.foundation.complaints import describe, suggest
from turbograph.foundation.errors import ConfigError

Nats = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class _Table(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")


class Variant(_Table):
    """A version of the graph, whose copies compete among themselves and then with the others."""

    remove: tuple[str, ...] = ()
    """Subgraphs or ports to take out, as in a config that extends this one."""
    subgraphs: dict[str, JsonValue] = {}
    """Changes to subgraphs, as in a config that extends this one."""
    inputs: dict[str, JsonValue] = {}
    """Inputs that take the place of those given."""
    when: str | None = None
    """An input that must be true for this variant to be tried."""
    starts: tuple[str, ...] | None = None
    """Its starts, in place of the search's own."""
    order_starts: tuple[str, ...] | None = None
    """Its starts while model orders are compared. One may build on the order before."""
    penalty: Nats = 0.0
    """What its score must exceed another variant's by."""
    patience: float = Field(default=1.0, gt=0, allow_inf_nan=False)
    """A factor on the margins, for a variant that has more to learn."""
    catch_up: Nats | None = None
    """It is given up after any round in which it trails an earlier variant by more than this."""


class Order(_Table):
    """The model orders to try, from the lowest up."""

    input: str = "rank"
    """The input that is the model order."""
    values: tuple[int, ...] = ()
    """Its values, lowest first."""
    penalty: Nats = 0.0
    """What each further unit of order must gain."""
    iterations: Count = 1
    """The least that each order's best copy is run for, before orders are compared."""
    rounds: Count | None = None
    """How many of the search's rounds are held for each order. By default, all."""
    give_up: Nats = 0.0
    """The search ends at an order whose score is more than this below the best."""


class Search(_Table):
    """Copies of a graph that differ in their start, their variant or their model order.

    All the copies of one variant run for ``rounds[0]`` iterations. Those that trail the best by
    more than ``margins[0]`` are dropped, the rest run on to ``rounds[1]``, and so on. With no
    margins, each round drops the worse half.

    Parameters
    ----------
    starts : list of str
        Names of inputs. Each is a list of dicts of further inputs, one dict for each copy, or a
        function that makes such a list from the `Standing` of the search.
    restarts : int
        Copies of each start, which differ in the input `seed`.
    rounds : list of int
        The iterations so far at which copies are compared. None runs beyond the first phase, or
        beyond its `max_iterations`.
    margins : list of float
        For each round, how far a copy may trail the best and go on.
    criterion : dict
        The settings of a `Criterion`, and as `type` the ``module:Class`` of one's own.
    variants : dict of Variant
        By name, in the order in which they run.
    order : Order
        The model orders to compare.
    """

    starts: tuple[str, ...] = ()
    restarts: Count = 1
    rounds: tuple[Count, ...] = Field(default=(2, 5, 10), min_length=1)
    margins: tuple[Nats, ...] = ()
    criterion: dict[str, JsonValue] = {}
    variants: dict[str, Variant] = {}
    order: Order = Order()

    @model_validator(mode="after")
    def _check_rounds(self) -> Self:
        if list(self.rounds) != sorted(set(self.rounds)):
            raise ValueError("rounds counts all the iterations so far, so its numbers must rise")
        if self.margins and len(self.margins) != len(self.rounds):
            raise ValueError(f"give one margin for each of the {len(self.rounds)} rounds, or none")
        return self

    def judge(self) -> "Criterion":
        settings = dict(self.criterion)
        kind = (
            plugins.find(str(name), Criterion) if (name := settings.pop("type", 0)) else Criterion
        )
        try:
            return kind.model_validate(settings)
        except ValidationError as error:
            raise ConfigError(f"search.criterion: {describe(error, kind.model_fields)}") from None


@dataclass(eq=False)
class Copy:
    """One engine of a search."""

    engine: Engine
    variant: str
    inputs: Mapping[str, Any]
    """All that it was built from."""
    order: int | None = None
    evidence: float = float("-inf")
    """As the criterion counts it, after its latest round."""
    score: float = float("-inf")
    """Among the copies of its variant."""
    trails: float = 0.0
    """Once the search is over: how far it ended behind the winner, penalties included."""
    failed: bool = False
    """Whether it broke down numerically. It keeps the evidence that it had."""

    @property
    def name(self) -> str:
        return self.engine.copy


@dataclass(frozen=True)
class Standing:
    """What a start may build on."""

    inputs: Mapping[str, Any]
    """Those of this variant and order."""
    entered: Sequence[Copy] = field(default_factory=list)
    """This variant's copies so far. They have not yet run."""
    leader: Copy | None = None
    """The best of the earlier variants."""
    lower: Copy | None = None
    """The best copy of the order before."""


class Criterion(_Table):
    """How a search compares copies: by log-evidence, less the penalties that the config states.

    A subclass may override any method, and declare further settings as fields.

    Parameters
    ----------
    per : str, optional
        ``"subgraph.axis"``. The evidence is divided by the size of that axis, so that margins and
        penalties are in nats for each sample.
    without : list of str
        Subgraphs whose factors are left out of the evidence, such as a prior that has no
        normaliser. They still take part in the run.
    """

    per: str | None = None
    without: tuple[str, ...] = ()

    def evidence(self, copy: Copy) -> tuple[float, list[str]]:
        """The log-evidence, and the subgraphs that have no log-partition."""
        evidence, lacking = copy.engine.partial_evidence(self.without)
        if self.per is None:
            return evidence, lacking
        parts = copy.engine.graph.subgraphs.items()
        sizes = {f"{name}.{axis}": size for name, one in parts for axis, size in one.sizes.items()}
        if self.per not in sizes:
            raise ConfigError(f"search.criterion: no axis {self.per!r}; {suggest(self.per, sizes)}")
        return evidence / sizes[self.per], lacking

    def score(self, copy: Copy) -> float:
        """What ranks the copies of one variant."""
        return copy.evidence

    def repeats(self, copy: Copy, better: Copy) -> bool:
        """Whether `copy` has come to the same answer as a better one, so that it can be dropped."""
        return False

    def penalty(self, copy: Copy, variant: Variant) -> float:
        """What is taken from a variant's evidence before it meets the others."""
        return variant.penalty

    def gain(self, lower: Sequence[Copy], copy: Copy) -> float | None:
        """What `copy` gains on the last of the lower orders' best. None ends the search."""
        return copy.evidence - lower[-1].evidence
