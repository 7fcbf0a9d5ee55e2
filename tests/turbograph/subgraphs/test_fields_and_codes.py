"""GaussianMRF, PottsMRF and Trellis against dense solves and enumeration."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import log_expit, logsumexp

from turbograph import (
    Bernoulli,
    Categorical,
    ConfigError,
    Engine,
    Gaussian,
    Graph,
    Port,
    Schedule,
    Subgraph,
)
from turbograph.subgraphs import GaussianMRF, PottsMRF, Trellis
from turbograph.subgraphs.solving.grids import grid_edges
from turbograph.teaching import state_evolution, transfer_curve
from turbograph.testing import CheckFailed, check_subgraph

SEEDS = st.integers(0, 2**32 - 1)


@given(SEEDS, st.sampled_from([(1, 7), (4, 5)]))
def test_the_gaussian_field_is_a_dense_solve(seed, shape):
    random, mask = np.random.default_rng(seed), np.ones(shape, bool)
    mask[0, 3], sites = False, mask.size - 1
    seen = Gaussian(
        mean=random.normal(size=(1, sites)), variance=random.uniform(0.2, 1.0, (1, sites))
    )
    field = GaussianMRF(mask, variance=0.5, scatter=0.1, sweeps=200)
    belief = field.infer({"values": seen})["values"] * seen
    steps = np.subtract(*np.eye(sites)[grid_edges(mask).T])
    r, v = seen.mean[0], seen.variance[0]
    covariance = np.linalg.inv(steps.T @ steps / 0.5 + np.diag(1 / (v + 0.1)))
    level, gain = covariance @ (r / (v + 0.1)), v / (v + 0.1)
    assert belief.mean[0] == pytest.approx(r + gain * (level - r))
    if shape[0] == 1:
        assert belief.variance[0] == pytest.approx(0.1 * gain + gain**2 * np.diag(covariance))
        exact = (
            np.linalg.slogdet(covariance)[1] - np.log(v + 0.1).sum() - len(steps) * np.log(np.pi)
        )
        exact += (level - r) @ (r / (v + 0.1))
        assert field.log_partition({"values": seen}) == pytest.approx(exact / 2)


def test_the_gaussian_field_learns_a_random_walk_with_scatter_and_breaks():
    random = np.random.default_rng(0)
    jumps = (random.random(20_000) < 0.02) * random.choice([-30, 30], 20_000)
    values = np.cumsum(random.normal(0, 1, 20_000) + jumps) + random.normal(
        0, np.sqrt(0.5 + 0.2), 20_000
    )
    field, incoming = (
        GaussianMRF([20_000], variance=3.0, scatter=1.0, breaks=0.1),
        {"values": Gaussian(mean=[values], variance=0.2)},
    )
    for _ in range(8):
        field.update(field.learn(incoming))
    learned = [getattr(field.parameters, name).item() for name in ("variance", "scatter", "breaks")]
    assert learned == pytest.approx([1.0, 0.5, 0.02], rel=0.2)


@given(SEEDS)
def test_the_potts_field_is_exact_on_a_line(seed):
    seen = Categorical(log_weights=np.random.default_rng(seed).normal(0, 2, (3, 5)))
    states = np.array(list(product(range(3), repeat=5)))
    prior = 0.8 * np.sum(np.diff(states) == 0, axis=1)
    joint = prior + seen.log_probability[states, range(5)].sum(axis=1)
    weights, field = np.exp(joint - logsumexp(joint)), PottsMRF([5], beta=0.8)
    belief = field.infer({"labels": seen})["labels"] * seen
    assert belief.probability == pytest.approx(
        np.array([weights @ (states == k) for k in range(3)])
    )
    assert field.log_partition({"labels": seen}) == pytest.approx(
        logsumexp(joint) - logsumexp(prior)
    )
    agreeing = weights @ prior / 0.8 / 4
    assert field.learn({"labels": seen})["beta"] == pytest.approx(
        np.log(2 * agreeing / (1 - agreeing))
    )


def test_the_encoder_has_the_impulse_response_of_its_polynomials():
    # (1 + D + D^3) / (1 + D^2 + D^3), by long division.
    assert Trellis.encode([1, 0, 0, 0, 0, 0, 0, 0]).tolist() == [1, 1, 1, 1, 0, 0, 1, 0]


def test_signs_are_not_bits_and_a_shape_is_whole():
    with pytest.raises(ConfigError, match="must be 0 or 1"):
        Trellis.encode([-1, 1])
    with pytest.raises(ConfigError, match="whole numbers"):
        PottsMRF([8.5, 8])


@given(SEEDS)
def test_the_trellis_agrees_with_enumeration(seed):
    random = np.random.default_rng(seed)
    (parity, own, heard), order = random.normal(0, 2, (3, 7)), random.permutation(7)
    words = np.array(list(product([0, 1], repeat=7)))
    signs, checks = 2 * words - 1, 2 * Trellis.encode(words[:, order]) - 1
    joint = (log_expit(signs * own) + log_expit(signs * heard) + log_expit(checks * parity)).sum(
        axis=1
    )
    trellis, incoming = Trellis(parity, own, order), {"bits": Bernoulli(log_odds=[heard])}
    belief = trellis.infer(incoming)["bits"] * incoming["bits"]
    assert belief.probability[0] == pytest.approx(np.exp(joint - logsumexp(joint)) @ words)
    assert trellis.log_partition(incoming) == pytest.approx(logsumexp(joint))


@pytest.mark.parametrize(("snr", "decodes"), [(-0.4, False), (0.3, True)])
def test_a_turbo_code_decodes_where_its_tunnel_is_open(snr, decodes):
    random = np.random.default_rng(0)
    bits, order, noise = (
        random.integers(2, size=20_000),
        random.permutation(20_000),
        1.5 / 10 ** (snr / 10),
    )
    sent = np.array([bits, Trellis.encode(bits), Trellis.encode(bits[order])])
    own, first, second = (
        2 * (2 * sent - 1 + np.sqrt(noise) * random.normal(size=sent.shape)) / noise
    )
    graph = Graph(
        {"a": Trellis(first, own), "b": Trellis(second, order=order)}, [("a.bits", "b.bits")]
    )
    engine = Engine(graph, Schedule(steps=("a", "b"), max_iterations=25), {"a.bits": "flat"})
    assert (state_evolution(engine, {"a.bits": bits}, 25)[-1]["belief a.bits"] > 0.99) == decodes
    assert np.all(np.diff(transfer_curve(engine, "a.bits", bits, [0.0, 0.5, 0.9]).sent) > 0)
    engine.run()
    assert (np.mean((engine.belief("a.bits").log_odds > 0) != bits) < 1e-3) == decodes


def test_they_conform():
    assert "extrinsic labels" in check_subgraph(PottsMRF([12]))
    assert "extrinsic bits" in check_subgraph(Trellis(np.linspace(-2, 2, 12)))
    assert "extrinsic values" in check_subgraph(GaussianMRF([12], sweeps=30, hold=["variance"]))


def test_a_posterior_is_caught_whatever_the_type_of_message():
    class Echo(Subgraph):
        ports = (Port("labels", Categorical, Categorical),)

        def infer(self, incoming):
            return {
                "labels": Categorical(log_weights=incoming["labels"].log_weights + np.arange(30))
            }

    with pytest.raises(CheckFailed, match="sends a posterior"):
        check_subgraph(Echo())
