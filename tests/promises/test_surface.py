"""A program written against a release keeps working."""

import json
import runpy
from importlib import import_module
from pathlib import Path

import pytest

import hsi_models.cli
import turbograph.cli

HERE = Path(__file__).parent
SNAPSHOT = runpy.run_path(str(HERE / "snapshot.py"))
NAMES = [
    pytest.param(name, promised, id=f"{path.parent.name}-{name}")
    for path in sorted(HERE.glob("*/names.json"))
    for name, promised in json.loads(path.read_text()).items()
]


def broken_calls(old, new):
    """The arguments that a call written for `old` could no longer pass, or would now need."""
    kinds = {name: kind for name, kind, _ in new}
    places = [
        [name for name, kind, _ in each if kind.startswith("POSITIONAL")] for each in (old, new)
    ]
    required = [
        {name for name, kind, must in each if must and "VAR" not in kind} for each in (old, new)
    ]
    lost = {name for name, kind, _ in old if name not in kinds and "VAR" not in kind}
    lost |= {kind for _, kind, _ in old if "VAR" in kind and kind not in kinds.values()}
    moved = {name for k, name in enumerate(places[0]) if places[1][k : k + 1] != [name]}
    if ["data", "VAR_POSITIONAL", True] in old:  # It stood for the base's, which are now spelt out.
        return lost - {"VAR_POSITIONAL"}
    return lost | moved | (required[1] - required[0])


def test_a_lost_moved_or_newly_required_argument_is_noticed():
    def described(function):
        return SNAPSHOT["arguments"](function)

    old = described(lambda a, b=1, *, c=2: 0)
    assert not broken_calls(old, described(lambda a, b=1, d=0, *, c=2: 0))
    assert broken_calls(old, described(lambda a, d=0, b=1: 0)) == {"b", "c"}
    assert broken_calls(old, described(lambda a, b, *, c=2: 0)) == {"b"}


@pytest.mark.parametrize(("name", "promised"), NAMES)
def test_a_released_name_keeps_its_arguments_members_keys_and_ports(name, promised):
    module, attribute = name.split(":")
    now = SNAPSHOT["entry"](getattr(import_module(module), attribute))
    arguments = promised.get("arguments", [])
    if "ports" in promised and any(kind == "VAR_KEYWORD" for _, kind, _ in arguments):
        # A subgraph's `**parameters` stood for these, which its signature now spells out.
        required = {name for name, _, must in now["arguments"] if must}
        keywords = [[key, "KEYWORD_ONLY", key in required] for key in (*promised["keys"], "hold")]
        arguments = [one for one in arguments if one[1] != "VAR_KEYWORD"] + keywords
    assert not broken_calls(arguments, now.get("arguments", []))
    for member, arguments in promised["members"].items():
        assert not broken_calls(arguments, now["members"][member]), member
    assert set(promised.get("keys", ())) <= set(now.get("keys", ()))
    if "ports" in promised:
        ports = getattr(import_module(module), attribute).ports
        assert [port.name for port in ports][: len(promised["ports"])] == promised["ports"]
        assert all(port.optional for port in ports[len(promised["ports"]) :])


@pytest.mark.parametrize("path", sorted(HERE.glob("*/flags.json")), ids=lambda p: p.parent.name)
def test_released_commands_keep_their_flags(path):
    apps = {"hutamp": hsi_models.cli.app, "turbograph": turbograph.cli.app}
    for program, commands in json.loads(path.read_text()).items():
        now = SNAPSHOT["flags"](apps[program])
        for command, flags in commands.items():
            assert set(flags) <= set(now[command]), command
