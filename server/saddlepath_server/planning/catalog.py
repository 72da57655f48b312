"""The models that a server knows."""

import math
import threading
from collections import OrderedDict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from saddlepath_models import Model, library
from saddlepath_models.errors import suggestion
from saddlepath_models.experiment import Experiment
from saddlepath_models.graph.exogenous import StateSpace, state_space
from saddlepath_models.graph.expectations import split_expectations
from saddlepath_models.graph.expressions import Expr, Symbol, evaluate_stacked
from saddlepath_models.graph.reported import core_of
from saddlepath_models.model import Defaults
from saddlepath_models.on_request import SimpleRule
from saddlepath_proto.v1 import model_pb2, solver_pb2
from saddlepath_server.refusals import BadRequest, UnknownModel
from saddlepath_server.tasks import ModelText

CAPACITY = 128
_MOST_WANTED = 2000
CAPABILITIES = (
    "side_files",
    "foresight",
    "discretize",
    "welfare",
    "forecast",
    "eigenvalues",
    "other_steady_states",
    "solutions_3",
)


@dataclass(frozen=True)
class Entry:
    text: ModelText
    model: Model
    compiled: set[object] = field(default_factory=set)  # the kinds of work that have been done

    @cached_property
    def experiment(self) -> Experiment:
        return self.text.read_experiment()

    @cached_property
    def space(self) -> StateSpace:
        return state_space(self.model)

    @cached_property
    def global_state(self) -> tuple[Symbol, ...]:
        """What a global solution's expectations depend on."""
        space = self.space
        residuals = space.in_drivers([self.model.equations[row].residual for row in space.rows])
        return split_expectations(space, residuals, core_of(space).remembered).state


class Catalog:
    """Forgets the least recently used; a client then sends its model again."""

    def __init__(self) -> None:
        self._entries: OrderedDict[str, Entry] = OrderedDict()
        self._lock = threading.Lock()

    def load(self, request: solver_pb2.LoadModelRequest) -> model_pb2.Model:
        source = request.source
        text = ModelText(source.main_file, dict(source.files), dict(source.defines))
        if name := request.bundled_name:
            if name not in library.names():
                hint = (
                    suggestion(name, library.names()) or f"; there are {', '.join(library.names())}"
                )
                raise BadRequest(f"'{name}' is neither a file nor a bundled model{hint}")
            text = ModelText(f"{name}.mod", {f"{name}.mod": library.text(name)}, text.defines)
        if text.main_file not in text.files:
            raise BadRequest("source.main_file is not among source.files")
        entry = Entry(text, text.read())
        with self._lock:
            self._entries.setdefault(entry.model.id, entry)
            self._entries.move_to_end(entry.model.id)
            if len(self._entries) > CAPACITY:
                self._entries.popitem(last=False)
        return _describe(entry)

    def get(self, model_id: str) -> Entry:
        with self._lock:
            if model_id not in self._entries:
                raise UnknownModel("this server does not know the model; load it first")
            self._entries.move_to_end(model_id)
            return self._entries[model_id]


def state_rows(model: Model) -> dict[str, int]:
    """The rows of the variables whose last value matters, under their names in `initial`."""
    parts = [part for equation in model.equations for part in equation.parts]
    parts += [test for constraint in model.constraints for test in constraint.conditions or ()]
    mentioned = {symbol for part in parts for symbol in part.symbols}
    public = {auxiliary: name for name, auxiliary in model.lag_names.items()}
    lags = enumerate(model.dated(-1))
    return {public.get(x.name, x.name): row for row, x in lags if x in mentioned}


def _report(defaults: Defaults) -> model_pb2.Model.Report:
    return model_pb2.Model.Report(
        responses=defaults.responses,
        irf_shocks=defaults.irf_shocks,
        relative_irf=defaults.relative_irf,
        loglinear=defaults.loglinear,
        hp_filter=defaults.hp_filter,
        moments=defaults.moments,
        lag_count=defaults.lags,
        correlations=defaults.correlations,
        decomposition=defaults.decomposition,
        horizons=defaults.horizons,
        period_count=defaults.periods,
    )


def _simple_rule(rule: SimpleRule | None) -> model_pb2.Model.SimpleRule | None:
    if rule is None:
        return None
    message = model_pb2.Model.SimpleRule(constants=rule.constants)
    for name, (lower, upper) in rule.bounds.items():
        message.parameters.add(name=name, lower=lower, upper=upper)
    for (first, second), value in rule.weights.items():
        message.weights.add(first=first, second=second, value=value)
    return message


def _describe(entry: Entry) -> model_pb2.Model:
    model, text = entry.model, entry.text

    def values(formulas: Sequence[Expr]) -> Iterable[float]:
        return evaluate_stacked(formulas, dict.fromkeys(model.given_symbols, math.nan))

    def quantities(
        names: Sequence[str], numbers: Iterable[float]
    ) -> list[model_pb2.Model.Quantity]:
        return [
            model_pb2.Model.Quantity(
                name=name, long_name=model.long_names.get(name, ""), value=number
            )
            for name, number in zip(names, numbers, strict=False)
        ]

    declared = [name for name in model.parameters if name in model.calibration.settable]
    return model_pb2.Model(
        id=model.id,
        source=model_pb2.ModelSource(
            main_file=text.main_file, files=text.files, defines=text.defines
        ),
        variables=quantities(model.variables, [math.nan] * model.declared_count),
        shocks=quantities(model.shocks, values(model.calibration.shock_std)),
        parameters=quantities(declared, values(model.calibration.parameters)),
        constraints=[
            model_pb2.Model.Constraint(name=x.name, binds_when=x.binds_when)
            for x in model.constraints
        ],
        settable_names=model.calibration.settable,
        state_names=list(state_rows(model)),
        estimated_names=[prior.name for prior in model.priors],
        notices=model.notices,
        doubts=model.doubts,
        wanted_files=model.wanted_files[:_MOST_WANTED],
        report=_report(model.defaults) if model.defaults.present else None,
        history={
            k: v for k, v in model.history.items() if k in {*model.variables, *model.lag_names}
        },
        default_order=model.defaults.order,
        default_irf_period_count=model.defaults.irf_periods,
        reported_variables=model.defaults.variables,
        simple_rule=_simple_rule(model.on_request.simple_rule),
        forecast_period_count=model.on_request.forecast_periods,
        forecast_band=model.on_request.forecast_band,
        capabilities=CAPABILITIES,
        path_command=model.path_command,
    )
