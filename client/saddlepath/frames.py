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


def second_moments(
    output: str, arrays: Mapping[str, Labelled], row: int, standard_errors: bool = False
) -> pd.DataFrame:
    """A table that says how it was found, or its standard errors."""
    simulated = f"{output}_se" in arrays
    frame: pd.DataFrame = one_draw(output, arrays[output], row)
    if standard_errors:
        frame = one_draw(output, arrays[f"{output}_se"], row) if simulated else frame.abs() * 0
    frame.attrs["method"] = "simulated" if simulated else "exact"
    return frame


def one_draw(output: str, array: Labelled, row: int) -> Any:
    """A Series or a DataFrame. Responses have the columns (shock, variable)."""
    values, labels = array.values[row].copy(), array.labels[1:]
    if output.startswith("irf"):
        shocks, periods, variables = values.shape
        columns = pd.MultiIndex.from_product(
            [list(labels[0]), list(labels[2])], names=["shock", "variable"]
        )
        flat = values.swapaxes(0, 1).reshape(periods, shocks * variables)
        return pd.DataFrame(flat, pd.RangeIndex(1, periods + 1, name="period"), columns)
    if output.startswith("forecast_decomposition"):
        rows = pd.MultiIndex.from_product(
            [list(map(int, labels[0])), list(labels[1])], names=["horizon", "variable"]
        )
        return pd.DataFrame(values.reshape(len(rows), -1), rows, list(labels[2]))
    index = pd.Index(labels[0], name=_INDEX_NAMES.get(output, "variable"))
    if values.ndim == 1:
        return pd.Series(values, index, name=output)
    frame = pd.DataFrame(values, index, list(labels[1]))
    if output.startswith("autocorrelations"):
        frame.columns = pd.RangeIndex(1, len(frame.columns) + 1, name="lag")
    if output == "moments":
        frame.attrs["method"] = "simulated" if "std_se" in frame else "exact"
    return frame
