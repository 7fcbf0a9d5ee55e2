"""One library and one table of samples, written in many honest ways, read back the same."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from hsi_models import read_scene
from hsi_models.io.library import read_library
from hsi_models.io.units import stated_unit

pytestmark = pytest.mark.filterwarnings("error")

# A heading, the unit written after each number, and the positions for wavelengths in nm.
AXES = [
    *((text, "nm", lambda nm: nm) for text in ("wavelength_nm", "Wavelength (nm)", "\u03bb / nm")),
    *((text, "\xb5m", lambda nm: nm / 1e3) for text in ("Wavelength [\xb5m]", "wl_microns")),
    *((text, "cm-1", lambda nm: 1e7 / nm) for text in ("Wavenumber [1/cm]", "cm\u207b\xb9")),
    ("\u03bd (cm-1)", "1/cm", lambda nm: 1e7 / nm),
    ("Energy (eV)", "eV", lambda nm: 1239.841984 / nm),
    ("Wavelength (\xc5)", "angstrom", lambda nm: 10 * nm),
]
SPELLINGS = st.fixed_dictionaries(
    {
        "axis": st.sampled_from(AXES),
        "unit_is": st.sampled_from(["in the corner", "by each number", "in a row", "unsaid"]),
        "layout": st.sampled_from(["rows", "columns", "long"]),
        "corner": st.sampled_from(["name", "sample", "ID", ""]),
        "names": st.sampled_from(["words", "numbers", "wells"]),
        "shape": st.sampled_from([(3, 6), (4, 30), (25, 12), (22, 40)]),
        "scale": st.sampled_from([1, 100, 1e4]),
        "marks": st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
        "extras": st.sets(st.sampled_from(["title", "total", "errors", "class", "dashes", "end"])),
        "falls": st.booleans(),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    }
)


def truth(names, shape, scale, falls, **_):
    count, bands = shape
    rng = np.random.default_rng(count)
    nm = np.linspace(420, 2426, bands)[:: -1 if falls else 1]
    waves = np.sin(nm / rng.uniform(300, 900, (count, 1)) + rng.uniform(0, 6, (count, 1)))
    labels = {"words": "oak {}".format, "numbers": lambda k: f"{10525 + k}", "wells": "B{}".format}
    return [labels[names](k + 1) for k in range(count)], nm, scale * (0.35 + 0.25 * waves)


def spelt(names, nm, spectra, *, axis, unit_is, layout, corner, marks, extras, **_):
    heading, symbol, positions = axis

    def numbers(values):
        return [f"{value:.9g}".replace(".", marks[1]) for value in values]

    places = numbers(nm if unit_is == "unsaid" else positions(nm))
    lines = [[name, *numbers(values)] for name, values in zip(names, spectra, strict=True)]
    if layout == "long":
        heading = "wavelength" if unit_is == "unsaid" else heading
        table = [[corner or "sample", heading, "value"]]
        table += [[n, p, v] for n, *row in lines for p, v in zip(places, row, strict=True)]
    else:
        lines += [["Total", *numbers(spectra.sum(axis=0))]] * ("total" in extras)
        lines += [[f"{names[0]} sd", *numbers(spectra[0] / 50)]] * ("errors" in extras)
        if unit_is == "by each number":
            places = [f"{place} {symbol}" for place in places]
        table = [[heading if unit_is == "in the corner" else corner, *places], *lines]
        if layout == "columns":
            table = [list(cells) for cells in zip(*table, strict=True)]
            if unit_is in ("in a row", "unsaid"):
                table[0][0] = "wavelength" if symbol != "eV" or unit_is == "unsaid" else "energy"
            if "class" in extras:
                table.insert(1, ["class", *["tree"] * len(lines)])
            if unit_is == "in a row":
                table.insert(1, [f"({symbol})", *["-"] * len(lines)])
            table += [["Total", *numbers(range(len(lines)))]] * ("total" in extras)
        else:
            table[1:1] = [["", *["-"] * len(places)]] * ("dashes" in extras)
            table[1:1] = [["unit", *[symbol] * len(places)]] * (unit_is == "in a row")
            # Beside bare numbers, a column of words is rightly a library's names.
            if "class" in extras and not (names[0].isdecimal() and unit_is == "in the corner"):
                table[0][0] = "name" if unit_is != "in the corner" else table[0][0]
                table = [[*row, "tree" if k else "class"] for k, row in enumerate(table)]
    table = [["Measured in May"]] * ("title" in extras) + table + [["The end"]] * ("end" in extras)
    return "".join(marks[0].join(row) + "\r\n" for row in table)


@settings(max_examples=120, derandomize=True, deadline=None)
@given(SPELLINGS)
def test_a_table_reads_the_same_however_it_is_written(tmp_path_factory, spelling):
    names, nm, spectra = truth(**spelling)
    path = tmp_path_factory.getbasetemp() / "spelt.csv"
    options = {key: value for key, value in spelling.items() if key != "names"}
    path.write_bytes(spelt(names, nm, spectra, **options).encode(spelling["encoding"]))
    library, scene = read_library(path), read_scene(path)
    assert list(library.names) == list(scene.samples.names) == names
    for axis, values in ((library.axis, library.spectra), (scene.axis, scene.data[:, 0])):
        assert_allclose(axis.to("nm"), nm, rtol=1e-7)
        assert_allclose(values, spectra, rtol=1e-7)


@pytest.mark.parametrize(
    ("unit", "texts"),
    [
        (("cm-1", 1), "1/cm|cm^-1|cm**-1|cm^{-1}|cm$^{-1}$|cm\u22121|Wavenumber..cm.1.|wn|per cm"),
        (("cm-1", 1), "Wavenumber (/cm)|inverse centimeters|Wavenumber (cm)|Wavelength (cm-1)"),
        (("cm-1", 1), "wavenumber_cm-1|WavenumberCM-1|1 / cm|Wave number|cm<sup>-1</sup>|1/CM"),
        (("cm-1", 0.01), "m-1|wavenumber [1/m]"),
        (("raman", 1), "Raman shift (cm-1)|RamanShift|rel. 1/cm|Raman Shift [1/cm]|\u0394cm-1"),
        (("nm", 1e3), "\xb5m|\u03bcm|Microns|Wavelength (\xc2\xb5m)|Wavelength (?m)|$\\mu$m"),
        (("nm", 1), "NM|WavelengthNM|Nanometres|centre wavelength in nm|Wellenl\xe4nge [nm]"),
        (("nm", 0.1), "\xc5|Wavelength (A)|Angstroms"),
        (("cm-1", 1), "wavenumber(cm-1) vacuum|(cm-1) wavenumber|\u6ce2\u6570|k [cm^-1]"),
        (("nm", 1e3), "Wavelength (um) in air|wvl (\xb5)|Longueur d'onde (\xb5m)"),
        (("MHz", 1e-6), "Frequency (Hz)"),
        (("keV", 1), "Energy (keV)"),
        (None, "Wavelength|Unknown|sand|a.u.|reflectance|m1x"),
    ],
)
def test_units_however_typed(unit, texts):
    texts = texts.split("|")
    assert {text: stated_unit(text) for text in texts} == dict.fromkeys(texts, unit)
