"""turbograph knows nothing of hsi_models, and is light to import."""

import ast
import subprocess
import sys
from pathlib import Path

import turbograph


def test_importing_turbograph_loads_nothing_heavy():
    code = "import sys, turbograph, turbograph.subgraphs, turbograph.testing; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    loaded = {name.partition(".")[0] for name in run.stdout.split()}
    assert "turbograph" in loaded
    assert not loaded & {"hsi_models", "matplotlib", "rasterio"}


def test_no_file_in_turbograph_imports_hsi_models():
    imported = set()
    for path in Path(turbograph.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported.update(alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                imported.add((node.module or "").partition(".")[0])
    assert "numpy" in imported
    assert "hsi_models" not in imported
