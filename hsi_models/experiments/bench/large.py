"""Measurements on large generated files, and of how soon the command starts."""

import errno
import shutil
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

import numpy as np

from hsi_models.experiments.bench.generated import GeneratedScene
from hsi_models.experiments.bench.process import Usage, run_hutamp
from hsi_models.experiments.bench.yardsticks import (
    MISSING,
    Row,
    pysptools_fcls,
    read_and_multiply,
    timed,
)
from hsi_models.geometry.angles import spectral_angles
from hsi_models.io.reading import read_scene
from hsi_models.pipeline.result import Result, load_result
from hsi_models.pipeline.unmixing import unmix
from hsi_models.progress import Progress
from hsi_models.results.record import Map
from hsi_models.scale.streaming import windows_of
from hsi_models.scoring import match, rmse

_PEER_PIXELS = 4000
_AGREEMENT_SIDE = 300
"""The in-memory run must fit, and end in reasonable time."""


@dataclass(frozen=True, eq=False)
class Trials:
    """Each public method is one measurement. They share files and runs, which are made once."""

    scene: GeneratedScene
    config: str
    folder: Path
    progress: Progress
    _files: dict[GeneratedScene, Path] = field(default_factory=dict)
    _runs: dict[tuple[GeneratedScene, int | None], tuple[Usage, Path]] = field(default_factory=dict)

    def large(self) -> Iterator[Row]:
        usage, output = self._run(self.scene)
        yield f"hutamp unmix, {_size(self.scene)}", ""
        yield from _cost(usage)
        yield from self._accuracy(self.scene, output)
        self.progress("timing the yardsticks", 0, 0)
        opened = read_scene(self._file(self.scene))
        limit, _ = timed(partial(read_and_multiply, opened), 3)
        yield "Limit: read, and Y Y^T (s)", f"{limit:.3g}"
        yield "Times the limit", f"{usage.seconds / limit:.1f}"
        rows = np.linspace(0, self.scene.rows - 1, -(-_PEER_PIXELS // self.scene.cols), dtype=int)
        sample = np.concatenate([opened.data[row] for row in rows])
        try:
            pysptools_fcls(sample[:10], self.scene.endmembers)
        except ImportError:
            yield "pysptools FCLS", MISSING
            return
        peer, _ = timed(partial(pysptools_fcls, sample, self.scene.endmembers))
        peer *= self.scene.rows * self.scene.cols / len(sample)
        yield f"pysptools FCLS, scaled from {len(sample):,} pixels (s)", f"{peer:.3g}"
        yield "Times as fast as pysptools", f"{peer / usage.seconds:.1f}"

    def threads(self) -> Iterator[Row]:
        one, two = (self._run(self.scene, threads)[0].seconds for threads in (1, 2))
        yield f"Threads, {_size(self.scene)}", ""
        yield "One (s)", f"{one:.1f}"
        yield "Two (s)", f"{two:.1f}"
        yield "Speed-up", f"{one / two:.2f}"

    def growth(self) -> Iterator[Row]:
        longer = replace(self.scene, rows=10 * self.scene.rows)
        (small, _), (large, output) = self._run(self.scene), self._run(longer)
        self._discard(longer)
        yield f"Ten times the pixels, {_size(longer)}", ""
        yield from _cost(large)
        yield "Time grows by", f"{large.seconds / small.seconds:.2f}"
        yield "Peak memory grows by", f"{large.peak_gib / small.peak_gib:.2f}"
        yield from self._accuracy(longer, output)

    def rare(self) -> Iterator[Row]:
        yield f"A material in 0.1% of the pixels, {_size(self.scene)}", ""
        for scene in (replace(self.scene, rare="patch"), replace(self.scene, rare="scattered")):
            result = load_result(self._run(scene)[1])
            self._discard(scene)
            order = match(scene.endmembers, result.endmembers).tolist()
            angle = spectral_angles(scene.endmembers, result.endmembers)[-1, order[-1]]
            yield f"{scene.rare}: its spectral angle (degrees)", f"{angle:.2f}"
            error = scene.errors(result.abundances, order)[1]
            yield f"{scene.rare}: its RMSE where it is", f"{error:.4f}"

    def agreement(self) -> Iterator[Row]:
        side = min(self.scene.rows, _AGREEMENT_SIDE)
        scene = replace(self.scene, rows=side, cols=side)
        opened = read_scene(self._file(scene))
        run = partial(unmix, opened, scene.materials, self.config, scene.seed)
        self.progress("unmixing in memory and in tiles", 0, 0)
        whole, tiled = run(tiled=False), run(tiled=True)
        difference = _in_order_of(whole, tiled) - whole.abundances
        inside = np.zeros((side, side), bool)
        for window in windows_of(opened):
            inside[window.slices][1:-1, 1:-1] = True
        yield f"Agreement of abundances, {_size(scene)}", "RMSE"
        places = {"": np.ones_like(inside), ", at the windows' edges": ~inside, ", within": inside}
        for name, place in places.items():
            yield (
                f"Tiled against in memory{name}",
                f"{np.sqrt(np.mean(difference[place] ** 2)):.2g}",
            )
        try:
            from distributed import Client, LocalCluster
        except ImportError:
            yield "Dask", "not installed: add the extra `distributed`"
            return
        self.progress("unmixing on a local cluster", 0, 0)
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
        with LocalCluster(n_workers=2, **local) as cluster, Client(cluster) as client:  # type: ignore[no-untyped-call]
            shared = run(client=client, checkpoint=self.folder / "checkpoint")
        yield "Dask against tiled", f"{rmse(tiled.abundances, _in_order_of(tiled, shared)):.2g}"

    def startup(self) -> Iterator[Row]:
        self.progress("compiling into an empty cache", 0, 0)
        demo = partial(run_hutamp, "demo", NUMBA_CACHE_DIR=str(self.folder / "cache"))
        first, second = demo(), demo()
        yield "Starting", ""
        yield (
            "hutamp --help (s)",
            f"{np.median([run_hutamp('--help').seconds for _ in range(5)]):.2f}",
        )
        yield "hutamp demo, first run (s)", f"{first.seconds:.1f}"
        yield "It says that it is compiling", "yes" if "Compiling" in first.messages else "no"
        yield "hutamp demo, compiled (s)", f"{second.seconds:.1f}"

    def _file(self, scene: GeneratedScene) -> Path:
        if scene not in self._files:
            needed = 4 * scene.rows * scene.cols * (scene.bands + 10 * scene.materials)
            if needed > shutil.disk_usage(self.folder).free:
                raise OSError(
                    errno.ENOSPC,
                    f"this needs {needed / 1e9:.1f} GB in {self.folder.parent}; "
                    "choose another --scratch, or a smaller --size",
                )
            self.progress(f"writing a scene of {_size(scene)}", 0, 0)
            self._files[scene] = scene.write(self.folder / f"scene-{len(self._files)}.hdr")
        return self._files[scene]

    def _discard(self, scene: GeneratedScene) -> None:
        self._files[scene].with_suffix(".img").unlink()

    def _run(self, scene: GeneratedScene, threads: int | None = None) -> tuple[Usage, Path]:
        command = partial(run_hutamp, "unmix", self._file(scene), "-n", scene.materials)
        options = "--config", self.config, "--seed", scene.seed, "-o"
        if not self._runs:
            self.progress("warming up", 0, 0)
            command("--window", "0:40,0:40", "--tiled", *options, self.folder / "warm")
        if (scene, threads) not in self._runs:
            self.progress(f"unmixing {_size(scene)}", 0, 0)
            output = self.folder / f"result-{len(self._runs)}"
            self._runs[scene, threads] = command(*options, output, threads=threads), output
        return self._runs[scene, threads]

    def _accuracy(self, scene: GeneratedScene, output: Path) -> Iterator[Row]:
        result = load_result(output)
        order = match(scene.endmembers, result.endmembers).tolist()
        yield "Abundance RMSE", f"{scene.errors(result.abundances, order)[0]:.4f}"


def _size(scene: GeneratedScene) -> str:
    return f"{scene.rows} x {scene.cols} x {scene.bands}"


def _cost(usage: Usage) -> Iterator[Row]:
    yield "Whole process, with the report (s)", f"{usage.seconds:.1f}"
    yield "Peak memory (GiB)", f"{usage.peak_gib:.2f}"


def _in_order_of(reference: Result, other: Result) -> Map:
    return other.abundances[..., match(reference.endmembers, other.endmembers)]
