import codecs
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from hsi_models import InputError, read_scene
from hsi_models.io import stores
from hsi_models.io.formats.envi_header import MAX_HEADER_BYTES
from hsi_models.scenes.screening import screen

CUBE = np.random.default_rng(0).integers(1, 250, (5, 7, 4))
AXES = {"bsq": (2, 0, 1), "bil": (0, 2, 1), "bip": (0, 1, 2)}
CODES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}
NANOMETRES = [450, 550.5, 650, 2200]


def write(folder, cube=CUBE, *, dtype="<f4", order="bil", name="a.img", skip=0, **entries):
    """Write an image and return its header's path. An entry of None is left out."""
    stored = cube.transpose(AXES[order.lower()]).astype(dtype)
    (folder / name).write_bytes(b"\xff" * skip + stored.tobytes())
    entries = {
        "samples": cube.shape[1],
        "lines": cube.shape[0],
        "bands": cube.shape[2],
        "header_offset": skip,
        "file_type": "ENVI Standard",
        "data_type": CODES[dtype[1:]],
        "interleave": order,
        "byte_order": int(dtype[0] == ">"),
    } | entries
    lines = [f"{k.replace('_', ' ')} = {v}\n" for k, v in entries.items() if v is not None]
    (folder / "a.hdr").write_text("ENVI\n" + "".join(lines), encoding="utf-8")
    return folder / "a.hdr"


@pytest.mark.parametrize("order", ["bsq", "BIL", "Bip"])
@pytest.mark.parametrize("dtype", [end + kind for kind in CODES for end in "<>"])
def test_every_interleave_type_and_byte_order(tmp_path, order, dtype):
    scene = read_scene(write(tmp_path, dtype=dtype, order=order, skip=13))
    assert_array_equal(scene.data, CUBE)
    assert_array_equal(scene.read(slice(1, 4), slice(2, 6)), CUBE[1:4, 2:6])
    assert scene.data.dtype == (np.float64 if dtype[1:] == "f8" else np.float32)
    assert scene.notes == ()


@pytest.mark.parametrize("order", AXES)
def test_threads_read_windows_that_span_many_mappings(tmp_path, monkeypatch, order):
    monkeypatch.setattr(stores, "_MAPPED_BYTES", 5000)
    monkeypatch.setattr(stores, "_STRIP_BYTES", 3000)
    cube = np.random.default_rng(1).random((40, 31, 9), np.float32)
    scene = read_scene(write(tmp_path, cube, order=order, skip=5000))
    windows = [(slice(top, top + 21), slice(top // 2, 30)) for top in range(30)]
    with ThreadPoolExecutor(4) as pool:
        for window, block in zip(windows, pool.map(lambda w: scene.read(*w), windows), strict=True):
            assert_array_equal(block, cube[window])


@pytest.mark.parametrize("name", ["a.img", "a.dat", "a.raw", "a.bil", "a", "a.IMG"])
def test_opens_by_either_path(tmp_path, name):
    assert_array_equal(read_scene(write(tmp_path, name=name)).data, CUBE)
    assert_array_equal(read_scene(tmp_path / name).data, CUBE)


def test_header_named_after_the_whole_data_file(tmp_path):
    header = write(tmp_path).rename(tmp_path / "a.img.hdr")
    assert_array_equal(read_scene(header).data, CUBE)
    assert_array_equal(read_scene(tmp_path / "a.img").data, CUBE)


def test_data_file_in_doubt_or_missing(tmp_path):
    header = write(tmp_path)
    write(tmp_path, name="a.dat")
    with pytest.raises(InputError, match=r"a\.dat and a\.img; give the path of the data"):
        read_scene(header)
    (tmp_path / "a.dat").unlink()
    (tmp_path / "a.img").rename(tmp_path / "a.rfl")
    with pytest.raises(InputError, match=r"if a\.rfl is the data"):
        read_scene(header)
    assert_array_equal(read_scene(tmp_path / "a.rfl").data, CUBE)
    (tmp_path / "a.rfl").unlink()
    with pytest.raises(InputError, match="data file is missing"):
        read_scene(header)


def test_optional_lines_may_be_absent(tmp_path):
    scene = read_scene(write(tmp_path, byte_order=None, header_offset=None, file_type=None))
    assert_array_equal(scene.data, CUBE)
    assert "little-endian is assumed" in scene.notes[0]
    assert_array_equal(read_scene(write(tmp_path, name="a", order="bsq")).data, CUBE)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-8-sig", "utf-16"])
def test_untidy_header(tmp_path, end, encoding):
    header = write(tmp_path, sensor_type="", data_ignore_value="", bbl="{}")
    text = header.read_text().replace("samples =", "  Samples\t=") + (
        "; lines = 99\n\ndescription = {Caf\xe9,\n bands = 3\n}\nwavelength units = \xb5m\n"
        "Wavelength =\n{ 0.45, 0.5505,\n; a comment\n 0.65 , 2.2, }\n"
    )
    header.write_bytes(text.replace("\n", end).encode(encoding))
    scene = read_scene(header)
    assert_array_equal(scene.data, CUBE)
    assert_allclose(scene.wavelengths, NANOMETRES)
    assert scene.notes == ()


@pytest.mark.parametrize(
    ("values", "units", "note"),
    [
        ("450, 550.5, 650, 2200", "Nanometers", None),
        ("0.45, 0.5505, 0.65, 2.2", "Micrometers", None),
        ("450, 550.5, 650, 2200", None, "taken as nanometres"),
        ("0.45, 0.5505, 0.65, 2.2", "Unknown", "taken as micrometres"),
        (", ".join(str(1e7 / nm) for nm in NANOMETRES), "Wavenumber", None),
    ],
)
def test_wavelength_units(tmp_path, values, units, note):
    scene = read_scene(write(tmp_path, wavelength=f"{{{values}}}", wavelength_units=units))
    assert_allclose(scene.wavelengths, NANOMETRES)
    assert note in scene.notes[0] if note else not scene.notes


def test_wavelengths_overridden_unordered_or_unusable(tmp_path):
    header = write(tmp_path, wavelength="{30, 10, 20, 40}")
    scene = read_scene(header, wavelength_units="nm")
    assert_array_equal(scene.wavelengths, [30, 10, 20, 40])
    assert_array_equal(scene.data, CUBE)
    assert_array_equal(screen(scene).bands, [1, 2, 0, 3])
    for values in ("{1, 2, 3, 4}", "{400, 500}", "{0, 0, 0, 0}"):
        scene = read_scene(write(tmp_path, wavelength=values))
        assert scene.wavelengths is None
        assert "ignored" in scene.notes[0]


def test_bad_bands(tmp_path):
    header = write(tmp_path, bbl="{1.0, 0.000e+00, 1., 1}")
    header.write_text(header.read_text() + "good_wavelengths = {1, 1, 1, 0}\n")
    assert read_scene(header).good_bands.tolist() == [True, False, True, False]


def test_no_data_is_matched_before_scaling(tmp_path):
    stored = CUBE.copy()
    stored[1, 2] = -9999
    entries = {"data_gain_values": "{1, 2, 3, 4}", "data_offset_values": "{0, 10, -5, 0.5}"}
    header = write(
        tmp_path, stored, data_ignore_value="-9.999e3", reflectance_scale_factor=100, **entries
    )
    expected = (CUBE * [1, 2, 3, 4] + [0, 10, -5, 0.5]) / 100
    expected[1, 2] = np.nan
    assert_allclose(read_scene(header).data, expected, rtol=1e-6)


@pytest.mark.parametrize("written", ["-3.4028235e+38", "-3.40282e+38", "-3.40282346638529e+38"])
def test_no_data_written_with_few_digits(tmp_path, written):
    stored = CUBE.astype(float)
    stored[0, 0] = np.finfo(np.float32).min
    values = read_scene(write(tmp_path, stored, data_ignore_value=written)).data[:]
    assert_array_equal(np.isnan(values), stored < 0)


def test_one_scale_written_twice_is_applied_once(tmp_path):
    gains = "{1e-4, 1e-4, 1e-4, 1e-4}"
    scene = read_scene(write(tmp_path, data_gain_values=gains, reflectance_scale_factor=10000))
    assert_allclose(scene.data, CUBE / 1e4, rtol=1e-6)
    assert "applied once" in scene.notes[0]


def test_undeclared_fills_are_found_through_gains_and_offsets(tmp_path):
    stored = CUBE.copy()
    stored[0], stored[1, 0], stored[2, 2, 1] = 0, -9999, -9999
    entries = {"data_gain_values": "{0.1, 0.02, 3, 0.7}", "data_offset_values": "{1, 10, -5, 0.3}"}
    scene = read_scene(write(tmp_path, stored, dtype="<i2", **entries))
    screening = screen(scene)
    assert screening.fill_values == (-9999,)
    assert_array_equal(np.isnan(screening.clean(scene.data[:])[0]), stored <= 0)


def test_georeferencing_agrees_with_gdal_despite_a_byte_order_mark(tmp_path):
    info = "{UTM, 2, 3, 500000, 4100000, 30, 30, 11, North, WGS-84, units=Meters, rotation=20}"
    header = write(tmp_path, map_info=info)
    with rasterio.open(tmp_path / "a.img") as raster:
        transform = raster.transform
    header.write_bytes(codecs.BOM_UTF8 + header.read_bytes())
    scene = read_scene(header, window="2:5,1:4")
    shift = [[1, 0, 1], [0, 1, 2], [0, 0, 1]]
    assert rasterio.CRS.from_wkt(scene.crs).to_epsg() == 32611
    assert_allclose(scene.transform, (np.reshape(transform, (3, 3)) @ shift)[:2].ravel())
    assert "cannot be read" in read_scene(write(tmp_path, map_info="{UTM}")).notes[0]


def test_scene_travels_without_its_pixels(tmp_path):
    cube = np.random.default_rng(2).random((90, 80, 20), np.float32)
    np.save(tmp_path / "mask.npy", cube[..., 0] > 0.5)
    options = {"window": np.s_[3:, :70], "mask": tmp_path / "mask.npy", "drop_bands": "2-3"}
    scene = read_scene(write(tmp_path, cube), **options)
    expected = np.where(cube[..., :1] > 0.5, cube, np.nan)[3:, :70]
    assert len(pickle.dumps(scene)) < 2000
    for copy in (
        pickle.loads(pickle.dumps(scene)),
        read_scene(**json.loads(json.dumps(scene.source))),
    ):
        assert_array_equal(copy.data, expected)
        assert np.flatnonzero(~copy.good_bands).tolist() == [1, 2]


def test_data_of_the_wrong_length(tmp_path):
    header, data = write(tmp_path), tmp_path / "a.img"
    data.write_bytes(data.read_bytes() + b"\0")
    scene = read_scene(header)
    assert "1 bytes more" in scene.notes[0]
    data.write_bytes(data.read_bytes()[:-2])
    for read in (lambda: read_scene(header), lambda: scene.data[0]):
        with pytest.raises(InputError, match=r"shorter .*559 bytes, not 560"):
            read()


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ({"lines": 10**15, "samples": 10**15}, "shorter than its header"),
        ({"lines": "9" * 5000}, "whole number"),
        ({"lines": -5}, "whole number"),
        ({"lines": 0}, "empty"),
        ({"samples": None}, "no 'samples'"),
        ({"interleave": None}, "bsq, bil or bip"),
        ({"data_type": 6}, "not a real number type"),
        ({"byte_order": 2}, "0 or 1"),
        ({"file_compression": 1}, "not supported"),
        ({"bbl": "{1, 0}"}, "2 values for 4 bands"),
        ({"wavelength": "{400, five}"}, "'five'"),
        ({"wavelength": "{400, 500"}, "never closed"),
        ({"reflectance_scale_factor": 0}, "not positive"),
        ({"file_type": "ENVI Spectral Library"}, "not an image"),
        ({"description": "x" * MAX_HEADER_BYTES}, "larger than an ENVI header"),
    ],
)
def test_refusals_name_the_file_and_the_cause(tmp_path, entries, message):
    with pytest.raises(InputError, match=rf"^a\.hdr: .*{message}"):
        read_scene(write(tmp_path, **entries))


KEYS = (
    "samples lines bands header_offset data_type interleave byte_order bbl wavelength map_info "
    "wavelength_units data_gain_values data_offset_values reflectance_scale_factor band_names "
    "data_ignore_value coordinate_system_string"
)
TOKENS = st.sampled_from(
    [*"0124{},;=\n -.", "nan", "inf", "1e308", "1e-320", "9" * 25, "bsq", "nm"]
)
VALUES = st.lists(TOKENS, max_size=6).map("".join) | st.text(max_size=6)


@pytest.mark.filterwarnings("error")
@settings(max_examples=200)
@given(st.dictionaries(st.sampled_from(KEYS.split()), VALUES, max_size=3))
def test_any_header_is_read_or_refused_on_purpose(tmp_path_factory, entries):
    header = write(tmp_path_factory.getbasetemp(), **entries)
    try:
        scene = read_scene(header)
    except InputError as error:
        refusal = error
    else:
        assert scene.data[:].shape == scene.shape
        assert not np.isinf(scene.data).any()
        return
    assert refusal.__cause__ is None, "the parser crashed, and the last resort caught it"
    assert "\n" not in str(refusal)
