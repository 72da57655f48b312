"""A solved model."""

import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from saddlepath import storage
from saddlepath.errors import RequestError, SolutionWarning
from saddlepath.frames import one_draw, path_frame
from saddlepath.options import named_numbers, whole_number
from saddlepath_proto import codec
from saddlepath_proto.codec import Labelled
from saddlepath_proto.v1 import solver_pb2 as pb

if TYPE_CHECKING:
    from saddlepath.model import Model


class Solution:
    """It holds its own numbers. The server computes the rest on demand, once."""

    def __init__(
        self, model: "Model", stored: storage.Stored, known: Mapping[str, Labelled] | None = None
    ) -> None:
        self.model, self._stored, self._known = model, stored, dict(known or {})
        self.method, self.order = stored.options.method, stored.options.order
        #: Not "ok" only on the solution that comes with a `SolveError`.
        self.status, self.message = stored.status, stored.message
        self.warnings = list(stored.warnings)

    @property
    def approximation(self) -> str | None:
        """Of a global solution: "splines", "smolyak" or "network"."""
        if "approximation" in self._stored.arrays:
            return self._stored.arrays["approximation"].labels[0][0]
        return "splines" if self.method == "global" else None  # older files do not say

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

    @property
    def stochastic_steady_state(self) -> "pd.Series[float]":
        """Where the economy comes to rest if risk is expected but no shock arrives."""
        return cast("pd.Series[float]", self._output("stochastic_steady_state"))

    @property
    def binding_share(self) -> "pd.Series[float]":
        """The share of simulated periods in which each of `model.constraints` binds."""
        return cast("pd.Series[float]", self._output("binding_share"))

    @property
    def accuracy(self) -> pd.DataFrame:
        """By equation, log10 of the mean, 99.9% quantile and maximum of its relative error."""
        return cast(pd.DataFrame, self._output("accuracy"))

    def moments(self) -> pd.DataFrame:
        """Mean, std and variance by variable.

        They are exact for a pruned perturbation. Otherwise they are simulated, and
        `mean_se` and `std_se` give their standard errors. `attrs["method"]` says which.
        """
        return cast(pd.DataFrame, self._output("moments"))

    def irf(
        self,
        shock: str,
        periods: int | None = None,
        *,
        size: float = 1.0,
        initial: Mapping[str, float] | None = None,
    ) -> pd.DataFrame:
        """The path after a shock of `size` standard deviations, less the path without it.

        It starts from the stochastic steady state, or from `initial` as in `simulate`. Row 1 is
        the period of the shock. `periods` defaults to that of the file's `stoch_simul`, or 40.
        """
        periods = self.model._description.default_irf_period_count if periods is None else periods
        impulse = pb.ImpulseResponse(
            shock=shock,
            period_count=whole_number("periods", periods, 1),
            size=size,
            initial=_initial_values(initial),
        )
        return self._path(pb.QuerySolutionRequest(impulse_response=impulse), {})

    def simulate(
        self,
        periods: int | None = None,
        seed: int = 0,
        *,
        shocks: Any = None,
        initial: Mapping[str, float] | None = None,
        pruning: bool = True,
    ) -> pd.DataFrame:
        """A path in levels, a row a period.

        periods: how many periods to draw shocks for (1000 by default). With `shocks`, their rows
            are cut or padded with zeros to this length.
        shocks: a DataFrame with a row a period and a column a shock, in the shock's own units.
            Absent shocks are zero. The first row hits period 1.
        initial: the previous period's values; the rest start at the deterministic steady state.
        pruning: False uses a second- or third-order rule as it is, and the path may explode.
        """
        count = whole_number("periods", 1000 if periods is None else periods, 1)
        extra = {}
        if shocks is not None:
            try:
                frame = pd.DataFrame(shocks).reset_index(drop=True)
                frame = frame if periods is None else frame.reindex(range(count), fill_value=0.0)
                extra["shocks"] = Labelled(
                    frame.to_numpy(float), [(), list(map(str, frame.columns))]
                )
            except (TypeError, ValueError) as error:
                raise RequestError(f"the shocks must be a table of numbers: {error}") from None
        simulation = pb.Simulation(
            period_count=count, initial=_initial_values(initial), unpruned=not pruning
        )
        return self._path(pb.QuerySolutionRequest(simulation=simulation), extra, seed)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the solution and its model to one `.npz` file, for `Client.load`."""
        storage.write(Path(path), self.model._description.source, self._stored)

    def _stored_series(self, name: str, index: "pd.Index[str]") -> "pd.Series[float]":
        return pd.Series(np.array(self._stored.arrays[name].values[: len(index)]), index, name=name)

    def _output(self, name: str) -> Any:
        if name not in self._known:
            # One simulation yields both.
            pair = ["moments", "binding_share"]
            names = pair if name in pair and self.order is None else [name]
            setup = self._stored.options.setup(self.model.id, names)
            self._known |= self._query(pb.QuerySolutionRequest(setup=setup), {})
        return one_draw(name, self._known[name], 0)

    def _path(
        self, request: pb.QuerySolutionRequest, extra: dict[str, Labelled], seed: int = 0
    ) -> pd.DataFrame:
        request.setup.CopyFrom(replace(self._stored.options, seed=seed).setup(self.model.id, []))
        values, labels = self._query(request, extra)["path"]
        return path_frame(values, labels[1])

    def _upload(self) -> dict[str, Labelled]:
        return {f"solution/{name}": array for name, array in self._stored.arrays.items()}

    def _query(
        self, first: pb.QuerySolutionRequest, extra: dict[str, Labelled]
    ) -> dict[str, Labelled]:
        arrays = self._upload() | extra
        connection = self.model._connection

        def requests() -> Iterator[pb.QuerySolutionRequest]:
            yield first
            for pieces in codec.encode_in_pieces(arrays):
                yield pb.QuerySolutionRequest(arrays=pieces)

        replies = connection.about(
            self.model._description,
            lambda: list(connection.stub.QuerySolution(requests(), metadata=connection.metadata)),
        )
        for warning in replies[0].warnings:
            warnings.warn(warning, SolutionWarning, stacklevel=4)
        return codec.decode(piece for reply in replies for piece in reply.arrays)

    def __repr__(self) -> str:
        how = self.method if self.order is None else f"order {self.order}"
        return f"<Solution of {self.model.name}: {how}, {self.status}>"


def _initial_values(initial: Mapping[str, float] | None) -> dict[str, float]:
    return named_numbers(initial, "initial must map variables to numbers")
