"""VariableMixing against dense Gaussians, and its gradient against its own evidence."""

import numpy as np
import pytest
from scipy import integrate, stats

from hsi_models import synthetic
from hsi_models.geometry.frame import SecondMoment
from hsi_models.subgraphs import VariableMixing
from hsi_models.subgraphs.likelihood import Likelihood
from hsi_models.subgraphs.tails import Gamma
from turbograph import Gaussian
from turbograph.subgraphs.solving.sites import unpack
from turbograph.testing import check_subgraph

N, PIXELS = 3, 144


def problem(bands, **parameters):
    truth = synthetic.variable_scene(N, 30.0, 0, shape=(12, 12), bands=bands, outliers=0.0)
    spectra, amounts = truth.cube.reshape(-1, bands), truth.abundances.reshape(-1, N).T
    starts = {"left_start": truth.endmembers, "right_start": amounts}
    solver = VariableMixing(spectra.T, N, **starts, **{"heat": 1.0} | parameters)
    incoming = {
        "left": Gaussian.flat(truth.endmembers.shape),
        "right": Gaussian(mean=amounts, variance=0.01),
        "brightness": Gaussian(mean=np.ones(PIXELS), variance=0.04),
        # So many degrees of freedom that every weight is 1.
        "weights": Gamma(count=1e7 - 1.0, energy=np.full(PIXELS, 1e7)),
    }
    return solver, incoming, spectra


def dense_evidence(solver, incoming, coordinates):
    """Of the pixels' coordinates, with the prior on their sum as one more observation."""
    seen = solver._likelihood.projection
    mixing, total = np.column_stack([coordinates, np.ones(N)]), 0.0
    for x, mean, size in zip(seen.coordinates.T, incoming["right"].mean.T, seen.sizes, strict=True):
        noise = np.diag(np.r_[1.0 + size * seen.frame.spreads, 0.04])
        total += stats.multivariate_normal(mean @ mixing, noise + 0.01 * mixing.T @ mixing).logpdf(
            np.r_[x, 1.0]
        )
    return total


def test_the_log_partition_moves_as_a_dense_gaussian_s_does():
    solver, incoming, _ = problem(30)
    first = solver.parameters.coordinates
    found = []
    for coordinates in (first, first + np.random.default_rng(0).normal(size=first.shape)):
        solver.update({"coordinates": coordinates})
        for _ in range(2):
            sent = solver.infer(incoming)
        found.append(solver.log_partition(incoming) - incoming["left"].log_overlap(sent["left"]))
        found[-1] -= dense_evidence(solver, incoming, coordinates)
    assert found[0] == pytest.approx(found[1], abs=0.01)


def test_learning_ends_where_the_dense_evidence_is_level():
    solver, incoming, _ = problem(30, hold=["heat"])
    for _ in range(60):
        solver.infer(incoming)
        solver.update(solver.learn(incoming))
    best = solver.parameters.coordinates
    move = 0.05 * np.random.default_rng(0).normal(size=best.shape)
    up, here, down = (dense_evidence(solver, incoming, best + k * move) for k in (1, 0, -1))
    assert max(up, down) < here
    assert up - down == pytest.approx(0.0, abs=0.05 * (2 * here - up - down))


def test_the_likelihood_is_that_of_the_full_covariance():
    *_, spectra = problem(30)
    seen = SecondMoment.of(spectra, N, N + 5, 0.3).project(N, N + 5, 0.5)
    coordinates = np.random.default_rng(0).normal(size=(N, len(seen.coordinates)))
    precision, linear = Likelihood(seen).natural(coordinates)
    endmembers, variability = (
        coordinates @ seen.out_of,
        (seen.out_of.T * seen.frame.spreads) @ seen.out_of,
    )
    for pixel in (0, 70):
        weighted = endmembers @ np.linalg.inv(
            np.diag(seen.noise_variance) + seen.sizes[pixel] * variability
        )
        assert unpack(precision[:, pixel]) == pytest.approx(weighted @ endmembers.T)
        assert linear[:, pixel] == pytest.approx(weighted @ spectra[pixel])


def test_the_density_outside_the_frame_integrates_to_one():
    *_, spectra = problem(12)
    seen = SecondMoment.of(spectra, N, N + 2, 0.3).project(N, N + 2, 0.5).take(np.array([0]))
    spare = 12 - len(seen.coordinates)

    def shell(radius):
        likelihood = Likelihood(
            type(seen)(seen.frame, seen.noise_variance, seen.coordinates, np.array([radius**2]))
        )
        inside = 0.5 * (
            np.log(likelihood.precisions / (2 * np.pi)).sum() - np.log(seen.noise_variance).sum()
        )
        area = (
            radius ** (spare - 1)
            / (stats.chi(spare).pdf(1.0) * np.exp(0.5)) ** -1
            * (2 * np.pi) ** (spare / 2)
        )
        return area * np.exp(likelihood.log_normaliser - inside - 0.5 * likelihood.outside[0])

    assert integrate.quad(shell, 0.0, 200.0, points=[3.0, 10.0])[0] == pytest.approx(1.0, rel=1e-4)


def test_the_solver_conforms():
    solver, incoming, _ = problem(30)
    incoming["left"] = Gaussian(mean=solver.left_start, variance=1e-4)
    incoming["weights"] = Gamma(count=3.0, energy=np.full(PIXELS, 4.0))
    assert "extrinsic right" in check_subgraph(solver, incoming, approximate=True)
