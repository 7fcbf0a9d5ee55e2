"""Run every trial of an experiment that its folder does not hold yet."""

from __future__ import annotations

import time
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
import tomli_w

from hsi_models.errors import InputError
from hsi_models.experiments.config import Experiment, Point
from hsi_models.experiments.figures import Example, draw_figure
from hsi_models.experiments.journal import Journal, Trial, replacing, trial_key
from hsi_models.experiments.measures import measure
from hsi_models.experiments.methods import Estimate, Method, find_method
from hsi_models.experiments.scenes import Case
from hsi_models.experiments.summary import Summary
from hsi_models.progress import Progress, unwatched
from hsi_models.synthetic import smooth_scene
from turbograph import TurboError

# The ways in which a method can lose a trial. Anything else is a fault, and stops the run.
_FAILURES = (InputError, TurboError, ArithmeticError, np.linalg.LinAlgError)


def run_experiment(
    experiment: Experiment,
    folder: Path,
    progress: Progress = unwatched,
) -> Summary:
    """Run the missing trials, then write the table and the figure in `folder`."""
    methods = {
        name: find_method(name, experiment.configs, experiment.sunsal_tv, experiment.l12_nmf)
        for name in experiment.methods
    }
    scenes = experiment.scenes()
    # Drawn first, so that a missing file is reported before anything is written.
    next(iter(scenes.values())).draw(np.random.default_rng(experiment.seed))
    journal = Journal(folder)
    journal.start()

    seeds = range(experiment.seed, experiment.seed + experiment.trials)
    total = len(seeds) * len(scenes) * len(methods)
    trials: list[Trial] = []
    examples: dict[Point, dict[str, Path]] = {}
    pictured = {"maps": 1, "sheet": len(scenes)}.get(experiment.figure, 0) * len(methods)
    cold = set(methods)
    for seed, (point, scene) in product(seeds, scenes.items()):
        case = None
        for name, method in methods.items():
            progress("running trials", len(trials), total)
            key = trial_key(dict(scene), point, seed, name, method.definition)
            example = folder / "examples" / f"{key}.npz" if len(trials) < pictured else None
            if example:
                examples.setdefault(point, {})[name] = example
            if key not in journal.trials or (example and not example.exists()):
                case = case or scene.draw(np.random.default_rng(seed))
                if name in cold:
                    cold.remove(name)
                    _warm_up(method)
                try:
                    values, error = _attempt(method, case, seed, example), None
                except _FAILURES as failure:
                    values, error = {}, str(failure) or type(failure).__name__
                journal.add(
                    Trial(key=key, point=point, method=name, seed=seed, values=values, error=error)
                )
            trials.append(journal.trials[key])

    summary = Summary(experiment, trials)
    record = experiment.model_dump(exclude_none=True, exclude={"quick"})
    texts = {
        "table.csv": summary.as_csv(),
        "table.md": summary.as_markdown(),
        "experiment.toml": tomli_w.dumps(record),
    }
    for name, text in texts.items():
        with replacing(folder / name) as partial:
            partial.write_text(text, encoding="utf-8")
    shown = {
        point: Example(
            scenes[point].draw(np.random.default_rng(experiment.seed)),
            {name: _load_example(path) for name, path in paths.items() if path.exists()},
        )
        for point, paths in examples.items()
    }
    with replacing(folder / "figure.png") as partial:
        draw_figure(summary, shown, partial)
    return summary


def _attempt(method: Method, case: Case, seed: int, example: Path | None) -> dict[str, float]:
    start = time.perf_counter()
    estimate = method.run(case, seed)
    values = {"seconds": time.perf_counter() - start} | measure(case, estimate)
    if not np.isfinite(list(values.values())).all():
        raise FloatingPointError("the estimate's errors are not finite")
    if example:
        with replacing(example) as partial:
            np.savez(partial, endmembers=estimate.endmembers, abundances=estimate.abundances)
    return values


def _load_example(path: Path) -> Estimate:
    with np.load(path) as arrays:
        return Estimate(arrays["endmembers"], arrays["abundances"])


def _warm_up(method: Method) -> None:
    """Keep imports and compilation out of the first trial's time."""
    with suppress(*_FAILURES):
        method.run(Case.of(smooth_scene(2, shape=(8, 8), bands=16, sparse=True)), 0)
