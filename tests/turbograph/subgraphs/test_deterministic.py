"""Sums, products, functions and relays, against sums over fine grids and dense Gaussians."""

import numpy as np
import pytest
from scipy import stats

from turbograph import Bernoulli, Gaussian, Graph, WiringError
from turbograph import subgraphs as parts
from turbograph.priors import Laplace, SpikeSlab
from turbograph.testing import check_subgraph


def one(mean, variance):
    return Gaussian(mean=[[mean]], variance=variance)


def summed(values, weights):
    mean = np.average(values, weights=weights)
    return mean, np.average((values - mean) ** 2, weights=weights), np.log(weights.sum())


def assert_near(found, exact, tolerance):
    mean, variance, evidence = np.ravel(found)
    assert mean == pytest.approx(exact[0], abs=tolerance * np.sqrt(exact[1]) + 1e-6)
    assert variance == pytest.approx(exact[1], rel=2 * tolerance, abs=1e-6)
    assert evidence == pytest.approx(exact[2], abs=tolerance)


FUNCTIONS = {
    "relu": (parts.ReLU(), lambda x: np.maximum(x, 0), 1e-4),
    "abs": (parts.Abs(), np.abs, 1e-4),
    "sign": (parts.Sign(), np.sign, 1e-4),
    "tanh": (parts.Elementwise(np.tanh), np.tanh, 3e-3),
    "square": (parts.Elementwise(np.square), np.square, 3e-3),
    "step": (parts.Elementwise(lambda x: x + np.sign(x) / 4), lambda x: x + np.sign(x) / 4, 3e-3),
}


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize(("r", "w"), [(0.6, 0.3), (0.9, 1e-4), (-1.0, 0.05), (0.0, 1e30)])
def test_a_function_s_moments_agree_with_a_sum(name, r, w):
    factor, function, tolerance = FUNCTIONS[name]
    x = np.linspace(-9, 9, 180_000)
    weights = (
        stats.norm.pdf(x, 0.3, 0.9) * stats.norm.pdf(function(x), r, np.sqrt(w)) * (x[1] - x[0])
    )
    heard = {"input": one(0.3, 0.81), "output": one(r, w)}
    assert_near(factor.moments("input", heard), summed(x, weights), tolerance)
    assert_near(factor.moments("output", heard), summed(function(x), weights), tolerance)


@pytest.mark.parametrize(
    "cavities",
    [
        [(1, 0.5), (-0.5, 1), (0.7, 0.2)],
        [(0, 1), (0, 1), (1, 0.01)],
        [(0.2, 1), (2, 0.01), (1, 0.01)],
    ],
)
def test_a_product_s_moments_agree_with_a_sum(cavities):
    heard = {port: one(*x) for port, x in zip(("first", "second", "output"), cavities, strict=True)}
    a, b = np.meshgrid(*[np.linspace(-6, 6, 601)] * 2)
    values = {"first": a, "second": b, "output": a * b}
    weights = np.exp(sum(heard[port].log_density(x) for port, x in values.items())) * 0.02**2
    for port, x in values.items():
        assert_near(parts.Product().moments(port, heard), summed(x, weights), 2e-3)


def test_a_sum_with_one_prior_that_is_not_gaussian_is_exact(run):
    subgraphs = {
        "a": parts.Independent(prior=Laplace(scale=0.5)),
        "b": parts.IndependentGaussian(mean=1.0, variance=0.3),
        "y": parts.GaussianChannel([3.0], noise_variance=0.2),
        "sum": parts.Sum(),
    }
    engine = run(subgraphs, "a.values sum.first", "b.values sum.second", "y.signal sum.output")
    a, b = np.meshgrid(*[np.linspace(-6, 6, 801)] * 2)
    weights = stats.laplace.pdf(a, scale=0.5) * stats.norm.pdf(b, 1, 0.3**0.5) * 0.015**2
    weights *= stats.norm.pdf(3, a + b, 0.2**0.5)
    for port, x in {"a.values": a, "y.signal": a + b}.items():
        belief = engine.belief(port)
        assert_near(
            (belief.mean.item(), belief.variance.item(), engine.log_evidence()),
            summed(x, weights),
            1e-3,
        )
    assert engine.belief("b.values").mean.item() == pytest.approx(summed(b, weights)[0], abs=0.02)


def test_a_function_between_a_prior_and_a_channel_gives_the_belief_and_the_evidence(run):
    y = parts.GaussianChannel([0.8], noise_variance=0.1)
    engine = run(
        {"x": parts.IndependentGaussian(), "y": y, "f": parts.ReLU()},
        "x.values f.input",
        "f.output y.signal",
    )
    x = np.linspace(-9, 9, 20_000)
    weights = stats.norm.pdf(x) * stats.norm.pdf(0.8, np.maximum(x, 0), 0.1**0.5) * (x[1] - x[0])
    belief = engine.belief("x.values")
    assert_near(
        (belief.mean.item(), belief.variance.item(), engine.log_evidence()),
        summed(x, weights),
        1e-4,
    )


def test_factors_chain(run):
    """|a + b| is seen, where the sum is surely positive."""
    subgraphs = {name: parts.IndependentGaussian(mean=5.0) for name in "ab"}
    subgraphs |= {
        "y": parts.GaussianChannel([13.0], noise_variance=1),
        "s": parts.Sum(),
        "f": parts.Abs(),
    }
    wires = "a.values s.first", "b.values s.second", "s.output f.input", "f.output y.signal"
    engine = run(subgraphs, *wires)
    assert engine.belief("a.values").mean.item() == pytest.approx(6.0)
    assert engine.log_evidence() == pytest.approx(stats.norm.logpdf(13, 10, 3**0.5))


@pytest.mark.parametrize("prior", [Gaussian(mean=[[1.0], [2.0]]), SpikeSlab(log_odds=[[0], [-3]])])
@pytest.mark.parametrize(
    ("relay", "move"),
    [
        (parts.Transpose, np.transpose),
        (lambda: parts.Reshape(input_shape=(2, 3)), lambda x: x.reshape(1, 6)),
        (lambda: parts.Interleaver([1, 2, 0]), lambda x: x[:, [1, 2, 0]]),
    ],
)
def test_a_relay_changes_nothing_but_the_layout(prior, relay, move, run):
    y = np.arange(6.0).reshape(2, 3)
    plain = {"x": parts.Independent(prior=prior), "y": parts.GaussianChannel(y, noise_variance=1)}
    moved = {"x": plain["x"], "r": relay(), "y": parts.GaussianChannel(move(y), noise_variance=1)}
    direct, relayed = (
        run(plain, "x.values y.signal"),
        run(moved, "x.values r.input", "r.output y.signal"),
    )
    assert relayed.belief("y.signal").mean == pytest.approx(move(direct.belief("y.signal").mean))
    assert relayed.belief("x.values").mean == pytest.approx(direct.belief("y.signal").mean)
    assert relayed.log_evidence() == pytest.approx(direct.log_evidence())


def test_relays_pass_on_types_and_sizes_and_so_their_mistakes():
    def graph(far, port, **shapes):
        subgraphs = {
            "a": parts.Trellis(np.ones((2, 3))),
            "t": parts.Transpose(),
            "r": parts.Reshape(**shapes),
        }
        wires = [("a.bits", "t.input"), ("t.output", "r.input"), ("r.output", f"b.{port}")]
        return Graph(subgraphs | {"b": far}, wires)

    built = graph(parts.IsingMRF([6]), "support")
    assert built.shape("b.support") == (1, 6)
    assert built.ports["t.output"].sends is Bernoulli
    with pytest.raises(WiringError, match="wire ports whose types match"):
        graph(parts.GaussMarkovChain(), "values", output_shape=(1, 6))
    with pytest.raises(WiringError, match="cannot lay 6 entries"):
        graph(parts.IsingMRF([4]), "support")


@pytest.mark.parametrize(
    "factor",
    [
        *(kind() for kind in (parts.Sum, parts.Product, parts.ReLU, parts.Abs, parts.Sign)),
        parts.Elementwise(np.tanh),
        parts.Transpose(),
        parts.Reshape(input_shape=(2, 6), output_shape=(3, 4)),
        parts.Interleaver([2, 0, 3, 1]),
    ],
    ids=lambda factor: type(factor).__name__,
)
def test_they_keep_the_contract(factor):
    if not isinstance(factor, parts.Reshape | parts.Interleaver):
        factor.sizes["sample"] = 4
    assert set(check_subgraph(factor).skipped) == {"evidence"}
