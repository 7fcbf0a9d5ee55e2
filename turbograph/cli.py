"""The `turbograph` command."""

import inspect
import os
import sys
import traceback
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import typer

from turbograph.compilation.compiled import announce_compilation
from turbograph.configuration.searching import run_search
from turbograph.core.engine import Engine
from turbograph.core.step import Step
from turbograph.core.subgraph import Subgraph
from turbograph.distributions.messages import Prior
from turbograph.draw import draw, outline
from turbograph.draw.course import course_of
from turbograph.foundation import plugins
from turbograph.foundation.errors import ConfigError, TurboError
from turbograph.foundation.files import check_writable, replacing
from turbograph.storage.archives import gather_inputs, write_outcome
from turbograph.storage.config_files import load_config
from turbograph.teaching import Recorder, write_replay
from turbograph.teaching.pictures import site_mask
from turbograph.teaching.words import brief, paragraph

_INTERRUPTED = 130
_PICTURES = (".png", ".svg", ".pdf")
_DEBUG = "TURBOGRAPH_TRACEBACK"

app = typer.Typer(
    help="Run and draw graphs of turbo message passing. A config can name code to import, so use "
    "only configs that you trust.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
ConfigName = Annotated[
    str, typer.Argument(metavar="CONFIG", help="A TOML file, or the name of an installed config.")
]
PictureFile = Annotated[
    Path | None,
    typer.Option("--output", "-o", metavar="FILE", help="Write a picture: .png, .svg or .pdf."),
]


@app.command("run")
def run_config(
    source: ConfigName,
    archive: Annotated[
        Path | None,
        typer.Option("--inputs", "-i", metavar="FILE", help="An .npz file of inputs by name."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", "-s", metavar="NAME=VALUE", help="One input, such as rank=3."),
    ] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Say what each step sent and learned.")
    ] = False,
    replay: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write an HTML page with a slider over the iterations."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Write beliefs, parameters and history as an .npz.",
        ),
    ] = None,
) -> None:
    """Run a config on the given inputs."""
    config = load_config(source)
    _check_outputs([replay, output], [Path(source), archive])
    inputs = gather_inputs(config, archive, settings or ())
    recorder, found = Recorder(), None
    callbacks = [_narrator()] if explain else []
    if replay:
        callbacks.append(recorder)
    with announce_compilation(lambda: print("Compiling, for the first run only.", file=sys.stderr)):
        if config.search:
            found = run_search(config, inputs, callbacks)
        engine = found.best.engine if found else config.build(**inputs)
        if found and engine.finished:  # It ended within the search, so no step has shown it to win.
            recorder.steps += [step for step in recorder.all_steps if step.copy == engine.copy]
        engine.run(callbacks)
    if output:
        write_outcome(engine, config, output)
    if replay:
        try:
            mask = site_mask(inputs.get("grid"))
        except ConfigError:
            mask = None  # A line or a volume is drawn as curves.
        write_replay(recorder, replay, graph=config, grid=mask, title=Path(source).stem)
    if found:
        print(f"The search chose the copy {engine.copy!r}.", *found.notes, sep="\n")
    print(_summary(engine))
    for path in filter(None, (output, replay)):
        print(f"Wrote {path}")


@app.command("draw")
def draw_config(source: ConfigName, output: PictureFile = None) -> None:
    """Show a config's subgraphs, ports and message types. It needs no data."""
    config = load_config(source)
    if output and output.suffix.lower() not in _PICTURES:
        raise ConfigError(f"cannot draw to {output}; end its name in {', '.join(_PICTURES)}")
    _check_outputs([output], [Path(source)])
    print(outline(config), end="\n\n")
    steps = (f"({number}) {step}" for number, step in enumerate(config.schedule.steps, 1))
    print("Schedule:", ", ".join(steps), *(f"\n{line}" for line in course_of(config)))
    names = config.input_names()
    for title, needed in (("Needed inputs:", True), ("Optional inputs:", False)):
        print(title, ", ".join(name for name in names if names[name] == needed) or "none")
    if output:
        with replacing(output) as file:
            draw(config).savefig(file, format=output.suffix[1:].lower(), dpi=144)
    print(f"Wrote {output}" if output else "For a picture, add: -o graph.png")


@app.command("plugins")
def list_plugins() -> None:
    """List the subgraphs and priors that a config can name."""
    groups: dict[str, list[str]] = {"Subgraphs": [], "Priors": [], "Unusable": []}
    width = max(map(len, plugins.available()))
    for name, target in sorted(plugins.available().items()):
        try:
            plugin = plugins.find(name, object)
        except Exception as error:  # One broken package must not hide the others.
            group, about = "Unusable", _one_line(error)
        else:
            kinds = {"Subgraphs": Subgraph, "Priors": Prior}
            group = next((key for key in kinds if issubclass(plugin, kinds[key])), "Unusable")
            about = inspect.cleandoc(plugin.__doc__ or "").partition("\n")[0]
            about = "neither a Subgraph nor a Prior" if group == "Unusable" else about
        origin = "" if target.startswith("turbograph.") else f"[{target}] "
        groups[group].append(f"  {name:{width}}  {origin}{about}".rstrip())
    print("\n\n".join("\n".join([title, *lines]) for title, lines in groups.items() if lines))


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A failure gets one line."""
    try:
        app(arguments, prog_name="turbograph")
    except SystemExit as stop:
        # Typer turns Ctrl-C into this status, and says nothing.
        if stop.code == _INTERRUPTED:
            print("turbograph: interrupted", file=sys.stderr)
        return int(stop.code or 0)
    except Exception as error:
        if os.environ.get(_DEBUG):
            raise
        print("turbograph: error:", _one_line(error), file=sys.stderr)
        return 1
    return 0


def _one_line(error: Exception) -> str:
    if isinstance(error, TurboError):
        text = str(error)
    elif isinstance(error, OSError) and error.filename:
        text = f"{error.filename}: {error.strerror}"
    else:
        # Plugins are other people's code, and can raise anything.
        place = traceback.extract_tb(error.__traceback__)[-1]
        text = (
            f"{type(error).__name__} at {Path(place.filename).name}:{place.lineno}: {error}; "
            f"check the inputs, or set {_DEBUG}=1 to see more"
        )
    return " ".join(text.splitlines())


def _check_outputs(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    taken = {path.resolve() for path in inputs if path}
    for path in filter(None, outputs):
        check_writable(path)
        if path.resolve() in taken:
            raise ConfigError(f"{path} is named twice, and would be overwritten; name a new file")
        taken.add(path.resolve())


def _narrator() -> Callable[[Step], None]:
    previous: Step | None = None

    def narrate(step: Step) -> None:
        nonlocal previous
        print(paragraph(step, previous), end="\n\n", flush=True)
        previous = step

    return narrate


def _summary(engine: Engine) -> str:
    verdict = "Converged in" if engine.converged else "Not converged by"
    change, tolerance = engine.history[-1]["change"], engine.schedule.tolerance
    lines = [
        f"{verdict} iteration {engine.iteration} (change {change:.2g}, tolerance {tolerance:g})."
    ]
    for name, subgraph in engine.graph.subgraphs.items():
        values = ((key, value) for key, value in subgraph.parameters if value is not None)
        lines += [f"  {name}.{key} = {brief(value)}" for key, value in values]
    return "\n".join(lines)
