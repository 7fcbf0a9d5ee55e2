from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from hsi_models import read_scene, unmix
from hsi_models.scenes import screening
from hsi_models.scenes.screening import screen

pytestmark = pytest.mark.filterwarnings("error")

RNG = np.random.default_rng(2)
SPECTRA = 0.35 + 0.25 * np.sin(np.outer([2, 5, 9], np.linspace(0, 1, 30)) + np.c_[[0, 2, 4]])
FRACTIONS = RNG.dirichlet([0.3] * 3, (30, 24))
CLEAN = FRACTIONS @ SPECTRA
NOISY = CLEAN + RNG.normal(0, 0.003, CLEAN.shape)
RIPPLE = 1 + 0.04 * np.cos(2.3 * np.arange(30))


def valid_pixels(scene):
    return screen(scene).clean(scene.data[:])[1]


def bordered(cube, spectrum, width=4):
    cube = cube.copy()
    cube[:, :width] = spectrum
    return cube, np.broadcast_to(np.arange(cube.shape[1]) >= width, cube.shape[:2])


def test_a_fill_scaled_by_band_is_no_material():
    cube, valid = bordered(NOISY, -0.9999 * RIPPLE)
    cube[..., :2] = 0
    result = unmix(read_scene(cube, nodata=-0.9999), 3)
    assert_array_equal(~np.isnan(result.abundances).any(axis=2), valid)
    assert np.sqrt(np.mean((np.sort(result.abundances) - np.sort(FRACTIONS))[valid] ** 2)) < 0.01
    assert any("repeat one spectrum" in warning for warning in result.warnings)


@pytest.mark.parametrize("dtype", ["f4", "f8", "i4"])
@pytest.mark.parametrize("width", [2, 20])
@pytest.mark.parametrize(
    "spectrum", [-RIPPLE, 6.5535 * RIPPLE, 0.001 * RIPPLE, SPECTRA[0], np.full(30, 0.3)]
)
def test_one_spectrum_repeated_in_a_noisy_scene(spectrum, width, dtype):
    cube, valid = bordered(NOISY, spectrum, width)
    scene = read_scene((cube * 1e4).astype(dtype), drop_bands="3")
    scaled = replace(scene.data, gain=1e-4 * RIPPLE, offset=RIPPLE)
    assert_array_equal(valid_pixels(scene), valid)
    assert_array_equal(valid_pixels(replace(scene, data=scaled)), valid)


@pytest.mark.parametrize("cube", [CLEAN, NOISY[..., :4]], ids=["no noise", "few bands"])
def test_a_negative_fill_is_known_without_noise(cube):
    cube, valid = bordered(cube, -0.2 * RIPPLE[: cube.shape[2]])
    assert_array_equal(valid_pixels(read_scene(cube)), valid)


def test_a_fill_that_is_most_of_a_large_scene(monkeypatch):
    monkeypatch.setattr(screening, "_SAMPLE_VALUES", 1)
    cube, valid = bordered(np.pad(NOISY, ((0, 0), (300, 0), (0, 0))), 2 * RIPPLE, 300)
    assert_array_equal(valid_pixels(read_scene(cube)), valid)


def ordinary_scenes():
    pure = bordered(CLEAN, SPECTRA[0], 10)[0]
    yield "pure region", pure
    yield "in float32", pure.astype("f4")
    yield "in float16", pure.astype("f2")
    yield "in integers", np.rint(pure * 1e4).astype("i2")
    yield "in bytes", np.rint(pure * 255).astype("u1")
    yield "rounded", pure.round(3)
    yield "three bands", pure[..., ::10]
    yield "not linear", pure / (2 - pure)
    yield "strips", np.tile(SPECTRA.repeat([20, 2, 2], axis=0), (30, 1, 1))
    yield "enlarged", NOISY.repeat(7, axis=0).repeat(7, axis=1)
    yield "logarithms", np.log(pure)


@pytest.mark.parametrize("cube", [pytest.param(cube, id=name) for name, cube in ordinary_scenes()])
def test_repeats_without_noise_and_from_resampling_are_data(cube):
    assert valid_pixels(read_scene(cube)).all()


@pytest.mark.parametrize("name", ["facets", "squares", "hapke", "orchard"])
def test_public_scenes_without_noise_keep_every_pixel(public_file, name):
    assert valid_pixels(read_scene(public_file(f"scenes/{name}.npz"))).all()
