"""Measurements of whole processes: on large generated files, on small scenes, and of starting."""

import errno
import shutil
import sys
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from statistics import median
from tempfile import mkdtemp
from typing import NamedTuple

import numpy as np

from hsi_models.errors import InputError
from hsi_models.experiments import collection
from hsi_models.experiments.bench.generated import GeneratedScene, MirroredScene
from hsi_models.experiments.bench.process import Usage, run_hutamp
from hsi_models.experiments.bench.yardsticks import MISSING, PEERS, Row, read_and_multiply, timed
from hsi_models.experiments.datasets import data_file
from hsi_models.geometry.angles import spectral_angles
from hsi_models.io.reading import read_scene
from hsi_models.pipeline.result import Result, load_result
from hsi_models.pipeline.unmixing import unmix
from hsi_models.progress import Progress
from hsi_models.results.record import Map
from hsi_models.scale.streaming import windows_of
from hsi_models.scoring import match, rmse

_PEER_PIXELS = {"pysptools": 4000, "SPAMS": 100_000}
_AGREEMENT_SIDE = 300
"""The in-memory run must fit, and end in reasonable time."""

LargeScene = GeneratedScene | MirroredScene


class Outcome(NamedTuple):
    """Of one release: the median time of its runs, their greatest memory, and their error."""

    seconds: float
    peak_gib: float
    rmse: float


@dataclass(frozen=True, eq=False)
class Trials:
    """Each public method is one measurement. They share files, which are made once."""

    scene: LargeScene
    config: str
    folder: Path
    progress: Progress
    repeats: int = 1
    against: Path | None = None
    """The Python of another release, which takes turns with this one."""
    _files: dict[int, tuple[LargeScene, Path]] = field(default_factory=dict)
    _warm: set[str] = field(default_factory=set)

    def large(self) -> Iterator[Row]:
        (outcomes,) = self._compare((self.scene, None))
        yield self._heading(f"hutamp unmix, {_size(self.scene)}")
        yield from _cost(outcomes)
        self.progress("timing the yardsticks", 0, 0)
        opened, seconds = read_scene(self._file(self.scene)), outcomes[0].seconds
        limit, _ = timed(partial(read_and_multiply, opened), 3)
        yield "Limit: read, and Y Y^T (s)", f"{limit:.3g}"
        yield "Times the limit", f"{seconds / limit:.1f}"
        for name, peer in PEERS.items():
            count = min(self.scene.rows, -(-_PEER_PIXELS[name] // self.scene.cols))
            rows = np.linspace(0, self.scene.rows - 1, count, dtype=int)
            sample = np.concatenate([opened.data[row] for row in rows])
            endmembers = self.scene.endmembers * (sample.mean() / self.scene.endmembers.mean())
            try:
                peer(sample[:10], endmembers)
            except ImportError:
                yield f"{name} FCLS", MISSING
                continue
            theirs = timed(partial(peer, sample, endmembers))[0] * self.scene.rows / count
            yield f"{name} FCLS, scaled from {len(sample):,} pixels (s)", f"{theirs:.3g}"
            yield f"Times as fast as {name}", f"{theirs / seconds:.3g}"

    def threads(self) -> Iterator[Row]:
        ones, twos = self._compare((self.scene, 1), (self.scene, 2))
        yield self._heading(f"Threads, {_size(self.scene)}")
        yield _row("One (s)", (one.seconds for one in ones), 1)
        yield _row("Two (s)", (two.seconds for two in twos), 1)
        yield _row("Speed-up", (a.seconds / b.seconds for a, b in zip(ones, twos, strict=True)), 2)

    def growth(self) -> Iterator[Row]:
        longer = replace(self.scene, rows=10 * self.scene.rows)
        small, large = self._compare((self.scene, None), (longer, None))
        self._discard(longer)
        pairs = list(zip(small, large, strict=True))
        yield self._heading(f"Ten times the pixels, {_size(longer)}")
        yield from _cost(large)
        yield _row("Time grows by", (b.seconds / a.seconds for a, b in pairs), 2)
        yield _row("Peak memory grows by", (b.peak_gib / a.peak_gib for a, b in pairs), 2)

    def rare(self) -> Iterator[Row]:
        if not isinstance(self.scene, GeneratedScene):
            raise InputError("a rare material is put in a generated scene; leave out --public")
        yield f"A material in 0.1% of the pixels, {_size(self.scene)}", ""
        for scene in (replace(self.scene, rare="patch"), replace(self.scene, rare="scattered")):
            self._unmix(scene, None, sys.executable)
            result = load_result(self._output)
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

    def small(self) -> Iterator[Row]:
        jasper, carbs = data_file("jasperRidge2_R198.mat"), self.folder / "carbs.npy"
        np.save(carbs, collection.load("carbs").cube)
        unmixing = "unmix", "--config", self.config, "-o", self._output
        jobs: dict[str, tuple[tuple[object, ...], int | None]] = {
            "Jasper Ridge with no -n (s)": ((*unmixing, jasper), None),
            "The same on one thread (s)": ((*unmixing, jasper), 1),
            "carbs, -n 3 (s)": ((*unmixing, carbs, "-n", 3), None),
            "hutamp demo (s)": (("demo", "--config", self.config), None),
        }
        yield self._heading("Small scenes, as whole processes")
        for name, (arguments, threads) in jobs.items():
            self.progress(f"timing {name.removesuffix(' (s)')}", 0, 0)
            times: dict[str, list[float]] = {python: [] for python in self._pythons}
            for python in (1 + self.repeats) * self._pythons:  # The first turn compiles.
                shutil.rmtree(self._output, ignore_errors=True)
                times[python].append(run_hutamp(*arguments, python=python, threads=threads).seconds)
            yield _row(name, (median(times[python][1:]) for python in self._pythons), 2)

    def startup(self) -> Iterator[Row]:
        self.progress("compiling into an empty cache", 0, 0)

        def start(python: str) -> tuple[Usage, Usage, Usage]:
            run = partial(run_hutamp, python=python, NUMBA_CACHE_DIR=mkdtemp(dir=self.folder))
            return run("--help"), run("demo"), run("demo")

        turns = [[start(python) for python in self._pythons] for _ in range(self.repeats)]
        yield self._heading("Starting")
        names = "hutamp --help (s)", "hutamp demo, first run (s)", "hutamp demo, compiled (s)"
        for step, name in enumerate(names):
            runs = zip(*turns, strict=True)
            yield _row(name, (median(turn[step].seconds for turn in each) for each in runs), 2)
        said = "Compiling" in turns[0][0][1].messages
        yield "It says that it is compiling", "yes" if said else "no"

    @property
    def _pythons(self) -> list[str]:
        return [sys.executable, *([str(self.against)] if self.against else [])]

    @property
    def _output(self) -> Path:
        return self.folder / "result"

    def _heading(self, title: str) -> Row:
        return (title, "This release", "The other", "Ratio") if self.against else (title, "")

    def _compare(self, *cases: tuple[LargeScene, int | None]) -> list[list[Outcome]]:
        """For each scene and number of threads, each release's outcome.

        They all take turns, so that a change in the machine's load falls on all alike.
        """
        runs: dict[tuple[int, int], list[Usage]] = {}
        errors: dict[tuple[int, int], float] = {}
        for _ in range(self.repeats):
            for case, (scene, threads) in enumerate(cases):
                for release, python in enumerate(self._pythons):
                    runs.setdefault((case, release), []).append(self._unmix(scene, threads, python))
                    if (case, release) not in errors:
                        result = load_result(self._output)
                        errors[case, release] = scene.rmse(result.abundances, result.endmembers)

        def outcome(key: tuple[int, int]) -> Outcome:
            seconds, peaks, _ = zip(*runs[key], strict=True)
            return Outcome(median(seconds), max(peaks), errors[key])

        releases = range(len(self._pythons))
        return [[outcome((case, release)) for release in releases] for case in range(len(cases))]

    def _unmix(self, scene: LargeScene, threads: int | None, python: str) -> Usage:
        options = "-n", scene.materials, "--config", self.config, "--seed", scene.seed
        command: Callable[..., Usage] = partial(
            run_hutamp, "unmix", self._file(scene), *options, "-o", self._output, python=python
        )
        shutil.rmtree(self._output, ignore_errors=True)
        if python not in self._warm:
            self.progress("warming up", 0, 0)
            command("--window", f"0:{min(scene.rows, 200)},0:{min(scene.cols, 200)}", "--tiled")
            self._warm.add(python)
            shutil.rmtree(self._output)
        self.progress(f"unmixing {_size(scene)}", 0, 0)
        return command(threads=threads)

    def _file(self, scene: LargeScene) -> Path:
        if id(scene) not in self._files:
            needed = 4 * scene.rows * scene.cols * (scene.bands + 10 * scene.materials)
            if needed > shutil.disk_usage(self.folder).free:
                raise OSError(
                    errno.ENOSPC,
                    f"this needs {needed / 1e9:.1f} GB in {self.folder.parent}; "
                    "choose another --scratch, or a smaller --size",
                )
            self.progress(f"writing a scene of {_size(scene)}", 0, 0)
            header = self.folder / f"scene-{len(self._files)}.hdr"
            self._files[id(scene)] = (
                scene,
                scene.write(header),
            )  # Held, so that its id stays its own.
        return self._files[id(scene)][1]

    def _discard(self, scene: LargeScene) -> None:
        self._file(scene).with_suffix(".img").unlink()


def _size(scene: LargeScene) -> str:
    return f"{scene.rows} x {scene.cols} x {scene.bands}"


def _row(name: str, figures: Iterable[float], decimals: int) -> Row:
    """A figure for each release, and their ratio if there are two."""
    ours, *others = figures
    ratios = (f"{ours / other:.2f}" for other in others)
    return name, *(f"{figure:.{decimals}f}" for figure in (ours, *others)), *ratios


def _cost(outcomes: list[Outcome]) -> Iterator[Row]:
    seconds, peaks, errors = zip(*outcomes, strict=True)
    yield _row("Whole process, with the report (s)", seconds, 2)
    yield _row("Peak memory (GiB)", peaks, 2)
    yield _row("Abundance RMSE", errors, 4)


def _in_order_of(reference: Result, other: Result) -> Map:
    return other.abundances[..., match(reference.endmembers, other.endmembers)]
