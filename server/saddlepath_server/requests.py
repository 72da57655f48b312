"""Check requests against the model and the limits, and turn them into tasks."""

import math
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from saddlepath_kernels.projection.resolution import MAX_STATES
from saddlepath_kernels.sizes import working_bytes
from saddlepath_models import Model
from saddlepath_models.errors import suggestion
from saddlepath_models.graph.regimes import RegimeForm
from saddlepath_proto import codec
from saddlepath_proto.codec import Labelled
from saddlepath_proto.v1 import solver_pb2 as pb
from saddlepath_proto.v1.array_pb2 import Array
from saddlepath_server.catalog import Entry
from saddlepath_server.refusals import BadRequest, TooLarge
from saddlepath_server.tasks import Arrays, Plan, Respond, Simulate

MAX_WORKING_BYTES = 8 << 30  # estimated, for one draw
MAX_ARRAY_NUMBERS = 100_000_000  # in one path, one draw's responses or one prior sample
MAX_UPLOAD_BYTES = 2 << 30  # of one solution
_MAX_STATES = {"splines": MAX_STATES, "smolyak": 50}
_MAX_GLOBAL_STATES = 200


def check_size(what: str, numbers: int) -> None:
    if numbers > MAX_ARRAY_NUMBERS:
        raise TooLarge(f"{what} would hold {numbers:,} numbers; the limit is {MAX_ARRAY_NUMBERS:,}")


def check_seed(seed: int) -> int:
    if seed < 0:
        raise BadRequest("the seed must not be negative")
    return seed


def plan_for(setup: pb.Setup, entry: Entry) -> Plan:
    model = entry.model
    if setup.method not in pb.Method.values():
        raise BadRequest(f"this server knows no method number {setup.method}")
    if any(not output or output not in pb.Output.values() for output in setup.outputs):
        raise BadRequest("an output is unspecified, or unknown to this server")
    method = pb.Method.Name(setup.method or pb.METHOD_PERTURBATION).removeprefix("METHOD_").lower()
    order = (setup.order or model.defaults.order) if method == "perturbation" else 1
    if order not in (1, 2, 3):
        raise BadRequest(f"the order must be 1, 2 or 3, not {order}")
    if method != "global" and (setup.tolerance or setup.cover):
        raise BadRequest("a tolerance and a cover apply only to the global method")
    if method != "global" and (setup.approximation or setup.time_budget_seconds):
        raise BadRequest("an approximation and a time budget apply only to the global method")
    if setup.approximation not in pb.Approximation.values():
        raise BadRequest(f"this server knows no approximation number {setup.approximation}")
    approximation = pb.Approximation.Name(setup.approximation).removeprefix("APPROXIMATION_")
    if not 0 <= setup.time_budget_seconds < math.inf:
        raise BadRequest("the time budget must be a positive, finite number of seconds")
    if not 0 <= setup.tolerance < 1:
        raise BadRequest("the tolerance must lie between 0 and 1")
    plan = Plan(
        model_id=model.id,
        text=entry.text,
        method=method,
        order=order,
        outputs=frozenset(pb.Output.Name(x).removeprefix("OUTPUT_").lower() for x in setup.outputs),
        seed=check_seed(setup.seed),
        irf_periods=_periods(setup.irf_period_count or model.defaults.irf_periods),
        freeze=setup.freeze_assignments,
        tolerance=setup.tolerance or None,
        cover={name: (x.low, x.high) for name, x in sorted(setup.cover.items())},
        approximation=approximation.lower() if setup.approximation else None,
        time_budget=setup.time_budget_seconds or None,
        report_progress=setup.report_progress,
    )
    if "irf" in plan.outputs:
        check_size("the responses", plan.irf_periods * len(model.variables) * len(model.shocks))
    if method == "global":
        _check_grid(plan, entry)
    if method == "piecewise":
        switches, count = len(RegimeForm(model).switches), len(model.variables)
        check_size(f"the regimes of {switches} switches", 3 * 2**switches * (count + switches) ** 2)
    needed = working_bytes(entry.space, plan.needed_order, "moments" in plan.outputs)
    if needed > MAX_WORKING_BYTES:
        sizes = f"about {needed / 2**30:.0f} GB a draw; the limit is {MAX_WORKING_BYTES >> 30} GB"
        raise TooLarge(f"order {plan.needed_order} of this model needs {sizes}")
    return plan


def _check_grid(plan: Plan, entry: Entry) -> None:
    states = [s.name for s in entry.global_state]
    most = _MAX_STATES.get(plan.approximation or "", _MAX_GLOBAL_STATES)
    if len(states) > most:
        listed = ", ".join(states[:12]) + ", ..." * (len(states) > 12)
        cause = f"takes up to {most} states, and this model has {len(states)}: {listed}"
        if plan.approximation not in _MAX_STATES:
            raise TooLarge(f"the global method {cause}")
        advice = "; leave the approximation open" * (len(states) <= _MAX_GLOBAL_STATES)
        raise TooLarge(f"the approximation '{plan.approximation}' {cause}{advice}")
    _check_names(plan.cover, [x for x in states if x in entry.model.variables], "state")
    for name, (low, high) in plan.cover.items():
        if not -math.inf < low < high < math.inf:
            raise BadRequest(f"the range of '{name}' needs a finite low end below its high end")


def uploaded(pieces: Iterable[Array]) -> Arrays:
    """A solution's arrays under their own names, and any that came with them."""
    arrays = codec.decode(pieces, MAX_UPLOAD_BYTES)
    return {name.removeprefix("solution/"): array for name, array in arrays.items()}


def experiment_for(
    request: pb.QuerySolutionRequest, shocks: Labelled | None, model: Model
) -> Simulate | Respond | None:
    experiment: Simulate | Respond
    if request.HasField("simulation"):
        asked, path = request.simulation, None
        periods = _periods(len(np.atleast_1d(shocks.values)) if shocks else asked.period_count)
        check_size("the path", periods * max(len(model.variables), len(model.shocks)))
        if shocks:
            path = np.zeros((periods, len(model.shocks)))
            path[:, _shock_columns(shocks, model)] = shocks.values
        experiment = Simulate(periods, path, _initial(asked.initial, model), not asked.unpruned)
    elif request.HasField("impulse_response"):
        impulse = request.impulse_response
        _check_names([impulse.shock], model.shocks, "shock")
        if not math.isfinite(impulse.size):
            raise BadRequest("the size of the shock is not a number")
        periods, initial = _periods(impulse.period_count), _initial(impulse.initial, model)
        check_size("the response", periods * max(len(model.variables), len(model.shocks)))
        experiment = Respond(model.shocks.index(impulse.shock), periods, impulse.size, initial)
    else:
        return None
    return experiment


def table_names(table: Labelled, what: str) -> tuple[str, ...]:
    """The column labels of a two-dimensional array of numbers."""
    values = table.values
    if values.ndim != 2 or values.dtype.kind != "f" or len(table.labels[1]) != values.shape[1]:
        raise BadRequest(f"{what} must be a float64 array with two axes, the second one labelled")
    if len(set(table.labels[1])) < values.shape[1]:
        raise BadRequest(f"{what} have two columns with the same name")
    return tuple(table.labels[1])


def _shock_columns(shocks: Labelled, model: Model) -> list[int]:
    names = table_names(shocks, "the shocks")
    _check_names(names, model.shocks, "shock")
    for row, column in np.argwhere(~np.isfinite(shocks.values))[:1]:
        raise BadRequest(f"shock '{names[column]}' is not a number in period {row + 1}")
    return [model.shocks.index(name) for name in names]


def _initial(values: Mapping[str, float], model: Model) -> dict[str, float]:
    _check_names(values, [*model.variables[: model.declared_count], *model.lag_names], "variable")
    for name, value in values.items():
        if not math.isfinite(value):
            raise BadRequest(f"the initial value of '{name}' is not a number")
    return dict(values)


def _periods(count: int) -> int:
    if count < 1:
        raise BadRequest("the number of periods must be at least 1")
    return count


def _check_names(names: Iterable[str], known: Sequence[str], kind: str) -> None:
    for name in names:
        if name not in known:
            hint = suggestion(name, known) or f"; it has {', '.join(known[:20]) or 'none'}"
            raise BadRequest(f"the model has no {kind} '{name}'{hint}")
