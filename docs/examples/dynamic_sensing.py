"""Compressive sensing of a signal that changes slowly: `python dynamic_sensing.py [SEED]`."""

import sys

import numpy as np
from matplotlib.figure import Figure

from turbograph import Engine, Graph, Schedule
from turbograph.subgraphs import BinaryMarkovChain, Gate, GaussMarkovChain, LinearAMP, Transpose

random = np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 0)
times, length, rows, noise, innovation = 25, 200, 60, 1e-3, 0.02
matrices = random.normal(size=(times, rows, length)) / np.sqrt(rows)


# The model. A fifth of the entries are on: too many to find from one time's 60 measurements.
def model(observations):
    parts = {
        "support": BinaryMarkovChain(turn_on=0.0125, turn_off=0.05),
        "amplitude": GaussMarkovChain(mean=0.0, variance=1.0, innovation=innovation),
        "gate": Gate(),
        "turn": Transpose(),  # The chains run along time, and the solver along the signal.
        "solver": LinearAMP(matrices, observations, noise_variance=noise, iterations=5),
    }
    wires = [("support.support", "gate.support"), ("amplitude.values", "gate.amplitude")]
    return Graph(parts, [*wires, ("gate.values", "turn.input"), ("turn.output", "solver.signal")])


# The data are a draw from that model.
drawn = model(np.ones((times, rows))).sample(random)
signal, measured = drawn["solver.signal"], drawn["solver.observations"]

graph = model(measured)
steps = ["support", "amplitude", "gate.values", "turn.output", "solver", "turn.input", "gate"]
damping = {"gate.amplitude": 0.5}
schedule = Schedule(steps=steps, damping=damping, learn=False, max_iterations=30, evidence=False)
engine = Engine(graph, schedule, dict.fromkeys(graph.ports, "flat"))
engine.run()

# The baseline: what a Kalman smoother that is told the support gives, by one dense solve.
active = matrices * (signal != 0)[:, None]
correlation = (1 - innovation) ** np.abs(np.subtract.outer(range(times), range(times)))
stacked = active.reshape(-1, length)
covariance = np.kron(correlation, np.ones((rows, rows))) * (stacked @ stacked.T)
weights = np.linalg.solve(covariance + noise * np.eye(measured.size), measured.ravel())
oracle = (signal != 0) * (correlation @ np.einsum("tmn,tm->tn", active, weights.reshape(times, -1)))

found = {"turbo": engine.belief("solver.signal").mean, "support-aware smoother": oracle}
figures = {k: 10 * np.log10(np.mean((x - signal) ** 2) / signal.var()) for k, x in found.items()}
for name, error in figures.items():
    print(f"{name}: error {error:.1f} dB")

# The picture.
figure = Figure(figsize=(8, 3), layout="constrained")
for axes, (name, x) in zip(figure.subplots(1, 3), {"truth": signal, **found}.items(), strict=True):
    axes.imshow(x.T[:60], cmap="RdBu_r", vmin=-2, vmax=2, aspect="auto", interpolation="nearest")
    axes.set(title=name, xlabel="time")
figure.axes[0].set_ylabel("entry (the first 60)")
figure.savefig("dynamic_sensing.png")
