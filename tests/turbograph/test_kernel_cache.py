"""Each `start` imports a small package anew, as another process would."""

import importlib
import sys

import numba
import pytest

from turbograph.compilation import kernel_cache

SOURCES = {
    "settings": "GAIN = 10.0",
    "far": "from turbograph.compilation.compiled import inline\n@inline\ndef base(): return 1.0",
    "near": """
from turbograph.compilation.compiled import inline
from toy import far
@inline
def shifted(x): return x + far.base()
""",
    "loops": """
from turbograph.compilation.compiled import kernel
from toy.near import shifted
from toy.settings import GAIN
@kernel
def run(x): return GAIN * shifted(x)
""",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    (tmp_path / "toy").mkdir()
    for name, text in SOURCES.items():
        (tmp_path / "toy" / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(kernel_cache.AppDirs, "user_cache_dir", str(tmp_path / "home"))
    yield tmp_path / "toy"
    forget()


def forget():
    kernel_cache._folder_for.cache_clear()
    kernel_cache._say_once.cache_clear()
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]


def start(x=1.0, meanwhile=lambda: None):
    forget()
    run = importlib.import_module("toy.loops").run
    meanwhile()
    return run(x), "compiled" if run.stats.cache_misses else "loaded"


def edit(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def test_a_kernel_is_compiled_again_when_anything_in_it_changes_and_only_then(package):
    assert [start(), start()] == [(20, "compiled"), (20, "loaded")]
    edit(package / "far.py", "1.0", "2.0")
    assert start() == (30, "compiled")
    edit(package / "settings.py", "10.0", "20.0")
    assert start() == (60, "compiled")
    edit(package / "settings.py", "20.0", "20.0\nOTHER = 1")
    (package / "loops.py").touch()
    assert start() == (60, "loaded")


def test_an_upgrade_under_a_running_process_does_not_keep_the_old_code(package):
    assert start(meanwhile=lambda: edit(package / "far.py", "1.0", "2.0")) == (20, "compiled")
    assert start() == (30, "compiled")


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_file_is_replaced(package, suffix):
    def one_bit(data):
        middle = len(data) // 2
        return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]

    start()
    (path,) = package.glob(f"__pycache__/*.{suffix}")
    for damage in (lambda data: b"", lambda data: data[:-40], lambda d: bytes(len(d)), one_bit):
        path.write_bytes(damage(path.read_bytes()))
        assert [start(), start()] == [(20, "compiled"), (20, "loaded")]


def test_data_left_by_an_older_source_is_not_taken(package):
    start()
    (path,) = package.glob("__pycache__/*.nbc")
    old = path.read_bytes()
    edit(package / "far.py", "1.0", "2.0")
    start()
    path.write_bytes(old)  # As after a kill between writing the index and the data.
    assert start() == (30, "compiled")


def test_the_first_writable_folder_is_used_and_with_none_it_says_so_once(
    package, tmp_path, monkeypatch, caplog
):
    (package / "__pycache__").touch()
    (tmp_path / "home").touch()
    assert start() == (20, "compiled")
    assert sys.modules["toy.loops"].run(2) == 30
    assert ["set NUMBA_CACHE_DIR" in line for line in caplog.messages] == [True]

    (tmp_path / "home").unlink()
    assert [start(), start()] == [(20, "compiled"), (20, "loaded")]
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "chosen"))
    assert start() == (20, "compiled")
    assert len(list(tmp_path.glob("chosen/*/*.nbc"))) == 1


def test_a_cache_that_can_only_be_read_is_used(package, monkeypatch):
    def denied(folder):
        raise PermissionError

    start()
    monkeypatch.setattr(kernel_cache, "try_writing", denied)
    assert start() == (20, "loaded")


@pytest.mark.parametrize("change", ["module", "method"])
def test_kernels_run_without_a_cache_if_numba_s_internals_move(package, monkeypatch, change):
    if change == "module":
        monkeypatch.delitem(sys.modules, kernel_cache.__name__)
        monkeypatch.setitem(sys.modules, "numba.misc.appdirs", None)
    else:
        monkeypatch.delattr(kernel_cache.IndexDataCacheFile, "save")
    assert start() == start() == (20.0, "compiled")
