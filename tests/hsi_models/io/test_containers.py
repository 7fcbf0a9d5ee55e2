"""Conventions of containers, scales that files state, and whatever GDAL opens."""

import gzip
import pickle
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import h5py
import numpy as np
import pytest
import rasterio
import rasterio.shutil
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from rasterio.enums import ColorInterp
from rasterio.warp import transform as reproject

from hsi_models import InputError, read_scene

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

COUNTS = np.random.default_rng(0).integers(9000, 40000, (8, 9, 6)).astype("u2")
NM = np.array([450.0, 550, 650, 850, 1600, 2200])
GRID = rasterio.Affine(30, 0, 5e5, 0, -30, 41e5)


def tiff(path, values=COUNTS, tags=None, by_band=None, transform=GRID, crs="EPSG:32611", **fields):
    rows, cols, count = values.shape
    with rasterio.open(path, "w", "GTiff", cols, rows, count, crs, transform, values.dtype) as file:
        for name, value in fields.items():
            setattr(file, name, value)
        file.write(values.transpose(2, 0, 1))
        file.update_tags(**tags or {})
        for band in file.indexes:
            file.update_tags(band, **by_band or {})
    return path


LANDSAT = {
    f"REFLECTANCE_{kind}_BAND_{band}": value
    for kind, value in (("MULT", 2.75e-5), ("ADD", -0.2))
    for band in range(1, 8)
}


@pytest.mark.parametrize(
    ("options", "gain", "offset"),
    [
        ({"tags": {"RADIO_ADD_OFFSET": -1000, "QUANTIFICATION_VALUE": 1e4}}, 1e-4, -0.1),
        (
            {"tags": {"BOA_QUANTIFICATION_VALUE": 1e4}, "by_band": {"BOA_ADD_OFFSET": -1000}},
            1e-4,
            -0.1,
        ),
        ({"tags": {"BOA_ADD_OFFSET": -1000}, "scales": [1e-4] * 6}, 1e-4, -0.1),
        (
            {"tags": {"BOA_ADD_OFFSET": -1000}, "scales": [1e-4] * 6, "offsets": [-0.1] * 6},
            1e-4,
            -0.1,
        ),
        ({"tags": LANDSAT}, 2.75e-5, -0.2),
        ({"by_band": {"scale_factor": 2.75e-5, "add_offset": -0.2}}, 2.75e-5, -0.2),
    ],
)
def test_a_stated_gain_and_offset_are_applied_once(tmp_path, options, gain, offset):
    path = tiff(tmp_path / "a.tif", **options)
    assert_allclose(read_scene(path).data[:], COUNTS * gain + offset, atol=1e-6)
    given = read_scene(path, gain="2", offset=np.arange(6))
    assert_array_equal(read_scene(**given.source).data[:], COUNTS * 2.0 + np.arange(6))
    assert given.notes == ()


def test_tags_left_on_converted_values_are_not_applied(tmp_path):
    values = (COUNTS / 1e5).astype("f4")
    scene = read_scene(tiff(tmp_path / "a.tif", values, LANDSAT))
    assert_array_equal(scene.data[:], values)
    assert "not applied" in scene.notes[0]


def test_a_landsat_stack_with_and_without_its_metadata(tmp_path):
    stem = "LC09_L2SP_044034_20230101_20230102_02_T1"
    path = tiff(tmp_path / f"{stem}_stack.tif", descriptions=[f"SR_B{k}" for k in range(2, 8)])
    assert "--gain 2.75e-05 --offset -0.2" in read_scene(path).notes[-1]
    lines = [f" {key} = {value}" for key, value in LANDSAT.items()]
    (tmp_path / f"{stem}_MTL.txt").write_text("\n".join([*lines, "REFLECTANCE_ADD_BAND_2 = -0.1"]))
    scene = read_scene(path)
    assert_allclose(scene.data[:], COUNTS * 2.75e-5 - 0.2, atol=1e-6)
    assert scene.wavelengths.tolist() == [482, 561, 655, 865, 1609, 2201]


@pytest.mark.parametrize("form", ["Band_{:.0f}", "Rrs_{:.0f}", "{:.1f}", "b_{:.0f}_nm"])
def test_wavelengths_in_band_names(tmp_path, form):
    path = tiff(tmp_path / "a.tif", descriptions=[form.format(nm) for nm in NM])
    assert_array_equal(read_scene(path).wavelengths, NM)


@pytest.mark.parametrize("place", [3, 6])
def test_an_alpha_band_hides_pixels_wherever_it_is(tmp_path, place):
    kinds = [ColorInterp.gray] + [ColorInterp.undefined] * 5
    kinds.insert(place, ColorInterp.alpha)
    stored = np.insert(COUNTS, place, 65535 * (np.arange(9) > 1), axis=2)
    found = read_scene(tiff(tmp_path / "a.tif", stored, colorinterp=kinds)).data[:]
    assert np.isnan(found[:, :2]).all()
    assert_array_equal(found[:, 2:], COUNTS[:, 2:])


def test_a_page_for_each_band(tmp_path):
    first, *rest = (Image.fromarray(COUNTS[..., band].copy()) for band in range(6))
    first.save(tmp_path / "a.tif", save_all=True, append_images=[*rest, first.crop((0, 0, 2, 2))])
    scene = pickle.loads(pickle.dumps(read_scene(tmp_path / "a.tif", window="2:7,1:")))
    assert_array_equal(scene.data[:], COUNTS[2:7, 1:])
    stack = "ImageJ=1.54\nimages=6\nchannels=3\nslices=2\n"
    first.save(tmp_path / "a.tif", save_all=True, append_images=rest, description=stack)
    with pytest.raises(InputError, match="pages run over several of channels, slices"):
        read_scene(tmp_path / "a.tif")


def test_the_channels_of_an_ome_tiff(tmp_path):
    first, *rest = (Image.fromarray(COUNTS[..., band].copy()) for band in range(6))
    channels = "".join(f'<Channel Name="c{k}" EmissionWavelength="{w}"/>' for k, w in enumerate(NM))
    text = f'<OME><Image><Pixels SizeC="6" SizeZ="1">{channels}</Pixels></Image></OME>'
    first.save(tmp_path / "a.ome.tif", save_all=True, append_images=rest, description=text)
    scene = read_scene(tmp_path / "a.ome.tif")
    assert (scene.band_names[-1], scene.wavelengths.tolist()) == ("c5", NM.tolist())


@pytest.mark.parametrize(
    "attributes",
    [
        {"crs": "urn:ogc:def:crs:EPSG::32611"},
        {"crs": "http://www.opengis.net/def/crs/EPSG/0/32611"},
        {"srs": "EPSG:32611"},
    ],
)
def test_a_crs_among_a_dataset_s_attributes(attributes):
    variables = {"rho": (("y", "x", "band"), COUNTS)}
    scene = read_scene(pytest.importorskip("xarray").Dataset(variables, attrs=attributes))
    assert rasterio.CRS.from_wkt(scene.crs).to_epsg() == 32611


def test_a_mask_is_matched_by_place(tmp_path):
    scene = tiff(tmp_path / "a.tif")
    # In degrees, with pixels of about a metre: zero west of the scene's fourth column.
    (east,), (north,) = reproject("EPSG:32611", "EPSG:4326", [5e5 + 90], [41e5 + 20])
    grid = rasterio.Affine(1e-5, 0, east - 200e-5, 0, -1e-5, north)
    keep = np.broadcast_to(np.arange(500)[:, None] >= 200, (300, 500, 1)).astype("u1")
    mask = tiff(tmp_path / "m.tif", keep, transform=grid, crs="EPSG:4326")
    found = read_scene(scene, mask=mask, window="1:,1:")
    assert_array_equal(np.isnan(found.data[:, :, 0]), np.tile(np.arange(1, 9) < 3, (7, 1)))
    assert "matched by place" in found.notes[0]
    same = tiff(tmp_path / "m.tif", keep[:8, 197:206])
    assert read_scene(scene, mask=same, window="1:,1:").notes == ()
    far = tiff(tmp_path / "m.tif", keep[:8, :9], crs="EPSG:32612")
    with pytest.raises(InputError, match="mask lies elsewhere"):
        read_scene(scene, mask=far)


@pytest.mark.parametrize("is_classic", [False, True])
def test_netcdf_that_packs_everything(tmp_path, is_classic):
    xr = pytest.importorskip("xarray")
    stored = COUNTS.copy()
    stored[0, 0] = 65535
    packing = {"_Unsigned": "true", "_FillValue": np.int16(-1), "scale_factor": 1e-5}
    axis = {"units": "nm", "scale_factor": 0.5, "add_offset": 400.0}
    coordinates = {
        "y": ("y", np.arange(8, dtype="i2"), {"scale_factor": -30.0, "add_offset": 41e5 - 15}),
        "x": ("x", np.arange(9, dtype="i2"), {"scale_factor": 30.0, "add_offset": 5e5 + 15}),
        "w": ("w", (2 * (NM - 400)).astype("i2"), axis),
    }
    origin = xr.DataArray(
        stored.view("i2"), coordinates, list(coordinates), "a", packing | {"epsg": 32611}
    )
    if is_classic:
        origin.to_netcdf(origin := tmp_path / "a.nc", engine="scipy")
    scene = read_scene(origin)
    assert_allclose(scene.data[:], np.where(stored == 65535, np.nan, COUNTS * 1e-5), rtol=1e-6)
    assert_array_equal(scene.wavelengths, NM)
    assert scene.transform == GRID[:6]
    assert rasterio.CRS.from_wkt(scene.crs).to_epsg() == 32611


def test_coordinates_of_corners_as_stackstac_gives_them():
    xr = pytest.importorskip("xarray")
    names = ["blue", "green", "red", "rededge1", "B8A", "swir22"]
    coordinates = {"y": 41e5 - 30 * np.arange(8), "x": 5e5 + 30 * np.arange(9), "band": names}
    array = xr.DataArray(COUNTS, coordinates, list(coordinates), attrs={"transform": GRID})
    scene = read_scene(array.assign_coords(epsg=32611))
    assert scene.transform == GRID[:6]
    assert rasterio.CRS.from_wkt(scene.crs).to_epsg() == 32611
    assert scene.wavelengths.tolist() == [492, 560, 665, 704, 865, 2202]


def test_zstandard_is_read_and_a_missing_filter_is_named(tmp_path):
    plugin = pytest.importorskip("hdf5plugin")
    with h5py.File(tmp_path / "a.nc", "w") as file:
        file.create_dataset("reflectance", data=COUNTS, **plugin.Zstd())
    assert_array_equal(read_scene(tmp_path / "a.nc").data[:], COUNTS)
    with h5py.File(tmp_path / "a.nc", "w") as file:
        unknown = {"compression": 40001, "allow_unknown_filter": True, "chunks": COUNTS.shape}
        file.create_dataset("a", COUNTS.shape, "u2", **unknown).id.write_direct_chunk(
            (0, 0, 0), b"1"
        )
    with pytest.raises(InputError, match=r"compressed with HDF5 filter 40001.*\[instruments\]"):
        read_scene(tmp_path / "a.nc")


@pytest.mark.parametrize("name", ["a.hspy", "a.rpl"])
def test_files_of_microscopes(tmp_path, monkeypatch, name):
    module = "rsciio.hspy" if name == "a.hspy" else "rsciio.ripple"
    axes = [
        {"name": "yxE"[k], "size": size, "index_in_array": k, "navigate": k < 2, "is_binned": False}
        | {"units": "eV" if k == 2 else "nm", "offset": -1.0, "scale": 0.5}
        for k, size in enumerate(COUNTS.shape)
    ]
    signal = {"data": COUNTS, "axes": axes, "original_metadata": {}, "tmp_parameters": {}}
    signal |= {"metadata": {"General": {"title": "a"}, "Signal": {"signal_type": ""}}}
    signal |= {"attributes": {"_lazy": False}, "learning_results": {}, "models": {}}
    signal["package_info"] = {"name": "test", "version": "1"}
    pytest.importorskip(module).file_writer(str(tmp_path / name), signal)
    scene = read_scene(tmp_path / name)
    assert_array_equal(scene.data[:], COUNTS)
    assert (scene.axis.unit, scene.axis.values.tolist()) == ("eV", [-1, -0.5, 0, 0.5, 1, 1.5])
    monkeypatch.setitem(sys.modules, "rsciio.renishaw", None)
    (tmp_path / "b.wdf").write_bytes(b"WDF1")
    with pytest.raises(InputError, match=r"Renishaw needs the extra 'instruments'"):
        read_scene(tmp_path / "b.wdf")


@pytest.mark.parametrize(
    ("driver", "name"),
    [
        ("VRT", "b.vrt"),
        ("HFA", "b.img"),
        ("JP2OpenJPEG", "b.jp2"),
        ("PCIDSK", "b.pix"),
        ("ERS", "b.ers"),
    ],
)
def test_what_gdal_opens(tmp_path, driver, name):
    exact = {"REVERSIBLE": "YES", "QUALITY": 100} if name == "b.jp2" else {}
    rasterio.shutil.copy(tiff(tmp_path / "a.tif"), tmp_path / name, driver=driver, **exact)
    scene = read_scene(tmp_path / name, window="1:5,2:")
    assert_array_equal(scene.data[:], COUNTS[1:5, 2:])
    assert_allclose(scene.transform, (30, 0, 5e5 + 60, 0, -30, 41e5 - 30))


@pytest.mark.parametrize("kind", ["NC", "NC4", "Dataset"])
def test_a_variable_for_each_band(tmp_path, kind):
    counts = np.dstack([COUNTS, COUNTS + 1]).astype("f4")
    origin = tmp_path / "b.nc"
    if kind == "Dataset":
        bands = {f"Rrs_{400 + 10 * k}": (("y", "x"), counts[..., k]) for k in range(12)}
        origin = pytest.importorskip("xarray").Dataset(bands)
        assert read_scene(origin).wavelengths[-1] == 510
    else:
        source = tiff(tmp_path / "a.tif", counts)
        rasterio.shutil.copy(source, origin, driver="netCDF", FORMAT=kind, WRITE_BOTTOMUP="NO")
        assert read_scene(origin).transform == GRID[:6]
    assert_array_equal(read_scene(origin).data[:], counts)


def test_envi_compressed_with_gzip(tmp_path):
    (tmp_path / "a.img").write_bytes(gzip.compress(COUNTS.astype("<u2").tobytes()))
    sizes = "lines = 8\nsamples = 9\nbands = 6\ndata type = 12\ninterleave = bip\nbyte order = 0"
    (tmp_path / "a.hdr").write_text(f"ENVI\n{sizes}\nfile compression = 1\n")
    assert_array_equal(read_scene(tmp_path / "a.hdr").data[:], COUNTS)


def virtual(path, source):
    path.write_text(
        '<VRTDataset rasterXSize="9" rasterYSize="8"><VRTRasterBand dataType="UInt16" band="1">'
        f'<SimpleSource><SourceFilename relativeToVRT="1">{source}</SourceFilename></SimpleSource>'
        "</VRTRasterBand></VRTDataset>"
    )
    return path


def test_a_virtual_raster_may_name_only_local_files(tmp_path):
    asked = []

    class Handler(BaseHTTPRequestHandler):
        def parse_request(self):
            asked.append(self.raw_requestline)

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/a.tif"
        (tmp_path / "tiles.xml").write_text(
            f'<GDAL_WMS><Service name="TiledWMS"><ServerUrl>{url}</ServerUrl></Service></GDAL_WMS>'
        )
        virtual(tmp_path / "inner.vrt", f"/vsicurl/{url}")
        sources = {url: "not a local", "inner.vrt": "not a local", "tiles.xml": "in local files"}
        for source, message in (sources | {"a.vrt": "without end", "b.tif": "missing"}).items():
            with pytest.raises(InputError, match=message):
                read_scene(virtual(tmp_path / "a.vrt", source))
        with pytest.raises(InputError, match="in local files"):
            read_scene(tmp_path / "tiles.xml")
        server.shutdown()
    assert not asked
