"""Imports form no circle, and turbograph is light. import-linter holds the layers."""

import subprocess
import sys

import grimp
import networkx as nx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from turbograph import subgraphs
from turbograph.foundation.groups import connected_groups

COMMANDS = """
import sys
from hsi_models.cli import main
for command in ("demo", "unmix scene.npy -n 2 -o out"):
    assert main(command.split()) == 0
    print("loaded:", *sys.modules)
"""


def test_importing_turbograph_loads_nothing_heavy():
    code = "import sys, turbograph, turbograph.subgraphs, turbograph.testing; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = {name.partition(".")[0] for name in run.stdout.split()}
    assert "turbograph" in loaded
    assert not loaded & {"hsi_models", "matplotlib", "networkx", "rasterio"}


def test_a_plain_run_loads_nothing_heavy_that_it_does_not_need(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    cube = rng.dirichlet([0.3] * 2, (8, 8)) @ rng.random((2, 12))
    np.save(tmp_path / "scene.npy", cube + rng.normal(0, 0.01, cube.shape))
    for name in ("FORCE_COLOR", "TTY_COMPATIBLE", "TTY_INTERACTIVE"):
        monkeypatch.delenv(name, raising=False)
    command = [sys.executable, "-c", COMMANDS]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    demo, unmix = (set(x.split()) for x in run.stdout.splitlines() if x.startswith("loaded:"))
    writing = {"rasterio", "jinja2", "PIL"}
    assert writing <= unmix
    assert not writing & demo
    assert not unmix & {
        *("dask", "h5py", "matplotlib", "networkx", "pandas", "rich", "sklearn", "xarray"),
        *("scipy.integrate", "scipy.interpolate", "scipy.io", "scipy.signal", "scipy.stats"),
        *("scipy.cluster", "scipy.optimize", "scipy.sparse", "scipy.spatial"),
        *("turbograph.subgraphs.linear_vamp", "turbograph.teaching", "turbograph.testing"),
    }


def test_every_built_in_subgraph_is_found_though_none_is_loaded_ahead():
    assert [getattr(subgraphs, name).__name__ for name in dir(subgraphs)] == subgraphs.__all__


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.lists(st.lists(st.integers(0, 12), min_size=1, max_size=3)))
def test_connected_groups_are_those_of_networkx(links):
    network = nx.Graph()
    for link in links:
        nx.add_path(network, link)
    assert connected_groups(links) == list(nx.connected_components(network))


def test_no_circle_of_imports_even_inside_functions():
    graph = grimp.build_graph("turbograph", "hsi_models", cache_dir=None)
    edges = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    assert "hsi_models.results.folder" in edges["hsi_models.pipeline.result"]
    assert not [c for c in nx.strongly_connected_components(nx.DiGraph(edges)) if len(c) > 1]


def test_a_module_is_still_found_where_it_lay_in_0_2_0():
    from turbograph.messages import Gaussian
    from turbograph.subgraph import Subgraph

    import turbograph

    assert (Gaussian, Subgraph) == (turbograph.Gaussian, turbograph.Subgraph)
