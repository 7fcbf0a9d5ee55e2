import csv
import json
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import savemat

import hsi_models
from hsi_models import InputError
from hsi_models.baselines import fcls, vca
from hsi_models.cli import main
from hsi_models.experiments import runner
from hsi_models.experiments.config import built_in, load_experiment
from hsi_models.experiments.measures import measure
from hsi_models.experiments.methods import Estimate, find_method
from hsi_models.experiments.runner import run_experiment
from hsi_models.experiments.scenes import SCENE, Case
from hsi_models.scoring import score
from hsi_models.synthetic import smooth_scene
from turbograph import MessageError

TINY = """
format = 1
description = "A $mall <test>"
methods = ["vca+fcls", "fsnmf+sunsal-tv"]
columns = ["nmse_s", "nmse_a:max", "recovered:mean", "floor"]
trials = 3
seed = 7
scene = { type = "smooth", n = 3, size = 8, bands = 20 }
sweep.snr = [20, 60]
"""


@pytest.fixture
def tiny(tmp_path):
    (tmp_path / "tiny.toml").write_text(TINY)
    return tmp_path / "tiny.toml"


@pytest.fixture
def undrawn(monkeypatch):
    monkeypatch.setattr(runner, "draw_figure", lambda summary, example, path: path.touch())


def table(folder):
    with (folder / "table.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def reproduce(*arguments):
    return main(["reproduce", *map(str, arguments)])


def trial_count(folder):
    return len((folder / "trials.jsonl").read_text().splitlines()) - 1


@pytest.mark.parametrize("name", built_in())
def test_built_in_experiments_name_real_methods_and_have_a_smaller_quick_size(name):
    full = load_experiment(name)
    quick = full.at_quick_size()
    assert quick.trials < full.trials or quick.sweep != full.sweep
    assert set(quick.methods) <= set(full.methods)
    for method in full.methods:
        assert callable(find_method(method, full.configs, full.sunsal_tv, full.l12_nmf).run)


def test_each_ablation_changes_one_thing():
    ablation = load_experiment("ablation")
    whole, *cut = (
        find_method(name, ablation.configs, ablation.sunsal_tv, ablation.l12_nmf).definition
        for name in ("hut-ep", "ep-no-chain", "ep-no-mrf", "ep-no-em")
    )
    parts = [{**config["subgraphs"], "schedule": config["schedule"]} for config in (whole, *cut)]
    changed = [[key for key in part if part[key] != parts[0][key]] for part in parts[1:]]
    assert changed == [["spectra"], ["space"], ["schedule"]]


def test_the_table_holds_what_a_direct_computation_gives(tiny, tmp_path):
    assert reproduce(tiny, "-o", tmp_path / "out") == 0
    scores = []
    for seed in (7, 8, 9):
        truth = smooth_scene(3, 60, seed, shape=(8, 8), bands=20)
        spectra = truth.cube.reshape(-1, 20)
        endmembers = vca(spectra, 3, seed=seed)
        scores.append(score(truth, endmembers, fcls(spectra, endmembers).reshape(8, 8, 3)))
    row = table(tmp_path / "out")[2]
    assert (row["snr"], row["method"], row["failed"]) == ("60", "vca+fcls", "0")
    assert row["NMSE_S (dB)"] == f"{np.median([s.nmse_s for s in scores]):.1f}"
    assert row["max NMSE_A (dB)"] == f"{max(s.nmse_a for s in scores):.1f}"
    assert row["mean recovered"] == f"{np.mean([s.nmse_s < -40 for s in scores]):.2f}"
    assert (tmp_path / "out/figure.png").read_bytes().startswith(b"\x89PNG")
    assert load_experiment(str(tmp_path / "out/experiment.toml")) == load_experiment(str(tiny))


@pytest.mark.parametrize("kind", ["lines", "grid"])
def test_swept_figures_are_drawn(tiny, tmp_path, kind):
    experiment = load_experiment(str(tiny)).changed(
        figure=kind, trials=1, columns=["nmse_s", "floor"], sweep={"n": [2], "snr": [20, np.inf]}
    )
    run_experiment(experiment, tmp_path / "out")
    assert (tmp_path / "out/figure.png").stat().st_size > 10_000


@pytest.mark.usefixtures("undrawn")
def test_an_interrupted_run_resumes_to_the_unbroken_result(tiny, tmp_path):
    experiment, whole, broken = load_experiment(str(tiny)), tmp_path / "a", tmp_path / "b"
    run_experiment(experiment, whole)

    def interrupt(stage, done, total):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run_experiment(experiment, broken, interrupt)
    journal = broken / "trials.jsonl"
    journal.write_bytes(journal.read_bytes()[:-20])
    run_experiment(experiment, broken)
    assert trial_count(broken) == 12 + 1
    assert table(broken) == table(whole)


@pytest.mark.usefixtures("undrawn")
def test_only_trials_whose_settings_changed_are_run_again(tiny, tmp_path):
    experiment, out = load_experiment(str(tiny)), tmp_path / "out"
    for changes, count in [
        ({}, 12),
        ({"trials": 4}, 16),
        ({"sunsal_tv": {"smoothness": 1}}, 22),
        ({"scene": experiment.scene | {"size": 9}}, 34),
    ]:
        run_experiment(experiment.changed(**changes), out)
        assert trial_count(out) == count


@pytest.mark.usefixtures("undrawn")
def test_options_choose_methods_trials_seed_and_levels(tiny, tmp_path):
    options = "--methods", "hut-ep,l12-nmf", "--trials", 1, "--seed", 3, "--sweep", "snr=35"
    assert reproduce(tiny, "-o", tmp_path / "out", *options) == 0
    truth = smooth_scene(3, 35, 3, shape=(8, 8), bands=20)
    result = hsi_models.unmix(truth.cube, n_materials=3, config="hut-ep", seed=3)
    ours, theirs = table(tmp_path / "out")
    assert ours["NMSE_S (dB)"] == f"{score(truth, result.endmembers).nmse_s:.1f}"
    assert (theirs["snr"], theirs["method"]) == ("35", "l12-nmf")


@pytest.mark.usefixtures("undrawn")
def test_a_failed_trial_counts_against_its_method(tiny, tmp_path, monkeypatch):
    def unmix(cube, n_materials, config, seed, known):
        assert n_materials is None
        if seed == 8:
            raise MessageError("not finite")
        truth = smooth_scene(3, 60, seed, shape=(8, 8), bands=20)
        found = {7: 3, 9: 2}.get(seed, 3)
        estimate = Estimate(truth.endmembers[:found], truth.abundances[..., :found])
        return SimpleNamespace(**vars(estimate), caveats=())

    monkeypatch.setattr("hsi_models.experiments.methods.unmix", unmix)
    experiment = load_experiment(str(tiny)).changed(
        methods=["hut-ep+mos"],
        sweep={"snr": [60]},
        columns=["nmse_s", "recovered:sum", "diverged:sum", "n_correct:sum", "n_found:min"],
    )
    summary = run_experiment(experiment, tmp_path / "out")
    assert summary.table()[1] == ["60", "hut-ep+mos", "1", "inf", "1", "2", "1", "2.0"]
    assert "seed 8: not finite" in summary.remarks()[-1]


def test_divergence_is_judged_by_residual_and_simplex():
    truth = smooth_scene(3, 30, shape=(8, 8), bands=20)
    case, exact = Case.of(truth), Estimate(truth.endmembers, truth.abundances)
    doubled = replace(exact, endmembers=2 * truth.endmembers)
    for estimate, diverged in [
        (exact, 0),
        (doubled, 1),
        (replace(doubled, brightness=np.full((8, 8), 0.5)), 0),
        (replace(doubled, abundances=truth.abundances / 2), 1),
    ]:
        assert measure(case, estimate)["diverged"] == diverged


@pytest.mark.parametrize("change", ["crop", "transpose", "half-bands", "units", "noise"])
def test_a_changed_real_scene_still_lines_up_with_its_reference(public_file, change):
    public_file("samson_1.mat")
    public_file("end3.mat")
    plain, case = (
        SCENE.validate_python({"type": "samson", "change": c}).draw(np.random.default_rng(0))
        for c in ("none", change)
    )
    assert not np.array_equal(case.cube, plain.cube)
    fitted = np.maximum(case.cube @ np.linalg.pinv(case.truth.endmembers), 0)
    assert score(case.truth, case.truth.endmembers, fitted).rmse < 0.05


@pytest.mark.parametrize(
    ("name", "n", "bands", "used", "quoted"),
    [("cuprite", 5, 224, 190, "7.97"), ("share", 4, 360, 360, "1.45")],
)
def test_the_users_own_scene(tmp_path, capsys, name, n, bands, used, quoted):
    size = 80 if name == "cuprite" else 30
    truth = smooth_scene(n, 50, shape=(size + 2, size + 1), bands=bands, sparse=True)
    np.save(tmp_path / "scene.npy", truth.cube.astype(np.float32))
    names, spectra = np.array(["a", "b$", "c;=1", "d"], dtype=object), truth.endmembers[:4].T
    savemat(tmp_path / "cuprite.mat", {"M": spectra, "cood": names})
    columns, heading = np.c_[truth.wavelengths, spectra], ",".join(["wavelength", *names])
    np.savetxt(tmp_path / "share.csv", columns, delimiter=",", header=heading, comments="")
    out = tmp_path / "out"
    command = [name, "-o", out, "--methods", "fsnmf+fcls", "--scene", tmp_path / "scene.npy"]
    command += ["--reference", next(tmp_path.glob(f"{name}.*"))]
    if name == "cuprite":
        assert reproduce(*command) == 1
        assert "80 x 80 of them with --window" in capsys.readouterr().err
    assert reproduce(*command, "--window", f"2:,:{size}") == 0

    clean, _, sdsnmf, noisy, *_ = table(out)
    assert float(clean["SAD (degrees)"]) < float(noisy["SAD (degrees)"]) < 2
    assert "SAD c;'=1" in clean
    assert sdsnmf["method"] == "SDSNMF (quoted from the paper)"
    assert sdsnmf["SAD (degrees)"] == quoted
    with np.load(next((out / "examples").iterdir())) as example:
        assert example["endmembers"].shape == (n, used)
        assert example["abundances"].shape == (size, size, n)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 1", "format = 2", "upgrade"),
        ("trials", "trails", "did you mean 'trials'"),
        ("size", "sise", "did you mean 'size'"),
        ('"smooth"', '"smoth"', "smoth"),
        ("nmse_s", "nmse_z", "did you mean"),
        (":max", ":worst", "choose from"),
        ("vca+fcls", "vca", "named like vca+fcls"),
        ("[20, 60]", "[]", "sweep.snr"),
        ("[20, 60]", "[nan]", "snr"),
        ("seed = 7", 'figure = "grid"', "two swept"),
        ("seed = 7", "seed =", "not valid TOML"),
    ],
)
def test_a_mistake_in_a_config_gets_one_line(tiny, tmp_path, capsys, old, new, message):
    tiny.write_text(TINY.replace(old, new))
    assert reproduce(tiny, "-o", tmp_path / "out") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["strip"], "did you mean 'strips'"),
        (["strips"], "HSI_DATA_DIR"),
        (["cuprite"], "--scene FILE"),
        (["strips", "--scene", "mine.npy"], "reads no file"),
        (["strips", "--sweep", "snr"], "snr=15,20"),
    ],
)
def test_a_mistake_in_a_command_gets_one_line(tmp_path, capsys, monkeypatch, arguments, message):
    monkeypatch.setenv("HSI_DATA_DIR", str(tmp_path))
    assert reproduce(*arguments, "-o", tmp_path / "out") == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()


def test_other_folders_are_left_alone(tiny, tmp_path):
    experiment = load_experiment(str(tiny))
    with pytest.raises(InputError, match="new folder"):
        run_experiment(experiment, tmp_path)
    (tmp_path / "trials.jsonl").write_text(json.dumps({"format": 2}))
    with pytest.raises(InputError, match="newer format"):
        run_experiment(experiment, tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == {"tiny.toml", "trials.jsonl"}
