import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hsi_models import scoring, synthetic, unmix
from hsi_models.baselines import fcls, fsnmf
from hsi_models.experiments import datasets
from turbograph import Gaussian, Prior
from turbograph.compilation import compiled
from turbograph.distributions.messages import Posterior
from turbograph.foundation.errors import MessageError
from turbograph.kernels.bilinear_amp import sweep
from turbograph.priors import NonNegativeGaussianMixture, SpikeSlab
from turbograph.subgraphs import BilinearAMP, bilinear_amp
from turbograph.testing import check_subgraph

STANDARD = {"left": Gaussian(), "right": Gaussian()}


def solve(solver, priors, calls=100, learn=False):
    """The posterior means of both factors, read as a neighbour would read them."""
    for _ in range(calls):
        sent = solver.infer(priors)
        if learn:
            solver.update(solver.learn(priors))
        if solver.ready_to_stop():
            break
    return [priors[port].posterior(sent[port].mean, sent[port].variance).mean for port in sent]


def low_rank(noise, seen=1.0, shape=(40, 60), rank=3):
    rng = np.random.default_rng(12345)  # With the solver's seed, its start would be the truth.
    left, right = rng.normal(size=(rank, shape[0])), rng.normal(size=(rank, shape[1]))
    y = left.T @ right + noise * rng.normal(size=shape)
    return np.where(rng.random(shape) < seen, y, np.nan), left, right


@given(st.integers(1, 40), st.integers(1, 300), st.integers(1, 4), st.booleans())
def test_sweep_matches_the_dense_equations(rows, columns, rank, gaps):
    rng = np.random.default_rng(rows + columns)
    s, vs, a, va = (rng.random((rank, size)) for size in (rows, rows, columns, columns))
    y, psi = rng.normal(size=(columns, rows)), 10 ** rng.uniform(-9, 0, rows)
    missing = rng.random(y.shape) < 0.3 if gaps else np.zeros((1, rows), bool)
    before, after = rng.normal(size=(2, *y.shape)).astype(np.float32)
    factors = np.stack([s, vs]), np.stack([a, va])
    sums = sweep(compiled.read_only(y), missing, psi, *factors, before, 0.3, after)

    seen, z = ~missing, a.T @ s
    vbar = va.T @ s**2 + a.T**2 @ vs
    vp = vbar + va.T @ vs
    vu = seen / (vp + psi)
    u = (y - (z - before * vbar)) * vu
    misfit = seen * ((y - z) ** 2 / (psi + va.T @ vs) + np.log(psi + vp)) / 2
    np.testing.assert_allclose(sums.left, [a @ u, a**2 @ vu, va @ vu], atol=1e-9)
    np.testing.assert_allclose(sums.right, [s @ u.T, s**2 @ vu.T, vs @ vu.T], atol=1e-9)
    np.testing.assert_allclose(sums.rows, np.sum([u**2, vu, seen * (y - z) ** 2], axis=1))
    np.testing.assert_allclose(after, 0.7 * before + 0.3 * u, rtol=1e-6, atol=1e-6)
    assert sums.misfit == pytest.approx(misfit.sum())


def test_the_result_is_a_fixed_point_of_undamped_big_amp():
    y, *_ = low_rank(0.5, shape=(20, 30), rank=2)
    solver = BilinearAMP(y, 2, noise_variance=0.25, iterations=50)
    for _ in range(40):
        sent = solver.infer(STANDARD)
    (s, vs, _), (a, va, _) = (Gaussian().posterior(m.mean, m.variance) for m in sent.values())
    vu = 1 / (0.25 + s.T**2 @ va + vs.T @ (a**2 + va))
    u = (y - s.T @ a) / (0.25 + vs.T @ va)
    vr, vq = 1 / (s**2 @ vu), 1 / (a**2 @ vu.T)
    r, q = a * (1 - vr * (vs @ vu)) + vr * (s @ u), s * (1 - vq * (va @ vu.T)) + vq * (a @ u.T)
    np.testing.assert_allclose([sent["right"].mean, sent["right"].variance], [r, vr], atol=1e-3)
    np.testing.assert_allclose([sent["left"].mean, sent["left"].variance], [q, vq], atol=1e-3)


@pytest.mark.parametrize("column_sum", [None, 0.0, 2.0])
def test_a_known_left_factor_gives_the_dense_posterior_mean(column_sum):
    y, left, _ = low_rank(0.3, seen=0.7)
    y[:, 0] = np.nan
    left += 1.5 * left[0]  # Similar components, on which undamped AMP diverges.
    noise = np.linspace(0.05, 0.5, len(y))
    solver = BilinearAMP(y, 3, column_sum, noise_variance=noise, iterations=300)
    found, right = solve(
        solver, {"left": Gaussian(mean=left, variance=0.0), "right": Gaussian()}, 3
    )
    np.testing.assert_allclose(found, left)
    for column, answer in zip(y.T, right.T, strict=True):
        weighted = left * np.isfinite(column) / noise
        covariance = np.linalg.inv(weighted @ left.T + np.eye(3))
        mean = covariance @ weighted @ np.nan_to_num(column)
        if column_sum is not None:
            mean += covariance.sum(axis=1) * (column_sum - mean.sum()) / covariance.sum()
        np.testing.assert_allclose(answer, mean, atol=1e-3)


def test_known_components_stay_while_the_others_are_found():
    y, left, right = low_rank(0.01)
    known = np.array([[True], [True], [False]])
    prior = Gaussian(mean=known * left, variance=1.0 - known)
    found, maps = solve(BilinearAMP(y, 3), {**STANDARD, "left": prior}, learn=True)
    np.testing.assert_allclose(found[:2], left[:2])
    assert scoring.nmse(left.T @ right, found.T @ maps) < -50


@pytest.mark.parametrize("noise_given", [False, True])
@pytest.mark.parametrize("noise", [1e-2, 1e-4])
def test_completes_a_matrix_from_a_random_start(noise, noise_given):
    y, left, right = low_rank(noise, seen=0.5)
    y[0] = np.nan
    solver = BilinearAMP(y, 3, noise_variance=noise**2 if noise_given else None)
    found, maps = solve(solver, STANDARD, learn=not noise_given)
    assert solver.ready_to_stop()
    assert np.abs(found[:, 0]).max() < 1e-9
    assert scoring.rmse((left.T @ right)[1:], (found.T @ maps)[1:]) < noise


def test_momentum_does_not_carry_a_good_start_away():
    y, left, right = low_rank(0.01, seen=0.5)
    solver = BilinearAMP(y, 3, None, left, right, noise_variance=1e-4, momentum=0.95, max_step=1.0)
    costs = []
    for _ in range(20):
        solver.infer(STANDARD)
        costs.append(solver.diagnostics()["cost"])
    assert max(costs) < costs[0] + 1


def test_learns_the_noise_of_each_row():
    noise = np.geomspace(0.03, 0.3, 40)
    y, *_ = low_rank(noise[:, None], seen=0.8, shape=(40, 1000))
    solver = BilinearAMP(y, 3)
    solve(solver, STANDARD, learn=True)
    np.testing.assert_allclose(np.sqrt(solver.noise_variance), noise, rtol=0.15)


class Signs(Prior):
    """+-1, in plain NumPy."""

    def posterior(self, mean, variance):
        field = mean / variance
        log_normal = -0.5 * ((mean**2 + 1) / variance + np.log(2 * np.pi * variance))
        evidence = log_normal + np.logaddexp(field, -field) - np.log(2)
        return Posterior(np.tanh(field), 1 - np.tanh(field) ** 2, evidence)


@pytest.mark.parametrize("side", [0, 1])
def test_a_users_prior_works_on_either_side(side):
    rng = np.random.default_rng(12345)
    signs, weights = rng.choice([-1.0, 1.0], 50), rng.normal(size=50)
    y = np.outer(signs, weights) + 0.5 * rng.normal(size=(50, 50))
    priors = {**STANDARD, ("left", "right")[side]: Signs()}
    found = solve(BilinearAMP(y.T if side else y, 1), priors, learn=True)[side][0]
    np.testing.assert_allclose(found * found[0], signs * signs[0], atol=1e-6)


def test_a_broken_prior_is_named():
    y, *_ = low_rank(0.1)
    with pytest.raises(MessageError, match="prior"):
        BilinearAMP(y, 3).infer({**STANDARD, "left": Gaussian(mean=np.nan)})


def test_new_columns_are_mapped_in_two_calls_with_no_annealing():
    truth = synthetic.smooth_scene(4, 30.0, shape=(20, 20), bands=60, sparse=True)
    y, maps = truth.cube.reshape(400, 60), truth.abundances.reshape(400, 4)
    left, start = truth.endmembers - y.mean(), fcls(y, truth.endmembers)
    noise = np.var(y - maps @ truth.endmembers)
    solver = BilinearAMP(y.T - y.mean(), 4, 1.0, left, start.T, noise_variance=noise)
    slab = NonNegativeGaussianMixture(terms=3)
    priors = {"left": Gaussian(mean=left, variance=0.0), "right": SpikeSlab(slab=slab)}
    _, right = solve(solver, priors, calls=2)
    np.testing.assert_allclose(right.sum(axis=0), 1.0, atol=0.01)
    assert scoring.rmse(maps, right.T) < 1.1 * scoring.rmse(maps, start)


def test_a_stalled_run_is_quiet_but_not_ready(monkeypatch):
    y, left, right = low_rank(0.1)
    solver = BilinearAMP(y, 3, None, left, right, noise_variance=0.01)
    monkeypatch.setattr(bilinear_amp._State, "rise", lambda *states: np.nan)
    first, second = (solver.infer(STANDARD)["right"] for _ in range(2))
    assert second.change(first) == 0
    assert solver.diagnostics()["step"] < 1e-3
    assert not solver.ready_to_stop()


def test_a_runaway_stays_finite_and_is_not_ready():
    y, *_ = low_rank(1e-4)
    solver = BilinearAMP(y, 3, seed=1, noise_variance=1e-8, heating=0.0)
    assert all(np.isfinite(factor).all() for factor in solve(solver, STANDARD, calls=20))
    assert 1 < solver.diagnostics()["residual"] < 20
    assert not solver.ready_to_stop()


def test_tiny_steps_and_annealing_are_not_convergence():
    y, left, right = low_rank(0.1)
    crawling = BilinearAMP(y, 3, noise_variance=0.01, heating=0.0, max_step=0.01, iterations=1)
    solve(crawling, STANDARD, calls=5)
    assert not crawling.ready_to_stop()
    hot = BilinearAMP(y, 3, None, left, right, heating=100.0, cooling=0.999)
    solve(hot, STANDARD, calls=20)
    assert not hot.ready_to_stop()


def test_the_seed_decides_the_result_and_the_thread_count_does_not(monkeypatch):
    y, *_ = low_rank(0.1, shape=(100, 3000))

    def run(seed, threads):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        return solve(BilinearAMP(y, 3, seed=seed, iterations=3), STANDARD, calls=1)[0]

    np.testing.assert_array_equal(run(0, 1), run(0, 3))
    assert not np.allclose(run(0, 1), run(1, 1))


def test_keeps_the_subgraph_contract():
    # Under vague priors the factors could rotate to follow a probe, which would look like an echo.
    y, left, right = low_rank(0.3, rank=2)
    priors = {
        "left": Gaussian(mean=left, variance=0.01),
        "right": Gaussian(mean=right, variance=0.01),
    }
    solver = BilinearAMP(y, 2)
    assert "extrinsic left" in check_subgraph(solver, priors, approximate=True)


@pytest.mark.parametrize("snr", [15, 30])
def test_hut_amp_reaches_the_floor_on_the_strips(public_file, snr):
    public_file("synth_HSI_USGS_stripes.mat")
    truth = datasets.strips(snr)
    result = unmix(truth.cube, 5, config="hut-amp")
    score = scoring.score(truth, result.endmembers, result.abundances)
    assert result.converged
    assert score.nmse_s < score.floor + 1
    assert score.nmse_a < -60


def test_hut_amp_recovers_six_sparse_mixtures_in_any_units():
    truth = synthetic.sparse_scene(6, 1)
    result, scaled = (unmix(k * truth.cube, 10, config="hut-amp-iid") for k in (1, 1e4))
    assert scoring.score(truth, result.endmembers).nmse_s < -70
    np.testing.assert_allclose(scaled.endmembers, 1e4 * result.endmembers, rtol=1e-6)
    np.testing.assert_allclose(scaled.abundances, result.abundances, atol=1e-6)


@settings(max_examples=3)
@given(st.integers(2, 5), st.sampled_from([10, 40, 80]), st.booleans(), st.integers(0, 99))
def test_the_solver_never_fits_much_worse_than_its_start(n, snr, linear, seed):
    effect = 0.0 if linear else 0.2
    options = {"brightness": effect, "variability": effect / 4, "outliers": 0.0}
    cube = synthetic.variable_scene(n, snr, seed, shape=(12, 14), bands=30, **options).cube
    result = unmix(cube, n, config="hut-amp")
    y = cube.reshape(-1, 30)
    start = fsnmf(y, n)
    before = np.linalg.norm(y - fcls(y, start) @ start)
    after = result.history[-1]["mixing.residual"] * np.linalg.norm(y - y.mean())
    assert after < 1.5 * before
