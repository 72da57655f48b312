"""Properties of the compiled kernels themselves, in this process."""

import re
import threading
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np
import pytest
from jaxtyping import Float

from saddlepath_kernels import monitor as monitoring
from saddlepath_kernels.estimation.options import Observation
from saddlepath_kernels.monitor import Monitor
from saddlepath_kernels.parameterised_expectations import solver as global_solver
from saddlepath_kernels.parameterised_expectations import verification
from saddlepath_kernels.parameterised_expectations.ergodic_set import solver as ergodic_solver
from saddlepath_kernels.parameterised_expectations.ergodic_set.convergence import Convergence
from saddlepath_kernels.parameterised_expectations.options import GlobalOptions
from saddlepath_kernels.parameterised_expectations.problem import Problem
from saddlepath_kernels.parameterised_expectations.solution import GlobalSolution
from saddlepath_kernels.parameterised_expectations.verification import Candidate, Verified, verify
from saddlepath_kernels.runtime import compilation, spare_cores
from saddlepath_kernels.runtime.compilation import Kernel, take
from saddlepath_kernels.runtime.lockstep import alone
from saddlepath_kernels.runtime.memo import Memo
from saddlepath_kernels.value_iteration import solver as value_solver
from saddlepath_kernels.value_iteration import verification as value_verification
from saddlepath_kernels.verdict import Status, Verdict
from saddlepath_models import library
from saddlepath_proto.codec import Labelled
from saddlepath_proto.v1 import solver_pb2 as pb
from saddlepath_server.planning.catalog import Entry
from saddlepath_server.planning.requests import plan_for
from saddlepath_server.tasks import (
    CountSpells,
    Estimate,
    LookAhead,
    ModelText,
    Query,
    Respond,
    RespondOnAverage,
    Simulate,
    Solve,
    TracePolicy,
)
from saddlepath_server.worker import engine
from shapes import checked
from support import model_path, read

ALL_OUTPUTS = pb.Output.values()[1 : pb.OUTPUT_IRF_PERCENT + 1]  # those that need no options
GLOBAL = {"method": pb.METHOD_GLOBAL, "outputs": [pb.OUTPUT_SOLUTION]}


def planned(name, **setup):
    text = ModelText(name, {name: library.text(name)}, {})
    return plan_for(pb.Setup(**setup), Entry(text, text.read()))


def solve(name, draws=1, scale=1.0, **setup):
    rho = scale * np.linspace(0.5, 0.6, draws)[:, None]
    answer = engine.run(Solve(planned(name, **setup), ("rho",), rho))
    assert all(verdict.ok for verdict in answer.verdicts)
    return {key.removeprefix("solution/0/"): array for key, array in answer.arrays.items()}


@pytest.fixture(scope="module", autouse=True)
def fresh_engines():
    """The first test traces every kernel anew, and the later ones reuse them."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine, "_engines", Memo())
        yield


@pytest.fixture
def calls(monkeypatch):
    """Each kernel that runs, with its arguments."""
    seen, call = {}, Kernel.on_device

    def recording(kernel, *args):
        seen[kernel, str(jax.tree.map(np.shape, args))] = args
        return call(kernel, *args)

    monkeypatch.setattr(Kernel, "on_device", recording)
    return seen


def assert_lowers_for_cuda_without_the_host(calls):
    targets = set()
    for (kernel, _), args in calls.items():
        with jax.enable_x64():
            exported = jax.export.export(jax.jit(kernel.function), platforms=["cuda"])(*args)
        module = exported.mlir_module()
        assert not re.search(r"callback|infeed|outfeed|stablehlo\.(send|recv)", module)
        targets |= set(re.findall(r"custom_call @(\w+)", module))
    assert all(target.startswith("cu") for target in targets), targets
    return targets


def test_every_kernel_has_its_shapes_and_lowers_for_cuda(calls, with_shapes, monkeypatch):
    monkeypatch.setattr(ergodic_solver, "_FIRST_SCALE", 1)  # the same kernels, in fewer turns
    monkeypatch.setattr(verification, "_STATES", 256)  # and fewer rounds
    for order in (3, 2, 1):
        linear = solve("sudden_stop", order=order, outputs=ALL_OUTPUTS[: 7 if order == 3 else None])
    engine.run(Solve(planned("sudden_stop", order=3), ("e",), np.full((1, 1), 1e-3)))
    welfare = {"utility": "log(c_T)", "discount": "0.9", "initial": {"b": 0.5}}
    solve("sudden_stop", order=3, outputs=[pb.OUTPUT_WELFARE], **welfare)
    impulse = Respond(0, 4, 1.0, {}, True)
    for experiment in (
        Simulate(4, None, {}, True),
        impulse,
        RespondOnAverage(impulse, False, 1, 0.9),
        CountSpells(1),
        TracePolicy("e", True, 0, None, 3, {}, np.zeros(1)),
        LookAhead(4, 1, (0.5,), {}),
    ):
        engine.run(Query(planned("sudden_stop", order=1), linear, experiment))
    solve("sudden_stop", method=pb.METHOD_GLOBAL, tolerance=1e-2, outputs=ALL_OUTPUTS[:7])
    for kind in (pb.APPROXIMATION_SMOLYAK, pb.APPROXIMATION_NETWORK):
        solve("growth", method=pb.METHOD_GLOBAL, tolerance=1e-2, approximation=kind)
    solve("sudden_stop", method=pb.METHOD_PIECEWISE, outputs=[pb.OUTPUT_IRF])
    solve("sudden_stop", foresight=pb.Foresight())
    assert len({kernel for kernel, _ in calls}) >= 22
    assert assert_lowers_for_cuda_without_the_host(calls)


def record_calls(monkeypatch):
    made, call = [], Kernel.on_device

    def recording(kernel, *args):
        made.append((kernel, args))
        return call(kernel, *args)

    monkeypatch.setattr(Kernel, "on_device", recording)
    return made


def assert_spare_cores_change_nothing(monkeypatch, made, found, **options):
    """`made` gathers the calls, and has those that gave `found`."""

    def executables():
        for thread in set(threading.enumerate()) - threads:
            thread.join()
        return sum(len(kernel._executables._values) for kernel in {x for x, _ in made})

    threads, errors = set(threading.enumerate()), []
    alone_calls, compiled = len(made), executables()
    monkeypatch.setattr(spare_cores.log, "exception", errors.append)
    monkeypatch.setattr(spare_cores, "_lent", 2)
    helped = solve("growth", **options)
    assert (executables(), errors) == (compiled, [])  # what is compiled ahead is what is used
    assert len(made) > 2 * alone_calls
    assert "diagnostics" in found
    np.testing.assert_equal(*({name: x.values for name, x in y.items()} for y in (found, helped)))


def test_a_grid_is_the_same_with_spare_cores(monkeypatch):
    options, made = GLOBAL | {"tolerance": 1e-3}, record_calls(monkeypatch)
    found = solve("growth", **options)
    assert_spare_cores_change_nothing(monkeypatch, made, found, **options)


def test_a_finer_grid_compiles_nothing(caplog):
    coarse = solve("growth", tolerance=1e-3, **GLOBAL)
    with jax.log_compiles():
        fine = solve("growth", **GLOBAL)
    assert fine["coefficients"].values.size > 2 * coarse["coefficients"].values.size
    assert "Compiling" not in caplog.text


def test_a_network_solve_makes_few_calls_and_is_the_same_on_an_accelerator(monkeypatch, caplog):
    options = GLOBAL | {"approximation": pb.APPROXIMATION_NETWORK}
    monkeypatch.setattr(ergodic_solver, "_FIRST_SCALE", 1)
    solve("growth", tolerance=1e-2, **options)
    monkeypatch.undo()
    made = record_calls(monkeypatch)
    with jax.log_compiles():
        found = solve("growth", tolerance=1e-3, **options)
    assert "Compiling" not in caplog.text
    assert len(made) < 400

    assert_spare_cores_change_nothing(monkeypatch, made, found, tolerance=1e-3, **options)

    kernel, args = next(x for x in made if "function branch " in repr(x[0].function))
    assert all(isinstance(x, jax.Array) for x in args[1].tangent)  # they never left the device
    on_a_core = kernel(*args)
    monkeypatch.setattr(compilation, "_device_bytes", lambda: 1 << 30)
    wide = Kernel(lambda *given: kernel.function(*given))
    assert_lowers_for_cuda_without_the_host({(wide, ""): args})
    found = wide(*args)
    assert found.solved.all()
    np.testing.assert_allclose(found.levels, on_a_core.levels, rtol=1e-6, atol=1e-9)


def test_value_iteration_has_its_shapes_and_lowers_for_cuda(with_shapes, monkeypatch):
    """Its kernels are slow to compile, so they are only traced, and answer with ones."""
    worker, calls = engine.Engine(read(library.text("sovereign_default"))), {}
    method = worker.method("value_iteration")
    economy = method._calibrate(np.full(len(worker.model.given_symbols), np.nan))

    def traced(kernel, *args):
        calls[kernel, ""] = args
        with jax.enable_x64():
            shapes = jax.jit(kernel.function).eval_shape(*args)
        return jax.tree.map(lambda x: np.full(x.shape, x.dtype != bool, x.dtype), shapes)

    monkeypatch.setattr(Kernel, "__call__", traced)
    monkeypatch.setattr(value_solver, "MOST_LEVELS", 1)
    monkeypatch.setattr(value_solver, "_PASSES", 1)
    monkeypatch.setattr(value_verification, "_MOST_ROUNDS", 1)
    monitor = Monitor(lambda: None, lambda progress: None, None)
    solution, _ = method.kernels.solve(economy, value_solver.ValueOptions(), monitor, None)
    dynamics = method.kernels.dynamics(solution)
    dynamics.schedule("b", np.zeros(1), dynamics.rest(), np.zeros((len(worker.model.shocks), 1)))
    assert len(calls) == 4
    assert_lowers_for_cuda_without_the_host(calls)


def test_estimation_has_its_shapes_and_lowers_for_cuda(calls, with_shapes):
    text = ModelText("m.mod", {"m.mod": model_path("estimated_process").read_text()}, {})
    data = Labelled(np.random.default_rng(0).standard_normal((21, 1)))
    for step, values in (("mode", [1, 0.5]), ("smooth", [1, 0.5]), ("forecast", [[1, 0.5]])):
        arrays = {"data": data, "values": Labelled(np.array(values))}
        task = Estimate("m", text, Observation(("x",), presample=1), step, arrays)
        assert engine.run(replace(task, ahead=LookAhead(2, 2, (0.5,), {}))).verdicts[0].ok
    assert assert_lowers_for_cuda_without_the_host(calls)


class StuckIterate:
    """Stands in for a regression whose errors never fall, so that no turn takes real time."""

    regression = bearings = None

    def unchanged(self, *_):
        return self

    new = compile_ahead = at_scale = settled = refitted = unchanged

    def survey(self, stage, scale):
        return self, Convergence(scale, 0.01, 0.0, 0.0, 0.5, 0.0, 0.0, None, None)


def missed(problem, candidate):
    status = Status.NOT_CONVERGED if candidate.trouble else Status.INACCURATE
    solution = GlobalSolution(SimpleNamespace(padded=lambda: None), 64, np.full((1, 3), -2.0), {})
    return Verified(solution, Verdict(status, candidate.trouble or "too rough"))


@pytest.mark.parametrize(
    ("slow_stage", "seconds"),
    [("refining", 600), ("growing the shocks", 920)],
    ids=["the next turn would not fit", "time ends as the shocks reach their size"],
)
def test_a_solve_that_the_budget_cut_short_says_so(monkeypatch, slow_stage, seconds):
    """Of 1,000 seconds, 90 are kept for the check. The clock moves only in one slow turn."""
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(monitoring, "time", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(ergodic_solver, "_FIRST_SCALE", 1)
    monkeypatch.setattr(ergodic_solver, "Iterate", StuckIterate())
    for module in (ergodic_solver, global_solver):
        monkeypatch.setattr(module, "verify", missed)

    def take_time(update):
        clock.now += seconds * (update.progress.stage == slow_stage)

    plan = planned(
        "growth",
        method=pb.METHOD_GLOBAL,
        approximation=pb.APPROXIMATION_SMOLYAK,
        time_budget_seconds=1000,
        report_progress=True,
    )
    (verdict,) = engine.run(Solve(plan, (), np.zeros((1, 0))), send=take_time).verdicts
    assert clock.now == seconds
    assert verdict.message == "too rough. Allow more time"
    assert any("the time budget ran out" in text for text in verdict.warnings)


def test_a_wrong_shape_is_caught():
    def total(values: Float[Any, "row point"]) -> Float[Any, " point"]:
        return values.sum(1)

    with pytest.raises(AssertionError, match="return"):
        checked(total, set())(np.ones((2, 3)))


def test_a_small_error_that_lasts_is_not_passed():
    """A price that is 1% too high misses its equation by only 1e-5, with so little discounting."""
    model = read("""var q z; varexo e; model; q = 0.999*q(+1) + exp(z); z = 0.9*z(-1) + e; end;
        initval; q = 1000; end; shocks; var e = 0.01; end;""")
    worker, options = engine.Engine(model), GlobalOptions(tolerance=1e-4)
    economies, _ = worker.stages.steady_state(np.full((1, len(model.given_symbols)), np.nan))
    economy, rule = take((economies, worker.stages.perturbation.first_order(economies)[0]), 0)
    solution, verdict = alone(
        worker.method("parameterised_expectations").kernels.solving(economy, rule, options)
    )
    assert verdict.ok
    assert solution.diagnostics["slow_bias"] < 0.005

    right = solution.approximation
    high = right._replace(coefficients=right.coefficients + 0.01)
    monitor = Monitor(lambda: None, lambda progress: None, None)
    problem = Problem(
        worker.method("parameterised_expectations").kernels.kernels, economy, rule, options, monitor
    )
    judged = verify(problem, Candidate(high, solution.burn_in, 64))
    assert judged.error < 2e-5
    assert judged.verdict.status == Status.INACCURATE
    assert "slow root" in judged.verdict.message


def test_new_values_and_batch_sizes_compile_nothing(caplog):
    outputs = [pb.OUTPUT_STOCHASTIC_STEADY_STATE, pb.OUTPUT_MOMENTS, pb.OUTPUT_IRF]
    with jax.log_compiles():
        solve("growth", order=2, outputs=outputs)
        assert "Compiling" in caplog.text
        caplog.clear()
        for draws in (2, 77, 300):
            solve("growth", draws, 1.1, order=2, outputs=outputs, irf_period_count=draws % 40 + 1)
        assert "Compiling" not in caplog.text
    assert not jax.config.jax_enable_x64
