"""Known materials that are classes of many spectra."""

import numpy as np
import pytest
from scipy.optimize import nnls

from hsi_models import InputError, load_result, unmix
from hsi_models.baselines.libraries import library_draws, whole_library
from hsi_models.scoring import coverage, rmse
from hsi_models.synthetic import add_noise, smooth_abundances, smooth_scene

SHAPE, BANDS = (24, 24), 60
KINDS = {"roof": [0, 1, 2], "tree": [3], "soil": [4], "road": [5]}


@pytest.fixture(scope="module")
def town():
    """A cube, its cover and a library. The roofs are of three unlike kinds."""
    random = np.random.default_rng(0)
    kinds = smooth_scene(6, seed=1, shape=(4, 4), bands=BANDS).endmembers
    ripples = np.cos(np.outer(range(8), np.linspace(0, np.pi, BANDS))) / np.arange(1, 9)[:, None]

    def draw(chosen):
        return kinds[chosen] * (1 + 0.04 * random.normal(size=(*chosen.shape, 8)) @ ripples)

    cover = smooth_abundances(SHAPE, 4, random, length=2.0, sparse=True)
    pure = np.stack([draw(random.choice(each, SHAPE)) for each in KINDS.values()], axis=2)
    library = {name: draw(np.resize(each, 12)) for name, each in KINDS.items()}
    return add_noise(np.einsum("rcn,rcnm->rcm", cover, pure), 35.0, 1), cover, library


@pytest.fixture(scope="module")
def found(town):
    return unmix(town[0], 4, known=town[2])


def test_classes_beat_their_means_and_both_rivals_with_honest_bars(town, found):
    cube, cover, library = town
    spectra, classes = cube.reshape(-1, BANDS), list(library.values())
    means = {name: each.mean(axis=0) for name, each in library.items()}
    rivals = [
        unmix(cube, 4, known=means).abundances,
        whole_library(spectra, classes),
        library_draws(spectra, classes, 0)[0],
    ]
    assert rmse(cover, found.abundances) < min(rmse(cover, x.reshape(cover.shape)) for x in rivals)
    assert 0.8 < coverage(cover, found.abundances, found.abundance_std) < 0.99
    assert found.names == tuple(library)
    assert found.endmembers == pytest.approx(np.array(list(means.values())))
    assert found.endmember_std[0] == pytest.approx(classes[0].std(axis=0, ddof=1) / np.sqrt(12))


def test_every_kind_in_a_class_counts_as_that_class(town, found):
    assert found.apply(town[2]["roof"]).abundances[:, 0].min() > 0.8


def test_the_mismatch_is_learned_and_widens_the_bars(town, found):
    cube, cover, library = town
    tilt = 1 + 0.15 * np.sin(np.linspace(0, 25, BANDS))
    tilted = unmix(cube, 4, known={name: each * tilt for name, each in library.items()})
    small, large = (one.model["subgraphs"]["classes"]["mismatch"] for one in (found, tilted))
    assert small < 0.02 < 0.07 < large < 0.13  # The tilt's RMS is 0.106.
    assert coverage(cover, tilted.abundances, tilted.abundance_std) > 0.8


def test_a_missing_class_is_learned_and_the_result_says_whether_any_was(town):
    cube, cover, library = town
    complete = unmix(cube, known=library, max_materials=5)
    assert "No further materials were added to the classes." in complete.warnings
    short = unmix(cube, known={name: library[name] for name in list(KINDS)[:3]}, max_materials=5)
    assert short.names == ("roof", "tree", "soil", "material 4")
    assert any("1 further material was added" in note for note in short.warnings)
    assert rmse(cover, short.abundances) < 0.06


def test_the_scene_s_own_spectra_do_not_take_the_place_of_a_library_that_is_a_little_off(town):
    cube, _, library = town
    tilt = 1 + 0.15 * np.sin(np.linspace(0, 25, BANDS))
    result = unmix(cube, known={name: each * tilt for name, each in library.items()})
    assert result.abundances[..., :4].sum(axis=-1).mean() > 0.9


def test_classes_are_stored_tiled_and_applied(town, found, tmp_path):
    cube, _, library = town
    found.save(tmp_path / "out")
    stored = load_result(tmp_path / "out")
    assert np.array_equal(stored.options["known"]["roof"], library["roof"])
    assert stored.apply(cube).abundances == pytest.approx(found.abundances, abs=1e-6)
    again = unmix(cube, config=stored.config, tiled=True, **stored.options)
    assert rmse(found.abundances, np.asarray(again.abundances)) < 0.005


def test_a_class_may_have_one_spectrum_gaps_or_a_blank(town):
    cube, cover, library = town
    gappy = np.vstack([library["roof"], np.zeros(BANDS)])
    gappy[0, :10] = gappy[:, 30:33] = np.nan
    result = unmix(cube, 4, known=library | {"roof": gappy, "tree": library["tree"][:1]})
    assert rmse(cover, result.abundances) < 0.08
    with pytest.raises(InputError, match="'roof' is blank"):
        unmix(cube, 4, known=library | {"roof": np.empty((0, BANDS))})


def test_a_config_without_the_plugin_says_that_it_uses_only_the_means(town):
    result = unmix(town[0], 4, {"extends": "default", "remove": ["classes"]}, known=town[2])
    assert any("mean alone" in note for note in result.warnings)


def test_the_whole_library_is_least_squares_summed_by_class(town):
    spectra, classes = town[0][0], [each[:3] for each in town[2].values()]
    exact = np.array([nnls(np.vstack(classes).T, y)[0].reshape(4, 3).sum(axis=1) for y in spectra])
    assert whole_library(spectra, classes) == pytest.approx(exact / exact.sum(1)[:, None], abs=1e-5)
