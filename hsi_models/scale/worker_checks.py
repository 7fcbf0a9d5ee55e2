"""Whether a Dask worker sees the folder, the scene and the plugins that this process sees."""

import pickle
from functools import lru_cache
from pathlib import Path

from hsi_models.errors import InputError
from hsi_models.scale.census import checksum
from hsi_models.scale.windows import Reader, Window
from turbograph import Config, TurboError


def exam_for(reader: Reader, config: Config, marker: Path) -> bytes:
    """The marker's name makes it new for each run, so that a worker can remember its answer."""
    rows, cols, _ = reader.scene.shape
    middle = Window(rows // 2, rows // 2 + 1, cols // 2, cols // 2 + 1).grown(4, reader.whole)
    return pickle.dumps((reader, middle, checksum(reader.read(middle)[0]), config, marker))


@lru_cache(maxsize=8)
def fault_in(exam: bytes) -> str | None:
    """What stops this worker, if anything does."""
    marker: Path
    reader, window, expected, config, marker = pickle.loads(exam)
    try:
        marker.open("r+b").close()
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
