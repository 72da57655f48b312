"""One `SolveBatch` call: draws go out while results come in."""

import threading
from collections import deque
from collections.abc import Iterator
from typing import Any, NamedTuple

from saddlepath.connection import Connection
from saddlepath.draws import Block, Draws, blocks_of
from saddlepath.errors import ServerError
from saddlepath_proto import codec
from saddlepath_proto.v1 import model_pb2
from saddlepath_proto.v1 import solver_pb2 as pb

WINDOW_DRAWS = 4096  # sent but not answered; gRPC's own buffers would swallow far more


class Group(NamedTuple):
    """The answers to consecutive draws of one block."""

    first_index: int
    block: Block
    offset: int  # of the group's first draw in the block
    verdicts: Any
    arrays: dict[str, codec.Labelled]


class _Outbox:
    """Holds the blocks that are not yet answered, so that a new call can send them again."""

    def __init__(self, draws: Draws) -> None:
        self.stopped = threading.Event()
        self.blocks: deque[Block] = deque()
        self.error: BaseException | None = None
        self._changed = threading.Condition()
        self._dropped = 0
        self._finished = False
        threading.Thread(target=self._fill, args=(draws,), daemon=True).start()

    def _fill(self, draws: Draws) -> None:
        try:
            for block in blocks_of(draws, self.stopped):
                with self._changed:
                    self.blocks.append(block)
                    self._changed.notify_all()
                    self._changed.wait_for(lambda: self.stopped.is_set() or self._has_room())
                if self.stopped.is_set():
                    break
        except BaseException as error:  # the user's own; it is raised after the earlier results
            self.error = error
        with self._changed:
            self._finished = True
            self._changed.notify_all()

    def _has_room(self) -> bool:
        return len(self.blocks) < 256 and sum(len(x.values) for x in self.blocks) < WINDOW_DRAWS

    def requests(self, setup: pb.Setup) -> Iterator[pb.SolveBatchRequest]:
        position = self._dropped
        yield pb.SolveBatchRequest(setup=setup)
        while block := self._wait_for(position):
            position += 1
            draws = codec.Labelled(block.values, [(), block.names])
            yield pb.SolveBatchRequest(draws=codec.encode("draws", draws))

    def _wait_for(self, position: int) -> Block | None:
        with self._changed:
            while not self.stopped.is_set() and position >= self._dropped:
                if position < self._dropped + len(self.blocks):
                    return self.blocks[position - self._dropped]
                if self._finished:
                    break
                self._changed.wait()
        return None

    def drop_first(self) -> None:
        with self._changed:
            self.blocks.popleft()
            self._dropped += 1
            self._changed.notify_all()

    def stop(self) -> None:
        with self._changed:
            self.stopped.set()
            self._changed.notify_all()


def solve_batch(
    connection: Connection, model: model_pb2.Model, setup: pb.Setup, draws: Draws
) -> Iterator[Group]:
    """Closing this generator cancels the work."""
    outbox, calls = _Outbox(draws), []

    def open_call() -> pb.SolveBatchResponse | None:
        calls.append(
            connection.stub.SolveBatch(outbox.requests(setup), metadata=connection.metadata)
        )
        return next(calls[-1], None)

    try:
        response = connection.about(model, open_call)
        index = offset = 0
        while response is not None:
            verdicts, pieces = response.verdicts, list(response.arrays)
            with connection.translating():
                while response.continues:
                    response = next(calls[-1])
                    pieces += response.arrays
            block = outbox.blocks[0]
            yield Group(index, block, offset, verdicts, codec.decode(pieces))
            index, offset = index + len(verdicts), offset + len(verdicts)
            if offset == len(block.values):
                outbox.drop_first()
                offset = 0
            with connection.translating():
                response = next(calls[-1], None)
        if outbox.blocks:
            raise ServerError(f"the server ended the batch after {index} draws")
        if outbox.error:
            raise outbox.error
    finally:
        outbox.stop()
        for call in calls:
            call.cancel()
