import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from turbograph import load_config
from turbograph.cli import main
from turbograph.foundation import plugins
from turbograph.foundation.files import replacing

PLUGIN = """
from turbograph import Gaussian, Port, Subgraph

class Seen(Subgraph):
    '''Noisy looks at some values.'''
    ports = (Port("values", Gaussian, Gaussian),)

    def __init__(self, observations, noise=1.0, interrupt=False, **parameters):
        super().__init__(**parameters)
        self.sizes["component"], self.sizes["sample"] = observations.shape
        self.message, self.interrupt = Gaussian(mean=observations, variance=noise), interrupt

    def infer(self, incoming):
        if self.interrupt:
            raise KeyboardInterrupt
        return {"values": self.message}
"""
CONFIG = """
wires = [["seen.values", "prior.values"]]
subgraphs.seen.type = "command_plugin:Seen"
subgraphs.prior = { type = "IndependentGaussian", hold = ["mean", "variance"] }
first_messages = { "seen.values" = "start" }
schedule.steps = ["seen", "prior"]
"""
OBSERVATIONS = np.arange(12.0).reshape(2, 6)
RUN = ["run", "model.toml", "-i", "data.npz"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("command_plugin.py").write_text(PLUGIN)
    Path("model.toml").write_text(CONFIG)
    start = {"start.mean": 0 * OBSERVATIONS, "start.variance": 1.0}
    np.savez("data.npz", observations=OBSERVATIONS, noise=1.0, unused=[1, 2], **start)
    np.savez("pickled.npz", observations=np.array([{}]))
    np.savez("newer.npz", **{"turbograph.format": 2})
    Path("cut.npz").write_bytes(Path("data.npz").read_bytes()[:200])
    return tmp_path


def test_run_writes_the_posterior_the_story_and_the_replay(capsys):
    assert main([*RUN, "--set", "noise = 3", "--explain", "--replay", "r.html", "-o", "out"]) == 0
    with np.load("out") as outcome:
        np.testing.assert_allclose(outcome["seen.values.mean"], OBSERVATIONS / 4)
        np.testing.assert_allclose(outcome["prior.values.variance"], 0.75)
        assert outcome["converged"]
        assert outcome["history.change"].tolist() == [1.0, 0.0]
        assert outcome["parameters.prior.variance"] == 1.0
        assert load_config(json.loads(outcome["config"].item())) == load_config("model.toml")
    printed = capsys.readouterr().out
    assert "seen.values sent prior.values 2 x 6 estimates (0 to 11)" in printed
    assert "Converged in iteration 2" in printed
    assert "Iteration 2 of 2" in Path("r.html").read_text(encoding="utf-8")


def test_a_run_that_did_not_converge_says_so(capsys):
    Path("model.toml").write_text(CONFIG + "schedule.max_iterations = 1")
    assert main(RUN) == 0
    assert "Not converged by iteration 1" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["run", "hut-am"], "did you mean 'hut-amp'"),
        (["run", "model.toml"], "'observations'"),
        (["run", "model.toml", "-i", "absent.npz"], "absent.npz: No such file"),
        (["run", "model.toml", "-i", "command_plugin.py"], "numpy.savez"),
        (["run", "model.toml", "-i", "cut.npz"], "numpy.savez"),
        (["run", "model.toml", "-i", "pickled.npz"], "plain arrays"),
        (["run", "model.toml", "-i", "newer.npz"], "format 2 is newer"),
        ([*RUN, "-s", "nois=1"], "did you mean 'noise'"),
        ([*RUN, "-s", "noise"], "NAME=VALUE"),
        ([*RUN, "-s", "noise=1,5"], "as in TOML"),
        ([*RUN, "-s", "start.varaince=1"], "did you mean 'variance'"),
        ([*RUN, "-s", "noise=nan", "-o", "out.npz"], "non-finite"),
        ([*RUN, "-s", "observations=3"], "AttributeError at command_plugin.py"),
        ([*RUN, "-o", "data.npz"], "overwritten"),
        ([*RUN, "-o", "same", "--replay", "same"], "overwritten"),
        ([*RUN, "-o", "absent/out.npz"], "no folder absent"),
        ([*RUN, "--replay", "."], "not a plain file"),
        (["draw", "model.toml", "-o", "graph.doc"], ".png"),
        (["draw", "data.npz"], "UTF-8"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_no_file(arguments, cause, folder, capsys):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(arguments) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_an_interruption_and_a_traceback_on_request(capsys, monkeypatch):
    assert main([*RUN, "-s", "interrupt=true"]) == 130
    assert "interrupted" in capsys.readouterr().err
    monkeypatch.setenv("TURBOGRAPH_TRACEBACK", "1")
    with pytest.raises(AttributeError):
        main([*RUN, "-s", "observations=3"])


def test_a_failed_write_keeps_the_earlier_file(folder):
    before = sorted(folder.iterdir())
    with pytest.raises(TypeError), replacing("model.toml") as file:
        file.write("text is not bytes")
    assert sorted(folder.iterdir()) == before
    assert Path("model.toml").read_text() == CONFIG


@pytest.mark.parametrize(("name", "start"), [("g.PNG", b"\x89PNG"), ("g.svg", b"<?xml")])
def test_draw_needs_no_data_and_names_the_inputs(name, start, capsys):
    assert main(["draw", "model.toml", "-o", name]) == 0
    assert Path(name).read_bytes().startswith(start)
    printed = capsys.readouterr().out
    assert "Needed inputs: start, observations\nOptional inputs: noise, interrupt" in printed


def test_plugins_lists_other_packages_and_survives_broken_ones(capsys, monkeypatch):
    Path("broken_plugin.py").write_text("raise RuntimeError('no licence')")
    others = {"Seen": "command_plugin:Seen", "Broken": "broken_plugin:Broken"}
    found = {**plugins.available(), **others}
    monkeypatch.setattr(plugins, "available", lambda: found)
    assert main(["plugins"]) == 0
    subgraphs, priors, unusable = capsys.readouterr().out.split("\n\n")
    assert "[command_plugin:Seen] Noisy looks at some values." in subgraphs
    assert "SpikeSlab" in priors
    assert "no licence" in unusable


def test_only_pictures_load_matplotlib():
    program = (
        "import sys, turbograph.teaching, turbograph.cli;"
        f"assert turbograph.cli.main({[*RUN, '--explain']}) == 0;"
        "assert not {'matplotlib', 'jinja2', 'rasterio'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)


@pytest.mark.parametrize("command", [[], ["run"], ["draw"], ["plugins"]])
def test_help_shows_no_python_types(command, capsys):
    assert main([*command, "--help"]) == 0
    text = capsys.readouterr().out
    assert "Usage" in text
    assert not any(name in text for name in ("<bool", "list[", "<path"))
