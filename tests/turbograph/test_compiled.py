import sys
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import ThreadpoolController, threadpool_info, threadpool_limits

from turbograph.compilation.compiled import single_threaded_blas


def blas_threads():
    return max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")


def limited():
    with single_threaded_blas:
        return blas_threads()


def test_blas_is_limited_from_any_thread_and_then_restored():
    before = blas_threads()
    assert limited() == 1
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(limited).result() == 1
    assert blas_threads() == before


def test_a_blas_that_is_imported_later_is_limited_too(monkeypatch):
    none_yet = ThreadpoolController().select(user_api=[])
    with threadpool_limits(2):
        with monkeypatch.context() as patch:
            patch.setattr("turbograph.compilation.compiled.ThreadpoolController", lambda: none_yet)
            monkeypatch.setitem(sys.modules, "without_blas", sys)
            assert limited() == 2
        monkeypatch.setitem(sys.modules, "with_blas", sys)
        assert limited() == 1
