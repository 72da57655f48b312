"""An expression graph as a table of steps, each applying one operation to many nodes.

A kernel that loops over this table compiles in the same short time whatever the model's size.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from saddlepath_models.graph.expressions import Expr, Symbol, walk

WIDTH = 8  # nodes a step; deep graphs leave wider steps mostly empty


@dataclass(frozen=True, eq=False)
class Schedule:
    """Slots hold the inputs, then the constants, then `WIDTH` results of each step in turn."""

    constants: NDArray[np.float64]
    operations: tuple[tuple[str, int], ...]  # name and number of operands
    step_operation: NDArray[np.int32]  # [step]: position in `operations`
    step_operands: NDArray[np.int32]  # [step, 3, WIDTH]: slots
    outputs: NDArray[np.int32]  # slots


def schedule(inputs: Sequence[Symbol], outputs: Sequence[Expr]) -> Schedule:
    """Put each node in the earliest step of its operation that follows its operands' steps."""
    nodes = walk(outputs)
    input_slot = {name: i for i, name in enumerate(inputs)}
    constants = [node for node in nodes if node.value is not None]
    slot = {node: input_slot[node.symbol] for node in nodes if node.symbol}
    slot |= {node: len(inputs) + i for i, node in enumerate(constants)}
    first_result = len(inputs) + len(constants)

    level: dict[Expr, int] = {}
    for node in nodes:
        level[node] = 1 + max((level[arg] for arg in node.args), default=-1)
    steps: list[list[Expr]] = []
    unfilled: dict[str, list[int]] = defaultdict(list)
    for node in sorted((node for node in nodes if node.args), key=level.__getitem__):
        ready = max((slot[arg] - first_result) // WIDTH for arg in node.args)
        step = next((step for step in unfilled[node.op] if step > ready), len(steps))
        if step == len(steps):
            steps.append([])
            unfilled[node.op].append(step)
        slot[node] = first_result + step * WIDTH + len(steps[step])
        steps[step].append(node)
        if len(steps[step]) == WIDTH:
            unfilled[node.op].remove(step)

    operations = sorted({(step[0].op, len(step[0].args)) for step in steps})
    operands = np.zeros((len(steps), 3, WIDTH), np.int32)
    for i, members in enumerate(steps):
        for j, node in enumerate(members):
            operands[i, : len(node.args), j] = [slot[arg] for arg in node.args]
    return Schedule(
        constants=np.array([node.value for node in constants], float),
        operations=tuple(operations),
        step_operation=np.array(
            [operations.index((step[0].op, len(step[0].args))) for step in steps], np.int32
        ),
        step_operands=operands,
        outputs=np.array([slot[node] for node in outputs], np.int32),
    )
