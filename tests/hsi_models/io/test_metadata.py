import json

import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.control import GroundControlPoint
from rasterio.rpc import RPC

from hsi_models import InputError, load_result, read_scene, unmix
from hsi_models.cli import main

pytestmark = pytest.mark.filterwarnings(
    "ignore::rasterio.errors.NotGeoreferencedWarning", "ignore::PendingDeprecationWarning"
)

STORED = np.random.default_rng(0).integers(100, 250, (6, 7, 4)).astype("i2")
CENTRES, WIDTHS, GOOD = [450, 550.5, 650, 2200], [5, 5, 6, 11], [True, False, True, True]
GAINS = [0.01, 0.02, 0.03, 0.04]
NORTH_UP, ROTATED = (30, 0, 5e5, 0, -30, 41e5), (24, 18, 5e5, 18, -24, 41e5)
POINTS = ((0, 0, 5e5, 41e5, 10), (0, 7, 5.1e5, 41e5, 20), (6, 0, 5e5, 40.9e5, 30))
LINEAR = dict.fromkeys(("line_den_coeff", "samp_den_coeff"), [1.0] + [0.0] * 19)
RPCS = RPC(
    **dict.fromkeys(("height_scale", "lat_scale", "long_scale", "line_scale", "samp_scale"), 2.0),
    **{"height_off": 0.0, "lat_off": 37.0, "long_off": -117.0, "line_off": 3.0, "samp_off": 4.0},
    line_num_coeff=[0.0, 0.0, -1.0] + [0.0] * 17,
    samp_num_coeff=[0.0, 1.0] + [0.0] * 18,
    **LINEAR,
)


def braces(values):
    return "{" + ", ".join(f"{value:g}" for value in values) + "}"


def raster(path, cube=STORED, transform=NORTH_UP, **options):
    driver = {".tif": "GTiff", ".bil": "EHdr"}.get(path.suffix.lower(), "ENVI")
    place = {"crs": "EPSG:32611", "transform": transform and rasterio.Affine(*transform)}
    rows, cols, bands = cube.shape
    file = rasterio.open(path, "w", driver, cols, rows, bands, dtype=cube.dtype, **place | options)
    file.write(cube.transpose(2, 0, 1))
    return file


def envi(folder, *lines, cube=STORED):
    cube.tofile(folder / "a.img")
    code = {"i2": 2, "i4": 3, "u2": 12, "f4": 4, "f8": 5}[cube.dtype.str[1:]]
    sizes = "lines = {}\nsamples = {}\nbands = {}".format(*cube.shape)
    text = ["ENVI", sizes, f"data type = {code}", "interleave = bip", "byte order = 0", *lines]
    (folder / "a.hdr").write_text("\n".join(text), encoding="utf-8")
    return folder / "a.hdr"


def tag_bands(file, domain=None):
    for band, (centre, width, good) in enumerate(zip(CENTRES, WIDTHS, GOOD, strict=True), 1):
        file.update_tags(band, ns=domain, wavelength=centre, fwhm=width, bbl=int(good))
    file.update_tags(wavelength_units="nm")


def check_bands(scene, values=STORED):
    assert_allclose(scene.wavelengths, CENTRES)
    assert_allclose(scene.fwhm, WIDTHS)
    assert scene.good_bands.tolist() == GOOD
    assert_allclose(scene.data, values, rtol=1e-6)
    assert scene.notes == ()


@pytest.mark.parametrize("name", ["a.tif", "a.bsq", "a.bil"])
@pytest.mark.parametrize("domain", [None, "ENVI", "camera"])
def test_band_tags_in_any_domain_and_in_aux_xml(tmp_path, name, domain):
    with raster(tmp_path / name) as file:
        tag_bands(file, domain)
        file.scales = GAINS
    check_bands(read_scene(tmp_path / name), STORED * GAINS)


@pytest.mark.parametrize("domain", [None, "ENVI", "camera"])
def test_lists_in_a_tiffs_own_tags(tmp_path, domain):
    lists = {"Wavelengths": braces(CENTRES), "FWHM": WIDTHS, "bbl": braces(GOOD)}
    with raster(tmp_path / "a.tif") as file:
        file.update_tags(ns=domain, WavelengthUnit="nm", reflectance_scale_factor=100, **lists)
    check_bands(read_scene(tmp_path / "a.tif"), STORED / 100)


def test_json_in_a_tiffs_description(tmp_path):
    lists = {"wavelength_nm": CENTRES, "bandwidth": WIDTHS, "good_bands": GOOD}
    with raster(tmp_path / "a.tif") as file:
        file.update_tags(TIFFTAG_IMAGEDESCRIPTION=json.dumps(lists))
    check_bands(read_scene(tmp_path / "a.tif"))


def test_what_cannot_be_used_is_said(tmp_path):
    with raster(tmp_path / "a.tif") as file:
        file.update_tags(bbl="{1, 0}", fwhm="{1, 2}", Scale_Factor=10000)
    scene = read_scene(tmp_path / "a.tif")
    assert_array_equal(scene.data, STORED)
    assert [note.split("'")[2] for note in scene.notes] == ["fwhm", "Scale_Factor", "bbl"]
    (tmp_path / "a.img.aux.xml").write_text("<PAMDataset>")
    assert "a.img.aux.xml is damaged" in read_scene(envi(tmp_path)).notes[0]


@pytest.mark.parametrize("kind", ["TIFF", "ENVI Standard"])
def test_a_header_adds_to_a_tiffs_tags(tmp_path, kind):
    with raster(tmp_path / "a.tif") as file:
        file.update_tags(wavelength=braces(CENTRES), wavelength_units="nm")
    lines = f"fwhm = {braces(WIDTHS)}", f"bbl = {braces(GOOD)}", "reflectance scale factor = 100"
    envi(tmp_path, f"file type = {kind}", *lines)
    assert (read_scene(tmp_path / "a.tif").fwhm is None) == (kind != "TIFF"), "it is a.img's"
    (tmp_path / "a.img").unlink()
    check_bands(read_scene(tmp_path / "a.tif"), STORED / 100)
    check_bands(read_scene((tmp_path / "a.hdr").rename(tmp_path / "a.tif.hdr")), STORED / 100)


@pytest.mark.parametrize(
    ("key", "unit"), [("Wavelengths (nm)", 1), ("center_wavelength_µm", 1e3), ("BandCentresNm", 1)]
)
def test_other_spellings_in_a_header(tmp_path, key, unit):
    lines = [f"{key} = {braces(np.divide(CENTRES, unit))}", f"Bad Band List = {braces(GOOD)}"]
    check_bands(read_scene(envi(tmp_path, *lines, f"FWHM = {braces(np.divide(WIDTHS, unit))}")))


def test_widths_in_wavenumbers(tmp_path):
    lines = "wavelength = {4000, 5000, 8000, 10000}", "fwhm = {8, 8, 8, 8}"
    scene = read_scene(envi(tmp_path, *lines, "wavelength units = Wavenumber"))
    assert_allclose(scene.fwhm, [5, 3.2, 1.25, 0.8])


def test_gains_of_one_do_not_hide_the_reflectance_gains(tmp_path):
    lines = "data gain values = {1, 1, 1, 1}", f"data reflectance gain values = {braces(GAINS)}"
    scene = read_scene(envi(tmp_path, *lines, "data offset values = {0, 0, 0, 0}"))
    assert_allclose(scene.data, STORED * GAINS, rtol=1e-6)


def test_hdf5_attributes_of_the_cube_and_its_groups(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["scan/values"] = STORED.transpose(0, 2, 1)
        file["scan/values"].attrs["bbl"] = GOOD
        file.attrs.update(Wavelengths=CENTRES, fwhm=WIDTHS, wavelength_units="nm")
    check_bands(read_scene(tmp_path / "a.h5"))


@pytest.mark.parametrize(
    "limits",
    [
        {"valid_range": np.int16([120, 230])},
        {"valid_min": np.int16(120), "valid_max": np.int16(230)},
        {"valid_range": [2.2, 3.3]},
    ],
)
def test_valid_range(tmp_path, limits):
    attributes = {"scale_factor": 0.01, "add_offset": 1.0, **limits}
    stored = STORED.copy()
    stored[0, 0] = 119, 120, 230, 231
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file["cube"] = stored
        file["cube"].attrs.update(attributes)
    array = xr.DataArray(stored, dims=("y", "x", "band"), attrs=attributes)
    expected = np.where((stored < 120) | (stored > 230), np.nan, stored * 0.01 + 1)
    for origin in (tmp_path / "a.nc", array, xr.decode_cf(array.to_dataset(name="cube"))):
        assert_allclose(read_scene(origin).data, expected, rtol=1e-6)


def test_esri_header_of_a_camera(tmp_path):
    STORED.transpose(0, 2, 1).astype(">u2").tofile(tmp_path / "a.bil")
    lines = ["BYTEORDER M", "LAYOUT BIL", "NROWS 6", "NCOLS 7", "NBANDS 4", "NBITS 12"]
    lines += ["WAVELENGTHS", *map(str, CENTRES), "WAVELENGTHS_END"]
    (tmp_path / "a.hdr").write_text("\r\n".join(lines))
    for name in ("a.bil", "a.hdr"):
        scene = read_scene(tmp_path / name)
        assert_array_equal(scene.data, STORED)
        assert_array_equal(scene.wavelengths, CENTRES)
        assert (scene.data.store.dtype.name, scene.transform) == ("uint16", None)
    for extra, message in (
        ("TOTALROWBYTES 60", "padded"),
        ("NBITS 4", "NBITS"),
        ("XDIM nan", "XDIM"),
    ):
        (tmp_path / "a.hdr").write_text("\n".join([*lines, extra]))
        with pytest.raises(InputError, match=message):
            read_scene(tmp_path / "a.bil")


@pytest.mark.parametrize("dtype", ["i2", "f4"])
def test_esri_header_that_gdal_wrote(tmp_path, dtype):
    raster(tmp_path / "a.bil", (STORED - 200).astype(dtype), nodata=-50).close()
    scene = read_scene(tmp_path / "a.hdr")
    assert_array_equal(scene.data, np.where(STORED == 150, np.nan, STORED - 200))
    assert (rasterio.CRS.from_wkt(scene.crs).to_epsg(), scene.transform) == (32611, NORTH_UP)


def test_an_esri_float_grid_as_a_mask(tmp_path):
    kept = STORED[..., 0] > 170
    np.where(kept, 1, -9999).astype("<f4").tofile(tmp_path / "mask.flt")
    (tmp_path / "mask.hdr").write_text("ncols 7\nnrows 6\nNODATA_value -9999\nbyteorder LSBFIRST\n")
    scene = read_scene(STORED, band_axis=2, mask=tmp_path / "mask.flt")
    assert_array_equal(np.isfinite(scene.data[..., 0]), kept)


@pytest.mark.parametrize("dtype", ["i2", "u2", "f4", "f8", "i4"])
def test_wrong_byte_order_is_named(tmp_path, field, dtype):
    cube = (field.cube * 1e4).astype(dtype)
    cube[:9] = 0
    assert read_scene(envi(tmp_path, cube=cube)).notes == ()
    try:
        said = read_scene(envi(tmp_path, cube=cube.byteswap())).notes[0]
    except InputError as error:
        said = str(error)
    assert "byte order = 1" in said
    assert ("is wrong" in said) == (dtype != "i4")


def test_right_byte_order_is_never_refused(tmp_path, field):
    rng = np.random.default_rng(0)
    cubes = [
        rng.integers(0, 2**16, (20, 20, 9)).astype("u2"),
        (field.cube * 400).astype("u2") << 8,
        (field.cube * 6000).astype("u2") << 4,
        rng.integers(-20, 20, (20, 20, 9)).astype("i2"),
        field.cube * np.float32(1e-25),
    ]
    for cube in cubes:
        assert_array_equal(read_scene(envi(tmp_path, cube=cube)).data, cube)


@pytest.mark.parametrize(
    ("text", "has_widths"),
    [
        ("450\n550.5\n650\n2200\n", False),
        ("Wavelength (nm)\n450\n550,5\n650\n2200\n", False),
        ("0.45, 0.5505, 0.65, 2.2", False),
        ("450, 550.5, 650,\n2200", False),
        ("450 550.5\n650 2200", False),
        ("band,nm\n1,450\n2,550.5\n3,650\n4,2200\n", False),
        ("# lab\n0 0.45 0.005\n1 0.5505 0.005\n2 0.65 0.006\n3 2.2 0.011\n", True),
        ("name;FWHM;wavelength_nm\nb;5;450\ng;5;550,5\nr;6;650\ns;11;2200\n", True),
        (f"ENVI\nwavelength = {braces(CENTRES)}\nfwhm = {braces(WIDTHS)}", True),
    ],
)
def test_wavelengths_from_a_file(tmp_path, text, has_widths):
    (tmp_path / "list.txt").write_text(text)
    path = envi(tmp_path, "wavelength = {1, 2}")
    first = read_scene(path, wavelengths=tmp_path / "list.txt", drop_wavelengths="550-551")
    for scene in (first, read_scene(**json.loads(json.dumps(first.source)))):
        assert_allclose(scene.wavelengths, CENTRES)
        assert scene.good_bands.tolist() == GOOD
        assert scene.fwhm == pytest.approx(WIDTHS) if has_widths else scene.fwhm is None
        assert not any("ignored" in note for note in scene.notes)


def test_given_wavelengths_settle_the_axis_or_are_refused(tmp_path, capsys):
    np.save(tmp_path / "a.npy", STORED.transpose(2, 0, 1))
    source = read_scene(tmp_path / "a.npy", wavelengths=np.array(CENTRES)).source
    assert_array_equal(read_scene(**json.loads(json.dumps(source))).data, STORED)
    np.savetxt(tmp_path / "list.txt", CENTRES)
    assert main(["info", str(tmp_path / "a.npy"), "--wavelengths", str(tmp_path / "list.txt")]) == 0
    assert "450 to 2200 nm" in capsys.readouterr().out
    (tmp_path / "words.txt").write_text("blue\ngreen\n")
    refusals = [
        (CENTRES[:3], "3 values for 7 bands"),
        ([450, 0, 650, 700], "positive"),
        (tmp_path / "words.txt", "^words.txt: .*not a list"),
        (tmp_path / "gone.txt", "check the path"),
    ]
    for wavelengths, message in refusals:
        with pytest.raises(InputError, match=message):
            read_scene(tmp_path / "a.npy", wavelengths=wavelengths)


@pytest.mark.filterwarnings("ignore:Scales differ")
@pytest.mark.parametrize("decode", [False, True])
@pytest.mark.parametrize("transform", [NORTH_UP, ROTATED, None])
@pytest.mark.parametrize("name", ["a.tif", "a.bsq"])
def test_a_rioxarray_is_the_scene_of_its_path(tmp_path, name, transform, decode):
    rioxarray = pytest.importorskip("rioxarray")
    crs = transform and "EPSG:32611"
    with raster(tmp_path / name, transform=transform, crs=crs, nodata=150) as file:
        tag_bands(file)
        file.scales, file.offsets = GAINS, [0.5] * 4
    with rioxarray.open_rasterio(tmp_path / name, mask_and_scale=decode) as array:
        whole, part = read_scene(array), read_scene(array[[3, 1], 2:, 1:5])
        from_path = read_scene(tmp_path / name)
        check_bands(whole, from_path.data)
        assert (whole.crs, whole.transform) == (from_path.crs, from_path.transform)
        window = read_scene(tmp_path / name, window="2:,1:5")
        assert_allclose(part.data, window.data[..., [3, 1]], rtol=1e-6)
    assert (part.wavelengths.tolist(), part.good_bands.tolist()) == ([2200, 550.5], [True, False])
    if transform:
        assert_allclose(part.transform, window.transform, atol=1e-6)


def test_a_dataarray_that_has_lost_its_file():
    attributes = {"bbl": " 1, 0, 1, 1", "scales": GAINS, "reflectance_scale_factor": "10"}
    attributes |= {"long_name": tuple(f"{centre} nm" for centre in CENTRES), "fwhm_nm": WIDTHS}
    array = xr.DataArray(STORED, {"band": [1, 2, 3, 4]}, ("y", "x", "band"), attrs=attributes)
    check_bands(read_scene(array), STORED * GAINS / 10)
    assert read_scene(array[..., 1:3]).good_bands.tolist() == [False, True]
    assert "first band's 'bbl'" in read_scene(array.assign_attrs(bbl=1)).notes[0]


@pytest.mark.parametrize("kind", ["gcps", "rpcs"])
def test_control_points_and_rpcs_reach_the_maps(tmp_path, field, kind, no_report):
    place = {"gcps": [GroundControlPoint(*point) for point in POINTS]}
    place = place if kind == "gcps" else {"rpcs": RPCS, "crs": None}
    raster(tmp_path / "a.tif", field.cube, None, **place).close()
    result = unmix(read_scene(tmp_path / "a.tif", window="2:12,1:11"), 3)
    folder = result.save(tmp_path / "out", formats=["envi"])
    loaded = load_result(folder)
    assert (loaded.gcps, loaded.rpcs) == (result.gcps, result.rpcs)
    with rasterio.open(folder / "abundances.tif") as maps:
        (points, crs), rpcs = maps.gcps, maps.rpcs
    export = read_scene(folder / "envi/abundances.hdr")
    if kind == "gcps":
        found = [(p.row + 2, p.col + 1, p.x, p.y, p.z) for p in points]
        assert (found, crs.to_epsg()) == (list(POINTS), 32611)
        assert_allclose(export.gcps[0][:4], [-2, -1, -117, 37.046], atol=1e-3)
        assert rasterio.CRS.from_wkt(export.crs).to_epsg() == 4326
    else:
        assert (rpcs.line_off, rpcs.samp_off, rpcs.lat_off) == (1, 3, 37)
        assert (export.rpcs["line_off"], export.rpcs["samp_off"]) == (1, 3)


@pytest.mark.parametrize("name", ["a.tif", "a.bsq"])
def test_control_points_in_aux_xml_and_in_a_rioxarray(tmp_path, name):
    points = [GroundControlPoint(*point) for point in POINTS]
    raster(tmp_path / name, transform=None, gcps=points).close()
    scene = read_scene(tmp_path / name)
    assert (scene.gcps, rasterio.CRS.from_wkt(scene.crs).to_epsg()) == (POINTS, 32611)
    with pytest.importorskip("rioxarray").open_rasterio(tmp_path / name) as array:
        assert (read_scene(array).gcps, read_scene(array).transform) == (POINTS, None)
        assert read_scene(array[:, 2:]).gcps == (), "nothing says where the slice was cut"
