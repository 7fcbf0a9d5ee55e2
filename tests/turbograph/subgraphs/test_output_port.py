"""Any channel at a bilinear solver's `output`, against its own noise model and the truth."""

import numpy as np
import pytest

from turbograph import ConfigError, Gaussian, load_config
from turbograph import subgraphs as parts
from turbograph.priors import SpikeSlab
from turbograph.testing import check_subgraph

pytestmark = pytest.mark.parametrize("solver", [parts.BilinearAMP, parts.BilinearEP])
WIRES = "l.values s.left", "r.values s.right"


@pytest.fixture
def problem():
    random = np.random.default_rng(0)
    priors = {name: parts.IndependentGaussian(hold=["mean", "variance"]) for name in "lr"}
    return random, random.normal(size=(40, 2)) @ random.normal(size=(2, 50)), priors


def product(engine):
    return engine.belief("s.left").mean.T @ engine.belief("s.right").mean


def rms(x):
    return np.sqrt(np.mean(x**2))


def test_a_gaussian_channel_with_gaps_does_what_the_solver_s_own_noise_does(solver, problem, run):
    random, z, priors = problem
    y = np.where(random.random(z.shape) < 0.5, random.normal(z, 0.1), np.nan)
    channel = {"y": parts.GaussianChannel(y, noise_variance=0.01), "s": solver(rank=2)}
    wired = run(priors | channel, *WIRES, "y.signal s.output", tolerance=1e-3)
    direct = run(priors | {"s": parts.BilinearAMP(y, 2, noise_variance=0.01)}, *WIRES)
    assert wired.converged
    assert rms(product(wired) - product(direct)) < 0.01
    assert wired.log_evidence() == pytest.approx(direct.log_evidence(), abs=20)
    belief = wired.belief("s.output")
    assert rms(belief.mean - z) == pytest.approx(np.sqrt(belief.variance.mean()), rel=0.25)


def test_outliers_are_set_aside_and_their_rate_is_learned(solver, problem, run):
    random, z, subgraphs = problem
    y = random.normal(z, 0.05) + (random.random(z.shape) < 0.15) * random.normal(0, 10, z.shape)
    subgraphs |= {
        "o": parts.Independent(prior=SpikeSlab(slab=Gaussian(variance=y.var())), tie="prior"),
        "y": parts.GaussianChannel(y, noise_variance=0.05**2, hold="noise_variance"),
        "sum": parts.Sum(),
        "s": solver(rank=2),
    }
    wires = "s.output sum.first", "o.values sum.second", "y.signal sum.output"
    engine = run(subgraphs, *WIRES, *wires, learn=True, tolerance=1e-3)
    assert rms(product(engine) - z) < 0.025
    assert subgraphs["o"].parameters.prior.picture() == pytest.approx(0.15, abs=0.03)


def test_signs_alone_give_the_matrix(solver, problem, run):
    random, z, priors = problem
    channel = parts.ProbitChannel(np.sign(random.normal(z, 0.5)), noise_variance=0.25)
    engine = run(priors | {"y": channel, "s": solver(rank=2)}, *WIRES, "y.values s.output")
    assert rms(product(engine) - z) < 0.45 * rms(z)


def test_it_keeps_the_contract(solver):
    random = np.random.default_rng(0)
    left, right = random.normal(size=(2, 2, 30))
    truth = {"left": left, "right": right, "output": left.T @ right}
    heard = {port: Gaussian.made_up(values, 10.0, random) for port, values in truth.items()}
    assert "extrinsic output" in check_subgraph(solver(rank=2), heard, approximate=True)


def test_a_config_needs_observations_unless_the_output_is_wired(solver):
    data = {
        "wires": [wire.split() for wire in WIRES],
        "subgraphs": {name: {"type": "IndependentGaussian"} for name in "lr"}
        | {"s": {"type": solver.__name__}},
        "first_messages": {"l.values": "flat", "r.values": "flat"},
        "schedule": {"steps": ["l", "r", "s"]},
    }
    assert load_config(data).input_names()["observations"]
    with pytest.raises(ConfigError, match="needs the input 'observations'"):
        load_config(data).build(rank=2)
    data["wires"].append(["y.values", "s.output"])
    data["subgraphs"]["y"] = {"type": "ProbitChannel", "inputs": {"observations": "signs"}}
    data["first_messages"]["y.values"] = "flat"
    data["schedule"]["steps"].insert(0, "y")
    assert load_config(data).build(signs=np.ones((3, 4)), rank=2).graph.shape("s.left") == (2, 3)
