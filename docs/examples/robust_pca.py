"""A low-rank matrix with gross errors in a fifth of its entries: `python robust_pca.py [SEED]`."""

import sys

import numpy as np
from matplotlib.figure import Figure

from turbograph import Engine, Gaussian, Graph, Schedule
from turbograph.priors import SpikeSlab
from turbograph.subgraphs import BilinearAMP, GaussianChannel, Independent, IndependentGaussian, Sum

# The data.
random, size, rank = np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 0), 80, 6
clean = random.normal(size=(size, rank)) @ random.normal(size=(rank, size))
outliers = (random.random(clean.shape) < 0.2) * random.uniform(-15, 15, clean.shape)
seen = random.normal(clean, 0.05) + outliers

# The model. It is told the rank and the noise, and learns the outliers' rate and size.
parts = {
    "rows": IndependentGaussian(hold=["mean", "variance"]),
    "columns": IndependentGaussian(hold="mean"),
    "outliers": Independent(prior=SpikeSlab(slab=Gaussian(variance=seen.var())), tie="prior"),
    "sensor": GaussianChannel(seen, noise_variance=0.05**2, hold="noise_variance"),
    "sum": Sum(),
    "product": BilinearAMP(rank=rank),
}
wires = [("rows.values", "product.left"), ("columns.values", "product.right")]
wires += [("product.output", "sum.first"), ("outliers.values", "sum.second")]
graph = Graph(parts, [*wires, ("sum.output", "sensor.signal")])
schedule = Schedule(steps=list(parts), tolerance=1e-3)
engine = Engine(graph, schedule, dict.fromkeys(graph.ports, "flat"))
engine.run()

# The baseline: principal component pursuit, by the method of multipliers.
sparse, dual, weight = 0 * seen, 0 * seen, 1.25 / np.linalg.norm(seen, 2)
for _ in range(100):
    u, values, vt = np.linalg.svd(seen - sparse + dual / weight)
    low = u * np.maximum(values - 1 / weight, 0) @ vt
    rest = seen - low + dual / weight
    sparse = np.sign(rest) * np.maximum(np.abs(rest) - size**-0.5 / weight, 0)
    dual, weight = dual + weight * (seen - low - sparse), 1.1 * weight
u, values, vt = np.linalg.svd(low)  # It too is told the rank.

found = {
    "BiG-AMP": engine.belief("product.output").mean,
    "pursuit": u[:, :rank] * values[:rank] @ vt[:rank],
}
figures = {
    name: 10 * np.log10(np.mean((x - clean) ** 2) / clean.var()) for name, x in found.items()
}
for name, error in figures.items():
    print(f"{name}: error {error:.1f} dB")

# The picture.
figure = Figure(figsize=(8, 2.9), layout="constrained")
pictures = {"seen": seen, "low rank": found["BiG-AMP"]}
pictures["outliers"] = engine.belief("outliers.values").mean
for axes, (name, x) in zip(figure.subplots(1, 3), pictures.items(), strict=True):
    axes.imshow(x[:40, :40], cmap="RdBu_r", vmin=-8, vmax=8, interpolation="nearest")
    axes.set(title=f"{name} (a corner)", xticks=[], yticks=[])
figure.savefig("robust_pca.png")
