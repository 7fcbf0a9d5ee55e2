"""Imports form no circle, and turbograph is light. import-linter holds the layers."""

import subprocess
import sys

import grimp
import networkx as nx


def test_importing_turbograph_loads_nothing_heavy():
    code = "import sys, turbograph, turbograph.subgraphs, turbograph.testing; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = {name.partition(".")[0] for name in run.stdout.split()}
    assert "turbograph" in loaded
    assert not loaded & {"hsi_models", "matplotlib", "rasterio"}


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
