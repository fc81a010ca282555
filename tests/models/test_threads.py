import numpy as np  # noqa: F401  # it loads BLAS
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from pdi.models.threads import one_blas_thread


def blas_threads():
    return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}


def test_the_callers_setting_comes_back_when_the_last_job_leaves_even_by_an_error():
    @one_blas_thread
    def failing_job():
        assert blas_threads() == {1}
        raise KeyError

    with threadpool_limits(2, "blas"):
        with one_blas_thread:
            with pytest.raises(KeyError):
                failing_job()
            assert blas_threads() == {1}
        assert blas_threads() == {2}
