"""Unmixing with hidden regions, which regions.toml describes: `python regions.py [SEED]`."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from hsi_models import unmix
from hsi_models.scoring import score
from hsi_models.synthetic import mineral_spectra, mix, smooth_fields

# The data: three regions, each rich in one material. No material is absent anywhere.
seed = int(sys.argv[1]) if sys.argv[1:] else 0
labels = smooth_fields((16, 16), 3, length=2.5, seed=seed).argmax(axis=-1)
amounts = np.random.default_rng(seed).gamma((2 + 18 * np.eye(3))[labels])
abundances = amounts / amounts.sum(axis=-1, keepdims=True)
truth = mix(mineral_spectra(3, bands=50, seed=seed), abundances, snr=20.0, seed=seed)

configs = {"regions": Path(__file__).with_suffix(".toml"), "hut-amp": "hut-amp"}
found, figures = {}, {}
for name, config in configs.items():
    result = unmix(truth.cube, n_materials=3, config=config)
    scored = score(truth, result.endmembers, result.abundances)
    found[name], figures[name] = result.abundances[..., scored.order], scored.rmse
    print(f"{name}: abundances off by {scored.rmse:.3f}, spectra by {scored.sad:.2f} degrees")

# The picture: the three abundances as red, green and blue.
figure, pictures = Figure(figsize=(8, 2.9), layout="constrained"), {"truth": abundances, **found}
for axes, (name, x) in zip(figure.subplots(1, 3), pictures.items(), strict=True):
    axes.imshow(np.clip(x, 0, 1), interpolation="nearest")
    axes.set(title=name, xticks=[], yticks=[])
figure.savefig("regions.png")
