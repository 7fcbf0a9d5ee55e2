"""Configs: reading, extending, saving, and what is refused."""

import codecs
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from turbograph import ConfigError, load_config, save_config

STORED = Path(__file__).parent / "data" / "format-1.toml"
TEXT = STORED.read_text(encoding="utf-8")


def changed(**changes):
    return load_config({"extends": str(STORED), **changes})


def test_a_stored_config_of_format_1_runs():
    on = np.arange(100) % 20 < 5
    engine = load_config(STORED).build(trace=2.0 * on, unused=None)
    assert engine.run()
    slab = engine.graph["link"].parameters.slab
    assert (slab.mean, slab.variance) == pytest.approx((2.0, 0.1), rel=1e-3)
    assert engine.graph["runs"].parameters.turn_off == pytest.approx(0.2, rel=0.15)
    with pytest.raises(ConfigError, match="needs the input 'trace'; the inputs are observations"):
        load_config(STORED).build(observations=on)


LEAVES = st.text() | st.booleans() | st.integers(-(2**62), 2**62) | st.floats(allow_nan=False)
TABLES = st.dictionaries(
    st.text(),
    st.recursive(LEAVES, lambda x: st.lists(x) | st.dictionaries(st.text(), x), max_leaves=4),
)


@settings(max_examples=12)
@given(description=st.text(), noise=st.floats(1e-300, 1e300), application=TABLES)
def test_saving_loses_nothing(tmp_path_factory, description, noise, application):
    path = tmp_path_factory.getbasetemp() / "saved.toml"
    data = {"parameters": {"noise_variance": noise}}
    config = changed(description=description, subgraphs={"data": data}, application=application)
    save_config(config, path)
    assert load_config(path) == config == load_config(config.to_dict())


def test_none_means_left_out_and_line_ends_in_text_are_kept(tmp_path):
    data = {"parameters": {"noise_variance": None}}
    config = changed(subgraphs={"data": data}, description="a\r\nb\rc")
    assert config.subgraphs["data"].parameters == {}
    save_config(config, tmp_path / "saved.toml")
    assert load_config(tmp_path / "saved.toml") == config
    with pytest.raises(ConfigError, match="no folder"):
        save_config(config, tmp_path / "missing" / "saved.toml")


def test_extends_merges_tables_but_a_new_type_starts_afresh(tmp_path):
    (tmp_path / "base.toml").write_text(TEXT, encoding="utf-8")
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner" / "middle.toml").write_text(
        'extends = "../base.toml"\nsubgraphs.link.parameters.slab.mean = 3.0\n'
        "[schedule.damping]\nruns.support = 0.5\n"
    )
    config = load_config({"extends": "middle"}, folders=[tmp_path / "inner"])
    slab = config.subgraphs["link"].parameters["slab"]
    assert slab == {"type": "Gaussian", "mean": 3.0, "variance": 0.1}
    assert (config.schedule.damping, config.schedule.max_iterations) == ({"runs.support": 0.5}, 40)
    link = {"parameters": {"slab": {"type": "Laplace"}}, "hold": []}
    assert changed(subgraphs={"link": link}).subgraphs["link"].parameters == link["parameters"]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("description", "descripton", "unknown key 'descripton'; did you mean 'description'"),
        ("steps =", "step =", "unknown key 'schedule.step'; did you mean 'steps'"),
        ("inputs =", "input =", "'subgraphs.data.input'; did you mean 'inputs'"),
        ("{ noise_variance", "{ noise_varience", "subgraphs.data: .* mean 'noise_variance'"),
        ("mean = 0.5", "maen = 0.5", "slab: unknown key 'maen'; did you mean 'mean'"),
        ("observations =", "observation =", "takes no input 'observation'; did you mean"),
        ('"slab.variance"', '"slab.varianse"', "did you mean 'slab.variance'"),
        ('"SupportLink"', '"SUPPORTLINK"', "unknown plugin .* did you mean 'SupportLink'"),
        ('"SupportLink"', '"Laplace"', "not a subclass of Subgraph"),
        ('"SupportLink"', '"no_such_module:Link"', "cannot load .* PYTHONPATH"),
        ('"runs.support"]]', '"run.support"]]', "did you mean 'runs.support'"),
        ("= 0.9", "= 1.5", "schedule.damping.runs.support: .* less than or equal to 1"),
        ("format = 1", "format = 2\nnovelty = 3\nextends = []", "format 2 is newer than 1"),
        ("format = 1", 'format = "1"', "without quotes"),
        ("format = 1", 'extends = "bad.toml"', "extends itself"),
        ("format = 1", 'extends = "nowhere"', "neither a config's name nor a file"),
        ("learn = true", "learn =\N{NO-BREAK SPACE}true", "line 27.* retype the no-break space"),
        (TEXT, "", "the key 'wires' is missing"),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_gets_one_line_that_names_the_file_and_the_cause(tmp_path, old, new, words):
    (tmp_path / "bad.toml").write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(ConfigError, match=f"^bad.toml.*{words}.*$"):
        load_config(tmp_path / "bad.toml")


def test_a_newer_format_cannot_hide_under_an_older_one(tmp_path):
    (tmp_path / "new.toml").write_text(TEXT.replace("format = 1", "format = 2"), encoding="utf-8")
    with pytest.raises(ConfigError, match="format 2 is newer"):
        load_config({"format": 1, "extends": str(tmp_path / "new.toml")})


def test_files_load_as_editors_save_them_and_a_code_page_is_not_guessed(tmp_path):
    path = tmp_path / "saved.toml"
    for raw in (
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode("utf-16"),
        TEXT.replace('"link.support" =', "link.support =").encode(),
    ):
        path.write_bytes(raw)
        assert load_config(path) == load_config(STORED)
    path.write_bytes(TEXT.encode("cp1252"))
    with pytest.raises(ConfigError, match="not UTF-8 at line 3"):
        load_config(path)


@pytest.mark.parametrize(
    "text",
    [
        f"x = {'[' * 2000}{']' * 2000}",
        f"{'a.' * 2000}b = 1",
        f"x = {'9' * 5000}",
        'extends = "0.toml"',
    ],
    ids=["arrays", "keys", "digits", "chain"],
)
def test_a_config_beyond_all_reason_gets_one_line(tmp_path, text):
    for link in range(40):
        (tmp_path / f"{link}.toml").write_text(f'extends = "{link + 1}.toml"')
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(ConfigError, match=r"nested over 32|too long|over 32 configs"):
        load_config(tmp_path / "a.toml")
