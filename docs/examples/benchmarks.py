"""Measure what the toolkit claims, over several seeds. docs/teaching.md has the figures."""

import argparse
import runpy
import sys
from contextlib import chdir, redirect_stdout
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.optimize import bisect
from scipy.special import logit
from threadpoolctl import threadpool_limits

from turbograph import ComplexGaussian, Engine, Graph, Schedule
from turbograph.priors import Discrete, SpikeSlab
from turbograph.subgraphs import (
    GaussianChannel,
    Independent,
    LinearAMP,
    LinearVAMP,
    ProbitChannel,
    Trellis,
)
from turbograph.teaching import state_evolution

RATE, NOISE_STD = 0.1, 0.01
ITERATIONS = 30  # Of the turbo decoder.
CIRCULAR = ComplexGaussian()
TRUE_PRIOR = SpikeSlab(log_odds=logit(RATE))


def decibels(ratio):
    return 10 * np.log10(ratio)


def sparse_signal(rng, shape):
    return rng.standard_normal(shape) * (rng.random(shape) < RATE)


def ill_conditioned(rng, length, signals=1):
    """Half as many rows as columns, and singular values that fall geometrically by 100."""
    rows = length // 2
    left, right = (np.linalg.qr(rng.standard_normal((size, rows)))[0] for size in (rows, length))
    matrix = (left * np.geomspace(1.0, 0.01, rows)) @ right.T
    matrix *= np.sqrt(length) / np.linalg.norm(matrix)  # Columns of unit mean square length.
    signal = sparse_signal(rng, (signals, length))
    return matrix, signal, signal @ matrix.T + NOISE_STD * rng.standard_normal((signals, rows))


def sensing(solver, prior, channel=None, **schedule):
    parts = {"prior": Independent(prior=prior), "solver": solver}
    wires = [("prior.values", "solver.signal")]
    if channel is not None:
        parts = {"channel": channel, **parts}
        wires.append((f"channel.{channel.ports[0].name}", "solver.output"))
    first = {wire[0]: "flat" for wire in wires}
    return Engine(Graph(parts, wires), Schedule(steps=list(parts), **schedule), first)


def estimate(engine):
    engine.run()
    return engine.belief("solver.signal").mean[0]


def vamp_with_em(rng, scale):
    """The signal's normalised error, when neither the prior nor the noise is known."""
    matrix, signal, observations = ill_conditioned(rng, 500)
    found = estimate(sensing(LinearVAMP(matrix, observations), SpikeSlab()))
    return {"error": decibels(np.sum((found - signal) ** 2) / np.sum(signal**2))}


def one_bit_sensing(rng, scale):
    """The error in the signal's direction from 2000 signs, by the two likelihoods."""
    signal = sparse_signal(rng, 500)
    matrix = rng.standard_normal((2000, 500)) / np.sqrt(500 * RATE)  # Outputs of unit variance.
    signs = np.sign(matrix @ signal)

    def error(channel):
        found = estimate(sensing(LinearVAMP(matrix), TRUE_PRIOR, channel, learn=False))
        miss = found / np.linalg.norm(found) - signal / np.linalg.norm(signal)
        return decibels(miss @ miss)

    # Bussgang's, the best linear model: a sign is sqrt(2/pi) times its output, plus noise.
    linear = GaussianChannel(signs * np.sqrt(np.pi / 2), noise_variance=np.pi / 2 - 1)
    probit, gaussian = error(ProbitChannel(signs)), error(linear)
    return {"probit": probit, "Gaussian": gaussian, "gain": gaussian - probit}


def turbo_threshold(rng, scale):
    """Eb/N0 at which the rate-1/3 code starts to decode: predicted, and run on another block."""

    def threshold(length, decodes):
        bits, order = rng.integers(2, size=length), rng.permutation(length)
        sent = 2 * np.array([bits, Trellis.encode(bits), Trellis.encode(bits[order])]) - 1
        noise = rng.standard_normal(sent.shape)

        def outcome(ebn0):
            variance = 1.5 / 10 ** (ebn0 / 10)
            own, first, second = 2 * (sent + np.sqrt(variance) * noise) / variance
            parts = {"a": Trellis(first, own), "b": Trellis(second, order=order)}
            schedule = Schedule(steps=["a", "b"], max_iterations=ITERATIONS, evidence=False)
            engine = Engine(Graph(parts, [("a.bits", "b.bits")]), schedule, {"a.bits": "flat"})
            return 1 if decodes(engine, bits) else -1

        return bisect(outcome, -1.0, 1.0, xtol=0.02 / scale)

    def in_theory(engine, bits):
        history = state_evolution(engine, {"a.bits": bits}, ITERATIONS, seed=rng.integers(2**32))
        return history[-1]["belief a.bits"] > 0.99

    def in_practice(engine, bits):
        engine.run()
        return np.mean((engine.belief("a.bits").log_odds > 0) != bits) < 1e-3

    predicted, measured = (threshold(int(50_000 * scale), way) for way in (in_theory, in_practice))
    return {"predicted": predicted, "measured": measured, "gap": abs(predicted - measured)}


def vamp_state_evolution(rng, scale):
    """Undamped VAMP with the true parameters. The prediction is of a mean, so 16 signals run."""
    matrix, signal, observations = ill_conditioned(rng, int(2000 * scale), signals=16)
    solver = LinearVAMP(matrix, observations, noise_variance=NOISE_STD**2, iterations=1, step=1)
    engine = sensing(solver, TRUE_PRIOR, learn=False)
    history = state_evolution(engine, {"solver.signal": signal}, 20, seed=rng.integers(2**32))
    predicted, measured = [-row["belief solver.signal"] for row in history], []
    for _ in history:
        engine.step()
        measured.append(-engine.belief("solver.signal").quality(signal))
    errors = (engine.belief("solver.signal").mean - signal) ** 2
    gaps = np.abs(np.subtract(predicted, measured))
    return {
        "predicted": predicted[-1],
        "measured": measured[-1],
        "gap": gaps[-1],
        "widest gap on the way": gaps.max(),
        "scatter of single signals": decibels(errors.mean(axis=1)).std(),
    }


def complex_sparse_recovery(rng, scale):
    """600 unknowns from 250 rows at 28 dB, with the prior and the noise learned."""
    signal = SpikeSlab(log_odds=logit(RATE), slab=CIRCULAR).sample(600, rng)
    matrix = CIRCULAR.sample((250, 600), rng) / np.sqrt(250)
    clean, support = matrix @ signal, signal != 0
    observations = clean + clean.std() * 10 ** (-28 / 20) * CIRCULAR.sample(250, rng)
    oracle = np.linalg.lstsq(matrix[:, support], observations)[0] - signal[support]

    def loss(solver):
        found = estimate(sensing(solver(matrix, observations), SpikeSlab(slab=CIRCULAR)))
        return 2 * decibels(np.linalg.norm(found - signal) / np.linalg.norm(oracle))

    return {f"{x.__name__} over least squares": loss(x) for x in (LinearAMP, LinearVAMP)}


def qpsk_detection(rng, scale):
    """The number of wrong symbols among 400, through a square channel at 14 dB."""
    alphabet, noise = np.exp(0.25j * np.pi * np.arange(1, 8, 2)), 10**-1.4
    symbols, matrix = rng.choice(alphabet, 400), CIRCULAR.sample((400, 400), rng) / 20
    received = matrix @ symbols + np.sqrt(noise) * CIRCULAR.sample(400, rng)
    solver, adjoint = LinearVAMP(matrix, received, noise_variance=noise), matrix.conj().T
    found = {
        "VAMP": estimate(sensing(solver, Discrete(values=alphabet), learn=False)),
        "LMMSE": np.linalg.solve(adjoint @ matrix + noise * np.eye(400), adjoint @ received),
    }
    nearest = {k: alphabet[np.abs(x[:, None] - alphabet).argmin(1)] for k, x in found.items()}
    return {f"symbols that {k} gets wrong": np.sum(x != symbols) for k, x in nearest.items()}


def sparse_gradient(rng, scale):
    """What VAMP at its default settings takes off the noise of a signal with a few steps."""
    steps = SpikeSlab(log_odds=logit(0.04))
    signal = steps.sample(400, rng).cumsum()
    parts = {"sensor": GaussianChannel(rng.normal(signal, 0.1), noise_variance=0.01)}
    parts |= {"steps": Independent(prior=steps), "solver": LinearVAMP(np.diff(np.eye(400), axis=0))}
    graph = Graph(parts, [("sensor.signal", "solver.signal"), ("steps.values", "solver.output")])
    schedule = Schedule(steps=list(parts), learn=False)
    found = estimate(Engine(graph, schedule, dict.fromkeys(graph.ports, "flat")))
    return {"gain": decibels(0.01 / np.mean((found - signal) ** 2))}


BENCHMARKS = (
    *(vamp_with_em, one_bit_sensing, turbo_threshold, vamp_state_evolution),
    *(complex_sparse_recovery, qpsk_detection, sparse_gradient),
)
GALLERY = (
    *("wavelet_tree", "dynamic_sensing", "turbo_equalisation", "ldpc", "phase_retrieval"),
    *("robust_pca", "poisson_factorisation", "two_layer_relu", "regions"),
)


def gallery_figures(name, seed):
    """Run one of the gallery's scripts, and return its `figures`. Its picture is thrown away."""
    script, sys.argv[1:] = Path(__file__).resolve().with_name(f"{name}.py"), [str(seed)]
    with TemporaryDirectory() as folder, chdir(folder), redirect_stdout(StringIO()):
        figures = runpy.run_path(str(script))["figures"]
    if len(figures) == 2:
        first, second = figures.values()
        figures["the first less the second"] = first - second
    return figures


def report(name, trials):
    for key in trials[0]:
        low, median, high = np.percentile([trial[key] for trial in trials], [0, 50, 100])
        print(f"{name}, {key}: {median:.3g} ({low:.3g} to {high:.3g})")


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the first trial (default 0)")
    parser.add_argument("--trials", type=int, help="each with the next seed (default 10)")
    parser.add_argument("--quick", action="store_true", help="one trial, and smaller problems")
    parser.add_argument(
        "--gallery", nargs="*", choices=GALLERY, help="its scripts instead: all, or these"
    )
    options = parser.parse_args(arguments)
    count = (1 if options.quick else 10) if options.trials is None else options.trials
    if options.seed < 0 or count < 1:
        parser.error("give a seed of 0 or more, and at least one trial")
    seeds, scale = range(options.seed, options.seed + count), 0.4 if options.quick else 1.0
    print(f"Over seeds {seeds[0]} to {seeds[-1]}: the median (least to greatest)")
    with threadpool_limits(1):
        if options.gallery is not None:
            for name in options.gallery or GALLERY:
                report(name, [gallery_figures(name, seed) for seed in seeds])
            return
        print("Errors, gains and thresholds are in dB.")
        for benchmark in BENCHMARKS:
            trials = [benchmark(np.random.default_rng(seed), scale) for seed in seeds]
            report(benchmark.__name__, trials)


if __name__ == "__main__":
    main()
