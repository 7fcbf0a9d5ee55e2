"""Follow docs/plugins.md as a reader would: save its files in one folder, and run the rest."""

import re
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

from hsi_models import unmix
from hsi_models.scoring import score
from hsi_models.synthetic import smooth_scene
from turbograph import ConfigError, Gaussian, Prior, Subgraph, load_config
from turbograph.foundation import plugins
from turbograph.priors import Laplace
from turbograph.subgraphs import SupportLink
from turbograph.testing import check_subgraph

GUIDE = (Path(__file__).parents[2] / "docs" / "plugins.md").read_text(encoding="utf-8")
BLOCKS = re.findall(r"(?:as `([\w.]+)`:\s+)?```(?:python|toml)\n(.*?)```", GUIDE, re.S)
FILES = {name: text for name, text in BLOCKS if name}


@pytest.fixture
def folder(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    plugins.available.cache_clear()
    yield tmp_path
    plugins.available.cache_clear()
    for module in ("my_priors", "my_subgraphs", "my_neighbours"):
        sys.modules.pop(module, None)


def test_the_plugins_are_short():
    assert len(FILES["my_priors.py"].splitlines()) <= 20
    assert len(FILES["my_subgraphs.py"].splitlines()) <= 40
    assert len(FILES["my_neighbours.py"].splitlines()) <= 25
    assert len(FILES["second.toml"].splitlines()) <= 12


def test_the_guides_code_runs_and_its_plugins_work_under_both_solvers(folder):
    short = FILES["mine.toml"] + "[schedule]\nmax_iterations = 3\n"
    (folder / "mine.toml").write_text(short)
    names = {}
    for name, code in BLOCKS:
        if not name:
            exec(code, names)
    np.testing.assert_allclose([names["prior"].a, names["prior"].b], [2, 5], rtol=0.15)
    (folder / "mine.toml").write_text(short.replace("hut-amp", "hut-ep"))
    other = unmix(names["truth"].cube, n_materials=3, config="mine.toml")
    for result, solver in ((names["result"], "BilinearAMP"), (other, "BilinearEP")):
        types = {entry["type"] for entry in result.config["subgraphs"].values()}
        assert types >= {solver, "my_subgraphs:SharedLevel"}
        assert score(names["truth"], result.endmembers, result.abundances).rmse < 0.1


@pytest.mark.parametrize("base", ["hut-amp", "hut-ep", "default"])
def test_the_second_prior_smooths_and_improves_the_maps_on_every_path(folder, base, monkeypatch):
    monkeypatch.setattr("hsi_models.scale.streaming.WINDOW_PIXELS", 200)
    config = tomllib.loads(FILES["second.toml"]) | {"extends": base}
    truth = smooth_scene(3, snr=20.0, seed=0, shape=(20, 20), bands=50, sparse=True)

    def measures(config):
        config = config | {"schedule": config.get("schedule", {}) | {"max_iterations": 25}}
        whole = unmix(truth.cube, 3, config)
        for one in (whole, unmix(truth.cube, 3, config, tiled=True), whole.apply(truth.cube)):
            yield score(truth, one.endmembers, one.abundances).rmse
            yield np.diff(one.abundances, axis=0).std()

    assert np.divide([*measures(config)], [*measures({"extends": base})]).max() < 0.98


def test_the_second_prior_is_extrinsic_and_silent_on_a_table(folder):
    plugin = plugins.find("my_neighbours:Neighbours", Subgraph)
    seen = Gaussian(mean=np.arange(12.0)[None], variance=0.1)
    field = plugin(np.ones((3, 4), bool))
    assert "extrinsic values" in check_subgraph(field, {"values": seen})
    sent = field.infer({"values": seen})["values"]
    assert (sent.mean[0, 5], sent.variance[0, 5]) == pytest.approx((5.0, 0.2 / 4))
    table = smooth_scene(3, snr=30.0, shape=(8, 8), bands=20, sparse=True).cube.reshape(-1, 20)
    plain, second = (unmix(table, 3, config).abundances for config in ("hut-amp", "second.toml"))
    np.testing.assert_allclose(second, plain, atol=1e-4)


def test_the_joint_prior_replaces_two_subgraphs_and_the_tie_holds(folder):
    config = tomllib.loads(FILES["joint.toml"]) | {"schedule": {"max_iterations": 4}}
    truth = smooth_scene(3, snr=30.0, shape=(6, 6), bands=20, sparse=True)
    result = unmix(truth.cube, 3, config)
    assert set(result.model["subgraphs"]) == {"mixing", "spectra", "nonnegative", "joint"}
    assert np.ptp(result.model["subgraphs"]["spectra"]["innovation"]) == 0
    assert score(truth, result.endmembers, result.abundances).rmse < 0.1
    np.testing.assert_allclose(result.apply(truth.cube).abundances, result.abundances, atol=0.03)


def test_an_installed_package_gives_short_names_but_cannot_take_a_built_in_one(folder):
    declared = tomllib.loads(FILES["pyproject.toml"])["project"]["entry-points"]
    ((group, entries),) = declared.items()
    entries |= {"Laplace": "my_priors:Beta", "Gone": "my_priors:Gone"}
    record = folder / "my_plugins-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: my-plugins\nVersion: 1.0\n")
    lines = [f"[{group}]", *(f"{name} = {target}" for name, target in entries.items())]
    (record / "entry_points.txt").write_text("\n".join(lines))

    config = load_config({"extends": "hut-amp", "subgraphs": {"spectra": {"type": "SharedLevel"}}})
    assert config.wiring().partner["spectra.values"] == "mixing.left"
    stored = SupportLink(slab={"type": "Beta", "a": 2}).parameters.model_dump(mode="json")
    assert stored["slab"] == {"type": "Beta", "a": 2.0, "b": 1.0}
    assert plugins.find("Laplace", Prior) is Laplace
    with pytest.raises(ConfigError, match="cannot load 'Gone'"):
        plugins.find("Gone", Prior)
