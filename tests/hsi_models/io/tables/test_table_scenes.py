import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hsi_models import InputError, read_scene

pytestmark = pytest.mark.filterwarnings("error")

SHIFTS = np.linspace(-60, 1800, 32)


def write(path, rows, mark=","):
    with path.open("w", newline="") as file:
        csv.writer(file, delimiter=mark).writerows(rows)
    return path


@pytest.mark.parametrize("headings", [["x", "y"], ["X (um)", "Y (um)"], ["", ""]])
def test_points_on_a_lattice_are_an_image(tmp_path, field, headings):
    rng = np.random.default_rng(0)
    pixels = rng.permutation(np.argwhere(np.ones((5, 4))))[:-1]
    rows = [[10 + 2 * c + rng.normal(0, 0.01), -3 + 0.5 * r, *field.cube[r, c]] for r, c in pixels]
    scene = read_scene(write(tmp_path / "map.txt", [[*headings, *field.centres], *rows], "\t"))
    assert scene.shape == (5, 4, 40)
    assert_allclose(scene.data[tuple(pixels.T)], field.cube[tuple(pixels.T)], rtol=1e-6)
    assert np.isnan(scene.data[:, :, 0]).sum() == 1
    assert_allclose(scene.transform, (2, 0, 9, 0, 0.5, -3.25), atol=0.03)
    assert_array_equal(scene.samples.pixels, pixels)
    assert len(read_scene(tmp_path / "map.txt", window="0:5,0:4").samples.names) == 19


def test_a_map_with_a_line_for_each_value(tmp_path, field):
    rows = [
        [col, row, shift, value]
        for row, col in np.ndindex(2, 3)
        for shift, value in zip(SHIFTS, field.cube[row, col], strict=False)
    ]
    heading = ["#X", "", "#Y", "", "#Wave", "", "#Intensity"]
    scene = read_scene(write(tmp_path / "map.txt", [heading, *rows], "\t"))
    assert_allclose(scene.data[:, :], field.cube[:2, :3, :32], rtol=1e-6)
    assert_allclose(scene.axis.values, SHIFTS)


def test_scattered_samples_keep_their_names_and_places(tmp_path, field):
    rows = [[f"p{k}", k**2, 7 - k, *field.cube[0, k]] for k in range(4)]
    rows[2][3:] = [""] * 40
    path = write(tmp_path / "a.csv", [["plot", "lon", "lat", *field.centres], *rows])
    scene = read_scene(path, window="1:4,:")
    assert not scene.has_grid
    assert scene.samples.names == ("p1", "p2", "p3")
    assert scene.samples.positions == ((1, 6), (4, 5), (9, 4))
    assert np.isnan(scene.data[1]).all()


@pytest.mark.parametrize(
    ("heading", "unit", "first"),
    [("Raman shift (cm-1)", "raman", 200), ("Energy loss (eV)", "eV", -5), ("cm-1", "cm-1", -50)],
)
def test_an_axis_that_is_no_wavelength_keeps_its_unit(tmp_path, field, heading, unit, first):
    places = first + 5.0 * np.arange(40)
    path = write(tmp_path / "a.csv", [[heading, *"abc"], *np.c_[places, field.cube[0, :3].T]])
    scene = read_scene(path, drop_wavelengths=f"{first}-{first + 5}")
    assert (scene.axis.unit, scene.wavelengths, scene.notes) == (unit, None, ())
    assert_array_equal(scene.axis.values, places)
    assert np.flatnonzero(~scene.good_bands).tolist() == [0, 1]


def test_wavenumbers_are_wavelengths_too(tmp_path, field):
    places = 4000 - 50.0 * np.arange(40)
    path = write(tmp_path / "a.csv", [["wavenumber", *"ab"], *np.c_[places, field.cube[0, :2].T]])
    scene = read_scene(path, drop_wavelengths="3900-3960 cm-1")
    assert_allclose(scene.wavelengths, 1e7 / places)
    assert np.flatnonzero(~scene.good_bands).tolist() == [1, 2]
    assert_array_equal(read_scene(**scene.source).good_bands, scene.good_bands)


@pytest.mark.parametrize("is_turned", [False, True])
@pytest.mark.parametrize("frame", ["bare", "axis", "both axes", "pandas", "words"])
def test_a_matrix_with_little_or_no_heading(tmp_path, field, frame, is_turned):
    values = field.cube[:, 0].astype(float)
    table = {
        "bare": values,
        "axis": np.vstack([field.centres, values]),
        "both axes": np.c_[np.arange(27), np.vstack([field.centres, values])],
        "pandas": [["", *range(40)], *([k, *row] for k, row in enumerate(values))],
        "words": [["id", *(f"V{k}" for k in range(40))], *([f"s{r[0]}", *r] for r in values)],
    }[frame]
    rows = zip(*table, strict=True) if is_turned else table
    is_told = is_turned and frame in ("words", "both axes")
    scene = read_scene(write(tmp_path / "a.csv", rows), band_axis=0 if is_told else None)
    assert_allclose(scene.data[:, 0], values)
    assert (scene.axis is not None) == (frame in ("axis", "both axes"))


def test_two_possible_axes_are_refused_until_the_user_chooses(tmp_path):
    path = write(tmp_path / "a.csv", [["", 400, 410, 420], [500, 1, 2, 3], [520, 4, 5, 6]])
    with pytest.raises(InputError, match=r"first row and its first column.*--band-axis"):
        read_scene(path)
    assert read_scene(path, band_axis=1).samples.names == ("500", "520")
    assert read_scene(path, band_axis=0).wavelengths.tolist() == [500, 520]


def test_fewer_samples_than_bands_is_no_reason_for_a_note(field):
    for count in (3, 12, 26):
        assert read_scene(field.cube[:count, 0]).notes == ()
    assert "--band-axis 0" in read_scene(field.cube[:9, 0].T).notes[0]


@pytest.mark.parametrize("form", ["A{:.0f}", "NIR.{:.0f}.nm", "scan.{:.0f}_ref", "V{1}"])
@pytest.mark.parametrize("first", ["<a>", 1])
def test_bands_headed_alike_stand_apart_from_amounts(tmp_path, field, form, first):
    nm, spectra = np.arange(400, 800, 10), field.cube[0, :5]
    headings = ["<id>", "fat", *(form.format(w, k + 1) for k, w in enumerate(nm))]
    rows = [[first * (k + 1), 0.1 * k**2, *values] for k, values in enumerate(spectra)]
    scene = read_scene(write(tmp_path / "a.csv", [headings, *rows]))
    assert_allclose(scene.data[:, 0], spectra, rtol=1e-6)
    assert_array_equal(scene.wavelengths, None if "V" in form else nm)


def test_negative_shifts_as_r_writes_them(tmp_path, field):
    headings = [f"X{shift:.0f}".replace("-", ".") for shift in SHIFTS]
    rows = [[f"s{k}", *values] for k, values in enumerate(field.cube[0, :5, :32])]
    scene = read_scene(write(tmp_path / "a.csv", [["", *headings], *rows]))
    assert_allclose(scene.axis.values, SHIFTS)
