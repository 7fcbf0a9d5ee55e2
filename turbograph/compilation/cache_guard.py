"""The kernel cache leans on numba's internals. If those change, kernels do without it.

numba's own cache is no substitute: it does not notice a change to a helper in another file.
"""

import logging
from collections.abc import Callable
from functools import cache
from typing import Any


def attach_cache(dispatcher: Any, function: Callable[..., Any], options: str | None) -> None:
    """Do what `cache=True` would, with our cache in the place of numba's."""
    try:
        from turbograph.compilation.kernel_cache import KernelCache

        dispatcher._cache = _Guarded(KernelCache(function, options), dispatcher._cache)
    except Exception:  # A moved name may show as any error.
        _say_once()


class _Guarded:
    """Hands whatever our cache lacks or fails at to numba's, which keeps nothing."""

    def __init__(self, ours: Any, theirs: Any) -> None:
        self._ours, self._theirs = ours, theirs

    def __getattr__(self, name: str) -> Any:
        fallback = getattr(self._theirs, name)
        if not callable(fallback):
            return self._attempt(lambda: getattr(self._ours, name), lambda: fallback)
        return lambda *arguments, **keywords: self._attempt(
            lambda: getattr(self._ours, name)(*arguments, **keywords),
            lambda: fallback(*arguments, **keywords),
        )

    def _attempt(self, ours: Callable[[], Any], theirs: Callable[[], Any]) -> Any:
        try:
            return ours()
        except Exception:
            _say_once()
            return theirs()


@cache
def _say_once() -> None:
    logging.getLogger("turbograph").warning(
        "Compiled kernels cannot be kept with this version of numba, so each run compiles them; "
        "upgrade turbograph-hsi, or install an earlier numba."
    )
