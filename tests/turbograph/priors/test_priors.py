"""The built-in priors and their special functions, against scipy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from turbograph import Bernoulli, ConfigError, Gaussian, Prior
from turbograph.kernels import vector_math
from turbograph.priors import GaussianMixture, Laplace, NonNegativeGaussianMixture, SpikeSlab
from turbograph.subgraphs import Independent, SupportLink

MIXTURE = NonNegativeGaussianMixture(weights=[1, 3], locations=[-0.2, 0.7], scales=[0.3, 0.1])


def mixture_density(x):
    low, high = (
        stats.norm.pdf(x, m, s) / special.ndtr(m / s) for m, s in ((-0.2, 0.3), (0.7, 0.1))
    )
    return (0.25 * low + 0.75 * high) * (x >= 0)


def integrals(density, r, v):
    """Of 1, x and x**2 under density(x) N(x; r, v), on each side of zero."""
    x = np.stack([np.linspace(-8, -1e-12, 16001), np.linspace(0, 8, 16001)])
    f = density(x) * stats.norm.pdf(x, r, np.sqrt(v))
    return np.array([integrate.simpson(f * x**k, x=x).sum() for k in range(3)])


def assert_matches(posterior, mass, linear, square):
    wanted = (linear / mass, square / mass - (linear / mass) ** 2, np.log(mass))
    np.testing.assert_allclose(np.ravel(posterior), wanted, rtol=1e-5, atol=1e-8)


def test_vector_math():
    x = np.linspace(-299, 299, 997)
    np.testing.assert_allclose([vector_math.exp(each) for each in x], np.exp(x), rtol=1e-12)
    assert vector_math.exp(-1e9) == pytest.approx(np.exp(-300), rel=1e-9, abs=0)
    x = np.append(np.geomspace(1e-300, 1e300, 997), np.linspace(0.5, 2, 301))
    np.testing.assert_allclose([vector_math.log(each) for each in x], np.log(x), 1e-12, 1e-15)
    assert np.isnan([vector_math.exp(np.nan), vector_math.log(np.nan)]).all()
    x = np.append(0, np.geomspace(1e-3, 1e9, 500))
    w = np.array([vector_math.hazard_remainder(each) for each in x])
    hazard = np.sqrt(2 / np.pi) / special.erfcx(x / np.sqrt(2))
    np.testing.assert_allclose(x + 1 / (x + w), hazard, rtol=1e-11)
    np.testing.assert_allclose((w * x)[x > 1e6], 2, rtol=1e-9)


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (Gaussian(mean=0.4, variance=0.25), stats.norm(0.4, 0.5).pdf),
        (Laplace(scale=0.3), stats.laplace(0, 0.3).pdf),
        (
            GaussianMixture(weights=[1, 3], means=[-1, 1], variances=[0.04, 0.25]),
            lambda x: 0.25 * stats.norm.pdf(x, -1, 0.2) + 0.75 * stats.norm.pdf(x, 1, 0.5),
        ),
        (MIXTURE, mixture_density),
    ],
)
@given(r=st.floats(-1, 2), v=st.floats(0.02, 30))
def test_closed_forms_agree_with_simpsons_rule(prior, density, r, v):
    assert_matches(prior.posterior(np.array([r]), np.array([v])), *integrals(density, r, v))
    x = np.array([[0.1, 0.9]])
    np.testing.assert_allclose(np.exp(prior.log_density(x)), density(x))


@given(r=st.floats(-1, 2), v=st.floats(0.02, 30), log_odds=st.floats(-8, 8))
def test_spike_and_slab_and_the_link_agree_with_simpsons_rule(r, v, log_odds):
    slab, spike = integrals(mixture_density, r, v), stats.norm.pdf(0, r, np.sqrt(v))
    on = special.expit(log_odds)
    seen = Gaussian(mean=[[r]], variance=v)
    incoming = {"amplitude": seen, "support": Bernoulli(log_odds=[[log_odds]])}
    sent = SupportLink(slab=MIXTURE).infer(incoming)
    posterior = sent["amplitude"].posterior(seen.mean, seen.variance)
    assert_matches(posterior, *(on * slab + [(1 - on) * spike, 0, 0]))
    ratio = np.log(slab[0] / spike)
    assert sent["support"].log_odds.item() == pytest.approx(min(ratio, 40), abs=1e-5)
    presence = sent["amplitude"].presence(seen.mean, seen.variance)
    assert presence.item() == pytest.approx(special.expit(log_odds + ratio), abs=1e-5)


@pytest.mark.parametrize("log_odds", [-1e3, -30, 0, 30, 1e3])
def test_spike_and_slab_at_extremes(log_odds):
    r, v = np.meshgrid([-1e3, -1, 0, 3e-7, 0.7, 50], [1e-14, 1e-4, 1, 1e30])
    mean, variance, evidence = Prior.posterior(MIXTURE, r, v)
    on = evidence + special.log_expit(log_odds)
    off = stats.norm.logpdf(0, r, np.sqrt(v)) + special.log_expit(-log_odds)
    found = SpikeSlab(log_odds=log_odds, slab=MIXTURE).posterior(r, v)
    np.testing.assert_allclose(found.log_evidence, np.logaddexp(on, off), rtol=1e-9, atol=1e-6)
    share, rest = special.expit(on - off), special.expit(off - on)
    # Where both logarithms are near -1e14, their difference is rounding, but x is 0 either way.
    np.testing.assert_allclose(found.mean, share * mean, rtol=1e-5, atol=1e-13)
    wanted = share * (variance + rest * mean**2)
    np.testing.assert_allclose(found.variance, wanted, rtol=1e-4, atol=1e-26)


def test_the_links_em_recovers_each_components_slab():
    random = np.random.default_rng(0)
    locations, scales = np.array([[0.6], [0.1]]), np.array([[0.1], [0.3]])
    x = stats.truncnorm.rvs(
        -locations / scales, np.inf, locations, scales, (2, 8000), random_state=random
    )
    x *= random.random(x.shape) < 0.5
    incoming = {
        "amplitude": Gaussian(mean=x + random.normal(0, 0.01, x.shape), variance=1e-4),
        "support": Bernoulli.flat(x.shape),
    }
    link = SupportLink(slab=NonNegativeGaussianMixture(terms=1))
    for _ in range(15):
        link.update(link.learn(incoming))
    np.testing.assert_allclose(link.parameters.slab.locations, locations, atol=0.05)
    np.testing.assert_allclose(link.parameters.slab.scales, scales, rtol=0.06)


def test_em_recovers_a_gaussian_mixture_a_laplace_and_a_rate():
    random = np.random.default_rng(1)
    on, normal = random.random(4000) < 0.3, random.normal(size=4000)

    def fit(prior, x):
        r = x + random.normal(0, 0.1, x.shape)
        for _ in range(25):
            prior = prior.learn(r, np.full_like(r, 0.01))
        return prior

    mixture = fit(GaussianMixture(means=[1, -1]), np.where(on, 2 + 0.5 * normal, normal - 2))
    found = [mixture.weights, mixture.means, mixture.variances]
    np.testing.assert_allclose(found, [[0.3, 0.7], [2, -2], [0.25, 1]], rtol=0.1)
    laplace = fit(Laplace(), random.laplace(3.0, 0.4, 4000))
    np.testing.assert_allclose([laplace.location, laplace.scale], [3.0, 0.4], rtol=0.05)
    sparse = fit(SpikeSlab(), on * 2 * normal)
    found = [special.expit(sparse.log_odds), sparse.slab.variance]
    np.testing.assert_allclose(found, [[0.3], [4]], rtol=0.1)


@pytest.mark.parametrize(
    ("prior", "held"),
    [(MIXTURE, "locations"), (GaussianMixture(), "means"), (Gaussian(), "mean")],
)
def test_holding_a_field_of_a_closed_form_still_raises_the_evidence(prior, held):
    r, v = np.random.default_rng(2).normal(3.0, 0.1, (2, 50)), np.full((2, 50), 0.01)
    learned = prior.learn_except({held}, r, v)
    assert (getattr(learned, held) == getattr(prior, held)).all()
    assert (learned.posterior(r, v)[2].sum(axis=1) > prior.posterior(r, v)[2].sum(axis=1)).all()


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        ({"type": "Laplace", "scale": [1.0, 2.0]}, "do not suit 2 components"),
        ({"type": "Laplace", "scale": [[1.0], [2.0], [3.0]]}, "do not suit 2 components"),
        ({"type": "Laplace", "scale": -1}, "scale: must lie strictly between 0 and inf"),
        ({"type": "Gaussian", "variance": -1}, "negative variance"),
        ({"type": "GaussianMixture", "means": [1, 2, 3]}, "every term"),
        ({"type": "NonNegativeGaussianMixture", "terms": 2, "scales": [1]}, "list 2 terms"),
    ],
)
def test_bad_parameters_are_named(prior, words):
    seen = Gaussian.flat((2, 5))
    with pytest.raises(ConfigError, match=words):
        Independent(prior=prior).infer({"values": seen})
    with pytest.raises(ConfigError, match=words):
        SupportLink(slab=prior).infer({"amplitude": seen, "support": Bernoulli.flat((2, 5))})
