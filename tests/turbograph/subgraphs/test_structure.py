"""State spaces, trees, codes and links, against dense Gaussians and enumeration."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.special import expit

from turbograph import Bernoulli, Categorical, ComplexGaussian, ConfigError, Gaussian, Graph
from turbograph import subgraphs as parts
from turbograph.priors import Laplace
from turbograph.testing import check_subgraph


def dense_prior(f, q, mean, p, times):
    """The mean and covariance of all states, flattened as (state, time)."""
    n = len(f)
    spread = np.block(
        [
            [np.linalg.matrix_power(f, t - s) if s <= t else 0 * f for s in range(times)]
            for t in range(times)
        ]
    )
    kicks = np.kron(np.eye(times), q)
    kicks[:n, :n] = p
    order = np.arange(n * times).reshape(times, n).T.ravel()
    return (spread[:, :n] @ mean)[order], (spread @ kicks @ spread.T)[np.ix_(order, order)]


@pytest.mark.parametrize("seed", range(8))
def test_a_state_space_equals_a_dense_solve(seed, run):
    random, n, times = np.random.default_rng(seed), 3, 1 + 2 * seed
    f, mean = 0.6 * random.normal(size=(n, n)), random.normal(size=n)
    q, p = (
        root @ root.T
        for root in (random.normal(size=(n, 1 + seed % n)), random.normal(size=(n, n)))
    )
    y, noise = random.normal(size=(n, times)), 10 ** random.uniform(-4, 2, (n, 1))
    y[1], y[0, 1::3] = np.nan, np.nan
    model = parts.StateSpace(transition=f, innovation=q, mean=mean, covariance=p)
    engine = run(
        {"y": parts.GaussianChannel(y, noise_variance=noise), "x": model}, "y.signal x.values"
    )
    (centre, covariance), seen = dense_prior(f, q, mean, p, times), np.isfinite(y).ravel()
    total = (covariance + np.diag(np.repeat(noise, times)))[np.ix_(seen, seen)]
    gain, belief = np.linalg.solve(total, covariance[seen]).T, engine.belief("x.values")
    assert belief.mean.ravel() == pytest.approx(
        centre + gain @ (y.ravel() - centre)[seen], abs=1e-7
    )
    assert belief.variance.ravel() == pytest.approx(
        np.diag(covariance - gain @ covariance[seen]), abs=1e-7
    )
    exact = stats.multivariate_normal(centre[seen], total).logpdf(y.ravel()[seen])
    assert engine.log_evidence() == pytest.approx(exact, rel=1e-8)


def test_em_finds_a_state_space_s_matrices_and_never_lowers_the_evidence(run):
    f, q = np.array([[0.8, -0.4], [0.4, 0.8]]), np.array([[0.3, 0.1], [0.1, 0.2]])
    subgraphs = {"y": parts.GaussianChannel(np.ones((2, 300)), noise_variance=0.02)}
    subgraphs["x"] = parts.StateSpace(transition=f, innovation=q)
    y = Graph(subgraphs, [("y.signal", "x.values")]).sample(0)["y.observations"]
    subgraphs = {
        "y": parts.GaussianChannel(y, noise_variance=0.02, hold="noise_variance"),
        "x": parts.StateSpace(),
    }
    engine = run(subgraphs, "y.signal x.values", learn=True, max_iterations=6)
    assert np.all(np.diff([row["log_evidence"] for row in engine.history]) > 0)
    assert subgraphs["x"].parameters.transition == pytest.approx(f, abs=0.06)
    assert subgraphs["x"].parameters.innovation == pytest.approx(q, abs=0.06)


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: parts.StateSpace(transition=np.eye(2), innovation=np.eye(3)), "2 x 2"),
        (lambda: parts.StateSpace(innovation=[[1, 2], [2, 1]]), "no negative eigenvalue"),
        (lambda: parts.MarkovTree([1, 0, -1]), "break the circle"),
        (lambda: parts.MarkovTree([-1, 5]), "parents must list"),
        (lambda: parts.ParityChecks([[1, 2]]), "only 0 and 1"),
        (lambda: parts.SymbolMapper(alphabet=[1, 2, 3]), "power of two"),
        (lambda: parts.GaussianChannel([np.nan]), "no finite observations"),
    ],
)
def test_bad_input_is_named(attempt, words):
    with pytest.raises(ConfigError, match=words):
        attempt()


def assert_enumerates(subgraph, port, words, weights, odds):
    """`words` has a row for each setting of the bits, and `weights` the factor there."""
    mass = weights * np.prod(expit((2 * words - 1) * odds), axis=1)
    heard = {port: Bernoulli(log_odds=[odds])}
    belief = subgraph.infer(heard)[port] * heard[port]
    assert belief.probability[0] == pytest.approx(mass @ words / mass.sum())
    assert subgraph.log_partition(heard) == pytest.approx(np.log(mass.sum()))


WORDS = np.array(list(product((0, 1), repeat=7)))
ODDS = st.lists(st.floats(-6, 6), min_size=7, max_size=7).map(np.array)
PARENTS = np.array([3, -1, 1, 1, 3, -1, 2])
DEPTHS = np.array([1, 0, 0, 0, 1, 0, 1])


@given(ODDS)
def test_checks_with_no_loop_are_exact(odds):
    checks = np.array(
        [[1, 1, 1, 0, 0, 0, 0], [0] * 7, [0, 0, 1, 1, 1, 0, 0], [0, 0, 0, 0, 1, 1, 0]]
    )
    valid = ~(WORDS @ checks.T % 2).any(axis=1)
    assert_enumerates(
        parts.ParityChecks(sparse.csr_array(checks)), "bits", WORDS, valid / valid.sum(), odds
    )


@given(ODDS)
def test_a_binary_tree_is_exact(odds):
    on, off = np.array([0.1, 0.3]), np.array([0.2, 0.6])
    chance = np.where(PARENTS < 0, 0.7, np.where(WORDS[:, PARENTS], 1 - off[DEPTHS], on[DEPTHS]))
    tree = parts.BinaryMarkovTree(PARENTS, rate=0.7, turn_on=on, turn_off=off)
    assert_enumerates(
        tree, "support", WORDS, np.where(WORDS, chance, 1 - chance).prod(axis=1), odds
    )


def test_a_tree_of_labels_is_exact_and_so_is_its_em_step():
    random, words = np.random.default_rng(0), np.array(list(product(range(3), repeat=7)))
    root, table = random.dirichlet(np.ones(3)), random.dirichlet(np.ones(3), (2, 3))
    heard = {"labels": Categorical(log_weights=random.normal(size=(3, 7)))}
    mass = np.where(PARENTS < 0, root[words], table[DEPTHS, words[:, PARENTS], words])
    mass = (mass * heard["labels"].probability[words, range(7)]).prod(axis=1)
    tree, hot = parts.MarkovTree(PARENTS, root=root, transition=table), np.eye(3)[words]
    belief = tree.infer(heard)["labels"] * heard["labels"]
    assert belief.probability == pytest.approx(np.einsum("w,wnk->kn", mass, hot) / mass.sum())
    assert tree.log_partition(heard) == pytest.approx(np.log(mass.sum()))
    deep = DEPTHS == 1
    counts = np.einsum("w,wni,wnj->ij", mass, hot[:, PARENTS[deep]], hot[:, deep])
    assert tree.learn(heard)["transition"][1] == pytest.approx(
        counts / counts.sum(1, keepdims=True)
    )


def test_a_code_a_mapper_and_a_channel_give_the_exact_belief_about_bits(run):
    """With two levels the mapper ties no bits together, so the graph is a tree."""
    random, order = np.random.default_rng(0), np.array([3, 0, 6, 1, 5, 2, 4])
    y = random.normal(size=14)
    subgraphs = {
        "source": parts.IndependentBernoulli(rate=0.3),
        "y": parts.GaussianChannel(y, noise_variance=0.8),
        "mapper": parts.SymbolMapper(alphabet=[-1, 1]),
        "code": parts.Trellis(order=order),
    }
    engine = run(
        subgraphs, "source.support code.bits", "code.coded mapper.bits", "mapper.symbols y.signal"
    )
    coded = np.stack([WORDS[:, order], parts.Trellis.encode(WORDS[:, order])], -1).reshape(-1, 14)
    mass = stats.norm.pdf(y, 2 * coded - 1, 0.8**0.5).prod(1) * np.where(WORDS, 0.3, 0.7).prod(1)
    assert engine.belief("code.bits").probability[0] == pytest.approx(mass @ WORDS / mass.sum())
    assert engine.belief("code.coded").probability[0] == pytest.approx(mass @ coded / mass.sum())
    assert engine.log_evidence() == pytest.approx(np.log(mass.sum()))


def test_a_mapper_of_eight_symbols_is_exact():
    mapper, words = parts.SymbolMapper(alphabet=np.exp(1j * np.arange(8))), WORDS[:8, -3:]
    odds = np.array([1.0, -2.0, 0.5])
    heard = {
        "bits": Bernoulli(log_odds=[odds]),
        "symbols": ComplexGaussian(mean=[[0.3j]], variance=0.5),
    }
    symbols, sent = mapper.encode(words)[:, 0], mapper.infer(heard)
    mass = np.exp(-(np.abs(symbols - 0.3j) ** 2) / 0.5) * expit((2 * words - 1) * odds).prod(axis=1)
    assert (sent["bits"] * heard["bits"]).probability[0] == pytest.approx(mass @ words / mass.sum())
    assert (sent["symbols"] * heard["symbols"]).mean.item() == pytest.approx(
        mass @ symbols / mass.sum()
    )


def test_a_gate_gives_its_amplitude_the_mixture_s_moments():
    amplitude = Gaussian(mean=[[1.0]], variance=1.0)
    heard = {"values": Gaussian(mean=[[1.5]], variance=0.5), "amplitude": amplitude}
    sent, x = (
        parts.Gate().infer(heard | {"support": Bernoulli.flat((1, 1))}),
        np.linspace(-9, 9, 2001),
    )
    on, off = (stats.norm.pdf(x, 1) * stats.norm.pdf(1.5, value, 0.5**0.5) for value in (x, 0))
    belief, mean = sent["amplitude"] * amplitude, np.average(x, weights=on + off)
    assert sent["support"].log_odds.item() == pytest.approx(np.log(on.sum() / off.sum()))
    assert belief.mean.item() == pytest.approx(mean)
    assert belief.variance.item() == pytest.approx(np.average((x - mean) ** 2, weights=on + off))


def test_labels_on_a_line_with_their_own_priors_are_exact(run):
    y, means = np.random.default_rng(0).normal(size=(2, 7)), np.array([-1.0, 1.0])
    subgraphs = {
        "y": parts.GaussianChannel(y, noise_variance=0.5),
        "link": parts.LabelLink(priors=[Gaussian(mean=mean) for mean in means]),
        "field": parts.PottsMRF([7], beta=0.8),
    }
    engine = run(subgraphs, "y.signal link.values", "link.labels field.labels")
    prior = np.exp(0.8 * (np.diff(WORDS) == 0).sum(axis=1))
    mass = (
        prior / prior.sum() * stats.norm.pdf(y, means[WORDS][:, None], 1.5**0.5).prod(axis=(1, 2))
    )
    exact = (mass @ means[WORDS] / mass.sum() + 2 * y) / 3
    assert engine.belief("y.signal").mean == pytest.approx(exact)
    assert engine.log_evidence() == pytest.approx(np.log(mass.sum()))


def own_evidence(subgraph, incoming):
    return subgraph.log_partition(incoming)


@pytest.mark.parametrize(
    ("subgraph", "approximate"),
    [
        (parts.StateSpace(transition=[[0.9, 0.2], [0, 0.5]]), False),
        (parts.BinaryMarkovTree(PARENTS), False),
        (parts.MarkovTree(PARENTS, root=[1, 2, 3], by_depth=False), False),
        (parts.ParityChecks([[1, 1, 1, 0, 0], [0, 0, 1, 1, 1]]), False),
        (parts.SymbolMapper(), False),
        (parts.Gate(), False),
        (parts.LabelLink(priors=[Gaussian(), Laplace(location=1.0)]), False),
    ],
    ids=lambda value: type(value).__name__,
)
def test_they_keep_the_contract(subgraph, approximate):
    report = check_subgraph(subgraph, approximate=approximate, log_evidence=own_evidence)
    assert set(report.skipped) <= {"evidence"}


def test_a_trellis_keeps_the_contract_at_its_coded_port():
    coded = Bernoulli(log_odds=np.random.default_rng(0).normal(size=(2, 20)))
    assert "extrinsic coded" in check_subgraph(parts.Trellis(), {"coded": coded})
