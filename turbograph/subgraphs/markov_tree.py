"""Hidden states that take after their parents in a tree."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import log_expit, log_softmax, logsumexp, softmax

from turbograph.core.subgraph import Messages, Port, Subgraph, per_component
from turbograph.distributions.categorical import Categorical
from turbograph.distributions.messages import Bernoulli
from turbograph.distributions.numbers import choose
from turbograph.foundation.errors import ConfigError
from turbograph.foundation.parameters import Array, Positive, Probability
from turbograph.foundation.signatures import lists_parameters

_RAREST = 1e-6
_FIRST_PERSISTENCE = 0.6


class _Pass(NamedTuple):
    extrinsic: Array
    """(tree, node, state), as logarithms."""
    log_partition: float
    root: Array
    transition: Array
    """The model's tables after a step of EM."""


class _Tree(Subgraph):
    """Sum-product, a depth at a time. A subclass gives the tables, and the messages as arrays."""

    def __init__(self, parents: ArrayLike, **parameters: Any) -> None:
        super().__init__(**parameters)
        self._parents = given = np.asarray(parents)
        if (
            given.ndim != 1
            or given.dtype.kind != "i"
            or not np.all((given >= -1) & (given < len(given)))
        ):
            raise ConfigError("parents must list each node's parent by its place, or -1 for a root")
        self._levels = [np.flatnonzero(given < 0)]
        while len(children := np.flatnonzero(np.isin(given, self._levels[-1]))):
            self._levels.append(children)
        if not len(given) or sum(map(len, self._levels)) < len(given):
            raise ConfigError("parents must lead from every node to a root; break the circle")
        self.sizes["sample"] = len(given)

    @staticmethod
    def wavelet_parents(side: int) -> NDArray[np.intp]:
        """The quadtrees of a square image's full wavelet transform, row by row.

        In the usual layout, with the coarsest coefficients at the top left, the one at (i, j) has
        the parent (i // 2, j // 2). The four coarsest are roots.
        """
        rows, columns = np.indices((side, side)).reshape(2, -1) // 2
        return np.where(rows + columns > 0, rows * side + columns, -1)

    def _pass(self, own: Array, root: Array, transition: Array) -> _Pass:
        """`own` has logarithms. `transition` is (tree, depth, parent's state, child's state)."""
        steps = [
            (nodes, self._parents[nodes], np.log(transition[:, depth, None]))
            for depth, nodes in enumerate(self._levels[1:])
        ]
        below, above, upward = np.zeros((3, *own.shape))
        for nodes, parents, table in reversed(steps):
            upward[:, nodes] = logsumexp(table + (own + below)[:, nodes, None], axis=-1)
            np.add.at(below.swapaxes(0, 1), parents, upward[:, nodes].swapaxes(0, 1))
        roots, within, counts = self._levels[0], own + below, np.zeros(transition.shape)
        above[:, roots] = np.log(root)[:, None]
        for depth, (nodes, parents, table) in enumerate(steps):
            rest = log_softmax(above[:, parents] + within[:, parents] - upward[:, nodes], axis=-1)
            pair = rest[..., None] + table
            above[:, nodes] = logsumexp(pair, axis=-2)
            counts[:, depth] = softmax(pair + within[:, nodes, None], axis=(-2, -1)).sum(axis=1)
        at_roots = (above + within)[:, roots]
        if not self.parameters.by_depth:
            counts = counts.sum(axis=1, keepdims=True)
        first = softmax(at_roots, axis=-1).sum(axis=1)
        return _Pass(
            above + below,
            float(logsumexp(at_roots, axis=-1).sum()),
            _shares(first),
            _shares(counts),
        )

    def _states(self, root: Array, transition: Array, random: np.random.Generator) -> Any:
        """(tree, node): a draw of each state's number."""
        states, trees = (
            np.zeros((len(root), len(self._parents)), int),
            np.arange(len(root))[:, None],
        )
        states[:, self._levels[0]] = choose(
            np.log(root)[:, None].repeat(len(self._levels[0]), 1), random
        )
        for depth, nodes in enumerate(self._levels[1:]):
            rows = transition[trees, depth, states[:, self._parents[nodes]]]
            states[:, nodes] = choose(np.log(rows), random)
        return states

    def _spread(self, name: str, values: Array, shape: tuple[int, ...]) -> Array:
        try:
            return np.broadcast_to(values, shape)
        except ValueError:
            raise ConfigError(
                f"{name} has shape {values.shape}; give one that broadcasts to {shape}"
            ) from None

    @property
    def _depths(self) -> int:
        return max(len(self._levels) - 1, 1)


def _shares(counts: Array) -> Array:
    shares = (counts + 1e-100) / (counts + 1e-100).sum(axis=-1, keepdims=True)
    return np.asarray(np.clip(shares, _RAREST, 1.0 - _RAREST))


class MarkovTree(_Tree):
    """A hidden Markov tree over labels. Inference is exact.

    ::

        P(a root's label = j) = root[j]
        P(a node's label = j | its parent's = i) = transition[depth, i, j]

    The port `labels`, (class, sample), receives and sends a `Categorical`.

    Parameters
    ----------
    parents : array_like of int, shape (sample,)
        The place of each node's parent, or -1 for a root. See `wavelet_parents`.
    root : array_like, shape (class,), optional
        Learned, from even odds.
    transition : array_like, shape (class, class) or (depth, class, class), optional
        Learned, from a table in which children tend to keep their parent's label. Depth 0 leads
        from the roots. Each row is scaled to add up to one.
    by_depth : bool
        Whether each depth learns a table of its own.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.

    References
    ----------
    Crouse, Nowak and Baraniuk, "Wavelet-based statistical signal processing using hidden Markov
    models", IEEE Trans. Signal Process. 46(4), 1998.
    """

    ports = (Port("labels", receives=Categorical, sends=Categorical, axes=("class", "sample")),)

    class Parameters(Subgraph.Parameters):
        root: Positive | None = None
        transition: Positive | None = None
        by_depth: bool = True

    @lists_parameters
    def __init__(
        self,
        parents: ArrayLike,
        *,
        root: ArrayLike | None = None,
        transition: ArrayLike | None = None,
        by_depth: bool = True,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(parents, **parameters)

    def implied_sizes(self) -> Mapping[str, int]:
        tables = self.parameters.root, self.parameters.transition
        given = [table.shape[-1] for table in tables if table is not None and table.ndim]
        return {"class": given[0]} if given else {}

    def infer(self, incoming: Messages) -> Mapping[str, Categorical]:
        return {
            "labels": Categorical(
                log_weights=log_softmax(self._run(incoming).extrinsic[0].T, axis=0)
            )
        }

    def log_partition(self, incoming: Messages) -> float:
        return self._run(incoming).log_partition

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        found = self._run(incoming)
        return {"root": found.root[0], "transition": found.transition[0]}

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        classes = self.sizes["class"]
        return {"labels": np.eye(classes)[self._states(*self._tables(classes), random)[0]].T}

    def _run(self, incoming: Messages) -> _Pass:
        own = incoming["labels"].log_probability
        return self._pass(own.T[None], *self._tables(len(own)))

    def _tables(self, classes: int) -> tuple[Array, Array]:
        root, transition = self.parameters.root, self.parameters.transition
        if transition is None:
            transition = _FIRST_PERSISTENCE * np.eye(classes) + (1.0 - _FIRST_PERSISTENCE) / classes
        root = self._spread("root", np.ones(1) if root is None else root, (1, classes))
        transition = self._spread("transition", transition, (1, self._depths, classes, classes))
        return root / root.sum(), transition / transition.sum(axis=-1, keepdims=True)


class BinaryMarkovTree(_Tree):
    """A hidden Markov tree over each component's binary states. Inference is exact.

    ::

        P(a root is on) = rate
        P(on | its parent is off) = turn_on[depth]      P(off | its parent is on) = turn_off[depth]

    The port `support`, (component, sample), receives and sends a `Bernoulli`. Behind a
    `SupportLink`, it says that large wavelet coefficients persist across scales.

    Parameters
    ----------
    parents : array_like of int, shape (sample,)
        The place of each node's parent, or -1 for a root. See `wavelet_parents`.
    rate : array_like
        One value, or one for each component. Learned.
    turn_on, turn_off : array_like, shape (), (depth,) or (component, depth)
        Learned. Depth 0 leads from the roots.
    by_depth : bool
        Whether each depth learns values of its own.
    hold, tie : iterable of str
        Parameters that are not learned, and those with one value for all components.

    References
    ----------
    Som and Schniter, "Compressive imaging using approximate message passing and a Markov-tree
    prior", IEEE Trans. Signal Process. 60(7), 2012.

    Examples
    --------
    >>> heard = Bernoulli(log_odds=[[-20.0, 0.0, 0.0]])  # The root is surely off.
    >>> tree = BinaryMarkovTree([-1, 0, 0], turn_on=0.05)
    >>> print(tree.infer({"support": heard})["support"].probability[0, 1:].round(3))
    [0.05 0.05]
    """

    ports = (Port("support", receives=Bernoulli, sends=Bernoulli),)

    class Parameters(Subgraph.Parameters):
        rate: Probability = 0.9
        turn_on: Probability = 0.05
        turn_off: Probability = 0.4
        by_depth: bool = True

    @lists_parameters
    def __init__(
        self,
        parents: ArrayLike,
        *,
        rate: ArrayLike = 0.9,
        turn_on: ArrayLike = 0.05,
        turn_off: ArrayLike = 0.4,
        by_depth: bool = True,
        hold: Iterable[str] = (),
        tie: Iterable[str] = (),
        **parameters: Any,
    ) -> None:
        super().__init__(parents, **parameters)

    def infer(self, incoming: Messages) -> Mapping[str, Bernoulli]:
        return {"support": Bernoulli(log_odds=np.diff(self._run(incoming).extrinsic)[..., 0])}

    def log_partition(self, incoming: Messages) -> float:
        return self._run(incoming).log_partition

    def learn(self, incoming: Messages) -> Mapping[str, Any]:
        _, _, root, table = self._run(incoming)
        return {"rate": root[:, 1:], "turn_on": table[..., 0, 1], "turn_off": table[..., 1, 0]}

    def sample(self, given: Mapping[str, Any], random: np.random.Generator) -> Mapping[str, Any]:
        return {"support": self._states(*self._tables(self.sizes["component"]), random)}

    def _run(self, incoming: Messages) -> _Pass:
        odds = incoming["support"].log_odds
        return self._pass(log_expit(odds[..., None] * [-1.0, 1.0]), *self._tables(len(odds)))

    def _tables(self, trees: int) -> tuple[Array, Array]:
        rate = per_component("rate", self.parameters.rate, trees)
        on, off = (
            self._spread(name, getattr(self.parameters, name), (trees, self._depths))
            for name in ("turn_on", "turn_off")
        )
        table = np.array([[1.0 - on, on], [off, 1.0 - off]]).transpose(2, 3, 0, 1)
        return np.hstack([1.0 - rate, rate]), table
