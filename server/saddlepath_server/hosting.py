"""Start and stop a server."""

from concurrent.futures import ThreadPoolExecutor

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from saddlepath_proto.v1 import solver_pb2, solver_pb2_grpc
from saddlepath_server.access import TokenCheck
from saddlepath_server.pool import Pool
from saddlepath_server.service import SolverService

MAX_CALLS = 256  # at once; each holds a thread that mostly waits
MAX_MESSAGE_BYTES = 32 << 20


class Server:
    """Serves from construction until `stop`. Port 0 picks a free port; see `address`."""

    def __init__(self, listen: str, workers: int, token: str | None = None) -> None:
        self._server = grpc.server(
            ThreadPoolExecutor(MAX_CALLS),
            interceptors=[TokenCheck(token)] if token else [],
            maximum_concurrent_rpcs=MAX_CALLS,
            # Without this, a second server would share the port instead of failing.
            options=[
                ("grpc.so_reuseport", 0),
                ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
            ],
        )
        self.address = f"{listen.rpartition(':')[0]}:{self._server.add_insecure_port(listen)}"
        self._pool = Pool(workers)
        solver_pb2_grpc.add_SolverServicer_to_server(SolverService(self._pool), self._server)
        name = solver_pb2.DESCRIPTOR.services_by_name["Solver"].full_name
        self._health = health.HealthServicer()
        self._health.set(name, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, self._server)
        names = [name, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, self._server)
        self._server.start()

    def stop(self, grace_seconds: float = 0) -> None:
        """Refuse new calls, and give the open ones time to end."""
        self._health.enter_graceful_shutdown()
        self._server.stop(grace_seconds).wait()
        self._pool.close()
