"""A start that outliers do not capture: the cluster centres that best explain all the others."""

import warnings

import numpy as np

from hsi_models.geometry.axes import leading_axes
from hsi_models.geometry.cones import glare, nnls, signal_shares
from turbograph.parameters import Array

_LIFT = 0.3
"""A constant coordinate, relative to the RMS pixel, which tells dark materials from shade."""
_SHORTLIST = 6
_SPARE = 2
_PURE = 0.9


class Clusters:
    """Pixels grouped by shape. Bright ones count alike; dark ones, being noisy, count for less."""

    def __init__(self, spectra: Array, most: int, seed: int, lift: float = _LIFT) -> None:
        from scipy.cluster.vq import kmeans2

        usual = float(np.quantile(np.linalg.norm(spectra, axis=1), 0.99))
        self._spectra = spectra = spectra / glare(spectra, usual)[:, None]
        self._coordinates = spectra @ leading_axes(spectra.T @ spectra, most + 3)[1].T
        energy = np.einsum("tm,tm->t", spectra, spectra)
        length = np.sqrt(energy + energy.mean())[:, None]
        height = np.full_like(length, lift * np.sqrt(energy.mean()))
        points = np.hstack([self._coordinates, height]) / length
        first = _spread_out(points, 8 * most + 8, np.random.default_rng(seed))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # An empty cluster just gets no weight.
            self.centres, labels = kmeans2(points, first, 10, minit="matrix", check_finite=False)
        self._members = (labels == np.arange(len(first))[:, None]).astype(np.float64)

        # Outliers form clusters too, but lie far outside the coordinates that put them there.
        sizes = self._members.sum(axis=1)
        outside = (energy - np.sum(self._coordinates**2, axis=1)) / length[:, 0] ** 2
        stray = np.maximum(self._members @ outside / np.maximum(sizes, 1.0), 1e-12)
        typical = np.quantile(stray[labels], 0.9)
        self.weights = (
            np.sqrt(np.maximum(sizes - 0.99, 0.0)) * np.minimum(1.0, 3.0 * typical / stray) ** 2
        )

    def residuals(self, chosen: list[int]) -> Array:
        """The squared distance of each centre from the cone of those chosen."""
        vertices = self.centres[chosen]
        fitted = nnls(self.centres, vertices) @ vertices if chosen else 0.0
        return np.asarray(np.sum((self.centres - fitted) ** 2, axis=1))

    def cost(self, chosen: list[int]) -> float:
        return float(self.weights @ self.residuals(chosen))

    def choose(self, n: int, chosen: list[int] | None = None) -> list[int]:
        """Add vertices greedily, and then swap each for a better one while there is any."""
        chosen = list(chosen or [])
        while len(chosen) < n:
            chosen.append(self._best_beside(chosen, []))
        for _ in range(4):
            before = list(chosen)
            for _ in range(n):
                oldest = chosen.pop(0)
                chosen.append(self._best_beside(chosen, [oldest]))
            if chosen == before:
                break
        return chosen

    def endmembers(self, chosen: list[int]) -> Array:
        """The mean of the pixels that are nearly pure: a cluster may be only the tip of them."""
        members = self._members[chosen] + 1e-12
        for _ in range(2):
            shares = signal_shares(self._coordinates, members @ self._coordinates)
            members = np.maximum(1e-3 * members, shares.T > _PURE)
        return np.asarray(members @ self._spectra / members.sum(axis=1, keepdims=True))

    def _best_beside(self, others: list[int], also: list[int]) -> int:
        residuals = self.residuals(others)
        far = np.argsort(-residuals * (self.weights > 0.5))[:_SHORTLIST]
        heavy = np.argsort(-residuals * self.weights)[:_SHORTLIST]
        options = list(dict.fromkeys([*also, *far, *heavy]))
        return int(min(options, key=lambda option: self.cost([*others, option])))


def cluster_start(spectra: Array, n: int, seed: int) -> Array:
    clusters = Clusters(spectra, n, seed)
    forward = clusters.choose(n)
    # A mixed cluster chosen early can trap the swaps. With spare vertices, it is the one to go.
    spare = clusters.choose(n + _SPARE, forward)
    while len(spare) > n:
        spare = min((spare[:k] + spare[k + 1 :] for k in range(len(spare))), key=clusters.cost)
    return clusters.endmembers(min(forward, clusters.choose(n, spare), key=clusters.cost))


def _spread_out(points: Array, count: int, rng: np.random.Generator) -> Array:
    """k-means++ seeds. SciPy's own takes time quadratic in their number."""
    seeds, nearest = [points[rng.integers(len(points))]], np.full(len(points), np.inf)
    while len(seeds) < count:
        offsets = points - seeds[-1]
        nearest = np.minimum(nearest, np.einsum("ij,ij->i", offsets, offsets))
        if not nearest.any():
            break
        seeds.append(points[rng.choice(len(points), p=nearest / nearest.sum())])
    return np.array(seeds)
