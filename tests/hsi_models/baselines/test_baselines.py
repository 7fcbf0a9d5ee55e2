from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, lsq_linear, minimize

from hsi_models import InputError
from hsi_models.baselines import fcls, fsnmf, l12_nmf, mvsa, sunsal_tv, vca
from hsi_models.baselines.minimum_volume import _remix
from hsi_models.geometry.simplex import priced_fcls
from hsi_models.scoring import score
from hsi_models.synthetic import mineral_spectra, mix, smooth_scene, sparse_scene

seeds = st.integers(0, 10_000)


def least_cost_over_faces(pixel, endmembers, prices):
    """Solve every face of the simplex densely, and keep the best feasible answer."""
    best = np.inf
    for size in range(1, len(endmembers) + 1):
        for face in map(list, combinations(range(len(endmembers)), size)):
            rows = endmembers[face]
            system = np.block([[rows @ rows.T, np.ones((size, 1))], [np.ones(size), 0]])
            a = np.linalg.lstsq(system, [*(rows @ pixel - prices[face]), 1])[0][:-1]
            if a.min() >= 0 and abs(a.sum() - 1) < 1e-9:
                best = min(best, np.sum((pixel - a @ rows) ** 2) / 2 + prices[face] @ a)
    return best


@given(seeds, st.integers(1, 6), st.integers(1, 8), st.booleans(), st.sampled_from([0, 0.05]))
def test_fcls_equals_enumeration_even_with_dependent_endmembers(seed, n, bands, twin, price):
    rng = np.random.default_rng(seed)
    endmembers, prices = rng.random((n, bands)), price * rng.random((4, n))
    if twin:
        endmembers[-1] = endmembers[0]
    pixels = rng.normal(1 / n, 0.3, (4, n)) @ endmembers
    found = priced_fcls(pixels, endmembers, prices) if price else fcls(pixels, endmembers)
    assert found.min() >= 0
    np.testing.assert_allclose(found.sum(axis=1), 1, atol=1e-12)
    costs = np.sum((pixels - found @ endmembers) ** 2, axis=1) / 2 + (prices * found).sum(axis=1)
    best = [least_cost_over_faces(y, endmembers, p) for y, p in zip(pixels, prices, strict=True)]
    np.testing.assert_allclose(costs, best, atol=1e-10)


@pytest.mark.parametrize("units", [1e-8, 1, 1e8])
def test_fcls_recovers_noise_free_mixtures_in_any_units(units):
    truth = sparse_scene(4, 2, endmembers=units * mineral_spectra(12), snr=np.inf)
    np.testing.assert_allclose(fcls(truth.cube, truth.endmembers), truth.abundances, atol=1e-9)


@pytest.mark.parametrize("extract", [vca, fsnmf, mvsa])
@given(seeds, st.integers(2, 6), st.booleans())
def test_pure_pixels_are_found_without_noise(extract, seed, n, centred):
    endmembers = mineral_spectra(n, 30, seed)
    endmembers -= centred * endmembers.mean(axis=0)
    truth = sparse_scene(2, n, seed, endmembers=endmembers, pixels=40, snr=np.inf)
    assert score(truth, extract(truth.cube, n)).nmse_s < -90


@pytest.mark.parametrize("extract", [vca, fsnmf])
@pytest.mark.parametrize("rank", [0, 1, 2])
def test_too_many_materials_still_give_pixels_of_the_scene(extract, rank):
    pixels = np.tile(mineral_spectra(rank, 20), (9, 1)) if rank else np.zeros((9, 20))
    distances = np.linalg.norm(extract(pixels, 4)[:, None] - pixels, axis=-1)
    assert distances.min(axis=1).max() < 1e-9
    assert distances.min(axis=0).max() < 1e-9


@pytest.mark.parametrize("extract", [vca, fsnmf])
def test_projection_beats_any_noisy_pixel(extract):
    truth = mix(mineral_spectra(3), np.eye(3).repeat(200, axis=0), snr=15)
    assert score(truth, extract(truth.cube, 3)).nmse_s < -25


def test_vca_ignores_brightness_at_high_snr():
    truth = sparse_scene(3, 10, snr=np.inf)
    shaded = truth.cube * np.random.default_rng(1).uniform(0.2, 2, (115, 1))
    assert score(truth, vca(shaded, 10)).sad < 1e-4


def test_mvsa_needs_no_pure_pixel():
    truth = sparse_scene(5, 0)
    assert score(truth, mvsa(truth.cube, 10)).nmse_s < -65
    assert score(truth, vca(truth.cube, 10)).nmse_s > -25


def test_mvsa_holds_every_pixel_until_softened():
    truth = smooth_scene(3, 20, shape=(20, 20), bands=40)
    pixels = truth.cube.reshape(-1, 40)
    hard = mvsa(pixels, 3, soft=False)
    inside = np.linalg.lstsq((hard[1:] - hard[0]).T, (pixels - hard[0]).T)[0]
    assert min(inside.min(), (1 - inside.sum(axis=0)).min()) == pytest.approx(0, abs=1e-6)
    assert score(truth, mvsa(pixels, 3)).nmse_s < score(truth, hard).nmse_s - 1


def test_mvsa_step_equals_a_general_solver():
    abundances = 1.2 * np.random.default_rng(0).dirichlet(np.ones(3), 12) - 0.2 / 3
    weights = np.array([0.3, 1.0, 30.0])
    prices, target = weights.repeat(12), 2 * np.eye(3).ravel()
    solved = minimize(
        lambda x: np.sum((x[:9] - target) ** 2) / 2 + prices @ x[9:],
        np.r_[target / 2, np.ones(36)],
        jac=lambda x: np.r_[x[:9] - target, prices],
        method="SLSQP",
        bounds=[(None, None)] * 9 + [(0, None)] * 36,
        constraints=[
            LinearConstraint(np.hstack([np.kron(np.eye(3), abundances), np.eye(36)]), lb=0),
            LinearConstraint(np.hstack([np.tile(np.eye(3), 3), np.zeros((3, 36))]), 1, 1),
        ],
        tol=1e-12,
    )
    np.testing.assert_allclose(_remix(abundances, weights).ravel(), solved.x[:9], atol=1e-5)


@pytest.mark.parametrize("shape", [(3, 4), (1, 6), (5, 1)])
def test_sunsal_tv_equals_a_dense_solve_of_its_dual(shape):
    truth = smooth_scene(2, 10, shape=shape, bands=8)
    endmembers, count = truth.endmembers, shape[0] * shape[1]
    images = np.eye(count).reshape(*shape, count)
    edges = np.vstack([np.diff(images, axis=axis).reshape(-1, count) for axis in (0, 1)])
    # a = G⁻¹(b - Kᵀp), where p minimises |b - Kᵀp| in the metric G⁻¹, within a box.
    operator = np.kron(np.vstack([np.eye(count), edges]), np.eye(2))
    whiten = np.kron(np.eye(count), np.linalg.inv(np.linalg.cholesky(endmembers @ endmembers.T)))
    b = (truth.cube @ endmembers.T).ravel()
    sizes = [2 * count, 2 * len(edges)]
    box = np.repeat([-np.inf, -0.01], sizes), np.repeat([0.02, 0.01], sizes)
    dual = lsq_linear(whiten @ operator.T, whiten @ b, box, method="bvls", tol=1e-14).x
    expected = whiten.T @ whiten @ (b - operator.T @ dual)
    found = sunsal_tv(truth.cube, endmembers, smoothness=0.01, sparsity=0.02, tolerance=1e-9)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-6)


def test_l12_nmf_stops_where_its_cost_is_stationary():
    pixels = sparse_scene(2, 1, endmembers=mineral_spectra(3, 20), pixels=40, snr=40).cube
    pixels /= pixels.max()
    s, a = l12_nmf(pixels, 3, sparsity=0.01, fade=1, iterations=1500)
    residual = a @ s - pixels
    np.testing.assert_allclose(np.minimum(s, a.T @ residual), 0, atol=1e-6)
    gradient = residual @ s.T + 0.01 / 2 / np.sqrt(a + 1e-3)
    excess = gradient - gradient.min(axis=1, keepdims=True)
    np.testing.assert_allclose(a * excess, 0, atol=1e-6)


def test_l12_nmf_recovers_what_the_paper_says_it_does_in_any_units():
    truth = sparse_scene(2, 1)
    endmembers, abundances = l12_nmf(1e4 * truth.cube, 10)
    errors = score(truth, endmembers / 1e4, abundances)
    assert max(errors.nmse_s, errors.nmse_a) < -40


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: vca(np.ones((3, 9)), 4), "do not fit"),
        (lambda: fsnmf(np.ones((4, 4, 4)), 2), "reshape"),
        (lambda: l12_nmf(np.full((4, 4), np.nan), 2), "NaN"),
        (lambda: l12_nmf(np.eye(4), 2, fade=0), "fade"),
        (lambda: mvsa(np.ones((9, 9)), 3), "no simplex"),
        (lambda: fcls(np.ones((4, 5)), np.ones((2, 6))), "same bands"),
        (lambda: sunsal_tv(np.eye(4), np.eye(4), smoothness=1), "grid"),
        (lambda: sunsal_tv(np.ones((2, 2, 4)), np.eye(4), smoothness=-1), "negative"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
