"""LinearAMP and the Gaussian channel."""

import numpy as np
import pytest
from scipy import stats

from turbograph import ConfigError, Engine, Gaussian, Graph, MessageError, Schedule
from turbograph.subgraphs import (
    BinaryMarkovChain,
    GaussianChannel,
    IndependentBernoulli,
    LinearAMP,
    SupportLink,
)
from turbograph.testing import check_subgraph


def problem(rows, columns, offset=0.0):
    random = np.random.default_rng(0)
    matrix = random.normal(offset, 1.0, (rows, columns)) / np.sqrt(rows)
    signals = random.normal(size=(2, columns))
    return matrix, signals @ matrix.T + [[0.3], [0.6]] * random.normal(size=(2, rows))


@pytest.mark.parametrize("offset", [0.0, 0.4])
def test_a_gaussian_prior_gives_the_dense_posterior_even_if_the_step_must_shrink(offset):
    matrix, y = problem(150, 200, offset)
    y[1, :40] = np.nan
    prior = Gaussian(mean=np.full((2, 200), 0.1), variance=1.0)
    solver = LinearAMP(matrix, y, noise_variance=[0.09, 0.36], iterations=3000, tolerance=1e-9)
    belief = prior * solver.infer({"signal": prior})["signal"]
    assert (solver.diagnostics()["step"] < 0.8) == (offset > 0)
    for k, (first, noise) in enumerate([(0, 0.09), (40, 0.36)]):
        seen = matrix[first:]
        covariance = np.linalg.inv(np.eye(200) + seen.T @ seen / noise)
        mean = covariance @ (0.1 + seen.T @ y[k, first:] / noise)
        np.testing.assert_allclose(belief.mean[k], mean, atol=1e-5)
        spread = np.diag(covariance).mean()
        assert belief.variance[k].mean() == pytest.approx(spread, rel=0.02 + offset / 2)


def test_em_learns_each_signals_noise():
    solver, incoming = LinearAMP(*problem(1000, 100)), {"signal": Gaussian(mean=np.zeros((2, 100)))}
    for _ in range(8):
        solver.infer(incoming)
        solver.update(solver.learn(incoming))
    np.testing.assert_allclose(solver.noise_variance[:, 0], [0.09, 0.36], rtol=0.12)


def test_clustered_support_is_recovered_where_an_independent_prior_fails():
    random = np.random.default_rng(1)
    x = random.normal(size=400) * (np.arange(400) % 100 < 20)
    matrix = random.normal(size=(140, 400)) / np.sqrt(140)
    y = matrix @ x + random.normal(0, 0.01, 140)

    def error(support):
        parts = {"amp": LinearAMP(matrix, y), "link": SupportLink(slab="Gaussian"), "on": support}
        graph = Graph(parts, [("amp.signal", "link.amplitude"), ("link.support", "on.support")])
        schedule = Schedule(
            steps=["link.amplitude", "amp", "link.support", "on"], max_iterations=25
        )
        engine = Engine(graph, schedule, {"link.amplitude": "flat", "link.support": "flat"})
        engine.run()
        seen = engine.received["link.amplitude"]
        estimate = engine.received["amp.signal"].posterior(seen.mean, seen.variance).mean
        return np.sum((estimate - x) ** 2) / np.sum(x**2)

    assert error(BinaryMarkovChain()) < 1e-3
    assert error(IndependentBernoulli()) > 0.05


def test_both_pass_the_checks_against_their_dense_evidence():
    matrix, y = problem(60, 40)
    incoming = {"signal": Gaussian(mean=np.zeros((2, 40)))}

    def evidence(gram):
        return lambda subgraph, _: sum(
            stats.multivariate_normal.logpdf(row, cov=gram + noise * np.eye(len(row)))
            for row, noise in zip(subgraph.observations, subgraph.noise_variance, strict=True)
        )

    solver, dense = LinearAMP(matrix, y), evidence(matrix @ matrix.T)
    assert "evidence" in check_subgraph(solver, incoming, approximate=True, log_evidence=dense)
    channel = GaussianChannel(3 * y[:, :40])
    assert "evidence" in check_subgraph(channel, incoming, log_evidence=evidence(np.eye(40)))


def test_the_channel_says_nothing_of_a_missing_sample_and_learns_from_the_rest():
    channel = GaussianChannel([1.0, np.nan, 3.0], noise_variance=0.5)
    incoming = {"signal": Gaussian(mean=[[0.0, 9.0, 1.0]], variance=0.0)}
    assert channel.infer(incoming)["signal"].variance.tolist() == [[0.5, 1e30, 0.5]]
    assert channel.learn(incoming)["noise_variance"] == pytest.approx((1 + 4) / 2)


@pytest.mark.parametrize(
    ("matrix", "observations", "words"),
    [
        (np.ones((3, 4)), np.ones(4), "3 rows, but a signal has 4"),
        (np.zeros((3, 4)), np.ones(3), "not all zero"),
        (np.full((3, 4), np.nan), np.ones(3), "must be finite"),
        (np.ones((3, 4)), np.full(3, np.nan), "no finite observations"),
        (np.ones((3, 4)), [], "give a vector or a matrix"),
    ],
)
def test_bad_data_is_named(matrix, observations, words):
    with pytest.raises(ConfigError, match=words):
        LinearAMP(matrix, observations)


def test_a_matrix_that_amp_cannot_handle_is_reported():
    solver = LinearAMP(*problem(200, 600, offset=30.0), iterations=500)
    with pytest.raises(MessageError, match="diverges"):
        solver.infer({"signal": Gaussian(mean=np.zeros((2, 600)))})
