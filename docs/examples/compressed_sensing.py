"""Compressed sensing with clustered support: what a Markov chain gains over independent entries."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from turbograph import load_config
from turbograph.teaching import Recorder, exit_chart, write_replay

rng = np.random.default_rng(0)
length, measurements, noise_std = 1000, 320, 0.02
support = np.zeros(length, dtype=bool)
for start in np.arange(0, length, 100) + rng.integers(0, 75, 10):
    support[start : start + 20] = True
signal = support * rng.standard_normal(length)
matrix = rng.standard_normal((measurements, length)) / np.sqrt(measurements)
observations = matrix @ signal + noise_std * rng.standard_normal(measurements)

chain = Path(__file__).with_suffix(".toml")
independent = {"extends": str(chain), "subgraphs": {"runs": {"type": "IndependentBernoulli"}}}
figure = Figure(figsize=(9, 3.8), layout="constrained")
panels = figure.subplot_mosaic([["independent", "chart"], ["chain", "chart"]], width_ratios=[3, 2])
errors = {}
for name, config in {"independent": independent, "chain": chain}.items():
    recorder = Recorder()
    load_config(config).build(matrix=matrix, observations=observations).run([recorder])
    estimate = recorder.beliefs("sensing.signal")[-1].mean[0]
    errors[name] = 10 * np.log10(np.sum((estimate - signal) ** 2) / np.sum(signal**2))
    print(f"{name}: error {errors[name]:.1f} dB after {len(recorder)} iterations")
    panels[name].plot(signal[:300], color="silver", linewidth=3)
    panels[name].plot(estimate[:300], linewidth=0.8)
    panels[name].set_title(f"{name} (the truth is grey)", size="medium")

# From here on, the recorder is that of the chain.
exit_chart(recorder, "link.support", truth=support, axes=panels["chart"])
figure.savefig("compressed_sensing.png")
write_replay(recorder, "compressed_sensing.html", graph=chain, title="Compressed sensing")

figure = Figure(figsize=(9, 2.5), layout="constrained")
true_values = {
    ("sensing", "noise_variance"): noise_std**2,
    ("runs", "turn_on"): 1 / 80,
    ("runs", "turn_off"): 1 / 20,
}
for axes, ((subgraph, name), true) in zip(figure.subplots(1, 3), true_values.items(), strict=True):
    learned = [step.learned[subgraph][name].item() for step in recorder]
    print(f"{name}: {learned[-1]:.2g} learned, {true:.2g} true")
    axes.semilogy(np.arange(len(learned)) + 1, learned, ".-")
    axes.axhline(true, color="grey", linestyle="--")
    axes.set(title=f"{subgraph}.{name}", xlabel="iteration")
figure.savefig("learning.png")
