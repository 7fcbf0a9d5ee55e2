"""Watch HUT-AMP unmix pure patches in noise: its graph, its messages, and a replay."""

import numpy as np
from matplotlib.figure import Figure

from hsi_models import unmix
from hsi_models.scoring import score
from hsi_models.synthetic import mineral_spectra, mix, smooth_fields
from turbograph.draw import draw
from turbograph.teaching import Recorder, explain, write_replay

grid = (32, 32)
patches = np.eye(3)[smooth_fields(grid, 3, length=4.0, seed=0).argmax(axis=-1)]
truth = mix(mineral_spectra(3, bands=60, seed=0), patches, snr=15.0, seed=0)
recorder = Recorder()
result = unmix(truth.cube, n_materials=3, config="hut-amp", callbacks=[recorder])
print(explain(recorder.steps[:2]))
draw("hut-amp").savefig("hut_amp_graph.png", dpi=110)
write_replay(recorder, "hut_amp.html", graph="hut-amp", grid=grid, title="HUT-AMP")

present = patches[..., 0] > 0
material = score(truth, result.endmembers).order[0]
run = recorder.runs()[-1]
series = {
    "from the pixel's spectrum": run.messages("amplitude.support"),
    "from its neighbours": run.messages("space.support"),
    "from both": run.beliefs("space.support"),
}
figure = Figure(figsize=(8, 4.2), layout="constrained")
rows = figure.subplots(2, 4, subplot_kw={"xticks": [], "yticks": []})
mistakes = []
for row, iteration in zip(rows, (1, len(run)), strict=True):
    maps = {name: series[name][iteration - 1].probability[material] for name in series}
    mistakes.append(np.mean((maps["from both"] > 0.5) != present.ravel()))
    print(f"after iteration {iteration}, presence is wrong in {mistakes[-1]:.1%} of the pixels")
    for axes, (name, values) in zip(row, {**maps, "the truth": present}.items(), strict=True):
        axes.imshow(values.reshape(grid), vmin=0, vmax=1)
        axes.set_title(name, size="medium")
    row[0].set_ylabel(f"iteration {iteration}")
figure.savefig("hut_amp_presence.png")
