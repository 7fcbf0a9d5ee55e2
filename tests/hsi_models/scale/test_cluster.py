"""On a real cluster of processes, which listens on loopback alone."""

import os
import signal
import socket
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from hsi_models import InputError, load_result, read_scene, unmix
from hsi_models.cli import main
from hsi_models.scale.checkpoint import Checkpoint

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.usefixtures("small_windows")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
QUICK = {"extends": "hut-ep-iid", "schedule": {"max_iterations": 3}}


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_the_command_gives_the_local_result_and_maps_nothing_itself(
    client, scene_file, tmp_path, monkeypatch, assert_identical
):
    local = unmix(scene_file, 3)
    monkeypatch.delattr("hsi_models.scale.streaming.WindowMapper._map")
    address, out = client.scheduler.address, tmp_path / "out"
    assert main(["unmix", str(scene_file), "-n", "3", "-o", str(out), "--scheduler", address]) == 0
    assert_identical(load_result(out), local)
    assert set(tmp_path.iterdir()) == {scene_file, out}


def test_faults_are_found_before_learning(client, truth, scene_file, tmp_path, monkeypatch):
    monkeypatch.delattr("hsi_models.pipeline.unmixing.select")

    def refused(words, scene=scene_file, config="default"):
        with pytest.raises(InputError, match=words):
            unmix(scene, 3, config, client=client, checkpoint=tmp_path / "work")
        assert not (tmp_path / "work").exists()

    refused("this one is in memory", scene=truth.cube)
    refused("the mask from its file", scene=read_scene(scene_file, mask=np.ones((60, 57))))
    monkeypatch.syspath_prepend(Path(__file__).parent)
    refused("cannot load 'numpy_prior:Bell'", config=Path(__file__).with_name("numpy_prior.toml"))

    # This process holds the old values of a compressed file, as another machine's copy would.
    np.savez_compressed(tmp_path / "scene.npz", cube=truth.cube)
    stale = read_scene(tmp_path / "scene.npz")
    np.savez_compressed(tmp_path / "scene.npz", cube=2 * truth.cube)
    refused("finds other data", scene=stale)
    (tmp_path / "scene.npz").unlink()
    refused("cannot read the scene", scene=stale)

    @contextmanager
    def unseen_marker(self):
        yield self.folder / "on another machine"

    monkeypatch.setattr(Checkpoint, "marker", unseen_marker)
    refused("folder that every machine shares")


@pytest.mark.skipif(sys.platform == "win32", reason="has no SIGKILL")
def test_a_worker_killed_in_mid_run_changes_nothing(
    client, scene_file, tmp_path, monkeypatch, assert_identical
):
    monkeypatch.setattr("hsi_models.scale.streaming.WINDOW_PIXELS", 150)
    workers, unfinished = client.run(os.getpid), []

    def kill_one(stage, done, total):
        if stage == "mapping the scene" and done == 2:
            os.kill(next(iter(workers.values())), signal.SIGKILL)
            unfinished.append(total - len(list(tmp_path.glob("work/*.npz"))))

    result = unmix(scene_file, 3, client=client, checkpoint=tmp_path / "work", progress=kill_one)
    assert unfinished[0] > 2
    assert next(iter(workers)) not in client.nthreads()
    assert_identical(result, unmix(scene_file, 3))


def test_a_missing_scheduler_worker_or_extra_gets_one_line(scene_file, tmp_path, monkeypatch):
    monkeypatch.setattr("hsi_models.scale.dask_workers._CONNECT_SECONDS", 0.5)
    monkeypatch.setattr("hsi_models.scale.dask_workers._FIRST_WORKER_SECONDS", 0.0)

    def refused(words, address):
        with pytest.raises(InputError, match=words):
            unmix(scene_file, 3, client=address, checkpoint=tmp_path / "work")

    with distributed.LocalCluster(n_workers=0, **LOOPBACK) as empty:
        refused("has no workers", empty.scheduler_address)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        refused("no Dask scheduler answers", address)
        for malformed in (8786, "", address.replace("tcp", "nonesuch"), "127.0.0.1:port"):
            refused("nor a scheduler's address", malformed)
        monkeypatch.setitem(sys.modules, "distributed", None)
        refused("extra `distributed`", address)


@contextmanager
def threads_cluster():
    """Empty, and quick to grow: its workers are threads of this process."""
    options = {"processes": False, "protocol": "tcp", "threads_per_worker": 1, **LOOPBACK}
    with (
        distributed.LocalCluster(n_workers=0, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield cluster, client


@pytest.mark.parametrize("by_address", [False, True])
def test_an_adaptive_cluster_with_no_worker_starts(
    by_address, scene_file, tmp_path, monkeypatch, assert_identical
):
    if not by_address:  # However long its first worker takes.
        monkeypatch.setattr("hsi_models.scale.dask_workers._FIRST_WORKER_SECONDS", 0.0)
    with threads_cluster() as (cluster, client):
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        given = cluster.scheduler_address if by_address else client
        result = unmix(scene_file, 3, QUICK, client=given, checkpoint=tmp_path / "work")
    assert_identical(result, unmix(scene_file, 3, QUICK))


OTHER_WORKERS = {
    "has release 0.0.1": "patch.setattr('importlib.metadata.version', lambda _: '0.0.1')",
    "runs other code": "patch.setattr('hsi_models.scale.dask_workers._LOADED_CODE', 'edited')",
    "cannot run this release": "patch.delattr('hsi_models.scale.dask_workers._checked')",
}


@contextmanager
def changing_workers(client):
    def change(code):
        client.run(exec, f"import sys; patch = sys.patch; {code}", {})

    client.run(exec, "import sys, pytest; sys.patch = pytest.MonkeyPatch()", {})
    try:
        yield change
    finally:
        change("patch.undo()")


@pytest.mark.parametrize(("words", "code"), OTHER_WORKERS.items(), ids=OTHER_WORKERS)
def test_a_worker_of_another_release_is_refused_at_any_time(
    words, code, client, scene_file, tmp_path
):
    def refused(progress):
        with pytest.raises(InputError, match=f"the worker at tcp://127.0.0.1:.* {words}"):
            unmix(scene_file, 3, QUICK, client=client, checkpoint=work, progress=progress)

    work, stages = tmp_path / "work", []
    with changing_workers(client) as change:
        refused(lambda stage, done, total: stage == "mapping the scene" and change(code))
        assert [path.name for path in work.iterdir()] == ["hutamp-checkpoint.json"]
        refused(lambda stage, done, total: stages.append(stage))
    assert stages == ["checking the workers"]
