"""The default's priors against quadrature and simulation."""

from itertools import combinations
from math import factorial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from hsi_models import synthetic
from hsi_models.geometry.frame import SecondMoment
from hsi_models.subgraphs import (
    Amounts,
    Anchor,
    Brightness,
    HeavyTails,
    HeldSpectra,
    KnownSpectra,
    SimplexLink,
)
from hsi_models.subgraphs.simplex_mass import CELLS, NODES, SimplexMass
from hsi_models.subgraphs.tails import Gamma
from turbograph import Bernoulli, Gaussian
from turbograph.testing import check_subgraph


@given(st.integers(2, 10), st.integers(0, 99))
def test_the_normaliser_of_flat_slabs_is_a_sum_over_faces(n, seed):
    odds = np.exp(np.random.default_rng(seed).normal(0, 2, n))
    flat = np.r_[0.5, np.ones(CELLS)] / CELLS
    weights, masses = np.column_stack([np.ones(n), odds]), np.tile([NODES == 0, flat], (n, 1, 1))
    faces = {
        face: odds[list(face)].prod() / factorial(k - 1)
        for k in range(1, n + 1)
        for face in combinations(range(n), k)
    }
    whole = sum(faces.values())
    log_mass, shares = SimplexMass(masses, weights)(weights)
    assert log_mass == pytest.approx(np.log(whole), abs=0.02)
    assert shares[0, 1] == pytest.approx(
        sum(v for face, v in faces.items() if 0 in face) / whole, abs=0.01
    )


def heard(abundances, deviation):
    noisy = abundances.T + deviation * np.random.default_rng(1).normal(size=abundances.T.shape)
    return {
        "amplitude": Gaussian(mean=noisy, variance=deviation**2),
        "support": Bernoulli.flat(noisy.shape),
    }


def test_the_link_learns_how_often_a_material_is_absent_and_never_loses_evidence():
    # Three materials on the edges and the vertices: each is present in 2/3 or 1/3 of those pixels.
    rng = np.random.default_rng(0)
    parts = [synthetic.sparse_abundances(1000, 3, sparsity=k, purity=0, seed=rng) for k in (1, 2)]
    link, incoming = SimplexLink(slab=Amounts(terms=1)), heard(np.vstack(parts), 0.002)
    evidences = []
    for _ in range(8):
        evidences.append(link.log_partition(incoming))
        link.update(link.learn(incoming))
    assert min(np.diff(evidences)) > -1e-6
    # With density x on the flat term: 3x vertices, 3x**2 edges and x**3 / 2 inside.
    x = np.exp(
        link.parameters.log_odds.mean() + link.parameters.slab.log_density(np.array([[0.5]])).mean()
    )
    present = (x + 2 * x**2 + x**3 / 2) / (3 * x + 3 * x**2 + x**3 / 2)
    assert present == pytest.approx(0.5, abs=0.01)


def test_a_restrained_link_holds_its_weights():
    assert not SimplexLink(restraint=0.9).learn(heard(np.eye(3), 0.01))


def test_the_anchor_s_message_has_the_slope_of_its_log_density():
    truth = synthetic.variable_scene(3, 30.0, 0, shape=(12, 12), bands=30)
    seen = SecondMoment.of(truth.cube.reshape(-1, 30), 3, 8, 0.3).project(3, 8, 0.5)
    anchor, at = Anchor(seen), 1.05 * truth.endmembers @ seen.frame.into.T
    move = 1e-5 * np.random.default_rng(0).normal(size=at.shape)
    up, down = (
        anchor.log_partition({"coordinates": Gaussian(mean=at + k * move, variance=0)})
        for k in (1, -1)
    )
    sent = anchor.infer({"coordinates": Gaussian(mean=at, variance=0)})["coordinates"]
    assert np.sum((sent.mean - at) / sent.variance * move) == pytest.approx(
        (up - down) / 2, rel=1e-4
    )


def test_the_tails_give_student_s_t():
    errors = np.random.default_rng(0).normal(size=(5, 4))
    seen = Gamma(count=2.0, energy=np.sum(errors**2, axis=1) / 2)
    exact = stats.multivariate_t(np.zeros(4), df=3).logpdf(errors).sum() + 10 * np.log(2 * np.pi)
    assert HeavyTails(degrees=3).log_partition({"weights": seen}) == pytest.approx(exact)


@pytest.mark.parametrize(("spread", "expected"), [(0.2, 0.2), (0.0, 0.0)])
def test_brightness_is_learned_or_fades(spread, expected):
    rng = np.random.default_rng(0)
    seen = Gaussian(mean=rng.normal(1, np.hypot(spread, 0.02), 5000), variance=0.02**2)
    subgraph = Brightness(variance=0.01)
    for _ in range(15):
        subgraph.update(subgraph.learn({"values": seen}))
    assert np.sqrt(subgraph.parameters.variance) == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(("degrees", "least", "most"), [(5, 4.3, 5.8), (1e9, 100, 2001)])
def test_the_tails_are_learned_or_fade(degrees, least, most):
    errors = stats.multivariate_t(np.zeros(8), df=degrees, seed=0).rvs(4000)
    seen = Gamma(count=4.0, energy=np.sum(errors**2, axis=1) / 2)
    tails = HeavyTails()
    for _ in range(4):
        tails.update(tails.learn({"weights": seen}))
    assert least < tails.parameters.degrees < most


def test_the_small_plugins_conform():
    rng = np.random.default_rng(0)
    seen = Gaussian(mean=rng.normal(1, 0.2, 50), variance=0.01)
    assert check_subgraph(Brightness(variance=0.01), {"values": seen})
    assert check_subgraph(HeavyTails(), {"weights": Gamma(count=4.0, energy=rng.gamma(4, size=50))})


def test_the_plugins_for_known_spectra_conform():
    mean = np.array([[0.1, np.nan, 0.3], [np.nan, np.nan, np.nan]])
    seen = Gaussian(mean=np.ones((2, 3)), variance=0.1)
    assert check_subgraph(KnownSpectra(mean, np.zeros((2, 3))), {"solver": seen, "prior": seen})
    assert check_subgraph(HeldSpectra(seen), {"values": seen})
