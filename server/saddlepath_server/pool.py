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
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from dataclasses import dataclass, field
from multiprocessing.connection import Connection

from saddlepath_server.refusals import Refusal
from saddlepath_server.tasks import Answer, Task, Update

log = logging.getLogger(__name__)

CANCEL = "cancel"
_CANCEL_SECONDS = 5.0  # a kernel cannot be interrupted, and a new worker costs about as much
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


@dataclass
class _Job:
    task: Task
    on_update: Callable[[Update], None]
    future: Future[Answer] = field(default_factory=Future)
    sent: bool = False
    unwanted: bool = False


class Pool:
    """First come, first served. Workers start when they are needed; the warmest is preferred."""

    def __init__(self, size: int) -> None:
        self.size = size
        self._lock = threading.Lock()
        self._waiting: deque[_Job] = deque()
        self._running: dict[Future[Answer], tuple[_Job, _Worker]] = {}
        self._idle = [_Worker()]  # it imports JAX while the first model is being read
        self._closed = False

    def submit(
        self, task: Task, on_update: Callable[[Update], None] = lambda update: None
    ) -> Future[Answer]:
        job = _Job(task, on_update)
        with self._lock:
            self._waiting.append(job)
            self._dispatch()
        return job.future

    def cancel(self, future: Future[Answer]) -> None:
        """A running task stops at its next checkpoint; if that is far off, its worker is ended."""
        future.cancel()
        with self._lock:
            if future in self._running:
                job, worker = self._running[future]
                if job.sent and not job.unwanted:
                    self._interrupt(job, worker)
                job.unwanted = True

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._dispatch()
            for worker in [*self._idle, *(worker for _, worker in self._running.values())]:
                worker.stop()

    def _interrupt(self, job: _Job, worker: _Worker) -> None:
        def end_if_still_running() -> None:
            with self._lock:
                if job.future in self._running:
                    worker.stop()

        with contextlib.suppress(OSError):
            worker.send(CANCEL)
        timer = threading.Timer(_CANCEL_SECONDS, end_if_still_running)
        timer.daemon = True
        timer.start()

    def _dispatch(self) -> None:
        while self._waiting and (self._closed or len(self._running) < self.size):
            job = self._waiting.popleft()
            if self._closed:
                job.future.cancel()
            elif job.future.set_running_or_notify_cancel():
                self._idle = [worker for worker in self._idle if worker.process.poll() is None]
                worker = self._idle.pop() if self._idle else _Worker()
                self._running[job.future] = job, worker
                threading.Thread(target=self._attend, args=(job, worker), daemon=True).start()

    def _attend(self, job: _Job, worker: _Worker) -> None:
        try:
            worker.send(job.task)
            with self._lock:  # a cancel that overtook its task would be lost
                job.sent = True
                if job.unwanted:
                    self._interrupt(job, worker)
            while isinstance(outcome := worker.connection.recv(), Update):
                job.on_update(outcome)
        except (EOFError, OSError):
            worker.stop()
            outcome = Refusal("a worker process died, most likely for lack of memory")
            if self._closed or job.unwanted:
                outcome = CancelledError()
            else:
                log.error("a worker ended with code %s", worker.process.returncode)
        with self._lock:
            del self._running[job.future]
            self._idle.append(worker)
            self._dispatch()
        if isinstance(outcome, BaseException):
            job.future.set_exception(outcome)
        else:
            job.future.set_result(outcome)
