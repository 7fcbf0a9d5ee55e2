"""Bands by name, axes with no unit, offsets, and what is no spectrum."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsi_models import InputError, Scene
from hsi_models.io.band_names import sensor_of
from hsi_models.io.libraries.plausibility import check_known
from hsi_models.io.library import SpectralLibrary, read_library
from hsi_models.scenes.axis import SpectralAxis

pytestmark = pytest.mark.filterwarnings("error")

OLI = {"B2": 482, "B3": 561, "B4": 655, "B5": 865, "B6": 1609, "B7": 2201}
VALUES = np.array([[0.1, 0.14, 0.2, 0.27, 0.35, 0.4], [0.03, 0.08, 0.04, 0.5, 0.22, 0.1]])
COLOURS = ["Blue", "Green", "Red", "NIR", "SWIR 1", "SWIR2"]


def write(path, rows, mark=","):
    path.write_text("".join(mark.join(map(str, row)) + "\n" for row in rows), encoding="utf-8")
    return path


def scene_of(count=6, **bands):
    return Scene(data=np.ones((2, 2, count)), **bands)


@pytest.mark.parametrize("in_columns", [False, True])
@pytest.mark.parametrize(
    "names", [list(OLI), [f"SR_{b}" for b in OLI], [f"B0{b[1]}" for b in OLI], COLOURS]
)
def test_named_bands_are_paired_in_any_order(tmp_path, names, in_columns):
    table = [
        ["band" if in_columns else "class", *names],
        ["sand", *VALUES[0]],
        ["moss", *VALUES[1]],
    ]
    library = read_library(
        write(tmp_path / "a.csv", zip(*table, strict=True) if in_columns else table)
    )
    assert (library.names, library.wavelengths) == (("sand", "moss"), None)
    order = [3, 2, 1, 0, 4]
    for scene in (
        scene_of(5, band_names=tuple(f"SR_B{k + 2}" for k in order)),
        scene_of(5, wavelengths=np.array(list(OLI.values()))[order] + 1.5),
    ):
        assert_allclose(library.in_bands_of(scene).spectra, VALUES[:, order])


def test_names_that_only_count_do_not_shift_the_bands():
    library = SpectralLibrary(("a", "b"), VALUES, band_names=tuple(OLI))
    matched = library.in_bands_of(scene_of(band_names=tuple(f"Band {k}" for k in range(1, 7))))
    assert_allclose(matched.spectra, VALUES)
    assert "in the same order" in matched.notes[0]


def test_a_band_that_the_library_lacks_is_missing():
    library = SpectralLibrary(("a",), VALUES[:1, :3], band_names=("B8", "B8A", "B11"))
    matched = library.in_bands_of(scene_of(3, band_names=("b8a", "B12", "B08")))
    assert_allclose(matched.spectra, [[0.14, np.nan, 0.1]])
    assert "lacks the scene's bands B12" in matched.notes[0]


@pytest.mark.parametrize("heading", [[], [["class", "a", "b", "c", "d", "e", "f"]]])
def test_a_rising_first_spectrum_is_not_the_wavelengths(tmp_path, heading):
    rows = [*heading, ["sand", *VALUES[0]], ["moss", *VALUES[1]]]
    library = read_library(write(tmp_path / "a.csv", rows))
    assert (library.names, library.wavelengths) == (("sand", "moss"), None)
    assert_allclose(library.spectra, VALUES)


@pytest.mark.parametrize("unit", ["cm-1", "raman", "nm"])
def test_a_bare_axis_is_tried_against_the_other_side(tmp_path, unit):
    places, centres = np.linspace(4000, 600, 35), np.linspace(700, 3900, 9)
    library = read_library(write(tmp_path / "a.dpt", np.c_[places, places / 1e4]))
    axis = SpectralAxis(1e7 / centres if unit == "nm" else centres, unit)
    matched = library.in_bands_of(scene_of(9, axis=axis))
    assert_allclose(matched.spectra[0], centres / 1e4, rtol=0.2 if unit == "nm" else 1e-6)
    assert [note[:34] for note in matched.notes] == ["The library's axis has no unit, an"]
    stated = SpectralLibrary(("a",), places[None] / 1e4, axis=SpectralAxis(places, "cm-1"))
    bare = scene_of(9, axis=SpectralAxis(centres, "nm", is_assumed=True))
    assert_allclose(stated.in_bands_of(bare).spectra[0], centres / 1e4)


def test_a_field_spectrum_does_not_pass_for_a_thermal_one(tmp_path):
    nm = np.arange(350.0, 2500, 50)
    library = read_library(write(tmp_path / "a.txt", np.c_[nm, nm / 1e4]))
    with pytest.raises(InputError, match=r"covers no band.*--library-units"):
        library.for_scene(scene_of(wavelengths=np.linspace(8000, 12000, 6)))


def test_a_stated_unit_wins_over_the_size_of_the_numbers(tmp_path):
    far = read_library(write(tmp_path / "a.csv", [["microns", "a"], [50, 0.1], [216, 0.2]]))
    assert (far.wavelengths.tolist(), far.notes) == ([50_000, 216_000], ())
    path = write(tmp_path / "a.csv", [["microns", "a"], [450, 0.1], [550, 0.2]])
    assert read_library(path).wavelengths[0] == 450_000
    assert "--library-units nm" in read_library(path).notes[0]
    assert read_library(path, wavelength_units="nm").wavelengths[0] == 450


def test_what_is_no_spectrum_is_left_out_and_named(tmp_path):
    deleted = np.r_[-3e25, VALUES[1, 1:]]
    rows = {
        "Bandpass (FWHM) 6ch": [9] * 6,
        "sand": VALUES[0],
        "error bars to preceding": VALUES[0] / 90,
        "moss": deleted,
        "Mean": VALUES.mean(axis=0),
        "Max": VALUES[0] / 2,
    }
    table = [["name", *OLI.values()], *([name, *row] for name, row in rows.items())]
    library = read_library(write(tmp_path / "a.csv", table[:-1]))
    assert library.names == ("sand", "moss")
    assert np.isnan(library.spectra[1, 0])
    assert "not spectra: 3 ('Bandpass" in library.notes[0]
    assert "Max" in read_library(write(tmp_path / "a.csv", table)).names


@pytest.mark.parametrize("in_columns", [False, True])
def test_points_that_may_group_thousands_are_refused(tmp_path, in_columns):
    table = [["nm", 450, 550, 650], ["sand", "1.283", "958", "4.929"]]
    with pytest.raises(InputError, match=r"'1\.283'.*decimals or thousands"):
        read_library(
            write(tmp_path / "a.csv", zip(*table, strict=True) if in_columns else table, ";")
        )


@pytest.mark.parametrize("last", ["Tgt./Ref. %", "Reflect. %", None])
def test_sed_with_counts_and_channels(tmp_path, last):
    columns = {
        "Chan.#": range(6),
        "Wvl": OLI.values(),
        "Raw Counts (Ref.)": [900] * 6,
        "Raw Counts (Target)": 900 * VALUES[0],
        "-log Reflect.": -np.log10(VALUES[0]),
    } | ({last: 100 * VALUES[0]} if last else {})
    rows = [["Version: 2.3"], ["Data:"], columns, *zip(*columns.values(), strict=True)]
    library = read_library(write(tmp_path / "a.sed", rows, "\t"))
    assert_allclose(library.spectra, VALUES[:1])
    assert library.wavelengths.tolist() == list(OLI.values())


@pytest.mark.parametrize(
    ("above", "more", "below"),
    [
        ([["day 2".ljust(30, "\0")], ["VNIR time : 17"], ["Wavelength", "a 1.asd"]], [], []),
        ([["     6"]], [], [[], [" C1XX01 .ASC"], ["1999 dry soil"], ["Source Ang: 30.00"]]),
        ([["6"]], [0.001], [[], ["made in 1999"]]),
    ],
)
def test_viewspec_and_relab(tmp_path, above, more, below):
    rows = [[nm, value, *more] for nm, value in zip(OLI.values(), VALUES[0], strict=True)]
    library = read_library(write(tmp_path / "a.txt", [*above, *rows, *below], "\t"))
    assert_allclose(library.spectra, VALUES[:1])
    assert library.wavelengths.tolist() == list(OLI.values())


def test_jcamp(tmp_path):
    pytest.importorskip("jcamp")
    (tmp_path / "a.jdx").write_text(
        "##TITLE=quartz\n##JCAMP-DX=4.24\n##DATA TYPE=RAMAN SPECTRUM\n##XUNITS=1/CM\n##XFACTOR=1\n"
        "##YFACTOR=0.5\n##FIRSTX=100\n##LASTX=130\n##NPOINTS=4\n##XYDATA=(X++(Y..Y))\n"
        "100 2 4\n120 8 6\n##END=\n"
    )
    library = read_library(tmp_path)
    assert (library.names, library.spectra.tolist()) == (("quartz",), [[1, 2, 4, 3]])
    assert (library.axis.unit, library.axis.values.tolist()) == ("raman", [100, 110, 120, 130])


@pytest.mark.parametrize("in_columns", [False, True])
def test_channels_of_any_name_are_paired_whichever_way_the_table_lies(tmp_path, in_columns):
    channels = ["DAPI", "FITC", "TRITC", "Cy5", "Cy7", "AF647"]
    table = [["", *channels], ["sand", *VALUES[0]], ["moss", *VALUES[1]]]
    path = write(tmp_path / "a.csv", zip(*table, strict=True) if in_columns else table)
    known = read_library(path).for_scene(scene_of(band_names=tuple(channels[::-1])))
    assert_allclose([known["sand"], known["moss"]], VALUES[:, ::-1])


def test_a_camera_s_colours_are_paired_by_their_order_and_prove_no_satellite():
    names = ("NIR", "Red edge", "Red", "Green", "Blue")
    library = SpectralLibrary(("sand",), VALUES[:1, :5], band_names=names)
    scene = scene_of(5, wavelengths=np.array([475.0, 560, 668, 717, 842]))
    assert_allclose(library.for_scene(scene)["sand"], VALUES[0, 4::-1])
    assert sensor_of(names) is None
    assert sensor_of(["B02", "B03", "B04", "B08"])[0] == "Sentinel-2"


THREE = np.vstack([VALUES, 0.5 - VALUES[0] ** 2])


@pytest.mark.parametrize(
    ("name", "values", "is_kept"),
    [
        ("", THREE.sum(axis=0), False),
        ("Totale", THREE.sum(axis=0), False),
        ("Average (n=3)", THREE.mean(axis=0), False),
        ("Average soil", THREE[:2].mean(axis=0), True),
        ("StDev.S", THREE.std(axis=0, ddof=1), False),
        ("Std", THREE[0] / 20, False),
        ("Std", THREE[0] * 1.1, True),
        ("a (\xb1)", THREE[0] / 20, False),
        ("n", [3] * 6, False),
        ("N", THREE[0] * 1.1, True),
    ],
)
def test_the_values_settle_whether_a_row_is_a_summary(tmp_path, name, values, is_kept):
    rows = zip(["name", *"abc", name], [OLI.values(), *THREE, values], strict=True)
    library = read_library(write(tmp_path / "a.csv", ([label, *row] for label, row in rows)))
    assert library.names == ("a", "b", "c", *[name] * is_kept)


def test_names_over_pairs_of_columns(tmp_path):
    nm = list(OLI.values())
    headings = [["sand", "", "moss", "", ""], ["Wavelength (nm)", "Abs"] * 2 + [""]]
    rows = ([*row, ""] for row in np.c_[nm, VALUES[0], nm, VALUES[1]])
    library = read_library(write(tmp_path / "a.csv", [*headings, *rows]))
    assert library.names == ("sand", "moss")
    assert_allclose(library.spectra, VALUES)


def test_a_file_in_another_scale_or_on_another_axis_does_not_refuse_its_folder(tmp_path):
    nm = list(OLI.values())
    write(tmp_path / "a.csv", [["nm", "R"], *np.c_[nm, VALUES[0]]])
    write(tmp_path / "b.csv", [["nm", "Reflectance (%)"], *np.c_[nm, 100 * VALUES[1]]])
    write(tmp_path / "c.csv", [["Raman shift", "counts"], *np.c_[nm, VALUES[1]]])
    library = read_library(tmp_path)
    assert library.names == ("a", "b")
    assert_allclose(library.spectra, VALUES)
    assert "Skipped c.csv: its axis is Raman shift" in library.notes[-1]


def test_a_folder_with_no_good_file_is_refused(tmp_path):
    (tmp_path / "a.txt").write_text("to do\n")
    with pytest.raises(InputError, match=r"none of its 1 files can be read; a\.txt"):
        read_library(tmp_path)


MATERIALS = dict(zip("abc", [*VALUES, 0.5 - VALUES[0] ** 2], strict=True))


def mixed(noise=0.003):
    rng = np.random.default_rng(0)
    clean = rng.dirichlet([0.3] * 3, 400) @ np.array(list(MATERIALS.values()))
    return clean + rng.normal(0, noise, clean.shape)


@pytest.mark.parametrize(("gain", "offset"), [(1e-4, -0.1), (2.75e-5, -0.2)])
def test_an_offset_is_named_and_no_factor_is_advised(gain, offset):
    counts = np.rint((mixed() - offset) / gain)
    with pytest.raises(InputError, match=f"--gain {gain:g} --offset {offset:g}") as caught:
        check_known(MATERIALS, counts)
    assert "--known-scale" not in str(caught.value)
    scaled = {name: spectrum / gain for name, spectrum in MATERIALS.items()}
    assert "has an offset" in check_known(scaled, counts, scaled_by=1 / gain, vouched=True)[0]
    with pytest.raises(InputError, match="as if stored with an offset") as caught:
        check_known({"b": MATERIALS["b"]}, counts)
    assert "--known-scale" not in str(caught.value)
    assert check_known(MATERIALS, counts * gain + offset) == ()


def test_a_grey_material_that_is_not_known_is_no_offset():
    grey = np.random.default_rng(1).beta(0.5, 1.5, (400, 1))
    assert check_known(MATERIALS, (1 - grey) * mixed() + grey * 0.4) == ()


def test_a_factor_that_is_no_power_of_ten_is_measured():
    with pytest.raises(InputError, match=r"--known-scale 2[5-6]0\)"):
        check_known(MATERIALS, 255 * mixed())
