"""An override of any built-in takes effect, whatever shortcuts the built-in has."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats

from hsi_models import subgraphs as spectral
from hsi_models import unmix
from hsi_models.subgraphs.classes import Covariance
from hsi_models.subgraphs.tails import Gamma
from hsi_models.synthetic import smooth_scene
from turbograph import Bernoulli, Engine, Gaussian, Graph, Prior, Schedule, Subgraph, priors
from turbograph import subgraphs as parts
from turbograph.testing.subgraphs import _complete

RANDOM = np.random.default_rng(0)
Y = RANDOM.random((4, 6)) + 0.5
SCENE = smooth_scene(3, 20.0, 0, shape=(6, 6), bands=12, sparse=True)
BUILT_IN = {
    name: getattr(module, name) for module in (parts, priors, spectral) for name in module.__all__
}
SUBGRAPHS = [name for name, kind in BUILT_IN.items() if issubclass(kind, Subgraph)]
PRIORS = [x for x, kind in BUILT_IN.items() if issubclass(kind, Prior) and x != "ColumnPrior"]
DATA = {
    **dict.fromkeys(["BilinearAMP", "BilinearEP"], (Y, 2)),
    **dict.fromkeys(["LinearAMP", "LinearVAMP"], (Y, Y[:, 0])),
    **dict.fromkeys(["GaussianChannel", "ProbitChannel", "PoissonChannel", "Trellis"], (Y,)),
    **dict.fromkeys(["GaussianMRF", "IsingMRF", "PottsMRF"], ([2, 3],)),
    **dict.fromkeys(["LikelihoodChannel", "MagnitudeChannel"], (Y,)),
    **dict.fromkeys(["MarkovTree", "BinaryMarkovTree"], ([-1, 0, 0],)),
    "Elementwise": (np.tanh,),
    "TransformedNoise": (Y,),
    "Interleaver": ([2, 0, 1],),
    "ParityChecks": ([[1, 1, 1]],),
    "Denoiser": (lambda x, _: x / 2,),
    "IsingNetwork": (nx.path_graph(5),),
    "KnownSpectra": (np.ones((2, 30)), np.ones((2, 30))),
    "HeldSpectra": (Gaussian(mean=np.ones((2, 30))),),
}
PARAMETERS = {
    "Discrete": {"values": [0.1, 0.5, 0.8]},
    "LabelLink": {"priors": [priors.Laplace()]},
    "Reshape": {"input_shape": (2, 3), "output_shape": (3, 2)},
    "Independent": {"prior": priors.Laplace()},
    "SpectralClasses": {"covariance": np.eye(30)},
}
HEARD = {
    "HeavyTails": {"weights": Gamma(count=1.0, energy=np.ones(5))},
    "TransformedNoise": {"weights": Gamma(count=1.0, energy=np.ones(Y.shape[1]))},
    "SpectralClasses": {"variability": Covariance.flat((30, 30))},
}
NEED_A_SCENE = {"VariableMixing": "mixing", "Anchor": "anchor"}


def built(name, **methods):
    if name == "LikelihoodChannel":
        methods["log_likelihood"] = lambda self, y, x: -np.abs(y - x)
    subgraph = type("Mine", (BUILT_IN[name],), methods)(
        *DATA.get(name, ()), **PARAMETERS.get(name, {})
    )
    return subgraph, _complete(subgraph, HEARD.get(name, {}), np.random.default_rng(0))


@pytest.mark.parametrize("name", [name for name in SUBGRAPHS if name not in NEED_A_SCENE])
def test_infer_and_send_each_reach_an_override_of_the_other(name):
    base = BUILT_IN[name]
    subgraph, heard = built(
        name, infer=lambda self, x: {port: [one] for port, one in base.infer(self, x).items()}
    )
    for port in heard:
        (message,) = subgraph.send(port, heard)  # Wrapped once: not skipped, and not done twice.
        assert not isinstance(message, list)
    subgraph, heard = built(name, send=lambda self, port, x: [base.send(self, port, x)])
    sent = subgraph.infer(heard)
    assert sent.keys() == heard.keys()
    assert all(type(one) is list and type(one[0]) is not list for one in sent.values())


@pytest.mark.parametrize("name", [name for name in SUBGRAPHS if name not in NEED_A_SCENE])
def test_an_override_that_only_listens_keeps_the_evidence(name):
    plain, heard = built(name)
    spy, _ = built(name, infer=lambda self, x: dict(BUILT_IN[name].infer(self, x)))
    for one in (plain, spy):
        one.infer(heard)
    assert spy.log_partition(heard) == plain.log_partition(heard)


class Counted:
    calls = 0

    def infer(self, incoming):
        Counted.calls += 1
        return super().infer(incoming)


CountedVariableMixing = type("CountedVariableMixing", (Counted, spectral.VariableMixing), {})
CountedAnchor = type("CountedAnchor", (Counted, spectral.Anchor), {})


@pytest.mark.parametrize("name", NEED_A_SCENE)
def test_a_mixin_s_infer_is_reached_from_send(name):
    subgraph = object.__new__(globals()[f"Counted{name}"])
    before = Counted.calls
    with pytest.raises((AttributeError, KeyError)):  # It has no scene.
        subgraph.send("coordinates", {})
    assert Counted.calls == before + 1


def test_evidence_is_withdrawn_unless_it_is_worked_out_from_the_override():
    def narrow(self, incoming):
        return {"values": Gaussian(mean=np.zeros((2, 30)), variance=0.5)}

    chain, heard = built("GaussMarkovChain", infer=narrow)
    assert chain.log_partition(heard) is None
    independent, seen = built("IndependentGaussian", infer=narrow)[0], heard["values"]
    exact = stats.norm.logpdf(seen.mean, 0, np.sqrt(seen.variance + 0.5)).sum()
    assert independent.log_partition(heard) == pytest.approx(exact)


def test_either_method_may_be_written_in_terms_of_the_other():
    def more(message):
        return message.replace(log_odds=message.log_odds + 1)

    class ByInfer(parts.SupportLink):
        def infer(self, incoming):
            return {port: more(self.send(port, incoming)) for port in incoming}

    class BySend(ByInfer):
        def send(self, port, incoming):
            return more(self.infer(incoming)[port])

    heard = {"amplitude": Gaussian(mean=Y), "support": Bernoulli.flat(Y.shape)}
    for kind, added in ((ByInfer, 1), (BySend, 2)):
        for sent in (kind().infer(heard)["amplitude"], kind().send("amplitude", heard)):
            assert np.all(sent.log_odds == added)


def prior_of(name, **members):
    kind = type("Mine", (BUILT_IN[name],), {"__module__": __name__, **members})
    return kind(**PARAMETERS.get(name, {}))


SEEN = np.array([[0.8], [0.1], [0.1]]), np.full((3, 1), 0.02)


@pytest.mark.parametrize("name", PRIORS)
@pytest.mark.parametrize(
    "members",
    [{"support": (0.0, 0.6)}, {"log_density": lambda self, x: -np.abs(x - 0.2) * 60}],
    ids=["support", "log_density"],
)
def test_a_new_density_moves_the_posterior_and_learning_keeps_to_it(name, members):
    assert prior_of(name).posterior(*SEEN).mean[0, 0].real > 0.65
    prior = prior_of(name, **members)
    before = prior.posterior(*SEEN)
    after = prior.learn_except((), *SEEN).posterior(*SEEN)
    assert max(before.mean[0, 0].real, after.mean[0, 0].real) <= 0.6
    assert after.log_evidence.sum() >= before.log_evidence.sum() - 1e-6


@pytest.mark.parametrize("name", PRIORS)
def test_a_new_posterior_reaches_products_overlaps_and_learning(name):
    def shifted(self, mean, variance):
        found = BUILT_IN[name].posterior(self, mean - 5, variance)
        return found._replace(mean=found.mean + 5)

    prior, plain = prior_of(name, posterior=shifted), prior_of(name)
    near, far = (Gaussian(mean=SEEN[0] + shift, variance=SEEN[1]) for shift in (0, 5))
    assert (prior * far).mean == pytest.approx((plain * near).mean + 5)
    assert prior.log_overlap(far) == pytest.approx(plain.log_overlap(near))
    assert prior.learn_except((), far.mean, far.variance).log_overlap(far) > prior.log_overlap(far)


@pytest.mark.parametrize("name", PRIORS)
def test_a_new_learn_is_used(name):
    prior = prior_of(name, learn=lambda self, *data: [BUILT_IN[name].learn(self, *data)])
    (learned,) = prior.learn_except((), *SEEN, None)
    assert isinstance(learned, BUILT_IN[name])


class HalfNormal(Gaussian):
    support = (0.0, np.inf)


@pytest.mark.parametrize("solver", ["LinearAMP", "LinearVAMP", "BilinearAMP", "BilinearEP"])
def test_no_solver_takes_a_changed_gaussian_for_a_gaussian(solver):
    matrix = np.random.default_rng(0).normal(size=(30, 10))
    linear = solver.startswith("Linear")
    data = (matrix, matrix @ -np.ones(10)) if linear else (-np.outer(Y[0], Y[1]), 1)
    ports = ["signal"] if linear else ["left", "right"]
    subgraphs = {port: parts.Independent(prior=HalfNormal()) for port in ports}
    subgraphs["solver"] = BUILT_IN[solver](*data, noise_variance=1.0)
    graph = Graph(subgraphs, [(f"{port}.values", f"solver.{port}") for port in ports])
    schedule = Schedule(steps=list(subgraphs), learn=False, max_iterations=2)
    engine = Engine(graph, schedule, {f"{port}.values": "flat" for port in ports})
    engine.run()
    assert all(engine.belief(f"solver.{port}").mean.min() > 0 for port in ports)


def test_a_new_likelihood_leaves_the_closed_form():
    class Noisy(parts.ProbitChannel):
        def log_likelihood(self, observations, values):
            return stats.norm.logpdf(observations, values)

    assert Noisy([3.0]).moments(np.zeros((1, 1)), np.ones((1, 1))).mean == pytest.approx(1.5)


class CappedAmounts(spectral.Amounts):
    support = (0.0, 0.6)


class CappedLink(parts.SupportLink):
    def infer(self, incoming):
        sent = dict(super().infer(incoming))
        return sent | {"amplitude": sent["amplitude"].replace(slab=CappedAmounts(terms=1))}


def test_the_simplex_s_normaliser_sees_a_changed_slab():
    class Same(Prior):
        support = CappedAmounts.support

        def log_density(self, x):
            return CappedAmounts().log_density(x)

    heard = {"amplitude": Gaussian(mean=SEEN[0], variance=0.02), "support": Bernoulli.flat((3, 1))}
    one, other = (spectral.SimplexLink(slab=slab()) for slab in (CappedAmounts, Same))
    assert one.log_partition(heard) == pytest.approx(other.log_partition(heard), abs=1e-4)


def test_unmix_uses_an_overridden_infer_that_the_schedule_asks_for_one_port(monkeypatch):
    monkeypatch.setattr(parts, "CappedLink", CappedLink, raising=False)
    own = {"amplitude": {"type": "turbograph.subgraphs:CappedLink"}}
    config = {"extends": "hut-ep", "subgraphs": own, "schedule": {"max_iterations": 4}}
    assert SCENE.abundances.max() > 0.9
    assert unmix(SCENE.cube, 3, config).abundances.max() < 0.7
