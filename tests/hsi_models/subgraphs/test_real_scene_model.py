import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from hsi_models import synthetic
from hsi_models.experiments import datasets
from hsi_models.geometry.cones import nnls
from hsi_models.geometry.subspace import find_subspace
from hsi_models.inference.cluster_start import cluster_start
from hsi_models.scoring import score
from hsi_models.subgraphs import (
    Brightness,
    HeavyTails,
    HeldSpectra,
    KnownSpectra,
    VariableMixing,
    variability,
)
from hsi_models.subgraphs.likelihood import PixelLikelihood
from hsi_models.subgraphs.tails import Gamma
from turbograph import Gaussian
from turbograph.subgraphs.solving.sites import Sites, unpack
from turbograph.testing import check_subgraph

N, AXES, BANDS, PIXELS = 3, 2, 12, 150


@pytest.fixture
def problem():
    """A likelihood, and each pixel's full covariance over the bands for comparison."""
    rng = np.random.default_rng(0)
    endmembers, axes = rng.random((N, BANDS)), rng.normal(size=(AXES, BANDS))
    noise, loads = rng.uniform(0.01, 0.05, BANDS), rng.random((N, PIXELS))
    roots = 0.1 * rng.normal(size=(N, N + AXES, N + AXES))
    covariances = roots @ roots.transpose(0, 2, 1)
    spectra = endmembers.T @ loads + 0.2 * rng.normal(size=(BANDS, PIXELS))
    pixels = PixelLikelihood(spectra)
    pixels.project(endmembers, axes, noise)
    frame = pixels.frame.whitener @ pixels.frame.out_of

    def dense(covariances=covariances):
        return np.diag(noise) + np.einsum("nt,nab->tab", loads, frame.T @ covariances @ frame)

    return pixels, spectra, endmembers, covariances, loads, dense


def test_the_likelihood_is_that_of_the_full_covariance(problem):
    pixels, spectra, endmembers, covariances, loads, dense = problem
    precision, linear = pixels.given(covariances, loads)
    weighted = endmembers @ np.linalg.inv(dense())
    assert unpack(precision).transpose(2, 0, 1) == pytest.approx(weighted @ endmembers.T)
    assert linear == pytest.approx(np.einsum("tnm,mt->nt", weighted, spectra))


def test_the_sums_are_derivatives_of_the_evidence(problem):
    pixels, spectra, endmembers, covariances, loads, dense = problem
    sites = Sites(loads)
    sites.refine(*pixels.given(covariances, loads), Gaussian(mean=loads, variance=0.3), 1, 1.0)
    sums = pixels.sums(sites, loads, np.ones(PIXELS))

    def evidence(endmembers=endmembers, covariances=covariances):
        total = dense(covariances) + 0.3 * endmembers.T @ endmembers
        errors = (spectra - endmembers.T @ loads).T
        distance = np.einsum("ta,tab,tb->", errors, np.linalg.inv(total), errors)
        return -0.5 * (distance + np.linalg.slogdet(total)[1].sum())

    rng = np.random.default_rng(1)
    move = 1e-6 * rng.normal(size=sums.gradient.shape)
    step = move @ pixels.frame.out_of
    slope = (evidence(endmembers + step) - evidence(endmembers - step)) / 2
    assert np.sum(sums.gradient * move) == pytest.approx(slope, rel=1e-4)

    change = 1e-7 * rng.normal(size=covariances.shape)
    change += change.transpose(0, 2, 1)
    up, down = (evidence(covariances=covariances + sign * change) for sign in (1, -1))
    assert np.sum((sums.seen - sums.expected) * change) == pytest.approx(up - down, rel=1e-4)
    assert evidence(covariances=variability.update(covariances, sums.expected, sums.seen)) > up


@given(st.integers(1, 6), st.integers(0, 99))
def test_nnls_agrees_with_scipy(n, seed):
    rng = np.random.default_rng(seed)
    endmembers = rng.random((n, 15)) * np.geomspace(1, 0.1, n)[:, None]
    spectra = rng.normal(0.5, 0.6, (5, n)) @ endmembers + rng.normal(0, 0.02, (5, 15))
    expected = [optimize.nnls(endmembers.T, spectrum)[0] for spectrum in spectra]
    assert nnls(spectra, endmembers) == pytest.approx(np.array(expected), abs=1e-7)


def test_the_subspace_has_the_true_rank_and_noise():
    rng = np.random.default_rng(0)
    clean = synthetic.smooth_scene(5, np.inf, 0, bands=80).cube.reshape(-1, 80)
    deviation = 10 ** rng.uniform(-3, -1.7, 80)
    subspace = find_subspace(clean + deviation * rng.normal(size=clean.shape), 12)
    assert subspace.rank == 5
    assert np.sqrt(subspace.noise_variance) == pytest.approx(deviation, rel=0.12)


def test_outliers_do_not_capture_the_start():
    truth = synthetic.variable_scene(4, 30.0, 2, bands=80, outliers=0.02)
    assert score(truth, cluster_start(truth.cube.reshape(-1, 80), 4, seed=0)).sad < 2


@pytest.mark.parametrize(("spread", "expected"), [(0.2, 0.2), (0.0, 0.0)])
def test_brightness_is_learned_or_fades(spread, expected):
    rng = np.random.default_rng(0)
    seen = Gaussian(mean=rng.normal(1, np.hypot(spread, 0.02), 5000), variance=0.02**2)
    subgraph = Brightness(variance=0.01)
    for _ in range(15):
        subgraph.update(subgraph.learn({"values": seen}))
    assert np.sqrt(subgraph.parameters.variance) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(("degrees", "least", "most"), [(5, 4.3, 5.8), (1e9, 100, 2001)])
def test_the_tails_are_learned_or_fade(degrees, least, most):
    errors = stats.multivariate_t(np.zeros(8), df=degrees, seed=0).rvs(4000)
    seen = Gamma(count=4.0, energy=np.sum(errors**2, axis=1) / 2)
    assert least < HeavyTails().learn({"weights": seen})["degrees"] < most


def test_the_small_plugins_conform():
    rng = np.random.default_rng(0)
    seen = Gaussian(mean=rng.normal(1, 0.2, 50), variance=0.01)
    assert check_subgraph(Brightness(variance=0.01), {"values": seen})
    assert check_subgraph(HeavyTails(), {"weights": Gamma(count=4.0, energy=rng.gamma(4, size=50))})


def test_the_plugins_for_known_spectra_conform():
    mean = np.array([[0.1, np.nan, 0.3], [np.nan, np.nan, np.nan]])
    seen = Gaussian(mean=np.ones((2, 3)), variance=0.1)
    assert check_subgraph(KnownSpectra(mean, np.zeros((2, 3))), {"solver": seen, "prior": seen})
    assert check_subgraph(HeldSpectra(seen), {"values": seen})


def test_the_solver_conforms():
    truth = synthetic.variable_scene(3, 30.0, 0, shape=(12, 12), bands=30, outliers=0.0)
    spectra, amounts = truth.cube.reshape(-1, 30).T, truth.abundances.reshape(-1, 3).T
    solver = VariableMixing(spectra, 3, left_start=truth.endmembers, right_start=amounts)
    incoming = {
        "left": Gaussian(mean=truth.endmembers, variance=1e-4),
        "right": Gaussian(mean=amounts, variance=0.01),
        "brightness": Gaussian(mean=np.ones(144), variance=0.04),
        "weights": Gamma(count=3.0, energy=np.full(144, 4.0)),
    }
    assert "extrinsic right" in check_subgraph(solver, incoming, approximate=True)


@pytest.mark.parametrize("seed", [0, 3])
def test_a_mixed_cluster_does_not_trap_the_start(public_file, seed):
    public_file("end4.mat")
    truth = datasets.jasper_ridge()
    assert score(truth, cluster_start(truth.cube.reshape(-1, 198), 4, seed)).sad < 4
