"""Gather a model's files on the client, since a server never reads a path."""

import json
import re
from collections.abc import Mapping
from pathlib import Path

from saddlepath.errors import ModelError
from saddlepath.text_files import decode
from saddlepath_proto.v1.model_pb2 import ModelSource

MAX_BYTES = 8_000_000

_DIRECTIVE = re.compile(r"^[ \t]*@#[ \t]*(includepath|include|define|for)\b(.*)", re.MULTILINE)
_STRING = re.compile(r'"([^"]+)"')


def macro_text(value: object) -> str:
    """A Python value as a macro expression. A string passes as it is, as after `-D`."""
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False, default=lambda x: x.tolist())


def read_source(path: Path, defines: Mapping[str, str]) -> ModelSource:
    """The file, and those that its macros name. One that is missing matters only if it is used."""
    files: dict[str, str] = {}
    folders, pending, size = [path.parent], [(str(path), path)], 0
    while pending:
        name, file = pending.pop(0)
        try:
            with file.open("rb") as stream:
                data = stream.read(MAX_BYTES + 1)
        except OSError as error:
            raise ModelError(f"{file}: cannot be read: {error.strerror}", str(file)) from None
        size += len(data)
        if size > MAX_BYTES:
            raise ModelError(f"{file}: a model's files may hold {MAX_BYTES:,} bytes", str(file))
        files[name] = decode(data)
        for word, argument in _DIRECTIVE.findall(files[name].replace("\r", "\n")):
            for text in _STRING.findall(argument):
                if word == "includepath":
                    folders.append(path.parent / text)
                elif word == "include" or text.endswith((".mod", ".inc")):
                    places = (x / text.replace("\\", "/") for x in [*folders, file.parent])
                    found = next((place for place in places if place.is_file()), None)
                    if found and text not in files and text not in dict(pending):
                        pending.append((text, found))
    return ModelSource(main_file=str(path), files=files, defines=defines)


def steady_state_file(path: Path) -> Path | None:
    """The MATLAB file that Dynare would run for the steady state."""
    helper = path.with_name(f"{path.stem}_steadystate.m")
    return helper if helper.is_file() else None
