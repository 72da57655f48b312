"""Estimates and checkpoints on disk: a NumPy archive with a JSON header, and never a pickle."""

import json
import zipfile
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from saddlepath import __version__
from saddlepath.errors import RequestError
from saddlepath.estimation.dates import periods_of
from saddlepath.estimation.estimate import PER_DRAW, Estimate, Sampling
from saddlepath.estimation.posterior import Arrays, Reading
from saddlepath.storage import replacing
from saddlepath_proto.v1.model_pb2 import ModelSource

FORMAT = "saddlepath-estimate"
FORMAT_VERSION = 1

_OF_THE_MODE = "mode hessian weak heights log_likelihood log_prior log_marginal_laplace".split()
_DAMAGE = (
    ValueError,
    KeyError,
    TypeError,
    AttributeError,
    EOFError,
    zipfile.BadZipFile,
    zlib.error,
)


class StoredEstimate(NamedTuple):
    source: ModelSource
    model_id: str
    data: pd.DataFrame
    reading: Reading
    sampling: Sampling | None
    notes: list[str]
    arrays: Arrays


def write(path: Path, estimate: Estimate) -> None:
    posterior, source = estimate.posterior, estimate.model._description.source
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "model": {
            "main_file": source.main_file,
            "files": dict(source.files),
            "defines": dict(source.defines),
        },
        "model_id": estimate.model.id,
        "parameters": posterior.names,
        "observables": list(posterior.data.columns),
        "periods": [x if isinstance(x, int) else str(x) for x in posterior.data.index],
        "reading": asdict(posterior._reading),
        "sampling": estimate.sampling and asdict(estimate.sampling),
        "warnings": estimate._notes,
    }
    members: Arrays = estimate._arrays | {"data": posterior.data.to_numpy(float)}
    members["header"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    with replacing(path) as draft, draft.open("wb") as file:
        np.savez(file, **members)


def read(path: Path) -> StoredEstimate:
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            if header["format"] != FORMAT:
                raise KeyError("format")
            if header["format_version"] > FORMAT_VERSION:
                writer = f"format {header['format_version']}, by Saddlepath {header['written_by']}"
                raise RequestError(f"{path}: was written in {writer}; upgrade to read it")
            arrays = {name: archive[name] for name in archive.files if name != "header"}
        if not {*_OF_THE_MODE, *(PER_DRAW if "draws" in arrays else ())} <= arrays.keys():
            raise KeyError("arrays")
        periods: Any = header["periods"]
        periods = periods if isinstance(periods[0], int) else periods_of(periods)
        index = pd.Index(periods, name="period")
        return StoredEstimate(
            ModelSource(**header["model"]),
            header["model_id"],
            pd.DataFrame(arrays.pop("data"), index, header["observables"]),
            Reading(**header["reading"]),
            header["sampling"] and Sampling(**header["sampling"]),
            header["warnings"],
            arrays,
        )
    except RequestError:
        raise
    except OSError as error:
        raise RequestError(f"{path}: cannot be read: {error.strerror or error}") from None
    except _DAMAGE:
        raise RequestError(f"{path}: is damaged, or is not a saved Saddlepath estimate") from None
