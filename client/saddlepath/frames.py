"""Outputs as pandas objects."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from numpy.typing import NDArray

from saddlepath_proto.codec import Labelled

BINDS = "binds."  # before a constraint's name, which is often a variable's too
_INDEX_NAMES = {"binding_share": "constraint", "accuracy": "equation"}


def path_frame(values: NDArray[Any], variables: Sequence[str]) -> pd.DataFrame:
    periods = pd.RangeIndex(1, len(values) + 1, name="period")
    return pd.DataFrame(values, periods, pd.Index(variables, name="variable"))


def policy_frame(arrays: Mapping[str, Labelled], across: str) -> pd.DataFrame:
    index = pd.Index(arrays["values"].values, name=across)
    levels, binding = (
        pd.DataFrame(arrays[name].values, index, list(arrays[name].labels[1]))
        for name in ("policy", "binding")
    )
    return pd.concat([levels, binding.add_prefix(BINDS)], axis=1).rename_axis(columns="variable")


def one_draw(output: str, array: Labelled, row: int) -> Any:
    """A Series or a DataFrame. Responses have the columns (shock, variable)."""
    values, labels = array.values[row].copy(), array.labels[1:]
    if output == "irf":
        shocks, periods, variables = values.shape
        columns = pd.MultiIndex.from_product(
            [list(labels[0]), list(labels[2])], names=["shock", "variable"]
        )
        flat = values.swapaxes(0, 1).reshape(periods, shocks * variables)
        return pd.DataFrame(flat, pd.RangeIndex(1, periods + 1, name="period"), columns)
    index = pd.Index(labels[0], name=_INDEX_NAMES.get(output, "variable"))
    if values.ndim == 1:
        return pd.Series(values, index, name=output)
    frame = pd.DataFrame(values, index, list(labels[1]))
    if output == "moments":
        frame.attrs["method"] = "simulated" if "std_se" in frame else "exact"
    return frame
