"""Run the same jobs on a Dask cluster. Workers read the scene and write their maps themselves."""

from __future__ import annotations

import logging
import pickle
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Executor, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from importlib import metadata
from typing import Any

from hsi_models.errors import InputError
from hsi_models.progress import Progress
from hsi_models.scale.checkpoint import Checkpoint
from hsi_models.scale.release import code_digest
from hsi_models.scale.windows import Reader
from hsi_models.scale.worker_checks import exam_for, fault_in
from hsi_models.scale.workers import Outcome, Workers
from hsi_models.scenes.cube import ArrayStore
from turbograph import Config

_CONNECT_SECONDS = 3.0
_FIRST_WORKER_SECONDS = 20.0
_DESERTED_SECONDS = 120.0
"""How long to wait for another worker when the last has gone."""
_AHEAD = 1024
_DISTRIBUTION = "turbograph-hsi"
_SAME_RELEASE = "install the same one on every machine, and restart the workers"
_LOADED_CODE = code_digest()
"""Taken at import, since a worker that outlives an upgrade has new files but old code."""


class _UnfitError(InputError):
    """What is wrong with the worker that raised it."""


def _checked(release: str, code: str, exam: bytes, job: bytes) -> Any:
    """Runs on a worker. Every job passes through it, since a worker may join at any time."""
    if (metadata.version(_DISTRIBUTION), _LOADED_CODE) != (release, code):
        raise _UnfitError(f"runs other code than this copy of release {release}; {_SAME_RELEASE}")
    if fault := fault_in(exam):
        raise _UnfitError(fault)
    return pickle.loads(job)()


@dataclass(frozen=True)
class _Call:
    """Unpickling this makes the call. So code that a worker lacks is an error in that job alone."""

    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return _checked, self.arguments


class _CheckingExecutor(Executor):
    def __init__(self, client: Any, exam: bytes) -> None:
        self._client, self._exam = client, exam
        self._executor: Executor = client.get_executor(pure=False)
        self._release = metadata.version(_DISTRIBUTION)

    def submit(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> Future[Any]:
        return self._executor.submit(pickle.loads, self._pack(function, *arguments, **named))

    def check_workers(self) -> None:
        """Refuse, by its address, any worker that is there now and cannot do its part."""
        for worker, theirs in self._ask(metadata.version, _DISTRIBUTION).items():
            if isinstance(theirs, str) and theirs != self._release:
                raise InputError(
                    f"the worker at {worker} has release {theirs}, and this is {self._release}; "
                    + _SAME_RELEASE
                ) from None
        for worker, answer in self._ask(pickle.loads, self._pack(int)).items():
            if isinstance(answer, _UnfitError):
                raise InputError(f"the worker at {worker} {answer}") from None
            # A worker that dies while it is being asked is Dask's to replace.
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise InputError(
                    f"the worker at {worker} cannot run this release ({answer!r}); {_SAME_RELEASE}"
                ) from None

    def _ask(self, function: Callable[..., Any], argument: Any) -> dict[str, Any]:
        try:
            return dict(self._client.run(function, argument, on_error="return"))
        except OSError:
            raise _scheduler_lost() from None

    def _pack(self, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> bytes:
        job = pickle.dumps(partial(function, *arguments, **named))
        return pickle.dumps(_Call((self._release, _LOADED_CODE, self._exam, job)))


@dataclass(frozen=True)
class Cluster(Workers):
    executor: _CheckingExecutor
    client: Any
    remote = True

    def collect(self, future: Future[Outcome]) -> Outcome:
        from distributed import KilledWorker
        from distributed.comm.core import CommClosedError

        try:
            while not wait([future], timeout=2.0).done:
                _await_worker(self.client, _DESERTED_SECONDS, unless=_is_adaptive)
            return future.result()
        except KilledWorker:
            raise InputError(
                "one window killed several workers in turn; give them more memory, and resume"
            ) from None
        except (CancelledError, CommClosedError):
            raise _scheduler_lost() from None
        except Exception as error:
            if future.done():
                self.executor.check_workers()  # One that joined late may be the cause.
            if isinstance(error, _UnfitError):
                raise InputError(f"a worker that has since left {error}") from None
            raise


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
    with _connected(client) as connected, checkpoint.marker() as marker:
        executor = _CheckingExecutor(connected, exam_for(reader, config, marker))
        if not _has_workers(connected):
            progress("waiting for a worker", 0, 0)
            demand = executor.submit(int)  # An adaptive cluster starts workers only for work.
            try:
                _await_worker(connected, _FIRST_WORKER_SECONDS, unless=_expects_workers)
            finally:
                demand.cancel()
        progress("checking the workers", 0, 0)
        executor.check_workers()
        yield Cluster(executor, _AHEAD, progress, connected)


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


def _await_worker(client: Any, seconds: float, unless: Callable[[Any], bool]) -> None:
    deadline = time.monotonic() + seconds
    while not _has_workers(client):
        if time.monotonic() > deadline and not unless(client):
            raise InputError("the Dask scheduler has no workers; start some with `dask worker`")
        time.sleep(0.2)


def _has_workers(client: Any) -> bool:
    with suppress(OSError):
        if client.status == "running":
            return bool(client.nthreads())
    raise _scheduler_lost()


def _is_adaptive(client: Any) -> bool:
    adaptive = getattr(client.cluster, "_adaptive", None)
    return getattr(adaptive, "periodic_callback", None) is not None


def _expects_workers(client: Any) -> bool:
    """Whether a cluster manager will bring some. A batch queue may take hours over that."""
    if client.cluster is not None:
        return _is_adaptive(client) or bool(getattr(client.cluster, "plan", None))
    # By its address, only the manager's kind is known. Local workers would be here by now.
    try:
        manager = client.get_metadata(["cluster-manager-info", "type"], default=None)
    except OSError:
        raise _scheduler_lost() from None
    return manager is not None and not manager.endswith(".LocalCluster")


def _scheduler_lost() -> InputError:
    return InputError("the Dask scheduler has gone, or dropped the work; start it, and resume")
