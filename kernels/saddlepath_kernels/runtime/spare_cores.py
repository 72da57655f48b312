"""Cores that the server lends to a task while nothing else wants them. They change no result."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from functools import partial
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np

from saddlepath_kernels.runtime.compilation import on_spare_core

Result = TypeVar("Result")

log = logging.getLogger(__name__)

_changed = threading.Condition()
_lent = 0
_busy: set[int] = set()  # the spare cores that have a thread
_offers: deque["_Offer[Any]"] = deque()
_compilations: deque[Callable[[], object]] = deque()


def lend(cores: int) -> None:
    global _lent
    _lent = cores


class _Offer(Generic[Result]):
    """Work that a spare core may take. Otherwise it is done when its result is asked for."""

    def __init__(self, work: Callable[[], Result]) -> None:
        self._work, self._is_taken = work, False
        self._outcome: Future[Result] = Future()
        if _lent:
            with _changed:
                _offers.append(self)
                _wake()

    def take(self) -> Callable[[], None]:
        """Only with the lock."""
        self._is_taken = True
        if self in _offers:
            _offers.remove(self)
        return self._run

    def _run(self) -> None:
        try:
            self._outcome.set_result(self._work())
        except Exception as error:
            self._outcome.set_exception(error)
        with _changed:
            _changed.notify_all()

    def result(self) -> Result:
        """While another thread is at it, this one takes later offers, such as its shares."""
        while not self._outcome.done():
            with _changed:
                _changed.wait_for(lambda: not self._is_taken or _offers or self._outcome.done())
                if self._outcome.done():
                    break
                work = (_offers[-1] if self._is_taken else self).take()
            work()
        return self._outcome.result()

    def withdraw(self) -> None:
        """So that it does not outlive a task that has failed."""
        with _changed:
            if self._is_taken:
                _changed.wait_for(self._outcome.done)
            else:
                self.take()


def _wake() -> None:
    """Only with the lock."""
    _changed.notify_all()
    if idle := set(range(_lent)) - _busy:
        _busy.add(min(idle))
        threading.Thread(target=_help, args=(min(idle),)).start()


def _help(core: int) -> None:
    while True:
        with _changed:
            if core >= _lent or not (_offers or _compilations):
                _busy.remove(core)
                return
            is_compilation = bool(_compilations)
            work = _compilations.popleft() if is_compilation else _offers[0].take()
        try:
            with np.errstate(all="ignore"), on_spare_core(None if is_compilation else core):
                work()
        except Exception:  # of a compilation; whoever needs the kernel meets it again
            log.exception("a kernel could not be compiled ahead")


def ahead(*compilations: Callable[[], object]) -> None:
    """Begin these in turn, if a core is spare. Whoever needs one later waits for it, or does it."""
    with _changed:
        for compilation in compilations if _lent else ():
            _compilations.append(compilation)
            _wake()


def in_shares(work: Callable[[int, int], Result], count: int) -> list[Result]:
    """`work(first, stop)` for consecutive shares of `count` items, one share for each core."""
    cores = max(min(_lent + 1, count), 1)
    own, *others = pairwise(count * i // cores for i in range(cores + 1))
    offers = [_Offer(partial(work, *span)) for span in others]
    try:
        return [work(*own), *(offer.result() for offer in offers)]
    finally:
        for offer in offers:
            offer.withdraw()


def pipelined(works: Iterable[Callable[[], Result]]) -> Iterator[Result]:
    """Their results in order. They run one at a time, beside the code that makes and uses them."""
    pending: _Offer[Result] | None = None
    try:
        for work in works:
            done = [pending.result()] if pending else []
            pending = _Offer(work)
            yield from done
    except Exception:
        if pending:  # what came before the fault may still be of use
            yield pending.result()
        raise
    else:
        if pending:
            yield pending.result()
    finally:
        if pending:
            pending.withdraw()
