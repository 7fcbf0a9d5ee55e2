"""A complex signal from the magnitudes of its projections: `python phase_retrieval.py [SEED]`."""

import sys

import numpy as np
from matplotlib.figure import Figure

from turbograph import ComplexGaussian, Engine, Graph, Schedule
from turbograph.subgraphs import Independent, LinearVAMP, MagnitudeChannel

random = np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 0)
length, rows, trials, prior = 100, 400, 10, ComplexGaussian()


# The model.
def retrieve(matrix, magnitudes):
    parts = {"prior": Independent(prior=prior), "sensor": MagnitudeChannel(magnitudes)}
    parts["solver"] = LinearVAMP(matrix)
    graph = Graph(parts, [("prior.values", "solver.signal"), ("sensor.values", "solver.output")])
    schedule = Schedule(steps=list(parts), learn=False)
    engine = Engine(graph, schedule, dict.fromkeys(graph.ports, "flat"))
    engine.run()
    return engine.belief("solver.signal").mean[0]


# The baseline: Gerchberg and Saxton's alternating projections, also from a random start.
def alternate(matrix, magnitudes):
    x, inverse = prior.sample(length, random), np.linalg.pinv(matrix)
    for _ in range(500):
        x = inverse @ (magnitudes * np.sign(matrix @ x))
    return x


methods = {"VAMP": retrieve, "alternating projections": alternate}
errors = {name: [] for name in methods}
for _ in range(trials):
    signal, matrix = prior.sample(length, random), prior.sample((rows, length), random)
    for name, method in methods.items():
        x = method(matrix, np.abs(matrix @ signal))
        x = x * np.sign(np.vdot(x, signal))  # No magnitude can tell the common phase.
        errors[name].append(20 * np.log10(np.linalg.norm(x - signal) / np.linalg.norm(signal)))
figures = {name: sum(error < -80 for error in found) for name, found in errors.items()}
for name, count in figures.items():
    print(f"{name}: exact in {count} of {trials} trials, from {rows} magnitudes of {length} values")

# The picture.
figure = Figure(figsize=(5.5, 3.4), layout="constrained")
axes = figure.subplots()
for (name, found), style in zip(errors.items(), "ox", strict=True):
    axes.plot(range(1, trials + 1), np.maximum(found, -120), style, label=name)
axes.set(xlabel="trial", ylabel="error (dB, cut off at -120)")
figure.legend(frameon=False, loc="outside upper center", ncols=2)
figure.savefig("phase_retrieval.png")
