"""The Ising models and the binary chain, against enumeration."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.special import expit, logsumexp

from turbograph import Bernoulli, ConfigError
from turbograph.subgraphs import BinaryMarkovChain, IsingMRF, IsingNetwork
from turbograph.testing import check_subgraph


def states(sites):
    return np.array(list(itertools.product([0, 1], repeat=sites)))


def extrinsic(log_prior, seen):
    on = states(len(seen))
    score = (log_prior + on @ seen)[:, None]
    return logsumexp(score, axis=0, b=on) - logsumexp(score, axis=0, b=1 - on) - seen


def ising(sites, edges, alpha, beta):
    d = 2 * states(sites) - 1
    return beta * sum(d[:, s] * d[:, t] for s, t in edges) - alpha * d.sum(axis=1)


def neighbours(mask):
    places = np.argwhere(mask)
    pairs = itertools.combinations(range(len(places)), 2)
    return [(s, t) for s, t in pairs if np.abs(places[s] - places[t]).sum() == 1]


def sent_by(subgraph, seen):
    return subgraph.infer({"support": Bernoulli(log_odds=np.atleast_2d(seen))})["support"].log_odds


def fit(subgraph, seen, steps):
    incoming = {"support": Bernoulli(log_odds=seen)}
    for _ in range(steps):
        subgraph.infer(incoming)
        subgraph.update(subgraph.learn(incoming))
    return subgraph.parameters


@given(st.integers(0, 999), st.floats(-1, 1), st.floats(-1, 2), st.integers(1, 8))
def test_ising_is_exact_on_one_row(seed, alpha, beta, sites):
    seen = np.random.default_rng(seed).normal(0, 3, (2, sites))
    sent = sent_by(IsingMRF((1, sites), alpha=[alpha, 0.1], beta=[beta, 0.3]), seen)
    for row, (a, b) in enumerate([(alpha, beta), (0.1, 0.3)]):
        wanted = extrinsic(ising(sites, neighbours(np.ones((1, sites))), a, b), seen[row])
        np.testing.assert_allclose(sent[row], wanted, atol=1e-9)


@pytest.mark.parametrize(
    ("mask", "tolerance"),
    [
        (np.ones((3, 4), bool), 0.05),
        (np.ones((2, 2, 3), bool), 0.1),
        (np.array([[1, 1, 1, 0, 1], [0, 1, 0, 0, 0], [1, 1, 1, 1, 0]], bool), 1e-9),
        (np.eye(4, dtype=bool), 1e-9),
    ],
    ids=["grid", "volume", "masked to a forest", "no neighbours"],
)
def test_ising_is_close_on_grids(mask, tolerance):
    sites = mask.sum()
    seen = np.random.default_rng(0).normal(0, 2, sites)
    wanted = extrinsic(ising(sites, neighbours(mask), 0.1, 0.3), seen)
    sent = sent_by(IsingMRF(mask, alpha=0.1, beta=0.3), seen)
    np.testing.assert_allclose(sent[0], wanted, atol=tolerance)


def test_ising_is_exact_on_a_tree_whatever_its_labels_loops_and_repeats():
    edges = [("c", "a"), ("a", "c"), ("a", "a"), ("a", 7), (7, "b"), (7, (0, 1)), ("c", "a")]
    network = nx.MultiDiGraph(edges)
    network.add_node("alone")
    seen = np.random.default_rng(1).normal(0, 2, 6)
    wanted = extrinsic(ising(6, [(0, 1), (1, 2), (2, 3), (2, 4)], 0.2, 0.9), seen)
    np.testing.assert_allclose(sent_by(IsingNetwork(network, alpha=0.2, beta=0.9), seen)[0], wanted)
    with pytest.raises(ConfigError, match="networkx graph"):
        IsingNetwork(edges)


def noisy_gibbs_sample(shape, alpha, beta, random):
    """Log-odds from seeing each site, which is +-1, through Gaussian noise of variance 1/2."""
    d, black = random.choice([-1.0, 1.0], shape), np.indices(shape).sum(axis=0) % 2 == 0
    cross = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]
    for sweep in range(200):
        on = expit(2 * (beta * ndimage.convolve(d, cross, mode="constant") - alpha))
        d = np.where(black ^ (sweep % 2 == 0), np.where(random.random(shape) < on, 1, -1), d)
    return 4 * random.normal(d, np.sqrt(0.5)).ravel()


def test_ising_learns_each_components_alpha_and_beta_from_gibbs_samples():
    random, truth = np.random.default_rng(2), [(0.05, 0.3), (-0.3, 0.15)]
    seen = [noisy_gibbs_sample((80, 80), alpha, beta, random) for alpha, beta in truth]
    learned = fit(IsingMRF((80, 80)), seen, 25)
    np.testing.assert_allclose(np.hstack([learned.alpha, learned.beta]), truth, atol=0.04)
    learned = fit(IsingMRF((80, 80), beta=[0.3, 0.15], hold=["beta"]), seen, 25)
    np.testing.assert_allclose(learned.alpha[:, 0], [0.05, -0.3], atol=0.03)
    assert learned.beta.tolist() == [0.3, 0.15]


@pytest.mark.parametrize("model", [IsingMRF((12, 12)), IsingNetwork(nx.grid_2d_graph(12, 12))])
def test_ising_passes_the_checks_on_its_own_samples(model):
    seen = noisy_gibbs_sample((12, 12), 0.05, 0.25, np.random.default_rng(3))
    incoming = {"support": Bernoulli(log_odds=[seen])}
    assert "evidence" in check_subgraph(model, incoming, approximate=True)


@given(st.integers(0, 999), st.floats(0.001, 0.999), st.floats(0.001, 0.999), st.integers(1, 8))
def test_the_binary_chain_is_exact_and_its_em_raises_the_evidence(seed, turn_on, turn_off, sites):
    seen, on = np.random.default_rng(seed).normal(0, 3, sites), states(sites)

    def log_prior(a, b):
        steps = np.log([[1 - a, a], [b, 1 - b]])[on[:, :-1], on[:, 1:]]
        return np.log(np.where(on[:, 0], a, b) / (a + b)) + steps.sum(axis=1)

    chain, before = (
        BinaryMarkovChain(turn_on=turn_on, turn_off=turn_off),
        log_prior(turn_on, turn_off),
    )
    np.testing.assert_allclose(sent_by(chain, seen)[0], extrinsic(before, seen), atol=1e-9)
    learned = fit(chain, [seen], 1)
    after = log_prior(learned.turn_on.item(), learned.turn_off.item())
    assert logsumexp(after + on @ seen) >= logsumexp(before + on @ seen) - 1e-9


def test_the_binary_chain_learns_its_rates():
    random = np.random.default_rng(4)
    runs = random.geometric([0.02, 0.2], (500, 2)).ravel()
    d = np.repeat(np.tile([-1.0, 1.0], 500), runs)
    learned = fit(BinaryMarkovChain(), [2 * random.normal(d, 1.0)], 40)
    np.testing.assert_allclose([learned.turn_on, learned.turn_off], [[[0.02]], [[0.2]]], rtol=0.15)
