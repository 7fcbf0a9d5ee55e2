"""Phases and the search, on problems whose answers a formula gives."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from turbograph import (
    Config,
    ConfigError,
    Criterion,
    Gaussian,
    Port,
    Real,
    Subgraph,
    load_config,
    run_search,
    save_config,
)
from turbograph.cli import main
from turbograph.teaching import Recorder, write_replay

DICTIONARY = Path(__file__).parents[2] / "docs/examples/dictionary_learning.toml"
SEEN = np.random.default_rng(0).normal(3.0, 2.0, (1, 400))
HERE = "turbograph.subgraphs"


class Guess(Subgraph):
    """N(guess, 1), with no log-partition."""

    ports = (Port("values", receives=Gaussian, sends=Gaussian),)

    def __init__(self, guess=0.0, **parameters):
        super().__init__(**parameters)
        self.guess = guess

    def infer(self, incoming):
        if np.isnan(self.guess):
            np.linalg.inv(np.zeros((2, 2)))
        return {"values": Gaussian(mean=np.full(self.shape("values"), self.guess), variance=1.0)}


class Wayward(Guess):
    """Learns away from the data."""

    class Parameters(Subgraph.Parameters):
        shift: Real = 0.0

    def infer(self, incoming):
        self.guess = float(self.parameters.shift)
        return super().infer(incoming)

    def learn(self, incoming):
        return {"shift": self.parameters.shift - 1.0}

    def log_partition(self, incoming):
        return self.infer(incoming)["values"].log_overlap(incoming["values"])


class Contrary(Criterion):
    def score(self, copy):
        return -copy.evidence


@pytest.fixture(autouse=True)
def _plugins(monkeypatch):
    for plugin in (Guess, Wayward, Contrary):
        monkeypatch.setattr(f"{HERE}.{plugin.__name__}", plugin, raising=False)


def config(prior="IndependentGaussian", second=False, search=None, **schedule):
    sensor = {"type": "GaussianChannel", "parameters": {"noise_variance": 1.0}}
    parts = {"sensor": sensor | {"hold": ["noise_variance"]}, "prior": {"type": prior}}
    if second:
        parts["second"] = {"type": f"{HERE}:Guess", "joins": {"values": "sensor.signal"}}
    data = {
        "wires": [["sensor.signal", "prior.values"]],
        "subgraphs": parts,
        "first_messages": {"sensor.signal": "flat"},
        "schedule": {"steps": ["sensor", "prior"], "tolerance": 1e-9, **schedule},
    }
    return Config.from_dict(data | ({"search": search} if search else {}))


def test_a_phase_learns_only_what_it_names_and_steps_say_which_it_is():
    phases = {"level": {"learn": ["prior.mean"], "iterations": 40}, "all": {}}
    engine, recorder = config(phases=phases).build(observations=SEEN), Recorder()
    assert engine.run([recorder])
    assert {key for step in recorder for key in step.learned["prior"]} == {"mean"}
    assert recorder.steps[-1].learned["prior"]["mean"] == pytest.approx(SEEN.mean())
    assert [step.phase for step in recorder.all_steps[39:41]] == ["level", "all"]
    assert len(recorder) + len(recorder.of_phase("all")) == engine.iteration
    assert engine.graph["prior"].parameters.variance == pytest.approx(SEEN.var() - 1.0)
    assert not engine.graph["prior"].hold


def test_a_subgraph_joins_the_wire_in_its_own_phase():
    phases = {"one": {"without": ["second"], "iterations": 1}, "two": {"iterations": 1}}
    engine = config(second=True, learn=False, phases=phases).build(observations=SEEN)
    engine.step()
    assert engine.belief("sensor.signal").mean == pytest.approx(SEEN / 2)
    assert not engine.converged
    engine.step()
    assert engine.belief("sensor.signal").mean == pytest.approx(SEEN / 3)
    assert engine.converged


def test_a_frozen_variable_keeps_its_mean_and_what_lies_behind_it_rests():
    phases = {"one": {"iterations": 1, "learn": False}, "two": {"freeze": ["prior.values"]}}
    whole = config(phases=phases)
    engine, recorder = whole.build(observations=SEEN), Recorder("two")
    assert engine.run([recorder])
    assert not any(step.sent for step in recorder)
    assert engine.graph["prior"].parameters.variance == pytest.approx(SEEN.var() / 4)


def test_a_run_is_not_converged_if_an_earlier_phase_was_not():
    phases = {"short": {"max_iterations": 2}, "last": {"iterations": 1}}
    engine = config(phases=phases).build(observations=SEEN)
    assert not engine.run()
    assert engine.finished
    assert engine.iteration == 3


def test_a_run_whose_first_steps_are_all_refused_has_not_converged():
    engine = config(f"{HERE}:Wayward", monotone=True).build(observations=SEEN)
    assert not engine.run()
    assert engine.stalled
    assert engine.iteration == 2


def test_removing_a_subgraph_skips_its_phase_and_a_config_keeps_its_order(tmp_path):
    phases = {"z": {"without": ["second"]}, "a": {"steps": ["second"], "iterations": 1}}
    save_config(config(second=True, phases=phases, search={"restarts": 2}), tmp_path / "a.toml")
    assert list(load_config(tmp_path / "a.toml").schedule.stages) == ["z", "a"]
    lesser = load_config({"extends": str(tmp_path / "a.toml"), "remove": ["second"]})
    assert list(lesser.schedule.stages) == ["z"]
    added = {"schedule": {"phases": {"m": {"before": "a"}}}}
    more = load_config({"extends": str(tmp_path / "a.toml"), **added})
    assert list(more.schedule.stages) == ["z", "m", "a"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"phases": {"a": {"without": ["priro"]}}}, "phase a: .*did you mean 'prior'"),
        ({"phases": {"a": {"learn": ["prior.varaince"]}}}, "did you mean 'variance'"),
        ({"phases": {"a": {"frieze": []}}}, "did you mean 'freeze'"),
        ({"phases": {"a": {"without": ["sensor"]}}}, "nothing sends to prior.values"),
        ({"search": {"rounds": [4, 2]}}, "must rise"),
        ({"search": {"margins": [1.0]}}, "one margin for each"),
        ({"search": {"criterion": {"pre": "x"}}}, "did you mean 'per'"),
        ({"search": {"variants": {"v": {"remove": ["x"]}}}}, "search.variants.v"),
    ],
)
def test_a_mistake_is_named_before_any_data(changes, words):
    with pytest.raises(ConfigError, match=words):
        config(**changes)


def guesses(*values):
    return {"observations": SEEN, "guesses": [{"guess": value} for value in values]}


def test_the_search_keeps_the_likeliest_start_and_says_what_stood_in_for_a_partition():
    search = {"starts": ["guesses"], "rounds": [1, 2], "criterion": {"per": "sensor.sample"}}
    steps = []
    found = run_search(
        config(f"{HERE}:Guess", search=search), guesses(0.0, np.nan, 3.0, 5.0), [steps.append]
    )
    assert found.best.name == "guesses 3"
    assert found.best.evidence == pytest.approx(norm.logpdf(SEEN, 3.0, np.sqrt(2.0)).mean())
    assert [step.copy[-1] for step in steps] == ["1", "3", "4", "3", "4"]
    assert all(step.searching for step in steps)
    assert "prior has no log-partition" in found.notes[0]


def test_a_criterion_of_ones_own_decides():
    search = {"starts": ["guesses"], "criterion": {"type": f"{HERE}:Contrary"}}
    found = run_search(config(f"{HERE}:Guess", search=search), guesses(3.0, -4.0, 5.0))
    assert found.best.inputs["guess"] == -4.0


@pytest.mark.parametrize(("penalty", "winner"), [(0.0, "free"), (1e4, "held")])
def test_a_variant_must_win_by_its_penalty(penalty, winner):
    held = {"subgraphs": {"prior": {"hold": ["mean", "variance"]}}}
    variants = {"held": held, "free": {"penalty": penalty}, "never": {"when": "no"}}
    found = run_search(config(search={"variants": variants}), {"observations": SEEN, "no": False})
    assert found.best.variant == winner
    assert {copy.variant for copy in found.copies} == {"held", "free"}


def test_a_factor_can_be_left_out_of_the_evidence():
    engine = config(second=True, learn=False).build(observations=SEEN, guess=50.0)
    engine.step()
    evidence, lacking = engine.partial_evidence(["second"])
    assert evidence == pytest.approx(norm.logpdf(SEEN, 0.0, np.sqrt(2.0)).sum())
    assert not lacking


def test_the_search_finds_a_dictionary_and_its_size():
    random = np.random.default_rng(0)
    atoms = random.normal(size=(5, 12))
    codes = random.normal(size=(5, 200)) * (random.random((5, 200)) < 0.3)
    seen = atoms.T @ codes + 0.05 * random.normal(size=(12, 200))
    found = run_search(load_config(DICTIONARY), {"observations": seen}, orders=[4, 5, 6])
    engine = found.best.engine
    engine.run()
    assert found.best.order == 5
    learned = engine.belief("product.left").mean
    unit = [rows / np.linalg.norm(rows, axis=1, keepdims=True) for rows in (atoms, learned)]
    assert np.abs(unit[0] @ unit[1].T).max(axis=1).min() > 0.999


def test_the_recorder_and_the_replay_show_the_winner_alone(tmp_path):
    recorder, search = Recorder(), {"restarts": 3, "rounds": [2, 3]}
    engine = run_search(config(search=search), {"observations": SEEN}, [recorder]).best.engine
    engine.run([recorder])
    assert [step.iteration for step in recorder] == list(range(1, engine.iteration + 1))
    assert {step.copy for step in recorder} == {engine.copy}
    assert len(recorder.all_steps) == engine.iteration + 5
    write_replay(recorder, tmp_path / "replay.html")
    assert "Run 1" not in (tmp_path / "replay.html").read_text("utf-8")


def test_the_command_draws_and_runs_a_search_and_its_phases(tmp_path, capsys):
    phases = {"level": {"learn": ["prior.mean"], "iterations": 4}, "all": {}}
    save_config(config(search={"restarts": 2}, phases=phases), tmp_path / "a.toml")
    np.savez(tmp_path / "a.npz", observations=SEEN)
    assert main(["draw", str(tmp_path / "a.toml"), "-o", str(tmp_path / "a.svg")]) == 0
    assert main(["run", str(tmp_path / "a.toml"), "-i", str(tmp_path / "a.npz")]) == 0
    said = capsys.readouterr().out
    for words in ("2 restarts", "Phase level: learns prior.mean; 4 iterations", "'restart 1'"):
        assert words in said
    assert "Phase level" in (tmp_path / "a.svg").read_text("utf-8")


class Rounding(Criterion):
    def repeats(self, copy, better):
        return round(copy.inputs["guess"]) == round(better.inputs["guess"])


def test_a_copy_that_repeats_a_better_one_is_dropped_and_each_knows_how_far_it_trails(monkeypatch):
    monkeypatch.setattr(f"{HERE}.Rounding", Rounding, raising=False)
    search = {"starts": ["guesses"], "rounds": [1, 2], "margins": [1e9, 0.0]}
    graph = config(f"{HERE}:Guess", search=search | {"criterion": {"type": f"{HERE}:Rounding"}})
    found = run_search(graph, guesses(3.0, 3.4, 5.0))
    assert [copy.engine.iteration for copy in found.copies] == [2, 1, 2]
    evidence = norm.logpdf(SEEN.T, [3.0, 3.4, 5.0], np.sqrt(2.0)).sum(axis=0)
    assert [copy.trails for copy in found.copies] == pytest.approx(evidence[0] - evidence)


def test_each_order_can_start_from_the_last():
    def grown(standing):
        return [{"guess": standing.lower.inputs["guess"] + 1.0 if standing.lower else 0.0}]

    variants = {"only": {"starts": ["guesses"], "order_starts": ["grown"]}}
    graph = config(f"{HERE}:Guess", search={"variants": variants})
    found = run_search(graph, guesses(9.0) | {"grown": grown}, orders=range(1, 9))
    assert [copy.inputs["guess"] for copy in found.by_order.values()] == [0.0, 1.0, 2.0, 3.0, 4.0]
    assert found.best.order == 4


def test_threads_change_neither_the_outcome_nor_what_callbacks_hear(monkeypatch):
    seen = np.random.default_rng(0).normal(size=(6, 40))

    def heard(threads):
        monkeypatch.setattr("numba.config.NUMBA_NUM_THREADS", threads)
        steps = []
        run_search(load_config(DICTIONARY), {"observations": seen}, [steps.append], orders=[2])
        return [(step.copy, step.iteration, step.diagnostics) for step in steps]

    assert heard(2) == heard(1)
