"""Worker processes, each on one core.

Processes rather than threads: one draw a core beats threads within a draw, Python's lock stays
out of the way, a crash costs one task, and jaxlib's batched LAPACK calls can deadlock when
several threads share its pool.
"""

import contextlib
import logging
import os
import socket
import subprocess
import sys
import threading
from collections import deque
from concurrent.futures import CancelledError, Future
from multiprocessing.connection import Connection

from saddlepath_server.refusals import Refusal
from saddlepath_server.tasks import Answer, Task

log = logging.getLogger(__name__)

CANCEL = "cancel"
_WORKER_ENVIRONMENT = {
    "PJRT_NPROC": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
    # Otherwise glibc returns each large tensor to the system, and faults its pages in again.
    "MALLOC_MMAP_THRESHOLD_": str(1 << 30),
    "MALLOC_TRIM_THRESHOLD_": str(1 << 30),
    "MALLOC_ARENA_MAX": "1",
}


def usable_cores() -> int:
    """Respects the share of a machine that a cluster's scheduler has granted."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Worker:
    def __init__(self) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "saddlepath_server.worker", str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                env=os.environ | _WORKER_ENVIRONMENT,
                stdin=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C is for the server, which then ends its workers
            )
        self.connection = Connection(ours.detach())
        self._sending = threading.Lock()

    def send(self, message: object) -> None:
        with self._sending:
            self.connection.send(message)

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()


class Pool:
    """First come, first served. Workers start when they are needed; the warmest is preferred."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._lock = threading.Lock()
        self._waiting: deque[tuple[Task, Future[Answer]]] = deque()
        self._running: dict[Future[Answer], _Worker] = {}
        self._idle = [_Worker()]  # it imports JAX while the first model is being read
        self._closed = False

    def submit(self, task: Task) -> Future[Answer]:
        future: Future[Answer] = Future()
        with self._lock:
            self._waiting.append((task, future))
            self._dispatch()
        return future

    def cancel(self, future: Future[Answer]) -> None:
        """A running task stops at its next checkpoint."""
        future.cancel()
        with self._lock, contextlib.suppress(OSError):
            if future in self._running:
                self._running[future].send(CANCEL)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._dispatch()
            for worker in [*self._idle, *self._running.values()]:
                worker.stop()

    def _dispatch(self) -> None:
        while self._waiting and (self._closed or len(self._running) < self.size):
            task, future = self._waiting.popleft()
            if self._closed:
                future.cancel()
            elif future.set_running_or_notify_cancel():
                self._idle = [worker for worker in self._idle if worker.process.poll() is None]
                worker = self._running[future] = self._idle.pop() if self._idle else _Worker()
                threading.Thread(
                    target=self._attend, args=(worker, task, future), daemon=True
                ).start()

    def _attend(self, worker: _Worker, task: Task, future: Future[Answer]) -> None:
        try:
            worker.send(task)
            outcome = worker.connection.recv()
        except (EOFError, OSError):
            worker.stop()
            outcome = Refusal("a worker process died, most likely for lack of memory")
            if self._closed:
                outcome = CancelledError()
            else:
                log.error("a worker ended with code %s", worker.process.returncode)
        with self._lock:
            self._idle.append(self._running.pop(future))
            self._dispatch()
        if isinstance(outcome, BaseException):
            future.set_exception(outcome)
        else:
            future.set_result(outcome)
