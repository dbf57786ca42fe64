import threading

import pytest

from dprox.threads import limit_threads, share, thread_count

pytestmark = pytest.mark.quick


def test_shared_calls_run_side_by_side_and_come_back_in_order():
    both = threading.Barrier(2, timeout=60)

    def work(number):
        both.wait()
        return number, thread_count(), share(abs, [(-1,), (-2,)])

    with limit_threads(2):
        assert share(work, [(n,) for n in range(6)]) == [(n, 1, [1, 2]) for n in range(6)]


@pytest.mark.parametrize("threads", [1, 2, 16])
def test_an_error_on_any_thread_reaches_the_caller(threads):
    for bad in range(8):
        with limit_threads(threads), pytest.raises(ZeroDivisionError):
            share(divmod, [(1, n - bad) for n in range(8)])
