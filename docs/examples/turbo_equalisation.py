"""Coded QPSK over a channel with echoes: `python turbo_equalisation.py [SEED]`."""

import sys
from copy import deepcopy

import numpy as np
from scipy.linalg import convolution_matrix

from turbograph import Bernoulli, Engine, Graph, Schedule
from turbograph.subgraphs import (
    IndependentBernoulli,
    Interleaver,
    LinearVAMP,
    SymbolMapper,
    Trellis,
)
from turbograph.teaching import Recorder, TransferCurve, exit_chart, transfer_curve

random = np.random.default_rng(int(sys.argv[1]) if sys.argv[1:] else 0)
blocks, length, ebn0 = 20, 400, 5.0  # One bit in each symbol, so Eb/N0 is the SNR, in dB.
echoes = convolution_matrix([0.407, 0.815j, -0.407], length)
order = random.permutation(2 * length)


# The model.
def model(received):
    parts = {
        "source": IndependentBernoulli(),
        "code": Trellis(feedback=0o7, forward=0o5),
        "shuffle": Interleaver(order),
        "mapper": SymbolMapper(),
        "channel": LinearVAMP(echoes, received, noise_variance=10 ** (-ebn0 / 10), iterations=3),
    }
    wires = [("source.support", "code.bits"), ("code.coded", "shuffle.input")]
    wires += [("shuffle.output", "mapper.bits"), ("mapper.symbols", "channel.signal")]
    return Graph(parts, wires)


# The data are a draw from that model.
drawn = model(np.ones((blocks, len(echoes)))).sample(random)

graph, recorder = model(drawn["channel.observations"]), Recorder()
steps = ["source", "mapper.symbols", "channel", "mapper.bits", "shuffle.input", "code"]
steps.append("shuffle.output")
schedule = Schedule(steps=steps, learn=False, evidence=False, max_iterations=8)
engine = Engine(graph, schedule, dict.fromkeys(graph.ports, "flat"))
engine.run([recorder])

# The baseline is the first iteration: it equalises once, and then decodes.
rates = [np.mean((x.log_odds > 0) != drawn["code.bits"]) for x in recorder.beliefs("code.bits")]
figures = {"turbo": rates[-1], "equalised once": rates[0]}
for name, error in figures.items():
    print(f"{name}: bit error rate {error:.4f}")


# The picture. The equaliser is two subgraphs, which are run together on made-up messages.
def equalised(quality):
    heard = engine.incoming("mapper")
    heard["bits"] = Bernoulli.made_up(drawn["mapper.bits"], quality, random)
    symbols = graph["mapper"].send("symbols", heard)
    heard["symbols"] = deepcopy(unused).send("signal", {"signal": symbols})
    return graph["mapper"].send("bits", heard).quality(drawn["mapper.bits"])


unused = model(drawn["channel.observations"])["channel"]  # The run's own remembers the answer.
qualities = np.linspace(0, 0.999, 11)
curves = {
    "shuffle.input": TransferCurve(qualities, np.array([*map(equalised, qualities)])),
    "code.coded": transfer_curve(engine, "code.coded", drawn["code.coded"], qualities),
}
figure = exit_chart(recorder, "shuffle.input", truth=drawn["code.coded"], curves=curves)
figure.savefig("turbo_equalisation.png")
