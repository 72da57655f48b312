"""Who may call the server."""

import hmac
import ipaddress
from collections.abc import Callable
from typing import Any

import grpc


def is_loopback(address: str) -> bool:
    host = address.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


class TokenCheck(grpc.ServerInterceptor):
    """Requires `authorization: Bearer TOKEN` of every call but health checks."""

    def __init__(self, token: str) -> None:
        self._expected = f"Bearer {token}".encode()

    def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], Any],
        details: grpc.HandlerCallDetails,
    ) -> Any:
        offered = str(dict(details.invocation_metadata).get("authorization", "")).encode()
        is_probe = details.method.startswith("/grpc.health.v1.Health/Check")
        if is_probe or hmac.compare_digest(offered, self._expected):
            return continuation(details)
        return grpc.stream_stream_rpc_method_handler(_refuse)


def _refuse(requests: Any, context: grpc.ServicerContext) -> Any:
    context.abort(grpc.StatusCode.UNAUTHENTICATED, "the token is missing or wrong")
