"""Figures. They are drawn without pyplot, so a host program's plotting state is left alone."""

import math
from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator


def plot_paths(
    paths: Mapping[str, pd.DataFrame], title: str = "", names: Mapping[str, str] | None = None
) -> Figure:
    """A panel for each column, and a line for each of `paths`. `names` gives the panels' titles."""
    variables = list(next(iter(paths.values())).columns)
    columns = math.ceil(len(variables) ** 0.5)
    rows = math.ceil(len(variables) / columns)
    figure = Figure(figsize=(max(3.2 * columns, 6), 2.3 * rows + 0.8), layout="constrained")
    for position, variable in enumerate(variables, 1):
        axes = figure.add_subplot(rows, columns, position)
        for path in paths.values():
            axes.plot(path.index, path[variable], linewidth=1.6)
        axes.set_title((names or {}).get(variable, variable), fontsize=10, parse_math=False)
        axes.spines[["top", "right"]].set_visible(False)
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.tick_params(labelsize=8)
        axes.grid(alpha=0.25)
    if len(paths) > 1:
        legend = figure.legend(axes.lines, list(paths), loc="outside right upper", frameon=False)
        for text in legend.get_texts():
            text.set_parse_math(False)
    figure.suptitle(title, parse_math=False)
    figure.supxlabel("Period", fontsize=9)
    return figure
