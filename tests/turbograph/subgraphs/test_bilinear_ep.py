import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from turbograph import ConfigError, Engine, Gaussian, Graph, Schedule, load_config
from turbograph.compilation.compiled import serial
from turbograph.priors import NonNegativeGaussianMixture, SpikeSlab
from turbograph.subgraphs import BilinearEP, IndependentGaussian
from turbograph.subgraphs.solving.remix import NewtonSteps, better_facets
from turbograph.subgraphs.solving.sites import Sites, outer, pack, row_sums, unpack

SPARSE = SpikeSlab(slab=NonNegativeGaussianMixture(weights=[1], locations=[0.3], scales=[0.4]))


def dense_posterior(precision, linear, total=None):
    covariance = np.linalg.inv(precision)
    mean = covariance @ linear
    if total is not None:
        column = covariance.sum(axis=1)
        mean = mean + column * (total - mean.sum()) / column.sum()
        covariance = covariance - np.outer(column, column) / column.sum()
    return mean, covariance


@given(st.integers(1, 7), st.integers(1, 300), st.booleans(), st.integers(0, 99))
def test_sites_are_exact_for_gaussian_priors(n, problems, constrained, seed):
    rng = np.random.default_rng(seed)
    total = 1.0 if constrained and n > 1 else None
    roots = rng.normal(size=(problems, n, n + 2))
    precision, linear = roots @ roots.transpose(0, 2, 1), rng.normal(size=(n, problems))
    prior = Gaussian(mean=rng.normal(size=linear.shape), variance=rng.uniform(0.2, 2, linear.shape))
    sites = Sites(prior.mean, total)
    sites.refine(pack(precision.transpose(1, 2, 0)), linear, prior, 1, 1.0)
    for t in {0, problems - 1}:
        tau = 1 / prior.variance[:, t]
        nu = tau * prior.mean[:, t]
        mean, covariance = dense_posterior(precision[t] + np.diag(tau), linear[:, t] + nu, total)
        assert sites.mean[:, t] == pytest.approx(mean, abs=1e-8)
        assert unpack(sites.covariance)[..., t] == pytest.approx(covariance, abs=1e-8)
        tau[0] = nu[0] = 0
        mean, covariance = dense_posterior(precision[t] + np.diag(tau), linear[:, t] + nu, total)
        assert sites.cavity.mean[0, t] == pytest.approx(mean[0], abs=1e-7)
        assert sites.cavity.variance[0, t] == pytest.approx(covariance[0, 0], rel=1e-7)


def test_sites_approach_quadrature_on_the_simplex():
    rng = np.random.default_rng(0)
    spectra = (rng.random((3, 8)) + 1) / 0.1
    seen = spectra.T @ rng.dirichlet(np.ones(3) / 2, 30).T + rng.normal(size=(8, 30))
    prior = NonNegativeGaussianMixture(weights=[1], locations=[0.0], scales=[0.7])
    sites = Sites(np.full((3, 30), 1 / 3), total=1.0)
    sites.refine(pack(spectra @ spectra.T)[:, None], spectra @ seen, prior, 30, 0.7)

    a, b = (axis.ravel() for axis in np.meshgrid(*2 * [(np.arange(400) + 1 / 3) / 400]))
    grid = np.array([a, b, 1 - a - b])[:, a + b < 1]
    fitted = grid.T @ spectra
    log_weight = fitted @ seen - 0.5 * (np.sum(fitted**2, 1) + np.sum(grid**2, 0) / 0.49)[:, None]
    weight = np.exp(log_weight - log_weight.max(axis=0))
    assert sites.mean == pytest.approx(grid @ weight / weight.sum(axis=0), abs=0.01)


def test_sites_stay_near_the_simplex_when_the_likelihood_is_singular():
    rng = np.random.default_rng(1)
    spectra = rng.dirichlet(np.ones(3), 8) @ rng.random((3, 20)) * 1e6
    truth = rng.dirichlet(np.ones(8), 500).T
    sites = Sites(truth, total=1.0)
    gram = spectra @ spectra.T
    sites.refine(pack(gram)[:, None], gram @ truth, SPARSE, 40, 0.7)
    assert np.abs(sites.mean).max() < 2
    assert sites.cavity.fault() is None


def test_packed_helpers():
    x = np.random.default_rng(0).normal(size=(4, 5))
    full = np.einsum("it,jt->ijt", x, x)
    assert np.array_equal(unpack(outer(x)), full)
    assert row_sums(pack(full)) == pytest.approx(full.sum(axis=1))


def test_newton_steps_tend_to_the_solution_of_the_observed_information():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6))
    observed, missing = np.eye(6), root @ root.T
    gradient, free = rng.normal(size=(3, 2)), np.array([True, False, True])
    information = [(observed + missing).reshape(3, 2, 3, 2), missing.reshape(3, 2, 3, 2)]
    steps, move = NewtonSteps(), np.zeros((3, 2))
    for _ in range(15):
        move = steps.step(gradient, *information, move, free, columns=10_000)
    assert move == pytest.approx(gradient * free[:, None], abs=0.03)


def test_a_wrong_facet_is_replaced_by_the_one_that_holds_the_zeros():
    rng = np.random.default_rng(0)
    truth = rng.dirichlet(np.ones(4), 100).T
    truth[np.arange(48) % 4, np.arange(48)] = 0
    truth /= truth.sum(axis=0)
    tilt = np.eye(4)
    tilt[0, 1:] = [0.02, 0.05, 0.01]
    tilt *= np.linalg.solve(tilt.T, np.ones(4))[:, None]
    arguments = np.full((4, 1), 1e-10), SPARSE, np.ones(4, bool), rng
    assert better_facets(tilt @ truth, *arguments) @ tilt == pytest.approx(np.eye(4), abs=1e-3)
    assert better_facets(truth, *arguments) is None


def complete(observations, rank):
    parts = {"solver": BilinearEP(observations=observations, rank=rank)}
    parts |= {side: IndependentGaussian() for side in ("left", "right")}
    graph = Graph(parts, [(f"solver.{side}", f"{side}.values") for side in ("left", "right")])
    schedule = Schedule(steps=("left", "right", "solver"), max_iterations=60)
    Engine(graph, schedule, {"left.values": "flat", "right.values": "flat"}).run()
    return parts["solver"]


def test_completes_a_matrix_and_learns_the_noise_of_each_row():
    rng = np.random.default_rng(0)
    clean = rng.normal(size=(30, 3)) @ rng.normal(size=(3, 1500))
    deviation = np.geomspace(0.03, 0.15, 30)
    hidden = rng.random(clean.shape) < 0.3
    seen = np.where(hidden, np.nan, clean + deviation[:, None] * rng.normal(size=clean.shape))
    solver = complete(seen, 3)
    assert np.std((solver.left.mean.T @ solver.right.mean - clean)[hidden]) < 0.04
    assert np.sqrt(solver.noise_variance) == pytest.approx(deviation, rel=0.15)


def test_the_result_does_not_depend_on_the_threads():
    rng = np.random.default_rng(0)
    seen = rng.normal(size=(8, 3)) @ rng.normal(size=(3, 15_000)) + rng.normal(size=(8, 15_000))
    with serial():
        alone = complete(seen, 3).left.mean
    assert np.array_equal(complete(seen, 3).left.mean, alone)


def test_a_missing_input_is_named():
    with pytest.raises(ConfigError, match="needs the input 'observations'"):
        load_config("hut-ep").build(rank=3)
