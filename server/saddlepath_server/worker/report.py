"""Collects the verdicts and outputs of a group of draws."""

from collections.abc import Sequence

import numpy as np

from saddlepath_kernels.analysis import accuracy
from saddlepath_kernels.compilation import Array, Floats
from saddlepath_kernels.verdict import Verdict
from saddlepath_models import Model
from saddlepath_proto.codec import Labelled
from saddlepath_server.tasks import Answer, Arrays

_STATISTICS = ("mean", "std", "variance", "mean_se", "std_se")
_WHY_MISSING = {
    "stochastic_steady_state": "without shocks, {} never come(s) to rest",
    "moments": "a unit root or a failed simulation leaves {} without moments",
    "irf": "the responses of {} could not be computed in every period",
}


class Report:
    def __init__(self, model: Model, verdicts: list[Verdict]) -> None:
        self._model = model
        self.answer = Answer(verdicts)
        self.alive: Array = np.flatnonzero([verdict.ok for verdict in verdicts])

    def judge(self, verdicts: Sequence[Verdict]) -> Array:
        """Record a stage's verdicts on the draws in `alive`; returns which of those go on."""
        plain = Verdict()
        for row, verdict in zip(self.alive, verdicts, strict=True):
            if verdict != plain:
                self.rule_on(row, verdict)
        passed = np.array([verdict.ok for verdict in verdicts], bool)
        self.alive = self.alive[passed]
        return slice(None) if passed.all() else passed

    def rule_on(self, row: int, verdict: Verdict) -> None:
        earlier = self.answer.verdicts[row].warnings
        self.answer.verdicts[row] = verdict._replace(warnings=earlier + verdict.warnings)

    def warn(self, row: int, *warnings: str) -> None:
        self.answer.verdicts[row] = self.answer.verdicts[row].warned(*warnings)

    def put(self, output: str, rows: Array, values: Floats) -> None:
        """`values` has a leading axis for `rows`. Auxiliary variables are dropped."""
        model, declared = self._model, self._model.declared_count
        variables = model.variables[:declared]
        labels: list[Sequence[str]]
        if output == "binding_share":
            labels = [[constraint.name for constraint in model.constraints]]
        elif output == "accuracy":
            labels = [[equation.name for equation in model.equations], accuracy.COLUMNS]
        elif output == "irf":
            values, labels = values[..., :declared], [model.shocks, (), variables]
        else:
            values = values[:, :declared]
            labels = (
                [variables, _STATISTICS[: values.shape[-1]]] if values.ndim > 2 else [variables]
            )
        if output not in self.answer.arrays:
            blank = np.full((len(self.answer.verdicts), *values.shape[1:]), np.nan)
            self.answer.arrays[output] = Labelled(blank, [(), *labels])
        self.answer.arrays[output].values[rows] = values

        if output in _WHY_MISSING and not np.isfinite(values).all():
            by_variable = np.moveaxis(values, -1, 1) if output == "irf" else values
            missing: Array = ~np.isfinite(by_variable).reshape(len(values), declared, -1).all(2)
            for row, flags in zip(rows, missing, strict=True):
                if names := [variables[i] for i in np.flatnonzero(flags)]:
                    listed = ", ".join(names[:8]) + ", ..." * (len(names) > 8)
                    self.warn(row, _WHY_MISSING[output].format(listed))

    def put_solution(self, row: int, arrays: Arrays) -> None:
        self.answer.arrays |= {f"solution/{row}/{name}": array for name, array in arrays.items()}
