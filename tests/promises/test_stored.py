"""What users stored with a release opens whole."""

import json
import shutil
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest

import turbograph.cli
from hsi_models import InputError, load_result, unmix
from hsi_models.cli import main
from hsi_models.experiments.journal import Journal
from hsi_models.pipeline.applying import apply_model
from hsi_models.scoring import spectral_angles
from hsi_models.synthetic import demo_scene

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/scene.npy"))
OLD_DEFAULT = tomllib.loads((HERE / "0.1.0/default/config.toml").read_text())
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
each_run = pytest.mark.parametrize(
    "run",
    sorted(path.parent for path in HERE.glob("*/*/config.toml")),
    ids=lambda path: f"{path.parent.name}-{path.name}",
)


@each_run
def test_a_stored_result_loads_and_maps_its_scene_again(run):
    result, record = load_result(run / "result"), json.loads((run / "result/run.json").read_text())
    assert result.names == tuple(record["names"])
    assert len(result.history) == len(record["history"])
    # The stored window is a tile's, and from 0.2.0 on tiles have a kernel of their own.
    tiled = run.parent.name != "0.1.0"
    mapped = apply_model(result, np.load(run.parent / "scene.npy"), tiled=tiled)
    (window,) = run.glob("checkpoint/*.npz")
    with np.load(window) as then:
        for name in then:
            np.testing.assert_allclose(getattr(mapped, name), then[name], atol=2e-3, err_msg=name)
    np.testing.assert_array_equal(mapped.endmembers, result.endmembers)


@each_run
def test_a_stored_config_still_unmixes(run):
    result = unmix(np.load(run.parent / "scene.npy"), 3, run / "config.toml")
    angles = spectral_angles(load_result(run / "result").endmembers, result.endmembers)
    assert angles.min(axis=1).max() < 2.0
    assert any("default of release 0.1.0" in note for note in result.warnings) == (
        run == HERE / "0.1.0/default"
    )


@each_run
def test_a_stored_checkpoint_resumes_with_its_own_model(run, tmp_path, monkeypatch):
    folder, cube = (
        shutil.copytree(run / "checkpoint", tmp_path / "c"),
        np.load(run.parent / "scene.npy"),
    )
    state = json.loads((folder / "hutamp-checkpoint.json").read_text())
    monkeypatch.delattr("hsi_models.pipeline.unmixing.select")
    with pytest.raises(InputError, match="another seed"):
        unmix(cube, 3, run.name, seed=1, tiled=True, checkpoint=folder)
    result = unmix(cube, 3, run.name, tiled=True, checkpoint=folder)
    assert result.model["endmembers"] == state["learned"]["model"]["endmembers"]
    assert result.config["subgraphs"] == state["arguments"]["config"]["subgraphs"]
    with np.load(next(run.glob("checkpoint/*.npz"))) as then:
        np.testing.assert_allclose(result.abundances, then["abundances"], atol=2e-3)
    assert not folder.exists()


def test_resuming_says_so_if_the_stored_config_is_not_the_one_named(tmp_path):
    folder = shutil.copytree(HERE / "0.1.0/hut-amp/checkpoint", tmp_path / "c")
    result = unmix(np.load(HERE / "0.1.0/scene.npy"), 3, "hut-ep", tiled=True, checkpoint=folder)
    assert result.config["subgraphs"]["mixing"]["type"] == "BilinearAMP"
    assert any("release 0.1.0 with another config" in warning for warning in result.warnings)


@pytest.mark.parametrize("product", ["EMIT", "NEON"])
def test_a_run_from_before_a_product_had_a_driver_goes_on(product, tmp_path, monkeypatch):
    cube, run = np.load(HERE / "0.1.0/scene.npy"), HERE / "0.1.0/hut-ep-iid"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("hsi_models.results.report.page.write_report", lambda *_: None)
    shutil.copytree(run / "checkpoint", "out.checkpoint")
    with h5py.File("scene.h5", "w") as file:
        if product == "EMIT":
            file["reflectance"] = cube
            places = np.indices(cube.shape[:2]) + 1
            file["location/glt_y"], file["location/glt_x"] = np.rot90(places, axes=(1, 2))
            file.attrs["geotransform"] = 11, 0.001, 0, 48, 0, -0.001
        else:
            file["SITE/Reflectance/Reflectance_Data"] = cube
            file["SITE/Reflectance/Reflectance_Data"].attrs["Scale_Factor"] = 1e4
    assert main(["repeat", str(run / "result"), "--scene", "scene.h5", "-o", "again"]) == 0
    assert load_result("again").source["band_axis"] == 2
    monkeypatch.delattr("hsi_models.pipeline.unmixing.select")
    with pytest.raises(InputError, match="band_axis=2"):
        unmix("scene.h5", 3, run.name, tiled=True, checkpoint="out.checkpoint")
    line = f"unmix scene.h5 --window 0:,0: -n 3 --config {run.name} -o out --resume"
    assert main(line.split()) == 0
    with np.load(next(run.glob("checkpoint/*.npz"))) as then:
        np.testing.assert_allclose(load_result("out").abundances, then["abundances"], atol=2e-3)


@pytest.mark.parametrize("folder", sorted(HERE.glob("*/samples")), ids=lambda p: p.parent.name)
def test_stored_samples_keep_their_names_identities_and_calibration(folder):
    result = load_result(folder / "result")
    assert (
        {one.name for one in result.identities} == set(result.names) == {"clay", "salt", "basalt"}
    )
    assert "mass" in result.fraction_kind
    again = result.apply(folder / "table.csv")
    assert list(result.samples.names) == [f"mix {k}" for k in range(30)]
    np.testing.assert_allclose(again.abundances, result.abundances, atol=2e-3)


@each_release
def test_a_stored_archive_runs_again(release, tmp_path):
    stored = release / "archive"
    line = ["run", stored / "compressed_sensing.toml", "-i", stored / "inputs.npz"]
    assert turbograph.cli.main([*map(str, line), "-o", str(tmp_path / "new.npz")]) == 0
    with np.load(stored / "outcome.npz") as then, np.load(tmp_path / "new.npz") as now:
        assert set(then) <= set(now)
        np.testing.assert_allclose(
            now["sensing.signal.mean"], then["sensing.signal.mean"], atol=1e-3
        )


@each_release
def test_a_stored_experiment_runs_again_and_keeps_its_journal(release, tmp_path):
    folder = shutil.copytree(release / "experiment", tmp_path / "experiment")
    before = Journal(folder).trials
    assert main(["reproduce", str(release / "experiment/experiment.toml"), "-o", str(folder)]) == 0
    assert len(before) == 2
    assert before.items() <= Journal(folder).trials.items()


@pytest.mark.parametrize(
    "changes",
    [
        {"subgraphs": {"mixing": {"parameters": {"correlated": True, "most_axes": 5}}}},
        {"subgraphs": {"mixing": {"parameters": {"sweeps": 3, "step": 0.6, "cooling": 0.8}}}},
        {"subgraphs": {"space": {"type": "IsingMRF"}}},
        {"subgraphs": {"spectra": {"type": "IndependentGaussian"}}},
        {"subgraphs": {"amplitude": {"parameters": {"slab": {"terms": 2}}, "hold": ["slab"]}}},
        {"subgraphs": {"tails": {"parameters": {"degrees": 4.0}, "hold": ["degrees"]}}},
        {"subgraphs": {"brightness": {"hold": ["variance"]}}},
        {"wires": OLD_DEFAULT["wires"], "schedule": {"steps": OLD_DEFAULT["schedule"]["steps"]}},
        {"application": {"start": "vca", "order": "aicc", "select_terms": True}},
        {"application": {"start": "clusters", "order": "distinctness", "remove_mean": False}},
    ],
    ids=str,
)
def test_a_change_to_the_default_of_0_1_0_still_applies(changes):
    truth = demo_scene()
    result = unmix(truth.cube[::2, ::2, ::8], 4, {"extends": "default", **changes})
    assert spectral_angles(truth.endmembers[:, ::8], result.endmembers).min(axis=1).max() < 2.0
