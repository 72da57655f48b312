"""Logs, as one JSON object a line on standard error."""

import contextlib
import json
import logging
import os
import queue
import threading
from datetime import UTC, datetime

_UNWRITTEN_LINES = 10_000


def start(level: str) -> None:
    """A record's `extra={"fields": {...}}` become keys of its line."""
    logging.basicConfig(handlers=[_JsonLines()], level=logging.WARNING)
    logging.getLogger("saddlepath_server").setLevel(level.upper())


class _JsonLines(logging.Handler):
    """Drops lines rather than hold up calls, when nobody reads standard error."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[bytes] = queue.Queue(_UNWRITTEN_LINES)
        threading.Thread(target=self._write, daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if record.exc_info:
            line["traceback"] = logging.Formatter().formatException(record.exc_info)
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(json.dumps(line, default=str).encode() + b"\n")

    def flush(self) -> None:
        with self._lines.all_tasks_done:
            self._lines.all_tasks_done.wait_for(lambda: not self._lines.unfinished_tasks, 1)

    def _write(self) -> None:
        while line := self._lines.get():
            with contextlib.suppress(OSError):
                while line:
                    line = line[os.write(2, line) :]
            self._lines.task_done()
