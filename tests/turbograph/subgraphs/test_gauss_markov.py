"""The Gauss-Markov chain against a dense Gaussian."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from turbograph import ConfigError, Gaussian
from turbograph.subgraphs import GaussMarkovChain
from turbograph.testing import probes

POSITIONS = np.array([0, 1, 2, 7, 8, 10, 11, 40])


def covariance(positions, variance, innovation):
    return variance * (1 - innovation) ** np.abs(positions[:, None] - positions)


@given(st.integers(0, 999), st.floats(0.001, 0.99), st.integers(1, len(POSITIONS)))
def test_messages_are_those_of_a_dense_gaussian_with_each_sample_left_out(seed, innovation, length):
    random, positions = np.random.default_rng(seed), POSITIONS[:length]
    q, vq = random.normal(size=length), random.choice([0, 1e-6, 0.3, 2, 1e30], length)
    chain = GaussMarkovChain(positions, mean=0.7, variance=1.5, innovation=innovation)
    sent = chain.infer({"values": Gaussian(mean=[q], variance=[vq])})["values"]
    prior = covariance(positions, 1.5, innovation)
    for m in range(length):
        others = (np.arange(length) != m) & (vq < 1e30)
        gain = np.linalg.solve((prior + np.diag(vq))[others][:, others], prior[m, others])
        assert sent.mean[0, m] == pytest.approx(0.7 + gain @ (q[others] - 0.7), abs=1e-8)
        assert sent.variance[0, m] == pytest.approx(1.5 - gain @ prior[m, others], rel=1e-7)


def dense_evidence(chain, seen):
    mean, variance, innovation = (np.ravel(value)[0] for _, value in chain.parameters)
    total = covariance(POSITIONS, variance, innovation) + np.diag(seen.variance[0])
    return stats.multivariate_normal.logpdf(seen.mean[0] - mean, cov=total)


@pytest.mark.parametrize("hold", [(), ["mean"], ["variance"], ["innovation"]])
def test_em_raises_the_dense_evidence_as_much_as_the_checks_measure(hold):
    seen = Gaussian(mean=[np.sin(POSITIONS / 3) + 2], variance=0.05)
    chain = GaussMarkovChain(POSITIONS, mean=0.0, variance=1.0, innovation=0.5, hold=hold)
    first, start = chain.parameters, probes.log_evidence(chain, {"values": seen})
    evidence = [dense_evidence(chain, seen)]
    for _ in range(10):
        chain.update(chain.learn({"values": seen}))
        evidence.append(dense_evidence(chain, seen))
    assert np.diff(evidence).min() > -1e-6
    measured = probes.log_evidence(chain, {"values": seen}) - start
    assert measured == pytest.approx(evidence[-1] - evidence[0], abs=1e-3)
    assert measured > 0.5
    assert all(getattr(chain.parameters, name) == getattr(first, name) for name in hold)


def test_em_recovers_each_components_parameters_across_gaps():
    random = np.random.default_rng(0)
    truth = np.array([[1.0, 2.0, 0.1], [-3.0, 0.5, 0.6]])
    x = [
        mean + signal.lfilter([np.sqrt(var * eta * (2 - eta))], [1, eta - 1], noise)
        for (mean, var, eta), noise in zip(truth, random.normal(size=(2, 16000)), strict=True)
    ]
    positions = np.flatnonzero(random.random(16000) < 0.5)
    seen = Gaussian(mean=random.normal(np.array(x)[:, positions], 0.2), variance=0.04)
    chain = GaussMarkovChain(positions)
    for _ in range(15):
        chain.update(chain.learn({"values": seen}))
    np.testing.assert_allclose(
        np.hstack([value for _, value in chain.parameters]), truth, rtol=0.12
    )


def test_unsorted_positions_are_refused():
    with pytest.raises(ConfigError, match="increasing"):
        GaussMarkovChain([3, 1, 2])
