"""Windows' rules for files, laid over Linux, whose /proc tells which files are open or mapped."""

import errno
import os
import signal
import stat
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from hsi_models import InputError, load_result, unmix
from hsi_models.cli import main
from hsi_models.experiments import journal
from hsi_models.results import staging
from hsi_models.scale.checkpoint import Checkpoint
from hsi_models.scale.disk_maps import map_files
from turbograph import ConfigError
from turbograph.foundation import files

pytestmark = [
    pytest.mark.skipif(sys.platform != "linux", reason="needs /proc"),
    pytest.mark.usefixtures("no_report"),
]
QUICK = 'extends = "hut-ep-iid"\nschedule.max_iterations = 3\n'


def in_use(path):
    held = [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()]
    held += [
        line.split(maxsplit=5)[-1]
        for line in Path("/proc/self/maps").read_text().split("\n")
        if line
    ]
    return any(f"{name}/".startswith(f"{path}/") for name in held)


@pytest.fixture(autouse=True)
def windows(monkeypatch, tmp_path):
    """`denied` holds folders that an ACL closes, and `on_pause` what happens during a retry."""
    system = SimpleNamespace(denied=set(), on_pause=lambda: None, attempts=0)

    def refuse(path):
        raise PermissionError(errno.EACCES, "Access is denied", str(path))

    def located(path, dir_fd):
        return Path(os.path.realpath(f"/proc/self/fd/{dir_fd}") if dir_fd else Path.cwd(), path)

    def making(usual):
        def make(path, *arguments, **named):
            if system.denied & {Path(path), Path(path).parent}:
                system.attempts += 1
                assert system.attempts < 100, "it would retry two billion times"
                refuse(path)
            if "?" in Path(path).name:
                raise OSError(errno.EINVAL, "The filename syntax is incorrect", str(path))
            return usual(path, *arguments, **named)

        return make

    def replace(source, target, usual=os.replace):
        if in_use(source) or in_use(target) or os.path.isdir(target):
            refuse(source)
        usual(source, target)

    def unlink(name, *, dir_fd=None, usual=os.unlink):
        path = located(name, dir_fd)
        # Windows' temporary files are not unlinked, but deleted as they close.
        if not path.name.startswith("tmp") and (in_use(path) or not path.lstat().st_mode & 0o200):
            refuse(path)
        usual(name, dir_fd=dir_fd)

    def unsupported(path):
        raise NotImplementedError("Path.is_mount() is unsupported on this system")

    for name, call in {"replace": replace, "rename": replace, "unlink": unlink}.items():
        monkeypatch.setattr(os, name, call)
    for name in ("mkdir", "open"):
        monkeypatch.setattr(os, name, making(getattr(os, name)))
    monkeypatch.setattr(tempfile, "_os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(Path, "is_mount", unsupported)
    monkeypatch.setitem(sys.modules, "fcntl", None)
    for module in (staging, files):
        monkeypatch.setattr(module, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(files, "time", SimpleNamespace(sleep=lambda _: system.on_pause()))
    monkeypatch.chdir(tmp_path)
    return system


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_tiled_run_replaces_a_result_and_leaves_nothing_open(truth, tmp_path):
    np.save("scene.npy", truth.cube)
    Path("quick.toml").write_text(QUICK)
    line = "unmix scene.npy -n 3 --config quick.toml --tiled --format envi -o out --force --seed"
    assert main([*line.split(), "1"]) == 0
    earlier = load_result("out")
    Path("out/notes.txt").write_text("mine")
    Path("out/notes.txt").chmod(stat.S_IREAD)
    assert main([*line.split(), "2"]) == 0
    assert (earlier.seed, load_result("out").seed) == (1, 2)
    assert stat.S_IMODE(os.stat("out/notes.txt").st_mode) == stat.S_IREAD
    assert names_in(tmp_path) == ["out", "quick.toml", "scene.npy"]
    assert not any(in_use(path) for path in tmp_path.iterdir())


def test_a_denied_folder_is_refused_at_once(windows, tmp_path):
    windows.denied.add(tmp_path)
    with pytest.raises(AssertionError, match="two billion"):
        tempfile.mkdtemp(dir=tmp_path)
    windows.attempts = 0
    with pytest.raises(InputError, match="cannot write in"):
        staging.check_destination("out")
    with pytest.raises(ConfigError, match="cannot be written"):
        files.check_writable("out.npz")
    with pytest.raises(PermissionError), map_files((2, 2), 2, tmp_path):
        pass


def test_a_forbidden_name_or_a_missing_drive_is_known_beforehand(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="cannot be a folder's name"):
        staging.check_destination("new/what?")
    assert not names_in(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "exists", lambda path: False)
        with pytest.raises(InputError, match="no drive"):
            staging.check_destination("out")


def test_a_map_that_is_open_in_a_gis_is_named_and_a_scanner_is_waited_for(windows, make_result):
    out = make_result(seed=1).save("out")
    with (out / "misfit.tif").open("rb") as held:
        with pytest.raises(InputError, match=r"misfit\.tif.*open in another program"):
            staging.check_destination(out, force=True)
        windows.on_pause = held.close
        make_result(seed=2).save(out, force=True)
    assert load_result(out).seed == 2


def test_a_file_that_stays_open_is_kept_whole(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("old")
    with path.open("rb"):
        with pytest.raises(OSError, match="close it"), journal.replacing(path) as partial:
            partial.write_text("new")
        with pytest.raises(OSError, match="close it"), files.replacing(path) as file:
            file.write(b"new")
    assert (names_in(tmp_path), path.read_text()) == (["table.csv"], "old")


def test_what_a_killed_run_left_is_cleared_and_a_living_run_is_spared(tmp_path, make_result):
    (tmp_path / ".out.hutamp-partial-0000").mkdir()
    for name in ("0000", "1111"):
        (tmp_path / f".out.hutamp-partial-{name}.lock").touch()
    with staging.staged_folder("out", force=True) as living:
        make_result().save("out")
        assert names_in(tmp_path) == [living.name, f"{living.name}.lock", "out"]
    assert names_in(tmp_path) == ["out"]


def test_a_checkpoint_that_cannot_be_removed_does_not_lose_the_result(truth, tmp_path, caplog):
    Path("quick.toml").write_text(QUICK)
    with Checkpoint("work") as checkpoint:
        result = unmix(truth.cube, 3, "quick.toml", tiled=True, checkpoint=checkpoint)
        held = next(tmp_path.glob("work/*.npz")).open("rb")
    held.close()
    assert result.abundances.shape == truth.abundances.shape
    assert "delete it yourself" in caplog.text


def test_explorer_s_litter_does_not_make_a_folder_someone_else_s(tmp_path):
    (tmp_path / "desktop.ini").touch()
    assert journal.Journal(tmp_path).trials == {}


def test_ctrl_break_is_an_interrupt(monkeypatch, tmp_path, truth):
    np.save("scene.npy", truth.cube)
    monkeypatch.setattr(signal, "SIGBREAK", signal.SIGUSR1, raising=False)
    monkeypatch.setattr(
        "hsi_models.pipeline.unmixing.select", lambda *_: signal.raise_signal(signal.SIGBREAK)
    )
    usual = signal.signal(signal.SIGBREAK, signal.SIG_IGN)
    try:
        assert main(["unmix", "scene.npy", "--tiled", "-o", "out"]) == 130
    finally:
        signal.signal(signal.SIGBREAK, usual)
    assert names_in(tmp_path) == ["scene.npy"]
