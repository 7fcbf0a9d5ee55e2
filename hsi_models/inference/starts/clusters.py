"""Starts that outliers do not capture: the cluster centres that best explain all the others."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hsi_models.geometry.cones import Cones, signal_shares
from hsi_models.geometry.frame import Projection
from turbograph.foundation.parameters import Array

_SPARE_AXES = 3
_SHORTLIST = 6
_PURE = 0.9
_SEEDED_FROM = 8192


def _nearest(points: Array, centres: Array) -> NDArray[np.intp]:
    halves = 0.5 * np.einsum("kd,kd->k", centres, centres)
    runs = np.array_split(points, 1 + len(points) // 1024)
    return np.concatenate([(run @ centres.T - halves).argmax(axis=1) for run in runs])


def _lloyd(points: Array, centres: Array, rounds: int) -> Array:
    """k-means. The centre of an empty cluster stays where it is."""
    for _ in range(rounds):
        labels = _nearest(points, centres)
        sizes = np.bincount(labels, minlength=len(centres))[:, None]
        sums = np.column_stack([np.bincount(labels, axis, len(centres)) for axis in points.T])
        centres = np.where(sizes > 0, sums / np.maximum(sizes, 1), centres)
    return centres


class Clusters:
    """Pixels grouped by shape. Bright ones count alike; dark ones, being noisy, count for less."""

    def __init__(self, seen: Projection, n: int) -> None:
        self._points = seen.points[:, : n + _SPARE_AXES]
        energy = np.einsum("td,td->t", seen.points, seen.points)
        self._lengths = np.sqrt(energy + 1.0)[:, None]
        shapes = np.hstack([self._points, np.full_like(self._lengths, 0.3)]) / self._lengths
        self._rank = np.argsort(energy, kind="stable")
        some = shapes[self._rank[:: -(-len(shapes) // _SEEDED_FROM)]]
        centres = _lloyd(some, _bisected(some, 12 * n + 16), 8)
        self.labels = _nearest(shapes, centres)
        self._centres, self.sizes = centres, np.bincount(self.labels, minlength=len(centres))

        # Outliers form clusters too, but lie far outside the coordinates that put them there.
        outside = energy - np.einsum("td,td->t", self._points, self._points)
        outside += seen.outside * np.sum(seen.frame.metric**2) / len(seen.frame.metric)
        stray = np.bincount(self.labels, outside / self._lengths[:, 0] ** 2, len(centres))
        stray = np.maximum(stray / np.maximum(self.sizes, 1), 1e-12)
        self.trust = np.minimum(1.0, 3.0 * np.quantile(stray[self.labels], 0.9) / stray) ** 2
        """For each cluster: 1, or less if it looks like outliers."""

    def sample(self, count: int) -> NDArray[np.intp]:
        """About `count` pixels, from each cluster in proportion, and a few from the smallest."""
        if len(self.labels) <= count:
            return np.arange(len(self.labels))
        quotas = np.maximum(self.sizes * count / len(self.labels), 4.0 * self.trust)
        # Evenly through each cluster, from its darkest pixel to its brightest.
        order = self._rank[np.argsort(self.labels[self._rank], kind="stable")]
        taken = np.cumsum(np.minimum(quotas / np.maximum(self.sizes, 1), 1.0)[self.labels[order]])
        return np.sort(order[np.diff(np.floor(taken + 0.5), prepend=0.0) > 0])

    def choices(
        self, n: int, lift: float, power: float, purity: float
    ) -> Iterator[tuple[float, list[int]]]:
        """Sets of `n` clusters that no swap improves, each with the distance that it leaves.

        `lift` is a constant coordinate, relative to the RMS pixel, which tells dark materials from
        shade. A cluster weighs its size to the `power`. `purity` is the weight of its distance
        from the nearest of those chosen, beside that from their cone.
        """
        centres = self._centres * np.r_[np.ones(self._points.shape[1]), lift / 0.3]
        search = _Search(
            centres, np.maximum(self.sizes - 0.99, 0.0) ** power * self.trust + 1e-9, purity
        )
        forward = search.choose(n, [])
        # A mixed cluster chosen early can trap the swaps. With spare vertices, it is the one to go.
        spare = search.choose(n + 2, forward, rounds=1)
        while len(spare) > n:
            spare = min((spare[:k] + spare[k + 1 :] for k in range(len(spare))), key=search.cost)
        for first in (forward, spare):
            chosen = search.choose(n, first)
            yield search.cost(chosen), chosen

    def beside(self, library: Array, count: int) -> Array:
        """(count, pixels) weights on the clusters that add most to the cone of these points."""
        weights = np.maximum(self.sizes - 0.99, 0.0) * self.trust + 1e-9
        search = _Search(self._centres[:, :-1], weights, 0.0, library[:, : self._points.shape[1]])
        members = (self.labels == np.array(search.choose(count, []))[:, None]) + 1e-12
        return np.asarray(members / members.sum(axis=1, keepdims=True))

    def members(self, chosen: list[int]) -> Array:
        """(n, pixels) weights on the nearly pure pixels: a cluster may be only the tip of them."""
        members = (self.labels == np.array(chosen)[:, None]) + 1e-12
        pure = signal_shares(self._points, members @ self._points).T > _PURE
        members = np.maximum(1e-3 * members, pure * self.trust[self.labels])
        return np.asarray(members / members.sum(axis=1, keepdims=True))


class _Search:
    def __init__(
        self, centres: Array, weights: Array, purity: float, given: Array | None = None
    ) -> None:
        """`given` vertices are in every cone."""
        self.weights = weights / weights.sum()
        self._counted = weights > 0.5
        vertices = centres if given is None else np.vstack([centres, given])
        self._cones = Cones(centres, vertices)
        self._given = list(range(len(centres), len(vertices)))
        self._apart = purity * np.sum((centres[:, None] - centres) ** 2, axis=-1)
        self._residuals: dict[frozenset[int], Array] = {}

    def residuals(self, chosen: list[int]) -> Array:
        """The squared distance of each centre from the cone of those chosen."""
        if (key := frozenset(chosen)) not in self._residuals:
            rows = sorted(key)
            apart = self._apart[rows].min(axis=0) if rows else 0.0
            self._residuals[key] = self._cones.distances(rows + self._given) + apart
        return self._residuals[key]

    def cost(self, chosen: list[int]) -> float:
        return float(self.weights @ self.residuals(chosen))

    def choose(self, n: int, first: list[int], rounds: int = 4) -> list[int]:
        """Add vertices greedily, and then swap each for a better one while there is any."""
        chosen = list(first)
        while len(chosen) < n:
            chosen.append(self._best_beside(chosen, []))
        for _ in range(rounds):
            before = list(chosen)
            for _ in range(n):
                oldest = chosen.pop(0)
                chosen.append(self._best_beside(chosen, [oldest]))
            if chosen == before:
                break
        return chosen

    def _best_beside(self, others: list[int], also: list[int]) -> int:
        residuals = self.residuals(others)
        far = np.argsort(-residuals * self._counted)[:_SHORTLIST]
        heavy = np.argsort(-residuals * self.weights)[:_SHORTLIST]
        options = list(dict.fromkeys([*also, *far, *heavy]))
        return int(min(options, key=lambda option: self.cost([*others, option])))


def _bisected(points: Array, count: int) -> Array:
    """First centres, with no draw of chance: keep cutting the most scattered group in two."""

    def described(group: Array) -> tuple[float, Array]:
        return float(group.var(axis=0).sum() * len(group)), group

    groups = [described(points)]
    while len(groups) < count:
        groups.sort(key=lambda entry: entry[0])
        centred = groups[-1][1] - groups[-1][1].mean(axis=0)
        side = centred @ np.linalg.eigh(centred.T @ centred)[1][:, -1] > 0.0
        if side.all() or not side.any():
            break
        group = groups.pop()[1]
        groups += [described(group[side]), described(group[~side])]
    return np.array([group.mean(axis=0) for _, group in groups])
