"""Fill in a matrix of rank 4 from a fifth of its entries, with BilinearAMP."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from turbograph import load_config
from turbograph.teaching import Recorder

rng = np.random.default_rng(0)
size, rank, noise_std = 150, 4, 0.1
matrix = rng.standard_normal((size, rank)) @ rng.standard_normal((rank, size))
seen = rng.random(matrix.shape) < 0.2
observations = np.where(seen, matrix + noise_std * rng.standard_normal(matrix.shape), np.nan)

config = load_config(Path(__file__).with_suffix(".toml"))
engine, recorder = config.build(observations=observations, rank=rank), Recorder()
engine.run([recorder])

left, right = (recorder.beliefs(f"product.{port}")[-1] for port in ("left", "right"))
completed = left.mean.T @ right.mean
error = np.sqrt(np.mean((completed - matrix)[~seen] ** 2))
learned_noise_std = np.sqrt(engine.graph["product"].noise_variance.mean())
print(f"converged: {engine.converged}, after {engine.iteration} iterations")
print(f"error of the unseen entries: {error:.3f}, where their size is {matrix.std():.3f}")
print(f"noise: {learned_noise_std:.3f} learned, {noise_std} true")

figure = Figure(figsize=(7.5, 2.7), layout="constrained")
panels = {"seen": observations, "completed": completed, "true": matrix}
for axes, (title, values) in zip(figure.subplots(1, 3), panels.items(), strict=True):
    axes.imshow(values[:40, :40], vmin=-5, vmax=5, interpolation="nearest")
    axes.set(title=f"{title} (a corner)", xticks=[], yticks=[])
figure.savefig("matrix_completion.png")
