"""turbograph.testing passes the built-ins, and catches plugins that are broken on purpose."""

import math

import numpy as np
import pytest

from turbograph import (
    Bernoulli,
    Gaussian,
    Message,
    Port,
    Positive,
    Posterior,
    Prior,
    Real,
    Subgraph,
    priors,
    subgraphs,
)
from turbograph.subgraphs import (
    BinaryMarkovChain,
    GaussMarkovChain,
    IndependentBernoulli,
    IndependentGaussian,
    IsingMRF,
    LinearAMP,
    SupportLink,
)
from turbograph.testing import CheckFailed, check_prior, check_subgraph

RANDOM = np.random.default_rng(0)
MATRIX = RANDOM.normal(size=(40, 60)) / 7
LEFT, RIGHT = RANDOM.normal(size=(2, 30)), RANDOM.normal(size=(2, 40))
PRODUCT = LEFT.T @ RIGHT + RANDOM.normal(0, 0.5, (30, 40))
FACTORS = {
    port: Gaussian(mean=RANDOM.normal(factor, 0.3), variance=0.09)
    for port, factor in (("left", LEFT), ("right", RIGHT))
}
SOLVERS = {
    "LinearAMP": ({"matrix": MATRIX, "observations": MATRIX @ RANDOM.normal(size=60)}, None),
    "BilinearAMP": ({"observations": PRODUCT, "rank": 2}, FACTORS),
    "BilinearEP": ({"observations": PRODUCT, "rank": 2}, FACTORS),
}


@pytest.mark.parametrize("name", sorted(set(priors.__all__) - {"ColumnPrior"}))
def test_built_in_priors_pass(name):
    check_prior(getattr(priors, name)())


@pytest.mark.parametrize(
    "subgraph",
    [
        BinaryMarkovChain(),
        GaussMarkovChain(),
        GaussMarkovChain([0, 1, 2, 5, 6, 7, 8, 20], hold=["mean"]),
        subgraphs.Independent(prior="Laplace"),
        IndependentBernoulli(),
        IndependentGaussian(),
        SupportLink(),
    ],
    ids=lambda subgraph: type(subgraph).__name__,
)
def test_exact_subgraphs_pass_every_check_and_are_left_unchanged(subgraph):
    before = subgraph.parameters
    ports = [f"extrinsic {port.name}" for port in subgraph.ports]
    assert check_subgraph(subgraph) == ("messages", *ports, "extremes", "evidence")
    assert subgraph.parameters is before


@pytest.mark.parametrize("name", SOLVERS)
def test_solvers_pass_but_not_if_they_send_posteriors(name):
    solver, (data, incoming) = getattr(subgraphs, name), SOLVERS[name]
    passed = check_subgraph(solver(**data), incoming, approximate=True)
    assert {f"extrinsic {port.name}" for port in solver.ports if not port.optional} < set(passed)

    def beliefs(self, incoming, sent):
        moments = {port: incoming[port].posterior(x.mean, x.variance) for port, x in sent.items()}
        return {port: Gaussian(mean=x.mean, variance=x.variance) for port, x in moments.items()}

    with pytest.raises(CheckFailed, match="sends a posterior"):
        check_subgraph(broken(solver, infer=beliefs)(**data), incoming, approximate=True)


def broken(base, **changes):
    """A subclass whose methods pass their arguments and their right answer through `changes`."""

    def wrap(name, change):
        return lambda self, *given: change(self, *given, getattr(base, name)(self, *given))

    return type("Broken", (base,), {name: wrap(name, change) for name, change in changes.items()})


def overwrite(array, answer):
    array *= 2.0
    return answer


class Normal(Prior):
    """Right, with closed forms."""

    spread: Positive = 1.0

    def log_density(self, x):
        return -0.5 * x**2 / self.spread

    def posterior(self, mean, variance):
        return Gaussian(variance=self.spread).posterior(mean, variance)

    def learn(self, mean, variance, weights=None):
        prior = Gaussian(variance=self.spread).learn_except({"mean"}, mean, variance, weights)
        return self.replace(spread=prior.variance)


def naive_evidence(self, r, v, right):
    return right._replace(log_evidence=np.log(np.exp(right.log_evidence)))


def without_variance(self, r, v, *rest):
    square = self.posterior(r, v).mean ** 2 + 1e-9
    return self.replace(spread=square.mean(axis=1, keepdims=True) / 2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"posterior": lambda s, r, v, x: x._replace(mean=1.01 * x.mean)}, "moments: mean"),
        ({"posterior": lambda s, r, v, x: x._replace(variance=x.variance**0.5)}, "moments: var"),
        ({"posterior": lambda s, r, v, x: x._replace(log_evidence=x[2] + 1)}, "log_evidence"),
        ({"posterior": lambda s, r, v, x: x._replace(variance=-x.variance)}, "negative variance"),
        ({"posterior": lambda s, r, v, x: x[:2]}, "must return Posterior"),
        ({"posterior": lambda s, r, v, x: overwrite(v, x)}, "changes its inputs"),
        ({"posterior": naive_evidence}, r"non-finite log_evidence for the message N\(-1e\+06"),
        ({"log_density": lambda s, x, right: overwrite(x, right)}, "changes its inputs"),
        ({"log_density": lambda s, x, right: right + np.log(x)}, "declare the support"),
        ({"log_density": lambda s, x, right: right + math.log(s.spread)}, "use NumPy on them"),
        ({"learn": without_variance}, "lowers the weighted evidence"),
        ({"learn": lambda s, r, v, *rest: Normal.learn(s, r, v)}, "lowers the weighted evidence"),
        ({"learn": lambda s, r, v, *rest: overwrite(r, rest[-1])}, "changes its inputs"),
        ({"learn": lambda s, *rest: {"spread": 1.0}}, "must return a prior"),
    ],
)
def test_a_broken_prior_is_caught(changes, words):
    with pytest.raises(CheckFailed, match=words):
        check_prior(broken(Normal, **changes)())


def test_the_prior_that_is_broken_above_is_sound():
    check_prior(Normal())


def test_wrong_moments_are_caught_without_a_density():
    class Point(Prior):
        def posterior(self, mean, variance):
            evidence = Gaussian(variance=0.0).posterior(mean, variance).log_evidence
            return Posterior(0.0 * mean, 0.1 * np.minimum(variance, 1.0), evidence)

    with pytest.raises(CheckFailed, match="variance disagrees with the derivatives"):
        check_prior(Point())


def values(change):
    """Break what the chain sends, given what it has seen."""
    return {"infer": lambda s, given, sent: {"values": change(given["values"], sent["values"])}}


def by_precision(seen, sent):
    """Divide the belief by the message, which fails for a narrow one."""
    belief = seen * sent
    spread = np.where(seen.variance < 1e-10, np.nan, belief.variance)
    return sent.replace(variance=1 / (1 / spread - 1 / seen.variance))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (values(lambda seen, sent: seen * sent), "sends a posterior"),
        (values(lambda seen, sent: sent.replace(mean=(seen * sent).mean)), "sends a posterior"),
        (values(lambda seen, x: x.replace(variance=(seen * x).variance)), "sends a posterior"),
        (values(lambda seen, x: x.replace(mean=x.mean + 1e-3 * seen.mean)), "leaks"),
        (values(lambda seen, sent: sent.replace(variance=-sent.variance)), "negative variance"),
        (values(lambda seen, sent: Gaussian(mean=sent.mean[:1])), r"shape \(1, 30\)"),
        (values(lambda seen, sent: Bernoulli.flat(seen.shape)), "Bernoulli in place of Gaussian"),
        (values(lambda seen, sent: overwrite(seen.mean, sent)), "changes its inputs"),
        (values(by_precision), "very narrow message .* non-finite variance"),
        ({"infer": lambda s, given, sent: given.update(sent) or sent}, "changes its inputs"),
        ({"infer": lambda s, given, sent: {"value": sent["values"]}}, "'values' sent nothing"),
        ({"infer": lambda s, given, sent: sent["values"]}, "must return a dict"),
        (
            {"send": lambda s, port, given, sent: given[port], **values(lambda seen, sent: sent)},
            "disagrees with infer",
        ),
        ({"learn": lambda s, given, x: {"variance": 0.5 * x["variance"]}}, "lowers the log-ev"),
        ({"learn": lambda s, given, x: {"variance": -x["variance"]}}, "must lie strictly"),
    ],
)
def test_a_broken_subgraph_is_caught(changes, words):
    with pytest.raises(CheckFailed, match=words):
        check_subgraph(broken(GaussMarkovChain, **changes)())


def test_em_that_forgets_the_posterior_variance_is_caught():
    def learn(self, incoming, right):
        belief = self.infer(incoming)["values"] * incoming["values"]
        return {"variance": belief.mean.var(axis=1, keepdims=True) + 1e-9}

    with pytest.raises(CheckFailed, match="lowers the log-evidence"):
        check_subgraph(broken(IndependentGaussian, learn=learn)())


def test_binary_mistakes_are_caught_and_loops_must_be_declared():
    belief = broken(IsingMRF, infer=lambda s, seen, x: {"support": x["support"] * seen["support"]})
    with pytest.raises(CheckFailed, match="sends a posterior"):
        check_subgraph(belief((5, 5)), approximate=True)
    with pytest.raises(CheckFailed, match="pass approximate=True"):
        check_subgraph(IsingMRF((5, 5)))
    flipped = broken(IndependentBernoulli, learn=lambda s, seen, x: {"rate": 1 - x["rate"]})
    with pytest.raises(CheckFailed, match="lowers the log-evidence"):
        check_subgraph(flipped())


def test_a_solver_that_takes_only_gaussian_priors_is_caught():
    picky = broken(LinearAMP, infer=lambda s, given, sent: (given["signal"].mean, sent)[1])
    with pytest.raises(CheckFailed, match="a prior that is not Gaussian"):
        check_subgraph(picky(**SOLVERS["LinearAMP"][0]), approximate=True)


def test_a_class_is_not_an_instance():
    for check, plugin in ((check_prior, Gaussian), (check_subgraph, SupportLink)):
        with pytest.raises(CheckFailed, match="pass an instance"):
            check(plugin)


def test_a_posterior_in_a_user_s_own_type_of_message_is_caught_or_said_to_be_skipped():
    class Count(Message):
        total: Real

    class Adder(Subgraph):
        ports = (Port("counts", Count, Count),)

        def infer(self, incoming):
            return {"counts": Count(total=incoming["counts"].total + 1.0)}

    with pytest.raises(CheckFailed, match="sends a posterior"):
        check_subgraph(Adder(), {"counts": Count(total=np.arange(60.0).reshape(2, 30))})
    report = check_subgraph(Adder(), {"counts": Count(total=np.ones((2, 30)))})
    assert "skipped extrinsic counts" in repr(report)
