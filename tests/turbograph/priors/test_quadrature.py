"""A prior that gives only its log-density: its posterior and its learning."""

import gc
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, special, stats

from turbograph import (
    Bernoulli,
    ConfigError,
    Gaussian,
    Positive,
    Prior,
    Probability,
    Real,
    quadrature,
)
from turbograph.priors import GaussianMixture, Laplace, NonNegativeGaussianMixture, SpikeSlab
from turbograph.subgraphs import Independent, SupportLink

MEANS, VARIANCES = np.meshgrid(
    [-1e3, -5, -1, -1e-3, 0, 1e-7, 0.01, 0.3, 0.9, 1, 2, 50],
    10.0 ** np.array([-14, -10, -6, -3, -1, 0, 2, 8, 30]),
)


# None of these densities is normalised.
class Beta(Prior):
    support = (0.0, 1.0)
    a: Positive = 0.5
    b: Positive = 2.0

    def log_density(self, x):
        return (self.a - 1) * np.log(x) + (self.b - 1) * np.log1p(-x)


class Gamma(Prior):
    support = (0.0, np.inf)
    k: Positive = 0.3
    scale: Positive | None = 2.0

    def log_density(self, x):
        return (self.k - 1) * np.log(x) - x / self.scale


class Normal(Prior):
    centre: Real = 0.0
    spread: Positive = 1.0

    def log_density(self, x):
        return -0.5 * (x - self.centre) ** 2 / self.spread


class TwoBumps(Prior):
    share: Probability = 0.5

    def log_density(self, x):
        return np.logaddexp(
            np.log(self.share) - 50 * (x - 1) ** 2, np.log1p(-self.share) - 50 * (x + 1) ** 2
        )


def prior_with(log_density, bounds=(-np.inf, np.inf)):
    class Custom(Prior):
        support = bounds

        def log_density(self, x):
            return log_density(x)

    return Custom()


def assert_same(found, wanted, tolerance=1e-5):
    assert np.max(np.abs(found[0] - wanted[0]) / np.sqrt(wanted[1])) < tolerance
    np.testing.assert_allclose(found[1] / wanted[1], 1, rtol=tolerance)
    np.testing.assert_allclose(found[2], wanted[2], rtol=1e-9, atol=tolerance)


@pytest.mark.parametrize(("centre", "spread"), [(0, 1), (3.7, 1e-8), (1e4, 1e4)])
def test_a_normal_density_gives_the_conjugate_posterior(centre, spread):
    found = Normal(centre=centre, spread=spread).posterior(MEANS, VARIANCES)
    wanted = Gaussian(mean=centre, variance=spread).posterior(MEANS, VARIANCES)
    # Where the two are millions of deviations apart, the log-density itself has few digits left.
    precise = wanted.log_evidence > -1e9
    assert_same(np.array(found)[:, precise], np.array(wanted)[:, precise])
    assert_same(found, wanted, 0.05)


def test_a_little_mass_beyond_the_first_window_counts_towards_a_tiny_variance():
    prior = GaussianMixture(weights=[1, 1], means=[0, 8.5], variances=[1e-14, 1e-2])
    assert_same(Prior.posterior(prior, 0.0, 1.0), prior.posterior(0.0, 1.0))


def test_a_narrow_prior_and_a_narrow_message_that_disagree_meet_between():
    mean = Normal(spread=1e-20).posterior(np.array([-1e3, 1.0]), 1e-14).mean
    np.testing.assert_allclose(mean, [-1e-3, 1e-6], rtol=1e-3)


@pytest.mark.parametrize(
    "prior",
    [
        Laplace(location=0.3, scale=0.5),
        Laplace(scale=1e-4),
        GaussianMixture(weights=[1, 2, 3], means=[-4, 0.37, 9], variances=[1, 1e-8, 1e-2]),
        NonNegativeGaussianMixture(),
        NonNegativeGaussianMixture(
            weights=[0.3, 0.3, 0.4], locations=[-1, 0.37, 1], scales=[0.3, 1e-3, 1e-2]
        ),
    ],
)
def test_quadrature_and_closed_forms_agree_at_extremes(prior):
    assert_same(Prior.posterior(prior, MEANS, VARIANCES), prior.posterior(MEANS, VARIANCES), 1e-4)


@given(st.floats(0.05, 9), st.floats(0.05, 9), st.floats(-0.5, 1.5), st.floats(-2.5, 2))
def test_beta_agrees_with_quadpack(a, b, r, log_v):
    v = 10**log_v
    near = np.clip(r, 0, 1)

    def moment(f):
        def weighted(x):
            return f(x) * np.exp(((near - r) ** 2 - (x - r) ** 2) / (2 * v))

        return integrate.quad(weighted, 0, 1, weight="alg", wvar=(a - 1, b - 1), epsabs=0)[0]

    mass = moment(lambda x: 1)
    mean = moment(lambda x: x) / mass
    evidence = np.log(mass) - special.betaln(a, b) + stats.norm.logpdf(near, r, np.sqrt(v))
    wanted = (mean, moment(lambda x: (x - mean) ** 2) / mass, evidence)
    assert_same(Beta(a=a, b=b).posterior(r, v), wanted, 1e-4)


@pytest.mark.parametrize(
    ("prior", "reference"),
    [
        (Beta(a=0.05, b=0.1), stats.beta(0.05, 0.1)),
        (Gamma(), stats.gamma(0.3, scale=2)),
        (Gamma(k=400, scale=1e3), stats.gamma(400, scale=1e3)),
        (prior_with(lambda x: -2 * np.log1p(x * x / 3)), stats.t(3)),
        (prior_with(lambda x: -np.log(x) - np.log(x) ** 2 / 2, (0, np.inf)), stats.lognorm(1)),
        (prior_with(lambda x: -np.abs(x - 123.4) / 1e-3), stats.laplace(123.4, 1e-3)),
        (prior_with(lambda x: -np.log(np.abs(x)) / 2 - np.abs(x)), stats.dgamma(0.5)),
        (prior_with(lambda x: np.where(np.abs(x - 2) < 1, 0, -np.inf)), stats.uniform(1, 2)),
        (prior_with(lambda x: 0.0 * x, (2, 5)), stats.uniform(2, 3)),
    ],
)
def test_a_flat_message_gives_the_priors_own_moments(prior, reference):
    wanted = (reference.mean(), reference.var(), -0.5 * np.log(2 * np.pi * 1e30))
    assert_same(prior.posterior(0.0, 1e30), wanted, 1e-4)
    assert np.isfinite(prior.posterior(MEANS, VARIANCES)).all()


def test_far_outside_the_support_the_posterior_is_a_gamma_at_the_edge():
    mean, variance, _ = Beta().posterior(np.array([-1.0, 2.0]), 1e-10)
    np.testing.assert_allclose([mean[0], 1 - mean[1]], [0.5e-10, 2e-10], rtol=1e-4)
    np.testing.assert_allclose(variance, [0.5e-20, 2e-20], rtol=1e-4)


@pytest.mark.parametrize("shape", [(3, 1), (3, 400), (1, 400)])
def test_parameters_can_differ_by_component_or_by_entry(shape):
    random = np.random.default_rng(0)
    centre, spread = random.normal(size=shape), random.uniform(0.1, 2, shape)
    r = random.normal(size=(3, 400))
    found = Normal(centre=centre, spread=spread).posterior(r, 0.3)
    assert_same(found, Gaussian(mean=centre, variance=spread).posterior(r, 0.3))


def test_a_bad_message_spoils_only_its_own_entry_and_a_known_value_is_kept():
    mean = Beta().posterior(np.array([np.nan, 0.3, 0.3, 0.3]), np.array([1, -1, 0, 0])).mean
    np.testing.assert_allclose(mean, [np.nan, np.nan, 0.3, 0.3])


def test_memory_is_bounded_and_surveys_die_with_their_priors():
    gc.collect()
    prior, r, surveys = Beta(), np.linspace(0, 1, 20_000), len(quadrature._surveys)
    tracemalloc.start()
    prior.posterior(r, 1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6e6  # One array of all the nodes would be more.
    assert pickle.loads(pickle.dumps(prior)) == prior
    del prior
    assert len(quadrature._surveys) == surveys


@pytest.mark.parametrize(
    ("prior", "words"),
    [
        (prior_with(lambda x: 0.0 * x), "infinite mass"),
        (prior_with(lambda x: -np.log(x), (0, 1)), "pole of infinite mass"),
        (prior_with(lambda x: np.nan * x), "zero or NaN everywhere"),
        (prior_with(lambda x: -x, (1, 0)), "support must be"),
    ],
)
def test_what_is_not_a_distribution_is_refused(prior, words):
    with pytest.raises(ConfigError, match=words):
        prior.posterior(0.5, 1.0)


def climb(prior, r, v, steps, weights=1.0):
    evidence = []
    for _ in range(steps):
        evidence.append((weights * prior.posterior(r, v).log_evidence).sum(axis=-1))
        prior = prior.learn(r, v, np.broadcast_to(weights, r.shape))
    assert np.diff(evidence, axis=0).min() >= 0
    return prior


def test_learning_finds_each_components_likeliest_parameters_from_far_away():
    random = np.random.default_rng(1)
    r = random.normal([[300.0], [-2.0]], [[5.0], [0.5]], (2, 60))
    learned = climb(Normal(), r, 0.01, 13)
    np.testing.assert_allclose(learned.centre[:, 0], r.mean(axis=1), atol=1e-2)
    np.testing.assert_allclose(learned.spread[:, 0], r.var(axis=1) - 0.01, rtol=1e-2)


def test_learning_matches_scipys_fit_and_ignores_samples_without_weight():
    x = np.random.default_rng(2).gamma(0.7, 3.0, 200)
    learned = climb(Gamma(k=3), np.append(x, [90.0] * 20), 1e-14, 10, np.arange(220) < 200)
    k, _, scale = stats.gamma.fit(x, floc=0)
    np.testing.assert_allclose([learned.k, learned.scale], [k, scale], rtol=1e-2)


def test_a_probability_is_learned():
    r = np.where(np.arange(100) < 20, 1.0, -1.0)
    assert climb(TwoBumps(), r, 0.01, 6).share == pytest.approx(0.2, abs=1e-3)


def test_flat_messages_teach_nothing():
    assert Beta().learn(np.zeros((2, 50)), np.full((2, 50), 1e30)) == Beta()


@pytest.mark.parametrize(
    ("subgraph", "field"),
    [
        (SupportLink(slab=Normal(centre=0.5), hold=["slab.centre"]), lambda p: p.slab),
        (Independent(prior=Normal(centre=0.5), hold="prior.centre"), lambda p: p.prior),
        (
            Independent(
                prior=SpikeSlab(log_odds=40, slab=Normal(centre=0.5)),
                hold=["prior.slab.centre", "prior.log_odds"],
            ),
            lambda p: p.prior.slab,
        ),
    ],
)
def test_the_other_parameters_are_fitted_given_the_held_one(subgraph, field):
    seen = Gaussian(mean=np.random.default_rng(3).normal(3.0, 1.0, (1, 60)), variance=1e-6)
    incoming = {"amplitude": seen, "values": seen, "support": Bernoulli.flat(seen.shape)}
    for _ in range(8):
        subgraph.update(subgraph.learn(incoming))
    prior = field(subgraph.parameters)
    assert prior.centre == 0.5
    assert prior.spread == pytest.approx(np.mean((seen.mean - 0.5) ** 2), rel=1e-2)
