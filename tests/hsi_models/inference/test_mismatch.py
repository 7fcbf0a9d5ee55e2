"""Known spectra that are not quite those of the scene."""

import numpy as np
import pytest

from hsi_models import unmix
from hsi_models.baselines import fcls
from hsi_models.geometry.frame import SecondMoment
from hsi_models.scoring import coverage, rmse

X = np.linspace(-1, 1, 120)
SPECTRA = 0.2 + np.exp(-(((X - np.c_[[-0.5, 0.0, 0.4]]) / 0.08) ** 2)) * [[1.0], [2.0], [0.6]]
TRUE = np.vstack([np.eye(3), np.random.default_rng(0).dirichlet([0.7] * 3, 37)])
CLEAN, NOISE = TRUE @ SPECTRA, np.random.default_rng(1).normal(0, 0.003, (40, 120))


@pytest.mark.parametrize(
    ("scene", "terms"),
    [
        (CLEAN + 0.2, (1, 0)),
        (CLEAN + np.random.default_rng(2).normal(0, 0.2, (40, 3)) @ [X**0, X, X**2], (3, 0)),
        (1.3 * CLEAN, (0, 0)),
        (CLEAN / (1 + 0.4 * X), (0, 1)),
    ],
    ids=["offset", "baselines", "brighter", "tilted"],
)
def test_a_baseline_or_a_gain_is_found_and_pure_samples_read_as_pure(scene, terms):
    result = unmix(scene + NOISE, 3, known=SPECTRA)
    learned = result.model["subgraphs"]["classes"]
    assert (learned["baseline_terms"], learned["gain_terms"]) == terms
    assert rmse(TRUE, result.abundances) < 0.005 < 0.02 < rmse(TRUE, fcls(scene, SPECTRA))
    assert np.diag(result.abundances).min() > 0.99
    assert result.converged
    assert result.endmembers == pytest.approx(SPECTRA)


def test_a_mismatch_that_all_samples_share_widens_the_bars_and_blurs_nothing():
    library = np.roll(SPECTRA, 1, axis=1) * [[1.05], [0.97], [1.0]]
    result = unmix(CLEAN + NOISE, 3, known=library)
    assert rmse(TRUE, result.abundances) < 1.03 * rmse(TRUE, fcls(CLEAN, library)) + 0.003
    assert coverage(TRUE, result.abundances, result.abundance_std) > 0.9


def test_a_class_that_varies_little_has_narrower_bars():
    random = np.random.default_rng(0)
    ripples = np.cos(np.outer(range(8), 1.57 * (X + 1))) / np.arange(1, 9)[:, None]

    def draw(count):
        return SPECTRA * (
            1 + np.c_[[0.15, 0.01, 0.01]] * random.normal(size=(count, 3, 8)) @ ripples
        )

    library = dict(zip("abc", draw(20).swapaxes(0, 1), strict=True))
    result = unmix(np.einsum("tn,tnm->tm", TRUE, draw(40)) + NOISE, 3, known=library)
    mixed = result.apply(np.array([[0.5, 0.5, 0], [0, 0.5, 0.5]]) @ SPECTRA + NOISE[:2])
    spreads = result.model["subgraphs"]["classes"]["spreads"]
    assert spreads[0] > 3 * max(spreads[1:])
    assert mixed.abundance_std[0, 1] > mixed.abundance_std[1, 1]


def test_a_frame_keeps_the_distances_between_known_spectra():
    known = np.random.default_rng(0).random((3, 120))
    scene = CLEAN + NOISE + np.outer(NOISE[:, 0], 30 * X)
    seen = SecondMoment.of(scene, 3, 18, 0.3).project(3, 18, 0.5, known)
    gram, true = seen.place(known) @ seen.place(known).T, known @ known.T
    assert gram / gram[0, 0] == pytest.approx(true / true[0, 0])
