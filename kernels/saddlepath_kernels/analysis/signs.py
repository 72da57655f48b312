"""Spot a complementarity condition that is written the wrong way round."""

import numpy as np

from saddlepath_kernels.analysis.bindings import at_rest_values
from saddlepath_kernels.calibration import Economy
from saddlepath_kernels.compilation import Floats
from saddlepath_kernels.perturbation.rule import Rule
from saddlepath_kernels.programs import Sparse
from saddlepath_models import Model
from saddlepath_models.graph.derivatives import sparse_derivatives
from saddlepath_models.graph.expressions import Expr, Kind, evaluate_stacked, symbol
from saddlepath_models.model import SIGN_RULE


def sign_warnings(model: Model, economy: Economy, rule: Rule) -> list[str]:
    """With the other equations holding, a residual must rise with its variable's gap to the bound.

    Otherwise a period has no solution on one side of the kink, and two on the other.
    """
    bounded = [(row, x, x.bounds) for row, x in enumerate(model.equations) if x.bounds]
    if not bounded:
        return []
    rest, count = at_rest_values(model, economy), len(model.variables)
    expectation = rule.linear @ rule.from_lags

    def slopes(functions: list[Expr]) -> Floats:
        (found,) = sparse_derivatives(functions, model.dated(0) + model.dated(1), 1)
        values = evaluate_stacked([*found.values()], rest)
        both = Sparse((len(functions), 2 * count), list(found)).dense(values)
        return np.asarray(both[:, :count] + both[:, count:] @ expectation)

    impact = slopes([equation.regime_residual() for equation in model.equations])
    warnings = []
    for row, equation, bounds in bounded:
        gap = symbol(Kind.VARIABLE, bounds.variable) - (bounds.lower or bounds.upper or 0)
        direction = np.linalg.lstsq(impact, np.eye(count)[row])[0]
        rows = slopes([equation.residual, gap])
        changes = rows @ direction
        clear = (np.abs(changes) > 1e-8 * np.abs(rows).sum(1) * np.abs(direction).max()).all()
        if clear and changes.prod() < 0:
            warnings.append(
                f"the sign of '{equation.name}' (line {equation.location.line}) looks reversed, or "
                f"else periods have several solutions: {SIGN_RULE}"
            )
    return warnings
