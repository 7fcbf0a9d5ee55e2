"""Joint priors on a column, against quadrature over the simplex."""

import numpy as np
import pytest
from scipy import stats

from hsi_models import synthetic, unmix
from hsi_models.scoring import score
from turbograph.priors import Dirichlet
from turbograph.testing import check_prior


def test_the_posterior_agrees_with_quadrature():
    mean, variance = (
        np.array([[0.1, -0.2], [0.5, 0.3], [0.3, 1.0]]),
        np.array([[0.01], [0.04], [0.02]]),
    )
    a, b = np.meshgrid(*[(np.arange(900) + 0.4) / 900] * 2)
    x = np.array([a, b, 1 - a - b])[:, a + b < 1]
    found = Dirichlet(concentration=[[1.0], [2.0], [4.0]]).posterior(mean, variance)
    for column in range(2):
        density = stats.dirichlet([1, 2, 4]).pdf(x) * stats.norm(
            mean[:, [column]], np.sqrt(variance)
        ).pdf(x).prod(0)
        centre = x @ density / density.sum()
        assert found.mean[:, column] == pytest.approx(centre, abs=0.003)
        assert found.variance[:, column] == pytest.approx(
            (x - centre[:, None]) ** 2 @ density / density.sum(), rel=0.08
        )
        assert found.log_evidence[:, column].sum() == pytest.approx(
            np.log(density.sum() / 900**2), abs=0.03
        )


def test_it_learns_its_concentration_and_conforms():
    random = np.random.default_rng(0)
    seen, prior = (
        random.dirichlet([2, 4, 8], 200).T + 0.02 * random.normal(size=(3, 200)),
        Dirichlet(),
    )
    for _ in range(6):
        prior = prior.learn(seen, np.array(0.02**2))
    assert prior.concentration[:, 0] == pytest.approx([2, 4, 8], rel=0.2)
    assert "moments" in check_prior(Dirichlet(), components=3).skipped


def test_it_can_be_the_prior_on_the_abundances():
    truth = synthetic.dirichlet_scene(synthetic.mineral_spectra(3, 30), 1.0, pixels=100)
    joint = {
        "type": "Independent",
        "parameters": {"prior": "Dirichlet"},
        "hold": ["prior"],
        "joins": {"values": "mixing.right"},
    }
    config = {
        "extends": "hut-ep",
        "remove": ["amplitude", "space"],
        "subgraphs": {"joint": joint},
        "schedule": {"max_iterations": 8},
    }
    result = unmix(truth.cube, 3, config)
    assert score(truth, result.endmembers, result.abundances).rmse < 0.04


def test_concentrations_in_a_plain_list_are_learned_one_for_each_component():
    seen = np.random.default_rng(0).dirichlet([6, 2, 2], 60).T
    listed, column = (Dirichlet(concentration=x) for x in ([2, 3, 4], [[2], [3], [4]]))
    assert listed.learn(seen, 1e-3) == column.learn(seen, 1e-3) != column
