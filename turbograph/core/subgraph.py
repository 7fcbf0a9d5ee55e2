"""The base class of every plugin that passes messages."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import repeat
from typing import Any, ClassVar

import numpy as np
from pydantic import ValidationError

from turbograph.core.overriding import honour_overrides
from turbograph.distributions.messages import ComplexGaussian, Message, Prior
from turbograph.foundation import parameters as base
from turbograph.foundation.complaints import describe, suggest
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.overrides import follows, retire
from turbograph.foundation.signatures import FORWARDED, ShownSignature

Messages = Mapping[str, Any]
"""Messages by port name. Each has the type that its port declares."""


@dataclass(frozen=True)
class Port:
    """One array of variables that a subgraph shares with its neighbours on one wire.

    Parameters
    ----------
    name : str
        The key of its messages in `Subgraph.infer`. A wire names it as ``"subgraph.name"``.
    receives, sends : type
        The subclasses of `Message` that come in and go out. `Prior` admits any prior.
    axes : tuple of str
        A name for each axis of the array. Within a subgraph, axes of one name have one size.
    optional : bool
        Whether it may be left without a wire. It is then absent from the incoming messages.
    allows_complex : bool
        Whether it takes complex variables as well as real ones.
    projects : bool
        Whether it sends any `Prior`, yet can send a `Gaussian` to a neighbour that takes no other.
        `Subgraph.gaussian_ports` then lists it.
    relays : str, optional
        Another port of the subgraph, whose messages this one passes on. The two take their types
        from their neighbours.
    replaces : str, optional
        For an optional port, the argument of the subgraph that is needed if the port has no wire.

    Examples
    --------
    >>> from turbograph import Gaussian, Port
    >>> Port("values", receives=Gaussian, sends=Gaussian).axes
    ('component', 'sample')
    """

    name: str
    receives: type[Message]
    sends: type[Message]
    axes: tuple[str, ...] = ("component", "sample")
    optional: bool = False
    allows_complex: bool = False
    projects: bool = False
    relays: str | None = None
    replaces: str | None = None

    @property
    def is_complex(self) -> bool:
        """Whether its variables can only be complex."""
        return issubclass(self.receives, ComplexGaussian) or issubclass(self.sends, ComplexGaussian)


class Subgraph:
    """The base of every piece of a factor graph. It sees its ports' messages, not its neighbours.

    For a factor f, and incoming messages m_j about each entry j, it sends to entry i::

        integral of f(x) prod_{j != i} m_j(x_j) over all entries but x_i

    A subclass declares ``ports``, a tuple of `Port`, and defines `infer`. It may also declare a
    nested class ``Parameters``, define `learn`, `log_partition` and `sample`, and take data as
    named arguments of ``__init__``, which passes all other keywords on.

    Parameters
    ----------
    hold : iterable of str
        Parameters that learning leaves alone, such as ``"slab"``, or ``"slab.weights"``.
    tie : iterable of str
        Parameters that have one value for all components: the mean of what each learns.
    **parameters
        Values for the fields of the subclass's ``Parameters``.

    Attributes
    ----------
    parameters : Parameters
        Their present values.
    sizes : dict
        By axis. A subgraph with data sets those that it knows, and the graph fills in the rest.

    Examples
    --------
    >>> from turbograph import Gaussian, Real
    >>> class Near(Subgraph):
    ...     ports = (Port("values", receives=Gaussian, sends=Gaussian),)
    ...
    ...     class Parameters(Subgraph.Parameters):
    ...         level: Real = 0.0
    ...
    ...     def infer(self, incoming):
    ...         mean = np.full(incoming["values"].shape, self.parameters.level)
    ...         return {"values": Gaussian(mean=mean, variance=1.0)}
    >>> print(Near(level=3).infer({"values": Gaussian.flat((1, 2))})["values"].mean)
    [[3. 3.]]
    """

    ports: ClassVar[tuple[Port, ...]] = ()
    is_complex: bool = False
    """Whether the ports that allow it carry complex variables. The graph spreads this by wires."""
    gaussian_ports: frozenset[str] = frozenset()
    """The ports that project, and that the graph has asked to send only Gaussians."""

    __signature__ = ShownSignature()

    class Parameters(base.Parameters):
        """None, unless a subclass declares some."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        retire(cls, "sample", ["infer", "send"])
        honour_overrides(cls, Subgraph)

    def __init__(
        self, *, hold: Iterable[str] = (), tie: Iterable[str] = (), **parameters: Any
    ) -> None:
        parameters = vars(self).pop(FORWARDED, {}) | parameters
        hold, tie = parameters.pop("hold", hold), parameters.pop("tie", tie)
        self.hold = frozenset([hold] if isinstance(hold, str) else hold)
        self.tie = frozenset([tie] if isinstance(tie, str) else tie)
        self.parameters: Any = self.validate(parameters, self.hold, self.tie)
        self.sizes: dict[str, int] = {}
        self.is_complex = any(isinstance(x, Prior) and x.is_complex for _, x in self.parameters)

    def infer(self, incoming: Messages) -> Mapping[str, Message]:
        """The extrinsic message for each port: what all but that port's own message implies."""
        raise NotImplementedError(f"{type(self).__name__} must define infer")

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        """One EM step: new values for any of the parameters."""
        return {}

    def send(self, port: str, incoming: Messages) -> Message:
        """The message for one port. Override this only if it is cheaper than `infer`."""
        return self.infer(incoming)[port]

    def log_partition(self, incoming: Messages) -> float | None:
        """The log of the integral of this factor times the incoming messages, with every constant.

        None, unless a subclass gives it. Without it the graph has no log-evidence.
        """
        return None

    @follows()
    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        """Draw this factor's variables from those that they depend on.

        Parameters
        ----------
        given : mapping
            The values that are already drawn, by port. Just read those that you need: if one is
            not there yet, `Graph.sample` calls again later.
        random : numpy.random.Generator
            The source of randomness.

        Returns
        -------
        mapping
            Values by port, and any data by the name of their argument, such as `observations`.
            Bits are 0 or 1. Labels are 1 at the class, and 0 in the other rows.
        """
        raise NotImplementedError(f"{type(self).__name__} must define sample")

    def implied_sizes(self) -> Mapping[str, int]:
        """The sizes of further axes that follow from those in `sizes` so far."""
        return {}

    def diagnostics(self) -> Mapping[str, float]:
        """Numbers for the history of the run."""
        return {}

    def ready_to_stop(self) -> bool:
        """False while quiet messages would not mean convergence, as during annealing."""
        return True

    def shape(self, port: str) -> tuple[int, ...]:
        """The shape of the messages at a port, once the graph has been checked."""
        axes = next(declared.axes for declared in self.ports if declared.name == port)
        return tuple(self.sizes[axis] for axis in axes)

    def update(self, learned: Mapping[str, Any]) -> dict[str, Any]:
        """Adopt the parameters that `learn` gave, except held ones, and return those adopted."""
        adopted = {name: value for name, value in learned.items() if name not in self.hold}
        if adopted:
            fresh = self.parameters.replace(**adopted)
            if self.tie:
                fresh = _tied(fresh, self.tie)
            self.parameters = _restore(fresh, self.parameters, self.hold)
        return {name: getattr(self.parameters, name) for name in adopted}

    @classmethod
    def validate(
        cls, parameters: Mapping[str, Any], hold: Iterable[str] = (), tie: Iterable[str] = ()
    ) -> base.Parameters:
        """Check parameters and held names, which needs no data."""
        try:
            model = cls.Parameters(**parameters)
        except ValidationError as error:
            problem = describe(error, cls.Parameters.model_fields)
            raise ConfigError(f"{cls.__name__}: {problem}") from None
        names = list(_dotted_names(model))
        for verb, name in (*zip(repeat("hold"), hold), *zip(repeat("tie"), tie)):
            if name not in names:
                raise ConfigError(
                    f"{cls.__name__} has no parameter {name!r} to {verb}; {suggest(name, names)}"
                )
        return model


def _dotted_names(model: base.Parameters) -> Iterator[str]:
    for name, value in model:
        yield name
        if isinstance(value, base.Parameters):
            yield from (f"{name}.{inner}" for inner in _dotted_names(value))


def _restore(fresh: Any, old: Any, held: frozenset[str]) -> Any:
    """`fresh`, with the held fields of `old`, however deep they lie."""
    changes = {}
    for name, value in old:
        kept = value if name in held else getattr(fresh, name)
        if name not in held and (inner := base.within(name, held)):
            kept = _restore(kept, value, inner)
        if kept is not getattr(fresh, name):
            changes[name] = kept
    return fresh.replace(**changes) if changes else fresh


def _tied(model: Any, names: frozenset[str] | None) -> Any:
    """With the named fields, or all, averaged over their rows: one row is one component."""
    changes = {}
    for name, value in model:
        whole = names is None or name in names
        if isinstance(value, base.Parameters):
            changes[name] = _tied(value, None if whole else base.within(name, names or ()))
        elif whole and isinstance(value, np.ndarray) and value.ndim == 2:
            changes[name] = np.broadcast_to(value.mean(axis=0), value.shape)
    return model.replace(**changes)


def check_layout(prior: Prior, shape: tuple[int, ...]) -> None:
    """Refuse parameters that do not suit variables of this shape, as a plain list would not."""
    column = (*shape[:-1], 1)
    try:
        if prior.posterior(np.ones(column), np.ones(column)).mean.shape in (column, shape):
            return
    except ValueError as error:
        if "broadcast" not in str(error):
            raise
    raise ConfigError(
        f"the parameters of {type(prior).__name__} do not suit {shape[0]} components; give each "
        "once for all, or in a row for each component, as [[1.0], [2.0]]"
    )


def per_component(name: str, value: base.Array, components: int) -> base.Array:
    """A parameter with one value in all, or one for each component, as a (components, 1) column."""
    if value.size not in (1, components):
        raise ConfigError(f"{name} has {value.size} values; give either 1 or {components}")
    return np.broadcast_to(value.reshape(-1, 1), (components, 1))
