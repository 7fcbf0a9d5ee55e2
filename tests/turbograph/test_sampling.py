"""Draws from priors and graphs, against distribution functions, enumeration and inference."""

from itertools import product

import numpy as np
import pytest
from scipy import stats

from turbograph import Bernoulli, ComplexGaussian, ConfigError, Gaussian, Graph, Positive, Prior
from turbograph import subgraphs as parts
from turbograph.priors import (
    ColumnPrior,
    Dirichlet,
    Discrete,
    GaussianMixture,
    Laplace,
    NonNegativeGaussianMixture,
    SpikeSlab,
)


class Gamma(Prior):
    support = (0.0, np.inf)
    power: Positive = 1.0

    def log_density(self, x):
        return (self.power - 1) * np.log(x) - x


class OnlyPosterior(Prior):
    def posterior(self, mean, variance):
        return Laplace().posterior(mean, variance)


class Halved(Gaussian):
    support = (0.0, np.inf)


@pytest.mark.parametrize(
    ("prior", "exact"),
    [
        (Gamma(power=[[0.3], [40.0]]), [stats.gamma(0.3), stats.gamma(40)]),
        (OnlyPosterior(), [stats.laplace]),
        (Halved(), [stats.halfnorm]),
        (Laplace(location=1, scale=2), [stats.laplace(1, 2)]),
        (NonNegativeGaussianMixture(weights=[1], locations=[0], scales=[1]), [stats.halfnorm]),
    ],
)
def test_draws_follow_the_distribution_function(prior, exact):
    draws = prior.sample((len(exact), 2000), np.random.default_rng(0))
    for row, law in zip(draws, exact, strict=True):
        assert stats.kstest(row, law.cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "prior",
    [
        ComplexGaussian(mean=1j, variance=2),
        Discrete(values=[1, 1j, -2], weights=[1, 2, 3]),
        GaussianMixture(weights=[1, 3], means=[-2, 1], variances=[1, 0.1]),
        SpikeSlab(log_odds=-1, slab=Gaussian(mean=2)),
    ],
)
def test_draws_have_the_prior_s_moments(prior):
    draws = prior.sample((1, 20_000), np.random.default_rng(0))
    mean, variance, _ = prior.posterior(0 * draws[:, :1], np.full((1, 1), 1e12))
    assert draws.mean() == pytest.approx(mean.item(), abs=0.04)
    assert draws.var() == pytest.approx(variance.item(), rel=0.05)


def test_a_column_prior_is_sampled_from_its_joint_density():
    class Tilted(ColumnPrior):
        def log_joint(self, x):
            return 2 * np.log(x[0])

    for prior in (Tilted(), Dirichlet(concentration=[3, 1, 1])):
        draws = prior.sample((3, 2000), np.random.default_rng(0))
        assert draws.sum(axis=0) == pytest.approx(1)
        assert stats.kstest(draws[0], stats.beta(3, 2).cdf).pvalue > 0.01


@pytest.mark.parametrize(
    "subgraph",
    [
        parts.BinaryMarkovChain(turn_on=0.2, turn_off=0.4),
        parts.BinaryMarkovTree([-1, 0, 0], rate=0.6, turn_on=0.2, turn_off=0.3),
        parts.ParityChecks([[1, 1, 1]]),
    ],
    ids=lambda subgraph: type(subgraph).__name__,
)
def test_binary_draws_are_as_frequent_as_the_evidence_says(subgraph):
    port = subgraph.ports[0].name
    subgraph.sizes |= {"component": 4000, "sample": 3}
    draws = subgraph.sample({}, np.random.default_rng(0))[port]
    for word in product([0, 1], repeat=3):
        certain = Bernoulli(log_odds=20.0 * (2 * np.array([word]) - 1))
        subgraph.infer({port: certain})
        chance = np.exp(subgraph.log_partition({port: certain}))
        assert (draws == word).all(axis=1).mean() == pytest.approx(chance, abs=0.025)


@pytest.mark.parametrize(
    "prior",
    [
        parts.GaussMarkovChain(mean=1, variance=2, innovation=0.2),
        parts.StateSpace(transition=[[0.9, 0.3], [-0.3, 0.8]], innovation=[[1, 0.5], [0.5, 1]]),
        parts.IndependentGaussian(mean=3, variance=0.5),
    ],
    ids=lambda subgraph: type(subgraph).__name__,
)
def test_a_graph_s_own_data_give_honest_error_bars(prior, run):
    def model(observations):
        return {"y": parts.GaussianChannel(observations, noise_variance=0.7), "x": prior}

    drawn = Graph(model(np.ones((2, 1500))), [("x.values", "y.signal")]).sample(seed=0)
    belief = run(model(drawn["y.observations"]), "x.values y.signal").belief("x.values")
    errors = (belief.mean - drawn["x.values"]) / np.sqrt(belief.variance)
    assert errors.std() == pytest.approx(1, abs=0.05)


def test_neighbours_on_a_line_agree_as_often_as_the_coupling_says():
    random = np.random.default_rng(0)
    ising, potts = parts.IsingMRF([2000], alpha=0, beta=0.5), parts.PottsMRF([2000], beta=1.0)
    ising.sizes["component"], potts.sizes["class"] = 1, 3
    bits, labels = ising.sample({}, random)["support"], potts.sample({}, random)["labels"]
    assert np.mean(np.diff(bits) == 0) == pytest.approx(np.e / (np.e + 1), abs=0.03)
    assert np.mean(np.diff(labels.argmax(0)) == 0) == pytest.approx(np.e / (np.e + 2), abs=0.03)


def sensing(**more):
    subgraphs = {
        "s": parts.LinearVAMP(np.ones((1, 4))),
        "y": parts.PoissonChannel([0.0]),
        "link": parts.SupportLink(slab=Gaussian()),
        "on": parts.IndependentBernoulli(),
    }
    signal = ["s.signal", "link.amplitude", *(f"{name}.values" for name in more)]
    return Graph(
        subgraphs | more, [("s.output", "y.values"), signal, ("link.support", "on.support")]
    )


def test_each_variable_is_drawn_from_those_before_it_in_any_order():
    drawn = sensing().sample(seed=1, given={"on.support": [1, 0, 1, 0]})
    assert (drawn["s.signal"] != 0).tolist() == [[True, False, True, False]]
    assert drawn["y.values"] == pytest.approx(drawn["s.signal"].sum())
    assert drawn["y.observations"].shape == (1, 1)
    assert np.array_equal(*(sensing().sample(seed=2)["s.signal"] for _ in range(2)))


def test_what_cannot_be_sampled_is_named():
    with pytest.raises(ConfigError, match="priors on one variable"):
        sensing(second=parts.IndependentGaussian()).sample()
    with pytest.raises(ConfigError, match="cannot sample second: Denoiser must define sample"):
        sensing(second=parts.Denoiser(lambda x, _: x)).sample()
    with pytest.raises(ConfigError, match=r"in the shape \(1, 4\)"):
        sensing().sample(given={"s.signal": [1.0]})
