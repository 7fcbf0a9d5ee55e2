"""Run the same jobs on a Dask cluster. Workers read the scene and write their maps themselves."""

from __future__ import annotations

import logging
import pickle
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hsi_models.errors import InputError
from hsi_models.progress import Progress
from hsi_models.scale.census import checksum
from hsi_models.scale.checkpoint import Checkpoint
from hsi_models.scale.windows import Reader, Window
from hsi_models.scale.workers import Outcome, Workers
from hsi_models.scenes.cube import ArrayStore
from turbograph import Config, TurboError

_CONNECT_SECONDS = 3.0
_FIRST_WORKER_SECONDS = 10.0
_DESERTED_SECONDS = 120.0
"""How long to wait for another worker when the last has gone."""
_AHEAD = 1024


@dataclass(frozen=True)
class Cluster(Workers):
    client: Any

    def collect(self, future: Future[Outcome]) -> Outcome:
        from distributed import KilledWorker
        from distributed.comm.core import CommClosedError

        try:
            while not wait([future], timeout=2.0).done:
                _await_worker(self.client, _DESERTED_SECONDS)
            return future.result()
        except KilledWorker:
            raise InputError(
                "one window killed several workers in turn; give them more memory, and resume"
            ) from None
        except (CancelledError, CommClosedError):
            raise _scheduler_lost() from None


@contextmanager
def on_cluster(
    client: Any, reader: Reader, config: Config, checkpoint: Checkpoint, progress: Progress
) -> Iterator[Workers]:
    """`client` is a `distributed.Client`, which is left open, or a scheduler's address."""
    for name, cube in {"scene": reader.scene.data, "mask": reader.scene.data.mask}.items():
        if cube is not None and isinstance(cube.store, ArrayStore):
            raise InputError(
                f"Dask's workers read the {name} from its file, and this one is in memory; "
                "save it where they can see it (np.save will do), and give its path"
            )
    with _connected(client) as connected:
        progress("checking the workers", 0, 0)
        _await_worker(connected, _FIRST_WORKER_SECONDS)
        _check_workers(connected, reader, config, checkpoint)
        yield Cluster(connected.get_executor(pure=False), _AHEAD, progress, connected)


@contextmanager
def _connected(client: Any) -> Iterator[Any]:
    try:
        from distributed import Client
        from distributed.comm.addressing import get_address_host_port
    except ImportError:
        raise InputError(
            "a cluster needs Dask; install turbograph-hsi with its extra `distributed`"
        ) from None
    if isinstance(client, Client):
        yield client
        return
    try:
        get_address_host_port(client)
    except (TypeError, ValueError, NotImplementedError):
        raise InputError(
            f"{client!r} is neither a distributed.Client nor a scheduler's address; "
            "write one like tcp://HOST:8786"
        ) from None
    # Dask would log a traceback for each fault that is reported here in one line.
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True
    try:
        with _dial(client) as own:
            yield own
    finally:
        log.disabled = was_disabled


def _dial(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)  # type: ignore[no-untyped-call]
    except (OSError, ValueError, RuntimeError):
        raise InputError(
            f"no Dask scheduler answers at {address}; "
            "start one with `dask scheduler`, and give the address that it prints"
        ) from None


def _await_worker(client: Any, seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while True:
        if client.status != "running":
            raise _scheduler_lost()
        try:
            if client.nthreads():
                return
        except OSError:
            raise _scheduler_lost() from None
        if time.monotonic() > deadline:
            raise InputError("the Dask scheduler has no workers; start some with `dask worker`")
        time.sleep(0.2)


def _scheduler_lost() -> InputError:
    return InputError("the Dask scheduler has gone, or dropped the work; start it, and resume")


def _check_workers(client: Any, reader: Reader, config: Config, checkpoint: Checkpoint) -> None:
    """Find out now, rather than after learning, whether each worker can do its part."""
    rows, cols, _ = reader.scene.shape
    middle = Window(rows // 2, rows // 2 + 1, cols // 2, cols // 2 + 1).grown(4, reader.whole)
    expected = checksum(reader.read(middle)[0])
    with checkpoint.marker() as marker:
        parcel = pickle.dumps((reader, middle, expected, config, marker))
        answers = client.run(_fault, parcel, on_error="return")
    for worker, answer in answers.items():
        # A worker that dies while it is being asked is Dask's to replace.
        if isinstance(answer, Exception) and not isinstance(answer, OSError):
            answer = f"cannot run this release ({answer!r}); install the same one on every machine"
        if isinstance(answer, str):
            raise InputError(f"the worker at {worker} {answer}")


def _fault(parcel: bytes) -> str | None:
    """What stops this worker, if anything does."""
    marker: Path
    reader, window, expected, config, marker = pickle.loads(parcel)
    try:
        marker.write_bytes(marker.read_bytes())
    except OSError:
        return f"cannot write in {marker.parent}; choose a folder that every machine shares"
    try:
        if checksum(reader.read(window)[0]) != expected:
            return "finds other data at the scene's path; put the scene where every machine sees it"
    except InputError as error:
        return f"cannot read the scene: {error}"
    try:
        Config.from_dict(config.to_dict())
    except TurboError as error:
        return f"cannot build the graph: {error}"
    return None
