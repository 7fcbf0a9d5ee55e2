"""Hyperspectral unmixing by turbo message passing."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from hsi_models.errors import InputError
    from hsi_models.io.folder import load_result
    from hsi_models.io.reading import read_scene
    from hsi_models.result import Result
    from hsi_models.scene import Scene
    from hsi_models.unmixing import unmix

__all__ = ["InputError", "Result", "Scene", "load_result", "read_scene", "unmix"]

# Loaded on first use, so that `hutamp --help` waits for neither numba nor GDAL.
_HOMES = {
    "InputError": "errors",
    "Result": "result",
    "Scene": "scene",
    "load_result": "io.folder",
    "read_scene": "io.reading",
    "unmix": "unmixing",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
