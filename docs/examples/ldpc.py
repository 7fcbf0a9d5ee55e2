"""A regular (3, 6) low-density parity-check code in Gaussian noise: `python ldpc.py [SEED]`."""

import sys

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import bisect
from scipy.sparse import csr_array

from turbograph import Engine, Graph, Schedule
from turbograph.subgraphs import GaussianChannel, ParityChecks, SymbolMapper

# The data: each bit is in 3 checks, and each check has 6 bits. The rate is 1/2.
random, length = np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 0), 12_000
members = np.concatenate([random.permutation(length) for _ in range(3)]).reshape(-1, 6)
checks = csr_array((np.ones(members.size), members.ravel(), np.arange(0, members.size + 1, 6)))
levels = np.arange(0.9, 1.65, 0.1)  # Eb/N0 in dB. The noise variance is its inverse.


# The model.
def model(received, noise):
    parts = {"channel": GaussianChannel(received, noise_variance=noise)}
    parts |= {"mapper": SymbolMapper(alphabet=[1, -1]), "code": ParityChecks(checks, sweeps=10)}
    return Graph(parts, [("channel.signal", "mapper.symbols"), ("mapper.bits", "code.bits")])


def decode(received, noise):
    graph = model(received, noise)
    schedule = Schedule(steps=list(graph.subgraphs), learn=False, max_iterations=10, evidence=False)
    engine = Engine(graph, schedule, dict.fromkeys(graph.ports, "flat"))
    engine.run()
    return engine.belief("code.bits").log_odds[0] > 0


# The baselines: textbook belief propagation, and density evolution for an endless code.
def plain(received, noise):
    to_bits, belief = np.zeros(members.shape), 2 * received / noise
    for _ in range(100):
        t = np.tanh((belief[members] - to_bits) / 2)
        to_bits = 2 * np.arctanh((1 - 1e-13) * t.prod(axis=1, keepdims=True) / t)
        belief = 2 * received / noise + np.bincount(members.ravel(), to_bits.ravel())
    return belief < 0


def evolved(level, size=10_000):
    mean, to_bits = 2 * 10 ** (level / 10), np.zeros(size)
    for _ in range(150):
        odds = random.normal(mean, np.sqrt(2 * mean), size) + random.choice(to_bits, (2, size)).sum(
            0
        )
        to_bits = 2 * np.arctanh((1 - 1e-13) * random.choice(np.tanh(odds / 2), (5, size)).prod(0))
    return np.mean(odds < 0)


# One draw from the model, with its noise scaled to each level.
drawn = model(np.ones(length), 1.0).sample(random)
sent, noisy = drawn["channel.signal"][0], drawn["channel.observations"][0]
cases = [(sent + np.sqrt(noise) * (noisy - sent), noise) for noise in 10 ** (-levels / 10)]
errors = {
    name: [np.mean(method(*case) != (sent < 0)) for case in cases]
    for name, method in {"turbograph": decode, "plain belief propagation": plain}.items()
}
threshold = bisect(lambda level: evolved(level) - 1e-3, 0.6, 1.8, xtol=0.02)
figures = {name: levels[np.less(x, 1e-3)].min(initial=np.inf) for name, x in errors.items()}
figures["density evolution"] = threshold
for name, level in figures.items():
    print(f"{name}: decodes from {level:.2f} dB")

# The picture.
figure = Figure(figsize=(5.5, 3.4), layout="constrained")
axes = figure.subplots()
for (name, rates), style in zip(errors.items(), ("o-", "x"), strict=True):
    axes.plot(levels, rates, style, label=name)
axes.axvline(threshold, color="gray", linestyle="--", label="predicted threshold")
axes.set(xlabel="Eb/N0 (dB)", ylabel="bit error rate")
axes.legend(frameon=False, loc="upper right")
figure.savefig("ldpc.png")
