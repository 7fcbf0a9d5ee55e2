import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal

from hsi_models import InputError, read_scene
from hsi_models.io.reading import as_scene
from hsi_models.scenes import screening as module
from hsi_models.scenes.screening import screen

pytestmark = pytest.mark.filterwarnings("error")


def mixed(rows=12, cols=15, noise=0.01):
    rng = np.random.default_rng(0)
    cube = rng.dirichlet([0.3] * 3, (rows, cols)) @ rng.uniform(0, 0.8, (3, 20))
    return (cube + noise * rng.standard_normal(cube.shape)).astype(np.float32)


def cleaned(cube, **options):
    scene = read_scene(cube, **options)
    screening, block = screen(scene), scene.data[:]
    values, valid = screening.clean(block)
    assert_array_equal(block, scene.data)
    return screening, values, valid


@pytest.mark.parametrize("noise", [0, 0.01, 0.3])
def test_good_data_passes_without_a_copy(noise):
    cube = mixed(noise=noise)
    screening = pickle.loads(pickle.dumps(screen(as_scene(cube))))
    values, valid = screening.clean(cube)
    assert values is cube
    assert valid.all()
    assert (screening.notes, screening.fill_values) == ((), ())


@pytest.mark.parametrize(
    "spectra",
    [
        np.eye(3),
        [[0.1, 0.2, 0.9], [0.2, 0.1, 0.1]],
        [np.ones(20), np.linspace(0.1, 0.3, 20), np.linspace(0.4, 0.2, 20)],
        [np.full(20, 0.2), np.full(20, 0.9)],
        [np.linspace(-1, 1, 20), np.linspace(0.5, 0.2, 20)],
    ],
)
def test_pure_pixels_without_noise_are_ordinary(spectra):
    cube = np.repeat(np.array(spectra)[:, None], 30, axis=1)
    assert_array_equal(cleaned(cube)[1], cube)


@pytest.mark.parametrize("units", [1e-12, 1, 1e4])
@pytest.mark.parametrize("fill", [np.nan, np.inf, -9999, -0.9999, 3.2767, 65535, -3.4e34, 9.97e32])
def test_fills_in_most_pixels_and_in_single_entries(fill, units):
    cube = mixed()
    bad = np.zeros(cube.shape, bool)
    bad[:8], bad[9, 3, 4:7], bad[10, 5, 2:] = True, True, True
    cube = np.where(bad, np.float32(fill * units), cube * units)
    screening, values, valid = cleaned(cube)
    bad[10, 5] = True
    assert_array_equal(values, np.where(bad, np.nan, cube))
    assert_array_equal(valid, ~bad.all(axis=2))
    assert screening.fill_values == ((cube[0, 0, 0],) if np.isfinite(fill) else ())


def test_several_fills_and_a_zero_border():
    cube = mixed()
    cube[0], cube[1], cube[2, 0, 3], cube[3], cube[4] = 0, -9999, -3.4e38, -0.01, 1
    screening, values, valid = cleaned(cube)
    assert_allclose(screening.fill_values, [-3.4e38, -9999, -0.01, 1], rtol=1e-6)
    assert valid.all(axis=1).tolist() == [False, False, True, False, False] + [True] * 7
    assert np.isnan(values[valid]).sum() == 1


def test_bad_bands_are_left_out():
    cube = mixed()
    cube[..., 0], cube[..., 5], cube[..., 6], cube[..., 9] = 0, np.nan, -9999, 0.3
    cube[2:, :, 12], cube[:3, :, 13], cube[-1] = np.nan, np.nan, 0
    screening, values, valid = cleaned(cube, drop_bands="20")
    kept = [band for band in range(19) if band not in (0, 5, 6, 9, 12)]
    assert screening.bands.tolist() == kept
    assert_array_equal(screening.positions, np.array(kept) - 1)
    assert_array_equal(values[:-1], cube[:-1, :, kept])
    assert valid.sum() == 11 * 15
    assert screening.notes[1:] == (
        "Bands left out as mostly missing: 6-7, 13.",
        "Bands left out as dead or constant: 1, 10.",
    )


@pytest.mark.parametrize("border", [0, 0.9999])
def test_a_constant_band_does_not_hide_a_border(border):
    cube = mixed()
    cube[:4], cube[..., 3] = border, -0.01
    screening, _, valid = cleaned(cube)
    assert 3 not in screening.bands
    assert valid.all(axis=1).tolist() == [False] * 4 + [True] * 8


def test_gaps_show_through_wavelengths_and_band_numbers():
    scene = as_scene(mixed())
    numbers = np.r_[0:8, 13:25]
    for facts in ({"band_numbers": numbers + 4}, {"wavelengths": 400 + 9.7 * numbers}):
        assert_allclose(screen(replace(scene, **facts)).positions, numbers)
    backwards = screen(replace(scene, wavelengths=2500.0 - 10 * numbers))
    assert backwards.bands.tolist() == list(range(20))[::-1]
    assert_allclose(backwards.positions, 24 - numbers[::-1])


def test_a_change_of_detector_is_not_a_gap():
    wavelengths = np.r_[400 + 3.0 * np.arange(10), 427 + 10 * np.arange(10)]
    assert_allclose(
        screen(replace(as_scene(mixed()), wavelengths=wavelengths)).positions, range(20)
    )


@pytest.mark.parametrize(
    ("cube", "message"),
    [
        (np.ones((4, 5, 6)), "constant"),
        (np.ones((4, 5, 1)) * np.arange(6), "constant"),
        (np.zeros((4, 5, 6)), "empty"),
        (np.full((4, 5, 6), np.nan), "empty"),
        (np.full((4, 5, 6), -9999), "empty"),
    ],
)
def test_nothing_to_unmix(cube, message):
    with pytest.raises(InputError, match=f"scene is {message}"):
        screen(as_scene(cube))


def test_what_the_sample_misses_is_still_caught(monkeypatch):
    monkeypatch.setattr(module, "_SAMPLE_VALUES", 1)
    cube = mixed(150, 140) * 10_000
    screening = screen(as_scene(cube))
    cube[5, 5], cube[6, 6], cube[7, 7], cube[8, 8, 3], cube[9, 9, 4] = 32767, -1, 0, -9999, 3e38
    cube[10, 10] *= 5  # glint is a measurement
    values, valid = screening.clean(cube)
    assert np.argwhere(~valid).tolist() == [[5, 5], [6, 6], [7, 7]]
    assert np.isnan(values[valid]).sum() == 2


def test_a_small_mask_in_a_large_scene_is_found(monkeypatch):
    monkeypatch.setattr(module, "_SAMPLE_VALUES", 1)
    mask = np.zeros((150, 140), bool)
    mask[-2:, :2] = True
    screening, _, valid = cleaned(mixed(150, 140), mask=mask)
    assert len(screening.bands) == 20
    assert_array_equal(valid, mask)


@settings(max_examples=150)
@given(arrays(np.float32, st.tuples(st.integers(1, 4), st.integers(1, 4), st.integers(1, 9))))
def test_any_cube_is_screened_or_refused(cube):
    try:
        screening, values, valid = cleaned(cube)
    except InputError:
        return
    assert (np.diff(screening.positions) > 0).all()
    assert np.isnan(values[~valid]).all()
    assert (np.isfinite(values[valid]).mean(axis=1) >= 0.5).all()
    kept = np.isfinite(values)
    assert_array_equal(values[kept], cube[..., screening.bands][kept])
