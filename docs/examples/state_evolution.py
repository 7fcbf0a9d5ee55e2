"""AMP's measured error, beside the scalar recursion that predicts it without seeing any data."""

import numpy as np
from matplotlib.figure import Figure
from scipy.special import logit

from turbograph import Engine, Gaussian, Graph, Schedule
from turbograph.priors import SpikeSlab
from turbograph.subgraphs import Independent, LinearAMP
from turbograph.teaching import Recorder

length, rate, noise_variance, iterations = 3000, 0.2, 1e-4, 25
prior = SpikeSlab(log_odds=logit(rate), slab=Gaussian(mean=0, variance=1))


def predict(ratio):
    """AMP hands the prior the signal plus white noise, whose variance follows the last error."""
    errors, grid = [rate], np.linspace(-12, 12, 24001)
    for _ in range(iterations):
        belief = prior.posterior(grid, np.full_like(grid, noise_variance + errors[-1] / ratio))
        errors.append(np.trapezoid(belief.variance * np.exp(belief.log_evidence), grid))
    return 10 * np.log10(errors[1:])


def measure(ratio, rng):
    """One undamped AMP iteration in each turbo iteration, so that the recorder sees them all."""
    rows = round(ratio * length)
    signal = rng.permutation(np.arange(length) < rate * length) * rng.standard_normal(length)
    matrix = rng.standard_normal((rows, length)) / np.sqrt(rows)
    observations = matrix @ signal + np.sqrt(noise_variance) * rng.standard_normal(rows)
    subgraphs = {
        "amp": LinearAMP(matrix, observations, noise_variance=noise_variance, iterations=1, step=1),
        "prior": Independent(prior=prior),
    }
    graph = Graph(subgraphs, wires=[("amp.signal", "prior.values")])
    schedule = Schedule(steps=["prior", "amp"], learn=False, max_iterations=iterations, tolerance=0)
    recorder = Recorder()
    Engine(graph, schedule, first_messages={"prior.values": "flat"}).run([recorder])
    errors = [np.mean((belief.mean - signal) ** 2) for belief in recorder.beliefs("amp.signal")]
    return 10 * np.log10(errors)


figure = Figure(figsize=(6, 3.4), layout="constrained")
axes = figure.add_subplot(xlabel="iteration", ylabel="mean squared error (dB)")
rng, curves = np.random.default_rng(0), {}
for ratio in (0.3, 0.45, 0.6):
    predicted, measured = curves[ratio] = predict(ratio), measure(ratio, rng)
    print(f"m/n = {ratio}: {measured[-1]:.1f} dB measured, {predicted[-1]:.1f} dB predicted")
    (line,) = axes.plot(np.arange(iterations) + 1, predicted, label=f"m/n = {ratio}")
    axes.plot(np.arange(iterations) + 1, measured, "o", color=line.get_color(), markersize=4)
axes.legend(title="lines: predicted\ndots: measured", frameon=False, loc="lower left")
figure.savefig("state_evolution.png")
