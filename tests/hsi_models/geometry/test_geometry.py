import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from hsi_models import synthetic
from hsi_models.geometry.cones import nnls
from hsi_models.geometry.enclosing import enclosing_simplex
from hsi_models.geometry.frame import SecondMoment
from hsi_models.geometry.subspace import find_subspace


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


def test_variability_is_measured_beyond_the_mixing_directions_and_assumed_along_them():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(40, 4)))[0].T
    spectra = (rng.normal(size=(5000, 4)) * [1.0, 2.0, 0.3, 0.1] + [50, 0, 0, 0]) @ axes
    seen = SecondMoment.of(spectra + 0.01 * rng.normal(size=spectra.shape), 2, 10, 0.3).project(
        2, 10, 0.5
    )
    assert seen.frame.spreads == pytest.approx([900, 450, 450, 100], rel=0.12)
    assert seen.mixing_spread(2) == pytest.approx(450, rel=0.12)


@pytest.mark.parametrize("planar", [True, False])
def test_the_enclosing_simplex_needs_no_pure_pixel(planar):
    rng = np.random.default_rng(0)
    vertices = rng.random((4, 4)) + np.eye(4)
    fractions = synthetic.sparse_abundances(4000, 4, sparsity=3, purity=0, seed=rng)
    points = fractions[fractions.max(axis=1) < 0.6] @ vertices
    points *= 1.0 if planar else rng.uniform(0.9, 1.1, (len(points), 1))
    start = 0.5 * (vertices + vertices.mean(axis=0))
    found = enclosing_simplex(points, start, 1e-10 * np.eye(4), planar=planar)
    assert found == pytest.approx(vertices, abs=0.005 if planar else 0.05)


def test_descent_finds_what_bounded_least_squares_does():
    from scipy.optimize import lsq_linear

    from hsi_models.geometry.descent import descend

    for rng in map(np.random.default_rng, range(10)):
        matrix, target = rng.normal(size=(12, 6)), rng.normal(size=12)

        def loss(x, matrix=matrix, target=target):
            error = matrix @ x - target
            return error @ error, 2 * matrix.T @ error

        for bounds in ((-np.inf, np.inf), (-0.1, 0.3)):
            expected = lsq_linear(matrix, target, bounds, method="bvls").x
            np.testing.assert_allclose(descend(loss, 6, 60, 1e-14, bounds), expected, atol=1e-4)
