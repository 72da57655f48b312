"""Solutions on disk: a NumPy archive with a JSON header, and never a pickle."""

import json
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from saddlepath.errors import RequestError, Status
from saddlepath.files import replacing
from saddlepath.options import Options
from saddlepath.version import __version__
from saddlepath_proto.codec import Labelled
from saddlepath_proto.options import OPTIONS
from saddlepath_proto.tables import METHODS
from saddlepath_proto.v1.model_pb2 import ModelSource

FORMAT = "saddlepath-solution"
FORMAT_VERSION = 3
# Only these need version 3. An earlier release would ignore them, and so must refuse the file.
NEW_IN_3 = {"bend", "discretize", "divisor"}
_STORED_OPTIONS = {row.stored_key: row for row in OPTIONS.values() if row.stored_key}
# A release refuses the keys that it does not know, so later ones appear only when set.
_IN_EVERY_HEADER = ("order", "seed", "freeze", "tolerance", "cover")


class _UnknownOptionsError(Exception):
    pass


@dataclass(frozen=True)
class Stored:
    options: Options
    status: Status
    message: str
    warnings: tuple[str, ...]
    arrays: dict[str, Labelled]


def model_header(source: ModelSource) -> dict[str, Any]:
    return {
        "main_file": source.main_file,
        "files": dict(source.files),
        "defines": dict(source.defines),
    }


def model_from(header: dict[str, Any]) -> ModelSource:
    return ModelSource(
        main_file=header["main_file"], files=header["files"], defines=header["defines"]
    )


def _options_header(options: Options) -> dict[str, Any]:
    header: dict[str, Any] = {"method": options.method}
    for key, row in _STORED_OPTIONS.items():
        if (value := getattr(options, row.name)) is not None or key in _IN_EVERY_HEADER:
            header[key] = value
    return header


def _options_from(header: dict[str, Any]) -> Options:
    # To drop an option could change the answers to queries.
    if unknown := header.keys() - {"method", *_STORED_OPTIONS}:
        raise _UnknownOptionsError(", ".join(sorted(unknown)))
    if header["method"] not in METHODS:
        raise _UnknownOptionsError(f"method {header['method']}")
    stored = {key: header[key] for key in (*_IN_EVERY_HEADER, *header) if key != "method"}
    return Options(header["method"]).given(
        **{_STORED_OPTIONS[k].name: x for k, x in stored.items()}
    )


def write(path: Path, source: ModelSource, stored: Stored) -> None:
    header = {
        "format": FORMAT,
        "format_version": 3 if NEW_IN_3 & stored.arrays.keys() else 2,
        "written_by": __version__,
        "model": model_header(source),
        "options": _options_header(stored.options),
        "status": stored.status,
        "message": stored.message,
        "warnings": stored.warnings,
        "labels": {name: array.labels for name, array in stored.arrays.items()},
    }
    members: dict[str, Any] = {name: array.values for name, array in stored.arrays.items()}
    members["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, **members)


def read(path: Path) -> tuple[ModelSource, Stored]:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["format"] == "saddlepath-estimate":
                raise RequestError(f"{path}: is an estimate; open it with load_estimate")
            if header["format"] == FORMAT and header["format_version"] > FORMAT_VERSION:
                writer = f"format {header['format_version']}, by Saddlepath {header['written_by']}"
                raise RequestError(f"{path}: was written in {writer}; upgrade to read it")
            arrays = {name: Labelled(archive[name], x) for name, x in header["labels"].items()}
        options, status = _options_from(header["options"]), Status(header["status"])
        if not {"parameters", "steady_state"} <= arrays.keys() or any(
            array.values.dtype.kind not in "fib" for array in arrays.values()
        ):
            raise KeyError("arrays")
        stored = Stored(options, status, header["message"], tuple(header["warnings"]), arrays)
        return model_from(header["model"]), stored
    except RequestError:
        raise
    except _UnknownOptionsError as error:
        raise RequestError(f"{path}: has unknown options ({error}); upgrade to read it") from None
    except OSError as error:
        raise RequestError(f"{path}: cannot be read: {error.strerror or error}") from None
    except (
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        EOFError,
        RuntimeError,  # from zipfile, for an unknown compression or a password
        zipfile.BadZipFile,
        zlib.error,
    ):
        raise RequestError(f"{path}: is damaged, or is not a saved Saddlepath solution") from None
