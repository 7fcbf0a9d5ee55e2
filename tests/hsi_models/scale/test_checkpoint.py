import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from hsi_models import InputError, load_result, unmix
from hsi_models.cli import main
from hsi_models.results.folder import save_record
from hsi_models.scale.streaming import WindowMapper

pytestmark = pytest.mark.usefixtures("small_windows")
STATE = "hutamp-checkpoint.json"


def interrupt(scene, folder, stage="mapping the scene", after=3, **options):
    def progress(now, done, total):
        if now.startswith(stage) and done == after:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        unmix(scene, **{"n_materials": 3, **options}, checkpoint=folder, progress=progress)


@pytest.fixture
def folder(truth, tmp_path):
    interrupt(truth.cube, tmp_path / "work")
    return tmp_path / "work"


def test_resuming_redoes_only_what_is_missing_or_damaged(
    truth, tmp_path, monkeypatch, assert_identical
):
    unbroken, folder = unmix(truth.cube), tmp_path / "work"
    interrupt(truth.cube, folder, n_materials=None)
    cut, flipped, *intact = folder.glob("*.npz")
    cut.write_bytes(cut.read_bytes()[:100])
    data = bytearray(flipped.read_bytes())
    data[1000] ^= 1
    flipped.write_bytes(data)
    (folder / "notes.txt").write_text("mine")

    mapped, original = [], WindowMapper.__call__
    monkeypatch.setattr(WindowMapper, "__call__", lambda *a: mapped.append(a) or original(*a))
    monkeypatch.delattr("hsi_models.pipeline.unmixing.select")
    assert_identical(unmix(truth.cube, checkpoint=folder), unbroken)
    assert len(mapped) == 10 - len(intact) < 10
    assert [path.name for path in folder.iterdir()] == ["notes.txt"]


def test_a_run_stopped_before_it_has_learned_leaves_nothing(truth, tmp_path):
    interrupt(truth.cube, tmp_path / "work", stage="learning", after=1)
    assert not list(tmp_path.iterdir())


def test_other_arguments_or_data_are_refused_and_nothing_is_lost(truth, folder):
    before = {path: path.read_bytes() for path in folder.iterdir()}
    edited = truth.cube.copy()
    edited[59, 56, 39] += 1e-9
    for change, words in [
        ({"seed": 1}, "another seed"),
        ({"n_materials": 4}, "another n_materials"),
        ({"config": "hut-ep"}, "another config"),
        ({"known": truth.endmembers[:1]}, "another known"),
        ({"scene": truth.cube[:10]}, "another scene"),
        ({"scene": edited}, "other data"),
        ({"tiled": False}, "of a tiled run"),
    ]:
        with pytest.raises(InputError, match=words):
            unmix(**{"scene": truth.cube, "n_materials": 3, **change}, checkpoint=folder)
    assert before == {path: path.read_bytes() for path in folder.iterdir()}


def test_a_newer_or_damaged_checkpoint_is_refused(truth, folder):
    state = json.loads((folder / STATE).read_text())
    for text, words in [
        (json.dumps({"format_version": 2}), "upgrade"),
        (json.dumps(state | {"learned": {}}), "damaged"),
        ("[]", "damaged"),
        ("", "damaged"),
    ]:
        (folder / STATE).write_text(text)
        with pytest.raises(InputError, match=words):
            unmix(truth.cube, 3, checkpoint=folder)


def test_windows_of_another_run_are_not_taken(truth, folder, assert_identical):
    (folder / STATE).unlink()
    result = unmix(truth.cube, 3, seed=1, checkpoint=folder)
    assert_identical(result, unmix(truth.cube, 3, seed=1))
    assert not folder.exists()


def test_a_file_is_no_place_for_a_checkpoint(truth, scene_file):
    with pytest.raises(InputError, match="cannot keep a checkpoint"):
        unmix(truth.cube, 3, checkpoint=scene_file)


KILLED_IN_MID_WRITE = """
import os, signal, sys
import numpy as np
from hsi_models.cli import main
from hsi_models.results.folder import save_record
from hsi_models.scale import census, sample, streaming

sample.SAMPLE_PIXELS, census.STRIP_PIXELS, streaming.WINDOW_PIXELS = 1500, 1200, 400
savez, calls = np.savez, iter(range(99))

def save_or_die(file, **layers):
    if next(calls) == 4:
        file.write(b"PK")
        file.flush()
        os.kill(os.getpid(), signal.SIGKILL)
    savez(file, **layers)

np.savez = save_or_die
main(sys.argv[1:])
"""


@pytest.mark.skipif(sys.platform == "win32", reason="has no SIGKILL")
def test_the_command_resumes_after_a_kill(truth, scene_file, monkeypatch, capsys, assert_identical):
    monkeypatch.chdir(scene_file.parent)
    earlier = unmix(truth.cube[:20, :20], 2, "hut-ep")
    earlier.save("out")
    line = ["unmix", "scene.npy", "-n", "3", "--tiled", "--force", "-o", "out"]
    killed = subprocess.run([sys.executable, "-c", KILLED_IN_MID_WRITE, *line], capture_output=True)
    assert killed.returncode == -signal.SIGKILL, killed.stderr
    np.testing.assert_array_equal(load_result("out").abundances, earlier.abundances)
    assert len(list(scene_file.parent.glob("out.checkpoint/*.npz"))) >= 3

    with monkeypatch.context() as patch:
        patch.delattr("hsi_models.pipeline.unmixing.select")
        assert main([*line, "--resume"]) == 0
    assert {path.name for path in scene_file.parent.iterdir()} == {"scene.npy", "out"}
    assert main(["repeat", "out", "-o", "unbroken"]) == 0
    assert_identical(load_result("out"), load_result("unbroken"))


def test_the_command_keeps_its_checkpoint_until_the_result_is_written(
    scene_file, monkeypatch, capsys
):
    def ctrl_c(*arguments, **options):
        raise KeyboardInterrupt

    def run(line, status):
        assert main(line.split()) == status
        return capsys.readouterr().err

    monkeypatch.chdir(scene_file.parent)
    line, save = "unmix scene.npy -n 3 --config hut-ep -o out", save_record
    monkeypatch.setattr("hsi_models.results.folder.save_record", ctrl_c)
    said = run(f"{line} --resume", 130)
    assert "starts from the beginning" in said
    assert "add --resume" in said
    assert "unfinished run" in run(line, 1)
    assert "another seed" in run(f"{line} --seed 1 --resume", 1)
    monkeypatch.setattr("hsi_models.results.folder.save_record", save)
    assert "Learning" in run(f"{line} --seed 1 --force", 0)

    monkeypatch.setattr("hsi_models.results.folder.save_record", ctrl_c)
    assert "add --resume" in run("apply out scene.npy -o again", 130)
    monkeypatch.setattr("hsi_models.results.folder.save_record", save)
    monkeypatch.delattr(WindowMapper, "_map")
    run("apply out scene.npy -o again --resume", 0)
    np.testing.assert_array_equal(load_result("again").abundances, load_result("out").abundances)
    assert {path.name for path in scene_file.parent.iterdir()} == {"scene.npy", "out", "again"}


def test_another_release_may_have_resampled_the_library_otherwise(truth, tmp_path, monkeypatch):
    folder, spectrum = tmp_path / "work", truth.endmembers[0]
    interrupt(truth.cube, folder, config="hut-ep-iid", known={"a": spectrum})

    def resume(known):
        return unmix(truth.cube, 3, "hut-ep-iid", known=known, checkpoint=folder)

    with pytest.raises(InputError, match="another known"):
        resume({"a": 1.01 * spectrum})
    monkeypatch.setattr("hsi_models.scale.checkpoint._release", lambda: "99")
    for other in ({"a": 1.2 * spectrum}, {"b": spectrum}, None):
        with pytest.raises(InputError, match="another known"):
            resume(other)
    np.testing.assert_allclose(resume({"a": 1.01 * spectrum}).endmembers[0], spectrum)
