"""The numbers that a solution holds, and how it asks a server for more."""

import math
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from saddlepath.description import ModelDescription
from saddlepath.errors import ServerError, SolutionWarning
from saddlepath.formats import solutions
from saddlepath.frames import errors_of, one_draw
from saddlepath.options import Options, amended
from saddlepath_proto import codec
from saddlepath_proto.codec import Labelled
from saddlepath_proto.tables import found_with
from saddlepath_proto.v1 import solver_pb2 as pb


class StoredSolution:
    """The base of `Solution`."""

    def __init__(
        self,
        model: ModelDescription,
        stored: solutions.Stored,
        known: Mapping[str, Labelled] | None = None,
    ) -> None:
        #: The `Model` that was solved.
        self.model: Any = model
        self._stored, self._known = stored, dict(known or {})
        self._measured: dict[tuple[str, str], dict[str, Labelled]] = {}
        self.method, self.order = stored.options.method, stored.options.order
        #: Not "ok" only on the solution that comes with a `SolveError`.
        self.status, self.message = stored.status, stored.message
        self.warnings = list(stored.warnings)
        #: How long `Model.solve` took, with any compilation; NaN if it came from elsewhere.
        self.seconds = math.nan

    @property
    def approximation(self) -> str | None:
        """Of a global solution: "splines", "smolyak", "network" or "value_iteration"."""
        if "approximation" in self._stored.arrays:
            return self._stored.arrays["approximation"].labels[0][0]
        return "splines" if "coefficients" in self._stored.arrays else None  # as in format 1

    @property
    def diagnostics(self) -> "pd.Series[float]":
        """What the global solver measured besides `accuracy`; empty for the other methods."""
        values, labels = self._stored.arrays.get("diagnostics", Labelled(np.zeros(0), [()]))
        index = pd.Index(labels[0], dtype=str, name="diagnostic")
        return pd.Series(np.array(values, float), index, name="diagnostics")

    @property
    def parameters(self) -> "pd.Series[float]":
        """Every parameter's value, with those that the steady state sets."""
        return self._stored_series("parameters", self.model.parameters.index)

    @property
    def steady_state(self) -> "pd.Series[float]":
        return self._stored_series("steady_state", pd.Index(self.model.variables, name="variable"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solution and its model to one `.npz` file, for `Client.load`."""
        solutions.write(Path(path), self.model._description.source, self._stored)

    def _stored_series(self, name: str, index: "pd.Index[str]") -> "pd.Series[float]":
        return pd.Series(np.array(self._stored.arrays[name].values[: len(index)]), index, name=name)

    def _output(self, name: str) -> Any:
        if name not in self._known:
            names = found_with(name, self.method)
            self._known |= self._query(pb.QuerySolutionRequest(), outputs=names, depth=4)
        return one_draw(name, self._known, 0)

    def _measure(self, name: str, standard_errors: bool = False, **settings: Any) -> pd.DataFrame:
        """An output that depends on settings, which are rows of the table of options."""
        options = amended(self._stored.options, **settings)
        if (key := (name, repr(options))) not in self._measured:
            request = pb.QuerySolutionRequest()
            self._measured[key] = self._query(request, options=options, outputs=[name], depth=4)
        frame = (errors_of if standard_errors else one_draw)(name, self._measured[key], 0)
        return cast(pd.DataFrame, frame)

    def _upload(self) -> dict[str, Labelled]:
        is_new = not solutions.NEW_IN_3.isdisjoint(self._stored.arrays)
        if is_new and "solutions_3" not in self.model._description.capabilities:
            raise ServerError("this server is too old for this solution's format; upgrade it")
        return {f"solution/{name}": array for name, array in self._stored.arrays.items()}

    def _query(
        self,
        first: pb.QuerySolutionRequest,
        extra: dict[str, Labelled] | None = None,
        *,
        seed: int | None = None,
        options: Options | None = None,
        outputs: Sequence[str] = (),
        depth: int = 3,
    ) -> dict[str, Labelled]:
        """Warnings point at the caller `depth` frames up."""
        asked = amended(options or self._stored.options, seed=seed)
        first.setup.CopyFrom(self.model._setup(asked, outputs))
        arrays = self._upload() | (extra or {})
        connection = self.model._connection

        def requests() -> Iterator[pb.QuerySolutionRequest]:
            yield first
            for pieces in codec.encode_in_pieces(arrays):
                yield pb.QuerySolutionRequest(arrays=pieces)

        def call() -> list[pb.QuerySolutionResponse]:
            stream = connection.stub.QuerySolution(requests(), metadata=connection.metadata)
            try:
                return list(stream)
            finally:
                stream.cancel()  # after Ctrl-C the worker would go on

        replies = connection.about(self.model._description, call)
        for warning in replies[0].warnings:
            warnings.warn(warning, SolutionWarning, stacklevel=depth)
        return codec.decode(piece for reply in replies for piece in reply.arrays)
