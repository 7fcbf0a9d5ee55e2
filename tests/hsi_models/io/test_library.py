import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from hsi_models import InputError
from hsi_models.io.library import SpectralLibrary, nearest_names, read_library
from hsi_models.results.spectra_csv import write_spectra

pytestmark = pytest.mark.filterwarnings("error")

TABLE = "wavelength_nm,soil,caf\xe9\n400.5,0.1,0.25\n900,,-0.01\n1250,0.375,0.5\n"
WAVELENGTHS = [400.5, 900, 1250]
SPECTRA = [[0.1, np.nan, 0.375], [0.25, -0.01, 0.5]]
EUROPEAN = TABLE.replace(",", ";").replace(".", ",")


def read(folder, content, **options):
    path = folder / "library.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_library(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        *(TABLE.encode(code) for code in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        *(TABLE.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n", "\n,,\n", "\n# hm\n")),
        *(TABLE.replace(",", mark) for mark in (";", "\t", "|", " , ")),
        *(TABLE.replace(",,", f",{blank},") for blank in ("NaN", "#N/A", "-1.23e34")),
        *(title + TABLE for title in ("Field spectra, May\n\n", "Title,,\n", "Bands,3\n", "# ")),
        TABLE + "Measured outdoors\n",
        TABLE.replace("-", "\u2212").replace("0.25", "25%").replace("1250", '"1,250"'),
        TABLE.replace(",,", ",nan,").replace(",", "   "),
        TABLE.replace("wavelength_nm", "Wellenl\xe4nge"),
        TABLE.replace("_nm", "").replace("\n", "\n(nm),-,-\n", 1),
        TABLE.replace("\n", "\n-,-,-\n", 1),
        TABLE.replace("\n", ",checked\n"),
        "name,class,400.5,900,1250\nsoil,dry,0.1,,0.375\ncaf\xe9,wet,0.25,-0.01,0.5\n",
        "sep=;\n" + EUROPEAN,
        EUROPEAN.replace("1250", "1.250"),
        ",Wavelength (\xb5m),soil,caf\xe9\n0,0.4005,0.1,0.25\n1,0.9,,-0.01\n2,1.25,0.375,0.5",
        "soil,caf\xe9,fwhm,nm\n0.1,0.25,9,400.5\n,-0.01,9,900\n0.375,0.5,9,1250",
        "name,400.5,900,1250\nsoil,0.1,,0.375\ncaf\xe9,0.25,-0.01,0.5\n",
    ],
)
def test_forms_of_one_table(tmp_path, content):
    library = read(tmp_path, content)
    assert library.names == ("soil", "caf\xe9")
    assert_allclose(library.wavelengths, WAVELENGTHS)
    assert_allclose(library.spectra, SPECTRA)


def test_table_without_names(tmp_path):
    library = read(tmp_path, TABLE.partition("\n")[2])
    assert library.names == ("spectrum 1", "spectrum 2")
    assert_allclose(library.spectra, SPECTRA)


def test_first_column_in_doubt(tmp_path):
    text = "x,soil\n0.4,0.3\n0.5,0.1\n0.6,0.2\n"
    with pytest.raises(InputError, match="wavelengths or a spectrum"):
        read(tmp_path, text)
    assert_allclose(read(tmp_path, text, wavelength_units="um").wavelengths, [400, 500, 600])
    assert read(tmp_path, text.replace("0.5", "0.1")).names == ("x", "soil")


@pytest.mark.parametrize("wavelengths", [None, np.array([400.0, 390, 390, 2200])])
@pytest.mark.parametrize(
    "names",
    [("=1+1", "-x", "a;@b"), ("1", "2", "3"), ('a, "b"', "'c", "d\ne"), ("band", "index", "nm")],
)
def test_our_own_endmembers_are_a_library(tmp_path, names, wavelengths):
    spectra = np.random.default_rng(0).random((3, 4))
    spectra[:, [0, 2]] = np.nan
    write_spectra(tmp_path / "endmembers.csv", spectra, names, wavelengths)
    library = read_library(tmp_path / "endmembers.csv")
    assert library.names == names
    assert_array_equal(library.resample(wavelengths, 4), spectra)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no table"),
        (b"PK\3\4\0\0", "not a text file"),
        (TABLE.replace("0.25", "O.25"), "line 2 has 'O.25'"),
        (TABLE.replace("900,,", "900,"), "line 3 has 2 cells, not 3"),
        (TABLE.replace("900", ""), "wavelength of sample 2 is missing"),
        (TABLE.replace("900", "inf"), "wavelength of sample 2 is missing"),
        (TABLE.replace("900", "#DIV/0!"), "line 3 has '#DIV/0!'"),
        (TABLE + "l300,0.2,0.3\n", "line 5 has 'l300'"),
        (EUROPEAN.replace("0,5\n", "0.5\n"), "line 4 has '0.5'"),
        ("nm;a\n400;1,234\n500;2,345\n", "decimals or thousands"),
        ("nm,a,nm,b\n400,1,410,2\n", "several columns of wavelengths"),
        ("\n" * 50_001, "50,000 lines"),
        ("band,a\n" + "1,2\n" * 10_001, "10,000 samples"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"^library\.csv: .*{message}"):
        read(tmp_path, content)


CELLS = st.sampled_from(
    ["", "1", "0", "400", "0.5", "1,5", "nan", "inf", "a", "nm", "band", '"', "#"]
)


@settings(max_examples=300)
@given(st.lists(st.lists(CELLS, max_size=4), max_size=5), st.sampled_from(",;\t "))
def test_any_table_is_read_or_refused_on_purpose(tmp_path_factory, rows, delimiter):
    try:
        library = read(tmp_path_factory.getbasetemp(), "\n".join(map(delimiter.join, rows)))
    except InputError as error:
        crash = error.__cause__
    else:
        crash = None
        assert len(library.names) == len(library.spectra) > 0
    assert crash is None


def test_envi_library(tmp_path):
    stored = np.array([[1000, -1, 3750, 9], [2500, -100, 5000, 9]], ">i2")
    (tmp_path / "a.sli").write_bytes(stored.tobytes())
    header = (
        "ENVI\nsamples = 4\nlines = 2\nbands = 1\nfile type = ENVI Spectral Library\n"
        "data type = 2\nbyte order = 1\nreflectance scale factor = 10000\ndata ignore value = -1\n"
        "wavelength = {0.4005, 0.9, 1.25, 1.4}\nbbl = {1,1,1,0}\nspectra names = {\n dry soil, oak}"
    )
    (tmp_path / "a.hdr").write_text(header)
    for name in ("a.sli", "a.hdr"):
        library = read_library(tmp_path / name)
        assert library.names == ("dry soil", "oak")
        assert_allclose(library.wavelengths, [*WAVELENGTHS, 1400])
        assert_allclose(library.spectra, np.c_[SPECTRA, [np.nan] * 2], rtol=1e-6)
    (tmp_path / "a.hdr").write_text(header.replace("dry soil", "soil, dry"))
    with pytest.raises(InputError, match="3 'spectra names' for 2"):
        read_library(tmp_path / "a.sli")


def test_resampling_interpolates_but_invents_nothing():
    samples = np.r_[400:500:10, 600:700:10][::-1].astype(float)
    spectra = np.where(samples == 650, np.nan, samples / 1000)[None]
    centres = np.array([395, 400, 412, 550, 640, 645, 660, 690, 691])
    covered = np.array([0, 1, 1, 0, 1, 0, 1, 1, 0])
    resampled = SpectralLibrary(("ramp",), spectra, samples).resample(centres, 9)
    assert_allclose(resampled[0], np.where(covered, centres / 1000, np.nan))


def test_a_fine_library_is_averaged_over_each_band():
    samples, centres = np.arange(400, 600, 0.25), np.arange(400.0, 600, 10)
    feature, band = 4.0, 10 / np.sqrt(8 * np.log(2))

    def spectrum(at, width):
        return at / 1000 - feature / width * np.exp(-((at - 503) ** 2) / (2 * width**2))

    library = SpectralLibrary(("dip",), spectrum(samples, feature)[None], samples)
    expected = spectrum(centres, np.hypot(feature, band))  # Gaussians convolve in closed form
    assert_allclose(library.resample(centres, 20)[0], expected, atol=1e-3)


def test_libraries_that_do_not_fit():
    library = SpectralLibrary(("a", "b"), np.array(SPECTRA), np.array(WAVELENGTHS))
    with pytest.raises(InputError, match="scene has no wavelengths"):
        library.resample(None, 4)
    with pytest.raises(InputError, match="covers no band"):
        library.resample([8000, 9000], 2)


def test_nearest_names_ignore_brightness_and_scant_overlap():
    nan = np.nan
    spectra = np.array([[1, 0, 0, 0, 0, 7], [1, 1, 1, 1, 1, 1], [3, 1, nan, nan, nan, nan]])
    found = [[3, 1, 0, 0, 0, nan], [50, 50, 50, 50, 50, nan]]
    names, angles = zip(*nearest_names(found, SpectralLibrary(tuple("abc"), spectra)), strict=True)
    assert names == ("a", "b")
    assert_allclose(angles, [np.degrees(np.arctan(1 / 3)), 0], atol=1e-5)
