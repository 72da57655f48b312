"""Work that is offered to other cores."""

import threading
import time
from functools import partial

import jax.numpy as jnp
import numpy as np
import pytest

from saddlepath_kernels.runtime import spare_cores
from saddlepath_kernels.runtime.compilation import Kernel

PATIENCE = 20  # seconds, after which a meeting of two threads has failed


@pytest.fixture(params=[0, 1, 3])
def lent(request, monkeypatch):
    monkeypatch.setattr(spare_cores, "_lent", request.param)
    return request.param


def test_shares_within_a_pipeline_come_in_order(lent):
    running = threading.Lock()

    def work(count):
        assert running.acquire(blocking=False)
        shares = spare_cores.in_shares(lambda *span: list(range(*span)), count)
        running.release()
        assert len(shares) == max(min(lent + 1, count), 1)
        return [item for share in shares for item in share]

    found = spare_cores.pipelined(partial(work, count) for count in range(200))
    assert list(found) == [list(range(count)) for count in range(200)]


def test_a_fault_reaches_whoever_asked(lent):
    with pytest.raises(ZeroDivisionError):
        list(spare_cores.pipelined(partial(divmod, 1, x) for x in (1, 0, 1)))
    with pytest.raises(ZeroDivisionError):
        spare_cores.in_shares(lambda first, stop: 1 / (stop - 4), 4)


def test_what_was_offered_before_a_fault_is_delivered(lent):
    found = []
    with pytest.raises(ZeroDivisionError):
        found.extend(spare_cores.pipelined(partial(float, 1 / x) for x in (1, 2, 0)))
    assert found == [1, 0.5]


def test_no_work_outlives_a_fault(lent):
    running = set()

    def work(first, stop):
        running.add(first)
        time.sleep(0.02 * first)
        running.remove(first)
        return 1 / first

    with pytest.raises(ZeroDivisionError):
        spare_cores.in_shares(work, 4)
    assert not running
    assert not spare_cores._offers


def test_two_cores_call_lapack_at_once_with_equal_results(monkeypatch):
    monkeypatch.setattr(spare_cores, "_lent", 1)
    kernel, meeting = Kernel(jnp.linalg.inv), threading.Barrier(2, timeout=PATIENCE)
    matrices = Kernel(jnp.sin).on_device(np.random.default_rng(0).random((256, 40, 40)))

    def work(*_):
        meeting.wait()
        return kernel.on_device(matrices)

    own, other = spare_cores.in_shares(work, 2)
    np.testing.assert_array_equal(own, other)
    np.testing.assert_array_equal(kernel(other), kernel(own))  # it can be used on this core
