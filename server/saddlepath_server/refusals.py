"""Reasons to refuse a call, and their gRPC status."""

import grpc
from google.protobuf import any_pb2
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

from saddlepath_models import ModelError
from saddlepath_models.errors import MissingInclude
from saddlepath_proto.codec import CodecError

_MESSAGE_CHARACTERS = 700  # statuses travel in headers, which clients cap at 8 kB


class Refusal(Exception):
    code = grpc.StatusCode.INTERNAL
    reason = "INTERNAL"


class BadRequest(Refusal):
    code = grpc.StatusCode.INVALID_ARGUMENT
    reason = "BAD_REQUEST"


class UnknownModel(Refusal):
    code = grpc.StatusCode.NOT_FOUND
    reason = "UNKNOWN_MODEL"


class TooLarge(Refusal):
    code = grpc.StatusCode.RESOURCE_EXHAUSTED
    reason = "TOO_LARGE"


def status_of(error: Refusal | ModelError | CodecError) -> grpc.Status:
    metadata = {}
    if isinstance(error, Refusal):
        code, reason = error.code, error.reason
    elif isinstance(error, CodecError):
        code, reason = BadRequest.code, BadRequest.reason
    else:
        code, reason, place = BadRequest.code, "MODEL_ERROR", error.location
        metadata = {"file": place.file[-200:], "line": str(place.line), "column": str(place.column)}
        metadata["cause"] = error.cause[:300]
        if isinstance(error, MissingInclude):
            metadata["missing_files"] = "\n".join(error.names)[:1500]
    detail = any_pb2.Any()
    detail.Pack(error_details_pb2.ErrorInfo(reason=reason, domain="saddlepath", metadata=metadata))
    message = str(error)[:_MESSAGE_CHARACTERS]
    status: grpc.Status = rpc_status.to_status(
        status_pb2.Status(code=code.value[0], message=message, details=[detail])
    )
    return status
