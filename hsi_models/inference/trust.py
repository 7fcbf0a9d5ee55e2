"""A result folder or a checkpoint may be someone else's, so what it names is not just imported."""

from collections.abc import Iterator
from contextlib import contextmanager

import hsi_models.subgraphs  # noqa: F401  Once imported, the built-in plugins need no trust.
from hsi_models.errors import InputError
from turbograph.foundation import plugins


@contextmanager
def vetting(origin: str, *, trust: bool) -> Iterator[None]:
    """Load a stored config or model in this block. `origin` says where it was stored."""
    try:
        with plugins.imports(allowed=trust):
            yield
    except plugins.NotImportedError as error:
        raise InputError(
            f"{origin} names a plugin in the module {error.module!r}, and importing that would "
            "run its code; if you trust it, add --trust (trust=True in Python)"
        ) from None
