from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info

from turbograph.compiled import single_threaded_blas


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
