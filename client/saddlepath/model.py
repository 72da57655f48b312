"""A model that a server has read."""

import warnings
from collections.abc import Generator, Iterable, Mapping, Sequence
from pathlib import PurePath

import pandas as pd

from saddlepath.connection import Connection
from saddlepath.draws import Draws, check_draws
from saddlepath.errors import RequestError, SolutionWarning, SolveError
from saddlepath.options import Options, checked_seed, whole_number
from saddlepath.results import Result
from saddlepath.solution import Solution
from saddlepath.streaming import solve_batch
from saddlepath_proto import codec
from saddlepath_proto.v1 import model_pb2, solver_pb2

DEFAULT_OUTPUTS = ("steady_state", "stochastic_steady_state", "moments")


class Model:
    """Get one from `Client.model`."""

    def __init__(self, connection: Connection, description: model_pb2.Model) -> None:
        self._connection, self._description = connection, description
        self.id: str = description.id
        self.name: str = PurePath(description.source.main_file).stem
        self.variables = [x.name for x in description.variables]
        self.shocks = [x.name for x in description.shocks]
        #: The file's values.
        self.parameters = pd.Series({x.name: x.value for x in description.parameters}, dtype=float)
        #: What a draw may set: parameters, shocks (their standard deviations) and "corr a,b".
        self.settable = list(description.settable_names)
        #: The condition under which each constraint counts as binding.
        self.constraints = {x.name: x.binds_when for x in description.constraints}
        #: The values in the file's `histval`, ready to pass as `initial`.
        self.histval = dict(description.history)
        #: What was skipped in the file.
        self.notices = list(description.notices)
        #: The variables that the file's `stoch_simul` lists, or else all.
        self.reported_variables = list(description.reported_variables) or self.variables
        quantities = [*description.variables, *description.shocks, *description.parameters]
        self.long_names = {x.name: x.long_name for x in quantities if x.long_name}

    def solve(
        self,
        method: str = "perturbation",
        order: int | None = None,
        parameters: Mapping[str, float] | None = None,
        *,
        seed: int = 0,
        freeze: bool = False,
        tolerance: float | None = None,
        cover: Mapping[str, tuple[float, float]] | None = None,
    ) -> Solution:
        """Solve at the file's parameters, or with some of them set. Raises `SolveError`.

        method: "perturbation", "piecewise" or "global".
        order: of the perturbation, 1 to 3; by default that of the file's `stoch_simul`, or 1.
        parameters: values by name. A shock's name sets its standard deviation.
        seed: of the simulations behind grids, accuracy, binding shares and simulated moments.
        freeze: keep assignments that depend on `parameters` at the file's values, as Dynare does.
        tolerance: the largest acceptable mean error of a global solution in any equation.
        cover: ranges of states that a global solution's grid must span, such as {"k": (1, 5)}.
        """
        options = self._options(method, order, seed, freeze, tolerance, cover)
        outputs = ["solution", "steady_state"]
        if method == "perturbation" and self.constraints:
            outputs.append("binding_share")  # it brings the warning about broken constraints
        draw = {} if parameters is None else dict(parameters)
        (result,) = self._results([draw], options, options.setup(self.id, outputs))
        for warning in result.warnings:
            warnings.warn(warning, SolutionWarning, stacklevel=2)
        if not result.ok or result.solution is None:
            raise SolveError(result.status, result.message, result.solution)
        return result.solution

    def solve_many(
        self,
        draws: Draws,
        method: str = "perturbation",
        order: int | None = None,
        outputs: Sequence[str] = DEFAULT_OUTPUTS,
        *,
        irf_periods: int | None = None,
        seed: int = 0,
        freeze: bool = False,
        tolerance: float | None = None,
        cover: Mapping[str, tuple[float, float]] | None = None,
    ) -> Generator[Result, None, None]:
        """One `Result` for each draw, in order, as they come. Leaving the loop stops the work.

        draws: a DataFrame or any iterable of mappings, endless ones too. An iterable is read on
            another thread, at most a few thousand draws ahead.
        outputs: any of "steady_state", "stochastic_steady_state", "moments", "irf",
            "binding_share", "accuracy" and "solution". Only these are computed.

        The other arguments are those of `solve`. A draw that fails gets a status, not an error.
        """
        check_draws(draws)
        options = self._options(method, order, seed, freeze, tolerance, cover)
        wanted: Iterable[str] = [outputs] if isinstance(outputs, str) else outputs
        return self._results(draws, options, options.setup(self.id, wanted, irf_periods))

    def sample_prior(self, count: int, seed: int = 0) -> pd.DataFrame:
        """Independent draws from the priors in the file's `estimated_params`, a row each."""
        request = solver_pb2.SamplePriorRequest(
            model_id=self.id,
            draw_count=whole_number("the count", count, 0),
            seed=checked_seed(seed),
        )

        def call() -> codec.Labelled:
            replies = self._connection.stub.SamplePrior(request, metadata=self._connection.metadata)
            return codec.decode(piece for reply in replies for piece in reply.arrays)["draws"]

        values, labels = self._connection.about(self._description, call)
        return pd.DataFrame(values, columns=list(labels[1])).rename_axis("draw")

    def _options(
        self,
        method: str,
        order: int | None,
        seed: int,
        freeze: bool,
        tolerance: float | None,
        cover: Mapping[str, tuple[float, float]] | None,
    ) -> Options:
        if method == "perturbation":
            order = whole_number(
                "the order", self._description.default_order if order is None else order, 1, 3
            )
        elif order is not None:
            raise RequestError("an order applies only to perturbation")
        ranges = {name: (float(low), float(high)) for name, (low, high) in (cover or {}).items()}
        return Options(method, order, checked_seed(seed), bool(freeze), tolerance, ranges)

    def _results(
        self, draws: Draws, options: Options, setup: solver_pb2.Setup
    ) -> Generator[Result, None, None]:
        for group in solve_batch(self._connection, self._description, setup, draws):
            for row in range(len(group.verdicts)):
                yield Result(self, options, group, row)

    def __repr__(self) -> str:
        return f"<Model {self.name}: {len(self.variables)} variables, {len(self.shocks)} shocks>"
