"""Real files, against values read from their own text or by other readers."""

import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose

from hsi_models import InputError, read_scene
from hsi_models.io.library import read_library

FOLDER = Path(os.environ.get("HSI_DATA_DIR", "../shared/data"), "files", "instruments")
pytestmark = pytest.mark.skipif(not FOLDER.is_dir(), reason="needs files/ in HSI_DATA_DIR")


def find(pattern):
    return next(FOLDER.glob(pattern))


@pytest.mark.parametrize(
    ("pattern", "shape", "first", "value"),
    [
        ("sed/darwin.sed", (1, 2151), 350, 0.038833),
        ("sed/1456045*", (1, 1024), 344.6, 0.11215),
        ("sed/cvars*", (1, 2151), 350, 0.18909),
        ("sig/wyken*", (1, 1024), 339.6, 0.0265),
        ("sig/*-de.sig", (1, 992), 338.5, 0.0625),
        ("tables/spec_matrix_meta.csv", (10, 2001), 400, 0.0373479),
        ("tables/excel*", (6, 2151), 350, None),
        ("relab/*.asc", (1, 2822), 320, 0.04899),
        ("relab/*.txt", (1, 2822), 320, 0.04899),
        ("usgs7/ChapterA*", (1, 2151), 350, 0.065847017),
        ("usgs6/*", (1, 480), 205.1, None),
        ("usgs_sli/*.sli", (2457, 224), 383.15, None),
        ("asd/*.txt", (1, 2151), 350, 0.98379369),
        ("aster/*", (1, 550), 302, 0.03948),
    ],
)
def test_libraries(pattern, shape, first, value):
    library = read_library(find(pattern))
    lowest = library.wavelengths.argmin()
    assert library.spectra.shape == shape
    assert_allclose(library.wavelengths[lowest], first, rtol=1e-5)
    assert "usgs" not in pattern or np.nanmin(library.spectra) > -10
    if value is not None:
        assert_allclose(library.spectra[0, lowest], value, rtol=1e-5)
    if "usgs6" in pattern:
        assert np.isnan(library.spectra).sum() == 43


@pytest.mark.parametrize(
    ("pattern", "message"), [("usgs7/errorbars/*", "error bars"), ("asd/*.asd", "binary ASD")]
)
def test_refusals(pattern, message):
    with pytest.raises(InputError, match=message):
        read_library(find(pattern))


def test_images():
    neon, aviris = read_scene(find("neon/*")), read_scene(find("aviris/*.hdr"))
    assert (neon.shape, neon.transform[2::3]) == ((30, 30, 426), (257000, 4112000))
    assert rasterio.CRS.from_wkt(neon.crs).to_epsg() == 32611
    assert_allclose(neon.data[0, 0, :2], [0.0267, 0.0237], rtol=1e-6)
    assert (aviris.shape, aviris.good_bands.sum()) == ((10, 10, 432), 373)
    assert_allclose(aviris.data[0, 0, 50], 0.44680208)
    placed = [0.28470, 1.06252, 724440.117, 1.06252, -0.28470, 4077192.168]
    assert_allclose(aviris.transform, placed, rtol=0, atol=1e-3)


@pytest.mark.parametrize(
    ("level", "image", "bands", "kind", "value"),
    [
        ("L2A", "IMAGE.TIF", 218, "int16", 0.2),
        ("L1B", "IMAGE_VNIR.TIF", 88, "uint16", 2000 * 2.7886981781e-06 + 0.0459078565781),
    ],
)
def test_enmap_s_own_metadata_over_an_image_made_here(tmp_path, level, image, bands, kind, value):
    with zipfile.ZipFile(find(f"enmap/*{level}*")) as archive:
        archive.extractall(tmp_path)
    path, stored = next(tmp_path.glob(f"*/*{image}")), np.full((bands, 2, 2), 2000, kind)
    stored[:, 0, 0] = np.iinfo(kind).min
    path.unlink()
    with rasterio.open(path, "w", "GTiff", 2, 2, bands, None, rasterio.Affine.scale(30), kind) as f:
        f.write(stored)
    scene = read_scene(path)
    assert_allclose(scene.data[:, 0, 0], [np.nan, value], rtol=1e-6)
    assert_allclose(scene.wavelengths[0], 423.03)
    assert "QL_QUALITY_CLOUD" in scene.notes[-1]
