"""Record what a release promises, in a folder named after it beside this file.

Run it from outside the checkout, with a Python that has that release installed. The tests here
then hold every later release to the record.
"""

import inspect
import json
import os
import shutil
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

import numpy as np
import typer
from pydantic import BaseModel

import hsi_models
import hsi_models.cli
import turbograph.cli
from hsi_models.synthetic import variable_scene
from turbograph import load_config, save_config

CONFIGS = (
    *("default", "intimate", "concentrations"),
    *("hut-amp", "hut-ep", "hut-amp-iid", "hut-ep-iid"),
)
EXPORTING = (
    *("turbograph", "turbograph.priors", "turbograph.subgraphs", "turbograph.teaching"),
    *("turbograph.testing", "hsi_models", "hsi_models.baselines", "hsi_models.estimator"),
    *("hsi_models.subgraphs", "turbograph.draw", "hsi_models.io.library", "hsi_models.io.marks"),
    *("hsi_models.scoring", "hsi_models.synthetic", "hsi_models.transforms"),
)
EXPERIMENT = """format = 1
description = "A small experiment"
methods = ["vca+fcls", "default"]
trials = 1
columns = ["sad", "rmse:max"]
scene = { type = "smooth", n = 3, snr = 30.0, size = 8, bands = 12 }
"""


def arguments(function):
    """Each argument's name, kind, and whether it must be given."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [[p.name, p.kind.name, p.default is p.empty] for p in parameters if p.name != "self"]


def members(value):
    """The public attributes that this project gave a class, with the arguments of its methods."""
    ours = [c for c in getattr(value, "__mro__", ()) if c.__module__.startswith(("hsi_", "turbog"))]
    names = {name for c in ours for name in [*vars(c), *vars(c).get("__annotations__", ())]}
    names -= {"model_config", "model_post_init", "model_fields", "model_computed_fields"}
    return {
        name: arguments(getattr(value, name)) if inspect.isroutine(getattr(value, name, 0)) else []
        for name in sorted(names)
        if not name.startswith("_")
    }


def entry(value):
    found = {"members": members(value)}
    if isinstance(value, type) and issubclass(value, BaseModel):
        found["keys"] = sorted(value.model_fields)
    else:
        found["arguments"] = arguments(value)
    if hasattr(value, "ports"):
        found["keys"] = sorted(value.Parameters.model_fields)
        found["ports"] = [port.name for port in value.ports]
    return found


def flags(app):
    return {
        name: sorted(flag for p in command.params for flag in (*p.opts, *p.secondary_opts))
        for name, command in typer.main.get_command(app).commands.items()
    }


def surface():
    return {
        "names": {
            f"{module}:{name}": entry(getattr(import_module(module), name))
            for module in EXPORTING
            for name in import_module(module).__all__
        },
        "hutamp": flags(hsi_models.cli.app),
        "turbograph": flags(turbograph.cli.app),
    }


def stop_when_mapped(stage, done, total):
    if stage.startswith("mapping") and done == total > 0:
        raise KeyboardInterrupt


def store_runs():
    truth = variable_scene(3, 35.0, 0, shape=(12, 10), bands=14)
    cube = np.clip(0.7 * truth.cube, 0.01, 0.95).astype(np.float32)  # `intimate` needs reflectance.
    np.save("scene.npy", cube)
    for name in CONFIGS:
        Path(name).mkdir()
        save_config(load_config(name), f"{name}/config.toml")
        hsi_models.unmix(cube, 3, name).save(f"{name}/result")
        for picture in ("report.html", "overview.png"):
            Path(name, "result", picture).unlink()
        with suppress(KeyboardInterrupt):
            options = {"tiled": True, "checkpoint": f"{name}/checkpoint"}
            hsi_models.unmix(cube, 3, name, progress=stop_when_mapped, **options)


def store_samples():
    """A table of named samples: calibrated, and with its materials chosen among candidates."""
    truth = variable_scene(3, 35.0, 0, shape=(6, 5), bands=14)
    rows = (f"mix {k}," + ",".join(map(str, x)) for k, x in enumerate(truth.cube.reshape(30, 14)))
    Path("samples").mkdir()
    heading = "sample," + ",".join(str(400 + 10 * band) for band in range(14))
    Path("samples/table.csv").write_text("\n".join([heading, *rows]) + "\n")
    library = dict(zip(("clay", "salt", "basalt"), truth.endmembers, strict=True))
    result = hsi_models.unmix("samples/table.csv", 3, candidates=library)
    result = replace(result, source={"path": "table.csv"})  # Not where it happened to be made.
    result.calibrated(density=[2.3, 1.8, 2.9], grain_size=[1, 2, 1]).save("samples/result")
    for picture in ("report.html", "overview.png"):
        Path("samples/result", picture).unlink(missing_ok=True)


def store_archive():
    Path("archive").mkdir()
    shutil.copy(Path(__file__).parents[2] / "docs/examples/compressed_sensing.toml", "archive")
    random = np.random.default_rng(0)
    matrix, signal = random.normal(size=(12, 16)), np.eye(16)[3]
    np.savez("archive/inputs.npz", matrix=matrix, observations=matrix @ signal)
    line = "run archive/compressed_sensing.toml --inputs archive/inputs.npz -o archive/outcome.npz"
    assert turbograph.cli.main(line.split()) == 0


def store_experiment():
    Path("experiment.toml").write_text(EXPERIMENT)
    assert hsi_models.cli.main(["reproduce", "experiment.toml", "-o", "experiment"]) == 0
    for name in ("experiment.toml", "experiment/figure.png"):
        Path(name).unlink()


if __name__ == "__main__":
    folder = Path(__file__).with_name(version("turbograph-hsi"))
    folder.mkdir()
    os.chdir(folder)
    rows = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in surface()["names"].items())
    Path("names.json").write_text("{\n" + ",\n".join(rows) + "\n}\n")
    commands = {key: value for key, value in surface().items() if key != "names"}
    Path("flags.json").write_text(json.dumps(commands) + "\n")
    Path(".gitattributes").write_text("* -text\n")
    store_runs()
    store_samples()
    store_archive()
    store_experiment()
