import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsi_models import InputError, synthetic
from hsi_models.scoring import spectral_angles

seeds = st.integers(0, 10_000)


def snr_of(truth):
    clean = truth.abundances @ truth.endmembers
    return 10 * np.log10(np.sum(clean**2) / np.sum((truth.cube - clean) ** 2))


def test_the_demo_is_seeded_and_has_its_stated_snr():
    truth = synthetic.demo_scene(3)
    assert snr_of(truth) == pytest.approx(30, abs=0.05)
    np.testing.assert_array_equal(truth.cube, synthetic.demo_scene(3).cube)
    assert not np.allclose(truth.endmembers, synthetic.demo_scene(4).endmembers)


@given(seeds, st.integers(2, 12))
def test_minerals_are_distinct_reflectances(seed, n):
    spectra = synthetic.mineral_spectra(n, 60, seed)
    assert 0 < spectra.min() < spectra.max() < 1
    assert spectral_angles(spectra, spectra)[np.triu_indices(n, 1)].min() >= 8


def test_spectra_that_cannot_be_far_enough_apart_are_refused():
    with pytest.raises(InputError, match="degrees apart"):
        synthetic.mineral_spectra(3, min_angle=89)


@given(seeds, st.integers(2, 10), st.integers(0, 10))
def test_sparse_scenes_have_the_sparsity_and_purity_asked_for(seed, sparsity, purity):
    present = synthetic.sparse_scene(sparsity, purity, seed).abundances > 0
    counts = present.sum(axis=1)
    assert sorted(counts) == [1] * purity + [sparsity] * (115 - purity)
    assert present[counts == 1].any(axis=0).sum() == purity


def test_dirichlet_scenes_have_the_variance_of_their_concentration():
    truth = synthetic.dirichlet_scene(np.eye(4), 0.5, pixels=20_000)
    assert truth.abundances.var() == pytest.approx(0.25 * 0.75 / (4 * 0.5 + 1), rel=0.03)


@given(seeds)
def test_random_scenes_are_linear_mixtures_on_the_simplex(seed):
    truth = synthetic.random_scene(seed)
    assert truth.abundances.min() >= 0
    np.testing.assert_allclose(truth.abundances.sum(axis=-1), 1)
    assert 2 <= len(truth.endmembers) <= 12
    assert 8 < snr_of(truth) < 82


def test_each_effect_of_a_variable_scene_acts_alone():
    def scene(n=3, **effect):
        off = {"brightness": 0, "variability": 0, "outliers": 0}
        return synthetic.variable_scene(n, np.inf, shape=(30, 30), bands=60, **off | effect)

    plain = scene()
    np.testing.assert_allclose(plain.cube, plain.abundances @ plain.endmembers)

    shaded = scene(brightness=0.2)
    np.testing.assert_allclose(shaded.cube, shaded.brightness[..., None] * plain.cube)
    assert np.log(shaded.brightness).std() == pytest.approx(0.2, rel=0.2)

    spotted = scene(outliers=0.05)
    np.testing.assert_array_equal((spotted.cube != plain.cube).any(axis=-1), spotted.outliers)
    assert spotted.outliers.mean() == pytest.approx(0.05, abs=0.02)

    change = (scene(1, variability=0.05).cube / scene(1).cube - 1).reshape(-1, 60)
    assert np.linalg.matrix_rank(change, tol=1e-9) == 3
    assert np.sqrt(np.mean(change**2)) == pytest.approx(0.05, rel=0.2)
