"""Whether a scene is tiled, where the work runs, and the order of the passes over it."""

import os
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Any, Self

from hsi_models.errors import InputError
from hsi_models.inference.learned import Learned
from hsi_models.inference.mapping.mapper import Mapper
from hsi_models.inference.settings import load_settings
from hsi_models.inference.trust import vetting
from hsi_models.progress import Progress
from hsi_models.scale.census import Census
from hsi_models.scale.checkpoint import Checkpoint
from hsi_models.scale.dask_workers import on_cluster
from hsi_models.scale.streaming import Layers, map_windows
from hsi_models.scale.windows import Reader
from hsi_models.scale.workers import Workers, on_threads
from hsi_models.scenes.scene import Scene
from turbograph import Config
from turbograph.compilation.compiled import single_threaded_blas

LARGE_PIXELS = 1 << 16

CheckpointSource = str | os.PathLike[str] | Checkpoint | None


def is_large(scene: Scene) -> bool:
    return scene.shape[0] * scene.shape[1] > LARGE_PIXELS


@dataclass(frozen=True, eq=False)
class Tiling:
    client: Any
    checkpoint: Checkpoint | None
    trust: bool

    @classmethod
    def choose(
        cls,
        scene: Scene,
        tiled: bool | None,
        client: Any,
        checkpoint: CheckpointSource,
        *,
        trust: bool,
    ) -> Self | None:
        """None if the scene is to be held in memory."""
        if tiled not in (None, True, False):
            raise InputError(f"tiled is {tiled!r}; give True, False, or None to go by the size")
        if not isinstance(checkpoint, str | os.PathLike | Checkpoint | None):
            raise InputError(f"checkpoint is {checkpoint!r}; give the path of a folder")
        if checkpoint is not None and not isinstance(checkpoint, Checkpoint):
            checkpoint = Checkpoint(checkpoint)
        if client is not None and tiled is False:
            raise InputError("a cluster works on tiles; leave out the cluster, or allow tiles")
        if client is not None and checkpoint is None:
            raise InputError(
                "Dask's workers need a folder for their maps; "
                "give checkpoint= a folder that every machine shares"
            )
        resuming = checkpoint is not None and checkpoint.exists()
        if resuming and tiled is False:
            raise InputError("the checkpoint is of a tiled run; allow tiles, or delete it")
        if tiled is None:
            tiled = is_large(scene) or client is not None or resuming
        return cls(client, checkpoint, trust) if tiled else None

    def run(
        self,
        reader: Reader,
        config: Config,
        arguments: Mapping[str, Any],
        learn: Callable[[Census, Workers], Learned],
        progress: Progress,
    ) -> tuple[Learned, Config, Layers]:
        """Learn, unless the checkpoint says what was learned with these `arguments`, and map.

        The config that is returned is the model's: a checkpoint of another release keeps its own.
        """
        checkpoint, screening = self.checkpoint, reader.screening
        notes: tuple[str, ...] = ()
        with ExitStack() as stack:
            stack.enter_context(single_threaded_blas)
            if checkpoint:
                bands = screening.bands.tolist(), screening.positions.tolist()
                layout = {"scene": (reader.scene.shape, reader.scene.has_grid), "band list": bands}
                stack.enter_context(checkpoint).open(
                    {**layout, "config": config.to_dict(), **arguments}
                )
                with vetting(f"the checkpoint {checkpoint.folder}", trust=self.trust):
                    config, notes = _resumed_config(checkpoint, config)
                    if checkpoint.learned is not None:  # Its parameters may name priors too.
                        Mapper.of(Learned.from_dict(checkpoint.learned).model, config)
            workers = stack.enter_context(
                on_cluster(self.client, reader, config, checkpoint, progress)
                if checkpoint and self.client is not None
                else on_threads(progress)
            )
            census = Census.of(reader, workers)
            stored = checkpoint.recall(census.fingerprint) if checkpoint else None
            if stored is None:
                stored = learn(census, workers).to_dict()
                if checkpoint:
                    checkpoint.remember(census.fingerprint, stored)
            # An unbroken run maps with the stored form too, so that a resumed one cannot differ.
            learned = Learned.from_dict(stored)
            store = checkpoint.windows() if checkpoint else None
            layers = map_windows(reader, Mapper.of(learned.model, config), workers, store)
            return replace(learned, cautions=learned.cautions + notes), config, layers


def _resumed_config(checkpoint: Checkpoint, asked: Config) -> tuple[Config, tuple[str, ...]]:
    stored = load_settings(checkpoint.config).graph
    if stored == asked:
        return asked, ()
    note = (
        f"The checkpoint was made by release {checkpoint.other_release} with another config. "
        "Its model and config were used; unmix again to use the one that you named."
    )
    return stored, (note,)
