"""The log-evidence against dense Gaussians and enumeration, and learning that never lowers it."""

from itertools import product

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

from turbograph import ConfigError, Engine, Gaussian, Graph, Port, Real, Schedule, Subgraph
from turbograph import subgraphs as parts
from turbograph.priors import Laplace

SEEDS = st.integers(0, 2**32 - 1)


def run(subgraphs, wires, steps, flat, iterations=3, **schedule):
    schedule = Schedule(steps=steps, **{"learn": False, "max_iterations": iterations} | schedule)
    engine = Engine(Graph(subgraphs, wires), schedule, dict.fromkeys(flat, "flat"))
    for _ in range(iterations):
        engine.step()
    return engine


def sensed(observations, prior, noise=0.3, **options):
    sensor = parts.GaussianChannel(observations, noise_variance=noise)
    wires, steps = [("sensor.signal", "prior.values")], ("sensor", "prior")
    return run({"sensor": sensor, "prior": prior}, wires, steps, ["sensor.signal"], **options)


@given(SEEDS)
def test_a_chain_with_gaps_and_a_missing_sample_is_a_dense_gaussian(seed):
    random = np.random.default_rng(seed)
    positions, y = np.cumsum(random.integers(1, 4, 9)), random.normal(size=9)
    y[4], seen = np.nan, np.arange(9) != 4
    chain = parts.GaussMarkovChain(positions, mean=0.5, variance=2.0, innovation=0.2)
    covariance = 2.0 * 0.8 ** np.abs(positions[:, None] - positions) + 0.3 * np.eye(9)
    exact = multivariate_normal(np.full(8, 0.5), covariance[seen][:, seen]).logpdf(y[seen])
    engine = sensed(y, chain, iterations=1)
    assert engine.log_evidence() == engine.history[-1]["log_evidence"] == pytest.approx(exact)


def test_independent_priors_give_their_marginal_likelihood():
    y = np.array([-1.0, 0.2, 3.0])
    gaussian = sensed(y, parts.IndependentGaussian(mean=1.0, variance=0.7))
    assert gaussian.log_evidence() == pytest.approx(norm(1.0, 1.0).logpdf(y).sum())
    x = np.linspace(-30, 30, 600_001)[:, None]
    exact = np.log(np.trapezoid(np.exp(-np.abs(x)) / 2 * norm(x, 0.3**0.5).pdf(y), x, axis=0))
    laplace = sensed(y, parts.Independent(prior=Laplace()))
    assert laplace.log_evidence() == pytest.approx(exact.sum())


def ising_weight(edges, alpha=0.3, beta=0.5):
    return lambda on: (
        beta * sum((2 * on[a] - 1) * (2 * on[b] - 1) for a, b in edges) - alpha * sum(2 * on - 1)
    )


def chain_weight(on):
    steps = np.array([[0.8, 0.2], [0.3, 0.7]])
    return np.log([0.6, 0.4][on[0]]) + np.log(steps[on[:-1], on[1:]]).sum()


TREE, SQUARES = nx.star_graph(7), nx.convert_node_labels_to_integers(nx.grid_2d_graph(2, 4))


@pytest.mark.parametrize(
    ("space", "log_weight", "error"),
    [
        (lambda: parts.IndependentBernoulli(rate=0.2), lambda on: np.log(0.25) * on.sum(), 1e-8),
        (lambda: parts.BinaryMarkovChain(turn_on=0.2, turn_off=0.3), chain_weight, 1e-8),
        (
            lambda: parts.IsingMRF((1, 8), alpha=0.3, beta=0.5),
            ising_weight(nx.path_graph(8).edges),
            1e-8,
        ),
        (lambda: parts.IsingNetwork(TREE, alpha=0.3, beta=0.5), ising_weight(TREE.edges), 1e-8),
        (lambda: parts.IsingMRF((2, 4), alpha=0.3, beta=0.5), ising_weight(SQUARES.edges), 0.1),
    ],
)
@pytest.mark.parametrize("seed", range(3))
def test_supports_agree_with_enumeration(space, log_weight, error, seed):
    y = np.random.default_rng(seed).normal(0.5, 1.0, 8)
    states = np.array(list(product([0, 1], repeat=8)))
    prior = np.array([log_weight(on) for on in states])
    likelihood = norm(states * 1.0, np.sqrt(0.1 + 2.0 * states)).logpdf(y).sum(axis=1)
    subgraphs = {
        "sensor": parts.GaussianChannel(y, noise_variance=0.1),
        "link": parts.SupportLink(slab=Gaussian(mean=1.0, variance=2.0)),
        "space": space(),
    }
    wires = [("sensor.signal", "link.amplitude"), ("link.support", "space.support")]
    steps = ("sensor", "link.support", "space", "link.amplitude")
    engine = run(subgraphs, wires, steps, ["sensor.signal", "link.support"])
    exact = logsumexp(prior + likelihood) - logsumexp(prior)
    assert engine.log_evidence() == pytest.approx(exact, abs=error)


def test_linear_amp_is_near_the_dense_gaussian():
    random = np.random.default_rng(0)
    matrix = random.normal(size=(200, 300)) / np.sqrt(200)
    y = matrix @ random.normal(size=300) + 0.3 * random.normal(size=200)
    subgraphs = {
        "solver": parts.LinearAMP(matrix, y, noise_variance=0.09),
        "prior": parts.IndependentGaussian(),
    }
    wires = [("solver.signal", "prior.values")]
    engine = run(subgraphs, wires, ("prior", "solver"), ["prior.values"], 5)
    exact = multivariate_normal(cov=matrix @ matrix.T + 0.09 * np.eye(200)).logpdf(y)
    assert engine.log_evidence() == pytest.approx(exact, abs=2.0)


class Known(Subgraph):
    ports = (Port("values", receives=Gaussian, sends=Gaussian),)

    def __init__(self, values):
        super().__init__()
        self.message = Gaussian(mean=values, variance=0.0)

    def infer(self, incoming):
        return {"values": self.message}

    def log_partition(self, incoming):
        return self.message.log_overlap(incoming["values"])


@pytest.mark.parametrize(
    ("solver", "column_sum", "error"),
    [(parts.BilinearEP, None, 1e-4), (parts.BilinearEP, 1.0, 1e-4), (parts.BilinearAMP, None, 2.0)],
)
def test_a_bilinear_solver_with_a_known_factor_is_a_dense_gaussian(solver, column_sum, error):
    random = np.random.default_rng(0)
    left, right = random.normal(size=(3, 40)), random.normal(size=(3, 10))
    right -= (right.mean(axis=0) - 1 / 3) * (column_sum is not None)
    y = left.T @ right + 0.2 * random.normal(size=(40, 10))
    subgraphs = {
        "solver": solver(y, 3, column_sum, left, right, noise_variance=0.04),
        "left": Known(left),
        "right": parts.IndependentGaussian(),
    }
    wires = [("solver.left", "left.values"), ("solver.right", "right.values")]
    engine = run(subgraphs, wires, ("left", "right", "solver"), ["left.values", "right.values"], 20)
    noise = np.full(40, 0.04)
    if column_sum is not None:  # The sum is one more observation, without noise.
        left, y, noise = np.c_[left, np.ones(3)], np.r_[y, np.ones((1, 10))], np.r_[noise, 0.0]
    exact = multivariate_normal(cov=left.T @ left + np.diag(noise)).logpdf(y.T).sum()
    assert engine.log_evidence() == pytest.approx(exact, abs=error)


class Overshooting(Subgraph):
    """N(mean, 1), whose learning goes `factor` times as far as it should."""

    ports = Known.ports

    class Parameters(Subgraph.Parameters):
        mean: Real = 0.0
        factor: float

    def infer(self, incoming):
        return {"values": Gaussian(mean=np.full(self.shape("values"), self.parameters.mean))}

    def log_partition(self, incoming):
        return self.infer(incoming)["values"].log_overlap(incoming["values"])

    def learn(self, incoming):
        mean = self.parameters.mean
        return {"mean": mean + self.parameters.factor * (incoming["values"].mean.mean() - mean)}


@pytest.mark.parametrize(("factor", "end"), [(4.0, 2.0), (-1.0, 0.0)])
def test_a_monotone_schedule_shortens_or_refuses_a_bad_step(factor, end):
    def evidences(monotone):
        prior = Overshooting(factor=factor)
        engine = sensed(np.arange(5.0), prior, learn=True, monotone=monotone, iterations=12)
        return [row["log_evidence"] for row in engine.history], prior.parameters.mean

    assert min(np.diff(evidences(False)[0])) < -1.0
    history, mean = evidences(True)
    assert min(np.diff(history)) >= 0.0
    assert mean == pytest.approx(end, abs=0.05)


def test_the_subgraph_that_lacks_a_log_partition_is_named():
    class Silent(Overshooting):
        log_partition = Subgraph.log_partition

    engine = sensed(np.arange(5.0), Silent(factor=1.0))
    assert "log_evidence" not in engine.history[-1]
    with pytest.raises(ConfigError, match="prior's Silent a log_partition"):
        engine.log_evidence()
