import subprocess
import sys

import numpy as np
import pytest
import typer
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from numpy.testing import assert_array_equal
from typer.testing import CliRunner

from hsi_models import InputError, Scene, read_scene
from hsi_models.cli.info import info
from hsi_models.io.reading import as_scene

CUBE = np.random.default_rng(0).random((6, 9, 8))


@settings(max_examples=100)
@given(
    arrays.basic_indices(CUBE.shape, allow_newaxis=True)
    | arrays.integer_array_indices(CUBE.shape)
    | st.sampled_from([CUBE[..., 0] > 0.5, ([4, 1], slice(2, 5)), (2, slice(None), [3, 0])])
)
def test_indexing_is_numpys(key):
    padded = np.pad(CUBE, ((2, 1), (1, 3), (0, 0)))
    assert_array_equal(read_scene(padded, window="2:-1,1:10").data[key], CUBE[key], strict=True)


@pytest.mark.parametrize("dtype", ["u1", ">i2", "f8"])
def test_band_planes_of_a_round_size(dtype):
    planes = np.random.default_rng(1).integers(0, 200, (9, 8, 32)).astype(dtype)
    scene = read_scene(planes, band_axis=0)
    assert_array_equal(scene.data[1:6, 3:30], planes.transpose(1, 2, 0)[1:6, 3:30])


def test_index_out_of_range():
    with pytest.raises(IndexError):
        as_scene(CUBE).data[6]


@pytest.mark.parametrize("dtype", [">f8", "<f4", "f2", ">u2", "i8", bool])
def test_arrays_of_any_real_type(dtype):
    array = (CUBE * 100).astype(dtype)
    block = as_scene(array).read(slice(None), slice(None))
    assert_array_equal(block, array)
    assert block.dtype == (np.float64 if dtype == ">f8" else np.float32)
    assert not np.shares_memory(block, array)


def test_masked_infinite_and_declared_values_are_nan():
    array = np.ma.masked_less(CUBE, 0.1)
    array[0, 0, :3] = np.inf, -np.inf, 5
    expected = np.where(CUBE < 0.1, np.nan, CUBE)
    expected[0, 0, :3] = np.nan
    assert_array_equal(read_scene(array, nodata=5).data, expected)


def test_no_data_among_wide_integers_is_exact():
    array = np.array([[2**31 - 1, 2**31 - 2]], np.int32)
    assert np.isnan(read_scene(array, nodata=2**31 - 1).data).ravel().tolist() == [True, False]


def test_scene_built_by_hand():
    scene = Scene(data=CUBE, wavelengths=range(400, 408))
    assert_array_equal(scene.read(slice(2), slice(3)), CUBE[:2, :3])
    assert scene.wavelengths.max() == 407
    assert not Scene(data=CUBE[0]).has_grid
    with pytest.raises(InputError, match="give 8 finite values"):
        Scene(data=CUBE, wavelengths=[400, 500])


def test_table_has_no_grid():
    scene = read_scene(CUBE[0], mask=np.arange(9) != 4)
    assert (scene.shape, scene.has_grid, scene.source) == ((9, 1, 8), False, None)
    assert np.isnan(scene.data[:, 0, 0]).nonzero()[0].tolist() == [4]
    assert as_scene(scene) is scene


@pytest.mark.parametrize("window", ["1:4, 2:", np.s_[1:4, 2:], [[1, 4], [2, 9]], "1:-2,-7:9"])
def test_window_and_mask(window):
    keep = CUBE[..., 0] > 0.4
    expected = np.where(keep[..., None], CUBE, np.nan)[1:4, 2:]
    for mask in (keep, keep[1:4, 2:], np.where(keep, 255.0, np.nan)):
        assert_array_equal(read_scene(CUBE, window=window, mask=mask).data, expected)


@pytest.mark.parametrize("bands", ["1-3,7", " 1 \u2013 3; 7,", [(1, 3), 7], np.array([1, 2, 3, 7])])
def test_dropped_bands_count_from_one_and_stay_in_the_data(bands):
    scene = read_scene(CUBE, drop_bands=bands)
    assert np.flatnonzero(~scene.good_bands).tolist() == [0, 1, 2, 6]
    assert_array_equal(scene.data, CUBE)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "0:7,0:3"}, "rows 0:7.*within 0:6"),
        ({"window": "3:3,:"}, "not empty"),
        ({"window": "0,0,3,3"}, "as in 0:100"),
        ({"window": np.s_[::2, :]}, "as in 0:100"),
        ({"mask": np.ones((9, 6))}, "one band of 6 x 9"),
        ({"drop_bands": [0]}, "count from 1"),
        ({"drop_bands": "1340-1450"}, "--drop-wavelengths"),
        ({"drop_bands": "5-2"}, "lower end first"),
        ({"drop_wavelengths": "400-500"}, "no wavelengths"),
        ({"band_axis": 3}, "no axis 3"),
        ({"pixel_order": "F"}, "row or column"),
        ({"wavelength_units": "feet"}, "nm, um"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        read_scene(CUBE, **options)


@pytest.mark.parametrize("array", [CUBE[0, 0], CUBE[:0], CUBE * 1j, [[1, 2], [3]], None, [["a"]]])
def test_bad_arrays(array):
    with pytest.raises(InputError):
        as_scene(array)


@settings(max_examples=150)
@given(st.sampled_from(["window", "drop_bands"]), st.text("0123459:,-. e\n", max_size=9))
def test_any_selection_is_applied_or_refused(option, text):
    try:
        outcome = read_scene(CUBE, **{option: text})
    except InputError as error:
        outcome = str(error)
    assert "\n" not in outcome if isinstance(outcome, str) else outcome.data[:].size > 0


def test_info(tmp_path):
    cube = CUBE.copy()
    cube[2], cube[..., 7] = -9999, 0
    np.savez(tmp_path / "a.npz", cube=cube, wavelength_nm=400 + 10 * np.arange(8))
    app = typer.Typer()
    app.command()(info)
    flags = ["--window", "1:5,:", "--drop-wavelengths", "410-420,900-950"]
    assert CliRunner().invoke(app, [str(tmp_path / "a.npz"), *flags]).output.splitlines() == [
        "Size         4 rows x 9 columns x 8 bands",
        "Stored as    float64",
        "Wavelengths  400 to 470 nm",
        "Bad bands    2-3",
        "CRS          none",
        "Note         No band lies from 900 to 950 nm, so that range drops nothing.",
        "Usable bands 5 of 8",
        "Note         The undeclared fill value -9999 is treated as no-data.",
        "Note         Bands left out as dead or constant: 8.",
    ]


def test_info_imports_nothing_heavy():
    code = "import sys, hsi_models.cli.info; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
