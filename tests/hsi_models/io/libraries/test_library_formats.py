import os
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsi_models import InputError, Scene
from hsi_models.io.library import SpectralLibrary, read_library
from hsi_models.io.tables.contents import labelled_scale

pytestmark = pytest.mark.filterwarnings("error")

NM = np.array([450.0, 550, 650, 850])
SAND, MOSS = SPECTRA = np.array([[0.21, 0.3, 0.27, 0.4], [0.03, 0.11, 0.05, 0.52]])


def lines(*columns, gap=" "):
    return "".join(gap.join(f"{v:.8g}" for v in row) + "\n" for row in zip(*columns, strict=True))


def ecostress(name, nm, values, kind="soil", units="Reflectance (percent)"):
    return (
        f"Name: {name}\nType: {kind}\nDescription: Sieved, in parts of\n20 80\n"
        f"X Units: Wavelength (micrometers)\nY Units:{units}\nNumber of X Values: {len(nm)}\n"
        "Additional Information: none\n\n" + lines(nm[::-1] / 1000, 100 * values[::-1], gap="\t ")
    )


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, name="library.txt", **options):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_library(tmp_path / name, **options)

    return write_and_read


def check(library, names=("sand", "moss"), spectra=SPECTRA):
    assert library.names == names
    order = np.argsort(library.wavelengths)
    assert_allclose(library.wavelengths[order], NM)
    assert_allclose(library.spectra[:, order], np.atleast_2d(spectra), rtol=1e-6)


DOWN = lines(NM, SAND, MOSS, gap=",")
SAND_ROW, MOSS_ROW = (",".join(map(str, row)) for row in SPECTRA)
PLOT = "ENVI ASCII Plot File [Mon]\nColumn 1: Wavelength\nColumn 2: sand~~1\nColumn 3: moss~~2\n"


@pytest.mark.parametrize(
    "text",
    [
        PLOT + lines(NM / 1000, SAND, MOSS, gap="   "),
        PLOT.replace("Wavelength", "X Axis") + lines(NM, SAND, MOSS),
        "File Name,sand,moss\nComments,,\nSpectrum Number,0,0\nGain,500,500\n" + DOWN,
        "Altitude,410.5,411.5\nSite,a b,c\nFile Name,sand,moss\nScans,10,10\n" + DOWN,
        "Gain,500,600\nTarget,sand,moss\nSite,dune,dune\nScans,10,10\n" + DOWN,
        "wavelength,sand,moss\nclass,soil,plant\nheight,0,2\n" + DOWN,
        "Name,sand,moss\nWavelength,Reflectance,Reflectance\n" + DOWN,
        f"name,lat,lon,450,550,650,850\nsand,52.1,13,{SAND_ROW}\nmoss,52.2,14,{MOSS_ROW}\n",
        f"id,class,name,450,550,650,850\n1,a,sand,{SAND_ROW}\n2,b,moss,{MOSS_ROW}\n",
        f"ID,cover,450,550,650,850\n1001,sand,{SAND_ROW}\n1002,moss,{MOSS_ROW}\n",
        f",name,0.45,0.55,0.65,0.85,depth\n0,sand,{SAND_ROW},3\n1,moss,{MOSS_ROW},\n",
        f'"","name","X450","X550","X650","X850"\n"1","sand",{SAND_ROW}\n"2","moss",{MOSS_ROW}\n',
        f"Field day\nname,450 nm,550 nm,650 nm,850 nm\nsand,{SAND_ROW}\nmoss,{MOSS_ROW}\n",
        f"450,550,650,850,label\n{SAND_ROW},sand\n{MOSS_ROW},moss\n",
        f"wavelength,450,550,650,850\nfwhm,9,9,9,9\nsand,{SAND_ROW}\nmoss,{MOSS_ROW}\n",
        f"id,name,note,450,550,650,850\n1,sand,a;b,{SAND_ROW}\n2,moss,,{MOSS_ROW}\nThe end\n",
    ],
    ids=range(16),
)
def test_layouts_of_two_spectra(read, text):
    check(read(text))


@pytest.mark.parametrize("corner", ["wavelength", "Wellenlänge"])
def test_spectra_named_like_wavelengths_stay_columns(read, corner):
    check(read(f"{corner},R101,R102\n" + DOWN), ("R101", "R102"))


@pytest.mark.parametrize("units", ["Reflectance (percent)", "Reflectence (percentage)"])
def test_ecostress(read, units):
    library = read(ecostress("Dune: sand", NM, SAND, units=units))
    check(library, ("Dune: sand",), SAND)
    assert library.notes == ("The values are in percent, and are divided by 100.",)
    cut = read(ecostress("sand", NM, SAND).rsplit("\n", 2)[0])
    assert "says 4 values, but there are 3" in cut.notes[0]


def test_a_folder_of_spectra_at_different_wavelengths(tmp_path):
    axes = [np.arange(400.0, 900), np.arange(400.03, 2000), np.arange(1500.0, 3001, 20)]
    for k, nm in enumerate(axes):
        text = ecostress(f"s{k}", nm, nm / 4000 + k / 10, "rock" if k else "soil")
        (tmp_path / f"{k}.spectrum.txt").write_text(text)
    for name in ("0.ancillary.txt", "README.txt", "._0.spectrum.txt", "photo.jpg"):
        (tmp_path / name).write_text("Name: s0\nChemistry: 12 3\n")
    library = read_library(tmp_path)
    assert library.names == ("s0", "s1", "s2")
    centres = np.arange(405.0, 2990, 1.5)
    for k, found in enumerate(library.resample(centres, len(centres))):
        inside = (axes[k][0] + 2 < centres) & (centres < axes[k][-1] - 2)
        assert_allclose(found[inside], centres[inside] / 4000 + k / 10, rtol=1e-6)
        assert np.isnan(found[(centres < axes[k][0]) | (axes[k][-1] < centres)]).all()
    by_type = read_library(tmp_path, classes="type")
    assert by_type.names == ("soil", "rock", "rock")
    known = by_type.for_scene(Scene(data=np.ones((2, 2, 4)), wavelengths=NM))
    assert_allclose(known["rock"], NM / 4000 + 0.1, rtol=1e-6)  # s2 covers no band
    (tmp_path / "2.spectrum.txt").write_text(ecostress("s", NM, SAND) + "0.3 oops\n")
    rest = read_library(tmp_path)
    assert rest.names == ("s0", "s1")
    assert any("Skipped 2.spectrum.txt: line 14 has 'oops'" in note for note in rest.notes)


def test_plain_files_in_a_folder_give_their_names(tmp_path):
    (tmp_path / "sand.txt").write_text(lines(NM, SAND))
    (tmp_path / "moss.csv").write_text("nm,Reflectance\n" + lines(NM, MOSS, gap=","))
    check(read_library(tmp_path), ("moss", "sand"), SPECTRA[::-1])


def test_usgs_7_finds_its_instrument_s_wavelengths(read, tmp_path):
    values = np.r_[-1.23e34, SAND[1:]]
    spectrum = " splib07a Record=90: Sand GDS1     BECKb AREF\n" + lines(values)
    with pytest.raises(InputError, match=r"4 wavelengths are in another file.*_Wavelengths_"):
        read(spectrum, "ChapterS/splib07a_Sand.txt")
    for instrument, axis in (("ASD", NM / 500), ("BECK", NM / 1000)):
        text = f" splib07a Record=9: Wavelengths {instrument}\n" + lines(axis)
        with pytest.raises(InputError, match="holds no spectra"):
            read(text, f"splib07a_Wavelengths_{instrument}_microns.txt")
    for path in ("ChapterS/splib07a_Sand.txt", "ChapterS"):
        check(read_library(tmp_path / path), ("Sand GDS1 BECKb AREF",), np.r_[np.nan, SAND[1:]])


def test_usgs_6_has_a_column_of_errors_that_is_no_spectrum(read):
    head = "USGS Digital Spectral Library splib06a\n\nline 15 title\n" + "-" * 50
    body = lines(np.r_[-1.23e34, NM / 1000], np.r_[0, SAND], np.full(5, 0.001))
    library = read(f"{head}\nSand GDS1   W1R1Ba AREF\ncopy of splib05a r 12\n{body}", "sand.asc")
    check(library, ("Sand GDS1 W1R1Ba AREF",), SAND)


def test_field_spectrometers_give_only_their_reflectance(read):
    body = lines(NM, 900 + NM, (900 + NM) * SAND, 100 * SAND, gap="\t")
    sig = "/*** Spectra Vista SIG Data ***/\nname= x\ntemp= 30.1, 8.2\ndata= \n"
    sed = "Comment:\nChannels: 4\nData:\nWvl\tRad. (Ref.)\tRad. (Target)\tReflect. %\n"
    check(read(sig + body, "sand.sig"), ("sand",), SAND)
    check(read(sed + body, "sand.sed"), ("sand",), SAND)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"as7" + bytes(500), "binary ASD file; export its reflectance as ASCII"),
        (b"\n\n\xfe\xfe" + bytes(50), "OPUS"),
        (b"\0K\4\x80" + bytes(50), "export wavelength and reflectance as text"),
        (b"\1\0\x7f\x3e" + bytes(50), "export wavelength and reflectance as text"),
        ("wavelength,fwhm\n450,10\n550,10\n", "it holds no spectra"),
        ("wavelength,450,550\nfwhm,10,10\n", "it holds no spectra"),
        (PLOT + lines(NM, SAND), "line 5 has 2 cells, not 3"),
        (f"name,450,55O,650,850\nsand,{SAND_ROW}\n", "'55O' among the wavelengths"),
        (f"id,name,,550,650,850\n1,sand,{SAND_ROW}\n", "'' among the wavelengths"),
        ("nm,sand,moss\nabout " + DOWN, "line 2 has 'about 450'"),
        ("nm,sand,moss\nn/a,0.1,0.2\n" + DOWN, "wavelength of sample 1 is missing"),
    ],
    ids=range(11),
)
def test_refusals_say_what_to_do(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def write_envi(folder, data="lib.sli", header="lib.hdr", more=""):
    SPECTRA.astype("<f4").tofile(folder / data)
    (folder / header).write_text(
        "ENVI\nsamples = 4\nlines = 2\nbands = 1\ndata type = 4\nbyte order = 0\n"
        "file type = ENVI Spectral Library\nwavelength units = nm\n"
        "wavelength = {450, 550, 650, 850}\nspectra names = {sand, moss}\n" + more
    )
    return folder / data


@pytest.mark.parametrize(
    ("data", "header"),
    [("lib", "lib.hdr"), ("lib.v2", "lib.v2.hdr"), ("lib.img", "lib.hdr"), ("a.sli", "a.sli.hdr")],
)
def test_an_envi_library_by_any_name(tmp_path, data, header):
    write_envi(tmp_path, data, header)
    (tmp_path / "lib.csv").write_text("name,class\n")
    check(read_library(tmp_path / data))
    check(read_library(tmp_path / header))


@pytest.mark.parametrize("header", ["lib.hdr", "lib.sli.hdr"])
def test_missing_data_is_asked_for_by_its_name(tmp_path, header):
    write_envi(tmp_path, header=header).unlink()
    with pytest.raises(InputError, match=r"missing; put it in the same folder as lib\.sli,"):
        read_library(tmp_path / header)


def test_classes_from_the_table_beside_an_envi_library(tmp_path):
    path = write_envi(tmp_path)
    with pytest.raises(InputError, match=r"put lib\.csv in the same folder"):
        read_library(path, classes="level 1")
    table = tmp_path / "lib.csv"
    table.write_text("spectra names;Level_1;wet\nmoss;plant;yes\nother;x;\nsand;soil;\n")
    check(read_library(path, classes="level 1"), ("soil", "plant"))
    check(read_library(table, classes="level 1"), ("soil", "plant"))
    assert "those of lib.hdr are read" in read_library(table).notes[0]
    wet = read_library(path, classes="wet")
    check(wet, ("yes",), MOSS)
    assert wet.notes == ("Spectra left out as they have no 'wet': 1.",)
    with pytest.raises(InputError, match=r"no column 'kind'.*'Level_1'"):
        read_library(path, classes="kind")
    table.write_text("name,kind\nmoss,plant\nsnad,soil\n")
    with pytest.raises(InputError, match="no row for 'sand'"):
        read_library(path, classes="kind")
    table.write_text("kind\nsoil\nplant\n")
    in_order = read_library(path, classes="kind")
    assert in_order.names == ("soil", "plant")
    assert "taken in order" in in_order.notes[0]


@pytest.mark.parametrize(
    "text",
    [
        "File Name,sand,moss\nCover,7,none of it\n" + DOWN,
        f"name,cover,450,550,650,850\nsand,7,{SAND_ROW}\nmoss,none of it,{MOSS_ROW}\n",
    ],
)
def test_classes_from_a_table(read, text):
    check(read(text, classes="cover"), ("7", "none of it"))


def test_labels_of_scale(read, tmp_path):
    labels = {
        100: ["Reflectance (%)", "refl_percent", "%", "Units: percent"],
        1e4: ["reflectance [*10000]", "reflectance [%*100]", "Reflectance x 10,000"],
        None: ["20% clay", "clay 20%", "Reflectance", "plot 10000", "Cloud cover: 10 percent"],
    }
    for scale, texts in labels.items():
        assert [labelled_scale([text]) for text in texts] == [scale] * len(texts)
    assert read("nm,sand,moss\n,%,%\n" + DOWN).full_scale == 100
    assert read("nm,sand [%],moss (%)\n" + DOWN).full_scale == 100
    assert read("Reflectance in percent\nnm,sand,moss\n" + DOWN).full_scale == 100
    assert read("Name,sand\nHumidity (%),40\n" + lines(NM, SAND, gap=",")).full_scale is None
    title = "z plot titles = {wavelength, reflectance [*10000]}\n"
    assert read_library(write_envi(tmp_path, more=title)).full_scale == 1e4
    scaled = write_envi(tmp_path, more=title + "reflectance scale factor = 10000\n")
    assert read_library(scaled).full_scale is None


@pytest.mark.parametrize("fwhm", [4, 25, np.linspace(5, 40, 10)])
def test_bands_are_as_wide_as_the_scene_says(fwhm):
    samples, centres = np.arange(300, 700, 0.25), np.arange(450.0, 550, 10)

    def dip(at, width):
        return 0.6 - 1 / width * np.exp(-((at - 503) ** 2) / (2 * width**2))

    library = SpectralLibrary(("dip",), dip(samples, 2)[None], samples)
    expected = dip(centres, np.hypot(2, fwhm / np.sqrt(8 * np.log(2))))
    assert_allclose(library.resample(centres, 10, fwhm)[0], expected, atol=3e-4)


def test_a_library_in_the_scene_s_bands_is_not_blurred_again():
    centres, spectra = np.arange(500.0, 520), np.random.default_rng(0).random((1, 20))
    found = SpectralLibrary(("a",), spectra, centres + 0.002).resample(centres, 20, fwhm=6)
    assert_allclose(found[:, 1:], spectra[:, 1:], atol=0.003)


def test_bands_struck_out_with_zeros_are_not_interpolated_from(read):
    library = read("name,450,550,650,850\nsand,0.2,0.3,0,0.4\nmoss,0,0.1,0,0.5\n")
    assert "zero in every spectrum (1)" in library.notes[-1]
    assert_allclose(library.resample([500, 600], 2), [[0.25, np.nan], [0.05, np.nan]])


@pytest.mark.parametrize(
    ("pattern", "name", "shape", "first", "value"),
    [
        ("DLR_HySU_SVC_ASCII.txt", "Mean SVC 'Bitumen'", (6, 135), 417.4, 658.599365),
        ("Spectral_Space_3.csv", "bog_pine.000", (1, 2151), 350, 0.00799291),
        ("basic_endmember_library.csv", "SOIL", (5, 224), 365.92981, 0),
        ("library_berlin.sli", "red clay tile 1", (75, 177), 460, None),
        ("soil.*.spectrum.txt", "Pale brown silty loam", (1, 2844), 14011.2, 0.016553),
    ],
)
def test_real_libraries(pattern, name, shape, first, value):
    path = next(Path(os.environ.get("HSI_DATA_DIR", "../shared/data"), "files").glob(pattern), None)
    if path is None:
        pytest.skip(f"needs files/{pattern} in HSI_DATA_DIR")
    library = read_library(path)
    assert library.names[0].startswith(name)
    assert library.spectra.shape == shape
    value = np.fromfile(path, "<f8", 1)[0] if value is None else value
    assert_allclose([library.wavelengths[0], library.spectra[0, 0]], [first, value], rtol=1e-6)
