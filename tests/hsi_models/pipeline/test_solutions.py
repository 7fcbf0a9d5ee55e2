import numpy as np
import pytest
from numpy.testing import assert_allclose

from hsi_models import load_result, unmix
from hsi_models.baselines.curve_resolution import mcr_als
from hsi_models.geometry.cones import cone_edges

PLACES = np.linspace(0, 1, 200)
SPECTRA = np.exp(-(((PLACES - np.c_[[0.4, 0.55]]) / 0.15) ** 2))
AMOUNTS = np.array([(a, b) for a in (0, 0, 1, 2, 4) for b in (0, 1, 3, 9)], float)
VALUES = AMOUNTS @ SPECTRA + np.random.default_rng(0).normal(0, 0.01, (20, 200))


def in_order(endmembers, amounts):
    return amounts[:, np.argsort(endmembers.argmax(axis=1))]


@pytest.fixture(scope="module")
def result():
    return unmix(VALUES, None, "concentrations")


def test_amounts_follow_the_concentrations_and_blanks_read_as_nothing(result):
    found = in_order(result.endmembers, result.amounts)
    assert_allclose(found / found.max(axis=0), AMOUNTS / [4, 9], atol=0.01)
    assert result.converged
    assert found.max() < 3  # A prior that rewards small spectra would send this up.


def test_one_standard_gives_the_amounts_its_unit(result, tmp_path):
    order = np.argsort(result.endmembers.argmax(axis=1))
    scaled = result.calibrated({19: AMOUNTS[19, order]})
    assert_allclose(scaled.amounts[:, order], AMOUNTS, atol=0.05)
    assert_allclose(scaled.endmembers[order], SPECTRA, atol=0.02)
    assert_allclose(scaled.apply(2 * VALUES).amounts[:, order], 2 * AMOUNTS, atol=0.1)
    scaled.save(tmp_path / "out")
    assert (tmp_path / "out/amounts.tif").is_file()
    assert_allclose(load_result(tmp_path / "out").amounts, scaled.amounts)


def test_the_edges_of_the_cone_are_not_blanks():
    edges = cone_edges(VALUES, 2)
    assert_allclose(edges[np.argsort(edges.argmax(axis=1))], SPECTRA * [[4], [9]], atol=0.1)


@pytest.mark.parametrize("signed", [True, False])
def test_curve_resolution_reaches_the_best_fit_of_its_rank(signed):
    endmembers, amounts = mcr_als(VALUES, 2, signed=signed)
    least = np.linalg.norm(np.linalg.svd(VALUES, compute_uv=False)[2:])
    assert np.linalg.norm(VALUES - amounts @ endmembers) < 1.02 * least
    assert (endmembers.min() < 0) == signed
