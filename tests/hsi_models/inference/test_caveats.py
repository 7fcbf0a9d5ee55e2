"""Every part of a scene is explained, or the result says that it is not."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import nnls
from scipy.signal import savgol_filter

from hsi_models import load_result, synthetic, unmix
from hsi_models.geometry.cones import Cones, distinctness
from hsi_models.inference.settings import load_settings
from hsi_models.inference.uncertainty.regions import unexplained
from hsi_models.inference.uncertainty.rivals import Rival, rival_variance
from hsi_models.scenes.samples import Samples
from hsi_models.scoring import coverage, matched_rmse

RULES = load_settings("default").application.caveats


def scene(n=3, seed=0, snr=40.0, shape=(24, 26)):
    return synthetic.smooth_scene(n, snr, seed, shape=shape, bands=40, sparse=True)


def with_river(rows):
    """Three materials, and water a hundred times darker, with a shape of its own."""
    truth = scene()
    cube, noise = truth.cube.copy(), np.random.default_rng(1).normal(size=truth.cube[:rows].shape)
    cube[:rows] = np.linspace(0.008, 0.001, 40) + 0.002 * noise
    return truth, cube


def said(result, words):
    return any(words in caveat for caveat in result.caveats)


def test_a_good_result_has_no_caveat_and_no_residual():
    result = unmix(scene().cube)
    assert (len(result.names), result.caveats) == (3, ())
    assert np.quantile(result.residual, 0.99) < 0.02
    assert not result.background.any()


@pytest.mark.parametrize("tiled", [False, True])
def test_an_empty_slide_is_background_and_costs_the_sample_nothing(tiled):
    truth = scene()
    cube = truth.cube.copy()
    cube[:10] = np.random.default_rng(0).normal(0.0, 0.005, cube[:10].shape)
    result, masked = unmix(cube, 3, tiled=tiled), unmix(cube[10:], 3)
    assert result.background[:10].all()
    assert not result.background[10:].any()
    assert matched_rmse(masked.abundances, np.asarray(result.abundances[10:]))[0] < 0.005
    assert np.median(result.abundance_std[10:]) < 1.5 * np.median(masked.abundance_std)
    assert result.caveats == ()
    assert any(text.startswith("42% of the pixels are background") for text in result.warnings)


@pytest.mark.parametrize("rows", [1, 5])
def test_a_river_is_a_material_when_the_number_is_free(rows):
    _, cube = with_river(rows)
    result = unmix(cube)
    water = result.endmembers.mean(axis=1).argmin()
    assert len(result.names) == 4
    assert result.abundances[:rows, :, water].mean() > 0.9
    assert result.abundances[rows:, :, water].mean() < 0.05


def test_a_river_is_background_when_there_is_no_room_for_it():
    truth, cube = with_river(5)
    result = unmix(cube, 3)
    assert result.background.sum() == result.background[:5].sum() == 5 * 26
    assert matched_rmse(truth.abundances[5:], result.abundances[5:])[0] < 0.02
    assert said(result, "ask for 4 materials")


def test_a_config_can_do_without_background():
    config = {"extends": "default", "application": {"background": {"brightness": 0.0}}}
    assert not unmix(with_river(5)[1], 3, config).background.any()


def test_three_pure_samples_that_agree_are_no_outliers(public_file):
    stored = np.load(public_file("scenes/clays-nau1.npz"))
    pure = stored["abundances"][:, 1] == 1.0
    result = unmix(stored["cube"], 3)
    assert pure.sum() == 3
    assert result.abundances[pure].max(axis=1).min() > 0.95
    assert result.misfit[pure].max() < 2.0
    assert said(result, "intimate")


def test_the_residual_is_large_where_the_misfit_has_adapted(tmp_path):
    spectra = np.exp(-(((np.arange(40) - np.c_[[8, 20, 32]]) / 6.0) ** 2)) + 0.1
    rng = np.random.default_rng(0)
    fractions = np.dstack([rng.dirichlet([0.3, 0.3], (24, 26)), np.zeros((24, 26))])
    fractions[4:10, 12:22] = (0.3, 0.3, 0.4)
    cube = fractions @ spectra + rng.normal(0.0, 0.003, (24, 26, 40))
    result = unmix(cube, 2)
    fit = result.amounts @ result.endmembers
    floor = 0.09 * np.mean(np.sum(cube**2, axis=-1))
    direct = np.sqrt(np.sum((cube - fit) ** 2, axis=-1) / (np.sum(cube**2, axis=-1) + floor))
    np.testing.assert_allclose(result.residual[4:10, 12:22], direct[4:10, 12:22], rtol=0.02)
    assert "rows 4 to 9 and columns 12 to 21" in result.caveats[0]
    stored = load_result(result.save(tmp_path / "out"))
    assert stored.caveats == result.caveats
    assert result.apply(cube[12:]).caveats == result.caveats[1:]


def test_tiles_give_the_same_residual():
    cube = synthetic.variable_scene(3, 35.0, 0, shape=(24, 26), bands=40).cube
    whole, tiled = (unmix(cube, 3, tiled=tiled).residual for tiled in (False, True))
    assert np.median(whole) > 0.01
    np.testing.assert_allclose(tiled, whole, atol=0.005)


def test_scattered_outliers_are_no_region_and_samples_are_named():
    residual = np.full((30, 30), 0.01)
    residual[::3, ::3] = 0.9
    assert list(unexplained(residual, None, RULES)) == []
    samples = Samples(tuple("abcdefghij"), tuple((row, 0) for row in range(10)))
    (caveat,) = unexplained(np.r_[np.full(8, 0.01), 0.3, 0.5], samples, RULES)
    assert caveat.startswith("20% of the samples")
    assert "the worst are j, i." in caveat


def test_curved_mixing_is_told_from_variability():
    truth = scene(snr=np.inf)
    albedos = 0.98 * truth.cube / truth.cube.max()
    noise = np.random.default_rng(0).normal(0.0, 5e-4, albedos.shape)
    assert said(unmix(albedos / (1.0 + 2.0 * np.sqrt(1.0 - albedos)) ** 2 + noise, 3), "linear")
    varied = synthetic.variable_scene(3, 35.0, 0, shape=(24, 26), bands=40)
    assert not said(unmix(varied.cube, 3), "linear")


def test_amounts_that_do_not_sum_to_one_point_to_concentrations():
    cube = scene().cube * np.random.default_rng(0).uniform(0.2, 2.0, (24, 26, 1))
    assert said(unmix(cube, 3), "concentrations")


def test_rivals_widen_the_bars(public_file):
    stored = np.load(public_file("scenes/campus.npz"))
    alone = {"extends": "default", "application": {"error_bars": {"rival_scale": 1e-6}}}
    results = [unmix(stored["cube"], 5, config) for config in ("default", alone)]
    order = matched_rmse(stored["abundances"], results[0].abundances)[1]
    wide, narrow = (
        coverage(stored["abundances"], one.abundances[..., order], one.abundance_std[..., order])
        for one in results
    )
    assert wide > narrow + 0.1
    assert said(results[0], "may not repeat")


def test_a_rival_counts_by_its_odds_and_only_once():
    near, far = Rival(0.0, np.diag([0.04, 0.0]), 0.1), Rival(0.2, np.diag([0.04, 0.09]), 0.2)
    expected = np.diag([0.04, 0.09 * np.exp(-2.0)])
    np.testing.assert_allclose(rival_variance([near, near, far], 0.1), expected)


def test_neighbouring_orders_are_kept(tmp_path):
    truth = synthetic.variable_scene(3, 35.0, 0, shape=(24, 26), bands=40)
    result = unmix(1000.0 * truth.cube)
    stored = load_result(result.save(tmp_path / "out")).order_endmembers
    assert {2, 4} <= stored.keys() <= {2, 4, 5}
    np.testing.assert_array_equal(stored[4], result.order_endmembers[4])
    assert stored[4].mean() == pytest.approx(result.endmembers.mean(), rel=0.2)


@pytest.mark.parametrize("prepare", ["smooth", "derivative", "centre"])
def test_prepared_spectra_cost_little(public_file, prepare):
    stored = np.load(public_file("scenes/carbs.npz"))
    cube = stored["cube"].astype(float)
    if prepare == "centre":
        cube -= cube.mean(axis=0)
    else:
        cube = savgol_filter(cube, 15, 2, deriv=int(prepare == "derivative"))
    bound = 0.02 if prepare == "derivative" else 0.01
    assert matched_rmse(stored["abundances"], unmix(cube, 3).abundances)[0] < bound


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 5))
def test_distances_from_cones_are_those_of_non_negative_least_squares(seed, count):
    rng = np.random.default_rng(seed)
    points, vertices = rng.uniform(-0.2, 1.0, (7, 6)), rng.uniform(0.1, 1.0, (count + 1, 6))
    expected = [nnls(vertices[1:].T, point)[1] ** 2 for point in points]
    found = Cones(points, vertices).distances(list(range(1, count + 1)))
    np.testing.assert_allclose(found, expected, atol=1e-9)
    apart = nnls(vertices[1:].T, vertices[0])[1] / np.hypot(0.15, np.linalg.norm(vertices[0]))
    assert distinctness(vertices)[0] == pytest.approx(apart, abs=1e-6)
