"""Stream a batch through the pool, in order and in bounded memory."""

import queue
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future

from saddlepath_kernels.sizes import rule_numbers, width_for
from saddlepath_proto import codec
from saddlepath_proto.v1 import solver_pb2 as pb
from saddlepath_server.catalog import Entry
from saddlepath_server.pool import Pool
from saddlepath_server.refusals import BadRequest
from saddlepath_server.requests import check_size, table_names
from saddlepath_server.tasks import Answer, Plan, Solve

_NUMBERS_PER_TASK = 1 << 20  # about a tenth of a second of work


def draws_per_task(plan: Plan, entry: Entry) -> int:
    if plan.method != "perturbation" or plan.outputs & {"binding_share", "accuracy"}:
        return 1  # each draw is simulated at length
    numbers = rule_numbers(entry.space, plan.needed_order)
    width, model = width_for(numbers), entry.model
    if "irf" in plan.outputs:
        numbers += plan.irf_periods * len(model.variables) * len(model.shocks)
    count = min(max(_NUMBERS_PER_TASK // numbers, 1), 1024)
    return count - count % width or count


def split_into_tasks(
    requests: Iterator[pb.SolveBatchRequest], plan: Plan, size: int
) -> Iterator[Solve]:
    for request in requests:
        if not request.HasField("draws"):
            raise BadRequest("after the setup, each message must hold draws")
        (draws,) = codec.decode([request.draws]).values()
        names = table_names(draws, "the draws")
        check_size("the draws", len(draws.values))
        for start in range(0, len(draws.values), size):
            yield Solve(plan, names, draws.values[start : start + size])


def answers_in_order(
    pool: Pool,
    tasks: Iterator[Solve],
    on_hang_up: Callable[[Callable[[], None]], object],
    cold: bool,
) -> Iterator[Answer]:
    """Reads ahead just enough to keep every worker busy, so that streams share the pool.

    A `cold` stream's first task runs alone: the other workers then find its kernels on disk.
    """
    pending: queue.Queue[Future[Answer] | Exception | None] = queue.Queue()
    room, lock = threading.Semaphore(1 if cold else pool.size + 1), threading.Lock()
    unanswered: set[Future[Answer]] = set()
    stopped = threading.Event()

    def submit_all() -> None:
        try:
            for task in tasks:
                room.acquire()
                with lock:
                    if stopped.is_set():
                        break
                    unanswered.add(future := pool.submit(task))
                pending.put(future)
            pending.put(None)
        except Exception as error:  # the reader of `pending` raises it, after the earlier answers
            pending.put(error)

    def stop() -> None:
        with lock:
            stopped.set()
            for future in unanswered:
                pool.cancel(future)
        room.release()

    on_hang_up(stop)
    threading.Thread(target=submit_all, daemon=True).start()
    try:
        while (item := pending.get()) is not None:
            if isinstance(item, Exception):
                raise item
            answer = item.result()
            with lock:
                unanswered.discard(item)
            room.release(pool.size + 1 if cold else 1)
            cold = False
            yield answer
    finally:
        stop()
