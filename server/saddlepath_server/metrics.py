"""Prometheus metrics, and the HTTP port that shows them."""

import socket
import threading
from collections.abc import Callable, Iterable
from typing import Any
from wsgiref.simple_server import WSGIRequestHandler, make_server

from prometheus_client import Counter, Gauge, Histogram, make_wsgi_app
from prometheus_client.exposition import ThreadingWSGIServer

_SECONDS = (0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60, 600, 3600)

CALLS = Counter("saddlepath_calls", "Calls that have ended.", ["method", "code"])
OPEN_CALLS = Gauge("saddlepath_open_calls", "Calls under way.", ["method"])
CALL_SECONDS = Histogram("saddlepath_call_seconds", "Calls' lengths.", ["method"], buckets=_SECONDS)
DRAWS = Counter("saddlepath_draws", "Draws that were answered.", ["status"])
TASKS = Gauge("saddlepath_tasks", "Tasks that are waiting, running or on the cluster.", ["state"])
DEVICE_TASKS = Counter("saddlepath_device_tasks", "Tasks of batches, when done.", ["device"])
WORKERS = Gauge("saddlepath_workers", "How many tasks of batches can run at once.")
WORKER_DEATHS = Counter("saddlepath_worker_deaths", "Worker processes that died during a task.")


class _Quiet(WSGIRequestHandler):
    timeout = 10

    def log_message(self, format: str, *args: Any) -> None:
        pass


def serve(address: str, is_healthy: Callable[[], bool]) -> str:
    """Serves /metrics, and /healthz for probes that cannot speak TLS. Returns the address."""
    host, _, port = address.rpartition(":")
    show_metrics = make_wsgi_app()

    class Server(ThreadingWSGIServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

    def answer(request: dict[str, Any], begin: Callable[..., Any]) -> Iterable[bytes]:
        if request["PATH_INFO"] != "/healthz":
            page: Iterable[bytes] = show_metrics(request, begin)
            return page
        status = "200 OK" if is_healthy() else "503 Service Unavailable"
        begin(status, [("Content-Type", "text/plain")])
        return [status.encode()]

    server = make_server(host.strip("[]"), int(port), answer, Server, _Quiet)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return f"{host}:{server.server_port}"
