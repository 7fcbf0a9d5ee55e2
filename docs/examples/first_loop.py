"""A first turbo loop, checked against exact enumeration, and what double counting does to it.

Twelve bits on a 3 x 4 grid tend to agree with their neighbours, and each is seen through noise.
One subgraph knows the observations and the links along rows. The other knows those along columns.
"""

from itertools import product

import numpy as np
from matplotlib.figure import Figure
from scipy.special import expit, logsumexp

from turbograph import Bernoulli, Engine, Graph, Port, Schedule, Subgraph
from turbograph.teaching import Recorder

STATES = np.array(list(product([0, 1], repeat=12)))
ALONG_ROWS = [(bit, bit + 1) for bit in range(12) if bit % 4 < 3]
ALONG_COLUMNS = [(bit, bit + 4) for bit in range(8)]
AGREEMENT = 0.8  # The log of how much likelier a pair is to agree than to differ.


def enumerate_log_odds(evidence, links):
    """The exact posterior log-odds of each bit, by a sum over all 4096 states."""
    score = STATES @ evidence + AGREEMENT * sum(STATES[:, i] == STATES[:, j] for i, j in links)
    return np.array([logsumexp(score[on == 1]) - logsumexp(score[on == 0]) for on in STATES.T])


class Links(Subgraph):
    """Exact for its own links, and blind to all others."""

    ports = (Port("bits", receives=Bernoulli, sends=Bernoulli, axes=("bit",)),)

    def __init__(self, links, evidence):
        super().__init__()
        self.links, self.evidence = links, evidence
        self.sizes["bit"] = 12

    def infer(self, incoming):
        heard = incoming["bits"].log_odds
        posterior = enumerate_log_odds(self.evidence + heard, self.links)
        return {"bits": Bernoulli(log_odds=posterior - heard)}


class EchoingLinks(Links):
    """The classic mistake: it sends its posterior, and so repeats what it was told."""

    def infer(self, incoming):
        return {"bits": super().infer(incoming)["bits"] * incoming["bits"]}


def turbo(kind, evidence, column_links):
    """The probability of each bit after each of eight iterations."""
    subgraphs = {"rows": kind(ALONG_ROWS, evidence), "columns": kind(column_links, np.zeros(12))}
    graph = Graph(subgraphs, wires=[("rows.bits", "columns.bits")])
    schedule = Schedule(steps=["rows", "columns"], max_iterations=8, tolerance=0)
    recorder = Recorder()
    Engine(graph, schedule, first_messages={"rows.bits": "flat"}).run([recorder])
    return np.array([belief.probability for belief in recorder.beliefs("rows.bits")])


truth = np.array([[1, 1, 0, 0], [1, 1, 0, 0], [1, 1, 1, 0]]).ravel()
noise_std = 2.0
observed = 2 * truth - 1 + noise_std * np.random.default_rng(0).standard_normal(12)
evidence = 2 * observed / noise_std**2

cases = {
    "extrinsic, no loops": (Links, ALONG_COLUMNS[::4]),  # With one column the grid is a comb.
    "extrinsic, whole grid": (Links, ALONG_COLUMNS),
    "posterior, whole grid": (EchoingLinks, ALONG_COLUMNS),
}
figure = Figure(figsize=(8, 3.2), layout="constrained")
left, right = figure.subplots(1, 2)
errors = {}
for name, (kind, column_links) in cases.items():
    exact = expit(enumerate_log_odds(evidence, ALONG_ROWS + column_links))
    found = turbo(kind, evidence, column_links)
    errors[name] = np.abs(found - exact).max(axis=1)
    print(f"{name}: the largest error in a probability is {errors[name][-1]:.1g}")
    left.semilogy(np.arange(len(found)) + 1, errors[name], "o-", label=name)
    right.plot(exact, found[-1], "o")

left.set(xlabel="iteration", ylabel="largest error in a probability")
left.legend(frameon=False)
right.axline((0, 0), (1, 1), color="grey", linewidth=0.8)
right.set(xlabel="exact probability", ylabel="turbo probability")
figure.savefig("first_loop.png")
