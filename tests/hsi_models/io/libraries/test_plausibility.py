import numpy as np
import pytest

from hsi_models import InputError, Scene, unmix
from hsi_models.io.libraries.plausibility import check_known, some_pixels
from hsi_models.scenes.screening import screen

pytestmark = pytest.mark.filterwarnings("error")

X = np.linspace(0, 1, 20)
LAND = {"soil": 0.15 + 0.3 * X, "leaf": 0.04 + 0.45 * (X > 0.3), "tar": 0.06 + 0.01 * X}
WATER = 0.02 * np.exp(-8 * X)
PIXELS = np.random.default_rng(0).dirichlet([0.3] * 3, 300) @ np.array(list(LAND.values()))
LAKE = WATER * np.linspace(0.8, 1.2, 50)[:, None]


@pytest.mark.parametrize("names", [list(LAND), ["soil"], ["tar"]])
@pytest.mark.parametrize(
    ("library", "scene"), [(100, 1), (1e3, 1), (1e4, 1), (1, 100), (1, 1e4), (100, 1e4), (1e4, 100)]
)
def test_the_factor_suggested_is_the_right_one(names, library, scene):
    known = {name: library * np.outer([0.9, 1, 1.2], LAND[name]) for name in names}
    with pytest.raises(InputError, match=rf"--known-scale {scene / library:g}\)"):
        check_known(known, scene * PIXELS)


@pytest.mark.parametrize("unit", [1, 100, 1e4])
def test_dark_materials_are_no_mistake(unit):
    water = {"water": unit * WATER}
    assert check_known(water, unit * PIXELS) == ()
    assert check_known(water | {"soil": unit * LAND["soil"]}, unit * PIXELS) == ()


def test_a_bright_target_on_water_is_at_most_doubted():
    boat = 0.7 + X / 10
    assert check_known({"boat": boat}, LAKE) == ()
    assert len(check_known({"boat": 1e4 * boat}, 1e4 * LAKE)) == 1


def test_water_in_other_units_is_one():
    with pytest.raises(InputError, match=r"--known-scale 0\.0001"):
        check_known({"water": 1e4 * WATER}, PIXELS)
    assert "--known-scale 0.01" in check_known({"water": 100 * WATER}, LAKE)[0]


def test_one_spectrum_in_other_units_is_named():
    with pytest.raises(InputError, match=r"'tar' .* as are the other known"):
        check_known(LAND | {"tar": 1e4 * LAND["tar"]}, PIXELS)


@pytest.mark.parametrize("others", [{}, LAND])
@pytest.mark.parametrize("shade", [{"Shade": 1e-4 * (1 + X)}, {"k": 0 * X}, {"k": 0 * X + 1e-6}])
def test_shade_is_refused(others, shade):
    with pytest.raises(InputError, match="shade, which `brightness` already models"):
        check_known(others | shade, PIXELS)


def test_a_measured_shadow_is_only_doubted():
    (doubt,) = check_known(LAND | {"shadow": LAND["soil"] / 10}, PIXELS)
    assert "`brightness` already models" in doubt
    assert check_known(LAND | {"shade cloth": LAND["soil"] / 10}, PIXELS) == ()


def test_pixels_are_found_in_a_scene_that_is_mostly_fill():
    cube = np.full((300, 200, 20), -9999, np.float32)
    cube[280:295, 170:190] = PIXELS.reshape(15, 20, 20)
    scene = Scene(data=cube, good_bands=X > 0)
    pixels = some_pixels(scene, screen(scene))
    assert np.isnan(pixels[:, 0]).all()
    assert len(pixels) > 20
    assert np.isin(pixels[:, 1:], PIXELS.astype(np.float32)).all()


def test_a_library_scaled_once_too_often_is_doubted():
    (doubt,) = check_known({name: value / 100 for name, value in LAND.items()}, PIXELS)
    assert "--known-scale 100" in doubt


def test_unmix_refuses_the_impossible_and_warns_of_the_unlikely():
    with pytest.raises(InputError, match=r"scene's units, multiply it by 0\.0001"):
        unmix(PIXELS, 3, known={"soil": 1e4 * LAND["soil"]})
    with pytest.raises(InputError, match="`brightness` already models"):
        unmix(PIXELS, 4, known=LAND | {"shade": 0 * X})
    quick = {"extends": "hut-ep-iid", "schedule": {"max_iterations": 2}}
    glint = {"glint": 4 - X}
    assert "multiply it by" in unmix(PIXELS, 4, quick, known=glint).warnings[0]
    with pytest.raises(InputError, match=r"if the units are right say --known-scale 1$"):
        check_known(glint, PIXELS)


def test_shade_as_dark_as_the_scene_s_water_is_only_doubted():
    (doubt,) = check_known(LAND | {"shade": 0 * X + 1e-3}, np.vstack([PIXELS, LAKE]))
    assert "`brightness` already models" in doubt
