"""The `estimated_params` block."""

import math
from typing import Any

from saddlepath_models.graph.expressions import Kind
from saddlepath_models.language.calibration import CalibrationReader, file_value
from saddlepath_models.language.declarations import Declarations
from saddlepath_models.language.statements import Statement
from saddlepath_models.priors import SHAPES, Prior


def read_prior(
    statement: Statement, declarations: Declarations, calibration: CalibrationReader
) -> Prior | None:
    """One line of the block; None for a measurement error, which no solution depends on."""
    subject, *fields = statement.parse("prior_entry").children
    kinds = (
        [Kind.PARAMETER] if subject.data == "estimated_parameter" else [Kind.SHOCK, Kind.VARIABLE]
    )
    names = [declarations.expect(statement, name, *kinds) for name in subject.children]
    if any(declarations.kinds[name] is Kind.VARIABLE for name in names):
        return None
    name = names[0] if len(names) == 1 else calibration.correlation_name(*names)

    def numbers(fields: list[Any]) -> list[float]:
        return [
            file_value(calibration.expression(statement, field.children[0]))
            if field.children
            else math.nan
            for field in fields
        ]

    shapes = [_shape(field) for field in fields]
    split = next((i for i, shape in enumerate(shapes) if shape), len(fields))
    start, moments = numbers(fields[:split]), numbers(fields[split + 1 :])
    if len(start) not in (0, 1, 3) or len(moments) > 5:
        cause = (
            "expected NAME[, INITIAL[, LOWER, UPPER]][, SHAPE_pdf, MEAN, STD[, P3[, P4[, SCALE]]]]"
        )
        raise statement.error(cause)
    missing = [math.nan] * 4
    prior = Prior(name, "".join(shapes), *[*start, *missing][:3], *[*moments, *missing][:4])
    if problem := prior.problem():
        raise statement.error(f"the prior of '{name}' is impossible: {problem}")
    return prior


def _shape(field: Any) -> str:
    if not field.children or field.children[0].data != "name":
        return ""
    word: str = field.children[0].children[0].lower()
    return word[:-4] if word.endswith("_pdf") and word[:-4] in SHAPES else ""
