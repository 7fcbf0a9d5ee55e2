"""Measure what the toolkit claims, over several seeds. docs/teaching.md has the figures."""

import argparse

import numpy as np
from scipy.optimize import bisect
from scipy.special import logit
from threadpoolctl import threadpool_limits

from turbograph import Engine, Graph, Schedule
from turbograph.priors import SpikeSlab
from turbograph.subgraphs import GaussianChannel, Independent, LinearVAMP, ProbitChannel, Trellis
from turbograph.teaching import state_evolution

RATE, NOISE_STD = 0.1, 0.01
ITERATIONS = 30  # Of the turbo decoder.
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


BENCHMARKS = (vamp_with_em, one_bit_sensing, turbo_threshold, vamp_state_evolution)


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0, help="of the first trial (default 0)")
    parser.add_argument("--trials", type=int, help="each with the next seed (default 10)")
    parser.add_argument("--quick", action="store_true", help="one trial, and smaller problems")
    options = parser.parse_args(arguments)
    count = (1 if options.quick else 10) if options.trials is None else options.trials
    if options.seed < 0 or count < 1:
        parser.error("give a seed of 0 or more, and at least one trial")
    seeds, scale = range(options.seed, options.seed + count), 0.4 if options.quick else 1.0
    print(f"In dB, over seeds {seeds[0]} to {seeds[-1]}: the median (least to greatest)")
    for benchmark in BENCHMARKS:
        with threadpool_limits(1):
            trials = [benchmark(np.random.default_rng(seed), scale) for seed in seeds]
        for name in trials[0]:
            low, median, high = np.percentile([trial[name] for trial in trials], [0, 50, 100])
            print(f"{benchmark.__name__}, {name}: {median:.2f} ({low:.2f} to {high:.2f})")


if __name__ == "__main__":
    main()
