"""The input of a random two-layer network, from its output: `python two_layer_relu.py [SEED]`."""

import sys

import numpy as np
from matplotlib.figure import Figure

from turbograph import Engine, Graph, Schedule
from turbograph.subgraphs import IndependentGaussian, LinearVAMP, ReLU
from turbograph.teaching import state_evolution

random = np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 0)
signals, inputs, hidden, outputs, iterations = 16, 200, 800, 400, 15
first = random.normal(size=(hidden, inputs)) / np.sqrt(inputs)
second = random.normal(size=(outputs, hidden)) / np.sqrt(hidden)


# The model. One undamped step of each solver in a turbo iteration is what the theory describes.
def model(observations):
    parts = {
        "prior": IndependentGaussian(),
        "first": LinearVAMP(first, iterations=1, step=1),
        "relu": ReLU(),
        "second": LinearVAMP(second, observations, noise_variance=1e-3, iterations=1, step=1),
    }
    wires = [("prior.values", "first.signal"), ("first.output", "relu.input")]
    return Graph(parts, [*wires, ("relu.output", "second.signal")])


# The data are a draw from that model.
drawn = model(np.ones((signals, outputs))).sample(random)

graph = model(drawn["second.observations"])
steps = ["prior", "first", "relu.output", "second", "relu.input"]
schedule = Schedule(steps=steps, learn=False, evidence=False)
engine = Engine(graph, schedule, dict.fromkeys(graph.ports, "flat"))

# The baseline is the prediction, which passes on one number for each message.
history = state_evolution(engine, {port: drawn[port] for port in graph.ports}, iterations)
errors = {"state evolution": [-row["belief first.signal"] for row in history], "the run": []}
for _ in range(iterations):
    engine.step()
    errors["the run"].append(-engine.belief("first.signal").quality(drawn["first.signal"]))
figures = {name: found[-1] for name, found in errors.items()}
for name, error in figures.items():
    print(f"{name}: error {error:.1f} dB")

# The picture.
figure = Figure(figsize=(5.5, 3.4), layout="constrained")
axes = figure.subplots()
for (name, found), style in zip(errors.items(), "-o", strict=True):
    axes.plot(range(1, iterations + 1), found, style, label=name)
axes.set(xlabel="iteration", ylabel="error of the input (dB)")
axes.legend(frameon=False)
figure.savefig("two_layer_relu.png")
