"""Global solutions of models that first-order conditions describe."""

import time
from contextlib import nullcontext
from functools import cached_property, partial

import numpy as np

from saddlepath_kernels.analysis.dynamics import Dynamics
from saddlepath_kernels.parameterised_expectations.drift import explodes_unseen
from saddlepath_kernels.parameterised_expectations.options import GlobalOptions
from saddlepath_kernels.parameterised_expectations.solution import GlobalSolution
from saddlepath_kernels.parameterised_expectations.solver import GlobalSolver, Start
from saddlepath_kernels.perturbation.dynamics import PerturbationDynamics
from saddlepath_kernels.perturbation.rule import Rule
from saddlepath_kernels.runtime.compilation import Floats, briefly, take
from saddlepath_kernels.runtime.lockstep import Steps, together
from saddlepath_kernels.steady_state.calibration import Economy
from saddlepath_kernels.verdict import Status, Verdict
from saddlepath_server.tasks import Arrays, Plan, Query, Solve
from saddlepath_server.worker import formats, outputs
from saddlepath_server.worker.answer import Report
from saddlepath_server.worker.methods.base import Caller, Method
from saddlepath_server.worker.outputs.sources import Draw


class Solver(Method):
    @cached_property
    def kernels(self) -> GlobalSolver:
        return GlobalSolver(self.stages.space)

    @cached_property
    def _kernels_of_every_lag(self) -> GlobalSolver:
        return GlobalSolver(self.stages.space, every_lag=True)

    def solve(self, task: Solve, given: Floats, report: Report, caller: Caller) -> None:
        began, plan = time.monotonic(), task.plan
        # From a start, a draw may take only milliseconds.
        with nullcontext() if task.start else briefly():
            economies = self.stages.economies(given, report)
            if not len(report.alive):
                return
            rules, verdicts = self.stages.perturbation.first_order(economies)
        usual, base = self.kernels, None
        if task.start:
            usual, (origin, solved) = self._unpacked(task.start)
            base = Start(origin, solved, partial(self._first_order, origin))

        def solving(i: int, row: int) -> Steps[None]:
            economy, linear = take(economies, i), take(rules, i) if verdicts[i].ok else verdicts[i]
            report.warn(row, *verdicts[i].warnings)
            solver, start = usual, base
            if explodes_unseen(solver.system, economy):
                solver, start = self._kernels_of_every_lag, None
            try:
                solution, verdict = yield from solver.solving(
                    economy,
                    linear,
                    _options(plan),
                    caller.checkpoint,
                    report=partial(caller.tell, report, row),
                    start=start,
                    spent=0.0 if i else time.monotonic() - began,
                    second_order=partial(self._second_order, economy, linear),
                )
            except np.linalg.LinAlgError:
                cause = "no grid could be fitted: the states or their ranges are not finite"
                solution, verdict = None, Verdict(Status.NOT_CONVERGED, cause)
            report.rule_on(row, verdict)
            if solution is None:
                return
            if "solution" in plan.outputs:
                report.put_solution(row, formats.pack_global(solver.system, economy, solution))
            if verdict.ok:
                dynamics = solver.dynamics(economy, solution)
                outputs.of_draw(Draw(report, row, dynamics, solution.accuracy, solution.statistics))
            elif "accuracy" in plan.outputs:
                report.put("accuracy", [row], solution.accuracy[None])

        together(solving(i, row) for i, row in enumerate(report.alive))

    def query(self, task: Query, report: Report) -> Dynamics:
        solver, (economy, solution) = self._unpacked(task.solution)
        dynamics = solver.dynamics(economy, solution)
        outputs.of_draw(Draw(report, 0, dynamics, solution.accuracy))
        return dynamics

    def _unpacked(self, arrays: Arrays) -> tuple[GlobalSolver, tuple[Economy, GlobalSolution]]:
        """A stored solution, and the solver whose states it has."""
        solver = self.kernels
        if formats.remembers_every_lag(solver.system, arrays):
            solver = self._kernels_of_every_lag
        return solver, formats.unpack_global(solver.system, arrays)

    def _first_order(self, economy: Economy) -> Rule | None:
        rules, (verdict,) = self.stages.perturbation.first_order(take(economy, None))
        return take(rules, 0) if verdict.ok else None

    def _second_order(self, economy: Economy, linear: Rule | Verdict) -> Dynamics | None:
        if isinstance(linear, Verdict):
            return None
        rules, (verdict,) = self.stages.perturbation.raise_order(*take((economy, linear), None), 2)
        return PerturbationDynamics(economy.parameters, take(rules, 0)) if verdict.ok else None


def _options(plan: Plan) -> GlobalOptions:
    asked = plan.options
    return GlobalOptions(
        tolerance=asked.tolerance,
        seed=asked.seed,
        cover=asked.cover,
        approximation=asked.approximation,
        time_budget=asked.time_budget,
        discretize=asked.discretize,
        keeps_solution="solution" in plan.outputs,
    )
