"""Wires of many ports, beliefs, division, ties, and configs that add or remove parts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from scipy.stats import multivariate_normal, norm

from turbograph import Bernoulli, ConfigError, Engine, Gaussian, Graph, Schedule, load_config
from turbograph import subgraphs as parts
from turbograph.draw import draw, outline
from turbograph.priors import GaussianMixture, Laplace, SpikeSlab
from turbograph.teaching import Recorder, exit_chart, explain, write_replay

X = np.linspace(-12.0, 12.0, 240_001)[:, None]
Y = np.array([-2.0, 0.1, 0.7, 3.0])


def joined(subgraphs, iterations=4, **schedule):
    wire = [f"{name}.{one.ports[0].name}" for name, one in subgraphs.items()]
    schedule = Schedule(steps=tuple(subgraphs), **{"learn": False} | schedule)
    engine = Engine(Graph(subgraphs, [wire]), schedule)
    for _ in range(iterations):
        engine.step()
    return engine


def sensor(values, noise):
    return parts.GaussianChannel(values, noise_variance=noise)


def moments(density):
    mass = np.trapezoid(density, X, axis=0)
    mean = np.trapezoid(density * X, X, axis=0) / mass
    return mean, np.trapezoid(density * (X - mean) ** 2, X, axis=0) / mass, np.log(mass).sum()


@given(st.integers(0, 2**32 - 1))
def test_two_sensors_and_a_chain_are_a_dense_gaussian(seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 7))
    chain = parts.GaussMarkovChain(mean=0.0, variance=1.0, innovation=0.3)
    engine = joined({"a": sensor(a, 0.5), "b": sensor(b, 2.0), "prior": chain}, 1)
    prior = 0.7 ** np.abs(np.subtract.outer(range(7), range(7)))
    covariance = np.linalg.inv(np.linalg.inv(prior) + 2.5 * np.eye(7))
    for port in ("a.signal", "prior.values"):
        assert engine.belief(port).mean[0] == pytest.approx(covariance @ (2 * a + b / 2))
        assert engine.belief(port).variance[0] == pytest.approx(np.diag(covariance))
    both = np.kron(np.ones((2, 2)), prior) + np.diag(np.repeat([0.5, 2.0], 7))
    assert engine.log_evidence() == pytest.approx(multivariate_normal(cov=both).logpdf(np.r_[a, b]))


def test_one_prior_that_is_not_gaussian_is_exact():
    sparse, level = parts.Independent(prior=Laplace()), parts.IndependentGaussian(mean=1.0)
    engine = joined({"a": sensor(Y, 0.5), "sparse": sparse, "level": level})
    density = norm(X, 0.5**0.5).pdf(Y) * np.exp(-np.abs(X)) / 2 * norm(1.0).pdf(X)
    mean, variance, evidence = moments(density)
    belief = engine.belief("level.values")
    assert np.r_[belief.mean, belief.variance] == pytest.approx(
        np.array([mean, variance]), abs=1e-6
    )
    assert engine.log_evidence() == pytest.approx(evidence)


def test_two_priors_that_are_not_gaussian_are_projected():
    wide = GaussianMixture(weights=[0.5, 0.5], means=[0.0, 1.0], variances=[0.5, 3.0])
    priors = {"one": parts.Independent(prior=Laplace()), "two": parts.Independent(prior=wide)}
    engine = joined({"a": sensor(Y, 0.5), **priors})
    density = norm(X, 0.5**0.5).pdf(Y) * np.exp(wide.log_density(X) - np.abs(X)) / 2
    mean, variance, evidence = moments(density)
    assert engine.belief("one.values").mean[0] == pytest.approx(mean, abs=0.01)
    assert engine.belief("one.values").variance[0] == pytest.approx(variance, rel=0.05)
    assert engine.log_evidence() == pytest.approx(evidence, abs=0.03)


def test_binary_variables_multiply_their_odds():
    subgraphs = {
        "a": sensor(Y, 0.1),
        "link": parts.SupportLink(slab=Gaussian()),
        "rare": parts.IndependentBernoulli(rate=0.2),
        "common": parts.IndependentBernoulli(rate=0.9),
    }
    wires = [("a.signal", "link.amplitude"), ("link.support", "rare.support", "common.support")]
    schedule = Schedule(steps=("rare", "common", "a", "link"), learn=False)
    engine = Engine(Graph(subgraphs, wires), schedule, {"a.signal": "flat"})
    engine.run()
    on, off = 0.18 * norm(0, 1.1**0.5).pdf(Y), 0.08 * norm(0, 0.1**0.5).pdf(Y)
    assert engine.belief("rare.support").probability[0] == pytest.approx(on / (on + off))
    assert engine.log_evidence() == pytest.approx(np.log(on + off).sum())


def test_a_wire_of_three_ports_is_drawn_explained_and_replayed(tmp_path):
    subgraphs = {"a": sensor(Y, 0.5), "b": sensor(-Y, 1.0), "c": parts.Independent(prior=Laplace())}
    engine, recorder = joined(subgraphs, 0), Recorder()
    engine.run([recorder])
    assert "a.signal, c.values" in outline(engine.graph)
    assert {"a", "b", "c"} <= {text.get_text() for text in draw(engine.graph).axes[0].texts}
    assert "sent a.signal and b.signal" in explain(recorder)
    assert recorder.beliefs("b.signal")[-1].mean == pytest.approx(engine.belief("c.values").mean)
    with pytest.raises(ConfigError, match="more than two ports"):
        exit_chart(recorder, "a.signal")
    write_replay(recorder, tmp_path / "replay.html")
    assert "c.values \N{RIGHTWARDS ARROW} a.signal and b.signal" in (
        tmp_path / "replay.html"
    ).read_text("utf-8")


@given(st.floats(-5, 5), st.floats(0.1, 10), st.floats(-5, 5), st.floats(0.1, 10))
def test_division_undoes_a_product(mean, variance, other_mean, other_variance):
    one, other = (
        Gaussian(mean=mean, variance=variance),
        Gaussian(mean=other_mean, variance=other_variance),
    )
    back = one * other / other
    assert (back.mean, back.variance) == pytest.approx((mean, variance), abs=1e-8)
    assert (one / other * other).mean == pytest.approx(mean, abs=1e-8)
    odds = Bernoulli(log_odds=mean) * Bernoulli(log_odds=other_mean) / Bernoulli(log_odds=mean)
    assert odds.probability == pytest.approx(expit(other_mean))


def test_certain_and_flat_messages_have_their_limits():
    prior = SpikeSlab(log_odds=np.inf, slab=Gaussian(mean=0, variance=1))
    evidence = prior.posterior(np.array([[0.0, 1, 3]]), np.full((1, 3), 0.1)).log_evidence
    assert evidence[0] == pytest.approx(norm(0, 1.1**0.5).logpdf([0, 1, 3]))
    known, flat = Gaussian(mean=[[1.0]], variance=0), Gaussian(mean=[[1.0]], variance=np.inf)
    other = Gaussian(mean=[[2.0]], variance=1)
    for belief, expected in [
        (known * known, (1, 0)),
        (flat * other, (2, 1)),
        (known / other, (1, 0)),
    ]:
        assert (belief.mean.item(), belief.variance.item()) == pytest.approx(expected)
    sure = Bernoulli(log_odds=[np.inf, -np.inf])
    assert (sure * sure).probability.tolist() == [1.0, 0.0]
    assert sure.damped(sure, 0.5).change(sure) == 0.0


def test_a_tied_parameter_is_learned_from_all_components():
    values = np.random.default_rng(0).normal([[0.0], [5.0]], [[1.0], [3.0]], (2, 2000))
    prior = parts.IndependentGaussian(tie=["variance"])
    sensed = parts.GaussianChannel(values, noise_variance=1e-8, hold=["noise_variance"])
    graph = Graph({"a": sensed, "b": prior}, [("a.signal", "b.values")])
    Engine(graph, Schedule(steps=("a", "b")), {"a.signal": "flat"}).run()
    assert prior.parameters.mean[:, 0] == pytest.approx(values.mean(axis=1))
    assert prior.parameters.variance[:, 0] == pytest.approx([values.var(axis=1).mean()] * 2)


def test_a_config_joins_a_wire_and_another_removes_it_again(tmp_path):
    (tmp_path / "more.toml").write_text(
        'extends = "hut-ep"\n[subgraphs.level]\ntype = "IndependentGaussian"\n'
        'joins.values = "mixing.right"\ntie = ["variance"]\n'
    )
    more = load_config(tmp_path / "more.toml")
    assert ("mixing.right", "amplitude.amplitude", "level.values") in more.wires
    assert more.schedule.steps[1:3] == ("mixing", "level")
    assert load_config(more.to_dict()) == more
    less = load_config({"extends": str(tmp_path / "more.toml"), "remove": ["level"]})
    assert less == load_config("hut-ep")


def test_removing_a_subgraph_takes_its_wires_steps_and_damping_with_it():
    plain = {
        "type": "Independent",
        "parameters": {"prior": "Laplace"},
        "joins": {"values": "mixing.right"},
    }
    changes = {"remove": ["amplitude", "space"], "subgraphs": {"plain": plain}}
    config = load_config({"extends": "hut-ep", **changes})
    assert config.schedule.steps == ("mixing", "plain", "nonnegative", "spectra")
    assert config.schedule.damping == {"spectra.values": 0.4}
    with pytest.raises(ConfigError, match="did you mean 'space'"):
        load_config({"extends": "hut-ep", "remove": ["spaec"]})
    with pytest.raises(ConfigError, match=r"no wire reaches amplitude\.support, space\.support"):
        load_config({"extends": "hut-ep", "remove": [["amplitude.support", "space.support"]]})


def test_a_subgraph_of_a_new_type_stays_where_the_old_one_joined():
    changes = {"subgraphs": {"coherence": {"type": "IndependentGaussian"}}}
    old, new = load_config("default"), load_config({"extends": "default", **changes})
    assert (new.wires, new.schedule) == (old.wires, old.schedule)
    assert not new.subgraphs["coherence"].parameters


@pytest.mark.parametrize("joins", ["mixing.right", {"values": ["mixing.right"]}])
def test_a_malformed_join_is_shown_its_form(joins):
    level = {"type": "IndependentGaussian", "joins": joins}
    with pytest.raises(ConfigError, match=r"subgraphs\.level: write each join as joins\.PORT"):
        load_config({"extends": "hut-ep", "subgraphs": {"level": level}})


def test_only_messages_of_one_type_divide():
    for one, other in [(Gaussian(), SpikeSlab()), (Bernoulli(), Gaussian())]:
        with pytest.raises(TypeError, match="unsupported operand"):
            one / other
