import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.io import loadmat

from hsi_models import InputError, load_result
from hsi_models.io.library import read_library
from hsi_models.results.record import MAPS
from hsi_models.results.spectra_csv import read_spectra, write_spectra

STORED = Path(__file__).parent / "format_1"

pytestmark = pytest.mark.usefixtures("no_report")


def test_a_stored_folder_of_format_1_loads_whole(make_result, assert_same):
    """Never write this folder again: it stands for those that users have kept."""
    loaded = load_result(STORED)
    assert_same(loaded, replace(make_result(), residual=None), skip=["crs"])
    assert rasterio.CRS.from_wkt(loaded.crs).to_epsg() == 32611


@pytest.mark.parametrize("shape", [(5, 7), (9, 1), (9,)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_result_comes_back_exactly(tmp_path, make_result, assert_same, shape, dtype):
    if shape == (9, 1):
        result = make_result((9, 2), dtype, wavelengths=None, crs=None, transform=None, source=None)
        result = replace(result, **{name: getattr(result, name)[:, 1:] for name in MAPS})
    else:
        result = make_result(shape, dtype)
    folder = result.save(tmp_path / "new" / "out")
    assert_same(load_result(folder), result)
    assert_same(load_result(folder / "run.json"), result)


def test_maps_are_taken_a_few_rows_at_a_time(
    tmp_path, monkeypatch, make_result, assert_same, rows_only
):
    monkeypatch.setattr("hsi_models.results.blocks.BLOCK_VALUES", 50)
    result = make_result((23, 7))
    maps = {name: rows_only(getattr(result, name)) for name in MAPS}
    replace(result, **maps).save(tmp_path / "out", formats=["envi"])
    assert_same(load_result(tmp_path / "out"), result)
    assert [values.most_rows for values in maps.values()] == [2, 2, 2, 7, 7, 7]


@pytest.mark.parametrize("name", ["abundances.tif", "envi/abundances.img"])
def test_a_gis_sees_place_names_and_no_data(tmp_path, make_result, name):
    result = make_result(names=("calcite", "<b>&", "forêt"))
    with rasterio.open(result.save(tmp_path / "out", formats=["envi"]) / name) as raster:
        assert raster.crs.to_epsg() == 32611
        assert raster.xy(0, 0) == (500015, 3999985)
        assert raster.descriptions == result.names
        assert np.argwhere(raster.read_masks(1) == 0).tolist() == [[1, 1]]
        np.testing.assert_array_equal(raster.read(2), result.abundances[..., 1])


def test_envi_headers_survive_any_name(tmp_path, make_result):
    result = make_result(names=("a, b", "}\nbands = 9", "c"))
    folder = result.save(tmp_path / "out", formats=["envi"]) / "envi"
    with rasterio.open(folder / "abundances.img") as raster:
        assert raster.descriptions == ("a b", "bands 9", "c")
    assert str(tmp_path) not in (folder / "abundances.hdr").read_text()
    assert "spectra names = {a b, bands 9, c}" in (folder / "endmembers.hdr").read_text()
    spectra = np.fromfile(folder / "endmembers.sli", "<f8").reshape(3, 12)
    np.testing.assert_array_equal(spectra, result.endmembers)


@pytest.mark.parametrize("name", ["endmembers.csv", "envi/endmembers.sli"])
def test_the_endmembers_serve_as_a_library(tmp_path, make_result, name):
    result = make_result(names=("calcite", "forêt", "dry grass"))
    library = read_library(result.save(tmp_path / "out", formats=["envi"]) / name)
    assert library.names == result.names
    np.testing.assert_array_equal(library.resample(result.wavelengths, 12), result.endmembers)


def test_matlab_file_holds_every_array(tmp_path, make_result):
    result = make_result()
    path = result.save(tmp_path / "out", formats=["matlab"]) / "result.mat"
    held = loadmat(path, simplify_cells=True)
    for name in (*MAPS, "endmembers", "endmember_std", "noise_std", "wavelengths", "names", "crs"):
        np.testing.assert_array_equal(held[name], getattr(result, name))


def test_an_unknown_format_is_refused(tmp_path, make_result):
    with pytest.raises(InputError, match="choose envi or matlab"):
        make_result().save(tmp_path / "out", formats=["netcdf"])
    assert not list(tmp_path.iterdir())


def test_run_json_is_strict_json(tmp_path, make_result):
    result = make_result(model={"a": np.array([np.nan, 1]), "b": np.float32(2)}, seed=np.int64(3))
    text = (result.save(tmp_path / "out") / "run.json").read_text()
    record = json.loads(text, parse_constant=pytest.fail)
    assert (record["format_version"], record["seed"]) == (1, 3)
    assert record["model"] == {"a": [{"$float": "nan"}, 1.0], "b": 2.0}
    assert record["files"] == sorted(path.name for path in (tmp_path / "out").iterdir())


def test_csv_has_a_row_for_each_band_and_no_formulas(tmp_path):
    names = ["=A1", "+1", "-1", "@x", " =1", "\tx", "a;=1", "a-b"]
    spectra = np.tile([0.1, np.nan], (len(names), 1))
    write_spectra(tmp_path / "s.csv", spectra, names, None)
    with (tmp_path / "s.csv").open(newline="") as file:
        assert list(csv.reader(file)) == [
            ["band", "'=A1", "'+1", "'-1", "'@x", "' =1", "'\tx", "a;'=1", "a-b"],
            ["1"] + ["0.1"] * 8,
            ["2"] + [""] * 8,
        ]


@given(spectra=arrays(float, (2, 3)), names=st.lists(st.text(), min_size=2, max_size=2))
def test_csv_keeps_every_digit_under_any_names(tmp_path_factory, spectra, names):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    write_spectra(path, spectra, names, np.array([0.1, 1 / 3, 2500]))
    found, wavelengths = read_spectra(path, (2, 3))
    np.testing.assert_array_equal(found, spectra)
    assert wavelengths.tolist() == [0.1, 1 / 3, 2500]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2, "names": None}, "format version 2.*upgrade"),
        ({"format": "other"}, "not written by hutamp"),
        ({"pixel_shape": [10**9, 10**9]}, "does not have the size"),
        ({"bands": 13}, "13 rows"),
        ({"names": 3}, "damaged .names"),
    ],
)
def test_a_foreign_record_is_refused(tmp_path, change, message):
    record = shutil.copytree(STORED, tmp_path / "out") / "run.json"
    record.write_text(json.dumps(json.loads(record.read_text()) | change))
    with pytest.raises(InputError, match=message):
        load_result(tmp_path / "out")


@pytest.mark.parametrize("name", ["run.json", "presence.tif", "endmember_std.csv"])
@pytest.mark.parametrize("fraction", [None, 0, 0.5])
def test_a_lost_or_cut_file_is_named(tmp_path, name, fraction):
    path = shutil.copytree(STORED, tmp_path / "out") / name
    if fraction is None:
        path.unlink()
    else:
        path.write_bytes(path.read_bytes()[: int(fraction * path.stat().st_size)])
    with pytest.raises(InputError, match=name):
        load_result(tmp_path / "out")


def test_xarray_labels_the_axes(make_result):
    pytest.importorskip("xarray")
    result = make_result()
    dataset = result.to_xarray()
    assert (
        dataset.abundances.sel(x=500105, y=3999925, material="calcite")
        == result.abundances[2, 3, 0]
    )
    assert dataset.endmembers.wavelength[1] == 500.1
    assert make_result((9,)).to_xarray().presence.dims == ("pixel", "material")
    rotated = make_result(transform=(3.0, 4.0, 10.0, 4.0, -3.0, 20.0)).to_xarray()
    expected = rasterio.transform.xy(rasterio.Affine(3, 4, 10, 4, -3, 20), 2, 3)
    assert (rotated.xc[2, 3], rotated.yc[2, 3]) == expected


def test_exports_keep_the_caveats_and_the_residual(tmp_path, make_result):
    from scipy.io import loadmat

    result = make_result(caveats=("One, {odd} = thing.", "Another."))
    result.save(tmp_path / "out", formats=["envi", "matlab"])
    stored = loadmat(tmp_path / "out/result.mat", squeeze_me=True)
    assert tuple(stored["caveats"]) == result.caveats
    np.testing.assert_array_equal(stored["residual"], result.residual)
    with rasterio.open(tmp_path / "out/envi/residual.img") as image:
        np.testing.assert_array_equal(image.read(1), result.residual)
        assert image.tags(ns="ENVI")["caveats"].endswith("Another.}")
    assert tuple(result.to_xarray().caveats.splitlines()) == result.caveats


def test_a_sample_that_is_background_is_marked(tmp_path, make_result):
    from hsi_models.results.report.samples import list_samples
    from hsi_models.scenes.samples import Samples

    result = make_result((3,), samples=Samples(tuple("xyz"), ((0, 0), (1, 0), (2, 0))))
    result.brightness[2] = 0
    result.save(tmp_path / "out")
    rows = [row.split(",") for row in (tmp_path / "out/abundances.csv").read_text().splitlines()]
    assert [row[-1] for row in rows] == ["background", "0", "0", "1"]
    assert float(rows[1][-2]) == pytest.approx(result.residual[0])
    assert [sample.cells[0] for sample in list_samples(result, 3)[1:]] == ["no data", "background"]
