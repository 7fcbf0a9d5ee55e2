"""Stored data names a module that notes its own import. No refusal may get that far."""

import copy
import json
import shutil
import sys
from types import ModuleType

import numpy as np
import pytest

from hsi_models import InputError, load_result, unmix
from hsi_models.cli import main
from hsi_models.scale.checkpoint import _digest
from turbograph.foundation import plugins

pytestmark = pytest.mark.usefixtures("no_report")
THEIRS = """
from pathlib import Path
from turbograph.priors import NonNegativeGaussianMixture
from turbograph.subgraphs import IndependentBernoulli
Path(__file__).with_name("imported").touch()
class Space(IndependentBernoulli): pass
class Slab(NonNegativeGaussianMixture): pass
"""
REFUSAL = "module 'theirs'.*--trust"
CONFIG = {"extends": "hut-ep-iid", "schedule": {"max_iterations": 3}}


def as_subgraph(config, model, name="theirs:Space"):
    config["subgraphs"]["space"]["type"] = name


def as_prior(config, model):
    config["subgraphs"]["amplitude"]["parameters"]["slab"]["type"] = "theirs:Slab"


def as_learned_prior(config, model):
    model["subgraphs"]["amplitude"]["slab"]["type"] = "theirs:Slab"


everywhere = pytest.mark.parametrize("plant", [as_subgraph, as_prior, as_learned_prior])


@pytest.fixture(autouse=True)
def imported(tmp_path, monkeypatch, truth):
    (tmp_path / "theirs.py").write_text(THEIRS)
    np.save(tmp_path / "scene.npy", truth.cube)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    yield (tmp_path / "imported").exists
    sys.modules.pop("theirs", None)


def stored_result(plant, **options):
    path = unmix("scene.npy", 3, CONFIG).save("out") / "run.json"
    record = json.loads(path.read_text())
    plant(record["config"], record["model"])
    record["options"] |= options
    path.write_text(json.dumps(record))
    return load_result("out")


@everywhere
def test_applying_needs_trust(plant, imported, tmp_path, capsys):
    result = stored_result(plant)
    with pytest.raises(InputError, match=REFUSAL):
        result.apply("scene.npy")
    line = ["apply", "out", "scene.npy", "--tiled", "-o", "again"]
    assert main(line) == 1
    (said,) = capsys.readouterr().err.splitlines()
    assert "'theirs'" in said
    assert not imported()
    assert not list(tmp_path.glob("*again*"))

    assert main([*line, "--trust"]) == 0
    assert imported()
    del sys.modules["theirs"]
    trusted = result.apply("scene.npy", trust=True)
    np.testing.assert_allclose(trusted.abundances, load_result("again").abundances, atol=1e-6)
    np.testing.assert_array_equal(result.apply("scene.npy").abundances, trusted.abundances)


@pytest.mark.parametrize("plant", [as_subgraph, as_prior])
def test_a_stored_config_needs_trust_and_the_user_s_own_does_not(plant, imported):
    config = stored_result(plant).config
    assert main(["repeat", "out", "-o", "again"]) == 1
    for derived in (config, config | {"description": "mine"}, copy.deepcopy(config)):
        with pytest.raises(InputError, match=REFUSAL):
            unmix("scene.npy", 3, derived)
    assert not imported()

    assert main(["repeat", "out", "-o", "again", "--trust"]) == 0
    for given, trust in ((config, True), (json.loads(json.dumps(config)), False)):
        del sys.modules["theirs"]
        assert "theirs:" in str(unmix("scene.npy", 3, given, trust=trust).config)


def test_a_result_can_neither_trust_itself_nor_hide_behind_extends(imported, tmp_path):
    def extending(config, model):
        config.clear()
        config["extends"] = "base.toml"

    (tmp_path / "base.toml").write_text('extends = "hut-ep"\nsubgraphs.space.type = "theirs:Space"')
    with pytest.raises(InputError, match=REFUSAL):
        unmix("scene.npy", 3, stored_result(extending, trust=True).config)
    assert main(["repeat", "out", "-o", "again"]) == 1
    assert not imported()


@everywhere
def test_resuming_needs_trust(plant, imported, tmp_path, capsys):
    def stop(stage, done, total):
        if stage == "mapping the scene":
            raise KeyboardInterrupt

    def run(**options):
        return unmix("scene.npy", 3, CONFIG, tiled=True, checkpoint="out.checkpoint", **options)

    with pytest.raises(KeyboardInterrupt):
        run(progress=stop)
    path = tmp_path / "out.checkpoint/hutamp-checkpoint.json"
    state = json.loads(path.read_text())
    state["arguments"]["release"] = "0.0.1"
    plant(state["arguments"]["config"], state["learned"]["model"])
    state["digest"] = _digest({key: state[key] for key in ("arguments", "fingerprint", "learned")})
    path.write_text(json.dumps(state))

    with pytest.raises(InputError, match=f"checkpoint.*{REFUSAL}"):
        run()
    shutil.copytree("out.checkpoint", "again.checkpoint")
    line = ["unmix", "scene.npy", "-n", "3", "-o", "again", "--resume"]
    assert main(line) == 1
    assert "--trust" in capsys.readouterr().err
    assert not imported()
    assert json.loads(path.read_text()) == state
    assert main([*line, "--trust"]) == 0
    del sys.modules["theirs"]
    assert run(trust=True).model == state["learned"]["model"]


@pytest.mark.parametrize("name", ["Space", "theirs:Space"])
def test_an_installed_plugin_needs_no_trust(name, imported, monkeypatch):
    result = stored_result(lambda *parts: as_subgraph(*parts, name))
    installed = {**plugins.available(), "Space": "theirs:Space"}
    monkeypatch.setattr(plugins, "available", lambda: installed)
    assert result.apply("scene.npy").abundances.shape == result.abundances.shape
    assert imported()


def test_a_module_that_imports_on_demand_is_no_way_round(imported, monkeypatch):
    lazy, plain = ModuleType("lazy"), ModuleType("plain")
    lazy.__getattr__ = lambda name: getattr(__import__("theirs"), name)
    plain.inner = lazy
    for module in (lazy, plain):
        monkeypatch.setitem(sys.modules, module.__name__, module)
    result = stored_result(as_subgraph)
    for name, words in [
        ("lazy:Space", "--trust"),
        ("plain:inner.Space", "--trust"),
        ("plain.theirs:Space", "--trust"),
        ("hsi_models.subgraphs:Newer", "no such class"),
    ]:
        as_subgraph(result.config, None, name)
        with pytest.raises(InputError, match=words):
            result.apply("scene.npy")
    assert not imported()

    as_subgraph(result.config, None, "lazy:Space")
    trusted = result.apply("scene.npy", trust=True)
    np.testing.assert_array_equal(result.apply("scene.npy").abundances, trusted.abundances)
