"""Compile kernels with numba and share them among threads.

Kernels release the GIL and run on an ordinary thread pool. Unlike numba's own `parallel=True`,
this compiles quickly, does not spin against BLAS, and is safe under Dask and after a fork.
"""

import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import copy_context
from functools import cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numpy.typing import ArrayLike, NDArray
from threadpoolctl import ThreadpoolController

from turbograph.compilation.cache_guard import attach_cache
from turbograph.compilation.kernel_sources import note_source

Function = TypeVar("Function", bound=Callable[..., Any])
Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

BLOCK = 128
"""Samples that a kernel handles at once: enough to vectorise, few enough to stay in cache."""

# Enough to vectorise sums, while NaN and infinity keep their meaning.
_FAST_MATH = {"arcp", "contract", "nsz", "reassoc"}
_OPTIONS = {"fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
# Below this many nanoseconds of work a thread, waking the thread costs more than it saves.
_LEAST_SHARE = 150_000
_thread_state = threading.local()
# The options with which kernels are compiled are part of their source.
_THIS_FILE = note_source(__file__)


def kernel(function: Function) -> Function:
    """Compile on first use, keep the machine code on disk, and release the GIL."""
    note_source(function.__code__.co_filename)
    dispatcher = numba.njit(function, nogil=True, **_OPTIONS)
    attach_cache(dispatcher, function, _THIS_FILE)
    return cast(Function, dispatcher)


def routine(function: Function) -> Function:
    """A part of a kernel that allocates nothing, and that Python cannot call.

    With no references to count and no wrapper, it compiles in half the time.
    """
    note_source(function.__code__.co_filename)
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, _nrt=False, **_OPTIONS))


def inline(function: Function) -> Function:
    """Compile a helper into the kernels that call it, so that their loops vectorise."""
    note_source(function.__code__.co_filename)
    return cast(Function, numba.njit(function, forceinline=True, _nrt=False, **_OPTIONS))


def read_only(values: ArrayLike, shape: tuple[int, ...] | None = None) -> NDArray[np.float64]:
    """Give `values` the one array type that kernels read, so that each is compiled once."""
    array = np.asarray(values, dtype=np.float64)
    if shape is not None and array.shape != shape:
        array = np.broadcast_to(array, shape)
    view = np.asarray(array, order="C").view()
    view.flags.writeable = False
    return view


def block_count(samples: int) -> int:
    return -(-samples // BLOCK)


def thread_count() -> int:
    """NUMBA_NUM_THREADS, which defaults to the cores that this process may use."""
    return 1 if getattr(_thread_state, "serial", False) else int(numba.config.NUMBA_NUM_THREADS)


@contextmanager
def serial() -> Iterator[None]:
    """Keep this thread's kernels on this thread, for callers that thread at a coarser level."""
    before = getattr(_thread_state, "serial", False)
    _thread_state.serial = True
    try:
        yield
    finally:
        _thread_state.serial = before


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS, thread_name_prefix="turbograph")


def run_shared(function: Callable[..., None], count: int, *arguments: Any, cost: float) -> None:
    """Call `function(start, stop, *arguments)` on shares of `range(count)`, one for each thread.

    `cost` is a rough number of nanoseconds for one item. A kernel that sums keeps one sum for each
    item, so that its result does not depend on the number of threads.
    """
    shares = max(1, min(thread_count(), count, int(count * cost / _LEAST_SHARE)))
    edges = [count * share // shares for share in range(shares + 1)]
    others = [
        _pool(os.getpid()).submit(function, edges[share], edges[share + 1], *arguments)
        for share in range(1, shares)
    ]
    try:
        function(0, edges[1], *arguments)
    finally:
        if others:
            wait(others)
    for other in others:
        other.result()


def map_shared(function: Callable[[Item], Outcome], items: Sequence[Item]) -> list[Outcome]:
    """`function` of each item, on all threads. Kernels inside it keep to their own thread."""
    if min(thread_count(), len(items)) < 2:
        return [function(item) for item in items]

    def alone(item: Item) -> Outcome:
        with serial():
            return function(item)

    tasks = [_pool(os.getpid()).submit(copy_context().run, alone, item) for item in items]
    try:
        return [task.result() for task in tasks]
    finally:
        wait([task for task in tasks if not task.cancel()])


class _BlasLimit:
    """Holds BLAS to one thread while any engine runs. BLAS has one setting for all threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._controller: Any = None
        self._modules = 0
        self._limit = ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if self._holders == 0:
                if self._modules != len(sys.modules):  # An import may bring a BLAS of its own.
                    self._controller, self._modules = ThreadpoolController(), len(sys.modules)
                self._limit.enter_context(self._controller.limit(limits=1, user_api="blas"))
            self._holders += 1

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._holders -= 1
            if self._holders == 0:
                self._limit.close()


single_threaded_blas = _BlasLimit()
"""A context in which idle BLAS threads do not spin on the cores that the kernels need."""


@contextmanager
def announce_compilation(callback: Callable[[], object]) -> Iterator[None]:
    """Call `callback` once if a kernel has to be compiled, rather than loaded from the cache."""
    try:
        from numba.core.event import Listener, install_listener
    except ImportError:  # The news is not worth a failure.
        yield
        return
    pending = [callback]

    class Announcer(Listener):  # type: ignore[misc]
        def on_start(self, compilation: object) -> None:
            while pending:
                pending.pop()()

        def on_end(self, compilation: object) -> None:
            """Only the start is news."""

    with install_listener("numba:compile", Announcer()):
        yield
