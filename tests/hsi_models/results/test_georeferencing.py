"""The ENVI export and the xarray Dataset put each pixel where the GeoTIFFs do."""

import json

import numpy as np
import pytest
import rasterio
from rasterio import Affine
from scipy.io import loadmat

from hsi_models import InputError, read_scene
from hsi_models.cli import main

pytestmark = pytest.mark.usefixtures("no_report")
COS, SIN = 0.8, 0.6
HELD = {
    "north up": (30, 0, 0, -20),
    "south up": (30, 0, 0, 20),
    "mirrored": (-30, 0, 0, -20),
    "half a turn": (-30, 0, 0, 20),
    "a rounding from south up": (30, 1e-12, -1e-12, 20),
    "rotated": (30 * COS, 30 * SIN, 30 * SIN, -30 * COS),
    "rotated far": (-30 * COS, -30 * SIN, -30 * SIN, 30 * COS),
    "transposed": (0, 30, 30, 0),
}
REFUSED = {
    "sheared": (30, 5, 0, -30),
    "rotated and mirrored": (30 * COS, -30 * SIN, 30 * SIN, 30 * COS),
    "rotated and oblong": (30 * COS, 20 * SIN, 30 * SIN, -20 * COS),
}


def each(grids):
    transforms = [(a, b, 5e5, d, e, 4e6) for a, b, d, e in grids.values()]
    return pytest.mark.parametrize("transform", transforms, ids=grids)


@each(HELD)
def test_envi_maps_lie_where_the_scene_did(transform, make_result, tmp_path):
    result = make_result(transform=transform)
    folder = result.save(tmp_path / "out", formats=["envi"]) / "envi"
    with rasterio.open(folder / "abundances.img") as raster:
        assert raster.transform[:6] == pytest.approx(transform, abs=1e-9)
        assert raster.crs.to_epsg() == 32611
        np.testing.assert_array_equal(raster.read(1), result.abundances[..., 0])
    assert read_scene(folder / "presence.hdr").transform == pytest.approx(transform, abs=1e-9)
    # GDAL alone takes this for a flip.
    assert "rotation=180" not in (folder / "misfit.hdr").read_text()


@each(REFUSED)
def test_a_grid_that_envi_cannot_hold_is_refused_before_the_run(
    transform, make_result, truth, tmp_path, monkeypatch, capsys
):
    with pytest.raises(InputError, match="leave out the envi format"):
        make_result(transform=transform).save(tmp_path / "out", formats=["envi"])
    scene = tmp_path / "scene.tif"
    layout = {"height": 16, "width": 20, "count": 30, "dtype": "float64"}
    with rasterio.open(scene, "w", transform=Affine(*transform), **layout) as raster:
        raster.write(truth.cube.transpose(2, 0, 1))
    monkeypatch.delattr("hsi_models.pipeline.unmixing.select")
    assert main(["unmix", str(scene), "--format", "envi", "-o", str(tmp_path / "out")]) == 1
    assert "leave out the envi format" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [scene]


@each({name: (HELD | REFUSED)[name] for name in ("north up", "south up", "rotated", "sheared")})
def test_rioxarray_exports_a_map_with_its_crs_and_transform(transform, make_result, tmp_path):
    pytest.importorskip("rioxarray")
    dataset = make_result(transform=transform).to_xarray()
    dataset.abundances.transpose("material", ...).rio.to_raster(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as raster:
        assert raster.crs.to_epsg() == 32611
        assert raster.transform[:6] == pytest.approx(transform)


def test_netcdf_keeps_the_crs_and_a_table_of_pixels_has_none(make_result, tmp_path):
    pytest.importorskip("xarray")
    result = make_result()
    result.to_xarray()[["misfit"]].to_netcdf(tmp_path / "maps.nc")
    with rasterio.open(f"netcdf:{tmp_path / 'maps.nc'}:misfit") as raster:
        assert raster.crs.to_epsg() == 32611
        assert raster.transform[:6] == pytest.approx(result.transform)
    assert "spatial_ref" not in make_result((9,)).to_xarray().coords


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_a_swath_keeps_its_control_points_and_rpcs(make_result, tmp_path):
    pytest.importorskip("rioxarray")
    gcps = ((0.5, 0.5, 5e5, 4e6, 10.0), (0.5, 6.5, 5.1e5, 4e6, 0.0), (4.5, 0.5, 5e5, 3.9e6, 0.0))
    axes = ("height", "lat", "long", "line", "samp")
    rpcs = {f"{axis}_{part}": 2.0 for axis in axes for part in ("off", "scale")}
    rpcs |= {f"{axis}_{part}_coeff": [1.0] * 20 for axis in axes[3:] for part in ("num", "den")}
    result = make_result(transform=None, gcps=gcps, rpcs=rpcs | {"err_bias": None})

    stored = loadmat(result.save(tmp_path / "out", formats=["matlab"]) / "result.mat")
    np.testing.assert_array_equal(stored["gcps"], gcps)
    assert stored["rpcs"]["line_num_coeff"].item().tolist() == [[1.0] * 20]

    dataset = result.to_xarray()
    assert json.loads(dataset.spatial_ref.attrs["rpcs"]) == result.rpcs
    dataset.abundances.transpose("material", ...).rio.to_raster(tmp_path / "map.tif")
    exported = read_scene(tmp_path / "map.tif")
    assert (exported.gcps, exported.transform) == (gcps, None)
    assert rasterio.CRS.from_wkt(exported.crs).to_epsg() == 32611


def test_a_crs_alone_places_no_map(make_result):
    pytest.importorskip("rioxarray")
    assert make_result(transform=None).to_xarray().abundances.rio.crs is None
