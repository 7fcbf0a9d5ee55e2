from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hsi_models import InputError
from hsi_models.experiments.datasets import Reference
from hsi_models.scoring import coverage, floor, match, score, spectral_angles, to_shares
from hsi_models.synthetic import smooth_scene


@pytest.fixture
def truth():
    return smooth_scene(3, 30, shape=(12, 10), bands=30)


def test_errors_worked_by_hand():
    reference = Reference(np.array([[1.0, 0], [0, 2]]), np.array([[1.0, 0], [0.5, 0.5]]), ())
    errors = score(reference, np.array([[0.0, 2], [1, 1]]), np.array([[0.2, 0.8], [0.5, 0.5]]))
    assert errors.order == (1, 0)
    assert (*errors.angles, errors.sad) == pytest.approx((45, 0, 22.5))
    assert errors.nmse_s == pytest.approx(10 * np.log10(1 / 5))
    assert errors.rmse == pytest.approx(np.sqrt(0.08 / 4))
    assert errors.nmse_a == pytest.approx(10 * np.log10(0.08 / 1.5))


@given(st.integers(0, 1000), st.integers(3, 5))
def test_matching_equals_enumeration(seed, count):
    rng = np.random.default_rng(seed)
    true, estimated = rng.random((3, 4)), rng.random((count, 4))
    angles = spectral_angles(true, estimated)
    best = min(permutations(range(count), 3), key=lambda order: angles[range(3), order].sum())
    assert tuple(match(true, estimated)) == best


def test_nan_bands_and_pixels_are_left_out(truth):
    endmembers, abundances = 1.1 * truth.endmembers, 0.9 * truth.abundances
    endmembers[:, 4], abundances[2, 3] = np.nan, np.nan
    truth.cube[:, :, 4], truth.cube[2, 3] = np.nan, np.nan
    errors = score(truth, endmembers, abundances)
    assert (errors.nmse_s, errors.nmse_a, errors.sad) == pytest.approx((-20, -20, 0), abs=1e-5)
    assert errors.floor < -35


def test_outlying_pixels_are_not_scored(truth):
    outliers = np.eye(12, 10, dtype=bool)
    abundances = np.where(outliers[..., None], 0, truth.abundances)
    assert score(replace(truth, outliers=outliers), truth.endmembers, abundances).rmse == 0


def test_floor_is_the_error_that_theory_gives():
    truth = smooth_scene(3, 20, shape=(20, 20), bands=1000)
    maps = truth.abundances.reshape(-1, 3)
    error = np.mean((maps @ truth.endmembers) ** 2) / 100 * np.trace(np.linalg.inv(maps.T @ maps))
    expected = 10 * np.log10(1000 * error / np.sum(truth.endmembers**2))
    assert floor(truth.cube, truth.endmembers, truth.abundances) == pytest.approx(expected, abs=0.4)


def test_shares_do_not_depend_on_the_scale_of_each_spectrum(truth):
    shares = to_shares(truth.abundances, truth.endmembers)
    gains = np.array([1.0, 5, 0.1])
    reference = replace(truth, abundances=shares, shares=True)
    errors = score(reference, gains[:, None] * truth.endmembers, truth.abundances / gains)
    assert errors.rmse < 1e-12
    assert errors.nmse_s is None
    assert to_shares(np.array([0.5, 0.5]), np.diag([3.0, 1])) == pytest.approx([0.75, 0.25])


def test_honest_error_bars_cover_nine_tenths_of_the_mixed_values():
    rng = np.random.default_rng(0)
    true = rng.random(20_000)
    mean = true + np.where(np.abs(true - 0.5) < 0.45, rng.normal(0, 0.01, true.shape), 1)
    assert coverage(true, mean, np.full_like(true, 0.01)) == pytest.approx(0.9, abs=0.01)
    assert coverage(np.eye(2), np.eye(2), np.eye(2)) is None


def test_a_mismatched_estimate_is_refused(truth):
    with pytest.raises(InputError, match="at least 3"):
        score(truth, truth.endmembers[:2])
    with pytest.raises(InputError, match="same bands"):
        score(truth, truth.endmembers[:, 1:])
    with pytest.raises(InputError, match="shape"):
        score(truth, truth.endmembers, truth.abundances.transpose(1, 0, 2))
