import csv

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from hsi_models import InputError, load_result
from hsi_models.cli import main
from hsi_models.io.library import read_library

PLACES = np.linspace(0, 1, 30)
SPECTRA = 0.1 + np.exp(-(((PLACES - np.c_[[0.2, 0.5, 0.8]]) / 0.12) ** 2))
FRACTIONS = np.vstack([np.eye(3), np.random.default_rng(0).dirichlet([0.5] * 3, 17)])
VALUES = FRACTIONS @ SPECTRA + np.random.default_rng(1).normal(0, 0.002, (20, 30))
NAMES = ["=1+1", "<b>well</b>", *(f"s{k}" for k in range(18))]


def table(path):
    with path.open(newline="", encoding="utf-8") as file:
        return {cells[0]: cells[1:] for cells in zip(*csv.reader(file), strict=True)}


@pytest.fixture
def samples(tmp_path, monkeypatch):
    def write(heading, places):
        with (tmp_path / "samples.csv").open("w", newline="") as file:
            csv.writer(file).writerows([[heading, *NAMES], *np.c_[places, VALUES.T]])

    monkeypatch.chdir(tmp_path)
    np.save("marks.npy", np.r_[1, 2, 3, [0] * 17][:, None])
    return write


def test_a_table_comes_back_under_its_names_and_in_its_unit(tmp_path, samples, capsys):
    shifts = 1500 * PLACES - 50
    samples("Raman shift (cm-1)", shifts)
    assert main(["unmix", "samples.csv", "--marks", "marks.npy", "-n", "3", "-o", "out"]) == 0
    assert "<b>well</b>" in capsys.readouterr().out
    found = table(tmp_path / "out/abundances.csv")
    assert list(found["sample"]) == ["'=1+1", *NAMES[1:]]
    assert_allclose(np.array([found[f"class {k}"] for k in "123"], float).T, FRACTIONS, atol=0.03)
    assert_array_equal(
        np.array(table(tmp_path / "out/endmembers.csv")["raman_shift_cm-1"], float), shifts
    )
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;well" in page
    assert "Raman shift (cm-1)" in page
    assert "<b>well" not in page
    result = load_result("out")
    assert (result.wavelengths, result.axis.unit) == (None, "raman")
    assert list(result.samples.names) == NAMES

    samples("Raman shift (cm-1)", shifts + 100)
    with pytest.raises(InputError, match="do not lie where the result's do"):
        result.apply("samples.csv")


def test_wavenumbers_are_added_to_the_nanometres_and_inputs_survive(tmp_path, samples, capsys):
    wavenumbers = 4000 - 3000 * PLACES
    samples("wavenumber", wavenumbers)
    assert main(["unmix", "samples.csv", "--marks", "marks.npy", "-n", "3", "-o", "out"]) == 0
    found = table(tmp_path / "out/endmembers.csv")
    assert list(found) == ["wavelength_nm", "class 1", "class 2", "class 3", "wavenumber_cm-1"]
    result, library = load_result("out"), read_library("out/endmembers.csv")
    assert_array_equal(result.wavelengths, 1e7 / wavenumbers)
    assert_array_equal(library.axis.values, wavenumbers)
    assert_array_equal(library.spectra, result.endmembers)

    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    for arguments in (["out/abundances.tif"], ["samples.csv", "--known", "out/endmembers.csv"]):
        assert main(["unmix", *arguments, "-o", "out", "--force"]) == 1
        assert "which this run reads" in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
