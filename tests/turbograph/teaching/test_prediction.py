"""Transfer curves and state evolution, against closed forms and against runs."""

import numpy as np
import pytest

from turbograph import (
    Categorical,
    ConfigError,
    Engine,
    Graph,
    Message,
    Port,
    Real,
    Schedule,
    Subgraph,
)
from turbograph import subgraphs as parts
from turbograph.priors import SpikeSlab
from turbograph.teaching import Recorder, exit_chart, state_evolution, transfer_curve


def pair(one, other):
    wire = [f"{name}.{part.ports[0].name}" for name, part in {"a": one, "b": other}.items()]
    graph = Graph({"a": one, "b": other}, [wire])
    return Engine(graph, Schedule(steps=("a", "b"), learn=False), {wire[0]: "flat"})


def test_state_evolution_keeps_step_with_vamp_from_its_first_iteration():
    random = np.random.default_rng(0)
    matrix = random.normal(size=(200, 400)) / np.sqrt(200)
    signals = random.normal(size=(20, 400)) * (random.random((20, 400)) < 0.1)
    y = signals @ matrix.T + 0.01 * random.normal(size=(20, 200))
    solver = parts.LinearVAMP(matrix, y, noise_variance=1e-4, iterations=1, step=1)
    engine = pair(parts.Independent(prior=SpikeSlab(log_odds=-2.2)), solver)
    for row in state_evolution(engine, {"b.signal": signals}, 2):  # Each gains some 7 dB.
        engine.step()
        assert row["b.signal"] == pytest.approx(engine.sent["b.signal"].quality(signals), abs=1)
        for port in engine.graph.ports:
            measured = engine.belief(port).quality(signals)
            assert row[f"belief {port}"] == pytest.approx(measured, abs=1)


def test_state_evolution_keeps_step_with_one_bit_sensing():
    random = np.random.default_rng(0)
    matrix = random.normal(size=(600, 200)) / np.sqrt(20)
    signals = random.normal(size=(20, 200)) * random.permuted([np.arange(200) < 20] * 20, axis=1)
    signals *= np.sqrt(20) / np.linalg.norm(signals, axis=1, keepdims=True)  # Signs hide the size.
    subgraphs = {
        "signs": parts.ProbitChannel(np.sign(signals @ matrix.T)),
        "prior": parts.Independent(prior=SpikeSlab(log_odds=-2.2)),
        "solver": parts.LinearVAMP(matrix, iterations=1, step=1),
    }
    wires = [("signs.values", "solver.output"), ("prior.values", "solver.signal")]
    schedule = Schedule(steps=list(subgraphs), learn=False)
    engine = Engine(Graph(subgraphs, wires), schedule, {wire[0]: "flat" for wire in wires})
    truth = {"solver.signal": signals, "solver.output": signals @ matrix.T}
    for row in state_evolution(engine, truth, 4):
        engine.step()
        measured = engine.belief("solver.signal").quality(signals)
        assert row["belief solver.signal"] == pytest.approx(measured, abs=1)


def test_the_curve_of_a_square_rotation_is_its_noise_at_any_quality():
    random = np.random.default_rng(0)
    matrix, signal = np.linalg.qr(random.normal(size=(50, 50)))[0], random.normal(size=50)
    noise = 0.1 * random.normal(size=50)
    solver = parts.LinearVAMP(matrix, matrix @ signal + noise, noise_variance=0.01)
    engine, recorder = pair(parts.IndependentGaussian(), solver), Recorder()
    curve = transfer_curve(engine, "b.signal", signal, [0, 30])
    assert curve.sent == pytest.approx([-10 * np.log10(np.mean(noise**2))] * 2)
    engine.run([recorder])
    axes = exit_chart(recorder, "b.signal", truth=signal, curves={"b.signal": curve}).axes[0]
    assert axes.get_xlim() == axes.get_ylim() == (0, 30)
    assert axes.lines[1].get_xdata()[-1] == pytest.approx(curve.sent[0])


@pytest.mark.parametrize("quality", [0.2, 1.0, 1.8])
def test_made_up_labels_are_honest(quality):
    random = np.random.default_rng(0)
    truth = np.eye(4)[random.integers(4, size=20_000)].T
    message = Categorical.made_up(truth, quality, random)
    assert [message.quality(), message.quality(truth)] == pytest.approx([quality] * 2, abs=0.04)


class Source(Subgraph):
    ports = (Port("labels", Categorical, Categorical),)

    def __init__(self, truth):
        super().__init__()
        self.sizes["component"], self.sizes["sample"] = truth.shape


def test_a_potts_chain_told_its_neighbours_sends_what_they_imply():
    truth = np.eye(3)[np.repeat(np.arange(100) % 3, 100)].T
    engine = pair(Source(truth), parts.PottsMRF([10_000], beta=np.log(198)))
    curve = transfer_curve(engine, "b.labels", truth)
    assert curve.heard[[0, -1]] == pytest.approx([0, np.log2(3)], abs=0.01)
    # Only the two sites at each border are in doubt, by one bit.
    assert curve.sent[[0, -1]] == pytest.approx([0, np.log2(3) - 0.02], abs=0.01)


def test_a_new_message_is_probed_at_the_qualities_that_it_is_given():
    class Level(Message):
        value: Real

        def quality(self, truth=None):
            return float(self.value)

        @classmethod
        def made_up(cls, truth, quality, random):
            return cls(value=quality)

    class Doubler(Source):
        ports = (Port("x", Level, Level),)

        def infer(self, incoming):
            return {"x": Level(value=2 * incoming["x"].value)}

    truth = np.zeros((1, 3))
    graph = Graph({"a": Doubler(truth), "b": Doubler(truth)}, [("a.x", "b.x")])
    engine = Engine(graph, Schedule(steps=("a", "b")), {"a.x": Level(value=1)})
    assert transfer_curve(engine, "a.x", truth, [1, 2]).sent.tolist() == [2, 4]
    with pytest.raises(ConfigError, match="give qualities"):
        transfer_curve(engine, "a.x", truth)
    with pytest.raises(ConfigError, match=r"did you mean 'a\.x'"):
        state_evolution(engine, {"a.xx": truth})


def test_on_a_wire_of_three_ports_precisions_add():
    random = np.random.default_rng(0)
    signal = random.normal(size=5000)
    subgraphs = {
        name: parts.GaussianChannel(random.normal(signal, noise**0.5), noise_variance=noise)
        for name, noise in (("a", 0.5), ("b", 0.2))
    }
    subgraphs["p"] = parts.IndependentGaussian()
    graph = Graph(subgraphs, [("a.signal", "b.signal", "p.values")])
    engine = Engine(graph, Schedule(steps=list(subgraphs)))
    predicted = state_evolution(engine, {"p.values": signal}, 2)[-1]["belief p.values"]
    assert predicted == pytest.approx(10 * np.log10(2 + 5 + 1), abs=0.2)
