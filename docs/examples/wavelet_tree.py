"""Compressive imaging with a hidden Markov tree on wavelets: `python wavelet_tree.py [SEED]`."""

import sys

import numpy as np
from matplotlib.figure import Figure

from turbograph import Engine, Graph, Schedule
from turbograph.priors import GaussianMixture
from turbograph.subgraphs import BinaryMarkovTree, IndependentBernoulli, LinearAMP, SupportLink

# The data: a piecewise smooth image, and 3 random projections for every 10 pixels.
random, side = np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 0), 64
rows, columns = np.indices((side, side)) / side
image = 0.3 * (rows - columns)
for row, column, size, level, slope in random.random((5, 5)):
    inside = np.hypot(rows - 0.2 - 0.6 * row, columns - 0.2 - 0.6 * column) < 0.1 + 0.2 * size
    image = np.where(inside, 2 * level - 1 + (slope - 0.5) * rows, image)
projections = random.normal(size=(int(0.3 * side**2), side, side)) / side
measured = np.tensordot(projections, image) + random.normal(0, 0.005, len(projections))


def haar(images, inverse=False):
    """The orthonormal wavelet transform of the last two axes, coarsest at the top left."""
    out, sizes = images.copy(), 2 ** np.arange(1, side.bit_length())
    for n in sizes if inverse else sizes[::-1]:
        split = np.vstack([np.kron(np.eye(n // 2), pair) for pair in ([1, 1], [1, -1])]) / 2**0.5
        split = split.T if inverse else split
        out[..., :n, :n] = split @ out[..., :n, :n] @ split.T
    return out


# The model.
matrix = haar(projections).reshape(len(measured), -1)


def recover(support):
    slab = GaussianMixture(weights=[0.9, 0.1], means=[0, 0], variances=[0.3, 10])
    solver = LinearAMP(matrix, measured, iterations=3)
    parts = {"support": support, "link": SupportLink(slab=slab), "solver": solver}
    wires = [("support.support", "link.support"), ("link.amplitude", "solver.signal")]
    graph = Graph(parts, wires)
    steps = ["support", "link.amplitude", "solver", "link.support"]
    schedule = Schedule(steps=steps, max_iterations=15, evidence=False)
    engine = Engine(graph, schedule, dict.fromkeys(graph.ports, "flat"))
    engine.run()
    return haar(engine.belief("solver.signal").mean.reshape(side, side), inverse=True)


found = {
    "Markov tree": recover(BinaryMarkovTree(BinaryMarkovTree.wavelet_parents(side))),
    "independent": recover(IndependentBernoulli(rate=0.15)),
}
figures = {
    name: 10 * np.log10(np.mean((x - image) ** 2) / image.var()) for name, x in found.items()
}
for name, error in figures.items():
    print(f"{name}: error {error:.1f} dB")

# The picture.
figure = Figure(figsize=(8, 2.9), layout="constrained")
for axes, (name, x) in zip(figure.subplots(1, 3), {"truth": image, **found}.items(), strict=True):
    axes.imshow(x, cmap="gray", vmin=image.min(), vmax=image.max())
    axes.set(title=name, xticks=[], yticks=[])
figure.savefig("wavelet_tree.png")
