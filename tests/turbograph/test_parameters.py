"""Nested priors, reserved names, complex input, and messages at their limits."""

import json
import sys
from types import ModuleType

import numpy as np
import pytest
from pydantic import ValidationError

from hsi_models import InputError, baselines, load_result, unmix
from hsi_models.synthetic import smooth_scene
from turbograph import ConfigError, Gaussian, Positive, Prior, Real, priors, subgraphs


class Shifted(Prior):
    body: Prior
    others: tuple[Prior, ...] = ()
    named: dict[str, Prior] = {}  # noqa: RUF012
    spare: priors.Laplace | None = None
    shift: Real = 0.0

    def posterior(self, mean, variance):
        found = self.body.posterior(mean - self.shift, variance)
        return found._replace(mean=found.mean + self.shift)


def test_a_nested_prior_survives_a_round_trip(monkeypatch):
    monkeypatch.setattr(Shifted, "__module__", "turbograph.priors.test")
    monkeypatch.setitem(sys.modules, "turbograph.priors.test", sys.modules[__name__])
    inner = Shifted(body=priors.Laplace(scale=[[2.0], [3.0]]), spare=priors.Laplace(scale=4.0))
    prior = Shifted(body=inner, others=(Gaussian(mean=5.0),), named={"a": priors.Laplace()})
    stored = json.loads(subgraphs.Independent(prior=prior).parameters.model_dump_json())
    assert stored["prior"]["body"]["body"] == {
        "type": "Laplace",
        "location": 0.0,
        "scale": [[2.0], [3.0]],
    }
    assert subgraphs.Independent(**stored).parameters.prior == prior


def test_a_learned_nested_prior_is_saved_and_applied(tmp_path, monkeypatch):
    class Wrapped(Prior):
        body: Prior

        def posterior(self, mean, variance):
            return self.body.posterior(mean, variance)

        def learn(self, mean, variance, weights=None):
            return self.replace(body=self.body.learn(mean, variance, weights))

    module = ModuleType("wrapping")
    module.Wrapped, Wrapped.__module__, Wrapped.__qualname__ = Wrapped, "wrapping", "Wrapped"
    monkeypatch.setitem(sys.modules, "wrapping", module)
    slab = {"type": "wrapping:Wrapped", "body": "NonNegativeGaussianMixture"}
    changes = {"amplitude": {"parameters": {"slab": slab}}}
    config = {"extends": "hut-ep", "subgraphs": changes, "schedule": {"max_iterations": 4}}
    cube = smooth_scene(3, snr=30.0, shape=(6, 6), bands=20, sparse=True).cube
    result = unmix(cube, 3, config)
    result.save(tmp_path / "out")
    loaded = load_result(tmp_path / "out")
    assert np.ptp(loaded.model["subgraphs"]["amplitude"]["slab"]["body"]["locations"], axis=0).any()
    assert loaded.apply(cube).abundances == pytest.approx(result.apply(cube).abundances, abs=1e-5)


@pytest.mark.parametrize("name", ["shape", "posterior", "change", "log_density", "towards"])
def test_a_name_that_the_base_class_uses_is_refused_at_once(name):
    with pytest.raises(ConfigError, match=f"Gamma cannot have a parameter named '{name}'"):
        type(
            "Gamma",
            (Prior,),
            {"__annotations__": {name: Positive}, name: 2.0, "__module__": __name__},
        )


Z = np.ones((3, 4)) + 1j


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: Gaussian(mean=Z),
        lambda: Gaussian(mean=[1j]),
        lambda: priors.Laplace(location=1j),
        lambda: subgraphs.BilinearAMP(Z, 2),
        lambda: subgraphs.BilinearEP(Z.real, 3, left_start=Z[:, :3]),
        lambda: subgraphs.GaussMarkovChain(Z[0]),
        lambda: subgraphs.ProbitChannel(Z),
        lambda: subgraphs.Trellis.encode(Z),
        lambda: baselines.vca(Z, 2),
        lambda: unmix(Z, 2),
        lambda: unmix(Z.real, 2, known=Z[:1]),
        *(
            lambda kind=kind: getattr(priors, kind)().posterior(Z, Z.real)
            for kind in sorted({*priors.__all__} - {"ColumnPrior", "ComplexGaussian", "Discrete"})
        ),
    ],
)
def test_complex_input_is_refused_by_name(attempt):
    with pytest.raises((ConfigError, InputError, ValidationError), match="complex"):
        attempt()


@pytest.mark.parametrize(
    "kind", ["Gaussian", "GaussianMixture", "Laplace", "NonNegativeGaussianMixture", "SpikeSlab"]
)
def test_every_prior_takes_certain_and_flat_messages(kind):
    prior, mean = getattr(priors, kind)(), np.array([[0.4, 0.4]])
    limits, near = (
        prior.posterior(mean, np.array([ends])) for ends in ([0.0, np.inf], [1e-14, 1e14])
    )
    assert np.array(limits[:2]) == pytest.approx(np.array(near[:2]), abs=1e-6)
    assert limits.log_evidence[0, 0] == pytest.approx(near.log_evidence[0, 0])
