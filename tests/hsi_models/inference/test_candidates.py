"""Materials that are chosen from a library."""

from itertools import combinations

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from hsi_models import InputError, load_result, unmix
from hsi_models.cli import main
from hsi_models.inference.starts.library_subset import SubsetSearch
from hsi_models.scoring import rmse
from hsi_models.synthetic import add_noise, mineral_spectra, smooth_abundances

SPECTRA = mineral_spectra(30, 60, 0, min_angle=4.0)
LIBRARY = {f"m{k}": row for k, row in enumerate(SPECTRA)}
TRUE = smooth_abundances((20, 20), 3, 0, length=2.0, sparse=True)
CUBE = add_noise(TRUE @ SPECTRA[[4, 11, 20]], 35.0, 1)
NAMES = ["m4", "m11", "m20"]


def maps(result, names=NAMES):
    return np.asarray(result.abundances)[..., [result.names.index(name) for name in names]]


@pytest.mark.parametrize("units", [np.ones(30), np.geomspace(100, 10000, 30)], ids=["same", "own"])
def test_an_exact_library_gives_the_names_and_their_number(units):
    result = unmix(CUBE, candidates=dict(zip(LIBRARY, SPECTRA * units[:, None], strict=True)))
    assert sorted(result.names) == sorted(NAMES)
    assert rmse(TRUE, maps(result)) < 0.02
    assert min(one.probability for one in result.identities) > 0.99
    assert result.apply(CUBE[:2]).identities == result.identities


def test_twins_share_the_probability():
    result = unmix(CUBE, 3, candidates=LIBRARY | {"twin": 2 * SPECTRA[4]})
    (found,) = (one for one in result.identities if one.name in ("m4", "twin"))
    assert (found.probability, found.runners_up[0][1]) == pytest.approx((0.5, 0.5), abs=0.01)


@pytest.mark.parametrize("config", ["default", "hut-ep-iid"])
def test_a_material_that_is_not_listed_stays_unnamed(config):
    result = unmix(CUBE, 3, config, candidates={k: v for k, v in LIBRARY.items() if k != "m11"})
    assert {one.name for one in result.identities} == {"m4", "m20", None}
    assert sum(name.startswith("material") for name in result.names) == 1
    assert rmse(TRUE[..., ::2], maps(result, NAMES[::2])) < 0.03


def test_a_library_that_is_a_little_off_names_beside_a_known_material():
    tilted = {name: row * np.linspace(0.97, 1.03, 60) for name, row in LIBRARY.items()}
    result = unmix(CUBE, 3, known={"mine": SPECTRA[4]}, candidates=tilted, tiled=True)
    assert result.identities[0] is None
    assert rmse(TRUE, maps(result, ["mine", *NAMES[1:]])) < 0.03


def test_the_prior_draws_out_a_material_that_is_never_pure():
    mixed = 0.8 * TRUE + 0.2 / 3
    cube = add_noise(mixed @ SPECTRA[[4, 11, 20]], 35.0, 1)
    config = {"extends": "default", "application": {"candidates": {"exact": False}}}
    assert rmse(mixed, maps(unmix(cube, 3, config, candidates=LIBRARY))) < 0.025  # Blind, 0.08.


def test_the_search_finds_the_likeliest_subset_and_its_gains_are_gaussian_likelihoods():
    deviation = np.std(CUBE - TRUE @ SPECTRA[[4, 11, 20]])
    pixels, library = CUBE.reshape(-1, 60) / deviation, SPECTRA[[4, 11, 20, 1, 2, 3, 5]]
    search = SubsetSearch(library, pixels, np.ones(400, bool))
    every = [list(each) for k in range(2, 6) for each in combinations(range(7), k)]
    assert sorted(search.best(2, 5)) == max(every, key=search.score) == [0, 1, 2]

    def likelihood(rows):
        within = np.linalg.pinv(library[rows]) @ library[rows]
        covariance = within @ np.cov(pixels.T, bias=True) @ within + np.eye(60) - within
        return multivariate_normal(within @ pixels.mean(axis=0), covariance).logpdf(pixels).sum()

    assert search.gains([0, 1])[5] == pytest.approx(likelihood([0, 1, 5]) - likelihood([0, 1]))


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ({"known": np.vstack([SPECTRA, SPECTRA[:8]])}, "38 known materials.*candidates="),
        ({"candidates": {}}, "no candidate has values"),
        ({"candidates": SPECTRA[:, :9]}, "candidates have shape"),
    ],
)
def test_a_library_that_cannot_be_used_is_refused(arguments, complaint):
    with pytest.raises(InputError, match=complaint):
        unmix(CUBE, **arguments)


def test_the_command_shows_stores_and_repeats_the_names(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    np.save("cube.npy", CUBE)
    header = ",".join(["band", *LIBRARY]).replace("m4,", "<b>m4,")
    np.savetxt("all.csv", np.c_[1:61, SPECTRA.T], delimiter=",", header=header, comments="")
    assert main(["unmix", "cube.npy", "--candidates", "all.csv", "-o", "out"]) == 0
    assert "Runners-up" in capsys.readouterr().out
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "Names from the candidates" in page
    assert "<b>m4" not in page
    assert {one.name for one in load_result("out").identities} == {"<b>m4", "m11", "m20"}
    monkeypatch.setattr("hsi_models.results.report.page.write_report", lambda *_: None)
    assert main(["repeat", "out", "-o", "again"]) == 0
    assert load_result("again").identities == load_result("out").identities
