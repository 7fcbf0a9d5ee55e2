"""From a library to the `known` that the command gives to `unmix`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsi_models import load_result
from hsi_models.cli import main
from hsi_models.cli.materials import name_by_angle
from hsi_models.io.library import SpectralLibrary

NM = np.linspace(400, 950, 12)
X = (NM - 400) / 550
SPECTRA = np.array([0.1 + 0.3 * X, 0.15 + 0.3 * X, 0.5 - 0.4 * X, 0.05 + 0.4 * (X > 0.5)])
ROWS = ["red tile,roof", "old tile,roof", "zinc,roof", "oak,tree"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, make_result, no_report):
    """Give `known`, or the line of error."""
    monkeypatch.chdir(tmp_path)
    passed = {}

    def unmix(*_, known, **__):
        passed.update(known)
        return make_result(warnings=())

    monkeypatch.setattr("hsi_models.pipeline.unmixing.unmix", unmix)

    def command(flags="", *, rows=ROWS, spectra=SPECTRA, title="", scene_unit=1):
        cube = np.random.default_rng(0).dirichlet([0.2] * 4, (5, 7)) @ SPECTRA
        np.savez("scene.npz", cube=scene_unit * cube, wavelength_nm=NM)
        table = zip(["name,cover", *rows], [NM, *spectra], strict=True)
        text = "".join(f"{row},{','.join(map(str, values))}\n" for row, values in table)
        (tmp_path / "lib.csv").write_text(title + text)
        passed.clear()
        status = main(f"unmix scene.npz --known lib.csv -o out --force {flags}".split())
        error = capsys.readouterr().err.splitlines()[-1]
        assert bool(status) == (not passed) == error.startswith("hutamp: error")
        return passed or error

    return command


def test_spectra_that_share_a_name_or_a_column_are_a_class(run):
    by_name = dict(run("-n 2", rows=["roof,a", "roof,b", "roof,c", "tree,d"]))
    for known in (by_name, run("-n 2 --classes cover")):
        assert list(known) == ["roof", "tree"]
        assert (known["roof"].shape, known["tree"].shape) == ((3, 12), (12,))
        assert_allclose(np.vstack(list(known.values())), SPECTRA)
    assert "--classes COLUMN" in run("-n 2")
    assert "try 'name', 'cover'" in run("--classes kind")


def test_picks(run):
    ((name, spectra),) = run("--classes cover --pick Roof").items()
    assert (name, len(spectra)) == ("roof", 3)
    assert list(run("--pick oak --pick old")) == ["old tile", "oak"]
    assert "try 'red tile', 'old tile'" in run("--pick tile")


def test_a_labelled_library_is_converted_only_beside_a_scene_in_0_to_1(run):
    labelled = {"spectra": 1e4 * SPECTRA, "title": "Reflectance x 10000\n"}
    assert_allclose(run(**labelled)["oak"], SPECTRA[3])
    assert "divided by 10,000" in load_result("out").warnings[0]
    assert_allclose(run(**labelled, scene_unit=1e4)["oak"], 1e4 * SPECTRA[3])
    assert load_result("out").warnings == ()
    assert_allclose(run(title="Reflectance (%)\n")["oak"], SPECTRA[3])
    assert "used as they are" in load_result("out").warnings[0]


def test_an_unlabelled_one_gets_the_flag_that_mends_it(run):
    assert "--known-scale 0.01)" in run(spectra=100 * SPECTRA)
    assert "--known-scale 0.01)" in run("--known-scale 100", spectra=100 * SPECTRA)
    assert_allclose(run("--known-scale 0.01", spectra=100 * SPECTRA)["oak"], SPECTRA[3])
    assert "positive factor" in run("--known-scale nan")


def test_shade_is_told_of_brightness(run):
    with_shade = {"rows": [*ROWS, "shade,shade"], "spectra": [*SPECTRA, np.full(12, 1e-6)]}
    assert "`brightness` already models in each pixel; leave it out" in run(**with_shade)
    assert list(run("--pick oak", **with_shade)) == ["oak"]


def test_the_nearest_material_gets_the_plain_name(make_result):
    result = make_result(endmembers=SPECTRA[[2, 3, 0]])
    named = name_by_angle(result, SpectralLibrary(("soil",), SPECTRA[:1]), ())
    assert named.names == ("soil (3)", "soil (2)", "soil")


def test_a_bright_target_is_taken_at_the_user_s_word(run):
    glint = {"rows": ["glint,water"], "spectra": [4 - X]}
    assert run(**glint).endswith("--known-scale 1")
    assert list(run("--known-scale 1", **glint)) == ["glint"]
    (doubt,) = load_result("out").warnings
    assert "units seem to differ" in doubt


def test_caveats_follow_the_names_from_a_library(make_result):
    names = ("material 1", "material 2", "material 3")
    result = make_result(endmembers=SPECTRA[1:], names=names, caveats=("material 2 is odd.",))
    library = SpectralLibrary(names=("tile", "zinc", "oak"), spectra=SPECTRA[1:])
    assert name_by_angle(result, library, keep=()).caveats == ("zinc is odd.",)
