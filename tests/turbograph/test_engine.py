"""Wiring, the schedule, and the turbo loop."""

import numba
import numpy as np
import pytest

from turbograph import (
    Bernoulli,
    ConfigError,
    Engine,
    Gaussian,
    Graph,
    MessageError,
    Port,
    Positive,
    Schedule,
    Subgraph,
    WiringError,
    compiled,
)
from turbograph.priors import Laplace, SpikeSlab
from turbograph.subgraphs import GaussianChannel, IndependentGaussian, IsingMRF, SupportLink

SEEN = np.array([[1.0, 2.0, 6.0]])
WIRES = [("data.signal", "model.values")]


class Script(Subgraph):
    """Sends the given messages in turn, and then repeats the last."""

    ports = (Port("values", receives=Gaussian, sends=Gaussian),)

    class Parameters(Subgraph.Parameters):
        size: Positive = 1.0

    def __init__(self, *messages, learned=(), **parameters):
        super().__init__(**parameters)
        self.messages, self.learned, self.calls = messages, learned, 0

    def infer(self, incoming):
        self.calls += 1
        return {"values": self.messages[min(self.calls, len(self.messages)) - 1]}

    def learn(self, incoming):
        return None if self.learned is None else dict(self.learned)

    def diagnostics(self):
        return {"calls": self.calls}


def level(mean, variance=1.0):
    return Gaussian(mean=np.full((1, 3), mean), variance=variance)


def engine_for(model, first=None, **schedule):
    data = GaussianChannel(SEEN, noise_variance=1.0, hold=["noise_variance"])
    graph = Graph({"data": data, "model": model}, WIRES)
    first = {"data.signal": "flat"} if first is None else first
    return Engine(graph, Schedule(**{"steps": ["data", "model"], **schedule}), first)


def with_port(**changes):
    port = Port(**{"name": "values", "receives": Gaussian, "sends": Gaussian, **changes})
    return type("Other", (Script,), {"ports": (port,)})()


def sized(model, **sizes):
    model.sizes.update(sizes)
    return model


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: engine_for(with_port(sends=Bernoulli)), "model.values sends Bernoulli, but"),
        (lambda: engine_for(with_port(receives=Bernoulli)), "data.signal sends Gaussian, but"),
        (lambda: engine_for(with_port(axes=("sample",))), "differ in number"),
        (lambda: engine_for(with_port(name="value")), "did you mean 'model.value'"),
        (lambda: engine_for(sized(Script(), sample=4)), "size 3, but .* size 4"),
        (lambda: engine_for(Script(), first={}), "has no first message"),
        (lambda: engine_for(Script(), steps=["data"]), "never sends"),
        (lambda: engine_for(Script(), {"data.signal": Gaussian()}), r"shape \(\) in place of"),
        (lambda: engine_for(Script(), {"data.signal": SEEN}), "ndarray in place of Prior"),
        (lambda: Graph({"data": GaussianChannel(SEEN), "model": Script()}, []), "no wire reaches"),
        (lambda: Graph({"data": GaussianChannel(SEEN), "model": Script()}, WIRES * 2), "already"),
    ],
)
def test_a_wiring_mistake_fails_at_build_time_and_names_both_ends(build, words):
    with pytest.raises(WiringError, match=words) as caught:
        build()
    message = str(caught.value)
    assert "data.signal" in message
    assert "model.values" in message
    assert "\n" not in message


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: engine_for(Script(), steps=["data", "modle"]), "did you mean 'model'"),
        (lambda: engine_for(Script(), damping={"model.value": 0.5}), "damping: no port"),
        (lambda: engine_for(Script(), watch=["model"]), "watch: no port"),
        (lambda: engine_for(Script), "give an instance"),
        (lambda: Graph({"a.b": Script()}, []), "without a dot"),
        (lambda: Graph({"a": Script()}, ["a.values", "b.values"]), "must be a pair"),
        (lambda: Graph({"a": SupportLink()}, [("a.support", "a.amplitude")]), "on one subgraph"),
        (lambda: Graph({"a": Script(), "b": Script()}, [("a.values", "b.values")]), "the size of"),
    ],
)
def test_other_mistakes_are_named(build, words):
    with pytest.raises(WiringError, match=words):
        build()


@pytest.mark.parametrize(
    ("message", "fault"),
    [
        (level(np.nan), "a non-finite mean"),
        (level(0.0, np.nan), "a non-finite variance"),
        (level(0.0, -1.0), "a negative variance"),
        (Gaussian(mean=[0.0]), r"shape \(1,\) in place of \(1, 3\)"),
        (Bernoulli(), "Bernoulli in place of Gaussian"),
        (None, "nothing in place of Gaussian"),
    ],
)
def test_a_bad_message_names_its_subgraph_port_and_iteration_and_is_not_delivered(message, fault):
    engine = engine_for(Script(level(1.0), level(2.0), message))
    with pytest.raises(MessageError, match=f"model.values sent {fault} in iteration 3"):
        engine.run()
    assert engine.received["data.signal"] == level(2.0)


@pytest.mark.parametrize(
    ("learned", "words"),
    [
        ({"size": np.nan}, "model learned a bad value in iteration 1: size"),
        ({"sise": 2.0}, "did you mean 'size'"),
        (None, "learn must return a dict"),
    ],
)
def test_a_bad_update_is_named(learned, words):
    with pytest.raises(MessageError, match=words):
        engine_for(Script(level(1.0), learned=learned)).step()


def test_em_converges_to_the_likeliest_parameters():
    engine = engine_for(IndependentGaussian(), tolerance=1e-12, max_iterations=200)
    assert engine.run()
    learned = engine.graph["model"].parameters
    assert (learned.mean, learned.variance) == pytest.approx((SEEN.mean(), SEEN.var() - 1.0))


def test_held_parameters_stay_and_the_rest_fit_around_them():
    engine = engine_for(IndependentGaussian(mean=1.0, hold=["mean"]), tolerance=1e-12)
    steps = []
    engine.run([steps.append])
    assert steps[-1].learned == {"model": {"variance": pytest.approx(26 / 3 - 1)}}
    assert engine.graph["model"].parameters.mean == 1.0
    assert engine_for(IndependentGaussian(), learn=False).step().learned == {}
    with pytest.raises(ConfigError, match=r"no parameter 'slab\.scal' to hold; did you mean"):
        SupportLink(slab="Laplace", hold=["slab.scal"])


def test_a_held_inner_parameter_survives_an_update_that_ignores_it():
    link = SupportLink(slab=Laplace(scale=2.0), hold=["slab.scale"])
    assert link.update({"slab": Laplace(location=5.0)}) == {"slab": Laplace(location=5, scale=2)}


def test_damping_blends_with_the_last_message_unless_that_was_flat():
    engine = engine_for(Script(level(4.0, 1.0), level(8.0, 5.0)), damping={"model.values": 0.25})
    sent = [engine.step().sent[1].message for _ in range(3)]
    assert sent == [level(4.0, 1.0), level(5.0, 2.0), level(5.75, 2.75)]
    new, old = SpikeSlab(log_odds=4.0, slab=Laplace(scale=5.0)), SpikeSlab(slab=Laplace())
    assert new.damped(old, 0.25) == SpikeSlab(log_odds=1.0, slab=Laplace(scale=2.0))


def test_step_reports_what_was_sent_and_run_goes_on_from_it():
    engine, steps = engine_for(Script(level(1.0), level(2.0))), []
    step = engine.step()
    assert [(sent.source, sent.target) for sent in step.sent] == [WIRES[0], WIRES[0][::-1]]
    assert (step.iteration, step.converged, step.diagnostics) == (1, False, {"model.calls": 1})
    assert engine.run([steps.append, steps.append])
    assert [step.iteration for step in steps] == [2, 2, 3, 3]
    assert [row["change"] for row in engine.history] == [1.0, 0.5, 0.0]


def test_stopping():
    moving = [level(float(mean)) for mean in range(9)]
    engine = engine_for(Script(*moving), max_iterations=4)
    assert (engine.run(), engine.iteration) == (False, 4)
    engine = engine_for(Script(*moving), watch=["data.signal"])
    assert (engine.run(), engine.iteration) == (True, 2)
    patient = Script(level(1.0))
    patient.ready_to_stop = lambda: patient.calls >= 5
    engine = engine_for(patient)
    assert (engine.run(), engine.iteration) == (True, 5)


def test_a_message_is_a_frozen_copy():
    mean = np.zeros(3)
    message = Gaussian(mean=mean)
    mean += 1.0
    assert not message.mean.any()
    with pytest.raises(ValueError, match="read-only"):
        message.mean[0] = 1.0


def test_results_do_not_depend_on_the_number_of_threads(monkeypatch):
    random = np.random.default_rng(0)
    noisy = random.normal(random.random((3, 10_000)) * (np.arange(10_000) % 50 < 20), 0.1)
    pool, shared = compiled._pool, []
    monkeypatch.setattr(compiled, "_pool", lambda process: shared.append(1) or pool(process))

    def run(threads):
        monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", threads)
        parts = {"data": GaussianChannel(noisy), "link": SupportLink(), "on": IsingMRF((100, 100))}
        graph = Graph(parts, [("data.signal", "link.amplitude"), ("link.support", "on.support")])
        schedule = Schedule(
            steps=["link.amplitude", "data", "link.support", "on"], max_iterations=3
        )
        engine = Engine(graph, schedule, {"link.amplitude": "flat", "link.support": "flat"})
        engine.run()
        return engine.received, [part.parameters for part in parts.values()]

    alone = run(1)
    assert not shared
    assert run(3) == alone
    assert shared
