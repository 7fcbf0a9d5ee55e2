"""Hyperspectral unmixing by turbo message passing."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hsi_models.errors import InputError
    from hsi_models.io.reading import read_scene
    from hsi_models.pipeline.result import Result, load_result
    from hsi_models.pipeline.unmixing import unmix
    from hsi_models.scenes.scene import Scene

__all__ = ["InputError", "Result", "Scene", "load_result", "read_scene", "unmix"]

# Loaded on first use, so that `hutamp --help` waits for neither numba nor GDAL.
_HOMES = {
    "InputError": "errors",
    "Result": "pipeline.result",
    "Scene": "io.reading",
    "load_result": "pipeline.result",
    "read_scene": "io.reading",
    "unmix": "pipeline.unmixing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
