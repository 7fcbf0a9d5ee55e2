import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from hsi_models import InputError, load_result
from hsi_models.results.staging import check_destination, staged_folder

pytestmark = pytest.mark.usefixtures("no_report")
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX locks, links or limits")


@pytest.fixture
def earlier(tmp_path, make_result):
    return make_result(seed=1).save(tmp_path / "out", formats=["envi"])


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("atomic", [True, False])
def test_only_force_replaces_a_result(earlier, make_result, monkeypatch, atomic):
    if not atomic:
        monkeypatch.setattr("hsi_models.results.staging._exchange_atomically", lambda *_: False)
    with pytest.raises(InputError, match="--force"):
        make_result(seed=2).save(earlier)
    assert load_result(earlier).seed == 1
    make_result(seed=2).save(earlier, force=True)
    assert load_result(earlier).seed == 2
    assert list(earlier.parent.iterdir()) == [earlier]
    assert not (earlier / "envi").exists()


def test_force_keeps_what_the_user_added_but_not_stale_statistics(earlier, make_result):
    (earlier / "plots").mkdir()
    added = [earlier / name for name in ("notes.txt", "plots/a.png", "envi/mine.roi")]
    for path in [*added, earlier / "abundances.tif.aux.xml"]:
        path.write_text("mine")
    make_result().save(earlier, force=True)
    assert [path.read_text() for path in added] == ["mine"] * 3
    assert not (earlier / "abundances.tif.aux.xml").exists()
    assert not (earlier / "envi/abundances.img").exists()


@pytest.mark.parametrize("name", ["thesis.tex", "run.json"])
def test_force_never_replaces_another_folder(tmp_path, make_result, name):
    (tmp_path / name).write_text('{"format_version": 1}')
    before = contents(tmp_path)
    with pytest.raises(InputError, match="not even --force"):
        make_result().save(tmp_path, force=True)
    assert contents(tmp_path) == before


def test_an_empty_folder_needs_no_force(tmp_path, make_result):
    assert load_result(make_result().save(tmp_path)).seed == 7


def test_a_hopeless_destination_is_known_beforehand(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    with pytest.raises(InputError, match="is a file"):
        check_destination(tmp_path / "file", force=True)
    with pytest.raises(InputError, match="cannot write in"):
        check_destination(tmp_path / "file" / "out")
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    with pytest.raises(InputError, match="working directory"):
        check_destination(".")


def test_a_folder_filled_during_the_run_is_spared(tmp_path):
    with (
        pytest.raises(InputError, match="neither empty"),
        staged_folder(tmp_path / "o", force=True),
    ):
        shutil.copytree(Path(__file__).parent / "format_1", tmp_path / "o" / "theirs")
    assert load_result(tmp_path / "o" / "theirs").seed == 7


def test_an_interrupt_leaves_the_earlier_result(earlier, make_result, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    before = contents(earlier.parent)
    monkeypatch.setattr("hsi_models.results.report.page.write_report", interrupt)
    with pytest.raises(KeyboardInterrupt):
        make_result().save(earlier, force=True)
    assert contents(earlier.parent) == before


@posix_only
@pytest.mark.parametrize("limit", [100, 20_000, 36_000, 36_500])
def test_a_write_that_is_cut_short_leaves_the_earlier_result(earlier, make_result, limit):
    import resource

    before, result = contents(earlier.parent), make_result((50, 60))
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, usual[1]))
    try:
        with pytest.raises(OSError, match=r"too large|in full"):
            result.save(earlier, force=True)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert contents(earlier.parent) == before


def test_too_little_room_is_reported(tmp_path, make_result, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=100)
    monkeypatch.setattr("shutil.disk_usage", lambda _: usage)
    with pytest.raises(OSError, match="make room"):
        make_result().save(tmp_path / "out")


@posix_only
def test_a_kill_leaves_the_earlier_result_and_the_next_run_tidies_up(earlier, make_result):
    script = (
        "import sys; from hsi_models.results.staging import staged_folder\n"
        "with staged_folder(sys.argv[1], force=True) as staging:\n"
        "    (staging / 'run.json').write_text('{'); print(flush=True); input()"
    )
    command = [sys.executable, "-c", script, earlier]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        make_result(seed=2).save(earlier, force=True)
        assert len(list(earlier.parent.iterdir())) == 2, "a living run's folder must be spared"
        writer.kill()
    assert load_result(earlier).seed == 2
    make_result().save(earlier, force=True)
    assert list(earlier.parent.iterdir()) == [earlier]


@posix_only
def test_a_link_to_the_folder_stays_a_link(earlier, make_result):
    link = earlier.with_name("link")
    link.symlink_to(earlier)
    make_result(seed=2).save(link, force=True)
    assert link.is_symlink()
    assert load_result(earlier).seed == 2
