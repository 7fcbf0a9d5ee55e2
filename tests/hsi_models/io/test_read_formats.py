import pickle
import zipfile

import h5py
import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import loadmat, savemat

from hsi_models import InputError, read_scene
from hsi_models.io import stores
from hsi_models.io.reading import as_scene

CUBE = np.random.default_rng(0).integers(1, 250, (18, 21, 5)).astype(np.float32)
NANOMETRES = np.array([450, 550.5, 650, 900, 2200])
BY_COLUMN = CUBE.reshape(-1, 5, order="F").T
BY_ROW = CUBE.reshape(-1, 5).T
TRANSFORM = (30.0, 0.0, 5e5, 0.0, -30.0, 41e5)
WKT = rasterio.CRS.from_epsg(32611).to_wkt()


@pytest.fixture(autouse=True)
def small_strips(monkeypatch):
    monkeypatch.setattr(stores, "_STRIP_BYTES", 1000)


def check(scene, expected=CUBE):
    """The scene gives the cube whole and by window, here and in another process."""
    assert_allclose(scene.data, expected, rtol=1e-6)
    parcel = pickle.dumps(scene)
    window = np.s_[3:17, 2:9]
    assert_allclose(pickle.loads(parcel).read(*window), expected[window], rtol=1e-6)
    assert scene.source is None or len(parcel) < 2500
    return scene


def save_v73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
        file["title"] = np.ones((9, 2), "u2")
        file["title"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


@pytest.fixture(params=["v5", "v7.3", "npz"])
def save(request, tmp_path):
    def write(**variables):
        path = tmp_path / ("a.npz" if request.param == "npz" else "a.mat")
        writers = {"v5": savemat, "v7.3": save_v73, "npz": lambda p, v: np.savez_compressed(p, **v)}
        writers[request.param](path, variables)
        return path

    return write


def test_cube_under_any_name(save):
    scene = check(read_scene(save(anything=CUBE, labels=CUBE[..., 0], wl=NANOMETRES / 1000)))
    assert_allclose(scene.wavelengths, NANOMETRES)


def test_wavelengths_tell_the_band_axis(save):
    check(read_scene(save(cube=CUBE.transpose(2, 0, 1), wavelength=NANOMETRES)))


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_matrix_with_its_image_size(save, turn):
    # The product of these two overflows their type.
    path = save(
        V=turn(BY_COLUMN), nRow=np.uint8(18), nCol=np.uint8(21), SlectBands=[4, 5, 6, 9, 10]
    )
    assert check(read_scene(path)).band_numbers.tolist() == [4, 5, 6, 9, 10]
    check(read_scene(save(Y=turn(BY_ROW), H=18, W=21, A=BY_ROW[:3], E=np.ones((5, 3)))))
    check(read_scene(save(Y=turn(BY_COLUMN), H=18, W=21), pixel_order="column"))


def test_unknown_pixel_order_is_asked_for(save):
    path = save(Y=BY_ROW, lines=18, cols=21)
    with pytest.raises(InputError, match="--pixel-order"):
        read_scene(path)
    check(read_scene(path, pixel_order="row"))


def test_matrix_without_a_size_is_a_table(save):
    scene = read_scene(save(Y=BY_ROW), band_axis=0)
    assert not scene.has_grid
    assert_array_equal(scene.data[:, 0], BY_ROW.T)
    assert "--band-axis" in read_scene(save(Y=BY_ROW)).notes[0]


def test_mask_in_a_file(save):
    keep = CUBE[..., :1] > 50
    check(read_scene(CUBE, mask=save(keep=keep[..., 0] * 1.0)), np.where(keep, CUBE, np.nan))


def test_several_candidates(save):
    path = save(noisy=CUBE + 1, clean=CUBE)
    with pytest.raises(InputError, match=r"--variable .*'clean' \(18 x 21 x 5\)"):
        read_scene(path)
    with pytest.raises(InputError, match=r"'claen'.*'clean'"):
        read_scene(path, variable="claen")
    check(read_scene(**read_scene(path, variable="clean").source))
    with pytest.raises(InputError, match="no cube"):
        read_scene(save(a=1, b=[1, 2]))


@pytest.mark.parametrize(
    ("name", "variable", "side"), [("samson_1.mat", "V", 95), ("jasperRidge2_R198.mat", "Y", 100)]
)
def test_public_scenes(public_file, name, variable, side):
    matrix = loadmat(public_file(name))[variable]
    assert_array_equal(
        read_scene(public_file(name)).data, matrix.T.reshape(side, side, -1, order="F")
    )


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("axis", [0, 1, 2])
def test_npy(tmp_path, order, axis):
    np.save(tmp_path / "a.npy", np.array(np.moveaxis(CUBE, 2, axis), ">i2", order=order))
    check(read_scene(tmp_path / "a.npy", band_axis=axis))
    np.save(tmp_path / "a.npy", np.array(BY_ROW.T, order=order))
    assert_array_equal(read_scene(tmp_path / "a.npy").data[7:99, 0], BY_ROW.T[7:99])


def test_emit(tmp_path):
    stored = CUBE.copy()
    stored[4, 5] = -9999
    with h5py.File(tmp_path / "a.nc", "w") as file:
        cube = file.create_dataset("reflectance", data=stored, chunks=(4, 8, 5), compression="gzip")
        cube.attrs["_FillValue"] = np.float32([-9999])
        for axis, name in enumerate(["downtrack", "crosstrack", "bands"]):
            file[name] = np.zeros(CUBE.shape[axis])
            file[name].make_scale("This is a netCDF dimension but not a netCDF variable.")
            cube.dims[axis].attach_scale(file[name])
        file["uncertainty"] = CUBE
        file["sensor_band_parameters/wavelengths"] = NANOMETRES
        file["sensor_band_parameters/wavelengths"].attrs["units"] = np.bytes_("nm")
        file["sensor_band_parameters/good_wavelengths"] = np.uint8([1, 1, 0, 1, 1])
        file["location/glt_x"] = np.ones((30, 31), "i4")
        file.attrs["geotransform"] = TRANSFORM
    scene = check(read_scene(tmp_path / "a.nc"), np.where(stored < 0, np.nan, stored))
    assert_array_equal(scene.wavelengths, NANOMETRES)
    assert scene.good_bands.tolist() == [True, True, False, True, True]
    assert scene.transform is None
    assert ["sensor's geometry" in note for note in scene.notes] == [True]


COORDINATES = {
    "band": NANOMETRES,
    "y": 41e5 - 15 - 30 * np.arange(18),
    "x": 5e5 + 15 + 30 * np.arange(21),
}


def test_netcdf_that_follows_cf(tmp_path):
    with h5py.File(tmp_path / "a.nc", "w") as file:
        cube = file.create_dataset("data", data=CUBE.transpose(2, 0, 1).astype("i2"))
        cube.attrs.update(scale_factor=0.01, add_offset=1.0, grid_mapping="crs")
        for axis, (name, values) in enumerate(COORDINATES.items()):
            file[name] = values
            file[name].make_scale(name)
            cube.dims[axis].attach_scale(file[name])
        file["band"].attrs["units"] = "nm"
        file["crs"] = 0
        file["crs"].attrs["crs_wkt"] = WKT
    scene = check(read_scene(tmp_path / "a.nc"), CUBE * 0.01 + 1)
    assert (scene.crs, scene.transform) == (WKT, TRANSFORM)
    assert_array_equal(scene.wavelengths, NANOMETRES)


def test_dataarray():
    array = xr.DataArray(CUBE.transpose(2, 0, 1), COORDINATES, attrs={"_FillValue": 7})
    array = array.assign_coords(spatial_ref=((), 0, {"crs_wkt": WKT}))
    array.band.attrs["units"] = "nm"
    for form in (array, array.chunk(y=4).expand_dims("time"), array.to_dataset(name="cube")):
        scene = check(as_scene(form), np.where(CUBE == 7, np.nan, CUBE))
        assert (scene.crs, scene.transform) == (WKT, TRANSFORM)
        assert_array_equal(scene.wavelengths, NANOMETRES)


def test_dataarray_band_dimension():
    table = xr.DataArray(BY_ROW, {"wavelength": ("k", NANOMETRES / 1e3)}, ("k", "pixel"))
    scene = read_scene(table, drop_wavelengths="2000-2500")
    assert (scene.shape, scene.has_grid, scene.good_bands.sum()) == ((378, 1, 5), False, 4)
    assert (
        as_scene(xr.DataArray(CUBE, {"band": range(1, 6)}, ("a", "b", "band"))).wavelengths is None
    )
    with pytest.raises(InputError, match="rename it to 'band'"):
        as_scene(xr.DataArray(CUBE))
    check(read_scene(xr.DataArray(CUBE), band_axis=2))


def create_tiff(path, cube=CUBE, **options):
    rows, cols, bands = cube.shape
    place = {"crs": WKT, "transform": rasterio.Affine(*TRANSFORM)}
    raster = rasterio.open(
        path, "w", "GTiff", cols, rows, bands, dtype=cube.dtype, **place, **options
    )
    raster.write(cube.transpose(2, 0, 1))
    return raster


@pytest.mark.parametrize(
    "options",
    [
        {"interleave": "band"},
        {"tiled": True, "blockxsize": 16, "blockysize": 16, "compress": "lzw"},
    ],
)
def test_geotiff(tmp_path, options):
    with create_tiff(tmp_path / "a.tif", CUBE.astype("i2"), nodata=7, **options) as raster:
        raster.scales, raster.offsets = [1, 2, 3, 4, 5], [0.5] * 5
        for band, centre in enumerate(NANOMETRES, 1):
            raster.update_tags(band, wavelength=centre / 1000, wavelength_units="Micrometers")
    expected = np.where(CUBE == 7, np.nan, CUBE * [1, 2, 3, 4, 5] + 0.5)
    scene = check(read_scene(tmp_path / "a.tif"), expected)
    assert_allclose(scene.wavelengths, NANOMETRES)
    assert (rasterio.CRS.from_wkt(scene.crs).to_epsg(), scene.transform) == (32611, TRANSFORM)


def test_geotiff_with_a_mask_and_named_bands(tmp_path):
    keep = CUBE[..., :1] > 50
    with create_tiff(tmp_path / "a.tif") as raster:
        raster.write_mask(keep[..., 0])
        raster.descriptions = [f"Band 1 ({centre} Nanometers)" for centre in NANOMETRES]
    scene = check(read_scene(tmp_path / "a.tif"), np.where(keep, CUBE, np.nan))
    assert_array_equal(scene.wavelengths, NANOMETRES)
    create_tiff(tmp_path / "mask.tif", keep.astype("u1")).close()
    check(read_scene(CUBE, mask=tmp_path / "mask.tif"), np.where(keep, CUBE, np.nan))


def test_geotiff_with_an_envi_header(tmp_path):
    create_tiff(tmp_path / "a.tif").close()
    (tmp_path / "a.hdr").write_text("ENVI\nfile type = TIFF\nwavelength = {450,550.5,650,900,2200}")
    for name in ("a.tif", "a.hdr"):
        assert_array_equal(check(read_scene(tmp_path / name)).wavelengths, NANOMETRES)
    with pytest.raises(InputError, match="--band-axis does not apply"):
        read_scene(tmp_path / "a.tif", band_axis=0)


@pytest.mark.parametrize("name", ["a.tif", "a.mat", "b.mat", "a.npy", "a.npz"])
@pytest.mark.parametrize("share", [0, 0.01, 0.5, 0.95])
def test_files_cut_short(tmp_path, name, share):
    path = tmp_path / name
    {
        "a.tif": lambda: create_tiff(path, interleave="band").close(),
        "a.mat": lambda: savemat(path, {"Y": CUBE}),
        "b.mat": lambda: save_v73(path, {"Y": CUBE}),
        "a.npy": lambda: np.save(path, CUBE),
        "a.npz": lambda: np.savez(path, CUBE),
    }[name]()
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(InputError, match=rf"^{name}: [^\n]*; [^\n]*$"):
        read_scene(path)


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ((20_000, 20_000, 200), "more than it can hold"),
        ((10**5, 10**5, 3), "limit is 1,000,000,000"),
        ((2, 3, 20_000), "limit is 10,000"),
    ],
)
def test_absurd_sizes(tmp_path, shape, message):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("cube", shape, "f4", chunks=(1, 1, 1))
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("a.npy", "w") as file:
        header = {"shape": shape, "fortran_order": False, "descr": "<f4"}
        np.lib.format.write_array_header_1_0(file, header)
    place = {"transform": rasterio.Affine(*TRANSFORM), "sparse_ok": True, "blockysize": 4096}
    rasterio.open(
        tmp_path / "a.tif", "w", "GTiff", shape[1], shape[0], shape[2], dtype="uint8", **place
    ).close()
    for name in ("a.h5", "a.npz", "a.tif"):
        with pytest.raises(InputError, match=message):
            read_scene(tmp_path / name)


@pytest.mark.parametrize(("position", "message"), [(184, "damaged"), (145, "complex")])
def test_matlab_tags_that_would_crash_scipy(tmp_path, position, message):
    savemat(tmp_path / "a.mat", {"Y": CUBE, "wl": NANOMETRES})
    content = bytearray((tmp_path / "a.mat").read_bytes())
    content[position] = 255
    (tmp_path / "a.mat").write_bytes(content)
    with pytest.raises(InputError, match=f"'Y' .*{message}"):
        read_scene(tmp_path / "a.mat")


def test_what_is_not_a_scene(tmp_path):
    (tmp_path / "a.img").write_bytes(b"1234")
    np.save(tmp_path / "objects.npy", np.empty((2, 2, 2), object))
    messages = {
        "a.img": r"as a\.hdr",
        "b.img": "check the path",
        "objects.npy": "real",
        "": "folder",
    }
    for name, message in messages.items():
        with pytest.raises(InputError, match=message):
            read_scene(tmp_path / name)
