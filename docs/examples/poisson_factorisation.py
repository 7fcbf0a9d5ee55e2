"""Counts whose rates form a low-rank matrix: `python poisson_factorisation.py [SEED]`."""

import sys

import numpy as np
from matplotlib.figure import Figure

from turbograph import Engine, Graph, Schedule
from turbograph.priors import NonNegativeGaussianMixture
from turbograph.subgraphs import BilinearEP, Independent, PoissonChannel

# The data: about two counts in each entry.
random, size, rank = np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 0), 60, 4
rates = random.exponential(size=(size, rank)) @ random.exponential(0.5, (rank, size))
counts = random.poisson(rates)

# The model. Each factor's prior is learned, and is the same for all its components.
positive = NonNegativeGaussianMixture(weights=[1], locations=[0.5], scales=[1])
parts = {name: Independent(prior=positive, tie="prior") for name in ("rows", "columns")}
parts |= {"counter": PoissonChannel(counts, link="identity"), "product": BilinearEP(rank=rank)}
wires = [("rows.values", "product.left"), ("columns.values", "product.right")]
graph = Graph(parts, [*wires, ("product.output", "counter.values")])
schedule = Schedule(steps=list(parts), tolerance=1e-2, evidence=False)
engine = Engine(graph, schedule, dict.fromkeys(graph.ports, "flat"))
engine.run()

# The baseline: maximum likelihood, by Lee and Seung's multiplicative updates.
w, h = 0.5 + random.random((size, rank)), 0.5 + random.random((rank, size))
for _ in range(500):
    w *= (counts / (w @ h + 1e-12)) @ h.T / h.sum(axis=1)
    h *= w.T @ (counts / (w @ h + 1e-12)) / w.sum(axis=0)[:, None]

left, right = (engine.belief(f"product.{port}").mean for port in ("left", "right"))
found = {"EP": left.T @ right, "KL-NMF": w @ h}
figures = {
    name: 10 * np.log10(np.mean((x - rates) ** 2) / rates.var()) for name, x in found.items()
}
for name, error in figures.items():
    print(f"{name}: error {error:.1f} dB")

# The picture.
figure = Figure(figsize=(8, 2.3), layout="constrained")
pictures = {"counts": counts, "true rates": rates, **found}
for axes, (name, x) in zip(figure.subplots(1, 4), pictures.items(), strict=True):
    axes.imshow(x[:30, :30], vmin=0, vmax=8, interpolation="nearest")
    axes.set(title=name, xticks=[], yticks=[])
figure.savefig("poisson_factorisation.png")
