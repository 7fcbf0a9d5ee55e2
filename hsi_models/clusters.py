"""A start that outliers do not capture: the cluster centres that best explain all the others."""

import warnings

import numpy as np

from hsi_models.baselines.subspace import leading_axes
from hsi_models.shares import nnls, signal_shares
from turbograph.parameters import Array

K = dict(h=1.0, lift=0.3, per=8, pw=0.5, ref=2, least=1e-3, loss=1, out=1)


def cluster_start(spectra: Array, n: int, seed: int) -> Array:
    from scipy.cluster.vq import kmeans2

    coordinates = spectra @ leading_axes(spectra.T @ spectra, n + 3)[1].T
    energy = np.einsum("ij,ij->i", coordinates, coordinates)
    height = K["h"] * np.sqrt(energy.mean())
    points = (
        np.column_stack([coordinates, np.full(len(spectra), K["lift"] * height)])
        / np.sqrt(energy + height**2)[:, None]
    )
    count = min(K["per"] * n + 8, len(points))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        centres, labels = kmeans2(points, count, 10, minit="++", seed=seed)
    sizes = np.bincount(labels, minlength=count)
    ids = np.flatnonzero(sizes >= max(1, K["least"] * len(points)))
    centres, weights = centres[ids], sizes[ids] ** K["pw"]

    def cost(s):
        return (
            weights
            @ np.sum((centres - nnls(centres, centres[s]) @ centres[s]) ** 2, axis=1) ** K["loss"]
        )

    s = []
    for i in range(n):
        s.append(min((j for j in range(len(ids)) if j not in s), key=lambda j: cost(s + [j])))
    for p in range(3):
        old = list(s)
        for i in range(n):
            s[i] = min(
                (j for j in range(len(ids)) if j == s[i] or j not in s),
                key=lambda j: cost(s[:i] + [j] + s[i + 1 :]),
            )
        if old == s:
            break
    members = (labels[:, None] == ids[s]).astype(float)
    for _ in range(K["ref"]):
        members = np.maximum(
            members * 1e-6, signal_shares(coordinates, members.T @ coordinates) > 0.9
        )
    return members.T @ spectra / members.sum(axis=0)[:, None]
